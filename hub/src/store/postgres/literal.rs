//! Writing a statement's values into its text.
//!
//! sqlx sends several statements in one round trip only as plain text. No byte of a value can end
//! its literal: quotes, backslashes and everything but printable ASCII are written as hex escapes.

use std::fmt::Write;

use crate::store::value::Value;

/// Appends `text` with a literal for each `?`, and a semicolon.
pub(super) fn write(out: &mut String, text: &str, values: &[Value]) {
    let mut values = values.iter();
    for part in text.split('?') {
        out.push_str(part);
        if let Some(value) = values.next() {
            literal(out, value);
            out.push_str("::");
            out.push_str(type_of(value));
        }
    }
    out.push(';');
}

pub(super) fn type_of(value: &Value) -> &'static str {
    match value {
        Value::Integer(_) => "int8",
        Value::Text(_) => "text",
        Value::Blob(_) => "bytea",
        Value::Array(values) => match values.first() {
            Some(Value::Text(_)) => "text[]",
            Some(Value::Blob(_)) => "bytea[]",
            _ => "int8[]",
        },
    }
}

fn literal(out: &mut String, value: &Value) {
    match value {
        Value::Integer(None) | Value::Text(None) | Value::Blob(None) => out.push_str("NULL"),
        Value::Integer(Some(number)) => _ = write!(out, "'{number}'"),
        Value::Array(values) => {
            out.push_str("ARRAY[");
            for (index, value) in values.iter().enumerate() {
                out.push_str(if index == 0 { "" } else { "," });
                literal(out, value);
            }
            out.push(']');
        }
        Value::Text(Some(text)) => {
            out.push_str("E'");
            for byte in text.bytes() {
                match byte {
                    b' '..=b'~' if byte != b'\'' && byte != b'\\' => out.push(byte.into()),
                    _ => _ = write!(out, "\\x{byte:02x}"),
                }
            }
            out.push('\'');
        }
        Value::Blob(Some(bytes)) => {
            let mut digits = vec![0; 2 * bytes.len()];
            hex::encode_to_slice(bytes, &mut digits).expect("there are two digits for each byte");
            out.push_str("E'\\\\x");
            out.push_str(str::from_utf8(&digits).expect("hex digits are ASCII"));
            out.push('\'');
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::value::values;

    #[test]
    fn no_value_can_end_its_literal_or_pass_for_a_placeholder() {
        let values = values!["'; --\\' ?\né", i64::MIN, &b"'\\"[..], None::<i64>];
        let mut text = String::new();
        write(&mut text, "SELECT ?, ?, ?, ?", &values);
        assert_eq!(
            text,
            r"SELECT E'\x27; --\x5c\x27 ?\x0a\xc3\xa9'::text, '-9223372036854775808'::int8, E'\\x275c'::bytea, NULL::int8;"
        );
    }
}
