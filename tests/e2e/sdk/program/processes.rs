//! `lanyard-agent run` as a parent: signals, orphans, and what programs inherit and leave behind.

use std::{fs, path::Path};

use lanyard_tests::{Hub, Process, Program, binary, eventually, json, temp_dir, text};
use rustix::process::Signal;
use tempfile::TempDir;

use super::{AWAIT, script};
use crate::sdk::{ask, assert_says, fleet, send};

/// An agent whose commands' directory is also their working directory.
struct Host {
    hub: Hub,
    agent: Process,
    dir: TempDir,
}

impl Host {
    async fn start() -> Self {
        Self::under(&["env"]).await
    }

    /// `wrapper` gets the agent's command line as further arguments.
    async fn under(wrapper: &[&str]) -> Self {
        let ((hub, web), dir) = (fleet().await, temp_dir());
        let run = Program::tool(wrapper[0]).args(&wrapper[1..]).arg(binary("lanyard-agent"));
        let run = run.args(["run", "--spool", "spool", "--commands", "."]).current_dir(&dir);
        let agent = run.envs(web.env(hub.url())).spawn();
        agent.line_with("online").await;
        Self { hub, agent, dir }
    }

    async fn run(&self, body: &str) -> lanyard_tests::Value {
        script(&self.dir, "job", &format!("{AWAIT}\n{body}"));
        ask(&self.hub, json!({"name": "job"})).await
    }

    /// Returns the command's id once its script has made the file `lock`.
    async fn begin(&self, body: &str) -> String {
        script(&self.dir, "job", &format!("{AWAIT}\n{body}"));
        let id = send(&self.hub, "job").await;
        self.wait_for("lock").await;
        id
    }

    async fn cancel(&self, id: &str) -> lanyard_tests::Value {
        self.hub.request("POST", &format!("P/commands/{id}/cancel")).await.ok();
        self.hub.wait_command(id, "cancelled").await
    }

    fn has(&self, file: &str) -> bool {
        self.dir.path().join(file).exists()
    }

    fn touch(&self, file: &str) {
        fs::write(self.dir.path().join(file), "").unwrap();
    }

    async fn wait_for(&self, file: &str) {
        eventually(&format!("the file {file}"), async || self.has(file)).await;
    }
}

/// More than a pipe holds, on both streams.
const CHATTER: &str = "seq 50000 && seq 50000 >&2";

#[tokio::test]
async fn background_process_can_write_after_its_command_and_after_the_agent() {
    let host = Host::start().await;
    let daemon = format!("await a; {CHATTER} && touch first; await b; {CHATTER} && touch second");
    assert_eq!(host.run(&format!("({daemon}) & echo up")).await["result"]["stdout"], "up\n");
    host.touch("a");
    host.wait_for("first").await;
    host.agent.terminate().await.ok();
    host.touch("b");
    host.wait_for("second").await;
}

#[tokio::test]
async fn background_process_can_write_on_a_machine_without_cat() {
    let host = Host::under(&["env", "PATH=/nowhere"]).await;
    let body = format!("PATH=/usr/bin:/bin; (await a; {CHATTER} && touch survived) &");
    assert_eq!(host.run(&body).await["state"], "succeeded");
    host.touch("a");
    host.wait_for("survived").await;
}

#[tokio::test]
async fn cancelled_script_cleans_up_and_is_cancelled_though_its_trap_exits_with_0() {
    let host = Host::start().await;
    let body = "trap 'rm lock; echo tidied; exit 0' TERM; echo began; touch lock; await never";
    let id = host.begin(body).await;
    assert_eq!(host.cancel(&id).await["result"]["stdout"], "began\ntidied\n");
    assert!(!host.has("lock"));
}

