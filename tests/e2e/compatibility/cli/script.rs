//! An operator's day at the command line. Each line expects the exit code that the manual gives.

use lanyard_tests::{Hub, Output, Program, Version, json, text};

use super::transcript::{Shape, Transcript};
use crate::compatibility::host::Host;

struct Shell<'a> {
    hub: &'a Hub,
    cli: Version,
    transcript: Transcript,
}

pub async fn run(cli: Version, hub: Version) -> Transcript {
    let hub = Hub::builder().version(hub).start().await;
    let mut shell = Shell { hub: &hub, cli, transcript: Transcript::new(hub.url()) };
    let host = Host::enrol(&hub, Version::Released).await;
    let agent = host.run(Version::Released);
    hub.wait_online("web-1").await;

    shell.mint().await;
    host.agent(Version::Released, &["emit", "log"]).stdin("1\n{\"a\": [2.5]}\né\n").await.ok();
    shell.read_events().await;
    shell.send_commands().await;
    shell.administer().await;
    shell.cut_off().await;
    agent.wait().await.expect(3);

    hub.stop().await;
    shell.run(3, "status", Shape::Text).await;
    shell.transcript
}

impl Shell<'_> {
    async fn mint(&mut self) {
        let add = "agents add db-1 --label role=db --expires 30d --daily-events 5";
        let env_file = self.run(0, add, Shape::Text).await.stdout;
        let variables = env_file.lines().filter_map(|line| line.split_once('='));
        let doctor = Program::of(Version::Released, "lanyard-agent").arg("doctor");
        doctor.envs(variables).await.ok();

        self.json(0, "agents add db-2 --label role=db").await;
        self.both(1, "agents add db-2", Shape::Text).await;
        self.both(2, "agents add", Shape::Text).await;
        self.both(0, "agents edit db-2 --label zone=eu --public", Shape::Fields).await;
        self.both(0, "agents show web-1", Shape::Fields).await;
        self.both(1, "agents show nobody", Shape::Text).await;
        self.both(0, "agents list --label role=web --online", Shape::Table).await;
        self.both(0, "agents list --search db-2", Shape::Table).await;
        self.both(0, "agents limits db-1", Shape::Fields).await;
        self.both(0, "agents rotate db-2 --grace 1h", Shape::Text).await;
        self.both(0, "agents credentials db-2", Shape::Table).await;
        self.both(0, "status", Shape::Fields).await;
    }

    async fn read_events(&mut self) {
        self.both(0, "events", Shape::Text).await;
        self.both(0, "events --agent web-1 --name log --tail 1", Shape::Text).await;
        let first = text(&self.hub.events().await[0]["cursor"]);
        self.both(0, &format!("events --after {first}"), Shape::Text).await;

        let follower = self.hub.cli_of(self.cli, &["events", "--follow"]).spawn();
        follower.line_with("é").await;
        let mut agent = self.hub.connect(&self.hub.mint("late").await).await;
        agent.emit("followed", &json!(true)).await;
        follower.line_with("late  followed  true").await;
    }

    async fn send_commands(&mut self) {
        self.both(0, "send web-1 ping", Shape::Text).await;
        self.both(0, r#"send web-1 echo {"a":[1,"é"]} --idempotency-key k"#, Shape::Text).await;
        self.both(4, "send web-1 fail", Shape::Text).await;
        self.both(0, "send --label role=web ping", Shape::Table).await;
        self.both(1, "send --label role=none ping", Shape::Text).await;
        self.both(5, "send db-2 ping --wait 1ms", Shape::Text).await;

        let id = self.run(0, "send db-2 restart --no-wait --ttl 2h", Shape::Text).await.stdout;
        self.both(0, &format!("commands show {}", id.trim()), Shape::Fields).await;
        self.run(0, &format!("commands cancel {}", id.trim()), Shape::Text).await;
        self.both(4, &format!("commands show {} --wait 1m", id.trim()), Shape::Fields).await;
        self.both(0, "commands list", Shape::Table).await;
    }

    async fn administer(&mut self) {
        self.json(0, "projects add second").await;
        self.both(0, "projects edit -p second --allowed-commands ping", Shape::Fields).await;
        self.both(0, "projects list", Shape::Table).await;
        self.both(0, "enrollment-tokens add racks --max-uses 3", Shape::Text).await;
        self.both(0, "enrollment-tokens list", Shape::Table).await;
        self.run(0, "api-keys add ci --scope events:read", Shape::Text).await;
        self.both(0, "audit list --action agent.created", Shape::Table).await;
    }

    async fn cut_off(&mut self) {
        self.both(0, "agents freeze db-1", Shape::Text).await;
        self.run(0, "agents unfreeze db-1", Shape::Text).await;
        self.both(0, "agents revoke --label role=db --dry-run", Shape::Text).await;
        self.run(0, "agents revoke --label role=db", Shape::Text).await;
        self.both(1, "agents revoke --label role=none", Shape::Text).await;
        self.run(0, "agents revoke web-1", Shape::Text).await;
        self.both(1, "send web-1 ping", Shape::Text).await;
    }

    /// Runs `line` as it is, and again with `--json`.
    async fn both(&mut self, code: i32, line: &str, shape: Shape) {
        self.run(code, line, shape).await;
        self.json(code, line).await;
    }

    async fn json(&mut self, code: i32, line: &str) {
        self.run(code, &format!("{line} --json"), Shape::Json).await;
    }

    async fn run(&mut self, code: i32, line: &str, shape: Shape) -> Output {
        let output = self.hub.cli_of(self.cli, &Vec::from_iter(line.split(' '))).await;
        assert_eq!(output.code, Some(code), "`lanyard {line}` ({:?}): {output:#?}", self.cli);
        self.transcript.add(line, shape, &output);
        output
    }
}
