//! A command's output, as an operator follows it.

use base64::{Engine, engine::general_purpose::STANDARD};
use lanyard_protocol::Output;
use lanyard_tests::{Hub, Value, text, within};

pub struct Reader<'a> {
    hub: &'a Hub,
    id: String,
    after: Option<String>,
    items: Vec<Value>,
}

impl<'a> Reader<'a> {
    pub fn new(hub: &'a Hub, id: &str) -> Self {
        Self { hub, id: id.into(), after: None, items: Vec::new() }
    }

    /// Says whether the output is complete.
    async fn read_page(&mut self) -> bool {
        let mut request = self.hub.get(&format!("P/commands/{}/output?wait=5", self.id));
        if let Some(after) = &self.after {
            request = request.query("after", after);
        }
        let page = request.await;
        self.items.extend(page.items());
        self.after = Some(text(&page.json["next"]));
        page.json["complete"] == true
    }

    pub async fn wait_for(&mut self, stream: &str, end: &str) {
        within(end, async {
            while !self.text(stream).ends_with(end) {
                let complete = self.read_page().await;
                assert!(!complete || self.text(stream).ends_with(end), "{:?}", self.items);
            }
        })
        .await;
    }

    pub async fn finish(mut self) -> Self {
        within("the end of the output", async { while !self.read_page().await {} }).await;
        self
    }

    fn of(&self, stream: &str) -> impl Iterator<Item = &Value> {
        self.items.iter().filter(move |item| item["stream"] == stream)
    }

    pub fn text(&self, stream: &str) -> String {
        self.of(stream).map(|item| text(&item["text"])).collect()
    }

    pub fn bytes(&self, stream: &str) -> Vec<u8> {
        let exact = |item: &Value| match item["text_base64"].as_str() {
            Some(encoded) => STANDARD.decode(encoded).unwrap(),
            None => text(&item["text"]).into_bytes(),
        };
        self.of(stream).flat_map(exact).collect()
    }

    /// Asserts that it is the start and the end of `all`, and that the marks count the rest.
    pub fn assert_has_both_ends_of(&self, all: &str) {
        let (mut at, mut gaps) = (0, Vec::new());
        for item in &self.items {
            let (skipped, text) = (item["skipped_bytes"].as_u64().unwrap(), text(&item["text"]));
            gaps.extend((skipped > 0).then_some(at..at + skipped as usize));
            at += skipped as usize;
            assert!(all[at..].starts_with(&text), "the text at {at} is not what was written");
            at += text.len();
        }
        assert_eq!(at, all.len());
        let (head, tail) = (gaps[0].start, all.len() - gaps.last().unwrap().end);
        // The hub drops whole pieces.
        let slack = 64 << 10;
        assert!(
            head + slack >= Output::HEAD_BYTES && tail + slack >= Output::TAIL_BYTES,
            "{gaps:?}"
        );
    }
}

/// What `seq COUNT` prints.
pub fn lines(count: u32) -> String {
    (1..=count).map(|number| format!("{number}\n")).collect()
}
