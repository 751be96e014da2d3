//! Finding the enrolment token that a caller names by its id, prefix or name.

use crate::{
    base::Result,
    model::{Actor, EnrollmentToken, Key, Project, reference},
    store::Db,
};

/// The id of the token that `text` names. A revoked one counts, since its agents stay.
pub(super) async fn token_id(
    db: &Db,
    actor: &Actor,
    project: Key<Project>,
    text: &str,
) -> Result<String> {
    let named = named(db, actor, project, reference::public_part(text)).await?;
    Ok(reference::the_one("enrolment token", named, |token| &token.id)?.id)
}

/// A token is in a caller's reach if the agents that it enrols are.
pub(super) async fn named(
    db: &Db,
    actor: &Actor,
    project: Key<Project>,
    text: &str,
) -> Result<Vec<EnrollmentToken>> {
    let mut named = db.enrollment_tokens_named(project, text).await?;
    named.retain(|token| actor.reach.has_agent(&token.labels));
    Ok(named)
}
