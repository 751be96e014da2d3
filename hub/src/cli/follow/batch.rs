//! Following a batch: its agents' output, each outcome after that agent's output, and a summary.

use std::{
    collections::{BTreeMap, HashSet, VecDeque},
    pin::pin,
    time::Instant,
};

use futures_util::{
    FutureExt, StreamExt,
    future::LocalBoxFuture,
    stream::{self, FuturesUnordered},
};
use serde_json::{Value, json};

use super::{
    changes::{Change, Changes, MOST_RUNNING},
    groups::Groups,
    reader::{Page, Reader, progress},
    screen::Screen,
    transcript::{Transcript, has_text},
    watch::Watch,
};
use crate::{
    api::Api, batch::Batch, failure::Result, output::Output, patience::silently, table::cell,
};

/// In a batch up to this size, the output of a command that ended unseen is read too.
const MOST_READ_IN_FULL: u64 = 100;
/// Reads that running commands cannot take, so that long runs hold up nobody's outcome.
const PLACES_FOR_ENDED: usize = 4;

/// Shows the batch until `watch` is over, and returns it as it is then. The first `known` outcomes
/// are only in the summary.
pub async fn show(watch: Watch<'_>, known: u64, api: &Api, out: Output) -> Result<Batch> {
    let mut batch = watch.batch.clone();
    let mut following = Following {
        api,
        deadline: watch.deadline,
        is_small: batch.counts().all() <= MOST_READ_IN_FULL,
        known,
        screen: Screen::new(out),
        groups: Groups::default(),
        followed: BTreeMap::new(),
        reads: FuturesUnordered::new(),
        running: VecDeque::new(),
        unread: VecDeque::new(),
        ended: HashSet::new(),
    };
    if !following.is_small {
        out.hint(&format!(
            "Output is live for {MOST_RUNNING} agents at a time. Of the others' results, each \
             different one is shown once."
        ));
    }
    let mut changes = pin!(stream::unfold(Changes::new(watch, api), async |mut changes| {
        Some((changes.next().await, changes))
    }));
    let mut is_over = false;
    while !is_over || following.owes_an_outcome() {
        following.show_status(&batch);
        tokio::select! {
            Some(change) = changes.next(), if !is_over => {
                let Change { batch: now, ended, running, is_last } = change?;
                (batch, is_over) = (now, is_last);
                following.take_change(ended, running)?;
            }
            Some((id, answer)) = following.reads.next() => following.take_page(&id, answer)?,
        }
        following.fill_places();
    }
    for Followed { command, transcript, .. } in following.followed.values_mut() {
        following.screen.lines(command, &transcript.finish())?;
    }
    following.screen.end(&batch, &following.groups.summary())?;
    Ok(batch)
}

type Answer = Result<(Page, Reader)>;

struct Following<'a> {
    api: &'a Api,
    deadline: Instant,
    is_small: bool,
    known: u64,
    screen: Screen,
    groups: Groups,
    /// By id, until its outcome is shown.
    followed: BTreeMap<String, Followed>,
    reads: FuturesUnordered<LocalBoxFuture<'a, (String, Answer)>>,
    /// Commands that wait for a place among the reads: running ones, and ended ones.
    running: VecDeque<Value>,
    unread: VecDeque<Value>,
    ended: HashSet<String>,
}

#[derive(Default)]
struct Followed {
    command: Value,
    has_ended: bool,
    transcript: Transcript,
    progress: Option<String>,
    has_printed: bool,
    is_read: bool,
}

