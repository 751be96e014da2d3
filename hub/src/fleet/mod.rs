//! What the hub does with agents: their credentials, presence, events and commands.
//!
//! All that comes in bulk goes through the [`intake`], and a connection's answers come back through
//! its handle in [`connections`]. Operators' other changes are transactions of their own.

mod absence;
pub(crate) mod activity;
pub(crate) mod agents;
pub(crate) mod authentication;
pub(crate) mod batches;
pub(crate) mod catalogs;
pub(crate) mod commands;
pub(crate) mod connections;
mod credentials;
pub(crate) mod cutoff;
mod ending;
pub(crate) mod enforcer;
pub(crate) mod enrolling;
pub(crate) mod enrollment;
pub(crate) mod events;
mod fence;
pub(crate) mod forgetting;
mod housekeeping;
pub(crate) mod intake;
pub(crate) mod leaks;
pub(crate) mod presence;
pub(crate) mod quotas;
pub(crate) mod retention;
pub(crate) mod rotation;
pub(crate) mod selection;
mod takeover;
mod token_names;

use std::{sync::Arc, time::Duration};

use self::{
    absence::Absences,
    activity::Activity,
    agents::Agents,
    authentication::AgentAuthentication,
    batches::{Batches, pacer::Pacer},
    catalogs::Catalogs,
    commands::Commands,
    connections::Connections,
    cutoff::Cutoff,
    enforcer::Enforcer,
    enrollment::Enrollments,
    events::{Events, watch::Watch},
    forgetting::Forgetting,
    intake::Intake,
    leaks::Leaks,
    quotas::Quotas,
    retention::Retention,
    rotation::Rotation,
    takeover::Takeovers,
};
use crate::{
    base::{
        Metrics, Shutdown, Tasks,
        queues::{Batcher, Pace},
    },
    journal::{Journal, alarms::Alarms},
    keys::Keys,
    store::Store,
};

/// How many lookups of tokens share a query.
const LOOKUPS_AT_ONCE: usize = 512;

pub(crate) struct FleetSettings {
    pub(crate) heartbeat: Duration,
    pub(crate) max_frame_bytes: u32,
    pub(crate) retention: Retention,
}

impl FleetSettings {
    /// How long it takes to notice a dead connection, and so how long an agent gets to come back.
    fn redial(&self) -> Duration {
        self.heartbeat * 5 / 2
    }
}

/// The operations on every project's agents. Each holds only what it needs, and none lends out the
/// store.
pub(crate) struct FleetOperations {
    pub(crate) agents: Agents,
    pub(crate) rotation: Rotation,
    pub(crate) cutoff: Cutoff,
    pub(crate) forgetting: Forgetting,
    pub(crate) leaks: Leaks,
    pub(crate) enrollments: Enrollments,
    pub(crate) quotas: Quotas,
    pub(crate) events: Events,
    pub(crate) commands: Commands,
    pub(crate) batches: Batches,
    pub(crate) catalogs: Catalogs,
    pub(crate) authentication: Arc<AgentAuthentication>,
    pub(crate) activity: Arc<Activity>,
    pub(crate) connections: Arc<Connections>,
    pub(crate) intake: Arc<Intake>,
    pub(crate) enforcer: Arc<Enforcer>,
    pacer: Arc<Pacer>,
    absences: Arc<Absences>,
    journal: Journal,
    settings: FleetSettings,
}

impl FleetOperations {
    pub(crate) fn new(
        settings: FleetSettings,
        store: &Store,
        keys: &Keys,
        journal: &Journal,
        alarms: &Arc<Alarms>,
        metrics: &Metrics,
        shutdown: &Shutdown,
    ) -> Self {
        let (store, keys, journal) = (|| store.clone(), || keys.clone(), || journal.clone());
        let activity = Arc::new(Activity::new(store()));
        let connections = Arc::new(Connections::default());
        let enforcer = Arc::new(Enforcer::new(connections.clone()));
        let watch = Arc::new(Watch::default());
        let pacer = Arc::new(Pacer::default());
        let listeners = (enforcer.clone(), watch.clone(), pacer.clone());
        store().signals().forward_to(Box::new(move |signal| {
            listeners.0.hear(signal);
            listeners.1.hear(signal);
            listeners.2.hear(signal);
        }));
        let services = intake::Services {
            store: store(),
            keys: keys(),
            journal: journal(),
            activity: activity.clone(),
            metrics: metrics.clone(),
        };
        let intake = Arc::new(Intake::new(services, connections.clone()));
        let absences = Arc::new(Absences::new(store(), journal(), settings.redial()));
        Self {
            agents: Agents { store: store(), journal: journal(), intake: intake.clone() },
            rotation: Rotation { store: store(), keys: keys(), journal: journal() },
            cutoff: Cutoff::new(store(), journal()),
            forgetting: Forgetting { store: store(), journal: journal() },
            leaks: Leaks { store: store(), journal: journal() },
            enrollments: Enrollments {
                store: store(),
                keys: keys(),
                journal: journal(),
                alarms: alarms.clone(),
                intake: intake.clone(),
                takeovers: Takeovers {
                    store: store(),
                    keys: keys(),
                    journal: journal(),
                    absences: absences.clone(),
                },
                lookup: Batcher::new(store(), LOOKUPS_AT_ONCE, Pace::Thrifty, enrollment::look_up),
            },
            quotas: Quotas { store: store() },
            events: Events::new(store(), shutdown.clone(), watch),
            commands: Commands::new(
                store(),
                journal(),
                shutdown.clone(),
                intake.clone(),
                settings.max_frame_bytes,
            ),
            batches: Batches::new(
                store(),
                journal(),
                shutdown.clone(),
                intake.clone(),
                settings.max_frame_bytes,
            ),
            catalogs: Catalogs { store: store() },
            authentication: Arc::new(AgentAuthentication {
                keys: keys(),
                alarms: alarms.clone(),
                activity: activity.clone(),
                lookup: Batcher::new(
                    store(),
                    LOOKUPS_AT_ONCE,
                    Pace::Thrifty,
                    authentication::look_up,
                ),
            }),
            activity,
            connections,
            intake,
            enforcer,
            pacer,
            absences,
            journal: journal(),
            settings,
        }
    }

    pub(crate) fn start(&self, store: &Store, tasks: &Tasks) {
        let (redial, retention) = (self.settings.redial(), self.settings.retention);
        tasks.spawn(self.intake.clone().keep_writing());
        tasks.spawn(self.enforcer.clone().keep_watch(store.clone()));
        tasks.spawn(self.events.watch.clone().keep_watch(store.clone()));
        tasks.spawn(self.activity.clone().keep_recording());
        tasks.spawn(self.pacer.clone().keep_pace(store.clone(), self.journal.clone()));
        tasks.spawn(self.absences.clone().keep_counting());
        tasks.spawn(housekeeping::keep_tidy(store.clone(), self.leaks.clone(), redial, retention));
    }
}
