//! How fast a batch may go, and when it has to halt.

use std::fmt;

use serde::{Deserialize, Serialize, de};
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{ObjectBuilder, OneOfBuilder, RefOr, Schema, Type},
};

use crate::base::{Error, Result};

/// Runs a batch in stages. The default has no stages and no limits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Rollout {
    /// The rest are held until so many have succeeded. Any failure before that halts the batch.
    #[schema(minimum = 1)]
    pub canary: Option<u32>,
    /// How many may run at once.
    pub at_once: Option<AtOnce>,
    /// How many may fail or be interrupted. One more halts the batch.
    pub max_failures: Option<u32>,
}

/// The window of a [`Rollout`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AtOnce {
    /// So many agents.
    Count(u32),
    /// So many hundredths of the batch's agents, rounded down, and at least one.
    Percent(u8),
}

const AT_ONCE: &str = "a number from 1, or a percentage from \"1%\" to \"100%\"";

impl Rollout {
    pub(crate) fn check(&self) -> Result<()> {
        match (self.canary, self.at_once) {
            (Some(0), _) => Err(Error::invalid("`canary` takes a number from 1.")),
            (_, Some(AtOnce::Count(0) | AtOnce::Percent(0 | 101..))) => {
                Err(Error::invalid(format!("`at_once` takes {AT_ONCE}.")))
            }
            _ => Ok(()),
        }
    }

    /// How many of `total` may be under way, once so many have `succeeded`.
    pub(crate) fn window(&self, total: i64, succeeded: i64) -> Option<i64> {
        let at_once = self.at_once.map(|at_once| match at_once {
            AtOnce::Count(count) => count.into(),
            AtOnce::Percent(percent) => (total * i64::from(percent) / 100).max(1),
        });
        at_once.into_iter().chain(self.canaries_left(succeeded)).min()
    }

    /// Why it has to halt, if it does.
    pub(crate) fn verdict(&self, succeeded: i64, failures: i64) -> Option<String> {
        match self.max_failures {
            _ if failures <= 0 => None,
            _ if self.canaries_left(succeeded).is_some() => Some("A canary failed.".to_owned()),
            Some(0) => Some("A command failed, and none was allowed to.".to_owned()),
            Some(most) if failures > most.into() => {
                Some(format!("{failures} commands failed, more than the {most} allowed."))
            }
            _ => None,
        }
    }

    fn canaries_left(&self, succeeded: i64) -> Option<i64> {
        self.canary.map(|canary| i64::from(canary) - succeeded).filter(|left| *left > 0)
    }
}

impl Serialize for AtOnce {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Count(count) => count.serialize(to),
            Self::Percent(percent) => to.collect_str(&format_args!("{percent}%")),
        }
    }
}

impl<'de> Deserialize<'de> for AtOnce {
    fn deserialize<D: de::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(NumberOrPercentage)
    }
}

struct NumberOrPercentage;

impl de::Visitor<'_> for NumberOrPercentage {
    type Value = AtOnce;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(AT_ONCE)
    }

    fn visit_u64<E: de::Error>(self, count: u64) -> Result<AtOnce, E> {
        self.visit_f64(count as f64)
    }

    fn visit_f64<E: de::Error>(self, count: f64) -> Result<AtOnce, E> {
        match count as u32 {
            whole if f64::from(whole) == count => Ok(AtOnce::Count(whole)),
            _ => Err(E::invalid_value(de::Unexpected::Float(count), &self)),
        }
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<AtOnce, E> {
        let digits = text.strip_suffix('%').filter(|it| !it.starts_with(['+', '0']));
        let percent = digits.and_then(|digits| digits.parse().ok()).map(AtOnce::Percent);
        percent.ok_or_else(|| E::invalid_value(de::Unexpected::Str(text), &self))
    }
}

impl PartialSchema for AtOnce {
    fn schema() -> RefOr<Schema> {
        let of = |kind| ObjectBuilder::new().schema_type(kind);
        OneOfBuilder::new()
            .description(Some("A number of agents, or a percentage of them such as `25%`."))
            .item(of(Type::Integer).minimum(Some(1)).maximum(Some(u32::MAX)))
            .item(of(Type::String).pattern(Some("^([1-9][0-9]?|100)%$")))
            .into()
    }
}

impl ToSchema for AtOnce {}

#[cfg(test)]
mod tests {
    use super::*;

    fn rollout(json: &str) -> Rollout {
        serde_json::from_str(json).unwrap()
    }

    #[test]
    fn a_percentage_rounds_down_but_not_to_nobody() {
        let windows = [3, 19, 20].map(|total| rollout(r#"{"at_once": "25%"}"#).window(total, 0));
        assert_eq!(windows, [Some(1), Some(4), Some(5)]);
    }

    #[test]
    fn canaries_keep_to_the_window_and_have_no_failure_budget() {
        let rollout = rollout(r#"{"canary": 3, "at_once": 2.0, "max_failures": 1}"#);
        assert_eq!([0, 2, 3].map(|done| rollout.window(10, done)), [Some(2), Some(1), Some(2)]);
        let halts = |(succeeded, failures)| rollout.verdict(succeeded, failures).is_some();
        assert_eq!([(2, 0), (2, 1), (3, 1), (3, 2)].map(halts), [false, true, false, true]);
    }
}
