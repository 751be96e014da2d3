use lanyard_tests::{Hub, Socket, Value, json, text};

use super::cast::*;

const LATER: &str = "2090-01-01T00:00:00.000Z";

#[tokio::test]
async fn a_key_is_shown_once_and_then_listed_by_prefix_with_its_last_use() {
    let hub = Hub::start().await;
    let ci = key(&hub, json!({"role": "member"})).await;
    let listed = &hub.get("/v1/api-keys").await.items()[1];
    assert!(ci.secret.starts_with(&text(&listed["prefix"])));
    assert!(!listed.to_string().contains(&ci.secret[21..]));
    assert_eq!((&listed["status"], &listed["last_used_at"]), (&json!("active"), &Value::Null));

    hub.anonymous().get("P").header("x-api-key", &ci.secret).await.ok();
    assert!(hub.get(&ci.path()).await.ok()["last_used_at"].is_string());
}

#[tokio::test]
async fn revoking_is_soft_final_and_survives_a_restart() {
    let mut hub = Hub::start().await;
    let (gone, kept) = (key(&hub, json!({})).await, key(&hub, json!({})).await);
    hub.delete(&gone.path()).await.expect(204);
    hub.delete(&gone.path()).await.expect(204);
    hub.kill();
    hub.restart().await;

    assert!(expect_out(&gone).await.contains("revoked"));
    expect_in(&kept).await;
    assert_eq!(hub.get(&gone.path()).await.ok()["status"], "revoked");
    hub.post(&format!("{}/rotate", gone.path()), json!({})).await.problem(409, "conflict");
}

#[tokio::test]
async fn the_old_key_works_only_through_its_grace() {
    let hub = Hub::start().await;
    let first = key(&hub, json!({})).await;
    let path = format!("{}/rotate", first.path());
    let rotate = async |body| Operator::of_key(&hub, &hub.post(&path, body).await.ok());

    let second = rotate(json!({})).await;
    expect_in(&first).await;
    expect_in(&second).await;
    hub.database().execute("UPDATE api_keys SET previous_until = previous_until - 86400000").await;
    assert!(expect_out(&first).await.contains("rotated"));

    let third = rotate(json!({"grace_seconds": 0})).await;
    expect_out(&second).await;
    expect_in(&third).await;
}

#[tokio::test]
async fn a_key_in_its_grace_cannot_outlive_it() {
    let hub = Hub::start().await;
    let old = key(&hub, json!({})).await;
    let rotate = format!("{}/rotate", old.path());
    let rotated = hub.post(&rotate, json!({})).await.ok();

    old.post(&rotate, json!({})).await.problem(403, "permission_denied");
    let child = try_key(&old, json!({})).await.expect(201);
    assert_eq!(child["expires_at"], rotated["previous_expires_at"]);
}

#[tokio::test]
async fn nobody_mints_or_rotates_their_way_to_more() {
    let hub = Hub::start().await;
    let own = json!({
        "role": "admin", "scopes": ["agents:read", "keys:manage"], "project": "default",
        "expires_at": LATER, "allowed_addresses": ["127.0.0.0/8"], "rate_limit_per_minute": 1000,
    });
    let narrow = key(&hub, own.clone()).await;
    let more = [
        ("role", json!("owner")),
        ("scopes", json!(["agents:read", "agents:write"])),
        ("expires_at", json!("2091-01-01T00:00:00Z")),
        ("allowed_addresses", json!(["127.0.0.1", "192.0.2.0/24"])),
        ("allowed_addresses", json!(["0.0.0.0/0"])),
        ("rate_limit_per_minute", json!(1001)),
    ];
    for (field, value) in more {
        let mut fields = own.clone();
        fields[field] = value;
        try_key(&narrow, fields.clone()).await.problem(403, "permission_denied");
        let rotate = format!("{}/rotate", key(&hub, fields).await.path());
        narrow.post(&rotate, json!({})).await.problem(403, "permission_denied");
    }
    project(&hub, "other").await;
    try_key(&narrow, json!({"project": "other"})).await.problem(404, "not_found");

    let child = try_key(&narrow, json!({})).await.expect(201);
    for (field, value) in own.as_object().unwrap() {
        assert_eq!(&child[field], value, "{field} is passed on");
    }
    narrow.post(&format!("{}/rotate", narrow.path()), json!({})).await.ok();
}

