//! Small files as people save them, in whichever encoding.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use zeroize::Zeroizing;

/// Far above any credential file or bundle of certificates; it keeps a wrong path cheap.
const MAX_FILE_BYTES: u64 = 4 << 20;

/// How a file's bytes stand for text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// UTF-8, or a legacy code page: what matters in these files is ASCII.
    Utf8,
    /// What Windows PowerShell's `>` writes.
    Utf16Le,
    /// The other byte order.
    Utf16Be,
}

impl Encoding {
    /// Text is UTF-16 if it starts with that byte-order mark, or with two ASCII characters of two
    /// bytes each.
    pub fn of(start: &[u8]) -> Self {
        match start {
            [0xff, 0xfe, ..] | [1..=0x7f, 0, 1..=0x7f, 0, ..] => Self::Utf16Le,
            [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, 1..=0x7f, ..] => Self::Utf16Be,
            _ => Self::Utf8,
        }
    }

    /// What is not valid becomes U+FFFD.
    pub fn decode(self, bytes: &[u8]) -> String {
        let unit = match self {
            Self::Utf8 => return String::from_utf8_lossy(bytes).into_owned(),
            Self::Utf16Le => u16::from_le_bytes,
            Self::Utf16Be => u16::from_be_bytes,
        };
        let characters = char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit));
        characters.map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
    }

    /// Adds no byte-order mark.
    pub fn encode(self, text: &str) -> Vec<u8> {
        match self {
            Self::Utf8 => text.into(),
            Self::Utf16Le => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            Self::Utf16Be => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        }
    }
}

/// The text of a small file, as [`decode`] gives it.
pub fn read(file: &Path) -> io::Result<Zeroizing<String>> {
    read_bytes(file).map(|bytes| decode(&bytes))
}

/// Fails for a file of over 4 MiB.
pub fn read_bytes(file: &Path) -> io::Result<Zeroizing<Vec<u8>>> {
    // With room for any key, so that growing leaves no copy of one behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(16 << 10));
    File::open(file)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        let problem = "it is over 4 MiB, so it is not the right file";
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, problem));
    }
    Ok(bytes)
}

/// Text in any [`Encoding`], with `\n` for every line end, and without byte-order marks.
pub fn decode(bytes: &[u8]) -> Zeroizing<String> {
    let text = Zeroizing::new(Encoding::of(bytes).decode(bytes));
    let mut plain = Zeroizing::new(String::with_capacity(text.len()));
    let characters = text
        .split("\r\n")
        .enumerate()
        .flat_map(|(index, line)| (index > 0).then_some('\n').into_iter().chain(line.chars()));
    plain.extend(characters.filter(|c| *c != '\u{feff}').map(|c| if c == '\r' { '\n' } else { c }));
    plain
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_common_encoding_reads_the_same() {
        for encoding in [Encoding::Utf8, Encoding::Utf16Le, Encoding::Utf16Be] {
            for text in ["\u{feff}a=é\r\n", "a=é\r", "a=é\n"] {
                assert_eq!(*decode(&encoding.encode(text)), "a=é\n", "{encoding:?}");
            }
        }
    }
}
