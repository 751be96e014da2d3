//! How a batch that is followed looks: lines with the agent's name in front, or JSON.

use serde_json::{Value, json};
use unicode_width::UnicodeWidthStr;

use super::{
    command::in_json,
    groups::plain_result,
    transcript::{Line, Transcript},
};
use crate::{
    batch::Batch,
    failure::Result,
    output::{self, Output},
    status_area,
    table::cell,
    terminal::harmless,
};

/// A longer name does not move the others' text.
const MOST_NAME_WIDTH: usize = 24;
const MOST_ACTIVITIES: usize = 5;
const BAR_WIDTH: u64 = 20;

pub struct Screen {
    out: Output,
    name_width: usize,
}

impl Screen {
    pub fn new(out: Output) -> Self {
        Self { out, name_width: 0 }
    }

    /// Makes room for the name of this command's agent.
    pub fn fit(&mut self, command: &Value) {
        let width = harmless(&cell(&command["agent_name"])).width();
        self.name_width = self.name_width.max(width.min(MOST_NAME_WIDTH));
    }

    pub fn output(&self, command: &Value, items: &[Value], transcript: &mut Transcript) -> Result {
        items.iter().try_for_each(|item| match self.out.is_json() {
            true => output::line(&in_json(item, command).to_string()),
            false => self.lines(command, &transcript.add(item)),
        })
    }

    pub fn lines(&self, command: &Value, lines: &[Line]) -> Result {
        if lines.is_empty() || self.out.is_json() {
            return Ok(());
        }
        let name = self.name(command);
        output::write(&String::from_iter(
            lines.iter().map(|it| format!("{name} {}\n", it.signed())),
        ))
    }

    pub fn outcome(&self, command: &Value, with_result: bool) -> Result {
        if self.out.is_json() {
            return output::line(&json!({"command": command}).to_string());
        }
        let time = |field: &str| command[field].as_str()?.parse::<jiff::Timestamp>().ok();
        let span = time("started_at").or(time("sent_at")).zip(time("finished_at"));
        let took = span.map(|(start, end)| end.duration_since(start).as_secs_f64().max(0.0));
        let took = took.map(|seconds| format!(" after {seconds:.1}s")).unwrap_or_default();
        let result = with_result.then(|| plain_result(command)).flatten();
        let said = command["error"].as_str().map(str::to_owned).into_iter().chain(result);
        let said = String::from_iter(said.map(|text| format!(": {text}")));
        output::line(&format!("{} {}{took}{said}", self.name(command), cell(&command["state"])))
    }

    /// The bar, under what some of the running commands are doing.
    pub fn status<'a>(&self, batch: &Batch, doing: impl Iterator<Item = (&'a Value, String)>) {
        if self.out.is_json() {
            return;
        }
        let doing = doing.map(|(command, text)| format!("{} … {text}", self.name(command)));
        let counts = batch.counts();
        let (ended, all) = (counts.ended(), counts.all());
        let filled = ended * BAR_WIDTH / all.max(1);
        let bar = String::from_iter((0..BAR_WIDTH).map(|at| if at < filled { '#' } else { '-' }));
        let counts = counts.to_string().replace("sent", "running");
        let state = Some(batch.state()).filter(|state| *state != "running");
        let state = state.map(|state| format!("{state}: ")).unwrap_or_default();
        let bar = format!("[{bar}] {ended}/{all}  {state}{counts}");
        status_area::show(&Vec::from_iter(doing.take(MOST_ACTIVITIES).chain([bar])));
    }

    pub fn end(&self, batch: &Batch, summary: &[String]) -> Result {
        status_area::erase();
        match self.out.is_json() {
            true => output::line(&json!({"batch": batch.0}).to_string()),
            false if summary.is_empty() || batch.counts().all() < 2 => Ok(()),
            false => output::write(&format!("\n{}\n", summary.join("\n"))),
        }
    }

    fn name(&self, command: &Value) -> String {
        let name = harmless(&cell(&command["agent_name"])).into_owned();
        let padding = " ".repeat(self.name_width.saturating_sub(name.width()));
        name + &padding
    }
}
