//! What the task of a connection is handed. It reaches the database only through the intake.

use std::{sync::Arc, time::Duration};

use crate::{
    base::{Metrics, Shutdown},
    fleet::{activity::Activity, connections::Connections, enforcer::Enforcer, intake::Intake},
    journal::alarms::Alarms,
};

/// All connections share one, so that each pays for a single pointer.
pub(super) struct Services {
    pub(super) connections: Arc<Connections>,
    pub(super) intake: Arc<Intake>,
    pub(super) enforcer: Arc<Enforcer>,
    pub(super) alarms: Arc<Alarms>,
    pub(super) activity: Arc<Activity>,
    pub(super) metrics: Metrics,
    pub(super) shutdown: Shutdown,
    pub(super) heartbeat: Duration,
    pub(super) max_frame_bytes: u32,
}
