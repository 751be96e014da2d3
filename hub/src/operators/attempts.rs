//! Limits on how often something may be tried.
//!
//! Each node counts in memory first, so a flood past a limit costs the store nothing. Where other
//! nodes may exist, an attempt that passes is counted in the store as well.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv6Addr},
    time::Duration,
};

use crate::{
    base::{Error, ErrorCode, Lock, Result, Timestamp},
    model::{AttemptCount, Bucket},
    store::{Store, Tx},
};

const MINUTE: Duration = Duration::from_secs(60);
const WRONG_PASSWORDS: Limit = Limit {
    most: 10,
    period: Duration::from_secs(15 * 60),
    refusal: "This account is locked after too many wrong passwords",
};
const RESET_MAILS: Limit =
    Limit { most: 3, period: Duration::from_secs(3600), refusal: "Too many reset mails" };
/// In each of [`Seen`]'s two generations.
const MAX_BUCKETS: usize = 25_000;

/// What is limited for each address.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Attempt {
    Login,
    Reset,
    Invitation,
    Lookup,
}

#[derive(Clone, Copy)]
struct Limit {
    most: i64,
    period: Duration,
    refusal: &'static str,
}

/// This node's counts. When the young generation is full the old one is dropped, and with it only
/// buckets that nobody has touched since.
#[derive(Default)]
struct Seen(Lock<[HashMap<Bucket, AttemptCount>; 2]>);

pub(crate) struct Attempts {
    store: Store,
    seen: Seen,
}

impl Attempts {
    pub(super) fn new(store: Store) -> Self {
        Self { store, seen: Seen::default() }
    }

    pub(crate) async fn by_address(&self, attempt: Attempt, address: Option<IpAddr>) -> Result<()> {
        let most = match attempt {
            Attempt::Login => 20,
            Attempt::Reset => 10,
            Attempt::Invitation => 30,
            Attempt::Lookup => 120,
        };
        let limit = Limit { most, period: MINUTE, refusal: "Too many attempts from this address" };
        self.take(Bucket::of(&format!("{attempt:?}"), &source(address)), limit).await
    }

    pub(super) async fn by_key(&self, id: &str, rate: u32) -> Result<()> {
        let refusal = "This API key has reached its rate limit";
        self.take(Bucket::of("key", id), Limit { most: rate.into(), period: MINUTE, refusal }).await
    }

    pub(super) async fn reset_mail(&self, email: &str) -> Result<()> {
        self.take(Bucket::of("mail", email), RESET_MAILS).await
    }

    /// Counts a password as wrong before it is checked, so guesses in parallel get no more tries.
    /// Returns whether this is the last try before the lock.
    pub(super) async fn guess(&self, email: &str) -> Result<bool> {
        let (bucket, limit) = (Bucket::of("password", email), WRONG_PASSWORDS);
        let (mut tx, mut count) = self.begin(bucket, limit).await?;
        let last = count.used == limit.most;
        if last {
            count.resets_at = Timestamp::now() + limit.period;
        }
        tx.set_attempts(bucket, count).await?;
        tx.commit().await?;
        Ok(last)
    }

    async fn take(&self, bucket: Bucket, limit: Limit) -> Result<()> {
        self.seen.take(bucket, limit, Timestamp::now())?;
        if !self.store.is_shared() {
            return Ok(());
        }
        let (mut tx, count) = self.begin(bucket, limit).await?;
        tx.set_attempts(bucket, count).await?;
        tx.commit().await
    }

    /// The shared count with one more attempt in it. A refusal does not take the writer's turn.
    async fn begin(&self, bucket: Bucket, limit: Limit) -> Result<(Tx, AttemptCount)> {
        let count = self.store.read().await?.attempts(bucket).await?;
        limit.add(count, Timestamp::now())?;
        let mut tx = self.store.write_bulk().await?;
        let count = limit.add(tx.attempts(bucket).await?, Timestamp::now())?;
        Ok((tx, count))
    }
}

pub(super) async fn forget_guesses(tx: &mut Tx, email: &str) -> Result<()> {
    tx.clear_attempts(Bucket::of("password", email)).await
}

/// Whoever has one IPv6 address has its whole /64.
fn source(address: Option<IpAddr>) -> String {
    match address {
        Some(IpAddr::V6(v6)) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).to_string(),
        Some(v4) => v4.to_string(),
        None => String::new(),
    }
}

impl Limit {
    fn add(self, count: Option<AttemptCount>, now: Timestamp) -> Result<AttemptCount> {
        // The second bound frees a bucket that was filled while the clock ran far ahead.
        let running = |count: &AttemptCount| {
            now < count.resets_at && count.resets_at <= now + 2 * self.period
        };
        let count =
            count.filter(running).unwrap_or(AttemptCount { used: 0, resets_at: now + self.period });
        if count.used < self.most {
            return Ok(AttemptCount { used: count.used + 1, ..count });
        }
        let wait = count.resets_at.since(now);
        let detail =
            format!("{}. Try again in {} s.", self.refusal, wait.as_millis().div_ceil(1000));
        Err(Error::new(ErrorCode::RateLimited, detail).retry_after(wait))
    }
}

impl Seen {
    fn take(&self, bucket: Bucket, limit: Limit, now: Timestamp) -> Result<()> {
        let [young, old] = &mut *self.0.lock();
        let before = young.remove(&bucket).or_else(|| old.remove(&bucket));
        if young.len() >= MAX_BUCKETS {
            *old = std::mem::take(young);
        }
        let after = limit.add(before, now);
        young.extend(after.as_ref().ok().copied().or(before).map(|count| (bucket, count)));
        after.map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ONCE: Limit = Limit { most: 1, period: MINUTE, refusal: "No" };

    #[test]
    fn a_limit_lifts_when_its_period_ends() {
        let (seen, bucket, now) = (Seen::default(), Bucket::of("a", "b"), Timestamp::now());
        seen.take(bucket, ONCE, now).unwrap();
        let refusal = seen.take(bucket, ONCE, now + MINUTE / 4).unwrap_err();
        assert_eq!(refusal.wait(), Some(Duration::from_secs(45)));
        seen.take(bucket, ONCE, now + MINUTE).unwrap();
    }

    #[test]
    fn a_flood_of_addresses_neither_grows_memory_nor_frees_a_persistent_one() {
        let (seen, persistent, now) = (Seen::default(), Bucket::of("a", "b"), Timestamp::now());
        seen.take(persistent, ONCE, now).unwrap();
        for number in 0..4 * MAX_BUCKETS as u128 {
            seen.take(Bucket(number.to_be_bytes()), ONCE, now).unwrap();
            assert!(number % 10_000 != 0 || seen.take(persistent, ONCE, now).is_err());
        }
        assert!(seen.0.lock().iter().all(|generation| generation.len() <= MAX_BUCKETS));
    }

    #[test]
    fn an_ipv6_address_counts_as_its_network() {
        let of = |text: &str| source(text.parse().ok());
        assert_eq!(of("2001:db8:0:1::1"), of("2001:db8:0:1:ffff::2"));
        assert_ne!(of("2001:db8:0:1::1"), of("2001:db8:0:2::1"));
    }
}
