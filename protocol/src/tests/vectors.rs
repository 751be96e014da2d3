//! The published exchange, byte for byte.

use serde_json::Value;

use super::*;

fn vectors() -> Value {
    serde_json::from_str(include_str!("../../vectors.json")).unwrap()
}

fn unhex(value: &Value) -> Vec<u8> {
    hex::decode(value.as_str().unwrap()).unwrap()
}

fn parties(vectors: &Value) -> Parties {
    Parties {
        secret: AgentSecret::unchecked(vectors["secret"].as_str().unwrap()),
        hub_random: unhex(&vectors["hub_random"]).try_into().unwrap(),
        agent_random: unhex(&vectors["agent_random"]).try_into().unwrap(),
        now: Instant::now(),
    }
}

#[test]
fn keys_match_the_vectors() {
    let vectors = vectors();
    let Parties { secret, hub_random, agent_random, .. } = parties(&vectors);
    let (hub, agent) = keys::session(&secret, &hub_random, &agent_random);
    let (challenge, hello) = (keys::challenge(&secret), keys::hello(&secret, &hub_random));
    for (name, key) in [("challenge", challenge), ("hello", hello), ("hub", hub), ("agent", agent)]
    {
        assert_eq!(hex::encode(*key), vectors["keys"][name], "{name}");
    }
}

#[test]
fn both_ends_write_and_read_the_vectors_frames() {
    let vectors = vectors();
    let parties = parties(&vectors);
    let (frames, now) = (vectors["frames"].as_array().unwrap(), parties.now);

    let (hub, challenge) = parties.hub();
    assert_eq!(hex::encode(&challenge), frames[0]["frame"]);
    let mut introduction = Introduction::new([0xaa; 16]);
    introduction.info.insert("host".into(), "web-1".into());
    let agent = AgentHandshake::new(&parties.secret, parties.agent_random, introduction.clone());
    let (mut agent, hello) = agent.answer(&challenge, now).unwrap();
    assert_eq!(hex::encode(&hello), frames[1]["frame"]);
    let (mut hub, heard) = hub.accept(&hello, now).unwrap();
    assert_eq!(heard, introduction);

    let event = Event { name: "disk.full", time_ms: 1_800_000_000_000, data: b"\x81\xa4free\x00" };
    let exchange = [
        Message::Welcome(Welcome::new("agt_example", 20_000, 1 << 20)),
        Message::Events(Events::new([0xbb; 16], 1, vec![event])),
        Message::Ack(Ack::new([0xbb; 16], 1)),
        Message::Command(Command::new("cmd_example", "restart", b"\x81\xa7service\xa3web", 60_000)),
        Message::Result(CommandResult::new("cmd_example", b"\xa4done", None)),
        Message::ResultAck(CommandRef::new("cmd_example")),
        Message::Ping,
        Message::Pong,
        Message::Bye(Bye::new(CloseCode::REVOKED, "revoked", None)),
    ];
    assert_eq!(exchange.len(), frames[2..].len());
    for (message, vector) in exchange.into_iter().zip(&frames[2..]) {
        let (sender, receiver) =
            if vector["key"] == "hub" { (&mut hub, &mut agent) } else { (&mut agent, &mut hub) };
        let frame = sender.send(&message, now);
        assert_eq!(hex::encode(&frame), vector["frame"], "{}", vector["name"]);
        assert_eq!(receiver.receive(&frame, now), Ok(Some(message)));
    }
}

#[test]
fn rotation_derives_the_vectors_credential() {
    let vectors = vectors();
    let rotation = &vectors["rotation"];
    let salt = unhex(&rotation["salt"]).try_into().unwrap();
    let (token, secret) = rotated_credential(&parties(&vectors).secret, &salt);
    assert_eq!(token.expose(), rotation["token"]);
    assert_eq!(secret.expose(), rotation["secret"]);
}
