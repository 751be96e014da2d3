//! A statement on its way to either database, and what comes back.

use futures_util::{TryStreamExt, stream::BoxStream};
use sqlx::Either;

use super::{row::Row, value::Value};

pub(super) struct Statement {
    /// It has a `?` for each value, and no other question marks.
    pub(super) text: String,
    pub(super) values: Vec<Value>,
}

impl Statement {
    pub(super) fn plain(text: &str) -> Self {
        Self { text: text.to_owned(), values: Vec::new() }
    }
}

#[derive(Default)]
pub(super) struct Answer {
    pub(super) rows: Vec<Row>,
    pub(super) changed: u64,
}

/// An answer for each statement that the database has finished.
pub(super) async fn answers<Done, R>(
    mut stream: BoxStream<'_, sqlx::Result<Either<Done, R>>>,
    changed: fn(&Done) -> u64,
    row: fn(R) -> Row,
) -> sqlx::Result<Vec<Answer>> {
    let (mut answers, mut rows) = (Vec::new(), Vec::new());
    while let Some(part) = stream.try_next().await? {
        match part {
            Either::Left(done) => {
                answers.push(Answer { rows: std::mem::take(&mut rows), changed: changed(&done) });
            }
            Either::Right(next) => rows.push(row(next)),
        }
    }
    Ok(answers)
}
