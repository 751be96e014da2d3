//! An agent that has proved its secret: a socket whose every frame is signed and checked.

use std::{net::IpAddr, sync::Arc, time::Instant};

use lanyard_protocol::{Bye, Message, Session, Violation};

use super::{services::Services, socket::Socket};
use crate::{
    fleet::{connections::ConnectionHandle, intake::job::Job},
    journal::alarms::Subject,
    model::{Farewell, Key, Project},
};

pub(super) struct Peer {
    pub(super) services: Arc<Services>,
    pub(super) handle: Arc<ConnectionHandle>,
    pub(super) session: Session,
    pub(super) socket: Socket,
}

impl Peer {
    pub(super) fn send(&mut self, message: &Message<'_>, now: Instant) -> Result<(), Farewell> {
        self.services.metrics.frames_sent.inc();
        self.socket.send(self.session.send(message, now))
    }

    pub(super) fn verify<'a>(
        &mut self,
        frame: &'a [u8],
        now: Instant,
    ) -> Result<Option<Message<'a>>, Farewell> {
        self.services.metrics.frames_received.inc();
        let ConnectionHandle { project, agent_id, address, .. } = &*self.handle;
        let verified = self.session.receive(frame, now);
        verified
            .map_err(|violation| refuse(&self.services, (*project, agent_id), *address, &violation))
    }

    /// Takes the agent offline, unless a newer connection has taken over, and says why.
    pub(super) async fn leave(mut self, farewell: Farewell) {
        self.services.connections.remove(&self.handle);
        if let Some(detail) = farewell.detail {
            self.services.intake.submit(&self.handle, Job::Malformed(detail));
        }
        self.services.intake.submit(&self.handle, Job::Leave(farewell.reason));
        let reason = farewell.explanation();
        let bye = Bye::new(farewell.code, &reason, farewell.retry_ms.map(u64::from));
        let _ = self.send(&Message::Bye(bye), Instant::now());
        self.socket.close(farewell).await;
    }
}

/// Counts a frame that ends its connection, and raises the alarm if it was forged.
pub(super) fn refuse(
    services: &Services,
    (project, agent_id): (Key<Project>, &str),
    address: Option<IpAddr>,
    violation: &Violation,
) -> Farewell {
    let farewell = match violation {
        Violation::BadSignature => {
            services.alarms.bad_signature(address, Subject::in_project(project, agent_id));
            Farewell::new(violation.close_code(), "bad_signature")
        }
        Violation::BadNonce => Farewell::new(violation.close_code(), "bad_nonce"),
        Violation::Malformed(detail) => Farewell::malformed(detail),
        _ => Farewell::malformed("it breaks the protocol"),
    };
    tracing::debug!(agent = agent_id, %violation, "refused a frame");
    services.metrics.refusals.add(farewell.reason, 1);
    services.activity.refused(project, farewell.reason, 1);
    farewell
}
