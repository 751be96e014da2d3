//! The `LANYARD_*` and proxy variables, read as text, paths and switches.

use std::{collections::BTreeMap, ffi::OsString, fmt, path::PathBuf};

use crate::{Error, text};

#[derive(Clone, Default)]
pub(crate) struct Variables(BTreeMap<String, OsString>);

impl Variables {
    pub(crate) fn from_env() -> Self {
        let ours = |name: &str| {
            name.starts_with("LANYARD_") || name.to_ascii_uppercase().ends_with("_PROXY")
        };
        let variables = std::env::vars_os().filter_map(|(name, value)| {
            Some((name.into_string().ok().filter(|name| ours(name))?, value))
        });
        Self(variables.collect())
    }

    pub(crate) fn set(&mut self, name: &str, value: impl Into<OsString>) {
        self.0.insert(name.to_owned(), value.into());
    }

    /// Even with an empty value, which the other methods take for none.
    pub(crate) fn contains(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub(crate) fn get(&self, name: &str) -> Option<String> {
        let value = self.0.get(name)?.to_string_lossy();
        Some(text::unwrap(&value).to_owned()).filter(|value| !value.is_empty())
    }

    pub(crate) fn path(&self, name: &str) -> Option<PathBuf> {
        let raw = self.0.get(name)?;
        if raw.to_str().is_some() { self.get(name).map(Into::into) } else { Some(raw.into()) }
    }

    pub(crate) fn switch(&self, name: &str) -> Result<bool, Error> {
        match self.get(name).map(|value| value.to_ascii_lowercase()).as_deref() {
            Some("1" | "true" | "yes" | "on") => Ok(true),
            Some("0" | "false" | "no" | "off") | None => Ok(false),
            Some(_) => Err(Error::setting(name, "must be true or false")),
        }
    }
}

/// The names alone, since a value may be a secret.
impl fmt::Debug for Variables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}
