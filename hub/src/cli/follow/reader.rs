//! Reading a command's output from the hub.

use std::time::{Duration, Instant};

use reqwest::Method;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{api::Api, failure::Result};

/// Between requests that wait, so that a talkative command costs ten a second.
const PACE: Duration = Duration::from_millis(100);
/// A wait does not end for a start, or for progress that was reported just before it began. So it
/// is long only after one of this length has brought no news.
const SHORT_WAIT: Duration = Duration::from_secs(1);
/// After a page with this much text there is probably more already.
const LARGE_PAGE_BYTES: usize = 32 << 10;

#[derive(Deserialize)]
pub struct Page {
    pub items: Vec<Value>,
    pub complete: bool,
    pub state: String,
    #[serde(default)]
    pub progress: Value,
    next: String,
}

impl Page {
    pub fn is_unsent(&self) -> bool {
        self.state == "held" || self.state == "queued"
    }

    fn text_bytes(&self) -> usize {
        self.items.iter().filter_map(|item| item["text"].as_str()).map(str::len).sum()
    }
}

/// A place in a command's output.
pub struct Reader {
    pub id: String,
    after: Option<String>,
    due: Instant,
    progress: Value,
    is_quiet: bool,
}

impl Reader {
    pub fn new(id: &str) -> Self {
        let (id, due) = (id.into(), Instant::now());
        Self { id, after: None, due, progress: Value::Null, is_quiet: false }
    }

    /// The page at this place, and the place after it.
    pub async fn read(&self, wait: Duration, api: &Api) -> Result<(Page, Self)> {
        if !wait.is_zero() {
            tokio::time::sleep_until(self.due.into()).await;
        }
        let asked_at = Instant::now();
        let request = api.project(&["commands", &self.id, "output"]).query("limit", Some(1000));
        let request = request.query("after", self.after.as_ref());
        let wait = if self.is_quiet { wait } else { wait.min(SHORT_WAIT) };
        let page: Page = request.wait(wait).json(Method::GET).await?;
        let due = if page.text_bytes() < LARGE_PAGE_BYTES { asked_at + PACE } else { asked_at };
        let is_quiet =
            page.items.is_empty() && page.state == "sent" && page.progress == self.progress;
        let (id, after) = (self.id.clone(), Some(page.next.clone()));
        let next = Self { id, after, due, progress: page.progress.clone(), is_quiet };
        Ok((page, next))
    }
}

/// If the command's result is that of a program of `lanyard-agent`, its output as a page's items.
pub fn script_output(command: &Value) -> Option<[Value; 2]> {
    let result = &command["result"];
    let item = |stream: &str| {
        let mut item =
            json!({"stream": stream, "text": result[stream].as_str()?, "skipped_bytes": 0});
        if let Some(exact) = result.get(format!("{stream}_base64")) {
            item["text_base64"] = exact.clone();
        }
        Some(item)
    };
    result.get("exit_code").and(result["truncated"].as_bool())?;
    Some([item("stdout")?, item("stderr")?])
}

/// Such as `3/10 copying`.
pub fn progress(progress: &Value) -> Option<String> {
    let numbers = match (progress["done"].as_u64(), progress["total"].as_u64()) {
        (Some(done), Some(total)) => Some(format!("{done}/{total}")),
        (done, _) => done.map(|done| done.to_string()),
    };
    let parts =
        Vec::from_iter(numbers.into_iter().chain(progress["message"].as_str().map(str::to_owned)));
    Some(parts.join(" ")).filter(|text| !text.is_empty())
}
