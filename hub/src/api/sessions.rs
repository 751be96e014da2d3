//! `/v1/login`, `/v1/logout` and `/v1/me`

use std::{sync::Arc, time::Duration};

use axum::{
    Json,
    extract::{FromRequestParts, State},
    http::{HeaderMap, StatusCode, header, request::Parts},
    response::{AppendHeaders, IntoResponse},
};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    admission::Stranger,
    app::{App, Routes},
    body::Body,
    caller::Caller,
    cookie,
    extract::{Client, Target, text},
};
use crate::{
    base::{Error, Page, Result, Timestamp},
    model::{Grant, Identity, ShownApiKey, ShownSession, Token, User},
    operators::{
        passwords::PasswordChange,
        sessions::{Login, Started},
        users::ProfileChange,
    },
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(log_in))
        .routes(routes!(log_out))
        .routes(routes!(show_me, update_me))
        .routes(routes!(change_password))
        .routes(routes!(list_sessions))
        .routes(routes!(end_session))
}

/// A caller who has logged in. An API key is refused before the body is read.
pub(super) struct Person(pub(super) Caller);

impl FromRequestParts<Arc<App>> for Person {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let caller = Caller::from_request_parts(parts, app).await?;
        caller.principal.login()?;
        Ok(Self(caller))
    }
}

#[derive(Serialize, ToSchema)]
struct LoggedIn {
    user: User,
    /// A JWT, to send as a bearer. Null with a cookie.
    token: Option<Token>,
    /// To send as `X-CSRF-Token`. Null without a cookie.
    csrf_token: Option<Token>,
    expires_at: Timestamp,
}

/// Log in
#[utoipa::path(
    post,
    path = "/v1/login",
    security(()),
    request_body = Login,
    responses((status = 200, body = LoggedIn))
)]
async fn log_in(
    State(app): State<Arc<App>>,
    stranger: Stranger,
    headers: HeaderMap,
    Body(login): Body<Login>,
) -> Result<impl IntoResponse> {
    // No other site's page can send this type, so none can log a browser in to its own account.
    let media = text(&headers, header::CONTENT_TYPE).and_then(|value| value.split(';').next());
    let is_json = media.is_some_and(|media| media.trim().eq_ignore_ascii_case("application/json"));
    let by_cookie = login.cookie;
    if by_cookie && !is_json {
        return Err(Error::invalid(
            "A login with a cookie needs `Content-Type: application/json`.",
        ));
    }
    let user_agent = text(&headers, header::USER_AGENT);
    let Started { user, token, expires_at } =
        app.operators.sessions.log_in(login, stranger.address(), user_agent).await?;
    let lifetime = app.operators.sessions.lifetimes.whole;
    let set = by_cookie.then(|| cookie::set(token.expose(), lifetime, stranger.client));
    let csrf_token = by_cookie.then(|| cookie::csrf_token(&token));
    let answer = LoggedIn { user, token: (!by_cookie).then_some(token), csrf_token, expires_at };
    Ok((AppendHeaders(set), Json(answer)))
}

/// Log out
#[utoipa::path(
    post,
    path = "/v1/logout",
    responses((status = 204, description = "The session has ended"))
)]
async fn log_out(
    State(app): State<Arc<App>>,
    caller: Caller,
    client: Client,
) -> Result<impl IntoResponse> {
    let (_, session) = caller.principal.login()?;
    app.operators.sessions.end(&caller.principal, &session.id).await?;
    let clear = session.cookie.then(|| cookie::set("", Duration::ZERO, client));
    Ok((StatusCode::NO_CONTENT, AppendHeaders(clear)))
}

#[derive(Default, Serialize, ToSchema)]
struct Me {
    user: Option<User>,
    session: Option<ShownSession>,
    api_key: Option<ShownApiKey>,
    /// To send as `X-CSRF-Token`. Null without a cookie.
    csrf_token: Option<Token>,
    /// What the caller holds in every project, and for the hub itself.
    hub: Option<Grant>,
    /// A person's memberships, or a key's one project.
    projects: Vec<Membership>,
    /// Null, unless the caller must set up a second factor.
    awaiting_second_factor: Option<Withheld>,
}

/// What is closed to a person until they have a second factor.
#[derive(Serialize, ToSchema)]
struct Withheld {
    /// Whether they can do nothing but set one up.
    everything: bool,
    /// The slugs of the memberships that are left out of `projects`.
    projects: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct Membership {
    slug: String,
    name: String,
    #[serde(flatten)]
    grant: Grant,
}

/// Show who is calling, and what they hold
#[utoipa::path(get, path = "/v1/me", responses((status = 200, body = Me)))]
async fn show_me(
    State(app): State<Arc<App>>,
    caller: Caller,
    headers: HeaderMap,
) -> Result<Json<Me>> {
    let principal = &caller.principal;
    let mut me = Me { hub: principal.hub_wide.clone(), ..Me::default() };
    match &principal.identity {
        Identity::Key { stored, .. } => me.api_key = Some(stored.shown()),
        Identity::Person { user, session } => {
            me.user = Some(User::clone(user));
            me.session = Some(session.shown(session));
            me.csrf_token =
                cookie::read(&headers).filter(|_| session.cookie).as_ref().map(cookie::csrf_token);
        }
    }
    let projects = app.operators.projects.held_by(principal).await?;
    me.awaiting_second_factor = principal.unmet_requirement().map(|required| {
        let closed = projects.iter().filter(|project| required.projects.contains(&project.key));
        let projects = closed.map(|project| project.slug.clone()).collect();
        Withheld { everything: required.everywhere, projects }
    });
    me.projects.extend(projects.into_iter().filter_map(|project| {
        let grant = principal.projects.get(&project.key)?.clone();
        Some(Membership { slug: project.slug, name: project.name, grant })
    }));
    Ok(Json(me))
}

/// Change one's own display name
#[utoipa::path(
    patch,
    path = "/v1/me",
    request_body = ProfileChange,
    responses((status = 200, body = User))
)]
async fn update_me(
    State(app): State<Arc<App>>,
    Person(caller): Person,
    Body(change): Body<ProfileChange>,
) -> Result<Json<User>> {
    app.operators.users.update_own(&caller.principal, change).await.map(Json)
}

/// Change one's own password
///
/// The caller's other sessions end.
#[utoipa::path(
    post,
    path = "/v1/me/password",
    request_body = PasswordChange,
    responses((status = 204, description = "Changed"))
)]
async fn change_password(
    State(app): State<Arc<App>>,
    caller: Caller,
    Body(change): Body<PasswordChange>,
) -> Result<StatusCode> {
    app.operators.passwords.change(&caller.principal, change).await.map(|()| StatusCode::NO_CONTENT)
}

/// List one's own login sessions
#[utoipa::path(get, path = "/v1/me/sessions", responses((status = 200, body = Page<ShownSession>)))]
async fn list_sessions(
    State(app): State<Arc<App>>,
    caller: Caller,
) -> Result<Json<Page<ShownSession>>> {
    Ok(Json(Page { items: app.operators.sessions.list(&caller.principal).await?, next: None }))
}

/// End one of one's own login sessions
#[utoipa::path(
    delete,
    path = "/v1/me/sessions/{id}",
    responses((status = 204, description = "Ended"))
)]
async fn end_session(
    State(app): State<Arc<App>>,
    caller: Caller,
    Target(id): Target,
) -> Result<StatusCode> {
    app.operators.sessions.end(&caller.principal, &id).await.map(|()| StatusCode::NO_CONTENT)
}
