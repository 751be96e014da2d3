//! Enrolment tokens, with which a machine mints an agent of its own.

use std::{collections::BTreeMap, net::IpAddr, sync::Arc};

use lanyard_protocol::{AgentSecret, rotated_credential};
use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::{
    agents::{MintedAgent, NewAgent, exposed},
    credentials,
    intake::{Intake, mints::Mint},
    takeover::Takeovers,
    token_names::{named, token_id},
};
use crate::{
    base::{
        Error, ErrorCode, Page, Result, Timestamp, Window, queues::Batcher, random,
        text::check_name, time::check_expiry,
    },
    journal::{
        Journal,
        alarms::{Alarms, Subject},
    },
    keys::Keys,
    model::{
        Actor, Agent, EnrollmentStatus, EnrollmentToken, Key, Project, Reach, StoredCredential,
        labels, reference,
    },
    store::{Store, together},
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
    /// Revoke each of its agents once it has been offline for this long, and then forget it.
    #[schema(minimum = 1)]
    ephemeral_seconds: Option<u32>,
    /// Let a host take the name of an offline agent that this token enrolled.
    #[serde(default)]
    replace_offline: bool,
}

impl NewEnrollmentToken {
    fn check(&self, reach: &Reach) -> Result<()> {
        check_name("name", &self.name, 64)?;
        labels::check(&self.labels)?;
        check_expiry(self.expires_at)?;
        for (field, value) in
            [("max_uses", self.max_uses), ("ephemeral_seconds", self.ephemeral_seconds)]
        {
            if value == Some(0) {
                return Err(Error::invalid(format!(
                    "`{field}` starts at 1. Leave it out for no limit."
                )));
            }
        }
        // The agent that would be replaced may have been given other labels by then.
        if self.replace_offline && reach.is_limited() {
            return Err(Error::denied(
                "`replace_offline` takes an API key that is not limited to some agents.",
            ));
        }
        reach.require_agent(&self.labels)
    }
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
    pub(crate) actor: Actor,
    source: EnrollmentToken,
}

pub(crate) struct Enrollments {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) journal: Journal,
    pub(super) alarms: Arc<Alarms>,
    pub(super) intake: Arc<Intake>,
    pub(super) takeovers: Takeovers,
    /// By prefix.
    pub(super) lookup: Batcher<String, Option<EnrollmentToken>>,
}

pub(super) async fn look_up(
    store: Store,
    prefixes: Vec<String>,
) -> Result<Vec<Option<EnrollmentToken>>> {
    let found = store.read_first().await?.enrollment_tokens_by_prefix(&prefixes).await?;
    Ok(prefixes
        .iter()
        .map(|prefix| found.iter().find(|it| it.prefix == *prefix).cloned())
        .collect())
}

impl Enrollments {
    pub(crate) async fn id_of(
        &self,
        actor: &Actor,
        project: Key<Project>,
        text: &str,
    ) -> Result<String> {
        token_id(&self.store.read().await?, actor, project, text).await
    }

    pub(crate) async fn mint(
        &self,
        actor: &Actor,
        project: Key<Project>,
        new: NewEnrollmentToken,
    ) -> Result<MintedEnrollmentToken> {
        new.check(&actor.reach)?;
        let token: Secret = random::credential();
        let mut tx = self.store.write(actor).await?;
        if new.ephemeral_seconds.is_some() || new.replace_offline {
            tx.require_current_nodes("neither retires nor replaces agents").await?;
        }
        let details = EnrollmentToken {
            key: Key::UNASSIGNED,
            project,
            digest: self.keys.current().digest(token.expose()),
            id: random::id("enr"),
            name: new.name,
            prefix: token.public_id().to_owned(),
            status: EnrollmentStatus::Active,
            labels: new.labels,
            ephemeral_seconds: new.ephemeral_seconds.map(i64::from),
            replace_offline: new.replace_offline,
            uses: 0,
            max_uses: new.max_uses.map(i64::from),
            created_at: Timestamp::now(),
            expires_at: new.expires_at,
        };
        tx.add_enrollment_token(&details);
        let mut detail = json!({
            "name": details.name,
            "prefix": details.prefix,
            "max_uses": details.max_uses,
            "expires_at": details.expires_at,
            "labels": details.labels,
        });
        if let Some(seconds) = details.ephemeral_seconds {
            detail["ephemeral_seconds"] = json!(seconds);
        }
        if details.replace_offline {
            detail["replace_offline"] = json!(true);
        }
        let entry = actor.did("enrollment_token.created", &details.id).within(project).with(detail);
        self.journal.record(&mut tx, entry).await?;
        tx.commit().await?;
        Ok(MintedEnrollmentToken { details, token })
    }

