//! Lists of any length in a statement. Both databases keep a plan for each distinct text, so a list
//! must come in few spellings.

use super::{statement::Statement, value::Value};

/// The most rows in one statement.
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

    /// Parts whose lengths are powers of two.
    pub(super) fn for_sqlite(self) -> Vec<Statement> {
        let Self { form, mut values } = self;
        let (width, start, end) = match form {
            Form::Rows(width) => (width, "VALUES ", ""),
            Form::Among => {
                // Repeating a value changes nothing here, and saves parts.
                let odd = values.len() % SQLITE_ROWS;
                if let Some(last) = values.last().filter(|_| odd > 0) {
                    values.extend(std::iter::repeat_n(last.clone(), odd.next_power_of_two() - odd));
                }
                (1, "IN (", ")")
            }
        };
        let row = format!("({}),", vec!["?"; width].join(","));
        let (mut values, mut parts) = (values.into_iter(), Vec::new());
        while values.len() > 0 {
            let rows = 1 << (values.len() / width).min(SQLITE_ROWS).ilog2();
            let text = [start, row.repeat(rows).trim_end_matches(','), end].concat();
            parts.push(Statement { text, values: values.by_ref().take(rows * width).collect() });
        }
        parts
    }
}
