//! Authorisation. A handler gets its project only from [`Allowed`], so it cannot forget the check.

use std::{marker::PhantomData, sync::Arc};

use axum::{extract::FromRequestParts, http::request::Parts};

use super::{
    admission::{admit, cuts_off, operator},
    app::App,
    cookie,
    extract::{Client, bearer, path_parameter, unauthenticated},
};
use crate::{
    base::{
        Error, Result,
        queues::{Party, Place},
    },
    model::{Actor, Grant, Moment, Principal, Project, Scope, scope::Needs},
};

/// Any operator whose credential checks out.
pub(super) struct Caller {
    pub(super) principal: Principal,
    _place: Place,
}

impl FromRequestParts<Arc<App>> for Caller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let principal = identify(parts, app).await?;
        Ok(Self { _place: admit(parts, app, operator(&principal, None))?, principal })
    }
}

async fn identify(parts: &Parts, app: &App) -> Result<Principal> {
    let address = Client::of(parts, app).address;
    let authentication = &app.operators.authentication;
    match bearer(&parts.headers) {
        Some(jwt) if jwt.contains('.') && !jwt.starts_with("ly") => {
            authentication.by_session(&jwt.to_owned().into(), false, address).await
        }
        Some(key) => authentication.by_api_key(key, address, cuts_off(parts)).await,
        None => {
            let cookie = cookie::read(&parts.headers).ok_or_else(unauthenticated)?;
            cookie::check_csrf(parts, &cookie)?;
            authentication.by_session(&cookie, true, address).await
        }
    }
}

/// A caller who holds scope `S` in the project that the path names. The request's extensions get
/// the `actor` too, so that the check can be made again after a slow body.
pub(super) struct Allowed<S> {
    pub(super) actor: Actor,
    pub(super) project: Project,
    pub(super) principal: Principal,
    pub(super) party: Party,
    checked: Moment,
    _place: Place,
    scope: PhantomData<S>,
}

impl<S> Allowed<S> {
    /// For a route whose body says which scope it takes. `scope` picks the one to check first.
    pub(super) async fn holding(
        parts: &mut Parts,
        app: &App,
        scope: impl FnOnce(Option<&Grant>) -> Scope,
    ) -> Result<Self> {
        let checked = app.operators.authentication.now();
        let slug = path_parameter(parts, Some("slug")).await;
        // Looked up side by side, and refused in this order.
        let (caller, project) =
            tokio::join!(identify(parts, app), async { app.operators.projects.get(&slug?).await });
        let (principal, project) = (caller?, project?);
        let actor =
            principal.acting(scope(principal.grant(Some(project.key))), Some(project.key))?;
        let party = operator(&principal, Some(project.key));
        let place = admit(parts, app, party.clone())?;
        parts.extensions.insert(actor.clone());
        Ok(Self { actor, project, principal, party, checked, _place: place, scope: PhantomData })
    }

    #[cfg(feature = "mcp")]
    pub(super) fn holds(&self, scope: Scope) -> bool {
        self.principal.require(scope, Some(self.project.key)).is_ok()
    }

    /// The same caller, if they hold the scope `T`.
    #[cfg(feature = "mcp")]
    pub(super) fn needing<T: Needs>(self) -> Result<Allowed<T>> {
        let Self { project, principal, party, checked, _place, .. } = self;
        let actor = principal.acting(T::SCOPE, Some(project.key))?;
        Ok(Allowed { actor, project, principal, party, checked, _place, scope: PhantomData })
    }

    /// Completes, with the refusal, once the caller no longer holds the scope. Requests that stay
    /// open race their work against it.
    pub(super) async fn withdrawn(&self, app: &App) -> Error {
        app.operators.authentication.withdrawn(&self.principal, &self.actor, self.checked).await
    }

    /// For what was read after a wait. The news of a withdrawal may be slower than data that was
    /// stored after it, above all from another node.
    pub(super) async fn confirm(&self, app: &App) -> Result<()> {
        app.operators.authentication.confirm(&self.actor).await
    }
}

impl<S: Needs> FromRequestParts<Arc<App>> for Allowed<S> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        Self::holding(parts, app, |_| S::SCOPE).await
    }
}

/// A caller who holds scope `S` for the whole hub.
pub(super) struct HubWide<S> {
    pub(super) actor: Actor,
    pub(super) principal: Principal,
    _place: Place,
    scope: PhantomData<S>,
}

impl<S: Needs> FromRequestParts<Arc<App>> for HubWide<S> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let Caller { principal, _place } = Caller::from_request_parts(parts, app).await?;
        let actor = principal.acting(S::SCOPE, None)?;
        parts.extensions.insert(actor.clone());
        Ok(Self { actor, principal, _place, scope: PhantomData })
    }
}
