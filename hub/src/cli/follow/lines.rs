//! A stream of untrusted text, as lines that a terminal only shows.

use std::mem;

use crate::terminal::harmless;

/// A longer line is broken.
const MAX_LINE_BYTES: usize = 256 << 10;

/// Escape sequences, such as colours, are dropped. Of a line that `\r` redraws, the last version
/// counts. Tabs stay, and other control characters are escaped.
#[derive(Default)]
pub struct Lines {
    line: String,
    /// After `\r`: more text replaces the line.
    is_rewound: bool,
    within: Within,
}

#[derive(Clone, Copy, Default)]
enum Within {
    #[default]
    Text,
    Escape,
    /// After `ESC [`.
    ControlSequence,
    /// A title, a link's address or the like.
    ControlString,
}

impl Lines {
    /// The lines that `text` completes. It may begin or end within a sequence.
    pub fn push(&mut self, text: &str) -> Vec<String> {
        let mut lines = Vec::new();
        for c in text.chars() {
            if c == '\n' || self.line.len() >= MAX_LINE_BYTES {
                lines.push(self.take());
            }
            self.within = match (self.within, c) {
                (_, '\n') => Within::Text,
                (_, '\x1b') => Within::Escape,
                (Within::Escape, '[') => Within::ControlSequence,
                (Within::Escape, ']' | 'P' | 'X' | '^' | '_') => Within::ControlString,
                (Within::Escape, ' '..='/') | (Within::ControlSequence, ' '..='?') => self.within,
                // To the first column, which is how some progress bars write `\r`.
                (Within::ControlSequence, 'G') => self.write('\r'),
                (Within::Escape | Within::ControlSequence, '0'..='~') => Within::Text,
                (Within::ControlString, '\x07') => Within::Text,
                (Within::ControlString, _) => self.within,
                _ => self.write(c),
            };
        }
        lines
    }

    /// The start of the line that has no end yet.
    pub fn unfinished(&self) -> Option<String> {
        let start = &self.line[..self.line.floor_char_boundary(1024)];
        Some(start.replace('\t', " ")).filter(|line| !line.trim().is_empty())
    }

    /// The last line, if it lacks its end.
    pub fn finish(&mut self) -> Option<String> {
        Some(self.take()).filter(|line| !line.is_empty())
    }

    fn write(&mut self, c: char) -> Within {
        match c {
            '\r' => self.is_rewound = true,
            '\x08' => _ = self.line.pop(),
            _ if mem::take(&mut self.is_rewound) => self.line = c.into(),
            _ => self.line.push(c),
        }
        Within::Text
    }

    fn take(&mut self) -> String {
        Vec::from_iter(mem::take(self).line.split('\t').map(harmless)).join("\t")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// However the text is cut into pieces.
    #[track_caller]
    fn expect(text: &str, expected: &[&str]) {
        for (at, _) in text.char_indices() {
            let mut lines = Lines::default();
            let mut shown = [lines.push(&text[..at]), lines.push(&text[at..])].concat();
            shown.extend(lines.finish());
            assert_eq!(shown, expected, "cut at {at}");
        }
    }

    #[test]
    fn colours_titles_and_links_are_dropped() {
        expect("\x1b[1;31mred\x1b(B\x1b[m é\n\x1b]0;title\x07a\tb", &["red é", "a\tb"]);
        expect("\x1b]8;;http://a\x1b\\link\x1b]8;;\x1b\\\n\n", &["link", ""]);
    }

    #[test]
    fn a_redrawn_line_is_shown_as_it_was_last() {
        expect("10%\r50%\r\x1b[K100%\r\ndone\r", &["100%", "done"]);
        expect("a\x1b[2K\x1b[1Gb |\x08/\n", &["b /"]);
    }

    #[test]
    fn other_control_characters_are_escaped() {
        expect("\x07\0\u{9b}2J\u{202e}\x1b\u{85}", &[r"\u0007\u0000\u009b2J\u202e\u0085"]);
    }

    #[test]
    fn a_sequence_without_an_end_hides_only_the_rest_of_its_line() {
        expect("a\x1b]0;b\nc\x1b[1\nd", &["a", "c", "d"]);
    }

    #[test]
    fn an_endless_line_is_broken() {
        let mut lines = Lines::default();
        assert_eq!(lines.push(&"x".repeat(2 * MAX_LINE_BYTES + 1)).len(), 2);
        assert_eq!(lines.finish().unwrap(), "x");
    }
}
