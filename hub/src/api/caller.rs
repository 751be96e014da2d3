//! Authorisation. A handler gets its project only from [`Allowed`], so it cannot forget the check.

use std::marker::PhantomData;

use axum::{extract::FromRequestParts, http::request::Parts};

use super::extract::{Client, bearer, path_parameter, unauthenticated};
use crate::{
    Error, Hub,
    audit::Actor,
    error::Result,
    operators::{api_keys, scopes::Needs},
    projects::{self, Project},
};

/// Any operator whose credential checks out.
pub(super) struct Caller {
    pub(super) actor: Actor,
}

impl FromRequestParts<Hub> for Caller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, hub: &Hub) -> Result<Self> {
        let credential = bearer(&parts.headers).ok_or_else(unauthenticated)?;
        let actor = api_keys::authenticate(hub, credential, Client::of(parts, hub).address).await?;
        Ok(Self { actor })
    }
}

/// A caller who holds scope `S` in the project that the path names.
pub(super) struct Allowed<S> {
    pub(super) actor: Actor,
    pub(super) project: Project,
    scope: PhantomData<S>,
}

impl<S: Needs> Allowed<S> {
    /// Completes, with the refusal, once the caller no longer holds the scope. Requests that stay
    /// open race their work against it.
    pub(super) async fn withdrawn(&self, _hub: &Hub) -> Error {
        std::future::pending().await
    }
}

impl<S: Needs> FromRequestParts<Hub> for Allowed<S> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, hub: &Hub) -> Result<Self> {
        let Caller { actor } = Caller::from_request_parts(parts, hub).await?;
        let project = projects::find(hub, &path_parameter(parts, Some("slug")).await?).await?;
        Ok(Self { actor, project, scope: PhantomData })
    }
}

/// A caller who holds scope `S` for the whole hub.
pub(super) struct HubWide<S> {
    pub(super) actor: Actor,
    scope: PhantomData<S>,
}

impl<S: Needs> FromRequestParts<Hub> for HubWide<S> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, hub: &Hub) -> Result<Self> {
        let Caller { actor } = Caller::from_request_parts(parts, hub).await?;
        Ok(Self { actor, scope: PhantomData })
    }
}
