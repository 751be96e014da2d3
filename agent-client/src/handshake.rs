//! From an endpoint and a credential to a welcomed connection.

use std::time::Instant;

use lanyard_protocol::{AgentHandshake, CloseCode, Introduction, Message, SUBPROTOCOL, Violation};
use tokio_tungstenite::tungstenite::handshake::{client::generate_key, derive_accept_key};

use crate::{
    Credential, Credentials, Endpoint, Failure, Stage,
    connection::{Connection, Socket, farewell},
    dial::{self, Request, Response, Trail},
    failure::Verdict,
    random,
};

/// Tries the current credential and, if the hub turns that down, the fallback. `introduction` is
/// left as the next `hello` must have it.
pub(crate) async fn connect(
    endpoint: &Endpoint,
    credentials: &Credentials,
    introduction: &mut Introduction,
    trail: &mut Trail,
) -> Result<Connection, Failure> {
    let first = attempt(endpoint, &credentials.current, introduction, trail).await;
    match (first, &credentials.fallback) {
        (Err(failure), Some(fallback)) if failure.blames_credential() => {
            attempt(endpoint, fallback, introduction, trail).await
        }
        (first, _) => first,
    }
}

async fn attempt(
    endpoint: &Endpoint,
    credential: &Credential,
    introduction: &mut Introduction,
    trail: &mut Trail,
) -> Result<Connection, Failure> {
    let socket = upgrade(endpoint, credential, trail).await?;
    let greeting = greet(socket, credential, introduction);
    let connection = dial::within(endpoint.timeout, Stage::Secret, "the hub", greeting).await?;
    trail.pass(Stage::Secret, || format!("welcomed as {}", connection.agent));
    Ok(connection)
}

async fn upgrade(
    endpoint: &Endpoint,
    credential: &Credential,
    trail: &mut Trail,
) -> Result<Socket, Failure> {
    let key = generate_key();
    let headers = &[
        ("Connection", "Upgrade"),
        ("Upgrade", "websocket"),
        ("Sec-WebSocket-Version", "13"),
        ("Sec-WebSocket-Key", &key),
        ("Sec-WebSocket-Protocol", SUBPROTOCOL),
    ];
    let request = Request { method: "GET", path: "/v1/connect", headers, body: "" };
    let (stream, response) =
        dial::exchange(endpoint, &request, credential.expose_token(), trail).await?;
    trail.pass(Stage::Upgrade, || format!("a hub answers at {endpoint}"));
    if response.status != 101 {
        return Err(refusal(&response).retry_after(response.retry_after()));
    }
    if response.header("sec-websocket-accept") != Some(&derive_accept_key(key.as_bytes()))
        || response.header("sec-websocket-protocol") != Some(SUBPROTOCOL)
    {
        let message = "the answer is not a Lanyard WebSocket; check LANYARD_URL, and have any proxy pass the Sec-WebSocket-* headers";
        return Err(Failure::new(Stage::Upgrade, message));
    }
    trail.pass(Stage::Token, || format!("the hub knows {}", credential.id()));
    Ok(Socket::new(stream, response.body).await)
}

fn refusal(response: &Response) -> Failure {
    let token = |message: &str, verdict| Failure::new(Stage::Token, message).verdict(verdict);
    match (response.status, response.code()) {
        (401, Some("revoked")) => {
            token("this agent has been revoked; it needs a new credential", Verdict::Revoked)
        }
        (401, Some("expired")) => token(
            "this credential has expired or been rotated out; get a new one from an operator",
            Verdict::Expired,
        ),
        (401, Some("invalid_credential")) => token(
            "the hub does not know this token; check that LANYARD_TOKEN is from the hub at LANYARD_URL",
            Verdict::Rejected,
        ),
        (403, Some(_)) => token(&response.explain(), Verdict::RetrySlowly),
        (400 | 426, Some(_)) => {
            let advice = "a proxy in front of the hub must pass WebSocket upgrades (nginx: proxy_http_version 1.1, and proxy_set_header for Upgrade and Connection)";
            Failure::new(Stage::Upgrade, format!("{advice}; {}", response.explain()))
        }
        _ => Failure::new(Stage::Upgrade, response.explain()),
    }
}

async fn greet(
    mut socket: Socket,
    credential: &Credential,
    introduction: &mut Introduction,
) -> Result<Connection, Failure> {
    let failure = |message: String| Failure::new(Stage::Secret, message);
    let staged = |failure| Failure { stage: Stage::Secret, ..failure };
    let random = random::bytes().map_err(|error| failure(error.to_string()))?;
    let handshake = AgentHandshake::new(&credential.secret, random, introduction.clone());

    let challenge = socket.receive().await.map_err(staged)?;
    let (mut session, hello) = match handshake.answer(&challenge, Instant::now()) {
        Ok(answered) => answered,
        Err(Violation::BadSignature) => {
            let message = "the hub's challenge does not verify; check that LANYARD_SECRET is the one that was issued with this token";
            return Err(failure(message.into()).verdict(Verdict::Rejected));
        }
        Err(violation) => return Err(failure(format!("the hub sent a {violation}"))),
    };
    socket.queue(hello);
    introduction.dial = introduction.dial.map(|dial| dial + 1);

    let answer = socket.receive().await.map_err(staged)?;
    match session.receive(&answer, Instant::now()) {
        Ok(Some(Message::Welcome(welcome))) => {
            Ok(Connection::new(socket, session, credential.clone(), introduction.slots, &welcome))
        }
        Ok(Some(Message::Bye(bye))) if bye.code == CloseCode::COPY => {
            introduction.instance = random::bytes().map_err(|error| failure(error.to_string()))?;
            Err(failure(
                "this process was copied, or reverted to a snapshot; it goes on as a new one"
                    .into(),
            ))
        }
        Ok(Some(Message::Bye(bye))) => Err(farewell(&bye)),
        Ok(_) => Err(failure("the hub sent something other than welcome".into())),
        Err(violation) => Err(failure(format!("the hub's welcome was refused: {violation}"))),
    }
}
