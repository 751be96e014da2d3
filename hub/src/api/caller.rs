//! Authorisation. A handler gets its project only from [`Allowed`], so it cannot forget the check.

use std::{marker::PhantomData, sync::Arc};

use axum::{extract::FromRequestParts, http::request::Parts};
use tokio_util::task::AbortOnDropHandle;

use super::{
    app::App,
    cookie,
    extract::{Client, bearer, path_parameter, unauthenticated},
};
use crate::{
    base::{Error, Result},
    model::{Actor, Key, Moment, Project, Scope, scope::Needs},
    operators::principal::Principal,
};

/// Any operator whose credential checks out.
pub(super) struct Caller {
    pub(super) actor: Actor,
    pub(super) principal: Arc<Principal>,
}

impl FromRequestParts<Arc<App>> for Caller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let address = Client::of(parts, app).address;
        let authentication = &app.operators.authentication;
        let outcome = match bearer(&parts.headers) {
            Some(jwt) if jwt.contains('.') && !jwt.starts_with("ly") => {
                authentication.by_session(&jwt.to_owned().into(), false, address).await
            }
            Some(key) => authentication.by_api_key(key, address).await,
            None => {
                let cookie = cookie::read(&parts.headers).ok_or_else(unauthenticated)?;
                cookie::check_csrf(parts, &cookie)?;
                authentication.by_session(&cookie, true, address).await
            }
        };
        let principal = Arc::new(outcome?);
        Ok(Self { actor: principal.actor.clone(), principal })
    }
}

/// A caller who holds scope `S` in the project that the path names.
pub(super) struct Allowed<S> {
    pub(super) actor: Actor,
    pub(super) project: Project,
    pub(super) principal: Arc<Principal>,
    checked: Moment,
    scope: PhantomData<S>,
}

impl<S: Needs> Allowed<S> {
    /// Completes, with the refusal, once the caller no longer holds the scope. Requests that stay
    /// open race their work against it.
    pub(super) async fn withdrawn(&self, app: &Arc<App>) -> Error {
        let (app, principal, project) = (app.clone(), self.principal.clone(), self.project.key);
        // A task of its own: a stream that nobody reads is not polled, and must not sit on a
        // database connection meanwhile.
        let checked = self.checked;
        let watch = async move {
            app.operators
                .authentication
                .withdrawn(&principal, checked, S::SCOPE, Some(project))
                .await
        };
        AbortOnDropHandle::new(tokio::spawn(watch)).await.unwrap_or_else(Error::unavailable)
    }

    /// For what was read after a wait. The news of a withdrawal may be slower than data that was
    /// stored after it, above all from another node.
    pub(super) async fn confirm(&self, app: &App) -> Result<()> {
        app.operators
            .authentication
            .confirm(&self.principal, S::SCOPE, Some(self.project.key))
            .await
    }
}

impl<S: Needs> FromRequestParts<Arc<App>> for Allowed<S> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let checked = app.operators.authentication.now();
        let Caller { actor, principal } = Caller::from_request_parts(parts, app).await?;
        let project =
            app.operators.projects.get(&path_parameter(parts, Some("slug")).await?).await?;
        Permit::issue(parts, &principal, S::SCOPE, Some(project.key))?;
        Ok(Self { actor, project, principal, checked, scope: PhantomData })
    }
}

/// A caller who holds scope `S` for the whole hub.
pub(super) struct HubWide<S> {
    pub(super) actor: Actor,
    pub(super) principal: Arc<Principal>,
    scope: PhantomData<S>,
}

impl<S: Needs> FromRequestParts<Arc<App>> for HubWide<S> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let Caller { actor, principal } = Caller::from_request_parts(parts, app).await?;
        Permit::issue(parts, &principal, S::SCOPE, None)?;
        Ok(Self { actor, principal, scope: PhantomData })
    }
}

/// The check that a request passed, kept in its extensions so that it can be made again.
#[derive(Clone)]
pub(super) struct Permit {
    principal: Arc<Principal>,
    scope: Scope,
    project: Option<Key<Project>>,
}

impl Permit {
    fn issue(
        parts: &mut Parts,
        principal: &Arc<Principal>,
        scope: Scope,
        project: Option<Key<Project>>,
    ) -> Result<()> {
        principal.require(scope, project)?;
        parts.extensions.insert(Self { principal: principal.clone(), scope, project });
        Ok(())
    }

    /// For a body that was slow to arrive: holding it back must not outlast a revocation.
    pub(super) async fn renew(&self, app: &App) -> Result<()> {
        app.operators.authentication.confirm(&self.principal, self.scope, self.project).await
    }
}
