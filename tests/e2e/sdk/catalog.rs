//! The catalogue that an agent announces.

use lanyard_agent::{Builder, Description};
use lanyard_tests::{Hub, Value, eventually_some, json};

use super::{ask, assert_says, builder, fleet};

fn with_command(builder: Builder, name: &str) -> Builder {
    builder.on_command(name, |_: Value| async { Ok("done") })
}

/// Once the agent has one.
pub async fn catalog(hub: &Hub, agent: &str) -> Vec<Value> {
    let path = format!("P/agents/{agent}/catalog");
    let read = async || Some(hub.get(&path).await.items()).filter(|items| !items.is_empty());
    eventually_some("the catalogue", read).await
}

#[tokio::test]
async fn agents_with_the_same_commands_share_one_catalogue() {
    let (hub, schema) = (Hub::start().await, json!({"type": "object", "required": ["path"]}));
    let mut agents = Vec::new();
    for number in 0..20 {
        let web = hub.mint(&format!("web-{number}")).await;
        // Neither the order of the calls nor the layout of a schema makes another catalogue.
        let (names, text) = match number % 2 {
            0 => (["size", "bare"], schema.to_string()),
            _ => (["bare", "size"], format!("{schema:#}")),
        };
        let builder = names.into_iter().fold(builder(hub.url(), &web), with_command);
        let size = Description::new("Measures a file.").schema(text).read_only();
        agents.push(builder.describe("size", size).start().await.unwrap());
    }
    let expected = json!([
        {"name": "bare", "description": null, "input_schema": null, "read_only": false},
        {"name": "size", "description": "Measures a file.", "input_schema": schema, "read_only": true},
    ]);
    for number in 0..20 {
        assert_eq!(json!(catalog(&hub, &format!("web-{number}")).await), expected);
    }
    let shared = hub.get("P/catalog").await.items();
    assert_eq!(Vec::from_iter(shared.iter().map(|item| &item["agents"])), [20, 20]);
}

#[tokio::test]
async fn schema_comes_from_the_type_of_the_arguments() {
    #[derive(serde::Deserialize, schemars::JsonSchema)]
    struct Size {
        /// Where the file is.
        path: String,
        depth: Option<u8>,
    }
    let (hub, web) = fleet().await;
    let builder = builder(hub.url(), &web)
        .on_command("size", |args: Size| async move { Ok((args.path, args.depth)) })
        .describe("size", Description::new("Measures a file.").schema_of::<Size>());
    let _agent = builder.connect().await.unwrap();
    let schema = &catalog(&hub, "web-1").await[0]["input_schema"];
    let path = json!({"type": "string", "description": "Where the file is."});
    assert_eq!((&schema["properties"]["path"], &schema["required"]), (&path, &json!(["path"])));
}

#[tokio::test]
async fn description_that_cannot_be_used_stops_the_start_and_says_why() {
    let (hub, web) = fleet().await;
    let (plain, large) = (Description::default, |bytes| json!({"title": "x".repeat(bytes)}));
    for (name, description, why) in [
        ("size", Description::new(&"x".repeat(4097)), "at most 4 KiB"),
        ("size", plain().schema(large(32 << 10)), "at most 32 KiB"),
        ("size", plain().schema(json!(["path"])), "must be a JSON object"),
        ("size", plain().schema("{'type': 1}"), "is not JSON"),
        ("sise", Description::new("A typing error."), "no handler"),
    ] {
        let builder = with_command(builder(hub.url(), &web), "size").describe(name, description);
        assert_says(builder.start().await.unwrap_err(), &[name, why]);
    }
    let crowded = (0..9).map(|n| n.to_string()).fold(builder(hub.url(), &web), |builder, name| {
        with_command(builder, &name).describe(&name, plain().schema(large(30_000)))
    });
    assert_says(crowded.start().await.unwrap_err(), &["together", "256 KiB"]);
}

#[tokio::test]
async fn agent_with_more_commands_than_a_catalogue_holds_runs_them_all() {
    let (hub, web) = fleet().await;
    let names = (100..400).map(|number| number.to_string()).chain([String::new()]);
    let builder = names.fold(builder(hub.url(), &web), |all, name| with_command(all, &name));
    let _agent = builder.describe("399", Description::new("Last.")).connect().await.unwrap();
    let listed = catalog(&hub, "web-1").await;
    assert_eq!((listed.len(), &listed[255]["description"]), (256, &json!("Last.")));
    assert_eq!(ask(&hub, json!({"name": "398"})).await["result"], "done");
}
