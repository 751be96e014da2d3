//! Results go to standard output and remarks to standard error. Neither lets through text that a
//! terminal would obey.

use std::{
    io::{self, IsTerminal, Write},
    process::ExitCode,
};

use serde_json::Value;

use crate::{
    failure::{Exit, Failure, Result},
    table::{self, Column},
    terminal::harmless,
};

/// Prints for people, or as JSON.
#[derive(Clone, Copy)]
pub struct Output {
    json: bool,
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self { json }
    }

    pub fn is_json(self) -> bool {
        self.json
    }

    /// `value` as JSON, or else `lines`.
    pub fn result(self, value: &Value, lines: &[String]) -> Result {
        match self.json {
            true => line(&value.to_string()),
            false => lines.iter().try_for_each(|text| line(text)),
        }
    }

    /// `value` as JSON, or else its fields, one a line.
    pub fn details(self, value: &Value) -> Result {
        self.result(value, &table::details(value))
    }

    /// A JSON array, or else a table. With no items, people are told `if_empty`.
    pub fn table(self, items: Vec<Value>, columns: &[Column], if_empty: &str) -> Result {
        if self.json {
            return line(&Value::from(items).to_string());
        }
        if items.is_empty() {
            note(if_empty);
            return Ok(());
        }
        table::rows(&items, columns).iter().try_for_each(|text| line(text))
    }

    /// Says why the program ends without success, and gives the exit code for that.
    pub fn failure(self, failure: &Failure) -> ExitCode {
        match failure.document() {
            _ if failure.exit == Exit::PipeClosed => {}
            Some(problem) if self.json => note(&problem.to_string()),
            _ => note(&format!("error: {failure}")),
        }
        ExitCode::from(failure.exit as u8)
    }

    /// A remark that scripts do without.
    pub fn hint(self, text: &str) {
        if !self.json {
            note(text);
        }
    }
}

/// One line on standard output.
pub fn line(text: &str) -> Result {
    write(&format!("{}\n", harmless(text)))
}

/// Text on standard output as it is: the program's own, or already [`harmless`].
pub fn write(text: &str) -> Result {
    let mut stdout = io::stdout().lock();
    stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()).map_err(|error| {
        let closed = error.kind() == io::ErrorKind::BrokenPipe;
        let exit = if closed { Exit::PipeClosed } else { Exit::Failed };
        Failure::with(exit, format!("cannot write to standard output: {error}"))
    })
}

/// One line on standard error.
pub fn note(text: &str) {
    let _ = writeln!(io::stderr(), "{}", harmless(text));
}

/// Whether a person is there to be asked.
pub fn is_interactive() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// Fails unless the answer is yes.
pub fn confirm(question: &str) -> Result {
    let _ = write!(io::stderr(), "{} [y/N] ", harmless(question));
    let mut answer = String::new();
    match io::stdin().read_line(&mut answer).map(|_| answer.trim().to_lowercase()).as_deref() {
        Ok("y" | "yes") => Ok(()),
        _ => Err(Failure::new("nothing was changed")),
    }
}
