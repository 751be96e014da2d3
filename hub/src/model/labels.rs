//! Labels on agents, and the selectors that pick agents by them.

use std::{collections::BTreeMap, fmt, str::FromStr};

use crate::base::{Error, Result, text::clip};

pub(crate) type Labels = BTreeMap<String, String>;

const MAX_LABELS: usize = 64;
const MAX_TERMS: usize = 16;
const MAX_NAME_BYTES: usize = 128;
const MAX_VALUE_BYTES: usize = 256;

/// Accepts only labels that a selector can name.
pub(crate) fn check(labels: &Labels) -> Result<()> {
    if labels.len() > MAX_LABELS {
        return Err(Error::invalid(format!("`labels` takes at most {MAX_LABELS} labels.")));
    }
    labels.iter().try_for_each(|(name, value)| check_name(name).and(check_value(value)))
}

fn check_name(name: &str) -> Result<()> {
    let reserved = |c: char| c.is_control() || c.is_whitespace() || ",=!".contains(c);
    if name.is_empty() || name.len() > MAX_NAME_BYTES || name.contains(reserved) {
        return Err(Error::invalid(format!(
            "{:?} cannot name a label: use 1 to {MAX_NAME_BYTES} bytes without spaces, `,`, `=` or `!`.",
            clip(name, MAX_NAME_BYTES)
        )));
    }
    Ok(())
}

fn check_value(value: &str) -> Result<()> {
    let reserved = |c: char| c.is_control() || c == ',';
    let bad_edge = value.trim() != value || value.starts_with('=');
    if value.len() > MAX_VALUE_BYTES || value.contains(reserved) || bad_edge {
        return Err(Error::invalid(format!(
            "{:?} cannot be a label's value: use up to {MAX_VALUE_BYTES} bytes without `,`, control \
             characters, a space at either end or `=` at the start.",
            clip(value, MAX_VALUE_BYTES)
        )));
    }
    Ok(())
}

/// Picks agents by their labels. It is parsed from comma-separated terms that must all hold:
/// `role=web`, `zone!=eu`, `canary` (has the label) and `!canary` (has not).
///
/// An empty selector is an error, so that an unset variable cannot select a whole fleet.
#[derive(Clone, Debug, PartialEq, Eq, serde::Deserialize, utoipa::ToSchema)]
#[serde(try_from = "String")]
#[schema(value_type = String, examples("role=web,zone!=eu"))]
pub struct Selector(pub(crate) Vec<Term>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Term {
    pub(crate) name: String,
    /// `None` stands for any value.
    pub(crate) value: Option<String>,
    pub(crate) negated: bool,
}

impl FromStr for Selector {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.trim().is_empty() {
            return Err(Error::invalid("The selector is empty. Give terms such as `role=web`."));
        }
        if text.split(',').nth(MAX_TERMS).is_some() {
            return Err(Error::invalid(format!("A selector takes at most {MAX_TERMS} terms.")));
        }
        text.split(',').map(|term| Term::parse(term.trim())).collect::<Result<_>>().map(Self)
    }
}

impl Selector {
    pub(crate) fn matches(&self, labels: &Labels) -> bool {
        self.0.iter().all(|Term { name, value, negated }| {
            let found = labels.get(name);
            (found.is_some() && (value.is_none() || found == value.as_ref())) != *negated
        })
    }

    /// Whether it has every term of `other`.
    pub(crate) fn includes(&self, other: &Self) -> bool {
        other.0.iter().all(|term| self.0.contains(term))
    }

    /// With the terms of an API key's `limit` as well.
    pub(super) fn and(mut self, limit: &Self) -> Result<Self> {
        let more: Vec<_> = limit.0.iter().filter(|term| !self.0.contains(term)).cloned().collect();
        self.0.extend(more);
        if self.0.len() > MAX_TERMS {
            return Err(Error::invalid(format!(
                "A selector takes at most {MAX_TERMS} terms, counting those of your API key."
            )));
        }
        Ok(self)
    }
}

impl Term {
    fn parse(text: &str) -> Result<Self> {
        let (name, value, negated) = match text.split_once('=') {
            Some((name, value)) => {
                (name.strip_suffix('!').unwrap_or(name), Some(value.trim()), name.ends_with('!'))
            }
            None => (text.strip_prefix('!').unwrap_or(text), None, text.starts_with('!')),
        };
        let name = name.trim();
        check_name(name)?;
        value.map(check_value).transpose()?;
        Ok(Self { name: name.to_owned(), value: value.map(str::to_owned), negated })
    }
}

impl TryFrom<String> for Selector {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, Term { name, value, negated }) in self.0.iter().enumerate() {
            let (comma, not) = (if index > 0 { "," } else { "" }, if *negated { "!" } else { "" });
            match value {
                Some(value) => write!(f, "{comma}{name}{not}={value}")?,
                None => write!(f, "{comma}{not}{name}")?,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_selector_prints_as_it_parses() {
        let selector: Selector =
            " role = web ,zone!=eu, canary,! old,note=a=b,empty=".parse().unwrap();
        assert_eq!(selector.to_string(), "role=web,zone!=eu,canary,!old,note=a=b,empty=");
    }

    #[test]
    fn a_selector_that_could_be_a_slip_is_refused() {
        for text in ["", " ", ",", "role=web,", "=web", "role==web", "!role=web", "a b"] {
            assert!(text.parse::<Selector>().is_err(), "{text:?}");
        }
    }
}
