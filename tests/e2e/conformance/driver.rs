//! A driver program, as the scenarios see it.

use std::{
    cell::{Cell, RefCell},
    env,
    ffi::OsStr,
    time::Duration,
};

use lanyard_tests::{Minted, PATIENCE, Process, Program, Sdk, Value, eventually_some, json, text};

/// A driver that is yet to start.
pub struct Setup {
    program: Program,
    options: Value,
}

impl Setup {
    /// Without any variable. It retries within a test's patience.
    pub fn bare(sdk: Sdk) -> Self {
        let program = match (env::var("LANYARD_TEST_DRIVER"), sdk) {
            (Ok(command), _) => Program::tool("sh").args(["-c", &format!("exec {command} \"$0\"")]),
            (_, Sdk::Rust) => Program::at(env!("CARGO_BIN_EXE_conformance-driver")),
            (_, Sdk::Python) => sdk.script("sdks/python/tests/driver.py"),
            (_, Sdk::Node | Sdk::Bun) => sdk.script("sdks/typescript/tests/driver.js"),
        };
        Self { program, options: json!({"backoff_ms": [20, 300]}) }
    }

    pub fn new(sdk: Sdk, url: &str, agent: &Minted) -> Self {
        agent.env(url).into_iter().fold(Self::bare(sdk), |it, (name, value)| it.env(name, value))
    }

    pub fn env(self, name: &str, value: impl AsRef<OsStr>) -> Self {
        Self { program: self.program.env(name, value), ..self }
    }

    pub fn option(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.options[name] = value.into();
        self
    }

    pub fn start(self) -> Driver {
        let process = self.program.arg(self.options.to_string()).spawn();
        Driver { process: process.into(), orders: Cell::new(0) }
    }

    pub async fn connect(self) -> Driver {
        let driver = self.start();
        driver.state("online").await;
        driver
    }

    /// Why it does not start.
    pub async fn refusal(self) -> String {
        text(
            &self.start().report("its refusal", |report| report["failed"].is_string()).await["failed"],
        )
    }

    /// How its first dial ends.
    pub async fn failure(self) -> Value {
        self.start().report("a failure", |report| report["state"] == "offline").await
    }
}

pub struct Driver {
    pub process: RefCell<Process>,
    orders: Cell<u64>,
}

/// An order's number, which also names the receipt of its last event.
#[derive(Clone, Copy)]
pub struct Order(u64);

/// An order's value, or the name of its error.
pub type Answer = Result<Value, String>;

impl Driver {
    pub fn reports(&self) -> Vec<Value> {
        let printed = self.process.borrow().stdout();
        let lines = printed.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        lines.map(|line| serde_json::from_str(line).expect(line)).collect()
    }

    /// Waits until `find` finds something in all that it has reported.
    pub async fn until<T>(&self, what: &str, find: impl Fn(Vec<Value>) -> Option<T>) -> T {
        eventually_some(what, async || {
            let is_running = self.process.borrow().is_running();
            let found = find(self.reports());
            assert!(found.is_some() || is_running, "the driver ended before {what}");
            found
        })
        .await
    }

    pub async fn report(&self, what: &str, fits: impl Fn(&Value) -> bool) -> Value {
        self.until(what, |reports| reports.into_iter().find(&fits)).await
    }

    pub fn states(&self) -> Vec<Value> {
        self.reports().into_iter().filter(|report| report["state"].is_string()).collect()
    }

    /// Waits until this is its latest state.
    pub async fn state(&self, name: &str) -> Value {
        self.until(name, |_| self.states().pop().filter(|state| state["state"] == name)).await
    }

    /// Waits until it has been offline with a message that has these words.
    pub async fn offline_with(&self, words: &str) {
        let fits = |it: &Value| it["state"] == "offline" && text(&it["message"]).contains(words);
        self.report(words, fits).await;
    }

