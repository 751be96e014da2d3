//! Many callers at once: who goes first, who shares a commit, and who is turned away.

use std::any::Any;

use futures_util::future::join_all;
use lanyard_protocol::CloseCode;
use lanyard_tests::{Api, Hub, Reply, Request, Value, eventually, json, text};
use sqlx::{PgConnection, SqliteConnection};
use tokio::task::JoinHandle;

use super::{connected, field};

/// A hub whose writer is stuck in a transaction, so that every other write has to wait.
struct Jam<'a> {
    hub: &'a Hub,
    /// Holds the lock that it is stuck on.
    connection: Box<dyn Any>,
    calls: Vec<JoinHandle<Reply>>,
}

impl<'a> Jam<'a> {
    async fn of(hub: &'a Hub) -> Self {
        let database = hub.database();
        let connection: Box<dyn Any> = if database.is_postgres() {
            let mut db = database.open::<PgConnection>().await;
            sqlx::raw_sql("BEGIN; LOCK audit IN SHARE MODE").execute(&mut db).await.unwrap();
            Box::new(db)
        } else {
            let mut db = database.open::<SqliteConnection>().await;
            sqlx::raw_sql("BEGIN IMMEDIATE").execute(&mut db).await.unwrap();
            Box::new(db)
        };
        // Once one of these waits, another has the writer.
        for _ in 0..3 {
            tokio::spawn(hub.patch("/v1/projects/default", json!({"name": "Jammed"})).try_send());
        }
        let jam = Self { hub, connection, calls: Vec::new() };
        jam.wait_for("change", 2).await;
        jam
    }

    /// Makes the calls, and returns once they wait as writes of this `kind`.
    async fn queue(&mut self, kind: &str, calls: impl IntoIterator<Item = Request>) {
        let (waiting, before) = (self.waiting(kind).await, self.calls.len());
        self.calls.extend(calls.into_iter().map(|call| tokio::spawn(call.into_future())));
        self.wait_for(kind, waiting + (self.calls.len() - before) as u64).await;
    }

    /// Returns the replies, in the order of the calls.
    async fn clear(self) -> Vec<Reply> {
        drop(self.connection);
        join_all(self.calls).await.into_iter().map(Result::unwrap).collect()
    }

    async fn waiting(&self, kind: &str) -> u64 {
        metric(self.hub, &format!("lanyard_writes_waiting{{kind=\"{kind}\"}}")).await
    }

    async fn wait_for(&self, kind: &str, count: u64) {
        eventually("the calls to wait", async || self.waiting(kind).await >= count).await;
    }
}

async fn metric(hub: &Hub, name: &str) -> u64 {
    let page = hub.get("/metrics").await.text;
    let value = page.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
    value.expect(name).parse().unwrap()
}

/// Another key, and its id.
async fn other_key(hub: &Hub, body: Value) -> (Api, String) {
    let key = hub.post("/v1/api-keys", body).await.expect(201);
    (hub.with_key(&text(&key["key"])), text(&key["id"]))
}

/// The entries since the jam, oldest first.
async fn audit_since_jam(hub: &Hub) -> Vec<Value> {
    let mut entries = hub.all("/v1/audit").await;
    entries.reverse();
    let jam = entries.iter().position(|entry| entry["action"] == "project.updated").unwrap();
    entries.into_iter().skip(jam).filter(|entry| entry["action"] != "project.updated").collect()
}

fn send(api: &Api, agent: &str) -> Request {
    api.post(&format!("P/agents/{agent}/commands"), json!({"name": "deploy"}))
}

fn mint(api: &Api, name: &str) -> Request {
    api.post("P/agents", json!({"name": name}))
}

fn relabel(api: &Api) -> Request {
    api.patch("P/agents/web-1", json!({"labels": {"a": "b"}}))
}

fn statuses(replies: &[Reply]) -> Vec<u16> {
    let mut statuses: Vec<_> = replies.iter().map(|reply| reply.status).collect();
    statuses.sort_unstable();
    statuses
}

