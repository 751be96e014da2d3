//! What a command writes and reports while it runs.

use base64::{Engine, prelude::BASE64_STANDARD};
use lanyard_protocol::{
    Additions, CloseCode, CommandResult, Introduction, Message, Output, Progress,
};
use lanyard_tests::{Api, Frame, Hub, Minted, RawAgent, Value, eventually, json, text};

use super::{
    batches::{connect, mint},
    field,
};

/// A command that its agent has been sent.
pub(crate) struct Running {
    pub(crate) agent: RawAgent,
    pub(crate) id: String,
    written: u64,
}

impl Running {
    pub(crate) async fn on(api: &Api, web: &Minted, command: Value) -> Self {
        let mut agent = connect(api, web, 1).await;
        api.send_command(&web.id, command).await;
        Self { id: agent.expect_command().await, agent, written: 0 }
    }

    async fn start(hub: &Hub) -> (Minted, Self) {
        let web = mint(hub, 1).await.remove(0);
        let running = Self::on(hub, &web, json!({"name": "deploy"})).await;
        (web, running)
    }

    pub(crate) async fn write(&mut self, data: &[u8]) {
        self.write_at(self.written, data, false).await;
    }

    async fn write_at(&mut self, at: u64, data: &[u8], stderr: bool) {
        self.written = at + data.len() as u64;
        self.agent.send(&Message::Output(Output::new(&self.id, at, data, stderr))).await;
        assert_eq!(self.agent.receive().await, Frame::OutputAck(self.id.clone(), self.written));
    }

    async fn end(&mut self, total: u64) {
        let mut result = CommandResult::new(&self.id, b"\xc0", None);
        result.output = Some(total);
        self.agent.report(result).await;
    }
}

pub(crate) async fn read(api: &Api, id: &str, query: &str) -> Value {
    api.get(&format!("P/commands/{id}/output?{query}")).await.ok()
}

/// All that is stored so far.
async fn pieces(api: &Api, id: &str) -> Vec<Value> {
    let (mut all, mut after) = (Vec::new(), "0".to_owned());
    loop {
        let page = read(api, id, &format!("after={after}")).await;
        match page["items"].as_array().unwrap() {
            items if items.is_empty() => return all,
            items => all.extend(items.clone()),
        }
        after = text(&page["next"]);
    }
}

/// With each gap as `[size]`.
async fn shown(api: &Api, id: &str) -> String {
    let show = |piece: Value| match piece["skipped_bytes"].as_u64().unwrap() {
        0 => text(&piece["text"]),
        gap => format!("[{gap}]{}", text(&piece["text"])),
    };
    pieces(api, id).await.into_iter().map(show).collect()
}

#[tokio::test]
async fn reader_is_woken_by_output_progress_and_the_end_and_resumes_from_any_point() {
    let hub = Hub::start().await;
    let (_, mut running) = Running::start(&hub).await;
    let id = running.id.clone();
    let (first, ()) = tokio::join!(read(&hub, &id, "wait=30"), running.write(b"one\n"));
    assert_eq!((&first["items"][0]["text"], &first["complete"]), (&json!("one\n"), &json!(false)));
    running.write_at(4, b"two\n", true).await;
    let second = read(&hub, &id, &format!("after={}", text(&first["next"]))).await;
    assert_eq!(
        (&second["items"][0]["text"], &second["items"][0]["stream"]),
        (&json!("two\n"), &json!("stderr"))
    );
    assert_eq!(read(&hub, &id, "after=2&limit=1").await["items"][0]["text"], "e\n");

    let rest = format!("wait=30&after={}", text(&second["next"]));
    let reporting = async {
        for done in 0.. {
            running
                .agent
                .send(&Message::Progress(Progress::new(&id, Some(done), None, Some("copying"))))
                .await;
            running.agent.emit("barrier", &json!(1)).await;
        }
    };
    tokio::select! {
        page = read(&hub, &id, &rest) => assert_eq!(page["progress"]["message"], "copying"),
        () = reporting => unreachable!(),
    }
    assert_eq!(hub.command(&id).await["progress"]["message"], "copying");
}

#[tokio::test]
async fn output_is_complete_only_once_all_that_the_result_announced_has_come() {
    let hub = Hub::start().await;
    let (_, mut running) = Running::start(&hub).await;
    let id = running.id.clone();
    running.end(4).await;
    let early = read(&hub, &id, "").await;
    assert_eq!((&early["state"], &early["complete"]), (&json!("succeeded"), &json!(false)));
    let (page, ()) = tokio::join!(read(&hub, &id, "wait=30"), running.write(b"late, and more"));
    assert_eq!((&page["items"][0]["text"], &page["complete"]), (&json!("late"), &json!(true)));
    running.write(b"still more").await;
    assert_eq!(shown(&hub, &id).await, "late");
}

#[tokio::test]
async fn output_that_never_comes_is_marked_as_missing() {
    let hub = Hub::start().await;
    let (_, mut running) = Running::start(&hub).await;
    running.write(b"start").await;
    running.end(12).await;
    hub.database()
        .number("UPDATE output_logs SET written_at = written_at - 9500 RETURNING length")
        .await;
    let last = read(&hub, &running.id, "after=5&wait=30").await;
    assert_eq!((&last["items"][0]["skipped_bytes"], &last["complete"]), (&json!(7), &json!(true)));
    assert_eq!(shown(&hub, &running.id).await, "start[7]");
}

