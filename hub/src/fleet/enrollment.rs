//! Enrolment tokens, with which a machine mints an agent of its own.

use std::{collections::BTreeMap, net::IpAddr, sync::Arc};

use lanyard_protocol::{AgentSecret, rotated_credential};
use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::{
    agents::{self, MintedAgent, NewAgent, Origin, exposed},
    credentials,
};
use crate::{
    base::{Error, Page, Result, Timestamp, Window, random, text::check_name, time::check_expiry},
    journal::{
        Journal,
        alarms::{Alarms, Subject},
    },
    keys::Keys,
    model::{Actor, EnrollmentStatus, EnrollmentToken, Key, Project, labels},
    store::Store,
};

type Secret = lanyard_protocol::EnrollmentToken;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewEnrollmentToken {
    #[schema(min_length = 1, max_length = 64)]
    name: String,
    /// No limit, if left out.
    #[schema(minimum = 1)]
    max_uses: Option<u32>,
    expires_at: Option<Timestamp>,
    #[serde(default)]
    labels: BTreeMap<String, String>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct MintedEnrollmentToken {
    #[serde(flatten)]
    details: EnrollmentToken,
    /// Shown only this once.
    #[serde(serialize_with = "exposed")]
    #[schema(value_type = String)]
    token: Secret,
}

/// The holder of an enrolment token that this hub issued.
pub(crate) struct Enroller {
    secret: Secret,
    actor: Actor,
    project: Key<Project>,
}

pub(crate) struct Enrollments {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) journal: Journal,
    pub(super) alarms: Arc<Alarms>,
}

impl Enrollments {
    pub(crate) async fn mint(
        &self,
        actor: &Actor,
        project: Key<Project>,
        new: NewEnrollmentToken,
    ) -> Result<MintedEnrollmentToken> {
        check_name("name", &new.name, 64)?;
        labels::check(&new.labels)?;
        check_expiry(new.expires_at)?;
        if new.max_uses == Some(0) {
            return Err(Error::invalid("`max_uses` starts at 1. Leave it out for no limit."));
        }
        let token: Secret = random::credential();
        let mut tx = self.store.write().await?;
        let details = EnrollmentToken {
            key: Key::UNASSIGNED,
            project,
            digest: self.keys.current().digest(token.expose()),
            id: random::id("enr"),
            name: new.name,
            prefix: token.public_id().to_owned(),
            status: EnrollmentStatus::Active,
            labels: new.labels,
            uses: 0,
            max_uses: new.max_uses.map(i64::from),
            created_at: Timestamp::now(),
            expires_at: new.expires_at,
        };
        tx.add_enrollment_token(&details).await?;
        let detail = json!({
            "name": details.name,
            "prefix": details.prefix,
            "max_uses": details.max_uses,
            "expires_at": details.expires_at,
            "labels": details.labels,
        });
        let entry = actor.did("enrollment_token.created", &details.id).within(project).with(detail);
        self.journal.record(&mut tx, entry).await?;
        tx.commit().await?;
        Ok(MintedEnrollmentToken { details, token })
    }

    pub(crate) async fn list(
        &self,
        project: Key<Project>,
        window: Window,
    ) -> Result<Page<EnrollmentToken>> {
        let rows = self.store.read().await?.enrollment_tokens(project, window).await?;
        Ok(Page::of(rows, window, |token| token.key.cursor()))
    }

    pub(crate) async fn revoke(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
    ) -> Result<()> {
        let mut tx = self.store.write().await?;
        let token = tx.enrollment_token(project, id).await?;
        let token = token.ok_or_else(|| Error::not_found("enrolment token"))?;
        if token.status == EnrollmentStatus::Revoked {
            return Ok(());
        }
        tx.use_reserve();
        tx.revoke_enrollment_token(token.key).await?;
        let entry = actor.did("enrollment_token.revoked", id).with(json!({ "name": token.name }));
        self.journal.record(&mut tx, entry.within(project)).await?;
        tx.commit().await
    }

    pub(crate) async fn authenticate(
        &self,
        text: &str,
        address: Option<IpAddr>,
    ) -> Result<Enroller> {
        let refuse =
            |detail: String| self.alarms.noted(address, None, Error::invalid_credential(detail));
        let secret: Secret = text.parse().map_err(|error| refuse(format!("The token {error}.")))?;
        let found = self.store.read().await?.enrollment_token_by_prefix(secret.public_id()).await?;
        match found {
            Some(token) if self.keys.verify(secret.expose(), &token.digest).await? => {
                Ok(Enroller {
                    secret,
                    actor: Actor { id: token.id, address },
                    project: token.project,
                })
            }
            _ => Err(refuse("This hub does not know that enrolment token.".into())),
        }
    }

    /// A repeat with the same name and idempotency key gets the same answer and takes no use, until
    /// the agent has connected. The hub keeps no token, so for that it derives it from the secret
    /// and from what only the enroller knows.
    pub(crate) async fn enroll(
        &self,
        enroller: Enroller,
        name: String,
        idempotency_key: Option<&str>,
    ) -> Result<MintedAgent> {
        let Enroller { secret, actor, project } = enroller;
        let salt: Option<[u8; 32]> = idempotency_key.map(|key| {
            Sha256::new().chain_update(secret.expose()).chain_update(key).finalize().into()
        });
        let retry = salt.map(|salt| Sha256::digest(salt).to_vec());
        let token_of = |secret: &AgentSecret| match &salt {
            Some(salt) => rotated_credential(secret, salt).0,
            None => random::credential(),
        };

        let mut tx = self.store.write().await?;
        let source = tx.enrollment_token(project, &actor.id).await?;
        let source = source.ok_or_else(|| Error::not_found("enrolment token"))?;
        if let Some(retry) = retry.as_ref().filter(|_| source.status != EnrollmentStatus::Revoked)
            && let Some(unused) = tx.unused_credential(project, &name, retry).await?
        {
            let agent = agents::find(&mut tx, project, &name).await?;
            drop(tx);
            let hmac_secret = credentials::secret(&self.keys, &unused).await?;
            return Ok(MintedAgent { agent, token: token_of(&hmac_secret), hmac_secret });
        }
        source.status.check().inspect_err(|_| {
            let token = Subject::in_project(project, &source.id);
            self.alarms.authentication_failed(actor.address, Some(token));
        })?;

        let mut new = NewAgent::new(name);
        new.labels = source.labels;
        let origin = Origin { token_id: source.id, retry };
        let agent = agents::add(&self.journal, &mut tx, &actor, project, new, Some(origin)).await?;
        let hmac_secret = random::credential();
        let token = token_of(&hmac_secret);
        credentials::add(&self.keys, &mut tx, agent.key, &token, &hmac_secret, None).await?;
        tx.count_enrollment(source.key).await?;
        tx.commit().await?;
        Ok(MintedAgent { agent, token, hmac_secret })
    }
}
