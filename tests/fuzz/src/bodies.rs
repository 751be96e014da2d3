//! The API's reader of JSON takes all that serde_json takes, to mean the same, and rounds nothing.

use std::collections::BTreeMap;

use lanyard_hub::fuzzing::{body, command_arguments, whole_number};
use serde::Deserialize;
use serde_json::Value;

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Request {
    name: String,
    count: Option<u32>,
    offset: i64,
    retry: bool,
    labels: BTreeMap<String, String>,
    names: Vec<String>,
    policy: Option<Box<Request>>,
}

pub fn check(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else { return };
    let (lenient, plain) = (body::<Request>(input), serde_json::from_str::<Value>(text));
    // serde_json would also read a struct from an array.
    let is_object = |value: &Value| {
        std::iter::successors(Some(value), |it| it.get("policy")).all(|it| !it.is_array())
    };
    if let Ok(strict) = serde_json::from_str(text)
        && plain.as_ref().is_ok_and(is_object)
    {
        assert_eq!(lenient, Ok(strict));
    }
    if let Some(arguments) = command_arguments(text) {
        assert_eq!(Some(arguments), plain.ok());
    }
    match (whole_number(text), text.parse::<i64>()) {
        (number, Ok(plain)) => assert_eq!(number, Some(plain.into())),
        (Some(number), _) => assert_eq!(Ok(number as f64), text.parse()),
        _ => {}
    }
}