#[tokio::test]
async fn output_is_stored_once_across_a_crash_and_keeps_every_byte() {
    let mut hub = Hub::start().await;
    let (web, mut running) = Running::start(&hub).await;
    running.write(b"gr\xc3").await;
    hub.kill();
    hub.restart().await;
    let mut hello = Introduction::new(running.agent.instance);
    (hello.additions, hello.commands) = (Additions::ALL, vec![running.id.clone()]);
    running.agent = RawAgent::connect_as(hub.url(), &web, hello).await;
    running.write_at(0, b"gr\xc3\xb6\xc3", false).await;
    running.write_at(5, b"\x00\xff", true).await;
    running.write(b"\x9fe\xe2").await;
    running.end(10).await;

    let pieces = pieces(&hub, &running.id).await;
    assert_eq!(field(&pieces, "text"), ["gr", "ö", "\0\u{fffd}", "ße", "\u{fffd}"]);
    let exact = |at: usize| BASE64_STANDARD.decode(text(&pieces[at]["text_base64"])).unwrap();
    assert_eq!((exact(2), exact(4)), (b"\x00\xff".to_vec(), b"\xe2".to_vec()));
}

#[tokio::test]
async fn long_output_keeps_its_head_and_tail_and_marks_the_gap() {
    let hub = Hub::start().await;
    let (_, mut running) = Running::start(&hub).await;
    let block = |letter: u8| char::from(letter).to_string().repeat(128 << 10);
    for letter in b'a'..=b'p' {
        running.write(block(letter).as_bytes()).await;
    }
    let (head, tail) = ((b'a'..=b'b').map(block), (b'k'..=b'p').map(block));
    let expected = format!("{}[{}]{}", String::from_iter(head), 1 << 20, String::from_iter(tail));
    assert!(shown(&hub, &running.id).await == expected);
    let counted =
        hub.database().number("SELECT CAST(SUM(bytes) AS BIGINT) FROM output_bytes").await;
    assert_eq!(counted, 1 << 20);
}

#[tokio::test]
async fn tiny_pieces_cannot_make_rows_without_end() {
    let hub = Hub::start().await;
    let (_, mut running) = Running::start(&hub).await;
    for at in 0..10_000 {
        running.agent.send(&Message::Output(Output::new(&running.id, at, b"x", at % 2 == 0))).await;
        if at % 500 == 499 {
            while running.agent.receive().await != Frame::OutputAck(running.id.clone(), at + 1) {}
        }
    }
    assert_eq!(hub.database().number("SELECT COUNT(*) FROM output_chunks").await, 8192);
}

#[tokio::test]
async fn oldest_output_goes_when_all_is_over_its_budget_and_the_rest_with_its_command() {
    let mut hub = Hub::with(&["--output-max-bytes", "150KiB"]).await;
    let (web, block) = (mint(&hub, 2).await, [b'x'; 100 << 10]);
    let mut old = Running::on(&hub, &web[0], json!({"name": "deploy"})).await;
    old.write(&block).await;
    let mut new = Running::on(&hub, &web[1], json!({"name": "deploy"})).await;
    new.write(&block).await;
    eventually("the older to go", async || shown(&hub, &old.id).await == "[102400]").await;
    old.write(b"more").await;
    assert_eq!(shown(&hub, &old.id).await, "[102400]more");
    assert_eq!(shown(&hub, &new.id).await.len(), block.len());

    old.end(old.written).await;
    new.end(new.written).await;
    hub.set_args(&["--command-retention", "1s"]);
    hub.restart().await;
    let left = "SELECT (SELECT COUNT(*) FROM output_chunks) + (SELECT COUNT(*) FROM output_logs)
        + (SELECT COUNT(*) FROM output_bytes)";
    eventually("all to be deleted", async || hub.database().number(left).await == 0).await;
}

#[tokio::test]
async fn only_the_process_that_has_a_command_writes_to_it_and_a_second_attempt_follows_the_first() {
    let hub = Hub::start().await;
    let web = mint(&hub, 2).await;
    let mut running = Running::on(&hub, &web[0], json!({"name": "deploy", "retry": true})).await;
    running.write(b"first ").await;
    let mut stranger =
        Running { agent: connect(&hub, &web[1], 1).await, id: running.id.clone(), written: 6 };
    stranger.write(b"forged").await;

    running.agent = connect(&hub, &web[0], 1).await;
    running.agent.expect_command().await;
    running.write_at(0, b"second", false).await;
    let pieces = pieces(&hub, &running.id).await;
    assert_eq!(
        (field(&pieces, "text"), field(&pieces, "attempt")),
        (vec![json!("first "), json!("second")], vec![json!(1), json!(2)])
    );
}

#[tokio::test]
async fn nothing_is_stored_after_a_revocation_and_what_came_before_stays() {
    let hub = Hub::start().await;
    let (_, mut running) = Running::start(&hub).await;
    let id = running.id.clone();
    running.write(b"before").await;
    // No signal is raised, so only the fence can stop it.
    hub.database().number("UPDATE agents SET revoked_at = 1 RETURNING key").await;
    running.agent.send(&Message::Output(Output::new(&id, 6, b"after", false))).await;
    running.agent.expect_bye(CloseCode::REVOKED).await;
    assert_eq!(shown(&hub, &id).await, "before");
}