#[tokio::test]
async fn every_way_to_cut_off_goes_ahead_of_all_that_waits() {
    let hub = Hub::start().await;
    hub.mint("web-1").await;
    hub.mint_with(json!({"name": "db", "labels": {"role": "db"}})).await;
    let mut doomed = hub.connect(&hub.mint("doomed").await).await;
    let (_, key) = other_key(&hub, json!({"name": "leaked"})).await;
    let token = hub.post("P/enrollment-tokens", json!({"name": "rack"})).await.expect(201);
    // A rate limit is counted in the database when there are several nodes.
    let (limited, _) = other_key(&hub, json!({"name": "guard", "rate_limit_per_minute": 9})).await;

    let mut jam = Jam::of(&hub).await;
    jam.queue("change", (0..10).map(|_| relabel(&hub))).await;
    jam.queue("bulk", (0..10).flat_map(|n| [send(&hub, "web-1"), mint(&hub, &format!("n{n}"))]))
        .await;
    let cuts = [
        limited.delete("P/agents/doomed"),
        hub.delete(&format!("/v1/api-keys/{key}")),
        hub.delete(&format!("P/enrollment-tokens/{}", text(&token["id"]))),
        hub.post("P/bulk/freeze", json!({"selector": "role=db"})),
    ];
    jam.queue("cutoff", cuts).await;
    assert!(jam.clear().await.iter().all(|reply| reply.status < 300));

    doomed.expect_bye(CloseCode::REVOKED).await;
    let mut first = field(&audit_since_jam(&hub).await[..4], "action");
    first.sort_by_key(text);
    assert_eq!(
        first,
        ["agent.frozen", "agent.revoked", "api_key.revoked", "enrollment_token.revoked"]
    );
}

#[tokio::test]
async fn what_waits_is_refused_once_a_revocation_of_its_credential_has_overtaken_it() {
    let (hub, _, _agent) = connected().await;
    let (leaked, key) = other_key(&hub, json!({"name": "leaked"})).await;
    let token = hub.post("P/enrollment-tokens", json!({"name": "rack"})).await.expect(201);
    let enrol = hub.with_key(&text(&token["token"])).post("/v1/enroll", json!({"name": "in"}));
    let rotate = leaked.post("P/agents/web-1/rotate", json!({}));
    let new_token = leaked.post("P/enrollment-tokens", json!({"name": "way-back"}));

    let mut jam = Jam::of(&hub).await;
    jam.queue("bulk", [send(&leaked, "web-1"), mint(&leaked, "planted"), enrol]).await;
    jam.queue("change", [relabel(&leaked), rotate, new_token]).await;
    jam.queue("cutoff", [hub.delete(&format!("/v1/api-keys/{key}"))]).await;
    jam.queue("cutoff", [hub.delete(&format!("P/enrollment-tokens/{}", text(&token["id"])))]).await;
    jam.queue("cutoff", [leaked.delete("P/agents/web-1")]).await;
    assert_eq!(statuses(&jam.clear().await), [204, 204, 401, 401, 401, 401, 401, 401, 401]);

    assert!(hub.get("P/commands").await.items().is_empty());
    assert_eq!(field(&hub.get("P/agents").await.items(), "status"), ["active"]);
}

