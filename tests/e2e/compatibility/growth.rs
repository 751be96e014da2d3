//! The rule for JSON: objects may gain fields, and nothing else may change.

use lanyard_tests::{Value, json};

/// Every place where `today` lacks or alters something of `released`.
pub fn losses(released: &Value, today: &Value) -> Vec<String> {
    let mut found = Vec::new();
    compare("", released, Some(today), &mut found);
    found
}

fn compare(path: &str, released: &Value, today: Option<&Value>, found: &mut Vec<String>) {
    match (released, today) {
        (Value::Object(fields), Some(Value::Object(today))) => {
            for (name, value) in fields {
                compare(&format!("{path}/{name}"), value, today.get(name), found);
            }
        }
        (Value::Array(items), Some(Value::Array(today))) if items.len() == today.len() => {
            for (index, item) in items.iter().enumerate() {
                compare(&format!("{path}/{index}"), item, today.get(index), found);
            }
        }
        (_, Some(today)) if today == released => {}
        (_, Some(today)) => found.push(format!("{path} was {released} and is {today}")),
        (_, None) => found.push(format!("{path} is gone")),
    }
}

#[test]
fn new_field_passes_and_a_missing_or_changed_one_is_named() {
    let released = json!({"items": [{"a": 1, "b": null}]});
    let verdict = |items| losses(&released, &json!({"items": items}));
    assert!(verdict(json!([{"a": 1, "b": null, "c": 3}])).is_empty());
    assert_eq!(verdict(json!([{"a": 1}])), ["/items/0/b is gone"]);
    assert_eq!(verdict(json!([{"a": "1", "b": null}])), [r#"/items/0/a was 1 and is "1""#]);
    assert_eq!(verdict(json!([])).len(), 1);
}
