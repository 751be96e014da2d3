use lanyard_tests::{Api, Hub, Request, json, text};

use super::cast::*;

fn set_role(by: &Api, user: &str, role: &str) -> Request {
    by.patch(&format!("P/members/{user}"), json!({"role": role}))
}

#[tokio::test]
async fn an_invitation_is_previewed_and_accepted_once() {
    let hub = Hub::start().await;
    let replaced = invite(&hub, "dev@example.com", "owner").await;
    let token = invite(&hub, "Dev@example.com", "readonly").await;
    assert_eq!(column(&hub.all("P/invitations").await, "role"), ["readonly"]);
    accept(&hub, &replaced, PASSWORD).await.problem(401, "invalid_credential");

    let offer = hub.anonymous().post("/v1/invitations/preview", json!({"token": token})).await.ok();
    assert_eq!(
        [&offer["email"], &offer["role"], &offer["project"]],
        ["dev@example.com", "readonly", "default"]
    );
    assert_eq!(offer["has_account"], false);

    accept(&hub, &token, "too short").await.problem(400, "invalid_body");
    accept(&hub, &token, PASSWORD).await.ok();
    accept(&hub, &token, PASSWORD).await.problem(401, "invalid_credential");
    assert_eq!(column(&hub.all("P/members").await, "email"), ["dev@example.com"]);
    assert!(hub.all("P/invitations").await.is_empty());
    hub.post("P/invitations", json!({"email": "dev@example.com"})).await.problem(409, "conflict");
}

#[tokio::test]
async fn a_withdrawn_or_old_invitation_opens_nothing_and_none_works_as_another_link() {
    let hub = Hub::start().await;
    let withdrawn = hub.post("P/invitations", json!({"email": "a@example.com"})).await.expect(201);
    hub.delete(&format!("P/invitations/{}", text(&withdrawn["id"]))).await.expect(204);
    accept(&hub, &text(&withdrawn["token"]), PASSWORD).await.problem(401, "invalid_credential");

    let token = invite(&hub, "b@example.com", "member").await;
    let body = json!({"token": token, "email": "b@example.com", "password": PASSWORD});
    hub.anonymous().post("/v1/setup", body).await.problem(401, "invalid_credential");
    hub.database().execute("UPDATE links SET expires_at = expires_at - 604800000").await;
    accept(&hub, &token, PASSWORD).await.problem(401, "invalid_credential");
}

#[tokio::test]
async fn an_invitation_does_not_open_an_existing_account() {
    let hub = Hub::start().await;
    let dev = person(&hub, "dev@example.com", "admin").await;
    let other = project(&hub, "other").await;
    let token = invite(&other, "dev@example.com", "readonly").await;

    accept(&hub, &token, NEW_PASSWORD).await.problem(401, "invalid_credential");
    dev.in_project("other").get("P").await.problem(404, "not_found");
    accept(&hub, &token, PASSWORD).await.ok();
    let me = dev.get("/v1/me").await.ok();
    assert_eq!(column(me["projects"].as_array().unwrap(), "role"), ["admin", "readonly"]);
    dev.in_project("other")
        .post("P/agents", json!({"name": "a"}))
        .await
        .problem(403, "permission_denied");
}

#[tokio::test]
async fn the_last_owner_stays_even_when_two_remove_each_other() {
    let hub = Hub::start().await;
    let first = person(&hub, "first@example.com", "owner").await;
    hub.delete("P/members/first@example.com").await.problem(409, "conflict");
    hub.delete("/v1/users/first@example.com").await.problem(409, "conflict");
    set_role(&first, &first.id, "admin").await.problem(409, "conflict");

    let second = person(&first, "second@example.com", "owner").await;
    tokio::join!(
        first.delete("P/members/second@example.com"),
        second.delete("P/members/first@example.com")
    );
    assert_eq!(column(&hub.all("P/members").await, "role"), ["owner"]);
}

