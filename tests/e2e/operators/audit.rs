use std::collections::BTreeSet;

use futures_util::future::join_all;
use lanyard_tests::{Hub, Socket, Value, eventually_some, json, text};

use super::{
    cast::*,
    cli::owner,
    resets::complete,
    server_keys::{OTHER_MASTER, rotate},
};

pub async fn expect_intact(hub: &Hub) -> Value {
    let verdict = hub.get("/v1/audit/verify").await.ok();
    assert_eq!(verdict["ok"], true, "{verdict}");
    verdict
}

#[tokio::test]
async fn the_log_says_who_did_what_to_which_thing_from_where() {
    let hub = Hub::start().await;
    let admin = person(&hub, "admin@example.com", "admin").await;
    let web = admin.mint("web-1").await;
    admin.revoke("web-1").await;
    project(&hub, "other").await.mint("elsewhere").await;

    let entries = admin.all("P/audit?action=agent.*").await;
    assert_eq!(column(&entries, "action"), ["agent.revoked", "agent.created"]);
    let fields = ["actor", "actor_name", "target", "address", "project"]
        .map(|field| text(&entries[0][field]));
    assert_eq!(fields, [&admin.id, "admin@example.com", &web.id, "127.0.0.1", "default"]);
    assert_eq!(admin.all(&format!("P/audit?target={}", web.id)).await, entries);

    let own = hub.all(&format!("/v1/audit?actor={}", admin.id)).await;
    assert_eq!(column(&own[2..], "action"), ["session.started", "member.joined", "user.created"]);
    let page = hub.get("/v1/audit?limit=2").await.ok();
    let next = hub.get("/v1/audit?limit=1").query("after", &text(&page["next"])).await.items();
    assert_eq!(next[0]["number"].as_i64().unwrap() + 1, page["items"][1]["number"]);
}

#[tokio::test]
async fn a_period_finds_its_entries_even_where_times_do_not_rise_with_numbers() {
    let hub = Hub::start().await;
    let rows = [(9000, 1), (9001, 2), (20_000, 9), (50_000, 3), (50_001, 4), (90_000, 2)]
        .map(|(key, second)| format!("({key}, {second}000, 1, 'hub', 'x', '{{}}', (SELECT link FROM audit WHERE key = 1))"));
    let insert = "INSERT INTO audit (key, time, project, actor, action, detail, link) VALUES";
    hub.database().execute(&format!("{insert} {}", rows.join(", "))).await;
    let at = |second| format!("1970-01-01T00:00:0{second}Z");
    for (period, expected) in [
        (format!("since={}&until={}", at(2), at(4)), json!([90_000, 50_000, 9001])),
        (format!("until={}", at(2)), json!([9000])),
        (format!("since={}&action=x", at(4)), json!([50_001, 20_000])),
        (format!("since={}&until={}", at(5), at(9)), json!([])),
    ] {
        for log in ["P", "/v1"] {
            let entries = hub.all(&format!("{log}/audit?{period}")).await;
            assert_eq!(Value::from_iter(entries.iter().map(|it| it["number"].clone())), expected);
        }
    }
    let listed =
        owner(&hub, &format!("audit list --json --since {} --until 1h", at(9))).await.json();
    assert_eq!(listed.as_array().unwrap().len(), 1);
    hub.get("/v1/audit?since=yesterday").await.problem(400, "invalid_body");
}

#[tokio::test]
async fn an_agent_that_no_longer_exists_is_found_by_its_id_and_its_name() {
    let hub = Hub::start().await;
    let token = hub.post("P/enrollment-tokens", json!({"name": "batch"})).await.expect(201);
    hub.with_key(&text(&token["token"]))
        .post("/v1/enroll", json!({"name": "pod"}))
        .await
        .expect(201);
    let id = text(&hub.get("P/agents/pod").await.ok()["id"]);
    hub.database().execute("DELETE FROM credentials; DELETE FROM agents").await;
    for name in [&id, "pod"] {
        assert_eq!(column(&hub.all(&format!("P/audit?target={name}")).await, "target"), [&*id]);
        hub.get(&format!("P/audit?actor={name}")).await.ok();
    }
}

