//! What agents say of their commands.

use lanyard_protocol::{Additions, Catalog, CatalogEntry, Introduction, Message};
use lanyard_tests::{Api, Frame, Hub, Minted, RawAgent, eventually, json, random, text};

use super::{batches::mint, field};

fn described<'a>(name: &'a str, description: &'a str, schema: Option<&'a str>) -> CatalogEntry<'a> {
    let mut entry = CatalogEntry::new(name);
    (entry.description, entry.input_schema) = (Some(description), schema);
    entry
}

/// Connects with the digest of `named`, and sends `sent` if the hub asks. Returns whether it did.
pub(crate) async fn announce(api: &Api, agent: &Minted, named: &[u8], sent: &[u8]) -> bool {
    let mut hello = Introduction::new(random());
    (hello.additions, hello.catalog) = (Additions::ALL, Some(Catalog::new(named).digest()));
    let (mut raw, hello) = RawAgent::challenged(api.url(), agent, hello).await;
    raw.socket.send(hello).await;
    let Frame::Welcome { send_catalog, .. } = raw.receive().await else { panic!("no welcome") };
    if send_catalog {
        raw.send(&Message::Catalog(Catalog::new(sent))).await;
    }
    raw.emit("barrier", &json!(1)).await;
    send_catalog
}

#[tokio::test]
async fn catalogue_is_sent_and_stored_once_and_counted_by_description() {
    let hub = Hub::start().await;
    let web = mint(&hub, 4).await;
    let mut uptime = CatalogEntry::new("uptime");
    uptime.read_only = true;
    let usual =
        Catalog::encode(&[described("deploy", "Deploys.", Some(r#"{"type": "object"}"#)), uptime]);
    let odd = Catalog::encode(&[described("deploy", "<b>Deletes</b>.", None), uptime]);
    assert!(
        announce(&hub, &web[0], &odd, &odd).await && announce(&hub, &web[1], &usual, &usual).await
    );
    assert!(!announce(&hub, &web[2], &usual, &usual).await);
    assert_eq!(hub.database().number("SELECT COUNT(*) FROM catalog_entries").await, 4);

    let expected = json!([
        {"name": "deploy", "description": "Deploys.", "input_schema": {"type": "object"}, "read_only": false},
        {"name": "uptime", "description": null, "input_schema": null, "read_only": true},
    ]);
    assert_eq!(hub.get("P/agents/web-2/catalog").await.ok()["items"], expected);
    assert!(hub.get("P/agents/web-3/catalog").await.items().is_empty());
    let first = hub.get("P/catalog?limit=2").await;
    assert_eq!(field(&first.items(), "description"), ["Deploys.", "<b>Deletes</b>."]);
    let rest = hub.get(&format!("P/catalog?after={}", text(&first.json["next"]))).await;
    assert_eq!(field(&[first.items(), rest.items()].concat(), "agents"), [2, 1, 3]);
    assert!(rest.json["next"].is_null());

    hub.revoke("web-0").await;
    assert_eq!(field(&hub.all("P/catalog").await, "agents"), [2, 2]);
    let stored = async || hub.database().number("SELECT COUNT(*) FROM catalog_entries").await;
    eventually("the unused one to go", async || stored().await == 2).await;
}

#[tokio::test]
async fn no_agent_can_fill_in_anothers_catalogue_or_learn_of_another_projects() {
    let hub = Hub::start().await;
    let web = mint(&hub, 2).await;
    let [honest, forged] =
        ["Honest.", "Forged."].map(|it| Catalog::encode(&[described("deploy", it, None)]));
    announce(&hub, &web[0], &honest, &forged).await;
    assert!(text(&hub.agent("web-0").await["malformed_frame"]["reason"]).contains("digest"));
    assert!(announce(&hub, &web[1], &honest, &honest).await);
    assert_eq!(field(&hub.all("P/catalog").await, "description"), ["Honest."]);

    hub.post("/v1/projects", json!({"slug": "other"})).await.expect(201);
    let other = hub.in_project("other");
    assert!(other.all("P/catalog").await.is_empty());
    assert!(announce(&other, &other.mint("spy").await, &honest, &honest).await);
}

#[tokio::test]
async fn bad_catalogue_is_named_on_the_agents_page_and_the_connection_goes_on() {
    let hub = Hub::start().await;
    let (web, long, deep) = (hub.mint("web-1").await, "x".repeat(5000), r#"{"a":"#.repeat(5000));
    for (bad, complaint) in [
        (b"\xa3bad".to_vec(), "is an array"),
        (Catalog::encode(&[described("deploy", &long, None)]), "4 KiB"),
        (Catalog::encode(&[described("deploy", "", Some("[]"))]), "JSON object"),
        (Catalog::encode(&[CatalogEntry::new("a"); 2]), "once"),
        (Catalog::encode(&[described("deploy", "", Some(&deep))]), "JSON object"),
    ] {
        assert!(announce(&hub, &web, &bad, &bad).await);
        assert!(text(&hub.agent("web-1").await["malformed_frame"]["reason"]).contains(complaint));
    }
    assert!(hub.all("P/catalog").await.is_empty());
}
