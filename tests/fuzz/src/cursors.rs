//! A cursor is digits alone, and means the same once it has been printed.

use lanyard_hub::Cursor;

pub fn check(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let cursor = text.parse::<Cursor>().ok();
    assert_eq!(serde_json::from_value((*text).into()).ok(), cursor);
    let Some(cursor) = cursor else { return };
    assert!(input.iter().all(u8::is_ascii_digit) && cursor >= Cursor::default());
    assert_eq!(cursor.to_string().trim_start_matches('0'), text.trim_start_matches('0'));
    assert_eq!(cursor.to_string().parse().ok(), Some(cursor));
}
