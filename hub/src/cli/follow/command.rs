//! Printing one command's output.

use std::{
    io::{self, IsTerminal},
    time::{Duration, Instant},
};

use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};

use super::{
    reader::{Reader, progress, script_output},
    transcript::{Line, Transcript, has_text},
};
use crate::{
    api::Api,
    failure::{Failure, Result},
    interrupt,
    outcome::{OPEN_STATES, await_end, deadline, is_open, verdict, waiting},
    output::{self, Output},
    patience::patiently,
    status_area,
    table::cell,
};

/// Prints each of a command's streams to this program's stream of the same name.
pub struct Printer {
    out: Output,
    /// Whether the items themselves are the result: without a wrapper in JSON, and as their exact
    /// bytes to what is not a terminal.
    is_verbatim: bool,
    transcript: Transcript,
    has_printed: bool,
}

impl Printer {
    pub fn new(out: Output) -> Self {
        Self { out, is_verbatim: false, transcript: Transcript::default(), has_printed: false }
    }

    /// Prints until the output is complete or the wait is over.
    pub async fn follow(&mut self, command: &Value, deadline: Instant, api: &Api) -> Result {
        let (mut reader, mut has_explained) = (Reader::new(&cell(&command["id"])), false);
        loop {
            let left = || deadline.saturating_duration_since(Instant::now());
            let answer = patiently(Some(deadline), async || reader.read(left(), api).await).await;
            let (page, next) = answer?;
            page.items.iter().try_for_each(|item| self.add(item, command))?;
            // What an ended command wrote is printed whole, however short the wait.
            let has_backlog = !page.items.is_empty() && !OPEN_STATES.contains(&page.state.as_str());
            if page.complete || left().is_zero() && !has_backlog {
                return self.finish();
            }
            if page.is_unsent() && !std::mem::replace(&mut has_explained, true) {
                self.out.hint(&waiting(&reader.id, &page.state));
            }
            if !self.out.is_json() {
                let state = match page.state.as_str() {
                    "sent" => "running on".to_owned(),
                    state if page.is_unsent() => format!("{state} for"),
                    ended => format!("{ended} on"),
                };
                let progress = progress(&page.progress).map(|it| format!(": {it}"));
                let agent = cell(&command["agent_name"]);
                let status = format!("[{state} {agent}{}]", progress.unwrap_or_default());
                let lines = self.transcript.unfinished().into_iter().chain([status]);
                status_area::show(&Vec::from_iter(lines));
            }
            reader = next;
        }
    }

    /// Prints the output in a script's result, unless it came live. Says whether it is such a result.
    pub fn add_result(&mut self, command: &Value) -> Result<bool> {
        let Some(items) = script_output(command) else { return Ok(false) };
        if !self.has_printed {
            for item in items.iter().filter(|item| has_text(item)) {
                self.add(item, command)?;
                self.finish()?;
            }
        }
        Ok(true)
    }

    /// Prints what the hub has by now.
    async fn catch_up(&mut self, command: &Value, api: &Api) -> Result {
        let mut reader = Reader::new(&cell(&command["id"]));
        loop {
            let (page, next) = reader.read(Duration::ZERO, api).await?;
            page.items.iter().try_for_each(|item| self.add(item, command))?;
            if page.complete || page.items.is_empty() {
                return self.finish();
            }
            reader = next;
        }
    }

    fn add(&mut self, item: &Value, command: &Value) -> Result {
        self.has_printed |= has_text(item);
        if self.out.is_json() {
            let line = if self.is_verbatim { item.clone() } else { in_json(item, command) };
            return output::line(&line.to_string());
        }
        let is_stderr = item["stream"] == "stderr";
        let is_terminal =
            if is_stderr { io::stderr().is_terminal() } else { io::stdout().is_terminal() };
        if is_terminal || !self.is_verbatim {
            return print_lines(self.transcript.add(item));
        }
        print_lines(self.transcript.marks(item))?;
        let bytes = match item["text_base64"].as_str() {
            Some(exact) => STANDARD.decode(exact).map_err(|error| {
                Failure::new(format!("the output's exact bytes are unreadable: {error}"))
            })?,
            None => item["text"].as_str().unwrap_or_default().into(),
        };
        if !is_stderr {
            return output::write_bytes(&bytes);
        }
        output::write_aside(&bytes);
        Ok(())
    }

    fn finish(&mut self) -> Result {
        status_area::erase();
        print_lines(self.transcript.finish())
    }
}

/// An item of output as a line of `--follow --json`.
pub(super) fn in_json(item: &Value, command: &Value) -> Value {
    json!({"output": item, "command_id": command["id"], "agent_name": command["agent_name"]})
}

fn print_lines(lines: Vec<Line>) -> Result {
    for line in lines {
        match line {
            Line::Stdout(text) => output::write(&(text + "\n"))?,
            Line::Stderr(text) | Line::Mark(text) => output::write_aside((text + "\n").as_bytes()),
        }
    }
    Ok(())
}

/// Has Ctrl-C say that the command `id` goes on.
pub fn outlives_ctrl_c(id: &str, api: &Api) {
    interrupt::say_it_goes_on(id, "commands output", "commands cancel", api);
}

/// `lanyard commands output`
pub async fn print(id: &str, follow: bool, api: &Api, out: Output) -> Result {
    let mut command = api.project(&["commands", id]).get().await?;
    let mut printer = Printer { is_verbatim: true, ..Printer::new(out) };
    let read = if follow {
        outlives_ctrl_c(id, api);
        printer.follow(&command, deadline(None), api).await
    } else {
        printer.catch_up(&command, api).await
    };
    let unread = match read {
        Err(failure) if !failure.is_hub_too_old() => return Err(failure),
        read => read.err(),
    };
    if follow {
        command = await_end(command, deadline(None), api).await?;
    }
    if !printer.add_result(&command)?
        && let Some(failure) = unread
    {
        return Err(failure.needing("live output"));
    }
    if is_open(&command) {
        out.hint(&format!("{id} is still {}. --follow waits for more.", cell(&command["state"])));
    } else if !printer.has_printed {
        out.hint(&format!("{id} has no output. `lanyard commands show {id}` has its result."));
    }
    if follow { verdict(&command) } else { Ok(()) }
}
