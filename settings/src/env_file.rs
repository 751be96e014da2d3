//! Files of `NAME=value` lines, which other programs may share.

use crate::{text, text_file::Encoding};

const MARK: &str = "\u{feff}";

/// The value that one of the `NAME=value` lines of `text` gives to `name`.
pub fn variable_in<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.lines().find_map(|line| value_of(line, name))
}

/// The value that `line` gives to `name`, as a shell, systemd or Docker would have it.
fn value_of<'a>(line: &'a str, name: &str) -> Option<&'a str> {
    let line = text::trim(line);
    let (own_name, value) = line.strip_prefix("export ").unwrap_or(line).split_once('=')?;
    let value = text::trim(value);
    let quoted = value.chars().next().filter(|c| matches!(c, '"' | '\''));
    let value = match quoted.and_then(|quote| value[1..].split_once(quote)) {
        Some((inside, _)) => inside,
        None => value.split(" #").flat_map(|start| start.split("\t#")).next().unwrap_or(value),
    };
    let value = text::unwrap(value);
    (text::trim(own_name).eq_ignore_ascii_case(name) && !value.is_empty()).then_some(value)
}

/// A file in which values can be changed. Every other byte stays as it is, and new lines get the
/// file's encoding and line ends.
pub struct EnvFile {
    encoding: Encoding,
    has_mark: bool,
    lines: Vec<Line>,
}

struct Line {
    /// As in the file, without the ending.
    bytes: Vec<u8>,
    text: String,
    /// Empty for a last line that has none.
    ending: &'static str,
}

impl Line {
    fn new(bytes: Vec<u8>, ending: &'static str, encoding: Encoding) -> Self {
        Self { text: encoding.decode(&bytes).replace(['\0', '\u{feff}'], ""), bytes, ending }
    }

    /// With `export`, the quotes and a comment as they were. `None` if that would not read back.
    fn with_value(&self, name: &str, value: &str, encoding: Encoding) -> Option<Self> {
        let old = encoding.encode(value_of(&self.text, name)?);
        let equals = self.bytes.iter().position(|byte| *byte == b'=')?;
        let start = equals + self.bytes[equals..].windows(old.len()).position(|it| it == old)?;
        let mut bytes = self.bytes.clone();
        bytes.splice(start..start + old.len(), encoding.encode(value));
        let line = Self::new(bytes, self.ending, encoding);
        (value_of(&line.text, name) == Some(value)).then_some(line)
    }
}

impl EnvFile {
    /// Any bytes are such a file: a line that is not `NAME=value` is only kept.
    pub fn parse(bytes: &[u8]) -> Self {
        let encoding = Encoding::of(bytes);
        let unmarked = bytes.strip_prefix(&*encoding.encode(MARK));
        let endings = ["\r\n", "\n", "\r"].map(|ending| (ending, encoding.encode(ending)));
        let width = endings[1].1.len();
        let mut rest = unmarked.unwrap_or(bytes);
        rest = &rest[..rest.len() - rest.len() % width];
        let mut lines = Vec::new();
        while !rest.is_empty() {
            let end = (0..rest.len()).step_by(width).find_map(|at| {
                let found = endings.iter().find(|(_, bytes)| rest[at..].starts_with(bytes));
                found.map(|(ending, _)| (at, *ending))
            });
            let (length, ending) = end.unwrap_or((rest.len(), ""));
            lines.push(Line::new(rest[..length].to_vec(), ending, encoding));
            rest = &rest[length + ending.len() * width..];
        }
        Self { encoding, has_mark: unmarked.is_some(), lines }
    }

    /// The text of each line, without its ending.
    pub fn lines(&self) -> impl Iterator<Item = &str> {
        self.lines.iter().map(|line| &*line.text)
    }

    /// Every value that the file gives to `name`.
    pub fn values(&self, name: &str) -> impl Iterator<Item = &str> {
        self.lines().filter_map(move |line| value_of(line, name))
    }

    /// Changes the lines that give `name` a value, or adds one at the end.
    pub fn set(&mut self, name: &str, value: &str) {
        let encoding = self.encoding;
        let quote = if value.contains([' ', '#']) { "\"" } else { "" };
        let new_line = |ending| {
            Line::new(encoding.encode(&format!("{name}={quote}{value}{quote}")), ending, encoding)
        };
        if self.values(name).next().is_none() {
            let first = self.lines.first().map(|line| line.ending);
            let ending = first.filter(|ending| !ending.is_empty()).unwrap_or("\n");
            if let Some(last) = self.lines.last_mut().filter(|line| line.ending.is_empty()) {
                last.ending = ending;
            }
            return self.lines.push(new_line(ending));
        }
        for line in &mut self.lines {
            if value_of(&line.text, name).is_some_and(|old| old != value) {
                let edited = line.with_value(name, value, encoding).filter(|_| quote.is_empty());
                *line = edited.unwrap_or_else(|| new_line(line.ending));
            }
        }
    }

    /// Removes the lines that give `name` a value.
    pub fn remove(&mut self, name: &str) {
        self.lines.retain(|line| value_of(&line.text, name).is_none());
    }

    /// What to write to the file.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for line in &self.lines {
            bytes.extend(&line.bytes);
            bytes.extend(self.encoding.encode(line.ending));
        }
        // Another first line can look like another encoding.
        if self.has_mark || Encoding::of(&bytes) != self.encoding {
            bytes.splice(..0, self.encoding.encode(MARK));
        }
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edited(bytes: &[u8]) -> Vec<u8> {
        let mut file = EnvFile::parse(bytes);
        file.set("KEY", "new");
        file.set("ADDED", "1");
        file.remove("GONE");
        file.to_bytes()
    }

    #[test]
    fn an_edit_keeps_the_encoding_the_line_ends_and_the_style_of_the_line() {
        let before = "# é\nGONE=1\n  export KEY = 'old' # old\n\nOTHER=\"a b\"";
        let after = "# é\n  export KEY = 'new' # old\n\nOTHER=\"a b\"\nADDED=1\n";
        for encoding in [Encoding::Utf8, Encoding::Utf16Le, Encoding::Utf16Be] {
            for (mark, ending) in [("", "\n"), ("", "\r\n"), (MARK, "\r\n"), (MARK, "\r")] {
                let saved =
                    |text: &str| encoding.encode(&format!("{mark}{}", text.replace('\n', ending)));
                assert_eq!(edited(&saved(before)), saved(after), "{encoding:?} {ending:?}");
            }
        }
    }

    #[test]
    fn a_legacy_code_page_and_mixed_line_ends_are_kept() {
        assert_eq!(
            edited(b"PASSWORD=caf\xe9\r\nKEY=old\t# \xa7 4\nKEY=old\r\n"),
            b"PASSWORD=caf\xe9\r\nKEY=new\t# \xa7 4\nKEY=new\r\nADDED=1\r\n"
        );
    }

    #[test]
    fn a_file_still_reads_back_when_its_first_line_is_removed() {
        for bytes in [b"GONE=1\na\0b\0\n".to_vec(), Encoding::Utf16Le.encode("GONE=1\né\n")] {
            assert!(EnvFile::parse(&edited(&bytes)).values("KEY").eq(["new"]));
        }
    }

    #[test]
    fn a_value_with_a_blank_is_quoted() {
        let mut file = EnvFile::parse(b"CA=/a\n");
        file.set("CA", "/my files/ca.pem");
        assert_eq!(file.to_bytes(), b"CA=\"/my files/ca.pem\"\n");
    }
}
