//! Setting up a second factor, and getting rid of one.

pub(super) mod codes;
pub(crate) mod requirement;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use self::{
    codes::{Claim, Codes},
    requirement::check_all_nodes_ask_for_codes,
};
use super::passwords::Passwords;
use crate::{
    base::{BaseUrl, Error, ErrorCode, Result},
    journal::Journal,
    keys::Keys,
    model::{
        Entry, LinkKind, Principal, Role, Signal, Token, User,
        second_factor::{
            code::{Code, RECOVERY_CODES},
            totp::{Provisioning, TotpSecret},
        },
    },
    store::{Store, Tx},
};

/// A login alone does not change the second factor, since it may have been stolen.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Reauthentication {
    password: Token,
    /// From the app, or a recovery code. It is needed while the second factor is on.
    code: Option<Code>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct FirstCode {
    /// From the app that has been given the new secret.
    code: Code,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct SecondFactorState {
    enabled: bool,
    /// Whether the hub or one of the person's projects requires it.
    required: bool,
    recovery_codes_left: usize,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct RecoveryCodes {
    /// Each works once, in place of the app's code. They are shown only here.
    recovery_codes: Vec<Token>,
}

pub(crate) struct SecondFactors {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) journal: Journal,
    pub(super) passwords: Arc<Passwords>,
    pub(super) codes: Codes,
    pub(super) base_url: BaseUrl,
}

impl SecondFactors {
    pub(crate) async fn state(&self, caller: &Principal) -> Result<SecondFactorState> {
        let (user, _) = caller.login()?;
        Ok(SecondFactorState {
            enabled: user.second_factor,
            required: caller.second_factor.applies(),
            recovery_codes_left: self.store.read().await?.recovery_codes(&user.id).await?.len(),
        })
    }

    /// Makes a new secret. The one in use, if any, stays so until [`confirm`](Self::confirm).
    pub(crate) async fn begin(
        &self,
        caller: &Principal,
        given: Reauthentication,
    ) -> Result<Provisioning> {
        let (mut tx, user) = self.reauthenticate(caller, &given).await?;
        check_all_nodes_ask_for_codes(&tx).await?;
        let (secret, mut factor) = (TotpSecret::generate()?, tx.second_factor(&user.id).await?);
        factor.pending_secret = Some(self.keys.as_of(&tx).await?.seal(secret.expose(), &user.id));
        tx.put_second_factor(&user.id, &factor).await?;
        self.journal.record(&mut tx, entry(caller, "user.second_factor_offered", &user)).await?;
        tx.commit().await?;
        secret.provisioning(&self.issuer(), &user.email)
    }

    /// Also ends the other sessions, which never gave a code of this secret.
    pub(crate) async fn confirm(
        &self,
        caller: &Principal,
        FirstCode { code }: FirstCode,
    ) -> Result<RecoveryCodes> {
        let tx = self.store.write(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        let (user, session) = caller.login()?;
        check_all_nodes_ask_for_codes(&tx).await?;
        let claim = Claim { user, code: Some(&code), address: caller.actor.address };
        let mut tx = self.codes.redeem_first(tx, claim).await.map_err(keeping_the_login)?;
        tx.remove_sessions_of(&user.id, Some(&session.id));
        tx.note_code_given(&session.id);
        tx.signal(Signal::Operators);
        self.issue_recovery_codes(tx, user, entry(&caller, "user.second_factor_enabled", user))
            .await
    }

    pub(crate) async fn renew_recovery_codes(
        &self,
        caller: &Principal,
        given: Reauthentication,
    ) -> Result<RecoveryCodes> {
        let (tx, user) = self.reauthenticate(caller, &given).await?;
        check_has_one(&user)?;
        let entry = entry(caller, "user.recovery_codes_replaced", &user);
        self.issue_recovery_codes(tx, &user, entry).await
    }

    pub(crate) async fn disable(&self, caller: &Principal, given: Reauthentication) -> Result<()> {
        let (mut tx, user) = self.reauthenticate(caller, &given).await?;
        check_has_one(&user)?;
        if tx.caller_now(caller).await?.second_factor.applies() {
            return Err(Error::conflict(
                "The hub or one of your projects requires a second factor, so it stays on. To move \
                 it to another device, set it up again.",
            ));
        }
        tx.remove_second_factor(&user.id);
        self.journal.record(&mut tx, entry(caller, "user.second_factor_disabled", &user)).await?;
        tx.commit().await
    }

    /// For somebody who has lost both the app and the recovery codes. With a reset link this hands
    /// over the account, so it takes all that a hub owner holds.
    pub(crate) async fn remove(&self, caller: &Principal, who: &str) -> Result<()> {
        let mut tx = self.store.write(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        caller.may_confer(Role::Owner, None)?;
        let user = tx.user(who).await?.ok_or_else(|| Error::not_found("user"))?;
        if user.id == caller.actor.id {
            return Err(Error::denied(
                "Turning off your own second factor takes your password and a code. If you have no \
                 code, ask another hub owner, or use the hub's admin.key.",
            ));
        }
        check_has_one(&user)?;
        tx.remove_second_factor(&user.id);
        // The lost device may be logged in, and a reset link is worth more than when it was made.
        tx.remove_sessions_of(&user.id, None);
        tx.remove_links(LinkKind::Reset, Some(&user.email), None);
        tx.signal(Signal::Operators);
        self.journal.record(&mut tx, entry(&caller, "user.second_factor_removed", &user)).await?;
        tx.commit().await
    }

    /// A transaction in which the caller's password and code have been accepted.
    async fn reauthenticate(
        &self,
        caller: &Principal,
        given: &Reauthentication,
    ) -> Result<(Tx, User)> {
        let (tx, user) = self.passwords.reauthenticate(caller, &given.password).await?;
        let claim = Claim { user: &user, code: given.code.as_ref(), address: caller.actor.address };
        Ok((self.codes.redeem(tx, claim).await.map_err(keeping_the_login)?, user))
    }

    async fn issue_recovery_codes(
        &self,
        mut tx: Tx,
        user: &User,
        entry: Entry,
    ) -> Result<RecoveryCodes> {
        let keys = self.keys.as_of(&tx).await?;
        let codes = [(); RECOVERY_CODES].map(|()| Code::new_recovery_code());
        let digests = codes.iter().map(|code| keys.digest(code.of_account(&user.id).expose()));
        tx.replace_recovery_codes(&user.id, digests.collect()).await?;
        self.journal.record(&mut tx, entry).await?;
        tx.commit().await?;
        Ok(RecoveryCodes { recovery_codes: codes.iter().map(Code::shown).collect() })
    }

    /// With the hub's domain, so that an app keeps one person's accounts on two hubs apart.
    fn issuer(&self) -> String {
        let url = self.base_url.as_str().parse::<reqwest::Url>().ok();
        let domain = url.as_ref().and_then(|url| url.domain());
        domain.map_or_else(|| "Lanyard".into(), |domain| format!("Lanyard {domain}"))
    }
}

fn check_has_one(user: &User) -> Result<()> {
    match user.second_factor {
        true => Ok(()),
        false => Err(Error::conflict(format!("{} has no second factor.", user.email))),
    }
}

/// A 401 would tell a client that its session is over.
fn keeping_the_login(error: Error) -> Error {
    match error.code() {
        ErrorCode::InvalidCredential | ErrorCode::CodeRequired => Error::denied(error.detail()),
        _ => error,
    }
}

fn entry(caller: &Principal, action: &'static str, user: &User) -> Entry {
    caller.actor.did(action, &user.id).with(json!({ "email": user.email }))
}