#[tokio::test]
async fn sends_mints_and_enrolments_share_a_commit_and_a_refusal_fails_no_neighbour() {
    let hub = Hub::start().await;
    hub.mint("web-1").await;
    hub.mint_with(json!({"name": "strict", "policy": {"allowed_commands": ["ping"]}})).await;
    let token = hub.post("P/enrollment-tokens", json!({"name": "rack", "max_uses": 8})).await;
    let machine = hub.with_key(&text(&token.expect(201)["token"]));
    let enrol = |name: &str| machine.post("/v1/enroll", json!({"name": name}));

    let mut jam = Jam::of(&hub).await;
    jam.queue("bulk", (0..20).flat_map(|_| [send(&hub, "web-1"), send(&hub, "strict")])).await;
    jam.queue("bulk", (0..10).map(|_| send(&hub, "web-1").header("idempotency-key", "k"))).await;
    jam.queue("bulk", (0..20).map(|n| mint(&hub, &format!("twin-{}", n / 2)))).await;
    jam.queue("bulk", (0..2).map(|_| enrol("again").header("idempotency-key", "k"))).await;
    jam.queue("bulk", (0..10).map(|n| enrol(&format!("host-{n}")))).await;
    let before = metric(&hub, "lanyard_commit_seconds_count").await;
    let replies = jam.clear().await;
    // The jam's own commits count too, and the hub's chores.
    let commits = metric(&hub, "lanyard_commit_seconds_count").await - before;
    assert!(commits < 15, "{commits} commits");

    assert_eq!(statuses(&replies[..40]), [[201; 20], [403; 20]].concat());
    assert!(replies[40..50].iter().all(|it| it.expect(201)["id"] == replies[40].json["id"]));
    assert_eq!(statuses(&replies[50..70]), [[201; 10], [409; 10]].concat());
    assert_eq!(replies[70].expect(201)["token"], replies[71].expect(201)["token"]);
    assert_eq!(statuses(&replies[72..]), [&[201; 7][..], &[403; 3]].concat());
    assert_eq!(hub.all("P/commands").await.len(), 21);
    assert_eq!(hub.get("/v1/audit/verify").await.ok()["ok"], true);
}

#[tokio::test]
async fn a_key_does_not_wait_for_the_backlog_of_another() {
    let hub = Hub::start().await;
    hub.mint("web-1").await;
    let (busy, _) = other_key(&hub, json!({"name": "busy"})).await;
    let (quiet, quiet_id) = other_key(&hub, json!({"name": "quiet"})).await;

    let mut jam = Jam::of(&hub).await;
    for api in [[&busy; 20].as_slice(), &[&quiet]] {
        jam.queue("change", api.iter().map(|api| relabel(api))).await;
        jam.queue("bulk", api.iter().map(|api| send(api, "web-1"))).await;
    }
    jam.clear().await;

    let entries = audit_since_jam(&hub).await;
    for action in ["agent.updated", "command.sent"] {
        let mut alike = entries.iter().filter(|entry| entry["action"] == action);
        assert_eq!(alike.position(|entry| entry["actor"] == *quiet_id), Some(1), "{action}");
    }
}

#[tokio::test]
async fn a_key_with_too_many_requests_gets_429_while_others_are_served_and_it_can_still_revoke() {
    // That leaves 80 HTTP connections, of which one key's requests may take 45.
    let hub =
        Hub::builder().under(&["sh", "-c", "ulimit -n 400 && exec \"$@\"", "sh"]).start().await;
    hub.mint("web-1").await;
    hub.mint("doomed").await;
    let (greedy, _) = other_key(&hub, json!({"name": "greedy"})).await;

    let mut jam = Jam::of(&hub).await;
    jam.queue("bulk", (0..38).map(|_| send(&greedy, "web-1"))).await;
    let (refusals, mut refused) = tokio::sync::mpsc::unbounded_channel();
    for call in (0..10).map(|_| send(&greedy, "web-1")) {
        let refusals = refusals.clone();
        tokio::spawn(async move { refusals.send(call.await) });
    }
    let refusal = refused.recv().await.unwrap();
    refusal.problem(429, "rate_limited");
    assert_eq!(refusal.header("retry-after"), Some("1"));

    jam.queue("cutoff", [greedy.delete("P/agents/doomed")]).await;
    jam.queue("change", [relabel(&hub)]).await;
    assert!(jam.clear().await.iter().all(|reply| reply.status < 300));
}

#[tokio::test]
async fn revocations_that_race_are_each_audited_once() {
    let hub = Hub::start().await;
    join_all((0..30).map(async |n| hub.mint(&format!("web-{n}")).await)).await;
    let revoke = |n: usize| hub.delete(&format!("P/agents/web-{}", n % 31)).into_future();
    let replies = join_all((0..62).map(revoke)).await;
    assert_eq!(statuses(&replies), [&[204; 60][..], &[404; 2]].concat());
    assert_eq!(hub.all("P/audit?action=agent.revoked").await.len(), 30);
}
