//! The statements that a connection has prepared. Planning a small one takes longer than running
//! it.

use std::{
    collections::HashMap,
    fmt::Write,
    time::{Duration, Instant},
};

use sha2::{Digest, Sha256};

use super::literal;
use crate::store::statement::Statement;

/// Any more are planned each time.
const MOST: usize = 256;
/// Plans are made again after both, since one for an empty table may be bad for a full one.
const PLANS_LAST: Duration = Duration::from_secs(2);
const PLANS_LAST_FOR_TRIPS: u32 = 64;

pub(super) struct Prepared {
    /// Their names, by their texts.
    names: HashMap<String, String>,
    planned_at: Instant,
    trips: u32,
}

impl Prepared {
    pub(super) fn new() -> Self {
        Self { names: HashMap::new(), planned_at: Instant::now(), trips: 0 }
    }

    /// Appends what runs `statements`. Whatever has an answer of its own comes before them.
    pub(super) fn write(&mut self, out: &mut String, statements: &[Statement]) {
        self.trips += 1;
        if self.trips > PLANS_LAST_FOR_TRIPS && self.planned_at.elapsed() > PLANS_LAST {
            (self.planned_at, self.trips) = (Instant::now(), 0);
            out.push_str("DISCARD PLANS;");
        }
        for statement in statements {
            if self.names.len() < MOST && !self.names.contains_key(&statement.text) {
                self.names.insert(statement.text.clone(), prepare(out, statement));
            }
        }
        for statement in statements {
            let Some(name) = self.names.get(&statement.text) else {
                literal::write(out, &statement.text, &statement.values);
                continue;
            };
            let call = match statement.values.len() {
                0 => format!("EXECUTE {name}"),
                count => format!("EXECUTE {name}({})", vec!["?"; count].join(",")),
            };
            literal::write(out, &call, &statement.values);
        }
    }
}

/// The name follows from the text. So behind a pooler that went unnoticed, a name may be missing or
/// taken, and can never mean another statement.
fn prepare(out: &mut String, statement: &Statement) -> String {
    let mut text = String::new();
    let mut values = (1..).zip(&statement.values);
    for part in statement.text.split('?') {
        text.push_str(part);
        if let Some((number, value)) = values.next() {
            let _ = write!(text, "${number}::{}", literal::type_of(value));
        }
    }
    let name = format!("lanyard_{}", hex::encode(&Sha256::digest(&text)[..8]));
    let _ = write!(out, "PREPARE {name} AS {text};");
    name
}
