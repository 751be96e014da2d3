//! Real `lanyard-agent` processes, named `web-01` and so on, that share their scripts and a directory.

use std::fs;

use lanyard_tests::{Hub, Process, Program, json, temp_dir};
use tempfile::TempDir;

use crate::sdk::program::{AWAIT, script};

pub struct Hosts {
    _agents: Vec<Process>,
    _commands: TempDir,
    work: TempDir,
}

impl Hosts {
    /// They have the label `role=web`, and one command, `deploy`. It finds its agent's name in `$HOST`.
    pub async fn start(hub: &Hub, number: usize, deploy: &str) -> Self {
        let (commands, work) = (temp_dir(), temp_dir());
        script(&commands, "deploy", &format!("{AWAIT}\n{deploy}"));
        let (names, mut agents) = ((1..=number).map(|n| format!("web-{n:02}")), Vec::new());
        for name in names.clone() {
            let minted = hub.mint_with(json!({"name": name, "labels": {"role": "web"}})).await;
            let run = Program::built("lanyard-agent").args(["run", "--max-commands", "1"]);
            let run = run.arg("--commands").arg(commands.path()).current_dir(&work);
            agents.push(run.envs(minted.env(hub.url())).env("HOST", name).spawn());
        }
        for name in names {
            hub.wait_online(&name).await;
        }
        Self { _agents: agents, _commands: commands, work }
    }

    pub fn touch(&self, name: &str) {
        fs::write(self.work.path().join(name), "").unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.work.path().join(name)).unwrap_or_default()
    }
}

/// The first id of this kind in `text`.
#[track_caller]
pub fn id_in(text: &str, kind: &str) -> String {
    let start = text.find(kind).unwrap_or_else(|| panic!("no {kind} in {text}"));
    text[start..].chars().take_while(|c| c.is_ascii_alphanumeric() || *c == '_').collect()
}