#[tokio::test]
async fn an_admin_neither_makes_nor_touches_an_owner() {
    let hub = Hub::start().await;
    let owner = person(&hub, "owner@example.com", "owner").await;
    let admin = person(&owner, "admin@example.com", "admin").await;
    let member = person(&admin, "member@example.com", "member").await;
    let pending = owner
        .post("P/invitations", json!({"email": "b@example.com", "role": "owner"}))
        .await
        .expect(201);
    for refused in [
        admin.post("P/invitations", json!({"email": "a@example.com", "role": "owner"})),
        admin.post("P/invitations", json!({"email": "b@example.com", "role": "readonly"})),
        admin.delete(&format!("P/invitations/{}", text(&pending["id"]))),
        set_role(&admin, &admin.id, "owner"),
        set_role(&admin, &owner.id, "member"),
        admin.delete(&format!("P/members/{}", owner.id)),
    ] {
        refused.await.problem(403, "permission_denied");
    }
    set_role(&admin, &member.id, "admin").await.ok();
    member.mint("web-1").await;
}

#[tokio::test]
async fn a_limited_key_cannot_invite_its_way_to_a_login() {
    let hub = Hub::start().await;
    let reader = person(&hub, "reader@example.com", "readonly").await;
    for fields in [
        json!({"role": "owner", "scopes": ["members:manage", "hub:manage"]}),
        json!({"role": "owner", "expires_at": "2090-01-01T00:00:00Z"}),
        json!({"role": "owner", "allowed_addresses": ["127.0.0.1"]}),
        json!({"role": "owner", "rate_limit_per_minute": 1000}),
    ] {
        let limited = key(&hub, fields).await;
        for refused in [
            limited.post("P/invitations", json!({"email": "a@example.com"})),
            set_role(&limited, &reader.id, "admin"),
            limited.request("POST", "/v1/users/reader@example.com/reset-link"),
            limited.patch("/v1/users/reader@example.com", json!({"hub_owner": true})),
            limited.request("POST", "/v1/setup-link"),
            limited.post("/v1/master-key", json!({})),
        ] {
            refused.await.problem(403, "permission_denied");
        }
    }
}

#[tokio::test]
async fn invitations_lapse_with_whoever_sent_them() {
    let hub = Hub::start().await;
    let removed = person(&hub, "removed@example.com", "admin").await;
    let demoted = person(&hub, "demoted@example.com", "admin").await;
    let revoked = key(&hub, json!({})).await;
    invite(&hub, "kept@example.com", "admin").await;
    for (n, sender) in [&removed, &demoted, &revoked].into_iter().enumerate() {
        invite(sender, &format!("back-door-{n}@example.com"), "admin").await;
    }
    hub.delete("P/members/removed@example.com").await.expect(204);
    set_role(&hub, &demoted.id, "member").await.ok();
    hub.delete(&revoked.path()).await.expect(204);
    assert_eq!(column(&hub.all("P/invitations").await, "email"), ["kept@example.com"]);
}

#[tokio::test]
async fn the_hub_changes_hands_but_always_has_an_owner() {
    let hub = Hub::start().await;
    let first = hub_owner(&hub).await;
    let second = person(&first, "second@example.com", "owner").await;
    let other = project(&first, "other").await;
    let hub_owner = |user: &Operator, flag| {
        hub.patch(&format!("/v1/users/{}", user.id), json!({"hub_owner": flag}))
    };
    hub_owner(&first, false).await.problem(409, "conflict");
    hub.delete("/v1/users/hub@example.com").await.problem(409, "conflict");

    hub_owner(&second, true).await.ok();
    second.in_project("other").get("P").await.ok();
    hub_owner(&first, false).await.ok();
    other.get("P").await.problem(404, "not_found");

    second.delete("/v1/users/hub@example.com").await.expect(204);
    expect_out(&first).await;
    try_login(&hub, "hub@example.com", PASSWORD).await.problem(401, "invalid_credential");
    assert_eq!(column(&hub.all("P/members").await, "email"), ["second@example.com"]);
}
