//! Enrolment tokens as operators manage them. Machines use them in [`enrolling`](super::enrolling).

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::{
    agents::exposed,
    intake::Intake,
    takeover::Takeovers,
    token_names::{named, token_id},
};
use crate::{
    base::{
        Error, Page, Result, Timestamp, Window, queues::Batcher, random, text::check_name,
        time::check_expiry,
    },
    journal::{Journal, alarms::Alarms},
    keys::Keys,
    model::{Actor, EnrollmentStatus, EnrollmentToken, Key, Project, Reach, labels, reference},
    store::Store,
};

pub(super) type Secret = lanyard_protocol::EnrollmentToken;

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
}
