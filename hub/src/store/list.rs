//! Lists of any length in a statement. Both databases keep a plan for each distinct text, so a list
//! must come in few spellings.

use super::{
    statement::Statement,
    value::{Bind, Json, Value},
};

/// The most rows with blobs in one statement.
const SQLITE_ROWS: usize = 128;

pub(super) struct List {
    pub(super) form: Form,
    /// Row after row.
    pub(super) values: Vec<Value>,
}

pub(super) enum Form {
    /// A table with this many columns.
    Rows(usize),
    /// The condition of being one of the values.
    Among,
}

impl List {
    /// One part, with an array for each column.
    pub(super) fn for_postgres(self) -> Vec<Statement> {
        let (width, text) = match self.form {
            _ if self.values.is_empty() => return Vec::new(),
            Form::Among => (1, "= ANY (?)".to_owned()),
            Form::Rows(width) => {
                let columns = (1..=width).map(|number| format!("unnest(?) AS column{number}"));
                (width, format!("SELECT {}", columns.collect::<Vec<_>>().join(", ")))
            }
        };
        let mut columns = vec![Vec::new(); width];
        (0..width).cycle().zip(self.values).for_each(|(column, value)| columns[column].push(value));
        vec![Statement { text, values: columns.into_iter().map(Value::Array).collect() }]
    }

    /// One part with the list as JSON, unless it is a table with blobs, which JSON would slow down.
    pub(super) fn for_sqlite(self) -> Vec<Statement> {
        let has_blobs = self.values.iter().any(|value| matches!(value, Value::Blob(_)));
        let (text, json) = match self.form {
            _ if self.values.is_empty() => return Vec::new(),
            Form::Rows(width) if has_blobs => return in_powers_of_two(self.values, width),
            Form::Rows(width) => {
                let columns = (0..width).map(|at| format!("value ->> {at} AS column{}", at + 1));
                let columns = columns.collect::<Vec<_>>().join(", ");
                let rows: Vec<_> = self.values.chunks(width).collect();
                // Without a `WHERE`, an `ON CONFLICT` would read as part of a join.
                (format!("SELECT {columns} FROM jsonb_each(?) WHERE true"), Json(rows).value())
            }
            Form::Among => {
                let item = if has_blobs { "unhex(value)" } else { "value" };
                (format!("IN (SELECT {item} FROM json_each(?))"), Json(self.values).value())
            }
        };
        vec![Statement { text, values: vec![json] }]
    }
}

fn in_powers_of_two(values: Vec<Value>, width: usize) -> Vec<Statement> {
    let row = format!("({}),", vec!["?"; width].join(","));
    let (mut values, mut parts) = (values.into_iter(), Vec::new());
    while values.len() > 0 {
        let rows = 1 << (values.len() / width).min(SQLITE_ROWS).ilog2();
        let text = ["VALUES ", row.repeat(rows).trim_end_matches(',')].concat();
        parts.push(Statement { text, values: values.by_ref().take(rows * width).collect() });
    }
    parts
}
