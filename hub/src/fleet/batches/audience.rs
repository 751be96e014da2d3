//! Whom a send to many is for, and going through those agents in steps.

use std::collections::HashSet;

use crate::{
    base::{Cursor, Error, ErrorCode, Result, Timestamp, text::clip},
    model::{
        Actor, AgentFilter, AgentStatus, Batch, BatchKind, Key, Project, Reach, Rollout, Selector,
        Target, reference,
    },
    store::Store,
};

/// How many agents a list may have, and a dry run names.
pub(super) const MAX_LISTED: usize = 10_000;
/// How many of a list's names one query looks up.
const LOOKUP: usize = 512;

/// The agents that a batch is for, and how it goes through them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NewBatch {
    pub(super) audience: Audience,
    /// Only the agents that are online when it is sent.
    pub online: bool,
    /// Without one, every agent gets the command at once.
    pub rollout: Option<Rollout>,
}

#[derive(Clone, Debug)]
pub(super) enum Audience {
    All(Selector),
    AnyOne(Selector),
    Listed(Vec<String>),
    /// Those that have not succeeded in this.
    Unsuccessful(Box<Batch>),
}

impl NewBatch {
    /// For every active or frozen agent that matches `selector`.
    pub fn all(selector: Selector) -> Self {
        Self::new(Audience::All(selector))
    }

    /// A job for one agent that matches `selector`. It waits until one is online with a free slot.
    pub fn any(selector: Selector) -> Self {
        Self::new(Audience::AnyOne(selector))
    }

    /// For the agents with these ids or names.
    pub fn agents(agents: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(Audience::Listed(agents.into_iter().map(Into::into).collect()))
    }

    pub(super) fn new(audience: Audience) -> Self {
        Self { audience, online: false, rollout: None }
    }

    /// Its selector gains the terms of its sender's, so that they hold for as long as a job waits.
    pub(super) fn checked(mut self, reach: &Reach) -> Result<Self> {
        if let Audience::All(selector) | Audience::AnyOne(selector) = &mut self.audience {
            *selector = reach.narrow(selector.clone())?;
        }
        self.check().map(|()| self)
    }

    fn check(&self) -> Result<()> {
        match &self.audience {
            Audience::AnyOne(_) if self.rollout.is_some() => {
                Err(Error::invalid("A job for `any` one agent has no `rollout`."))
            }
            Audience::Listed(agents) if !(1..=MAX_LISTED).contains(&agents.len()) => {
                Err(Error::invalid(format!("`agents` takes 1 to {MAX_LISTED} ids or names.")))
            }
            _ => self.rollout.as_ref().map_or(Ok(()), Rollout::check),
        }
    }

    pub(super) fn kind(&self) -> BatchKind {
        match self.audience {
            Audience::AnyOne(_) => BatchKind::Job,
            _ => self.rollout.map_or(BatchKind::Plain, BatchKind::Rollout),
        }
    }

    pub(super) fn selector(&self) -> Option<String> {
        match &self.audience {
            Audience::All(selector) | Audience::AnyOne(selector) => Some(selector.to_string()),
            Audience::Listed(_) => None,
            Audience::Unsuccessful(batch) => batch.selector.clone(),
        }
    }
}

/// The agents of a send that have yet to be dealt with.
pub(super) struct Walk<'a> {
    store: &'a Store,
    actor: &'a Actor,
    project: Key<Project>,
    source: Source<'a>,
    after: Cursor,
}

enum Source<'a> {
    Matching(AgentFilter),
    Listed(Vec<Target>),
    Unsuccessful(&'a Batch),
}

impl<'a> Walk<'a> {
    /// A selector leaves out the agents that were made after `begun`. A list is looked up whole,
    /// so that a slip in it sends nothing.
    pub(super) async fn start(
        store: &'a Store,
        actor: &'a Actor,
        project: Key<Project>,
        new: &'a NewBatch,
        begun: Option<Timestamp>,
    ) -> Result<Self> {
        let source = match &new.audience {
            Audience::All(selector) | Audience::AnyOne(selector) => Source::Matching(AgentFilter {
                selector: Some(selector.clone()),
                statuses: vec![AgentStatus::Active, AgentStatus::Frozen],
                online: new.online.then_some(true),
                created_by: begun,
                ..AgentFilter::default()
            }),
            Audience::Listed(names) => Source::Listed(look_up(store, actor, project, names).await?),
            Audience::Unsuccessful(batch) => Source::Unsuccessful(batch),
        };
        Ok(Self { store, actor, project, source, after: Cursor::default() })
    }

    /// The next ones: at most `most`, and after the first only while they `fit`.
    pub(super) async fn next(
        &mut self,
        most: usize,
        mut fit: impl FnMut(&Target) -> bool,
    ) -> Result<Vec<Target>> {
        let (after, search) = (self.after, self.store.search(self.actor));
        let found: Vec<_> = match &self.source {
            Source::Matching(filter) => {
                let found =
                    search.await?.targets_matching(self.project, filter, after, most).await?;
                found.into_iter().map(|target| (target.key.cursor(), target)).collect()
            }
            Source::Listed(all) => {
                let places = (after.0 + 1..).map(Cursor);
                places.zip(all.iter().skip(after.0 as usize).take(most).cloned()).collect()
            }
            Source::Unsuccessful(batch) => {
                search.await?.targets_to_retry(batch, after, most).await?
            }
        };
        let mut step = Vec::new();
        for (place, target) in found {
            if !fit(&target) && !step.is_empty() {
                break;
            }
            self.after = place;
            step.push(target);
        }
        Ok(step)
    }
}

/// Each agent once, in the order in which they are first named.
async fn look_up(
    store: &Store,
    actor: &Actor,
    project: Key<Project>,
    names: &[String],
) -> Result<Vec<Target>> {
    let (mut targets, mut seen) = (Vec::new(), HashSet::new());
    for names in names.chunks(LOOKUP) {
        let named: Vec<_> = names.iter().map(|it| (project, reference::public_part(it))).collect();
        let found = store.search(actor).await?.targets_named(&named, &actor.reach).await?;
        for ((_, name), target) in named.into_iter().zip(found) {
            let unknown = || {
                Error::new(ErrorCode::NotFound, format!("There is no agent {:?}.", clip(name, 255)))
            };
            let target = target.ok_or_else(unknown)?;
            targets.extend(seen.insert(target.key).then_some(target));
        }
    }
    Ok(targets)
}
