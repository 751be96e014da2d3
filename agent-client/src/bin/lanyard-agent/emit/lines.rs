//! Lines of input, in UTF-8 or UTF-16.

use std::io::{self, BufRead, BufReader, Read};

use lanyard_settings::text_file::Encoding;

/// No hub takes a larger frame.
pub const MAX_LINE_BYTES: usize = 16 << 20;

#[derive(Debug, PartialEq, Eq)]
pub enum Line {
    Text(String),
    /// Not UTF-8, and guessing its code page could change it.
    Bytes(Vec<u8>),
    TooLong,
}

pub struct Lines<R> {
    input: BufReader<R>,
    utf16: Option<fn([u8; 2]) -> u16>,
}

impl<R: Read> Lines<R> {
    pub fn new(input: R) -> io::Result<Self> {
        let mut input = BufReader::with_capacity(64 << 10, input);
        let utf16 = match Encoding::of(input.fill_buf()?) {
            Encoding::Utf8 => None,
            Encoding::Utf16Le => Some(u16::from_le_bytes as fn(_) -> _),
            Encoding::Utf16Be => Some(u16::from_be_bytes as fn(_) -> _),
        };
        Ok(Self { input, utf16 })
    }

    /// The next line and those that have arrived with it, or `None` at the end of the input.
    pub fn next_run(&mut self) -> io::Result<Option<Vec<Line>>> {
        let Some(first) = self.next()? else { return Ok(None) };
        let mut run = vec![first];
        while self.utf16.is_none() && self.input.buffer().contains(&b'\n') {
            run.extend(self.next()?);
        }
        Ok(Some(run))
    }

    /// Without its ending.
    fn next(&mut self) -> io::Result<Option<Line>> {
        let bytes = match self.utf16 {
            Some(unit) => self.utf16_line(unit)?,
            None => self.utf8_line()?,
        };
        if bytes.is_empty() {
            return Ok(None);
        }
        if bytes.len() > MAX_LINE_BYTES {
            return Ok(Some(Line::TooLong));
        }
        let line = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        let line = line.strip_suffix(b"\n").unwrap_or(line);
        let line = line.strip_suffix(b"\r").unwrap_or(line).to_vec();
        Ok(Some(String::from_utf8(line).map_or_else(|e| Line::Bytes(e.into_bytes()), Line::Text)))
    }

    fn utf8_line(&mut self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        (&mut self.input).take(MAX_LINE_BYTES as u64 + 1).read_until(b'\n', &mut bytes)?;
        if bytes.len() > MAX_LINE_BYTES && !bytes.ends_with(b"\n") {
            self.input.skip_until(b'\n')?;
        }
        Ok(bytes)
    }

    fn utf16_line(&mut self, unit: fn([u8; 2]) -> u16) -> io::Result<Vec<u8>> {
        let mut units = Vec::new();
        while !self.input.fill_buf()?.is_empty() {
            let mut pair = [0; 2];
            self.input.read_exact(&mut pair)?;
            if units.len() <= MAX_LINE_BYTES {
                units.push(unit(pair));
            }
            if unit(pair) == u16::from(b'\n') {
                break;
            }
        }
        Ok(String::from_utf16_lossy(&units).into_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Vec<Line> {
        let mut lines = Lines::new(bytes).unwrap();
        std::iter::from_fn(|| lines.next_run().unwrap()).flatten().collect()
    }

    #[test]
    fn windows_text_reads_like_any_other() {
        let text = "\u{feff}é\r\n\u{10a}";
        let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [text.as_bytes(), &utf16] {
            assert_eq!(read(bytes), [Line::Text("é".into()), Line::Text("\u{10a}".into())]);
        }
    }

    #[test]
    fn an_endless_or_foreign_line_does_not_affect_the_next() {
        let bytes = [&vec![b'x'; MAX_LINE_BYTES + 9][..], b"\ncaf\xe9\nok\n"].concat();
        let expected = [Line::TooLong, Line::Bytes(b"caf\xe9".into()), Line::Text("ok".into())];
        assert_eq!(read(&bytes), expected);
    }
}
