use std::sync::Arc;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use lanyard_tests::{Certificates, Hub, Value, eventually, json, text};

use super::{cast::*, cli::owner};

const EMAIL: &str = "admin@example.com";
const MINUTE_MS: u128 = 60_000;

#[tokio::test]
async fn a_wrong_password_and_an_unknown_address_get_the_same_answer() {
    let hub = Hub::start().await;
    person(&hub, EMAIL, "admin").await;
    let wrong = try_login(&hub, EMAIL, NEW_PASSWORD).await;
    wrong.problem(401, "invalid_credential");
    assert_eq!(wrong.text, try_login(&hub, "nobody@example.com", PASSWORD).await.text);
    try_login(&hub, " Admin@Example.COM ", PASSWORD).await.ok();
}

#[tokio::test]
async fn only_the_jwt_that_the_hub_issued_is_accepted() {
    let mut hub = Hub::start().await;
    let admin = person(&hub, EMAIL, "admin").await;
    let [header, claims, tag] = admin.secret.split('.').collect::<Vec<_>>()[..] else { panic!() };
    let read = |part| serde_json::from_slice::<Value>(&BASE64.decode(part).unwrap()).unwrap();
    assert_eq!((&read(header)["alg"], &read(claims)["sub"]), (&json!("HS256"), &json!(admin.id)));
    let seconds = |claim| read(claims)[claim].as_i64().unwrap();
    assert_eq!(seconds("exp") - seconds("iat"), 7 * 86_400);

    let with = |part, field: &str, value: Value| {
        let mut changed = read(part);
        changed[field] = value;
        BASE64.encode(changed.to_string())
    };
    for altered in [
        format!("{}.{claims}.", with(header, "alg", json!("none"))),
        format!("{}.{claims}.{tag}", with(header, "alg", json!("HS512"))),
        format!("{}.{claims}.{tag}", with(header, "alg", json!("RS256"))),
        format!("{}.{claims}.{tag}", with(header, "kid", json!("999"))),
        format!("{header}.{}.{tag}", with(claims, "exp", json!(4_000_000_000_u64))),
        format!("{header}.{claims}."),
        "..".into(),
    ] {
        expect_out(&hub.with_key(&altered)).await;
    }
    hub.restart().await;
    expect_in(&admin).await;
}

#[tokio::test]
async fn a_cookie_changes_nothing_without_its_own_csrf_token() {
    let hub = Hub::start().await;
    person(&hub, EMAIL, "admin").await;
    let (browser, other) = (Browser::log_in(&hub, EMAIL).await, Browser::log_in(&hub, EMAIL).await);
    let body = json!({"name": "web-1"});

    assert_eq!(browser.bare("GET", "/v1/me").await.ok()["csrf_token"], *browser.csrf_token);
    browser.bare("POST", "P/agents").json(&body).await.problem(403, "permission_denied");
    let borrowed = browser.bare("POST", "P/agents").header("x-csrf-token", &other.csrf_token);
    borrowed.json(&body).await.problem(403, "permission_denied");
    browser.request("POST", "P/agents").json(&body).await.expect(201);
    expect_out(&hub.with_key(browser.cookie().split_once('=').unwrap().1)).await;

    let form = json!({"email": EMAIL, "password": PASSWORD, "cookie": true}).to_string();
    let login = hub.anonymous().request("POST", "/v1/login").header("content-type", "text/plain");
    login.body(form).await.problem(400, "invalid_body");
}

#[tokio::test]
async fn the_cookie_is_hidden_from_scripts_and_secure_under_https() {
    let plain = Hub::start().await;
    let tls = Hub::builder().tls(Arc::new(Certificates::for_loopback())).start().await;
    for (hub, secure) in [(plain, ""), (tls, "; Secure")] {
        person(&hub, EMAIL, "admin").await;
        let browser = Browser::log_in(&hub, EMAIL).await;
        let attributes = browser.set_cookie.split_once("; ").unwrap().1;
        assert_eq!(attributes, format!("Max-Age=604800; HttpOnly; SameSite=Lax{secure}"));

        let out = browser.request("POST", "/v1/logout").await;
        out.expect(204);
        assert!(out.header("set-cookie").unwrap().starts_with("lanyard_session=; Max-Age=0"));
        browser.bare("GET", "/v1/me").await.problem(401, "invalid_credential");
    }
}

