//! `lanyard-agent emit` loses no line, and reads pretty JSON as the value that it is.

#[path = "../../../agent-client/src/bin/lanyard-agent/emit/lines.rs"]
mod lines;
#[path = "../../../agent-client/src/bin/lanyard-agent/emit/numbers.rs"]
mod numbers;
#[path = "../../../agent-client/src/bin/lanyard-agent/emit/records.rs"]
mod records;

use records::{Data, Record};
use serde_json::Value;

fn read(input: &[u8], as_text: bool) -> Option<Vec<Record>> {
    let mut all = Vec::new();
    let collect = |records| {
        all.extend(records);
        true
    };
    records::read(input, as_text, collect).ok().map(|()| all)
}

pub fn check(input: &[u8]) {
    // Only UTF-16 that ends in the middle of a character is an error.
    let (Some(lines), Some(values)) = (read(input, true), read(input, false)) else { return };
    assert!(values.is_sorted_by(|a, b| a.line < b.line));
    assert_eq!(values.first().map(|it| it.line), lines.first().map(|it| it.line));
    for line in &lines {
        let record = values.iter().rfind(|it| it.line <= line.line).expect("a record");
        let spans_lines = match &record.data {
            Some(Data::Json(Value::String(text))) => text.contains('\n'),
            data => matches!(data, Some(Data::Json(Value::Array(_) | Value::Object(_)))),
        };
        assert!(record.line == line.line || spans_lines, "line {} is lost", line.line);
    }

    if let Ok(value) = serde_json::from_slice::<Value>(input) {
        let pretty = format!("{value:#}");
        let expected = serde_json::from_str(&pretty).ok().map(Data::Json);
        let records = read(pretty.as_bytes(), false).expect("it is UTF-8");
        assert!(matches!(&records[..], [only] if only.data == expected), "{records:?}");
    }
}
