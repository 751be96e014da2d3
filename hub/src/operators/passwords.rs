//! Passwords: Argon2id, off the async threads and a few at a time.

use std::{net::IpAddr, sync::Arc};

use argon2::{
    Argon2,
    password_hash::{PasswordHasher, PasswordVerifier},
};
use serde::Deserialize;
use utoipa::ToSchema;

use super::attempts::{self, Attempt, Attempts};
use crate::{
    base::{Error, ErrorCode, Result, Tasks, queues::Gate, random},
    journal::{
        Journal,
        alarms::{Alarms, Subject},
    },
    model::{Actor, LinkKind, Principal, Signal, Token, User},
    store::{Store, Tx},
};

const LENGTH: std::ops::RangeInclusive<usize> = 12..=1024;
/// Each takes 19 MiB and a core.
const AT_ONCE: usize = 2;

pub(super) struct Hashing(Gate);

impl Hashing {
    pub(super) fn new() -> Self {
        Self(Gate::new(AT_ONCE))
    }

    async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let turn = self.0.enter("passwords").await.map_err(|_| {
            let detail = "The hub is checking too many passwords. Try again shortly.";
            Error::new(ErrorCode::Unavailable, detail)
        })?;
        // The turn goes with the work, which runs on even if the caller hangs up.
        let work = tokio::task::spawn_blocking(move || (work(), turn).0);
        work.await.map_err(Error::unavailable)
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct PasswordChange {
    current_password: Token,
    #[schema(value_type = String, min_length = 12, max_length = 1024)]
    new_password: Token,
}

/// A password that was right when it was checked.
pub(super) struct Proof(User);

impl Proof {
    /// The user, unless their password has changed since the check.
    pub(super) async fn redeem(self, tx: &mut Tx) -> Result<User> {
        let user = tx.user(&self.0.id).await?.filter(|user| user.password == self.0.password);
        attempts::forget_guesses(tx, &self.0.email);
        user.ok_or_else(wrong)
    }
}

pub(crate) struct Passwords {
    pub(super) store: Store,
    pub(super) journal: Journal,
    pub(super) alarms: Arc<Alarms>,
    pub(super) attempts: Arc<Attempts>,
    pub(super) tasks: Tasks,
    pub(super) hashing: Hashing,
}

impl Passwords {
    /// What to store for a new password.
    pub(super) async fn hash(&self, password: &Token) -> Result<String> {
        if !LENGTH.contains(&password.expose().chars().count()) {
            let (least, most) = LENGTH.into_inner();
            return Err(Error::invalid(format!("A password takes {least} to {most} characters.")));
        }
        let password = password.clone();
        self.hashing.run(move || salted(&password)).await?
    }

    /// Answers alike, and takes as long, whether or not the account exists.
    pub(super) async fn check(
        &self,
        email: &str,
        password: &Token,
        address: Option<IpAddr>,
    ) -> Result<Proof> {
        let last_try = self.attempts.guess(email).await?;
        let user = self.store.read().await?.user(email).await?;
        let (password, stored) =
            (password.clone(), user.as_ref().map(|user| user.password.clone()));
        let verify = move || match stored {
            Some(stored) => Argon2::default()
                .verify_password(password.expose().as_bytes(), stored.as_str())
                .is_ok(),
            None => {
                std::hint::black_box(salted(&password).ok());
                false
            }
        };
        let subject = user.as_ref().map(|user| Subject { project: None, id: user.id.clone() });
        match (self.hashing.run(verify).await?, user) {
            (true, Some(user)) => return Ok(Proof(user)),
            (false, Some(user)) if last_try => {
                let (store, journal) = (self.store.clone(), self.journal.clone());
                self.tasks.spawn(record_lock(store, journal, user, address));
            }
            _ => {}
        }
        Err(self.alarms.noted(address, subject, wrong()))
    }

    pub(crate) async fn change(&self, caller: &Principal, change: PasswordChange) -> Result<()> {
        let (_, session) = caller.person()?;
        self.attempts.by_address(Attempt::Login, caller.actor.address).await?;
        let hash = self.hash(&change.new_password).await?;
        let (mut tx, user) = self.check_own(caller, &change.current_password).await?;
        self.journal.record(&mut tx, caller.actor.did("user.password_changed", &user.id)).await?;
        replace(&mut tx, user, hash, Some(&session.id));
        tx.commit().await
    }

    /// A transaction for a change that takes the caller's password as well as their login.
    pub(super) async fn reauthenticate(
        &self,
        caller: &Principal,
        password: &Token,
    ) -> Result<(Tx, User)> {
        self.attempts.by_address(Attempt::Login, caller.actor.address).await?;
        self.check_own(caller, password).await
    }

    async fn check_own(&self, caller: &Principal, password: &Token) -> Result<(Tx, User)> {
        let (user, _) = caller.login()?;
        // Not a 401, which would tell a client that its session is over.
        let proof =
            self.check(&user.email, password, caller.actor.address).await.map_err(|error| {
                match error.code() {
                    ErrorCode::InvalidCredential => Error::denied("The current password is wrong."),
                    _ => error,
                }
            })?;
        let mut tx = self.store.write(&caller.actor).await?;
        tx.caller_now(caller).await?;
        let user = proof.redeem(&mut tx).await?;
        Ok((tx, user))
    }
}

fn salted(password: &Token) -> Result<String> {
    let salt = random::bytes::<16>();
    let hash = Argon2::default().hash_password_with_salt(password.expose().as_bytes(), &salt);
    hash.map(|hash| hash.to_string()).map_err(Error::unavailable)
}

async fn record_lock(store: Store, journal: Journal, user: User, address: Option<IpAddr>) {
    let write = async {
        let mut tx = store.write_chore().await?;
        let entry = Actor::anonymous(address).did("security.account_locked", &user.id);
        journal.record(&mut tx, entry).await?;
        tx.commit().await
    };
    if let Err(error) = write.await {
        tracing::warn!(%error, "cannot record that an account is locked");
    }
}

fn wrong() -> Error {
    Error::invalid_credential("The email address or the password is wrong.")
}

/// Also ends whatever the old password could have been used to get, but for the session `kept`.
pub(super) fn replace(tx: &mut Tx, user: User, hash: String, kept: Option<&str>) {
    tx.remove_sessions_of(&user.id, kept);
    tx.remove_links(LinkKind::Reset, Some(&user.email), None);
    tx.remove_pending_secret(&user.id);
    tx.signal(Signal::Operators);
    tx.update_user(&User { password: hash, ..user });
}
