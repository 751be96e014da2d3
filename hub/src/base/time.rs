//! Wall-clock time as the hub stores it (milliseconds) and shows it (RFC 3339).

use std::{
    fmt,
    ops::{Add, Range, Sub},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use utoipa::openapi::{KnownFormat, ObjectBuilder, RefOr, Schema, SchemaFormat, Type};

use super::{
    clock,
    error::{Error, Result},
};

/// How far nodes' clocks may differ. A stored time that is further ahead is from a wrong clock.
pub(crate) const SKEW: Duration = Duration::from_secs(60);

/// A moment, to the millisecond. It displays and serialises as RFC 3339 in UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    /// Near the end of the year 9999, the last that RFC 3339 can write.
    const MAX_MS: i64 = 253_402_000_000_000;
    const DAY_MS: i64 = 86_400_000;

    /// Milliseconds since 1970.
    pub fn unix_ms(self) -> i64 {
        self.0
    }

    /// By the hub's [`clock`].
    pub(crate) fn now() -> Self {
        Self::from_unix_ms(clock::now())
    }

    /// Has the clock compare itself with this time, the last at which the database was in use.
    pub(crate) fn resume_clock(self) {
        clock::resume_from(self.0);
    }

    /// The times that have passed only if the clock was right when the hub started. Nothing that
    /// cannot be undone may follow from one of them yet.
    pub(crate) fn in_doubt() -> Option<Range<Self>> {
        clock::in_doubt().map(|times| Self(times.start)..Self(times.end))
    }

    pub(crate) fn is_in_doubt(self) -> bool {
        Self::in_doubt().is_some_and(|times| times.contains(&self))
    }

    /// The latest time that has passed beyond doubt, which is the one to delete by.
    pub(crate) fn proven() -> Self {
        Self::in_doubt().map_or_else(Self::now, |times| times.start)
    }

    /// Clamps to the years 1970 to 9999.
    pub(crate) fn from_unix_ms(ms: i64) -> Self {
        Self(ms.clamp(0, Self::MAX_MS))
    }

    /// Zero if `self` is not later than `earlier`.
    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_millis((self.0 - earlier.0).max(0).unsigned_abs())
    }

    /// The next midnight, UTC.
    pub(crate) fn end_of_day(self) -> Self {
        Self::from_unix_ms((self.0 / Self::DAY_MS + 1) * Self::DAY_MS)
    }

    /// The next midnight, UTC, that starts a month.
    pub(crate) fn end_of_month(self) -> Self {
        let date = jiff::tz::Offset::UTC.to_datetime(self.to_jiff()).date();
        let days_after_today = i64::from(date.days_in_month() - date.day());
        Self::from_unix_ms(self.end_of_day().0 + days_after_today * Self::DAY_MS)
    }

    fn to_jiff(self) -> jiff::Timestamp {
        jiff::Timestamp::from_millisecond(self.0).unwrap_or(jiff::Timestamp::MAX)
    }
}

/// How long an old credential or secret goes on working: a day, unless the request says otherwise.
pub(crate) fn rotation_grace(seconds: Option<u32>) -> Duration {
    Duration::from_secs(seconds.unwrap_or(86_400).into())
}

pub(crate) fn check_expiry(expires_at: Option<Timestamp>) -> Result<()> {
    match expires_at {
        Some(end) if end <= Timestamp::now() => Err(Error::invalid("`expires_at` is in the past.")),
        _ => Ok(()),
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self::from_unix_ms(self.0.saturating_add(span.as_millis().try_into().unwrap_or(i64::MAX)))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        Self::from_unix_ms(self.0.saturating_sub(span.as_millis().try_into().unwrap_or(i64::MAX)))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3}", self.to_jiff())
    }
}

impl Serialize for Timestamp {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let time: jiff::Timestamp = String::deserialize(deserializer)?.parse().map_err(|_| {
            serde::de::Error::custom("expected an RFC 3339 time such as 2030-01-31T12:00:00Z")
        })?;
        Ok(Self::from_unix_ms(time.as_millisecond()))
    }
}

impl utoipa::PartialSchema for Timestamp {
    fn schema() -> RefOr<Schema> {
        let format = SchemaFormat::KnownFormat(KnownFormat::DateTime);
        ObjectBuilder::new().schema_type(Type::String).format(Some(format)).into()
    }
}

impl utoipa::ToSchema for Timestamp {}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> Timestamp {
        serde_json::from_value(text.into()).unwrap()
    }

    #[test]
    fn periods_end_at_midnight_utc() {
        let leap = at("2028-02-28T23:30:00-01:00");
        assert_eq!(leap.end_of_day().to_string(), "2028-03-01T00:00:00.000Z");
        assert_eq!(leap.end_of_month().to_string(), "2028-03-01T00:00:00.000Z");
        assert_eq!(at("2027-12-01T00:00:00Z").end_of_month(), at("2028-01-01T00:00:00Z"));
    }

    #[test]
    fn an_absurd_clock_still_prints() {
        assert!(Timestamp::from_unix_ms(i64::MAX).to_string().starts_with("9999-"));
    }
}
