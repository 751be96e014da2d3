use futures_util::future::join_all;
use lanyard_tests::{Hub, Reply, Request, eventually, json, text};

use super::cast::*;

/// Sends `most` and more at once. Exactly `most` may get through.
pub async fn expect_limit(most: usize, request: impl Fn(usize) -> Request) {
    let replies: Vec<Reply> = join_all((0..most + 3).map(|n| request(n).into_future())).await;
    let refused: Vec<_> = replies.iter().filter(|reply| reply.status == 429).collect();
    assert_eq!(refused.len(), 3, "{:?}", replies.iter().map(|r| r.status).collect::<Vec<_>>());
    refused[0].problem(429, "rate_limited");
}

#[tokio::test]
async fn each_address_has_its_own_limits() {
    let hub = Hub::with(&["--trusted-proxies", "127.0.0.1"]).await;
    let guest = hub.anonymous();
    let from = |request: Request| request.header("x-forwarded-for", "192.0.2.1");
    let reset = || guest.post("/v1/password-resets", json!({"email": "nobody@example.com"}));
    let setup = json!({"token": "x", "email": "a@example.com", "password": PASSWORD});

    // Set-up shares the logins' limit, and refuses a wrong token without the time that a hash takes.
    expect_limit(20, |_| from(guest.post("/v1/setup", setup.clone()))).await;
    from(try_login(&hub, "a@example.com", PASSWORD)).await.problem(429, "rate_limited");
    expect_limit(10, |_| from(reset())).await;
    expect_limit(30, |_| from(guest.post("/v1/invitations/preview", json!({"token": "x"})))).await;
    expect_limit(120, |_| from(guest.get("/.well-known/agent/agt_0"))).await;
    reset().header("x-forwarded-for", "192.0.2.2").await.expect(202);
}

#[tokio::test]
async fn a_made_up_forwarded_address_buys_no_more_attempts() {
    let hub = Hub::start().await;
    let reset = || hub.anonymous().post("/v1/password-resets", json!({"email": "a@example.com"}));
    expect_limit(10, |n| reset().header("x-forwarded-for", &format!("192.0.2.{n}"))).await;
}

#[tokio::test]
async fn a_key_is_held_to_its_rate() {
    let hub = Hub::start().await;
    let slow = key(&hub, json!({"rate_limit_per_minute": 5})).await;
    expect_limit(5, |_| slow.get("P")).await;
    expect_in(&hub).await;
}

#[tokio::test]
async fn wrong_passwords_lock_an_account_from_every_address_whether_or_not_it_exists() {
    let mut hub = Hub::with(&["--trusted-proxies", "127.0.0.1"]).await;
    let member = person(&hub, "member@example.com", "member").await;
    for email in ["member@example.com", "nobody@example.com"] {
        let guess = |n| {
            try_login(&hub, email, "a guess").header("x-forwarded-for", &format!("192.0.2.{n}"))
        };
        expect_limit(10, guess).await;
    }
    eventually("the lock to be audited", async || {
        column(&hub.all("/v1/audit?action=security.account_locked").await, "target")
            == [member.id.as_str()]
    })
    .await;

    hub.restart().await;
    let detail = try_login(&hub, "MEMBER@example.com", PASSWORD).await.problem(429, "rate_limited");
    assert!(detail.contains("locked"));
    expect_in(&member).await;

    hub.database().execute("UPDATE attempts SET resets_at = resets_at - 900000").await;
    log_in(&hub, "member@example.com").await;
}

#[tokio::test]
async fn the_right_password_starts_the_count_again_and_a_reset_lifts_the_lock() {
    let hub = Hub::with(&["--trusted-proxies", "127.0.0.1"]).await;
    let email = "member@example.com";
    person(&hub, email, "member").await;
    let guess =
        |n| try_login(&hub, email, "a guess").header("x-forwarded-for", &format!("192.0.2.{n}"));
    for n in 0..3 {
        guess(n).await.problem(401, "invalid_credential");
    }
    log_in(&hub, email).await;
    expect_limit(10, guess).await;

    let link = hub.request("POST", &format!("/v1/users/{email}/reset-link")).await.expect(201);
    let body = json!({"token": text(&link["token"]), "password": PASSWORD});
    hub.anonymous().post("/v1/password-resets/complete", body).await.expect(204);
    log_in(&hub, email).await;
}