#[tokio::test]
async fn a_change_that_cannot_be_audited_does_not_happen() {
    let hub = Hub::start().await;
    let kept = key(&hub, json!({})).await;
    hub.database().execute("ALTER TABLE audit RENAME TO away").await;
    hub.delete(&kept.path()).await.problem(503, "unavailable");
    hub.database().execute("ALTER TABLE away RENAME TO audit").await;
    expect_in(&kept).await;
    expect_intact(&hub).await;
}

#[tokio::test]
async fn verify_names_the_first_entry_that_was_changed_or_removed() {
    let hub = Hub::start().await;
    for _ in 0..9 {
        key(&hub, json!({})).await;
    }
    expect_intact(&hub).await;
    for (number, tampering) in [
        (10, "UPDATE audit SET actor = 'hub'"),
        (9, "UPDATE audit SET time = time + 1"),
        (8, "UPDATE audit SET detail = '{}'"),
        (7, "UPDATE audit SET address = NULL"),
        (6, "UPDATE audit SET project = 1"),
        (5, "UPDATE audit SET target = 'x'"),
        (4, "UPDATE audit SET action = 'x'"),
        (3, "DELETE FROM audit"),
        (1, "DELETE FROM audit"),
    ] {
        hub.database().execute(&format!("{tampering} WHERE key = {number}")).await;
        let verdict = hub.get("/v1/audit/verify").await.ok();
        assert_eq!(
            (&verdict["ok"], &verdict["broken_at"]),
            (&json!(false), &json!(number)),
            "{tampering}"
        );
    }
}

#[tokio::test]
async fn a_kept_head_shows_that_the_newest_entries_were_cut_off() {
    let hub = Hub::start().await;
    key(&hub, json!({})).await;
    let kept = expect_intact(&hub).await;
    let check = async || hub.get("/v1/audit/verify").query("head", &text(&kept["head"])).await.ok();
    key(&hub, json!({})).await;
    assert_eq!(check().await["ok"], true);

    hub.database().execute(&format!("DELETE FROM audit WHERE key >= {}", kept["entries"])).await;
    assert_eq!(check().await["broken_at"], kept["entries"]);
    key(&hub, json!({})).await;
    assert_eq!(check().await["broken_at"], kept["entries"], "also once the log has grown back");
    hub.get("/v1/audit/verify?head=nonsense").await.problem(400, "invalid_body");
}

#[tokio::test]
async fn a_flood_of_failures_is_counted_in_few_entries() {
    let mut hub = Hub::with(&["--trusted-proxies", "127.0.0.1"]).await;
    let stranger = hub.with_key("lyk_wrong");
    let fail =
        |n| stranger.get("P").header("x-forwarded-for", &format!("192.0.2.{n}")).into_future();
    fail(1).await;
    let first = eventually_some("the first failure to be written", async || {
        hub.all("/v1/audit?action=security.authentication_failed").await.pop()
    })
    .await;
    assert_eq!((&first["address"], &first["detail"]["count"]), (&json!("192.0.2.1"), &json!(1)));

    for _ in 0..4 {
        join_all((0..250).map(fail)).await;
    }
    hub.restart().await;
    let entries = hub.all("/v1/audit?action=security.*").await;
    let total: u64 = entries.iter().map(|entry| entry["detail"]["count"].as_u64().unwrap()).sum();
    assert_eq!(total, 1001);
    assert!(entries.len() < 200, "{} entries", entries.len());
}

#[tokio::test]
async fn a_failure_names_the_key_or_account_that_was_tried_to_those_who_manage_it() {
    let mut hub = Hub::start().await;
    let dev = person(&hub, "dev@example.com", "member").await;
    let revoked = key(&hub, json!({"project": "default"})).await;
    hub.delete(&revoked.path()).await.expect(204);
    expect_out(&revoked).await;
    try_login(&hub, "dev@example.com", "a guess").await.problem(401, "invalid_credential");
    hub.restart().await;

    let failed = "audit?action=security.authentication_failed";
    assert_eq!(column(&hub.all(&format!("P/{failed}")).await, "target"), [revoked.id.as_str()]);
    let mut all = column(&hub.all(&format!("/v1/{failed}")).await, "target");
    all.sort();
    assert_eq!(all, [revoked.id, dev.id]);
}