    pub fn order(&self, what: &str, mut fields: Value) -> Order {
        self.orders.set(self.orders.get() + 1);
        (fields["n"], fields["do"]) = (self.orders.get().into(), what.into());
        self.process.borrow_mut().write(&format!("{fields}\n"));
        Order(self.orders.get())
    }

    pub async fn answer(&self, order: Order) -> Answer {
        let mut answer = self.report("an answer", |report| report["n"] == order.0).await;
        answer["error"].as_str().map(str::to_owned).map_or_else(|| Ok(answer["ok"].take()), Err)
    }

    pub async fn ask(&self, what: &str, fields: Value) -> Answer {
        self.answer(self.order(what, fields)).await
    }

    /// Waits until an order that follows something has reported `count` items.
    pub async fn items(&self, order: Order, count: usize) -> Vec<Value> {
        self.until("the items", |reports| {
            let own = reports.into_iter().filter(|report| report["of"] == order.0);
            Some(Vec::from_iter(own.map(|mut it| it["item"].take()))).filter(|it| it.len() >= count)
        })
        .await
    }

    /// Returns once all are queued.
    pub async fn emit(&self, name: &str, items: impl Into<Value>) -> Order {
        let order = self.order("emit", json!({"name": name, "items": items.into()}));
        self.answer(order).await.unwrap();
        order
    }

    pub async fn try_emit(&self, name: &str, data: impl Into<Value>) -> Result<Order, String> {
        let order = self.order("try_emit", json!({"name": name, "data": data.into()}));
        self.answer(order).await.map(|_| order)
    }

    pub async fn acknowledged(&self, emitted: Order) -> Result<(), String> {
        self.ask("acknowledged", json!({"of": emitted.0})).await.map(drop)
    }

    /// Emits `value` and waits until the hub has stored it.
    pub async fn deliver(&self, value: u64) {
        self.acknowledged(self.emit("tick", [value]).await).await.unwrap();
    }

    /// Pending, acknowledged, refused and dropped.
    pub async fn stats(&self) -> [u64; 4] {
        serde_json::from_value(self.ask("stats", json!({})).await.unwrap()).unwrap()
    }

    pub fn begin_shutdown(&self, grace: Duration) -> Order {
        self.order("shutdown", json!({"grace_ms": grace.as_millis()}))
    }

    /// Expects everything to be delivered.
    pub async fn shut_down(&self) {
        self.answer(self.begin_shutdown(PATIENCE * 2)).await.unwrap();
    }

    /// The ids of the commands whose handlers have `began`, or `ended`.
    pub fn commands(&self, that: &str) -> Vec<String> {
        self.reports().iter().filter_map(|report| Some(report[that].as_str()?.into())).collect()
    }

    /// Waits until the handler of a `hold` or a `stubborn` runs.
    pub async fn held<'a>(&'a self, id: &'a str) -> Held<'a> {
        self.report("the handler", |report| report["began"] == id).await;
        Held { driver: self, id }
    }
}

/// A command whose handler the scenario plays.
pub struct Held<'a> {
    driver: &'a Driver,
    id: &'a str,
}

impl Held<'_> {
    pub async fn write(&self, bytes: impl AsRef<[u8]>) {
        self.write_all([("stdout", bytes.as_ref())]).await;
    }

    /// Each piece is a stream and its bytes. They are written without a pause.
    pub async fn write_all(&self, pieces: impl IntoIterator<Item = (&str, &[u8])>) {
        let items = pieces.into_iter().map(|(stream, bytes)| json!([stream, hex::encode(bytes)]));
        self.ask("write", Value::from_iter(items)).await;
    }

    /// Each report is `[done, total, message]`.
    pub async fn progress(&self, reports: Value) {
        self.ask("progress", reports).await;
    }

    /// Lets it succeed.
    pub async fn release(&self) {
        self.ask("release", Value::Null).await;
        self.driver.report("the handler's end", |report| report["ended"] == self.id).await;
    }

    async fn ask(&self, what: &str, items: Value) {
        self.driver.ask(what, json!({"id": self.id, "items": items})).await.unwrap();
    }
}
