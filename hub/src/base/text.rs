//! Rules for the text that people and agents give the hub to keep.

use super::error::{Error, Result};

/// Accepts 1 to `max` characters without control characters or space at either end.
pub(crate) fn check_name(field: &str, name: &str, max: usize) -> Result<()> {
    let length = name.chars().count();
    if !(1..=max).contains(&length) {
        return Err(Error::invalid(format!(
            "`{field}` takes 1 to {max} characters, not {length}."
        )));
    }
    if name.chars().any(char::is_control) || name.trim() != name {
        return Err(Error::invalid(format!(
            "`{field}` must not contain control characters, or start or end with a space."
        )));
    }
    Ok(())
}

pub(crate) fn check_idempotency_key(key: &str) -> Result<()> {
    match (1..=255).contains(&key.len()) && key.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
        true => Ok(()),
        false => Err(Error::invalid("An idempotency key is 1 to 255 printable ASCII characters.")),
    }
}

/// For text that cannot be refused, such as an agent's error message: at most `max` bytes of it.
pub(crate) fn clip(text: &str, max: usize) -> &str {
    &text[..text.floor_char_boundary(max)]
}
