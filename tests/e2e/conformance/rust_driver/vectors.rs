//! `protocol/vectors.json`, without its answers.

use lanyard_protocol::{conformance, rotated_credential};
use serde_json::{Value, json};

pub fn run(vectors: &Value) -> Value {
    let bytes = |value: &Value| hex::decode(value.as_str().expect("text")).expect("hex");
    let random = |value: &Value| bytes(value).try_into().expect("32 bytes");
    let secret = conformance::secret(vectors["secret"].as_str().expect("a secret"));
    let (hub, agent) = (random(&vectors["hub_random"]), random(&vectors["agent_random"]));
    let keys = conformance::keys(&secret, &hub, &agent);
    let each = |list: &str| {
        vectors[list].as_array().expect("a list").iter().map(|frame| {
            let key = keys.iter().find(|(name, _)| frame["key"] == *name).expect("a key");
            (&key.1, frame["nonce"].as_u64().expect("a nonce"), frame)
        })
    };
    let sealed = each("seal").map(|(key, nonce, frame)| {
        let kind = frame["kind"].as_u64().expect("a kind") as u8;
        hex::encode(conformance::seal(key, nonce, kind, &bytes(&frame["body"])))
    });
    let verified = each("verify")
        .map(|(key, nonce, it)| conformance::verifies(key, nonce, &bytes(&it["frame"])));
    let (token, secret) = rotated_credential(&secret, &random(&vectors["salt"]));
    json!({
        "sealed": Vec::from_iter(sealed),
        "verified": Vec::from_iter(verified),
        "rotated": [token.expose(), secret.expose()],
    })
}
