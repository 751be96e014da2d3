//! From lines of input to the data of events. JSON that spans lines is one value.

use std::{
    collections::VecDeque,
    io::{self, Read},
    mem,
};

use serde::{Deserialize, Serialize, de::IgnoredAny};
use serde_json::Value;

use super::{
    lines::{Line, Lines, MAX_LINE_BYTES},
    numbers::{self, Inexact},
};

/// Begins each value in the output of `jq --seq` (RFC 7464).
const RECORD_SEPARATOR: char = '\x1e';

/// What becomes one event.
#[derive(Debug, PartialEq)]
pub struct Record {
    /// Where it begins.
    pub line: u64,
    /// `None` if the line is too long.
    pub data: Option<Data>,
    pub remark: Option<Remark>,
}

#[derive(Debug, PartialEq)]
pub enum Data {
    Json(Value),
    Bytes(Vec<u8>),
}

impl Serialize for Data {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Json(value) => value.serialize(serializer),
            Self::Bytes(bytes) => serializer.serialize_bytes(bytes),
        }
    }
}

/// Why an event may not be what its sender meant.
#[derive(Clone, Debug, PartialEq)]
pub enum Remark {
    /// With the parser's reason, and the line where it gave up.
    NotJson(String),
    NotUtf8,
    HugeInteger,
    Rounded,
}

/// Reads all of `input`. `deliver` gets the records so far before each read that may wait, and
/// says whether to go on.
pub fn read(
    input: impl Read,
    as_text: bool,
    deliver: impl FnMut(Vec<Record>) -> bool,
) -> io::Result<()> {
    let lines = Lines::new(input)?;
    let mut reader = Reader {
        lines,
        ahead: VecDeque::new(),
        taken: 0,
        ended: false,
        ready: Vec::new(),
        deliver,
    };
    let outcome = reader.read_all(as_text);
    (reader.deliver)(reader.ready);
    outcome
}

struct Reader<R, F> {
    lines: Lines<R>,
    /// Read, and not yet part of a record.
    ahead: VecDeque<Line>,
    taken: u64,
    /// A terminal gives the end of its input only once.
    ended: bool,
    ready: Vec<Record>,
    deliver: F,
}

impl<R: Read, F: FnMut(Vec<Record>) -> bool> Reader<R, F> {
    fn read_all(&mut self, as_text: bool) -> io::Result<()> {
        while let Some(line) = self.peek(0)? {
            match line {
                Line::Text(text) if !as_text && is_unfinished(text) => self.take_value()?,
                _ => self.take_line(as_text),
            }
        }
        Ok(())
    }

    fn peek(&mut self, index: usize) -> io::Result<Option<&Line>> {
        while self.ahead.len() <= index && !self.ended {
            let wanted = (self.deliver)(mem::take(&mut self.ready));
            match self.lines.next_run()?.filter(|_| wanted) {
                Some(run) => self.ahead.extend(run),
                None => self.ended = true,
            }
        }
        Ok(self.ahead.get(index))
    }

    fn take_line(&mut self, as_text: bool) {
        self.taken += 1;
        let (data, remark) = match self.ahead.pop_front() {
            Some(Line::Text(text)) if text.trim().is_empty() => return,
            Some(Line::Text(text)) if as_text => (Some(Data::Json(text.into())), None),
            Some(Line::Text(text)) => {
                let (value, remark) = match parse(&text) {
                    Ok(json) => json,
                    Err(error) => {
                        let remark = looks_like_json(&text).then(|| not_json(&error, self.taken));
                        (text.into(), remark)
                    }
                };
                (Some(Data::Json(value)), remark)
            }
            Some(Line::Bytes(bytes)) => (Some(Data::Bytes(bytes)), Some(Remark::NotUtf8)),
            Some(Line::TooLong) | None => (None, None),
        };
        self.ready.push(Record { line: self.taken, data, remark });
    }

    /// Takes the lines of the value that the next line begins. The parser asks for a line only
    /// while all before it are valid, so text that merely starts like JSON holds little back.
    fn take_value(&mut self) -> io::Result<()> {
        let line = self.taken + 1;
        let mut joined = Joined { reader: self, text: String::new(), lines: 0, given: 0 };
        let scanned =
            IgnoredAny::deserialize(&mut serde_json::Deserializer::from_reader(&mut joined));
        let Joined { text, lines, .. } = joined;
        match scanned.and_then(|_| parse(text.trim_end())) {
            Ok((value, remark)) => {
                self.ahead.drain(..lines);
                self.taken += lines as u64;
                self.ready.push(Record { line, data: Some(Data::Json(value)), remark });
            }
            Err(error) if error.is_io() => return Err(error.into()),
            Err(error) => {
                let first = self.ready.len();
                // The last line may begin a value of its own.
                (0..(lines - 1).max(1)).for_each(|_| self.take_line(false));
                self.ready[first].remark = Some(not_json(&error, line));
            }
        }
        Ok(())
    }
}

