//! Fleet counts and the filters that have indexes of their own agree with the plain list.

use lanyard_tests::{Api, Hub, Value, eventually, json};

use super::{field, in_seconds};

/// Returns the counts. No agent may be coming or going.
pub(crate) async fn assert_counts_agree(api: &Api) -> Value {
    let all = api.all("P/agents").await;
    let names = |test: &dyn Fn(&Value) -> bool| {
        field(&all.iter().filter(|agent| test(agent)).cloned().collect::<Vec<_>>(), "name")
    };
    let counts = api.get("P/fleet").await.ok();
    assert_eq!(counts["agents"], all.len());
    for status in ["frozen", "revoked", "expired"] {
        assert_eq!(counts[status], names(&|agent| agent["status"] == status).len(), "{status}");
    }
    assert_eq!(counts["online"], names(&|agent| agent["online"] == true).len());
    for online in [true, false] {
        let listed = api.all(&format!("P/agents?online={online}")).await;
        assert_eq!(field(&listed, "name"), names(&|agent| agent["online"] == online));
    }
    counts
}

#[tokio::test]
async fn counts_follow_every_change_and_a_crash() {
    let mut hub = Hub::start().await;
    assert_eq!(assert_counts_agree(&hub).await["agents"], 0);
    hub.post("/v1/projects", json!({"slug": "other"})).await.expect(201);
    let other = hub.in_project("other");
    let mut agents = vec![other.connect(&other.mint("elsewhere").await).await];
    hub.mint("never").await;
    hub.mint_with(json!({"name": "expired", "expires_at": in_seconds(1)})).await;
    for name in ["frozen", "revoked", "left", "stays"] {
        agents.push(hub.connect(&hub.mint(name).await).await);
    }
    let twice = hub.mint("twice").await;
    agents.extend([hub.connect(&twice).await, hub.connect(&twice).await]);
    assert_eq!(hub.get("P/fleet").await.ok()["online"], 5);

    hub.freeze("frozen").await;
    hub.freeze("revoked").await;
    hub.revoke("revoked").await;
    drop(agents.remove(3));
    hub.wait_offline("left").await;
    eventually("the expiry", async || hub.agent("expired").await["status"] == "expired").await;
    let counts =
        json!({"agents": 7, "online": 2, "frozen": 1, "revoked": 1, "expired": 1, "flagged": 0});
    assert_eq!(assert_counts_agree(&hub).await, counts);
    assert_eq!(assert_counts_agree(&other).await["online"], 1);

    hub.kill();
    hub.restart().await;
    eventually("all to be offline", async || hub.get("P/fleet").await.ok()["online"] == 0).await;
    assert_counts_agree(&hub).await;
}
