//! Statements in the form that SQLite runs fastest.

use sqlx::{Arguments, sqlite::SqliteArguments};

use crate::{
    base::{Error, Result},
    store::{statement::Statement, value::Value},
};

/// The most statements that are handed to a connection's thread as one.
const JOINED: usize = 24;

/// Each handover to the connection's thread and back costs more than a small statement, above all
/// on a busy core. Statements with several rows of values stay apart, or there would be too many
/// texts to keep.
pub(super) fn joined(mut statements: Vec<Statement>) -> Vec<Statement> {
    statements.iter_mut().for_each(|statement| statement.text = tuned(&statement.text));
    if !(2..=JOINED).contains(&statements.len())
        || statements.iter().any(|it| it.text.contains("),("))
    {
        return statements;
    }
    let (texts, values): (Vec<_>, Vec<_>) =
        statements.into_iter().map(|it| (it.text, it.values)).unzip();
    vec![Statement { text: texts.join(";"), values: values.into_iter().flatten().collect() }]
}

/// SQLite compiles a statement again for every run if its planner has looked at an argument, as it
/// does at limits and at equalities in joins. A `+` hides the argument and changes nothing else.
///
/// `OR FAIL` spares it a copy of each page, from which it could undo the one statement. After a
/// failure the whole transaction is undone anyway.
fn tuned(text: &str) -> String {
    let text = text.replace("= ?", "= +?").replace("LIMIT ?", "LIMIT +?");
    match text.split_once(' ') {
        Some((verb @ ("INSERT" | "UPDATE"), rest)) => [verb, " OR FAIL ", rest].concat(),
        _ => text,
    }
}

pub(super) fn arguments(values: Vec<Value>) -> Result<SqliteArguments> {
    let mut arguments = SqliteArguments::default();
    arguments.reserve(values.len(), 0);
    for value in values {
        match value {
            Value::Integer(value) => arguments.add(value),
            Value::Text(value) => arguments.add(value),
            Value::Blob(value) => arguments.add(value),
            Value::Array(_) => Err("SQLite has no arrays".into()),
        }
        .map_err(Error::unavailable)?;
    }
    Ok(arguments)
}
