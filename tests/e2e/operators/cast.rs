//! The keys and people that these tests act as.

use std::ops::Deref;

use lanyard_tests::{Api, EventStream, Reply, Request, Value, json, text};

pub const PASSWORD: &str = "a long enough password";
pub const NEW_PASSWORD: &str = "another long password";

/// An API key, or a person with a JWT. It derefs to the API as they see it.
pub struct Operator {
    pub id: String,
    pub secret: String,
    api: Api,
}

impl Operator {
    /// From the answer to creating or rotating a key.
    pub fn of_key(api: &Api, key: &Value) -> Self {
        let secret = text(&key["key"]);
        Self { id: text(&key["id"]), api: api.with_key(&secret), secret }
    }

    /// The path of this API key.
    pub fn path(&self) -> String {
        format!("/v1/api-keys/{}", self.id)
    }
}

impl Deref for Operator {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}

/// `fields` is the body, less the name.
pub async fn try_key(by: &Api, mut fields: Value) -> Reply {
    fields["name"] = "test".into();
    by.post("/v1/api-keys", fields).await
}

pub async fn key(by: &Api, fields: Value) -> Operator {
    Operator::of_key(by, &try_key(by, fields).await.expect(201))
}

pub async fn project(by: &Api, slug: &str) -> Api {
    by.post("/v1/projects", json!({"slug": slug})).await.expect(201);
    by.in_project(slug)
}

/// The invitation's token.
pub async fn invite(by: &Api, email: &str, role: &str) -> String {
    text(
        &by.post("P/invitations", json!({"email": email, "role": role})).await.expect(201)["token"],
    )
}

pub fn accept(api: &Api, token: &str, password: &str) -> Request {
    api.anonymous().post("/v1/invitations/accept", json!({"token": token, "password": password}))
}

/// Somebody who has joined `by`'s project and logged in.
pub async fn person(by: &Api, email: &str, role: &str) -> Operator {
    accept(by, &invite(by, email, role).await, PASSWORD).await.ok();
    log_in(by, email).await
}

/// hub@example.com, through the set-up link.
pub async fn hub_owner(by: &Api) -> Operator {
    let token = &by.request("POST", "/v1/setup-link").await.expect(201)["token"];
    let body = json!({"token": token, "email": "hub@example.com", "password": PASSWORD});
    by.anonymous().post("/v1/setup", body).await.expect(201);
    log_in(by, "hub@example.com").await
}

pub fn try_login(api: &Api, email: &str, password: &str) -> Request {
    api.anonymous().post("/v1/login", json!({"email": email, "password": password}))
}

pub async fn log_in(api: &Api, email: &str) -> Operator {
    let login = try_login(api, email, PASSWORD).await.ok();
    let secret = text(&login["token"]);
    Operator { id: text(&login["user"]["id"]), api: api.with_key(&secret), secret }
}

pub struct Browser {
    pub set_cookie: String,
    pub csrf_token: String,
    api: Api,
}

impl Browser {
    pub async fn log_in(api: &Api, email: &str) -> Self {
        let body = json!({"email": email, "password": PASSWORD, "cookie": true});
        let reply = api.anonymous().post("/v1/login", body).await;
        assert_eq!(reply.ok()["token"], Value::Null);
        let set_cookie = reply.header("set-cookie").expect("a cookie").to_owned();
        Self { set_cookie, csrf_token: text(&reply.json["csrf_token"]), api: api.anonymous() }
    }

    /// `name=value`
    pub fn cookie(&self) -> &str {
        self.set_cookie.split(';').next().unwrap()
    }

    /// As another site's page could cause it: with the cookie, and no CSRF token.
    pub fn bare(&self, method: &str, path: &str) -> Request {
        self.api.request(method, path).header("cookie", &format!("theme=dark; {}", self.cookie()))
    }

    pub fn request(&self, method: &str, path: &str) -> Request {
        self.bare(method, path).header("x-csrf-token", &self.csrf_token)
    }
}

pub async fn expect_in(api: &Api) {
    api.get("/v1/me").await.ok();
}

/// Returns the refusal's detail.
pub async fn expect_out(api: &Api) -> String {
    api.get("/v1/me").await.problem(401, "invalid_credential")
}

pub async fn follow(api: &Api) -> EventStream {
    api.get("P/events/stream").stream().await
}

pub async fn expect_ended(mut stream: EventStream, code: &str) {
    let last = stream.next().await.expect("a last event");
    assert_eq!((last.kind.as_deref(), last.data["code"].as_str()), (Some("problem"), Some(code)));
    assert!(stream.next().await.is_none());
}

pub fn column(items: &[Value], field: &str) -> Vec<String> {
    items.iter().map(|item| text(&item[field])).collect()
}

pub fn unix_ms() -> u128 {
    std::time::UNIX_EPOCH.elapsed().unwrap().as_millis()
}
