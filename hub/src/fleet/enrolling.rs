//! A machine that comes with an enrolment token, and mints an agent of its own.

use std::net::IpAddr;

use lanyard_protocol::{AgentSecret, rotated_credential};
use sha2::{Digest, Sha256};

use super::{
    agents::{MintedAgent, NewAgent},
    credentials,
    enrollment::{Enrollments, Secret},
    intake::mints::Mint,
};
use crate::{
    base::{Error, ErrorCode, Result, random},
    journal::alarms::Subject,
    model::{Actor, Agent, EnrollmentStatus, EnrollmentToken, StoredCredential},
    store::together,
};

/// The holder of an enrolment token that this hub issued.
pub(crate) struct Enroller {
    secret: Secret,
    pub(crate) actor: Actor,
    source: EnrollmentToken,
}

impl Enrollments {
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
