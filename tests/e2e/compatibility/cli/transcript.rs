//! What a script read from the CLI, less what differs from one run to the next.

use lanyard_tests::{Output, Value, json};

use crate::compatibility::growth::losses;

/// What a command prints, which says how that may grow.
#[derive(Clone, Copy)]
pub enum Shape {
    /// It may not.
    Text,
    /// By columns on the right.
    Table,
    /// A name and a value on each line, and by more such lines.
    Fields,
    /// A value on each line, and by fields in its objects.
    Json,
}

pub struct Transcript {
    hub_url: String,
    /// Each command line, and its output as JSON that grows only by fields.
    steps: Vec<(String, Value)>,
}

impl Transcript {
    pub fn new(hub_url: &str) -> Self {
        Self { hub_url: hub_url.into(), steps: Vec::new() }
    }

    pub fn add(&mut self, line: &str, shape: Shape, output: &Output) {
        let stdout = mask(&output.stdout.replace(&self.hub_url, "URL"));
        let lines = stdout.lines();
        let read = match shape {
            Shape::Text => stdout.as_str().into(),
            Shape::Table => lines.map(by_column).collect(),
            Shape::Fields => lines.map(name_and_value).collect(),
            Shape::Json => {
                // Standard error is for people, apart from a refusal's code.
                let problem = serde_json::from_str::<Value>(&output.stderr).unwrap_or_default();
                let parse = |line| without_cursor(serde_json::from_str(line).expect(line));
                json!({"values": Value::from_iter(lines.map(parse)), "refusal": problem["code"]})
            }
        };
        self.steps.push((line.into(), read));
    }

    pub fn differences_from(&self, released: &Self) -> Vec<String> {
        assert_eq!(self.steps.len(), released.steps.len());
        let mut differences = Vec::new();
        for ((line, read), (_, was)) in self.steps.iter().zip(&released.steps) {
            differences.extend(losses(was, read).iter().map(|loss| format!("{line}: {loss}")));
        }
        differences
    }
}

/// At least two spaces part a table's cells.
fn by_column(row: &str) -> Value {
    let cells = row.split("  ").map(str::trim).filter(|cell| !cell.is_empty());
    cells.enumerate().map(|(column, cell)| (column.to_string(), cell)).collect()
}

fn name_and_value(line: &str) -> (&str, &str) {
    line.split_once("  ").map_or((line, ""), |(name, value)| (name, value.trim()))
}

/// A cursor means nothing to its holder, so only its type has to stay.
fn without_cursor(mut value: Value) -> Value {
    if let Some(Value::String(cursor)) = value.get_mut("cursor") {
        cursor.clear();
    }
    value
}

/// Keeps the form of each id, credential and time: `agt_3f9c` becomes `agt_****`.
fn mask(text: &str) -> String {
    let in_word = |c: char| c.is_ascii_alphanumeric() || "_-:.".contains(c);
    let mask_word = |piece: &str| {
        let word = piece.trim_end_matches(|c| !in_word(c) || ".:".contains(c));
        let masked = match word.split_once('_') {
            Some((kind, random)) if kind.len() == 3 && random.len() >= 16 => {
                format!("{kind}_{}", "*".repeat(random.len()))
            }
            _ if word.parse::<jiff::Timestamp>().is_ok() => word.replace(char::is_numeric, "0"),
            _ => word.into(),
        };
        masked + &piece[word.len()..]
    };
    text.split_inclusive(|c| !in_word(c)).map(mask_word).collect()
}

#[test]
fn ids_and_times_are_masked_and_the_words_around_them_are_not() {
    let masked = mask("cmd_0123456789abcdef: daily_events=5 at 2027-01-04T09:00:00.125Z.");
    assert_eq!(masked, "cmd_****************: daily_events=5 at 0000-00-00T00:00:00.000Z.");
}