impl Following<'_> {
    fn take_change(&mut self, ended: Vec<Value>, running: Option<Vec<Value>>) -> Result {
        ended.iter().chain(running.iter().flatten()).for_each(|command| self.screen.fit(command));
        if let Some(running) = running {
            self.running = running.into();
        }
        ended.into_iter().try_for_each(|command| self.take_outcome(command))
    }

    fn take_outcome(&mut self, command: Value) -> Result {
        let id = cell(&command["id"]);
        let (is_new_kind, is_repeat) = (self.groups.add(&command), !self.ended.insert(id.clone()));
        if self.known > 0 {
            self.known -= 1;
        } else if let Some(followed) = self.followed.get_mut(&id) {
            (followed.command, followed.has_ended) = (command, true);
            self.conclude(&id)?;
        } else if let Some(waiting) = self.unread.iter_mut().find(|it| it["id"] == command["id"]) {
            *waiting = command;
        } else if self.is_small && !is_repeat && !command["sent_at"].is_null() {
            self.unread.push_back(command);
        } else {
            if is_new_kind {
                self.screen.lines(&command, &Transcript::of_result(&command))?;
            }
            self.screen.outcome(&command, is_new_kind)?;
        }
        Ok(())
    }

    fn take_page(&mut self, id: &str, answer: Answer) -> Result {
        let Some(followed) = self.followed.get_mut(id) else { return Ok(()) };
        // A fault that lasts ends the batch's own requests too, and is reported from there.
        if let Ok((page, next)) = answer {
            followed.has_printed |= page.items.iter().any(has_text);
            followed.progress = progress(&page.progress);
            self.screen.output(&followed.command, &page.items, &mut followed.transcript)?;
            // Its agent has given it back.
            if page.is_unsent() && !followed.has_printed && !followed.has_ended {
                self.followed.remove(id);
                return Ok(());
            }
            if !page.complete && (Instant::now() < self.deadline || !page.items.is_empty()) {
                self.read(next);
                return Ok(());
            }
        }
        followed.is_read = true;
        self.screen.lines(&followed.command, &followed.transcript.finish())?;
        self.conclude(id)
    }

    /// Shows a followed command's outcome, once both that and all its output have come.
    fn conclude(&mut self, id: &str) -> Result {
        let is_due = self.followed.get(id).is_some_and(|it| it.is_read && it.has_ended);
        let Some(followed) = is_due.then(|| self.followed.remove(id)).flatten() else {
            return Ok(());
        };
        if !followed.has_printed {
            self.screen.lines(&followed.command, &Transcript::of_result(&followed.command))?;
        }
        self.screen.outcome(&followed.command, true)
    }

    fn fill_places(&mut self) {
        while self.reads.len() < MOST_RUNNING + PLACES_FOR_ENDED
            && let Some(command) = self.unread.pop_front()
        {
            self.follow(Followed { command, has_ended: true, ..Followed::default() });
        }
        while self.reads.len() < MOST_RUNNING
            && let Some(running) = self.running.pop_front()
        {
            let id = cell(&running["id"]);
            if !self.ended.contains(&id) && !self.followed.contains_key(&id) {
                let command = json!({"id": id, "agent_name": running["agent_name"]});
                self.follow(Followed { command, ..Followed::default() });
            }
        }
    }

    fn follow(&mut self, followed: Followed) {
        let id = cell(&followed.command["id"]);
        self.read(Reader::new(&id));
        self.followed.insert(id, followed);
    }

    fn read(&mut self, reader: Reader) {
        let (api, deadline) = (self.api, self.deadline);
        let wait = move || deadline.saturating_duration_since(Instant::now());
        let read = async move {
            let answer = silently(Some(deadline), async || reader.read(wait(), api).await).await;
            (reader.id, answer)
        };
        self.reads.push(read.boxed_local());
    }

    fn owes_an_outcome(&self) -> bool {
        !self.unread.is_empty() || self.followed.values().any(|followed| followed.has_ended)
    }

    fn show_status(&self, batch: &Batch) {
        let doing = self.followed.values().filter(|it| !it.is_read).filter_map(|it| {
            Some((&it.command, it.progress.clone().or_else(|| it.transcript.unfinished())?))
        });
        self.screen.status(batch, doing);
    }
}
