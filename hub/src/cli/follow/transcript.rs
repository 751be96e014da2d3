//! A command's output as lines for people, with its gaps marked.

use serde_json::Value;

use super::{lines::Lines, reader::script_output};
use crate::table::count;

/// Its text is harmless.
pub enum Line {
    Stdout(String),
    Stderr(String),
    /// Said about the output, not by the command.
    Mark(String),
}

impl Line {
    /// The text, after a sign of where it is from.
    pub fn signed(&self) -> String {
        match self {
            Self::Stdout(text) => format!("| {text}"),
            Self::Stderr(text) => format!("! {text}"),
            Self::Mark(text) => text.clone(),
        }
    }
}

#[derive(Default)]
pub struct Transcript {
    stdout: Lines,
    stderr: Lines,
    attempt: Option<u64>,
}

impl Transcript {
    /// The output in a script's result.
    pub fn of_result(command: &Value) -> Vec<Line> {
        let whole = |item: &Value| {
            let mut transcript = Self::default();
            transcript.add(item).into_iter().chain(transcript.finish())
        };
        script_output(command).iter().flatten().flat_map(whole).collect()
    }

    /// The lines that an item of a page completes.
    pub fn add(&mut self, item: &Value) -> Vec<Line> {
        let (mut lines, text) = (self.marks(item), item["text"].as_str().unwrap_or_default());
        match item["stream"] == "stderr" {
            true => lines.extend(self.stderr.push(text).into_iter().map(Line::Stderr)),
            false => lines.extend(self.stdout.push(text).into_iter().map(Line::Stdout)),
        }
        lines
    }

    /// What is to be said before an item's text.
    pub fn marks(&mut self, item: &Value) -> Vec<Line> {
        let (attempt, mut marks) = (item["attempt"].as_u64().unwrap_or(1), Vec::new());
        if self.attempt.replace(attempt).unwrap_or(1) != attempt {
            marks.push(Line::Mark(format!("[attempt {attempt}]")));
        }
        if let Some(skipped @ 1..) = item["skipped_bytes"].as_u64() {
            marks.push(Line::Mark(format!("[... {} omitted ...]", count(skipped, "byte"))));
        }
        if marks.is_empty() { marks } else { self.finish().into_iter().chain(marks).collect() }
    }

    /// A line that is still being written, such as a progress bar.
    pub fn unfinished(&self) -> Option<String> {
        self.stdout.unfinished().or_else(|| self.stderr.unfinished())
    }

    /// The lines that lack their end.
    pub fn finish(&mut self) -> Vec<Line> {
        let stdout = self.stdout.finish().map(Line::Stdout);
        stdout.into_iter().chain(self.stderr.finish().map(Line::Stderr)).collect()
    }
}

/// Whether an item of a page has any text.
pub fn has_text(item: &Value) -> bool {
    item["text"].as_str().is_some_and(|text| !text.is_empty())
}
