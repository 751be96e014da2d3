//! Checking a person's code, and using it up.
//!
//! Both happen under the write lock, in the transaction of whatever the code allows. So of several
//! requests with one code only the first passes, and guesses in parallel get no more tries.

use std::{net::IpAddr, sync::Arc};

use serde_json::json;

use crate::{
    base::{Error, ErrorCode, Result, Timestamp},
    journal::{
        Journal,
        alarms::{Alarms, Subject},
    },
    keys::Keys,
    model::{
        Actor, User,
        second_factor::{SecondFactor, code::Code, totp::TotpSecret},
    },
    store::Tx,
};

#[derive(Clone)]
pub(crate) struct Codes {
    pub(in crate::operators) keys: Keys,
    pub(in crate::operators) journal: Journal,
    pub(in crate::operators) alarms: Arc<Alarms>,
}

/// A code, and who gave it from where.
#[derive(Clone, Copy)]
pub(in crate::operators) struct Claim<'a> {
    pub(in crate::operators) user: &'a User,
    pub(in crate::operators) code: Option<&'a Code>,
    pub(in crate::operators) address: Option<IpAddr>,
}

impl Codes {
    /// Takes a code of the person's app, or a recovery code, and gives the transaction back.
    /// Somebody without a second factor needs neither. A refusal [commits](settle) it.
    pub(in crate::operators) async fn redeem(&self, mut tx: Tx, claim: Claim<'_>) -> Result<Tx> {
        if !claim.user.second_factor {
            return Ok(tx);
        }
        let outcome = self.use_code(&mut tx, claim).await;
        settle(tx, outcome).await
    }

    /// Likewise for the first code of the pending secret, which that puts in use.
    pub(super) async fn redeem_first(&self, mut tx: Tx, claim: Claim<'_>) -> Result<Tx> {
        let outcome = self.use_first_code(&mut tx, claim).await;
        settle(tx, outcome).await
    }

    async fn use_code(&self, tx: &mut Tx, claim: Claim<'_>) -> Result<()> {
        let code = claim.code.ok_or_else(|| {
            Error::new(
                ErrorCode::CodeRequired,
                "This account has a second factor. Send `code` too: one from its authenticator \
                 app, or a recovery code. An older `lanyard` needs an upgrade to ask for it.",
            )
        })?;
        let mut factor = tx.second_factor(&claim.user.id).await?;
        if !self.use_recovery_code(tx, claim, code).await? {
            let sealed = factor.secret.clone().unwrap_or_default();
            let step = self.step_of(tx, &mut factor, &sealed, claim).await?;
            if step <= factor.last_step {
                return Err(self.refusal(claim, "That code has been used. Wait for the next one."));
            }
            factor.last_step = step;
        }
        factor.forget_wrong_codes();
        tx.put_second_factor(&claim.user.id, &factor).await
    }

    async fn use_first_code(&self, tx: &mut Tx, claim: Claim<'_>) -> Result<()> {
        let mut factor = tx.second_factor(&claim.user.id).await?;
        let sealed = factor.pending_secret.clone().ok_or_else(|| {
            Error::conflict(
                "No second factor is waiting for its first code. Start the set-up again.",
            )
        })?;
        let last_step = self.step_of(tx, &mut factor, &sealed, claim).await?;
        let factor = SecondFactor { secret: Some(sealed), last_step, ..SecondFactor::default() };
        tx.put_second_factor(&claim.user.id, &factor).await
    }

    /// Returns whether `code` was one.
    async fn use_recovery_code(&self, tx: &mut Tx, claim: Claim<'_>, code: &Code) -> Result<bool> {
        if !code.is_recovery_code() {
            return Ok(false);
        }
        let Claim { user, address, .. } = claim;
        let (keys, text) = (self.keys.as_of(tx).await?, code.of_account(&user.id));
        let unused = tx.recovery_codes(&user.id).await?;
        let found = unused.iter().find(|(_, digest)| keys.verify(text.expose(), digest));
        let Some((key, _)) = found else { return Ok(false) };
        tx.remove_recovery_code(*key);
        let entry = user.actor(address).did("user.recovery_code_used", &user.id);
        self.journal.record(tx, entry.with(json!({ "left": unused.len() - 1 }))).await?;
        Ok(true)
    }

    /// The time step for which the code is right under the `sealed` secret. A wrong one is counted.
    async fn step_of(
        &self,
        tx: &mut Tx,
        factor: &mut SecondFactor,
        sealed: &[u8],
        claim: Claim<'_>,
    ) -> Result<i64> {
        let (Claim { user, code, address }, now) = (claim, Timestamp::now());
        factor.check_unlocked(now)?;
        let secret = TotpSecret::new(&self.keys.as_of(tx).await?.open(sealed, &user.id)?)?;
        if let Some(step) = code.and_then(|code| secret.step_of(code, now)) {
            return Ok(step);
        }
        if let Some(lock) = factor.count_wrong_code(now) {
            let entry = Actor::anonymous(address).did("security.second_factor_locked", &user.id);
            self.journal.record(tx, entry.with(json!({ "seconds": lock.as_secs() }))).await?;
        }
        tx.put_second_factor(&user.id, factor).await?;
        Err(self.refusal(claim, "The code is wrong. If that goes on, check your device's clock."))
    }

    fn refusal(&self, claim: Claim<'_>, detail: &str) -> Error {
        let subject = Subject { project: None, id: claim.user.id.clone() };
        self.alarms.noted(claim.address, Some(subject), Error::invalid_credential(detail))
    }
}

/// A refusal is committed, so that a wrong code counts and the right password before it does not.
/// The transaction must therefore hold nothing of what the code allows yet.
async fn settle(tx: Tx, outcome: Result<()>) -> Result<Tx> {
    match outcome {
        Ok(()) => Ok(tx),
        Err(error) if error.code() == ErrorCode::Unavailable => Err(error),
        Err(refusal) => tx.commit().await.and(Err(refusal)),
    }
}