    pub(crate) async fn list(
        &self,
        actor: &Actor,
        project: Key<Project>,
        window: Window,
    ) -> Result<Page<EnrollmentToken>> {
        let rows = self.store.read().await?.enrollment_tokens(project, window).await?;
        let mut page = Page::of(rows, window, |token| token.key.cursor());
        page.items.retain(|token| actor.reach.has_agent(&token.labels));
        Ok(page)
    }

    pub(crate) async fn revoke(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
    ) -> Result<()> {
        let mut tx = self.store.write_first(actor).await?;
        let named = named(&tx, actor, project, id).await?;
        let named =
            reference::preferring_unrevoked(named, |it| it.status == EnrollmentStatus::Revoked);
        let token = reference::the_one("enrolment token", named, |token| &token.id)?;
        if token.status == EnrollmentStatus::Revoked {
            return Ok(());
        }
        tx.revoke_enrollment_token(token.key);
        let entry =
            actor.did("enrollment_token.revoked", &token.id).with(json!({ "name": token.name }));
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
        match self.lookup.ask(secret.public_id(), secret.public_id().to_owned()).await? {
            Some(source) if self.keys.verify(secret.expose(), &source.digest).await? => {
                Ok(Enroller { secret, actor: Actor::new(&source.id, address), source })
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
        let Enroller { secret, actor, source } = enroller;
        let salt: Option<[u8; 32]> = idempotency_key.map(|key| {
            Sha256::new().chain_update(secret.expose()).chain_update(key).finalize().into()
        });
        let retry = salt.map(|salt| Sha256::digest(salt).to_vec());
        let token_of = |secret: &AgentSecret| match &salt {
            Some(salt) => rotated_credential(secret, salt).0,
            None => random::credential(),
        };

        let hmac_secret: AgentSecret = random::credential();
        let token = token_of(&hmac_secret);
        let mint = || {
            source.status.check()?;
            let mut new = NewAgent::new(&name);
            new.labels = source.labels.clone();
            let (enrollment_token, ephemeral_seconds) =
                (Some(source.id.clone()), source.ephemeral_seconds);
            Ok::<_, Error>(Mint {
                actor: actor.clone(),
                project: source.project,
                agent: Agent { enrollment_token, ephemeral_seconds, ..new.into_agent()? },
                token: token.clone(),
                secret: hmac_secret.clone(),
                source: Some(source.key),
                retry: retry.clone(),
            })
        };
        let minted =
            |agent| MintedAgent { agent, token: token.clone(), hmac_secret: hmac_secret.clone() };

        let refusal = match async { self.intake.mint(mint()?).await }.await {
            Err(refusal) if refusal.code() != ErrorCode::Unavailable => refusal,
            outcome => return outcome.map(minted),
        };
        // A repeat finds its name taken, or the token used up, by its own first request.
        if let Some(retry) = &retry
            && let Some((agent, unused)) = self.enrolled_before(&source, &name, retry).await?
        {
            let hmac_secret = credentials::secret(&self.keys, &unused).await?;
            return Ok(MintedAgent { agent, token: token_of(&hmac_secret), hmac_secret });
        }
        if source.replace_offline && refusal.code() == ErrorCode::Conflict {
            return self.takeovers.take_over(mint()?).await.map(minted);
        }
        if matches!(refusal.code(), ErrorCode::InvalidCredential | ErrorCode::LimitExceeded) {
            let token = Subject::in_project(source.project, &source.id);
            self.alarms.authentication_failed(actor.address, Some(token));
        }
        Err(refusal)
    }

    /// The agent that this very enrolment made, if nobody has used its credential yet.
    async fn enrolled_before(
        &self,
        source: &EnrollmentToken,
        name: &str,
        retry: &[u8],
    ) -> Result<Option<(Agent, StoredCredential)>> {
        let (db, named) = (self.store.read().await?, [(source.project, name)]);
        let (mut agents, unused, source) = together!(db;
            db.agents_named(&named),
            db.unused_credential(source.project, name, retry),
            db.enrollment_token(source.project, &source.id),
        )?;
        let still_good = source.is_some_and(|source| source.status != EnrollmentStatus::Revoked);
        Ok(agents.pop().flatten().zip(unused).filter(|_| still_good))
    }
}
