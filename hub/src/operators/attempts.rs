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
    base::{
        Error, ErrorCode, Lock, Result, Timestamp,
        queues::{Batcher, Pace},
    },
    model::{AttemptCount, Bucket, actor::ANONYMOUS},
    store::{Store, Tx},
};

const MINUTE: Duration = Duration::from_secs(60);
const WRONG_PASSWORDS: Limit = Limit {
    most: 10,
    period: Duration::from_secs(15 * 60),
    locks: true,
    refusal: "This account is locked after too many wrong passwords",
};
const RESET_MAILS: Limit = Limit {
    most: 3,
    period: Duration::from_secs(3600),
    locks: false,
    refusal: "Too many reset mails",
};
/// In each of [`Seen`]'s two generations.
const MAX_BUCKETS: usize = 25_000;
/// How many attempts share a transaction.
const AT_ONCE: usize = 256;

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
    /// Whether the period starts again at the last attempt that is allowed.
    locks: bool,
    refusal: &'static str,
}

/// This node's counts. When the young generation is full the old one is dropped, and with it only
/// buckets that nobody has touched since.
#[derive(Default)]
struct Seen(Lock<[HashMap<Bucket, AttemptCount>; 2]>);

pub(crate) struct Attempts {
    is_shared: bool,
    seen: Seen,
    stored: Batcher<(Bucket, Limit), Result<AttemptCount>>,
}

impl Attempts {
    pub(super) fn new(store: Store) -> Self {
        let (is_shared, seen) = (store.is_shared(), Seen::default());
        Self { is_shared, seen, stored: Batcher::new(store, AT_ONCE, Pace::Thrifty, count_each) }
    }

    pub(crate) async fn by_address(&self, attempt: Attempt, address: Option<IpAddr>) -> Result<()> {
        let most = match attempt {
            Attempt::Login => 20,
            Attempt::Reset => 10,
            Attempt::Invitation => 30,
            Attempt::Lookup => 120,
        };
        let limit = Limit {
            most,
            period: MINUTE,
            locks: false,
            refusal: "Too many attempts from this address",
        };
        self.take(ANONYMOUS, Bucket::of(&format!("{attempt:?}"), &source(address)), limit).await
    }

    /// A request that `cuts_off` waits for no write. So it goes by this node's count, and is added
    /// to the shared one afterwards.
    pub(super) async fn by_key(&self, id: &str, rate: u32, cuts_off: bool) -> Result<()> {
        let refusal = "This API key has reached its rate limit";
        let limit = Limit { most: rate.into(), period: MINUTE, locks: false, refusal };
        let bucket = Bucket::of("key", id);
        if !cuts_off || !self.is_shared {
            return self.take(id, bucket, limit).await;
        }
        self.seen.take(bucket, limit, Timestamp::now())?;
        let _ = self.stored.submit(id, (bucket, limit));
        Ok(())
    }

    pub(super) async fn reset_mail(&self, email: &str) -> Result<()> {
        self.take(ANONYMOUS, Bucket::of("mail", email), RESET_MAILS).await
    }

    /// Counts a password as wrong before it is checked, so guesses in parallel get no more tries.
    /// Returns whether this is the last try before the lock.
    pub(super) async fn guess(&self, email: &str) -> Result<bool> {
        let count = self.stored.ask(ANONYMOUS, (Bucket::of("password", email), WRONG_PASSWORDS));
        Ok(count.await??.used == WRONG_PASSWORDS.most)
    }

    async fn take(&self, party: &str, bucket: Bucket, limit: Limit) -> Result<()> {
        self.seen.take(bucket, limit, Timestamp::now())?;
        if self.is_shared {
            self.stored.ask(party, (bucket, limit)).await??;
        }
        Ok(())
    }
}

/// One transaction for all the attempts that are waiting. If all are refused it takes none.
async fn count_each(
    store: Store,
    attempts: Vec<(Bucket, Limit)>,
) -> Result<Vec<Result<AttemptCount>>> {
    let buckets = || attempts.iter().map(|(bucket, _)| *bucket).collect();
    let add_to = |stored: &HashMap<Bucket, AttemptCount>| {
        let (mut raised, now) = (HashMap::new(), Timestamp::now());
        let outcomes = attempts.iter().map(|(bucket, limit)| {
            let count = limit.add(raised.get(bucket).or(stored.get(bucket)).copied(), now);
            count.inspect(|count| _ = raised.insert(*bucket, *count))
        });
        (outcomes.collect::<Vec<_>>(), raised)
    };
    let (outcomes, raised) = add_to(&store.read_first().await?.attempts(buckets()).await?);
    if raised.is_empty() {
        return Ok(outcomes);
    }
    let tx = store.write_chore().await?;
    let stored = tx.attempts(buckets()).await?;
    let (outcomes, raised) = add_to(&stored);
    let (changed, new) = raised.into_iter().partition(|(bucket, _)| stored.contains_key(bucket));
    tx.set_attempts(changed, new);
    tx.commit().await.map(|()| outcomes)
}

pub(super) fn forget_guesses(tx: &Tx, email: &str) {
    tx.clear_attempts(Bucket::of("password", email));
}

/// Whoever has one IPv6 address has its whole /64.
pub(crate) fn source(address: Option<IpAddr>) -> String {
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
            let (used, restarted) = (count.used + 1, now + self.period);
            let resets_at =
                if self.locks && used == self.most { restarted } else { count.resets_at };
            return Ok(AttemptCount { used, resets_at });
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

    const ONCE: Limit = Limit { most: 1, period: MINUTE, locks: false, refusal: "No" };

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
