//! Small files as people save them, in whichever encoding.

use std::{fs::File, io::Read, path::Path};

use crate::{Error, text};

/// Far above any credential file or bundle of certificates; it keeps a wrong path cheap.
const MAX_FILE_BYTES: u64 = 4 << 20;

/// The text of a small file.
pub fn read_file(file: &Path) -> Result<String, Error> {
    read_bytes(file).map(|bytes| decode(&bytes))
}

pub(crate) fn read_bytes(file: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    File::open(file)
        .and_then(|opened| opened.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(Error::file("read", file))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(Error::setting(text::path(file), "is over 4 MiB, so it is not the right file"));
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
}