#[tokio::test]
async fn using_a_dead_token_is_recorded_and_a_frozen_agents_asking_is_not() {
    let mut hub = Hub::start().await;
    let [revoked, rotated, frozen] =
        [hub.mint("a").await, hub.mint("b").await, hub.mint("c").await];
    hub.revoke("a").await;
    hub.rotate("b", 0).await;
    hub.freeze("c").await;
    for agent in [&revoked, &rotated, &frozen] {
        assert!(Socket::open(hub.url(), &agent.token).await.is_err());
    }
    let batch = hub.post("P/enrollment-tokens", json!({"name": "batch"})).await.expect(201);
    hub.delete(&format!("P/enrollment-tokens/{}", text(&batch["id"]))).await.expect(204);
    let machine = hub.with_key(&text(&batch["token"]));
    machine.post("/v1/enroll", json!({"name": "d"})).await.problem(401, "invalid_credential");
    hub.restart().await;

    let failures = hub.all("P/audit?action=security.authentication_failed").await;
    assert_eq!(
        BTreeSet::from_iter(column(&failures, "target")),
        BTreeSet::from([revoked.id, rotated.id, text(&batch["id"])])
    );
}

#[tokio::test]
async fn every_change_to_a_key_or_a_person_is_recorded_and_no_secret_is() {
    let hub = Hub::builder().env("LANYARD_NO_SETUP_LINK", "1").start().await;
    let start = hub.all("/v1/audit").await.len();
    let owner = hub_owner(&hub).await;
    let ci = key(&owner, json!({})).await;
    let rotated = owner.post(&format!("{}/rotate", ci.path()), json!({})).await.ok();
    owner.delete(&ci.path()).await.expect(204);
    let open = owner.post("P/invitations", json!({"email": "a@example.com"})).await.expect(201);
    owner.delete(&format!("P/invitations/{}", text(&open["id"]))).await.expect(204);
    let dev = person(&owner, "dev@example.com", "member").await;
    let change = json!({"current_password": PASSWORD, "new_password": NEW_PASSWORD});
    dev.post("/v1/me/password", change).await.expect(204);
    dev.request("POST", "/v1/logout").await.expect(204);
    let user = "/v1/users/dev@example.com";
    let reset = owner.request("POST", &format!("{user}/reset-link")).await.expect(201);
    complete(&hub, &text(&reset["token"])).await.expect(204);
    owner.patch("P/members/dev@example.com", json!({"role": "admin"})).await.ok();
    owner.patch(user, json!({"hub_owner": true})).await.ok();
    owner.delete(user).await.expect(204);
    rotate(&owner, "audit").await.ok();
    owner.post("/v1/master-key", json!({"master_key": OTHER_MASTER})).await.ok();

    let mut entries = hub.all("/v1/audit").await;
    entries.reverse();
    assert_eq!(
        column(&entries[start..], "action").join(" "),
        "setup_link.created user.created member.joined session.started \
         api_key.created api_key.rotated api_key.revoked invitation.created invitation.withdrawn \
         invitation.created user.created member.joined session.started user.password_changed \
         session.ended user.reset_link_created user.password_reset member.updated user.updated \
         member.removed user.deleted server_key.rotated master_key.replaced"
    );
    let log = Value::from(entries).to_string();
    let tokens = [&rotated["key"], &open["token"], &reset["token"]].map(text);
    let others = [&owner.secret, &ci.secret, PASSWORD, NEW_PASSWORD, OTHER_MASTER];
    for secret in tokens.iter().map(String::as_str).chain(others) {
        assert!(!log.contains(&secret[secret.len() - 20..]));
    }
    expect_intact(&hub).await;
}
