//! Laying out the API's objects for people.

use serde_json::Value;

use crate::terminal::harmless;

/// Wider cells are cut; `show` and `--json` have all of them.
const MAX_CELL: usize = 80;

/// A heading, and a JSON pointer to the value under it, such as `("NAME", "/name")`.
pub type Column = (&'static str, &'static str);

/// The headings, then a line for each item.
pub fn rows(items: &[Value], columns: &[Column]) -> Vec<String> {
    let headings = columns.iter().map(|(heading, _)| (*heading).to_owned()).collect();
    let cells = |item: &Value| {
        let value = |pointer| item.pointer(pointer).unwrap_or(&Value::Null);
        columns.iter().map(|(_, pointer)| cut(&harmless(&cell(value(pointer))), MAX_CELL)).collect()
    };
    align(std::iter::once(headings).chain(items.iter().map(cells)).collect())
}

/// A line for each field that has a value, with the fields of inner objects as `outer.inner`.
pub fn details(object: &Value) -> Vec<String> {
    let mut lines = Vec::new();
    flatten("", object, &mut lines);
    lines.sort_by_key(|line| {
        ["name", "slug", "id", "status", "state", "online"]
            .iter()
            .position(|first| *first == line[0])
            .unwrap_or(usize::MAX)
    });
    align(lines)
}

fn flatten(path: &str, value: &Value, lines: &mut Vec<Vec<String>>) {
    match value {
        Value::Null => {}
        Value::Object(fields) => {
            for (name, value) in fields {
                let dot = if path.is_empty() { "" } else { "." };
                flatten(&format!("{path}{dot}{}", harmless(name)), value, lines);
            }
        }
        Value::Array(items) if items.is_empty() => lines.push(vec![path.into(), "(none)".into()]),
        value => lines.push(vec![path.into(), cell(value)]),
    }
}

/// A value in few characters: text without quotes, lists with commas, objects as `key=value`.
pub fn cell(value: &Value) -> String {
    let text = match value {
        Value::Null => String::new(),
        Value::Bool(yes) => if *yes { "yes" } else { "no" }.into(),
        Value::Number(number) => number.to_string(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(","),
        Value::Object(fields) => {
            let pair = |(name, value)| format!("{name}={}", cell(value));
            fields.iter().map(pair).collect::<Vec<_>>().join(",")
        }
    };
    if text.is_empty() { "-".into() } else { text }
}

/// `1 agent`, `2 agents`
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// `text`, or its start if it has more than `most` characters.
pub fn cut(text: &str, most: usize) -> String {
    match text.chars().nth(most) {
        Some(_) => text.chars().take(most - 1).chain(['…']).collect(),
        None => text.to_owned(),
    }
}

fn align(rows: Vec<Vec<String>>) -> Vec<String> {
    let width = |text: &String| unicode_width::UnicodeWidthStr::width(text.as_str());
    let columns = rows.first().map_or(0, Vec::len);
    let widest = |column: usize| rows.iter().map(|row| width(&row[column])).max().unwrap_or(0);
    let widths: Vec<_> = (0..columns).map(widest).collect();
    let line = |row: &Vec<String>| {
        let padded = |(text, room)| format!("{text}{}", " ".repeat(room + 2 - width(text)));
        row.iter().zip(widths.iter().copied()).map(padded).collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}
