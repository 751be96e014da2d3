//! A command's arguments and metadata, from the JSON of a request.

use lanyard_settings::json::{is_oversized_integer, numbers};
use serde_json::{Value, value::RawValue};

use crate::{
    base::{Error, Result, text::clip},
    model::payload::MAX_DEPTH,
};

/// Refuses what would not be kept as it was written.
pub(super) fn read(field: &str, json: Option<&RawValue>) -> Result<Value> {
    let Some(json) = json.map(RawValue::get) else { return Ok(Value::Null) };
    if let Some(number) = numbers(json).find(|number| is_oversized_integer(number)) {
        return Err(Error::invalid(format!(
            "`{field}` has the integer {}, which does not fit in 64 bits and would be rounded. \
             Send it as a string.",
            clip(number, 100)
        )));
    }
    let value = serde_json::from_str(json).map_err(|error| {
        Error::invalid(format!("`{field}` cannot be used: {error} of `{field}`."))
    })?;
    if depth(&value) > MAX_DEPTH {
        return Err(Error::invalid(format!("`{field}` is nested more than {MAX_DEPTH} deep.")));
    }
    Ok(value)
}

pub(super) fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}
