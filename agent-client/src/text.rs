//! Text as people save it, and text from elsewhere made safe to show.

use std::{fs::File, io::Read, path::Path};

use lanyard_protocol::CredentialKind;

use crate::Error;

/// Far above any credential file or bundle of certificates; it keeps a wrong path cheap.
const MAX_FILE_BYTES: u64 = 4 << 20;
const MAX_PRINTABLE_CHARS: usize = 400;

/// A small file that a person may have saved, in whichever encoding.
pub fn read_file(file: &Path) -> Result<String, Error> {
    read_bytes(file).map(|bytes| decode(&bytes))
}

pub(crate) fn read_bytes(file: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    File::open(file)
        .and_then(|opened| opened.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(Error::file("read", file))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(Error::setting(path(file), "is over 4 MiB, so it is not the right file"));
    }
    Ok(bytes)
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark. What matters in these files is ASCII,
/// so a comment in a legacy code page is no reason to refuse one.
pub(crate) fn decode(bytes: &[u8]) -> String {
    let text = match utf16_unit(bytes) {
        Some(unit) => {
            let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
            String::from_utf16_lossy(&units)
        }
        None => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.replace('\u{feff}', "").replace("\r\n", "\n").replace('\r', "\n")
}

/// How to read each pair of bytes, if text that starts like this is UTF-16: it has a byte-order
/// mark, or two ASCII characters of two bytes each.
pub fn utf16_unit(start: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    match start {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, 1..=0x7f, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, 1..=0x7f, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

/// Takes off what a paste leaves around a value: blanks, invisible marks and a pair of quotes.
pub(crate) fn unwrap(value: &str) -> &str {
    let value = trim(value);
    [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')]
        .into_iter()
        .find_map(|(open, close)| value.strip_prefix(open)?.strip_suffix(close))
        .map_or(value, trim)
}

pub(crate) fn trim(value: &str) -> &str {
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
pub(crate) fn path(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

/// This machine's name.
pub fn host_name() -> Option<String> {
    #[cfg(unix)]
    let name = rustix::system::uname().nodename().to_str().ok().map(str::to_owned);
    #[cfg(not(unix))]
    let name = std::env::var("COMPUTERNAME").ok();
    name.filter(|name| !name.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_common_encoding_reads_the_same() {
        let units = || "\u{feff}a=1\r\n".encode_utf16();
        let little: Vec<u8> = units().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = units().flat_map(u16::to_be_bytes).collect();
        for bytes in [&little, &little[2..], &big, &big[2..], b"\xef\xbb\xbfa=1\r", b"a=1\n"] {
            assert_eq!(decode(bytes), "a=1\n");
        }
    }

    #[test]
    fn shown_text_has_no_credential_and_no_control_character() {
        let text = format!("bad\x1b[2J\nBearer lya_{}!", "0".repeat(89));
        assert_eq!(printable(&text), "bad [2J Bearer lya_…!");
        assert_eq!(printable("lya_0123456789abcdef"), "lya_0123456789abcdef");
        assert_eq!(printable(&"é".repeat(1000)).chars().count(), MAX_PRINTABLE_CHARS + 1);
    }
}
