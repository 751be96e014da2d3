//! The hub as a library: mounted in the example application, and through its `Fleet`.

use lanyard_hub::{
    AtOnce, BatchState, Config, Cursor, Hub, NewAgent, NewBatch, NewCommand, Rollout,
};
use lanyard_protocol::{Catalog, CatalogEntry, Message, Output};
use lanyard_tests::{Api, Frame, PATIENCE, Port, Program, json, temp_dir};

use super::{batches, catalog};

#[tokio::test]
async fn application_mounts_the_hub_reads_events_and_sends_commands() {
    let (dir, address) = (temp_dir(), Port::reserve());
    let app = Program::built("embedded").arg(dir.path()).arg(address.address().to_string()).spawn();
    app.line_with("The hub is at").await;
    let site = Api::new(&format!("http://{}", address.address()));
    assert_eq!(site.get("/").await.text, "My application");

    let key = std::fs::read_to_string(dir.path().join("admin.key")).unwrap();
    let hub = site.at(&format!("{}/fleet", site.url())).with_key(key.trim());
    let web = hub.mint("web-1").await;
    let agent = Program::built("agent").envs(web.env(hub.url())).spawn();
    app.line_with(r#"web-1 reported tick: {"count":1}"#).await;
    app.line_with(r#"ping Succeeded: Some("pong")"#).await;
    assert_eq!(hub.agent("web-1").await["connection"]["address"], json!("127.0.0.1"));

    hub.revoke("web-1").await;
    agent.wait().await.fails_with("revoked");
    app.signal(rustix::process::Signal::INT);
    app.wait().await.expect(0);
}

#[tokio::test]
async fn fleet_stages_a_batch_and_reads_its_output_and_the_catalogue() {
    let (dir, wait) = (temp_dir(), PATIENCE);
    let hub = Hub::open(Config::new(dir.path())).await.unwrap();
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(hub.serve(listener, None));
    let key = std::fs::read_to_string(dir.path().join("admin.key")).unwrap();
    let (api, fleet) = (Api::new(&url).with_key(key.trim()), hub.fleet("default").await.unwrap());
    let web = batches::mint(&api, 2).await;
    let mut first = batches::connect(&api, &web[0], 1).await;
    let mut second = batches::connect(&api, &web[1], 1).await;

    let (mut staged, mut rollout) = (NewBatch::agents(["web-0", "web-1"]), Rollout::default());
    (rollout.at_once, rollout.max_failures) = (Some(AtOnce::Count(1)), Some(0));
    staged.rollout = Some(rollout);
    let deploy = NewCommand::new("deploy", &()).unwrap();
    assert_eq!(fleet.dry_run(staged.clone(), deploy.clone()).await.unwrap().count, 2);
    let id = fleet.send_batch(staged, deploy).await.unwrap().batch;
    batches::fail(&mut first).await;
    let halted = fleet.batch_status(&id, wait).await.unwrap();
    assert_eq!((halted.state, halted.counts().held), (BatchState::Halted, 1));

    let again = fleet.retry_batch(&id).await.unwrap().id;
    let command = first.expect_command().await;
    assert_eq!(fleet.pause_batch(&again).await.unwrap().state, BatchState::Paused);
    first.send(&Message::Output(Output::new(&command, 0, b"done\n", false))).await;
    let page = fleet.output(&command, Cursor::default(), wait).await.unwrap();
    assert_eq!((&page.pieces[0].bytes[..], page.complete), (&b"done\n"[..], false));
    assert_eq!(first.receive().await, Frame::OutputAck(command.clone(), 5));
    first.answer(&command, &json!(1)).await;
    fleet.resume_batch(&again).await.unwrap();
    batches::succeed(&mut second).await;
    assert_eq!(fleet.batch_status(&again, wait).await.unwrap().counts().succeeded, 2);
    assert_eq!(
        fleet.batch_outcomes(&again, None).await.unwrap().items[0].sent_by.as_deref(),
        Some("hub")
    );
    assert_eq!(fleet.cancel_batch(&again).await.unwrap().state, BatchState::Finished);
    assert_eq!(fleet.batches(None).await.unwrap().items.len(), 2);

    let list = Catalog::encode(&[CatalogEntry::new("deploy")]);
    catalog::announce(&api, &web[0], &list, &list).await;
    assert_eq!(fleet.agent_catalog("web-0").await.unwrap()[0].name, "deploy");
    assert_eq!(fleet.catalog(None).await.unwrap().items[0].agents, 1);

    let mut labelled = NewAgent::new("db-1");
    labelled.labels.insert("role".into(), "db".into());
    let db = fleet.add_agent(labelled).await.unwrap().agent;
    let vacuum = NewCommand::new("vacuum", &()).unwrap();
    let sent = fleet.send_to_all("role=db".parse().unwrap(), vacuum).await.unwrap();
    let commands = fleet.batch(&sent.batch, None).await.unwrap().items;
    assert_eq!(Vec::from_iter(commands.iter().map(|command| &command.agent_id)), [&db.id]);
    hub.shutdown().await;
}
