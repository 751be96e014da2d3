//! What `lanyard serve` takes and prints for people: sign-up, mail, logins, the audit log and
//! the first ways in.

use std::time::Duration;

use clap::builder::BoolishValueParser;
use lanyard_hub::{Config, Hub};

use crate::{failure::Result, parse, secret};

#[derive(clap::Args)]
#[group(id = "people")]
pub struct Settings {
    /// Let anybody create an account, with a project of their own
    #[arg(long, env = "LANYARD_OPEN_SIGNUP", value_parser = BoolishValueParser::new())]
    open_signup: bool,
    /// The server that mails invitations and resets, such as smtps://user:password@host
    #[arg(long, env = "LANYARD_SMTP_URL", hide_env_values = true, value_name = "URL")]
    smtp_url: Option<String>,
    /// The sender of those mails, such as 'Lanyard <hub@example.com>'
    #[arg(long, env = "LANYARD_MAIL_FROM", value_name = "SENDER")]
    mail_from: Option<String>,
    /// How long a login lasts
    #[arg(long, env = "LANYARD_SESSION_LIFETIME", default_value = "7d", value_name = "DURATION")]
    #[arg(value_parser = parse::duration)]
    session_lifetime: Duration,
    /// A login to the console also ends after this long without a request
    #[arg(long, env = "LANYARD_SESSION_IDLE_TIMEOUT", default_value = "30m")]
    #[arg(value_name = "DURATION", value_parser = parse::duration)]
    session_idle_timeout: Duration,
    /// Audit entries older than this are deleted, such as 365d [default: all are kept]
    #[arg(long, env = "LANYARD_AUDIT_RETENTION", value_name = "DURATION")]
    #[arg(value_parser = retention)]
    audit_retention: Option<Duration>,
    /// Print no link that creates the first owner, for output that others can read
    #[arg(long, env = "LANYARD_NO_SETUP_LINK", value_parser = BoolishValueParser::new())]
    no_setup_link: bool,
    /// Write a new owner key to admin.key if that is missing or no longer works
    #[arg(long, env = "LANYARD_RECOVER_ADMIN_KEY", value_parser = BoolishValueParser::new())]
    recover_admin_key: bool,
}

/// Somebody who writes `90` means days, and would lose all but 90 seconds of the log.
fn retention(text: &str) -> std::result::Result<Duration, String> {
    match text.parse::<u64>() {
        Ok(_) => Err("give a unit too, as in 90d; leave it out to keep every entry".into()),
        Err(_) => parse::duration(text),
    }
}

impl Settings {
    pub fn apply(&self, config: &mut Config) {
        config.open_signup = self.open_signup;
        config.smtp_url = self.smtp_url.clone();
        config.mail_from = self.mail_from.clone();
        config.session_lifetime = self.session_lifetime;
        config.session_idle_timeout = self.session_idle_timeout;
        config.audit_retention = self.audit_retention;
    }

    pub async fn recover_admin_key(&self, hub: &Hub) -> Result {
        if self.recover_admin_key && hub.recover_admin_key().await? {
            tracing::warn!("wrote a new owner key to admin.key");
        }
        Ok(())
    }

    /// Empty once the hub has an owner. The hub starts without it if it cannot store a link.
    pub async fn setup_notice(&self, hub: &Hub) -> String {
        if self.no_setup_link {
            return String::new();
        }
        let link = hub.setup_link().await.inspect_err(|error| {
            tracing::warn!(%error, "cannot make a set-up link; try `lanyard setup-link` later");
        });
        link.ok().flatten().map_or_else(String::new, |link| {
            if secret::exposed_output().is_some() {
                tracing::warn!(
                    "the set-up link goes to a file that other users can read, and whoever uses it \
                     owns the hub; --no-setup-link prints none"
                );
            }
            format!("\nTo use the console, create the hub's owner within 24 hours:\n  {link}\n")
        })
    }
}
