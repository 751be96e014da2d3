//! The words of the command line. A parser crate would become a dependency of every program that
//! embeds the library.

use std::{env, ffi::OsString, iter::Skip, str::FromStr};

use lanyard_agent::internal::printable;

use crate::exit::Exit;

pub struct Words {
    rest: Skip<env::ArgsOs>,
    last: String,
    /// What followed the `=` of the last flag.
    attached: Option<OsString>,
}

impl Words {
    pub fn from_env() -> Self {
        Self { rest: env::args_os().skip(1), last: String::new(), attached: None }
    }

    /// The next flag, without its value, or the next plain word.
    pub fn next(&mut self) -> Result<Option<String>, Exit> {
        if self.attached.is_some() {
            return Err(usage(format!("{} takes no value", self.last)));
        }
        let Some(word) = self.rest.next() else { return Ok(None) };
        self.last = word.into_string().map_err(|word| usage(format!("{word:?} is not UTF-8")))?;
        if let Some((flag, value)) =
            self.last.split_once('=').filter(|_| self.last.starts_with("--"))
        {
            (self.last, self.attached) = (flag.to_owned(), Some(value.into()));
        }
        Ok(Some(self.last.clone()))
    }

    /// The value of the last flag.
    pub fn value(&mut self) -> Result<OsString, Exit> {
        let is_value = |word: &OsString| !word.as_encoded_bytes().starts_with(b"--");
        let value = self.attached.take().or_else(|| self.rest.next().filter(is_value));
        let value = value.filter(|value| !value.is_empty());
        value.ok_or_else(|| usage(format!("{} needs a value", self.last)))
    }

    pub fn parsed<T: FromStr>(&mut self, expected: &str) -> Result<T, Exit> {
        let value = self.value()?;
        let parsed = value.to_str().and_then(|value| value.parse().ok());
        parsed.ok_or_else(|| usage(format!("{} takes {expected}, not {value:?}", self.last)))
    }

    pub fn unexpected(&self) -> Exit {
        usage(format!("unexpected argument {:?}", self.last))
    }
}

/// The problem quotes an argument, which may be a credential in the wrong place.
fn usage(problem: String) -> Exit {
    Exit::settings(format!("{}; see `lanyard-agent --help`", printable(&problem)))
}
