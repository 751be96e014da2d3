//! Text as people paste it, and text from elsewhere made safe to show.

use std::path::Path;

use lanyard_protocol::CredentialKind;

const MAX_PRINTABLE_CHARS: usize = 400;

/// Takes off what a paste leaves around a value: blanks, invisible marks and a pair of quotes.
pub fn unwrap(value: &str) -> &str {
    let value = trim(value);
    [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')]
        .into_iter()
        .find_map(|(open, close)| value.strip_prefix(open)?.strip_suffix(close))
        .map_or(value, trim)
}

/// Takes off blanks and invisible marks.
pub fn trim(value: &str) -> &str {
    value.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{200b}\u{1a}\0".contains(c))
}

/// One short line that cannot steer a terminal, without anything that looks like a credential.
pub fn printable(text: &str) -> String {
    let mut shown = String::new();
    let mut rest = text;
    for _ in 0..MAX_PRINTABLE_CHARS {
        let Some(next) = rest.chars().next() else { return shown };
        let word = || rest.bytes().take_while(|b| b.is_ascii_alphanumeric() || *b == b'_').count();
        match CredentialKind::of(rest) {
            // Up to this length it is a public id.
            Some(kind) if word() > 20 => {
                shown.extend([kind.prefix(), "…"]);
                rest = &rest[word()..];
            }
            _ => {
                shown.push(if next.is_control() { ' ' } else { next });
                rest = &rest[next.len_utf8()..];
            }
        }
    }
    shown + if rest.is_empty() { "" } else { "…" }
}

/// A path for a message: people do put a credential where a file's name belongs.
pub fn path(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shown_text_has_no_credential_and_no_control_character() {
        let text = format!("bad\x1b[2J\nBearer lya_{}!", "0".repeat(89));
        assert_eq!(printable(&text), "bad [2J Bearer lya_…!");
        assert_eq!(printable("lya_0123456789abcdef"), "lya_0123456789abcdef");
        assert_eq!(printable(&"é".repeat(1000)).chars().count(), MAX_PRINTABLE_CHARS + 1);
    }
}
