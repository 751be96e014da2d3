//! Using a hub from the program that runs it, without HTTP.

use std::{fmt, sync::Arc, time::Duration};

use tokio::time::Instant;

use crate::{
    base::{Cursor, Page, Result, Window},
    fleet::{
        FleetOperations,
        agents::{MintedAgent, NewAgent},
        commands::sending::{CommandBatch, NewCommand},
        cutoff::Cut,
    },
    model::{
        Actor, Agent, AgentFilter, Command, CommandFilter, Event, EventFilter, Key, Project,
        Selector,
    },
    operators::projects::Projects,
};

const PAGE: usize = 1000;
/// For waits that are meant to be endless.
const LONGEST_WAIT: Duration = Duration::from_secs(10 * 365 * 86_400);

/// One project's agents, events and commands. What it changes is audited as done by `hub`.
///
/// Wherever it takes an `agent`, that is an id or a name.
#[derive(Clone)]
pub struct Fleet {
    operations: Arc<FleetOperations>,
    projects: Projects,
    project: Key<Project>,
    slug: String,
}

impl Fleet {
    pub(crate) async fn open(
        operations: Arc<FleetOperations>,
        projects: Projects,
        slug: &str,
    ) -> Result<Self> {
        let project = projects.get(slug).await?;
        Ok(Self { operations, projects, project: project.key, slug: project.slug })
    }

    /// Mints an agent.
    pub async fn add_agent(&self, new: NewAgent) -> Result<MintedAgent> {
        self.operations.agents.mint(&Actor::hub(), self.project, new).await
    }

    /// One agent.
    pub async fn agent(&self, agent: &str) -> Result<Agent> {
        self.operations.agents.get(self.project, agent).await
    }

    /// A page of the agents, or of those that match `selector`, oldest first.
    pub async fn agents(
        &self,
        selector: Option<Selector>,
        after: Option<Cursor>,
    ) -> Result<Page<Agent>> {
        let filter = AgentFilter { selector, ..AgentFilter::default() };
        self.operations
            .agents
            .list(&Actor::hub(), self.project, &filter, Window { after, limit: PAGE })
            .await
    }

    /// Cuts an agent off until it is unfrozen.
    pub async fn freeze(&self, agent: &str) -> Result<Agent> {
        self.operations.cutoff.cut(&Actor::hub(), self.project, agent, Cut::Freeze).await
    }

    /// Lets a frozen agent connect again.
    pub async fn unfreeze(&self, agent: &str) -> Result<Agent> {
        self.operations.cutoff.unfreeze(&Actor::hub(), self.project, agent).await
    }

    /// Cuts an agent off for good.
    pub async fn revoke(&self, agent: &str) -> Result<Agent> {
        self.operations.cutoff.cut(&Actor::hub(), self.project, agent, Cut::Revoke).await
    }

    /// The events that follow `after`, oldest first; the default cursor is before them all. It
    /// waits up to `wait` for there to be one. To go on, pass the last one's cursor.
    pub async fn events(&self, after: Cursor, wait: Duration) -> Result<Vec<Event>> {
        let filter = EventFilter { project: self.project, agent: None, name: None };
        let (party, wait) = (Actor::hub().id, wait.min(LONGEST_WAIT));
        Ok(self.operations.events.read(&party, &filter, after, PAGE, wait).await?.items)
    }

    /// Queues a command, and returns it once it has ended or `wait` is over.
    pub async fn send(&self, agent: &str, new: NewCommand, wait: Duration) -> Result<Command> {
        let project = self.projects.get(&self.slug).await?;
        let command = self.operations.commands.send(&Actor::hub(), &project, agent, new).await?;
        let until = Instant::now() + wait.min(LONGEST_WAIT);
        Ok(self.operations.commands.outcome(command, until).await)
    }

    /// Queues a command for every active or frozen agent that matches `selector`.
    pub async fn send_to_all(&self, selector: Selector, new: NewCommand) -> Result<CommandBatch> {
        let project = self.projects.get(&self.slug).await?;
        self.operations.commands.send_many(&Actor::hub(), &project, selector, new).await
    }

    /// A page of the commands of one [`send_to_all`](Self::send_to_all).
    pub async fn batch(&self, batch: &str, after: Option<Cursor>) -> Result<Page<Command>> {
        let filter = CommandFilter { batch: Some(batch.to_owned()), ..Default::default() };
        self.operations
            .commands
            .list(&Actor::hub(), self.project, &filter, Window { after, limit: PAGE })
            .await
    }

    /// A command, once it has ended or `wait` is over.
    pub async fn command(&self, id: &str, wait: Duration) -> Result<Command> {
        self.operations.commands.get(self.project, id, wait.min(LONGEST_WAIT)).await
    }

    /// Ends a queued command, or asks the agent to stop one that was sent.
    pub async fn cancel(&self, id: &str) -> Result<()> {
        self.operations.commands.cancel(&Actor::hub(), self.project, id).await
    }
}

impl fmt::Debug for Fleet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fleet").field("slug", &self.slug).finish_non_exhaustive()
    }
}
