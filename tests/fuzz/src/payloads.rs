//! The hub's own MessagePack-to-JSON transcoder agrees with rmp-serde and serde_json.

use lanyard_hub::Payload;
use serde_json::Value;

pub fn check(input: &[u8]) {
    let payload = Payload::from_bytes(input);
    if let Some(preview) = payload.preview() {
        serde_json::from_str::<serde::de::IgnoredAny>(&preview).expect("a preview is JSON");
        assert!(payload.to_json().is_none_or(|json| json == preview));
    }
    let decoded = payload.decode::<Value>();
    if let Some(json) = payload.to_json() {
        let shown: Value = serde_json::from_str(&json).expect("it is JSON");
        let decoded = decoded.expect("what is shown can be decoded");
        assert!(same(&shown, &decoded), "{shown} is not {decoded}");
        assert_eq!(Payload::from_bytes(&input[..input.len() - 1]).to_json(), None);
        assert_eq!(Payload::from_bytes(&[input, &[0]].concat()).to_json(), None);
    } else if let Ok(value) = decoded {
        assert_ne!(rmp_serde::to_vec(&value).unwrap(), input, "plain JSON is not shown");
    }
}

/// A 32-bit float is shown with no more digits than it has.
fn same(shown: &Value, decoded: &Value) -> bool {
    match (shown, decoded) {
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same(a, b))
        }
        (Value::Object(a), Value::Object(b)) => {
            a.keys().eq(b.keys()) && a.values().zip(b.values()).all(|(a, b)| same(a, b))
        }
        (Value::Number(a), Value::Number(b)) if a.is_f64() && b.is_f64() => {
            a == b || a.to_string().parse::<f32>().ok().map(f64::from) == b.as_f64()
        }
        _ => shown == decoded,
    }
}