#[tokio::test]
async fn stopped_script_and_a_child_that_outlives_its_parent_clean_up_too() {
    let host = Host::start().await;
    let stopped = "trap 'rm lock; exit' TERM
        (until grep -q stopped /proc/$$/status; do sleep 0.02; done; touch lock) &
        kill -STOP $$; await never";
    let slow_child =
        "(trap 'sleep 0.4; rm lock; exit' TERM; touch lock; await never) >&- 2>&- & wait";
    for body in [stopped, slow_child] {
        host.cancel(&host.begin(body).await).await;
        assert!(!host.has("lock"), "{body}");
    }
}

#[tokio::test]
async fn timed_out_command_has_its_output_so_far() {
    let host = Host::start().await;
    script(&host.dir, "job", "echo step 1; sleep 60");
    let command = ask(&host.hub, json!({"name": "job", "timeout_seconds": 1})).await;
    assert_says(&command["error"], &["timed out"]);
    let expected =
        json!({"exit_code": null, "stdout": "step 1\n", "stderr": "", "truncated": false});
    assert_eq!(command["result"], expected);
}

#[tokio::test]
async fn revoked_agent_lets_its_programs_clean_up_before_it_exits() {
    let host = Host::start().await;
    host.begin("trap 'sleep 0.2; rm lock; exit' TERM; touch lock; await never").await;
    host.hub.revoke("web-1").await;
    host.agent.wait().await.expect(3);
    assert!(!host.has("lock"));
}

#[tokio::test]
async fn program_that_closes_its_pipes_is_waited_for() {
    let host = Host::start().await;
    let result = &host.run("echo bye; exec <&- >&- 2>&-; sleep 0.4; exit 5").await["result"];
    assert_eq!((&result["exit_code"], &result["stdout"]), (&json!(5), &json!("bye\n")));
}

#[tokio::test]
async fn as_process_1_it_reaps_orphans_and_still_gets_each_exit_status() {
    let host = Host::under(&["unshare", "-Urpf", "--mount-proc", "--kill-child"]).await;
    let leave = "for _ in 1 2 3 4 5; do (sleep 0.01 & echo $!); done > orphans; echo $PPID; exit 7";
    let result = &host.run(leave).await["result"];
    assert_eq!((&result["exit_code"], &result["stdout"]), (&json!(7), &json!("1\n")));
    // A zombie keeps its entry.
    let check = "for id in $(cat orphans); do while [ -e /proc/$id ]; do sleep 0.02; done; done";
    assert_eq!(host.run(check).await["state"], "succeeded");
}

#[tokio::test]
async fn child_of_the_script_that_became_the_agent_is_reaped() {
    let host = Host::under(&["sh", "-c", r#"true & echo $! > helper; exec "$0" "$@""#]).await;
    let id = fs::read_to_string(host.dir.path().join("helper")).unwrap();
    let entry = Path::new("/proc").join(id.trim());
    eventually("the zombie to go", async || !entry.exists()).await;
}

#[tokio::test]
async fn program_gets_default_signals_and_none_of_the_agents_files() {
    let host = Host::under(&["env", "--ignore-signal=HUP,INT,QUIT,TERM,PIPE,CHLD"]).await;
    let command = host.run("grep SigIgn /proc/self/status; ls -l /proc/self/fd >&2").await;
    let ignored = text(&command["result"]["stdout"]).replace("SigIgn:", "");
    let ignored = u64::from_str_radix(ignored.trim(), 16).unwrap();
    for signal in
        [Signal::HUP, Signal::INT, Signal::QUIT, Signal::TERM, Signal::PIPE, Signal::CHILD]
    {
        assert_eq!(ignored >> (signal.as_raw() - 1) & 1, 0, "{signal:?}");
    }
    let files = text(&command["result"]["stderr"]);
    assert!(
        files.contains("pipe:") && !files.contains("socket:") && !files.contains("spool"),
        "{files}"
    );
}

#[tokio::test]
async fn sighup_disturbs_neither_the_agent_nor_a_command() {
    let host = Host::start().await;
    let id = host.begin("touch lock; await go").await;
    host.agent.signal(Signal::HUP);
    host.agent.line_with("ignoring SIGHUP").await;
    host.touch("go");
    host.hub.wait_command(&id, "succeeded").await;
}
