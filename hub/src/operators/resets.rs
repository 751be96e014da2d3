//! Forgotten passwords.

use std::{net::IpAddr, sync::Arc};

use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{
    attempts::{self, Attempt, Attempts},
    links::{self, IssuedLink, Links},
    mail::Mailer,
    passwords::{self, Passwords},
};
use crate::{
    base::{Error, ErrorCode, Result, Tasks},
    journal::Journal,
    model::{Actor, Email, Entry, Key, LinkKind, Principal, Project, Role, Scope, Token, User},
    store::{Store, Tx},
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ResetRequest {
    email: Email,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Reset {
    token: Token,
    #[schema(value_type = String, min_length = 12, max_length = 1024)]
    password: Token,
}

#[derive(Clone)]
pub(crate) struct Resets {
    pub(super) store: Store,
    pub(super) journal: Journal,
    pub(super) attempts: Arc<Attempts>,
    pub(super) links: Arc<Links>,
    pub(super) passwords: Arc<Passwords>,
    pub(super) mailer: Option<Arc<Mailer>>,
    pub(super) tasks: Tasks,
}

impl Resets {
    /// All that depends on whether the account exists happens after the answer.
    pub(crate) async fn request(
        &self,
        request: ResetRequest,
        address: Option<IpAddr>,
    ) -> Result<()> {
        self.attempts.by_address(Attempt::Reset, address).await?;
        if let Some(place) = self.mailer.as_ref().and_then(|mailer| mailer.reserve()) {
            let resets = self.clone();
            self.tasks.spawn(async move {
                match resets.mail(request.email.as_str(), address).await {
                    Err(error) if error.code() != ErrorCode::RateLimited => {
                        tracing::warn!(%error, "cannot make a reset link");
                    }
                    _ => drop(place),
                }
            });
        }
        Ok(())
    }

    async fn mail(&self, email: &str, address: Option<IpAddr>) -> Result<()> {
        let user = self.store.read().await?.user(email).await?;
        let (Some(user), Some(mailer)) = (user, &self.mailer) else { return Ok(()) };
        self.attempts.reset_mail(email).await?;
        let tx = self.store.write_chore().await?;
        let issued = self.issue(tx, &Actor::anonymous(address), &user, &[None]).await?;
        mailer.reset(email, &issued.link).await;
        Ok(())
    }

    /// The link is as good as the account, so the caller must own all that the account reaches.
    pub(crate) async fn link(&self, caller: &Principal, who: &str) -> Result<IssuedLink> {
        let tx = self.store.write(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        caller.require_somewhere(Scope::MembersManage)?;
        let user = tx.user(who).await?.ok_or_else(|| Error::not_found("user"))?;
        let mut places: Vec<_> =
            tx.roles(&user.id).await?.iter().map(|(key, _)| Some(*key)).collect();
        if user.hub_owner || places.is_empty() {
            places.push(None);
        }
        // The caller learns nothing of people whom they could not list, nor of where else a member
        // is until they have shown that they own what they can see.
        let (seen, unseen): (Vec<_>, Vec<_>) = places
            .into_iter()
            .partition(|place| caller.require(Scope::MembersManage, *place).is_ok());
        if seen.is_empty() {
            return Err(Error::not_found("user"));
        }
        seen.iter().try_for_each(|place| caller.may_confer(Role::Owner, *place))?;
        if !unseen.is_empty() {
            return Err(Error::denied(
                "This person also has a role where you are no owner. Ask a hub owner.",
            ));
        }
        self.issue(tx, &caller.actor, &user, &seen).await
    }

    /// It is audited in each of `places`, since it hands over the account's roles there.
    async fn issue(
        &self,
        mut tx: Tx,
        author: &Actor,
        user: &User,
        places: &[Option<Key<Project>>],
    ) -> Result<IssuedLink> {
        let (_, issued) =
            self.links.issue(&mut tx, LinkKind::Reset, author, Some(&user.email), None).await?;
        let entry = |place: &Option<Key<Project>>| {
            let entry = author.did("user.reset_link_created", &user.id);
            place.iter().copied().fold(entry.with(json!({ "email": user.email })), Entry::within)
        };
        self.journal.record_all(&mut tx, places.iter().map(entry).collect()).await?;
        tx.commit().await?;
        Ok(issued)
    }

    pub(crate) async fn complete(&self, reset: Reset, address: Option<IpAddr>) -> Result<()> {
        self.attempts.by_address(Attempt::Reset, address).await?;
        let link = self.links.open(LinkKind::Reset, &reset.token, address).await?;
        let hash = self.passwords.hash(&reset.password).await?;

        let mut tx = self.store.write(&Actor::anonymous(address)).await?;
        links::still_open(&mut tx, LinkKind::Reset, &link).await?;
        let user = tx.user(link.email.as_deref().unwrap_or_default()).await?;
        let user = user.ok_or_else(|| LinkKind::Reset.unusable())?;
        self.journal
            .record(&mut tx, user.actor(address).did("user.password_reset", &user.id))
            .await?;
        attempts::forget_guesses(&tx, &user.email);
        // Somebody else may have had the account, and left themselves a way back in.
        tx.remove_links_by(&user.id, None);
        passwords::replace(&mut tx, user, hash, None);
        tx.commit().await
    }
}
