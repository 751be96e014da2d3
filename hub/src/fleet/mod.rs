//! What the hub does with agents: their credentials, presence, events and commands.
//!
//! Operators' changes are transactions of their own. Everything that a connection wants written
//! goes through [`intake`], and answers come back through its handle in [`connections`].

pub(crate) mod activity;
pub(crate) mod agents;
pub(crate) mod authentication;
pub(crate) mod commands;
pub(crate) mod connections;
mod credentials;
pub(crate) mod cutoff;
pub(crate) mod enforcer;
pub(crate) mod enrollment;
pub(crate) mod events;
mod fence;
mod housekeeping;
pub(crate) mod intake;
pub(crate) mod presence;
pub(crate) mod quotas;
pub(crate) mod retention;
pub(crate) mod rotation;
mod token_lookup;

use std::{sync::Arc, time::Duration};

use self::{
    activity::Activity, agents::Agents, authentication::AgentAuthentication, commands::Commands,
    connections::Connections, cutoff::Cutoff, enforcer::Enforcer, enrollment::Enrollments,
    events::Events, intake::Intake, quotas::Quotas, retention::Retention, rotation::Rotation,
    token_lookup::TokenLookup,
};
use crate::{
    base::{Metrics, Shutdown, Tasks},
    journal::{Journal, alarms::Alarms},
    keys::Keys,
    store::Store,
};

pub(crate) struct FleetSettings {
    pub(crate) heartbeat: Duration,
    pub(crate) max_frame_bytes: u32,
    pub(crate) retention: Retention,
}

/// The operations on every project's agents. Each holds only what it needs, and none lends out the
/// store.
pub(crate) struct FleetOperations {
    pub(crate) agents: Agents,
    pub(crate) rotation: Rotation,
    pub(crate) cutoff: Cutoff,
    pub(crate) enrollments: Enrollments,
    pub(crate) quotas: Quotas,
    pub(crate) events: Events,
    pub(crate) commands: Commands,
    pub(crate) authentication: Arc<AgentAuthentication>,
    pub(crate) activity: Arc<Activity>,
    pub(crate) connections: Arc<Connections>,
    pub(crate) intake: Arc<Intake>,
    pub(crate) enforcer: Arc<Enforcer>,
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
        let listener = enforcer.clone();
        store().signals().forward_to(Box::new(move |signal| listener.hear(signal)));
        let intake = Intake::new(store(), keys(), journal(), activity.clone(), metrics.clone());
        Self {
            agents: Agents { store: store(), keys: keys(), journal: journal() },
            rotation: Rotation { store: store(), keys: keys(), journal: journal() },
            cutoff: Cutoff { store: store(), journal: journal() },
            enrollments: Enrollments {
                store: store(),
                keys: keys(),
                journal: journal(),
                alarms: alarms.clone(),
            },
            quotas: Quotas { store: store() },
            events: Events { store: store(), shutdown: shutdown.clone() },
            commands: Commands {
                store: store(),
                journal: journal(),
                shutdown: shutdown.clone(),
                connections: connections.clone(),
                max_frame_bytes: settings.max_frame_bytes,
            },
            authentication: Arc::new(AgentAuthentication {
                keys: keys(),
                alarms: alarms.clone(),
                activity: activity.clone(),
                lookup: TokenLookup::new(store()),
            }),
            activity,
            connections,
            intake: Arc::new(intake),
            enforcer,
            settings,
        }
    }

    pub(crate) fn start(&self, store: &Store, tasks: &Tasks) {
        let FleetSettings { heartbeat, retention, .. } = self.settings;
        tasks.spawn(self.intake.clone().keep_writing());
        tasks.spawn(self.enforcer.clone().keep_watch(store.clone()));
        tasks.spawn(self.activity.clone().keep_recording());
        tasks.spawn(housekeeping::keep_tidy(store.clone(), heartbeat, retention));
    }
}
