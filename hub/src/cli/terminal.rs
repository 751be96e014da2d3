//! Making text safe to print.

use std::{borrow::Cow, fmt::Write};

/// Escapes what moves the cursor, breaks the line or reverses the text. The escapes are JSON's,
/// so compact JSON keeps its meaning.
pub fn harmless(text: &str) -> Cow<'_, str> {
    let obeyed = |c: char| {
        c.is_control()
            || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    if !text.contains(obeyed) {
        return text.into();
    }
    let mut safe = String::with_capacity(text.len() + 16);
    for c in text.chars() {
        match c {
            '\n' => safe.push_str("\\n"),
            '\t' => safe.push_str("\\t"),
            c if obeyed(c) => _ = write!(safe, "\\u{:04x}", u32::from(c)),
            c => safe.push(c),
        }
    }
    safe.into()
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[test]
    fn escaped_json_means_the_same() {
        let value = Value::from("a\u{1b}[2J\u{9b}\u{7f}\u{202e}\n\\é");
        let shown = harmless(&value.to_string()).into_owned();
        assert_eq!(shown, r#""a\u001b[2J\u009b\u007f\u202e\n\\é""#);
        assert_eq!(serde_json::from_str::<Value>(&shown).unwrap(), value);
    }
}
