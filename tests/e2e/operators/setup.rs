use std::fs;

use futures_util::future::join_all;
use lanyard_tests::{Hub, Request, json, text};

use super::cast::*;

async fn printed_token(hub: &Hub) -> String {
    let start = format!("{}/console/#/setup?token=", hub.url());
    hub.process().line_with(&start).await.split_once(&start).unwrap().1.trim().to_owned()
}

fn set_up(hub: &Hub, token: &str, email: &str, password: &str) -> Request {
    hub.anonymous().post("/v1/setup", json!({"token": token, "email": email, "password": password}))
}

#[tokio::test]
async fn the_printed_link_creates_one_owner_and_is_then_printed_no_more() {
    let mut hub = Hub::start().await;
    let earlier = printed_token(&hub).await;
    hub.restart().await;
    let token = printed_token(&hub).await;
    assert!(!hub.process().stderr().contains(&token), "it is no part of the log");
    assert_eq!(
        hub.anonymous().get("/v1/setup").await.ok(),
        json!({"needed": true, "signup": false, "mail": false})
    );

    let wrong = format!("{}x", &token[..token.len() - 1]);
    set_up(&hub, &wrong, "a@example.com", PASSWORD).await.problem(401, "invalid_credential");
    set_up(&hub, &token, "a@example.com", "too short").await.problem(400, "invalid_body");
    set_up(&hub, &token, "no address", PASSWORD).await.problem(400, "invalid_body");

    let racers =
        [(&token, "a@example.com"), (&token, "b@example.com"), (&earlier, "c@example.com")];
    let replies =
        join_all(racers.map(|(t, email)| set_up(&hub, t, email, PASSWORD).into_future())).await;
    let mut statuses: Vec<_> = replies.iter().map(|reply| reply.status).collect();
    statuses.sort();
    assert_eq!(statuses, [201, 401, 401]);

    let winner = column(&hub.all("/v1/users").await, "email").remove(0);
    let me = log_in(&hub, &winner).await.get("/v1/me").await.ok();
    assert_eq!(
        (&me["hub"]["role"], &me["projects"][0]["slug"]),
        (&json!("owner"), &json!("default"))
    );
    hub.request("POST", "/v1/setup-link").await.problem(409, "conflict");

    hub.restart().await;
    assert_eq!(hub.anonymous().get("/v1/setup").await.ok()["needed"], false);
    assert!(!hub.process().logs().contains("setup?token="));
}

#[tokio::test]
async fn a_hub_whose_output_others_read_makes_no_link_unasked() {
    let hub = Hub::builder().env("LANYARD_NO_SETUP_LINK", "1").start().await;
    hub.stop().await;
    assert!(!hub.logs().contains("setup?token="));
    assert_eq!(hub.database().number("SELECT COUNT(*) FROM links").await, 0);
}

#[tokio::test]
async fn links_start_with_the_public_url_whatever_the_request_says() {
    let hub = Hub::with(&["--public-url", "https://hub.example.com/fleet/"]).await;
    let made = hub.request("POST", "/v1/setup-link").header("host", "other.example.com").await;
    let link = text(&made.expect(201)["link"]);
    assert!(link.starts_with("https://hub.example.com/fleet/console/#/setup?token="), "{link}");
}

#[tokio::test]
async fn sign_up_is_off_until_asked_for_and_then_gives_a_project_and_nothing_else() {
    let mut hub = Hub::start().await;
    let guest = hub.anonymous();
    let sign_up = |email: &str, slug: &str| {
        guest.post(
            "/v1/signup",
            json!({"email": email, "password": PASSWORD, "project": {"slug": slug}}),
        )
    };
    sign_up("team@example.com", "team").await.problem(403, "permission_denied");

    hub.set_args(&["--open-signup"]);
    hub.restart().await;
    sign_up("team@example.com", "default").await.problem(409, "conflict");
    sign_up("team@example.com", "team").await.expect(201);
    sign_up("Team@example.com", "second").await.problem(409, "conflict");

    let owner = log_in(&hub, "team@example.com").await;
    owner.in_project("team").mint("web-1").await;
    owner.get("P/agents").await.problem(404, "not_found");
    owner.get("/v1/users").await.problem(403, "permission_denied");
    assert_eq!(column(&hub.all("/v1/projects").await, "slug"), ["default", "team"]);
    assert_eq!(guest.get("/v1/setup").await.ok()["needed"], true);
}

#[tokio::test]
async fn whoever_has_the_machine_gets_back_in_after_the_admin_key_is_lost() {
    let mut hub = Hub::start().await;
    let path = hub.data_dir().join("admin.key");
    let on_file = || fs::read_to_string(&path).unwrap().trim().to_owned();
    let id = text(&hub.get("/v1/me").await.ok()["api_key"]["id"]);
    hub.delete(&format!("/v1/api-keys/{id}")).await.expect(204);
    hub.restart().await;
    expect_out(&hub.with_key(&on_file())).await;

    hub.set_args(&["--recover-admin-key"]);
    hub.restart().await;
    let second = on_file();
    expect_in(&hub.with_key(&second)).await;
    expect_out(&hub).await;
    hub.restart().await;
    assert_eq!(on_file(), second, "a key that works is kept");

    fs::remove_file(&path).unwrap();
    hub.restart().await;
    let created = hub.with_key(&on_file()).all("/v1/audit?action=api_key.created").await;
    assert_eq!(column(&created, "actor"), ["hub"; 3]);
}
