//! What `lanyard serve` takes and prints for people: sign-up, mail and the first ways in.

use clap::builder::BoolishValueParser;
use lanyard_hub::{Config, Hub};

use crate::{failure::Result, secret};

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
    /// Print no link that creates the first owner, for output that others can read
    #[arg(long, env = "LANYARD_NO_SETUP_LINK", value_parser = BoolishValueParser::new())]
    no_setup_link: bool,
    /// Write a new owner key to admin.key if that is missing or no longer works
    #[arg(long, env = "LANYARD_RECOVER_ADMIN_KEY", value_parser = BoolishValueParser::new())]
    recover_admin_key: bool,
}

impl Settings {
    pub fn apply(&self, config: &mut Config) {
        config.open_signup = self.open_signup;
        config.smtp_url = self.smtp_url.clone();
        config.mail_from = self.mail_from.clone();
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