#[tokio::test]
async fn a_project_sees_and_revokes_only_its_own_keys_up_to_its_role() {
    let hub = Hub::start().await;
    project(&hub, "other").await;
    let admin = person(&hub, "admin@example.com", "admin").await;
    let owners = key(&hub, json!({"role": "owner", "project": "default"})).await;
    let outside = [key(&hub, json!({"project": "other"})).await, key(&hub, json!({})).await];

    assert_eq!(column(&admin.all("/v1/api-keys").await, "id"), [owners.id.as_str()]);
    admin.get("/v1/api-keys?project=other").await.problem(404, "not_found");
    admin.delete(&owners.path()).await.problem(403, "permission_denied");
    for key in outside {
        admin.get(&key.path()).await.problem(404, "not_found");
        admin.post(&format!("{}/rotate", key.path()), json!({})).await.problem(404, "not_found");
        admin.delete(&key.path()).await.problem(404, "not_found");
    }
    try_key(&admin, json!({})).await.problem(403, "permission_denied");
    admin.delete(&key(&admin, json!({"project": "default"})).await.path()).await.expect(204);
    assert_eq!(column(&admin.all("/v1/projects").await, "slug"), ["default"]);
}

#[tokio::test]
async fn scopes_alone_get_the_lowest_role_that_has_them() {
    let hub = Hub::start().await;
    for entry in hub.get("/v1/scopes").await.items() {
        let key = try_key(&hub, json!({"scopes": [entry["scope"]]})).await.expect(201);
        assert_eq!((&key["role"], &key["scopes"]), (&entry["roles"][0], &json!([entry["scope"]])));
    }
}

#[tokio::test]
async fn a_key_that_could_not_work_is_refused_with_the_reason() {
    let hub = Hub::start().await;
    for (fields, reason) in [
        (json!({"role": "readonly", "scopes": ["agents:write"]}), "has no scope `agents:write`"),
        (json!({"project": "default", "scopes": ["hub:manage"]}), "in one project"),
        (json!({"scopes": []}), "is empty"),
        (json!({"scopes": ["everything"]}), "agents:read"),
        (json!({"expires_at": "2001-01-01T00:00:00Z"}), "in the past"),
        (json!({"allowed_addresses": []}), "1 to 256"),
        (json!({"allowed_addresses": ["office"]}), "not an address"),
        (json!({"rate_limit_per_minute": 0}), "starts at 1"),
    ] {
        let detail = try_key(&hub, fields).await.problem(400, "invalid_body");
        assert!(detail.contains(reason), "{detail}");
    }
}

#[tokio::test]
async fn an_allow_list_believes_forwarded_addresses_only_from_a_trusted_proxy() {
    let mut hub = Hub::start().await;
    let office = key(&hub, json!({"allowed_addresses": ["192.0.2.0/24"]})).await;
    let from = |hops: &str| office.get("P").header("x-forwarded-for", hops);
    from("192.0.2.7").await.problem(403, "address_not_allowed");

    hub.set_args(&["--trusted-proxies", "127.0.0.1"]);
    hub.restart().await;
    from("192.0.2.7").await.ok();
    from("192.0.2.7, 198.51.100.1").await.problem(403, "address_not_allowed");
}

#[tokio::test]
async fn an_api_key_opens_no_socket() {
    let hub = Hub::start().await;
    let refusal = Socket::open(hub.url(), hub.key()).await.expect_err("a refusal");
    refusal.problem(401, "invalid_credential");
}
