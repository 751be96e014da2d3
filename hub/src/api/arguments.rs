//! A command's arguments, from the JSON of a request.

use serde_json::{Value, value::RawValue};

use crate::{
    base::{Error, Result, text::clip},
    model::payload::MAX_DEPTH,
};

/// Refuses what would not reach the agent as it was written.
pub(super) fn read(json: Option<&RawValue>) -> Result<Value> {
    let Some(json) = json.map(RawValue::get) else { return Ok(Value::Null) };
    if let Some(number) = numbers(json).find(|number| is_oversized_integer(number)) {
        return Err(Error::invalid(format!(
            "`args` has the integer {}, which does not fit in 64 bits and would be rounded. \
             Send it as a string.",
            clip(number, 100)
        )));
    }
    let value = serde_json::from_str(json)
        .map_err(|error| Error::invalid(format!("`args` cannot be used: {error} of `args`.")))?;
    if depth(&value) > MAX_DEPTH {
        return Err(Error::invalid(format!("`args` is nested more than {MAX_DEPTH} deep.")));
    }
    Ok(value)
}

/// The numbers of valid JSON, as they are written. The parser keeps only their values.
fn numbers(json: &str) -> impl Iterator<Item = &str> {
    let (mut in_string, mut escaped) = (false, false);
    let is_between = move |c: char| {
        in_string ^= c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        in_string || !matches!(c, '0'..='9' | '-' | '+' | '.' | 'e' | 'E')
    };
    json.split(is_between).filter(|word| word.ends_with(|c: char| c.is_ascii_digit()))
}

fn is_oversized_integer(number: &str) -> bool {
    !number.contains(['.', 'e', 'E'])
        && number.parse::<i64>().is_err()
        && number.parse::<u64>().is_err()
}

fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_in_strings_are_no_numbers() {
        let json = r#"{"1\"2": [-3, true, "4\\", 5.0e+6, "\\\"7"], "8":9}"#;
        assert_eq!(Vec::from_iter(numbers(json)), ["-3", "5.0e+6", "9"]);
    }
}