/// The lines ahead as one text, which ends before a line that is not text.
struct Joined<'a, R, F> {
    reader: &'a mut Reader<R, F>,
    text: String,
    lines: usize,
    given: usize,
}

impl<R: Read, F: FnMut(Vec<Record>) -> bool> Read for Joined<'_, R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.given == self.text.len() {
            let Some(Line::Text(line)) = self.reader.peek(self.lines)? else { return Ok(0) };
            self.text.extend([line.trim_start_matches(RECORD_SEPARATOR), "\n"]);
            self.lines += 1;
            if self.text.len() > MAX_LINE_BYTES {
                return Err(io::Error::other(format!(
                    "the JSON that begins on line {} is over 16 MiB (`jq -c '.[]'` makes an event of each item)",
                    self.reader.taken + 1
                )));
            }
        }
        let length = (&self.text.as_bytes()[self.given..]).read(buffer)?;
        self.given += length;
        Ok(length)
    }
}

/// JSON with an integer that would be rounded stays text.
fn parse(text: &str) -> serde_json::Result<(Value, Option<Remark>)> {
    let value = serde_json::from_str(text.trim_start_matches(RECORD_SEPARATOR))?;
    Ok(match numbers::inexact(text) {
        Some(Inexact::Integer) => (text.into(), Some(Remark::HugeInteger)),
        Some(Inexact::Decimal) => (value, Some(Remark::Rounded)),
        None => (value, None),
    })
}

/// Whether `line` is the valid start of an object or an array, and no more.
fn is_unfinished(line: &str) -> bool {
    let line = line.trim_start_matches(RECORD_SEPARATOR).trim_start();
    line.starts_with(['{', '['])
        && serde_json::from_str::<IgnoredAny>(line).is_err_and(|error| error.is_eof())
}

/// Plain text is welcome, `[INFO] …` too, but such a line was probably meant as JSON.
fn looks_like_json(line: &str) -> bool {
    let line = line.trim_start_matches(RECORD_SEPARATOR).trim();
    let is_list = line.starts_with('[') && line.ends_with(']') && line.contains(',');
    is_list || ["{", "[{", "[\""].iter().any(|start| line.starts_with(start))
}

fn not_json(error: &serde_json::Error, first_line: u64) -> Remark {
    let message = error.to_string();
    let reason = message.split(" at line ").next().unwrap_or(&message);
    Remark::NotJson(match error.line() as u64 {
        line @ 2.. if !error.is_eof() => format!("{reason} on line {}", first_line + line - 1),
        _ => reason.to_owned(),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn records(input: &str) -> io::Result<Vec<Record>> {
        let mut all = Vec::new();
        read(input.as_bytes(), false, |records| {
            all.extend(records);
            true
        })?;
        Ok(all)
    }

    fn data(input: &str) -> Value {
        records(input).unwrap().iter().map(|record| json!(record.data)).collect()
    }

    #[test]
    fn json_is_read_however_a_tool_breaks_its_lines() {
        let rows = json!([{"a": 1}, {"a": "]"}]);
        for text in [
            &format!("{rows:#}"),
            &format!("{rows:#}").replace('\n', "\r\n\r\n"),
            &format!("\x1e{rows:#}"),
            &format!("\x1e{rows}"),
            "[{\"a\":1},\n{\"a\":\"]\"}]",
            "[\n{\"a\":1}\n,{\"a\":\"]\"}\n]  ",
        ] {
            assert_eq!(data(&format!("{text}\n{text}\nend")), json!([rows, rows, "end"]), "{text}");
        }
    }

    #[test]
    fn a_line_that_was_cut_short_swallows_none_of_its_neighbours() {
        let input = "{\"a\":\n{\"b\": 1}\n{\n\"c\": 2}\n[\n[INFO] up\n{\"d\": \"x\n3\n[";
        let expected =
            json!(["{\"a\":", {"b": 1}, {"c": 2}, "[", "[INFO] up", "{\"d\": \"x", 3, "["]);
        assert_eq!(data(input), expected);
        let lines: Vec<_> = records(input).unwrap().iter().map(|record| record.line).collect();
        assert_eq!(lines, [1, 2, 3, 5, 6, 7, 8, 9]);
    }

    #[test]
    fn broken_json_is_remarked_on_with_the_place_of_its_fault() {
        let first = records("\n[\n  1,\n  NaN\n]").unwrap().remove(0);
        assert_eq!(first.remark, Some(Remark::NotJson("expected value on line 4".into())));
        for line in ["{\"a\": 1}{\"a\": 2}", "{'a': 1}", "[1, NaN]", "{\"a\": 1e999}"] {
            assert!(matches!(records(line).unwrap()[0].remark, Some(Remark::NotJson(_))), "{line}");
        }
        assert_eq!(records("[INFO] up").unwrap()[0].remark, None);
    }

    #[test]
    fn a_value_that_never_ends_is_an_error() {
        let endless = format!("1\n[\n\"{}\",\n2", "x".repeat(MAX_LINE_BYTES - 4));
        assert!(records(&endless).unwrap_err().to_string().contains("begins on line 2"));
    }
}
