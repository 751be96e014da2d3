//! Results go to standard output and remarks to standard error. Neither lets through text that a
//! terminal would obey.

use std::{
    io::{self, IsTerminal, Write},
    process::ExitCode,
};

use serde_json::Value;

use crate::{
    failure::{Exit, Failure, Result},
    status_area,
    table::{self, Column},
    terminal::harmless,
};

/// The items of a list, or its first ones.
pub struct Listing {
    pub items: Vec<Value>,
    pub is_cut: bool,
}

impl Listing {
    /// An older hub ignores a `filter` that it does not know. Its items then lack a newer `field`.
    pub fn check_filtered(&self, field: &str, filter: &str) -> Result {
        match self.items.first() {
            Some(item) if item.get(field).is_none() => Err(Failure::too_old(filter)),
            _ => Ok(()),
        }
    }
}

impl From<Vec<Value>> for Listing {
    fn from(items: Vec<Value>) -> Self {
        Self { items, is_cut: false }
    }
}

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
        write(&self.text(value, lines))
    }

    /// What [`result`](Self::result) prints.
    pub fn text(self, value: &Value, lines: &[String]) -> String {
        let line = |text: &String| format!("{}\n", harmless(text));
        if self.json { line(&value.to_string()) } else { lines.iter().map(line).collect() }
    }

    /// Whether a person reads the results. What a script reads is exact, and stays as released.
    pub fn is_terminal(self) -> bool {
        !self.json && io::stdout().is_terminal()
    }

    /// `value` as JSON, or else its fields, one a line.
    pub fn details(self, value: &Value) -> Result {
        self.result(value, &table::details(value))
    }

    /// A JSON array, or else a table. With no items, people are told `if_empty`.
    pub fn table(self, list: impl Into<Listing>, columns: &[Column], if_empty: &str) -> Result {
        let Listing { items, is_cut } = list.into();
        let shown = items.len();
        if self.json {
            line(&Value::from(items).to_string())?;
        } else if shown > 0 {
            table::rows(&items, columns).iter().try_for_each(|text| line(text))?;
        } else if !is_cut {
            note(if_empty);
        }
        if is_cut {
            note(&format!("Only the first {shown} are shown. There are more: raise --limit."));
        }
        Ok(())
    }

    /// Says why the program ends without success, and gives the exit code for that.
    pub fn failure(self, failure: &Failure) -> ExitCode {
        match failure.document() {
            _ if failure.exit == Exit::PipeClosed => {}
            Some(problem) if self.json => note(&problem.to_string()),
            _ => note(&format!("error: {failure}")),
        }
        failure.advice.iter().for_each(|line| self.hint(line));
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
    write_bytes(text.as_bytes())
}

/// Bytes on standard output as they are.
pub fn write_bytes(bytes: &[u8]) -> Result {
    status_area::erase();
    let mut stdout = io::stdout().lock();
    stdout.write_all(bytes).and_then(|()| stdout.flush()).map_err(|error| {
        let closed = error.kind() == io::ErrorKind::BrokenPipe;
        let exit = if closed { Exit::PipeClosed } else { Exit::Failed };
        Failure::with(exit, format!("cannot write to standard output: {error}"))
    })
}

/// One line on standard error.
pub fn note(text: &str) {
    write_aside(format!("{}\n", harmless(text)).as_bytes());
}

/// Bytes on standard error as they are.
pub fn write_aside(bytes: &[u8]) {
    status_area::erase();
    let _ = io::stderr().write_all(bytes);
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
