use lanyard_tests::{Api, Hub, Request, json, text};

use super::cast::*;

const EMAIL: &str = "dev@example.com";

fn link(by: &Api, user: &str) -> Request {
    by.request("POST", &format!("/v1/users/{user}/reset-link"))
}

async fn token(by: &Api) -> String {
    text(&link(by, EMAIL).await.expect(201)["token"])
}

pub fn complete(api: &Api, token: &str) -> Request {
    let body = json!({"token": token, "password": NEW_PASSWORD});
    api.anonymous().post("/v1/password-resets/complete", body)
}

#[tokio::test]
async fn a_reset_works_once_and_ends_every_session_and_other_link() {
    let hub = Hub::start().await;
    let dev = person(&hub, EMAIL, "member").await;
    let (used, spare) = (token(&hub).await, token(&hub).await);
    expect_in(&dev).await;

    complete(&hub, &used).await.expect(204);
    expect_out(&dev).await;
    for token in [used, spare] {
        complete(&hub, &token).await.problem(401, "invalid_credential");
    }
    try_login(&hub, EMAIL, PASSWORD).await.problem(401, "invalid_credential");
    try_login(&hub, EMAIL, NEW_PASSWORD).await.ok();
}

#[tokio::test]
async fn a_reset_link_lasts_half_an_hour() {
    let hub = Hub::start().await;
    person(&hub, EMAIL, "member").await;
    let token = token(&hub).await;
    hub.database().execute("UPDATE links SET expires_at = expires_at - 1800000").await;
    complete(&hub, &token).await.problem(401, "invalid_credential");
}

#[tokio::test]
async fn only_an_owner_of_all_that_an_account_reaches_can_reset_it() {
    let hub = Hub::start().await;
    hub_owner(&hub).await;
    let owner = person(&hub, "owner@example.com", "owner").await;
    let admin = person(&hub, "admin@example.com", "admin").await;
    person(&hub, EMAIL, "member").await;
    let other = project(&hub, "other").await;
    person(&other, "stranger@example.com", "member").await;

    link(&admin, EMAIL).await.problem(403, "permission_denied");
    link(&owner, "hub@example.com").await.problem(403, "permission_denied");
    let hidden = link(&owner, "stranger@example.com").await.problem(404, "not_found");
    assert_eq!(hidden, link(&owner, "nobody@example.com").await.problem(404, "not_found"));

    let kept_for_later = token(&owner).await;
    accept(&hub, &invite(&other, EMAIL, "owner").await, PASSWORD).await.ok();
    complete(&hub, &kept_for_later).await.problem(401, "invalid_credential");
    link(&owner, EMAIL).await.problem(403, "permission_denied");
}

#[tokio::test]
async fn asking_for_a_link_tells_nothing_about_people_that_the_caller_cannot_list() {
    let hub = Hub::start().await;
    let other = project(&hub, "other").await;
    let admin = person(&hub, "admin@example.com", "admin").await;
    person(&hub, EMAIL, "member").await;
    person(&hub, "local@example.com", "member").await;
    person(&other, "stranger@example.com", "member").await;
    for email in ["admin@example.com", EMAIL] {
        accept(&hub, &invite(&other, email, "readonly").await, PASSWORD).await.ok();
    }
    let answer = async |email| link(&admin, email).await.text;
    assert_eq!(answer("stranger@example.com").await, answer("nobody@example.com").await);
    assert_eq!(answer(EMAIL).await, answer("local@example.com").await);
}

#[tokio::test]
async fn a_reset_shows_in_the_projects_log_and_ends_the_links_that_the_account_gave_out() {
    let hub = Hub::start().await;
    let dev = person(&hub, EMAIL, "admin").await;
    let back_door = invite(&dev, "thief@example.com", "admin").await;
    complete(&hub, &token(&hub).await).await.expect(204);
    accept(&hub, &back_door, PASSWORD).await.problem(401, "invalid_credential");
    assert_eq!(
        column(&hub.all("P/audit?action=user.reset_link_created").await, "target"),
        [dev.id]
    );
}
