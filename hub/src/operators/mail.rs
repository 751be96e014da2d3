//! Invitations and resets by SMTP.

use std::{sync::Arc, time::Duration};

use lettre::{
    Message,
    message::{Mailbox, header::ContentType},
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::smtp::SmtpServer;
use crate::{
    base::{Error, Result, random},
    model::{Role, Token},
};

const TIMEOUT: Duration = Duration::from_secs(20);
const MAX_IN_BACKGROUND: usize = 64;

pub(crate) struct Mailer {
    server: SmtpServer,
    from: Mailbox,
    background: Arc<Semaphore>,
}

impl Mailer {
    pub(crate) fn new(url: &str, public_url: &str, from: Option<&str>) -> Result<Self> {
        let from = from.and_then(|from| from.parse().ok()).ok_or_else(|| {
            Error::setup("mail needs a sender such as `Lanyard <hub@example.com>`; set --mail-from")
        })?;
        let background = Arc::new(Semaphore::new(MAX_IN_BACKGROUND));
        Ok(Self { server: SmtpServer::new(url, public_url)?, from, background })
    }

    /// Room for one mail that nobody waits for.
    pub(super) fn reserve(&self) -> Option<OwnedSemaphorePermit> {
        let place = self.background.clone().try_acquire_owned();
        place.inspect_err(|_| tracing::warn!("too many mails are waiting; dropping one")).ok()
    }

    /// Returns whether the server took it. Of the inviter's words only the slug goes in, so open
    /// sign-up does not make the hub a relay for spam.
    pub(super) async fn invite(&self, to: &str, slug: &str, role: Role, link: &Token) -> bool {
        let text = format!(
            "You are invited to the Lanyard project \"{slug}\", with the role {}.\n\
             This link works once, within 7 days:\n\n{}\n\n\
             If you did not expect this, ignore it.\n",
            role.as_str(),
            link.expose()
        );
        self.send(to, "Your invitation to Lanyard", text).await
    }

    pub(super) async fn reset(&self, to: &str, link: &Token) {
        let text = format!(
            "Choose a new password for your Lanyard account.\n\
             This link works once, within 30 minutes:\n\n{}\n\n\
             If you did not ask for it, ignore it: your password stays as it is.\n",
            link.expose()
        );
        self.send(to, "Reset your Lanyard password", text).await;
    }

    async fn send(&self, to: &str, subject: &str, text: String) -> bool {
        let attempt = async {
            let message = Message::builder()
                .from(self.from.clone())
                .to(Mailbox::new(None, to.parse()?))
                .subject(subject)
                .message_id(Some(format!("<{}@{}>", random::id("mail"), self.from.email.domain())))
                .header(ContentType::TEXT_PLAIN)
                .body(text)?;
            tokio::time::timeout(TIMEOUT, self.server.send(message)).await?
        };
        attempt
            .await
            .inspect_err(|error| tracing::warn!(%error, subject, "cannot send a mail"))
            .is_ok()
    }
}