#[tokio::test]
async fn an_idle_cookie_ends_after_half_an_hour_and_any_session_at_its_expiry() {
    let hub = Hub::start().await;
    let script = person(&hub, EMAIL, "admin").await;
    let browser = Browser::log_in(&hub, EMAIL).await;
    let db = hub.database();
    let idle = async |minutes| {
        db.execute(&format!("UPDATE sessions SET used_at = {}", unix_ms() - minutes * MINUTE_MS))
            .await
    };

    idle(25).await;
    browser.bare("GET", "/v1/me").await.ok();
    let recent =
        format!("SELECT COUNT(*) FROM sessions WHERE used_at > {}", unix_ms() - 10 * MINUTE_MS);
    eventually("the request to count as activity", async || db.number(&recent).await == 1).await;

    idle(31).await;
    browser.bare("GET", "/v1/me").await.problem(401, "invalid_credential");
    assert_eq!(column(&script.all("/v1/me/sessions").await, "kind"), ["token"]);

    db.execute("UPDATE sessions SET expires_at = expires_at - 604800000").await;
    expect_out(&script).await;
}

#[tokio::test]
async fn people_list_and_end_only_their_own_sessions() {
    let hub = Hub::start().await;
    let (first, second) = (person(&hub, EMAIL, "admin").await, log_in(&hub, EMAIL).await);
    let owner = person(&hub, "owner@example.com", "owner").await;
    let sessions = first.all("/v1/me/sessions").await;
    assert_eq!(sessions.iter().map(|s| s["current"] == true).collect::<Vec<_>>(), [true, false]);
    assert_eq!(sessions[1]["address"], "127.0.0.1");

    let path = format!("/v1/me/sessions/{}", text(&sessions[1]["id"]));
    owner.delete(&path).await.problem(404, "not_found");
    first.delete(&path).await.expect(204);
    expect_out(&second).await;
    expect_in(&first).await;
}

#[tokio::test]
async fn changing_the_password_ends_the_other_sessions() {
    let hub = Hub::start().await;
    let (here, elsewhere) = (person(&hub, EMAIL, "admin").await, log_in(&hub, EMAIL).await);
    let change = |current: &str| {
        here.post(
            "/v1/me/password",
            json!({"current_password": current, "new_password": NEW_PASSWORD}),
        )
    };
    change("a guess").await.problem(403, "permission_denied");
    expect_in(&elsewhere).await;

    change(PASSWORD).await.expect(204);
    expect_in(&here).await;
    expect_out(&elsewhere).await;
    try_login(&hub, EMAIL, PASSWORD).await.problem(401, "invalid_credential");
    try_login(&hub, EMAIL, NEW_PASSWORD).await.ok();
}

#[tokio::test]
async fn the_two_lifetimes_are_settings() {
    let hub = Hub::with(&["--session-lifetime", "2h", "--session-idle-timeout", "5m"]).await;
    let script = person(&hub, EMAIL, "admin").await;
    let (browser, db) = (Browser::log_in(&hub, EMAIL).await, hub.database());
    assert!(browser.set_cookie.contains("Max-Age=7200;"));
    assert_eq!(db.number("SELECT MAX(expires_at - created_at) FROM sessions").await, 7_200_000);
    db.execute(&format!("UPDATE sessions SET used_at = {}", unix_ms() - 6 * MINUTE_MS)).await;
    browser.bare("GET", "/v1/me").await.problem(401, "invalid_credential");
    expect_in(&script).await;

    for (setting, complaint) in [
        ("--session-lifetime=0", "session lifetime must be between"),
        ("--audit-retention=0s", "at least 1s"),
        ("--audit-retention=90", "give a unit"),
    ] {
        Hub::builder().sqlite().args([setting]).run().await.fails_with(complaint);
    }
}

#[tokio::test]
async fn a_person_changes_their_name_and_is_still_found_by_the_old_one() {
    let hub = Hub::start().await;
    let admin = person(&hub, EMAIL, "admin").await;
    owner(&hub, "account rename Ada").env("LANYARD_API_KEY", &admin.secret).await.ok();
    assert_eq!(column(&hub.all("P/members").await, "name"), ["Ada"]);
    for name in [" ", "a\nb", &"x".repeat(129), &hub.key()[..20]] {
        admin.patch("/v1/me", json!({"name": name})).await.problem(400, "invalid_body");
    }
    assert_eq!(admin.patch("/v1/me", json!({})).await.ok()["name"], "Ada");
    assert_eq!(admin.patch("/v1/me", json!({"name": ""})).await.ok()["name"], Value::Null);
    assert_eq!(hub.all("/v1/audit?actor=Ada&action=user.renamed").await.len(), 2);
}
