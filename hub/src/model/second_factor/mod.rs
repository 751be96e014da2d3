//! A person's second factor: an authenticator app, and recovery codes for when that is lost.

pub(crate) mod code;
pub(crate) mod requirement;
pub(crate) mod totp;

use std::time::Duration;

use crate::base::{Error, ErrorCode, Result, Timestamp};

/// This many wrong codes in a row start the first lock. Each further one doubles it.
const WRONG_CODES: i64 = 5;
const FIRST_LOCK: Duration = Duration::from_secs(60);
const LONGEST_LOCK: Duration = Duration::from_secs(86_400);

#[derive(Default)]
pub(crate) struct SecondFactor {
    /// Sealed. The factor is on while there is one.
    pub(crate) secret: Option<Vec<u8>>,
    /// Sealed. It has been shown to the person, who has yet to answer with a code.
    pub(crate) pending_secret: Option<Vec<u8>>,
    /// The time step of the last code that was accepted. Only a later one is accepted next.
    pub(crate) last_step: i64,
    /// In a row. They are not among the other attempts, which a flood or a reset can clear.
    pub(crate) wrong_codes: i64,
    pub(crate) locked_until: Timestamp,
}

impl SecondFactor {
    pub(crate) fn check_unlocked(&self, now: Timestamp) -> Result<()> {
        let wait = self.locked_until.since(now);
        // The second bound lifts a lock that was set while the clock ran far ahead.
        if wait.is_zero() || wait > 2 * LONGEST_LOCK {
            return Ok(());
        }
        let detail = format!(
            "This account has had too many wrong codes. Try again in {} s, or use a recovery code.",
            wait.as_millis().div_ceil(1000)
        );
        Err(Error::new(ErrorCode::RateLimited, detail).retry_after(wait))
    }

    /// Returns the lock that this starts, if any.
    pub(crate) fn count_wrong_code(&mut self, now: Timestamp) -> Option<Duration> {
        self.wrong_codes = self.wrong_codes.saturating_add(1);
        let doublings = u32::try_from(self.wrong_codes - WRONG_CODES).ok()?;
        let lock = FIRST_LOCK.saturating_mul(2_u32.saturating_pow(doublings)).min(LONGEST_LOCK);
        self.locked_until = now + lock;
        Some(lock)
    }

    pub(crate) fn forget_wrong_codes(&mut self) {
        (self.wrong_codes, self.locked_until) = Default::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lock_doubles_from_the_fifth_wrong_code_up_to_a_day() {
        let (mut factor, now) = (SecondFactor::default(), Timestamp::now());
        let minutes = |_| factor.count_wrong_code(now).map_or(0, |lock| lock.as_secs() / 60);
        let locks = Vec::from_iter((0..100).map(minutes));
        assert_eq!((&locks[..8], locks[99]), (&[0, 0, 0, 0, 1, 2, 4, 8][..], 1440));
        assert!(factor.check_unlocked(now + LONGEST_LOCK / 2).is_err());
        assert!(factor.check_unlocked(now + LONGEST_LOCK).is_ok());
    }
}
