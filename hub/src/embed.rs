//! Using a hub from the program that runs it, without HTTP.

use std::{fmt, sync::Arc, time::Duration};

use tokio::time::Instant;

use crate::{
    base::{Cursor, Page, Result, Window},
    fleet::{
        FleetOperations,
        agents::{MintedAgent, NewAgent},
        batches::{
            Steer,
            audience::NewBatch,
            sending::{CommandBatch, DryRun},
        },
        commands::{new::NewCommand, output::OutputPage},
        cutoff::Cut,
    },
    model::{
        Actor, Agent, AgentFilter, Batch, CatalogEntry, Command, CommandFilter, Event, EventSearch,
        Key, Project, Selector,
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
        self.operations.agents.get(&Actor::hub(), self.project, agent).await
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
            .list(&Actor::hub(), self.project, filter, Window { after, limit: PAGE })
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

    /// Deletes a revoked agent. Its events, commands and audit entries stay.
    pub async fn forget(&self, agent: &str) -> Result<()> {
        self.operations.forgetting.forget(&Actor::hub(), self.project, agent).await
    }

    /// The events that follow `after`, oldest first; the default cursor is before them all. It
    /// waits up to `wait` for there to be one. To go on, pass the last one's cursor.
    pub async fn events(&self, after: Cursor, wait: Duration) -> Result<Vec<Event>> {
        let search = EventSearch::all_of(self.project);
        let (party, wait) = (Actor::hub().id, wait.min(LONGEST_WAIT));
        Ok(self.operations.events.read(&party, &search, after, PAGE, wait).await?.items)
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
        self.send_batch(NewBatch::all(selector), new).await
    }

    /// Sends a command to many agents, at once or in stages, or to any one of a pool.
    pub async fn send_batch(&self, batch: NewBatch, new: NewCommand) -> Result<CommandBatch> {
        let project = self.projects.get(&self.slug).await?;
        self.operations.batches.send(&Actor::hub(), &project, batch, new).await
    }

    /// Which agents [`send_batch`](Self::send_batch) would send it to now.
    pub async fn dry_run(&self, batch: NewBatch, new: NewCommand) -> Result<DryRun> {
        let project = self.projects.get(&self.slug).await?;
        self.operations.batches.dry_run(&Actor::hub(), &project, batch, new).await
    }

    /// A page of the batches, newest first.
    pub async fn batches(&self, after: Option<Cursor>) -> Result<Page<Batch>> {
        let window = Window { after, limit: PAGE };
        self.operations.batches.list(&Actor::hub(), self.project, None, window).await
    }

    /// A batch, once it is not running or `wait` is over.
    pub async fn batch_status(&self, batch: &str, wait: Duration) -> Result<Batch> {
        self.operations
            .batches
            .get(&Actor::hub(), self.project, batch, None, wait.min(LONGEST_WAIT))
            .await
    }

    /// A batch's commands that have ended since `after`, in that order. `next` is always the place
    /// to resume.
    pub async fn batch_outcomes(
        &self,
        batch: &str,
        after: Option<Cursor>,
    ) -> Result<Page<Command>> {
        self.operations
            .batches
            .outcomes(&Actor::hub(), self.project, batch, Window { after, limit: PAGE })
            .await
    }

    /// The batch starts nothing more until it is resumed.
    pub async fn pause_batch(&self, batch: &str) -> Result<Batch> {
        self.operations.batches.steer(&Actor::hub(), self.project, batch, Steer::Pause).await
    }

    /// Lets a paused or halted batch go on. A halted one gets its failure budget afresh.
    pub async fn resume_batch(&self, batch: &str) -> Result<Batch> {
        self.operations.batches.steer(&Actor::hub(), self.project, batch, Steer::Resume).await
    }

    /// Cancels every command of the batch that has not ended.
    pub async fn cancel_batch(&self, batch: &str) -> Result<Batch> {
        self.operations.batches.steer(&Actor::hub(), self.project, batch, Steer::Cancel).await
    }

    /// Makes a new batch for the agents whose command has not succeeded and is not running.
    pub async fn retry_batch(&self, batch: &str) -> Result<Batch> {
        let project = self.projects.get(&self.slug).await?;
        self.operations.batches.retry(&Actor::hub(), &project, batch).await
    }

    /// A page of a batch's commands.
    pub async fn batch(&self, batch: &str, after: Option<Cursor>) -> Result<Page<Command>> {
        let filter = CommandFilter { batch: Some(batch.to_owned()), ..Default::default() };
        self.operations
            .commands
            .list(&Actor::hub(), self.project, &filter, Window { after, limit: PAGE })
            .await
    }

    /// A command, once it has ended or `wait` is over.
    pub async fn command(&self, id: &str, wait: Duration) -> Result<Command> {
        self.operations.commands.get(&Actor::hub(), self.project, id, wait.min(LONGEST_WAIT)).await
    }

    /// A command's output from `after`; the default cursor is its start. It waits up to `wait` for
    /// there to be some. To go on, pass the page's `next`.
    pub async fn output(&self, id: &str, after: Cursor, wait: Duration) -> Result<OutputPage> {
        let window = Window { after: Some(after), limit: PAGE };
        self.operations
            .commands
            .output(&Actor::hub(), self.project, id, window, wait.min(LONGEST_WAIT))
            .await
    }

    /// A page of the commands that the project's agents say they have, by name.
    pub async fn catalog(&self, after: Option<Cursor>) -> Result<Page<CatalogEntry>> {
        let window = Window { after, limit: PAGE };
        self.operations.catalogs.of_project(&Actor::hub(), self.project, window).await
    }

    /// The commands that one agent says it has, by name.
    pub async fn agent_catalog(&self, agent: &str) -> Result<Vec<CatalogEntry>> {
        self.operations.catalogs.of_agent(&Actor::hub(), self.project, agent).await
    }

    /// Ends a command that waits, or asks the agent to stop one that was sent.
    pub async fn cancel(&self, id: &str) -> Result<()> {
        self.operations.commands.cancel(&Actor::hub(), self.project, id).await
    }
}

impl fmt::Debug for Fleet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fleet").field("slug", &self.slug).finish_non_exhaustive()
    }
}
