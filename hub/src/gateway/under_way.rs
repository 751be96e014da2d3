//! What a connection has handed to the intake and not heard back about.

use super::peer::Peer;
use crate::fleet::{connections::Mail, intake::job::Job};

/// With this much of either kind waiting for the store, the socket is not read.
const MAX_WEIGHT: usize = 512 << 10;

/// Weights. Output is counted apart, so that it keeps nothing else from being read.
#[derive(Default)]
pub(super) struct UnderWay {
    jobs: usize,
    output: usize,
}

impl UnderWay {
    pub(super) fn submit(&mut self, peer: &Peer, job: Job) {
        let weight = if matches!(job, Job::Output(_)) { &mut self.output } else { &mut self.jobs };
        *weight += peer.services.intake.submit(&peer.handle, job);
    }

    pub(super) fn settle(&mut self, mail: &Mail) {
        self.jobs = self.jobs.saturating_sub(mail.settled);
        self.output = self.output.saturating_sub(mail.settled_output);
    }

    pub(super) fn has_jobs(&self) -> bool {
        self.jobs > 0
    }

    pub(super) fn has_room(&self, peer: &Peer) -> bool {
        self.jobs == 0 || self.jobs < MAX_WEIGHT && !peer.services.intake.is_crowded()
    }

    /// An agent that keeps to its window lacks it only while the whole node is flooded.
    pub(super) fn has_room_for_output(&self, peer: &Peer) -> bool {
        self.output == 0
            || self.output < MAX_WEIGHT && !peer.services.intake.is_crowded_with_output()
    }
}
