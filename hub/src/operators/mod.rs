//! The people and API keys that manage the hub, what each may do, and what they manage besides
//! agents: projects, server keys, the audit log and backups.

pub(crate) mod admin_key;
pub(crate) mod api_keys;
pub(crate) mod attempts;
pub(crate) mod audit;
pub(crate) mod authentication;
pub(crate) mod auto_tls;
pub(crate) mod database;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
pub(crate) mod invitations;
mod jwt;
mod last_use;
pub(crate) mod links;
pub(crate) mod mail;
pub(crate) mod members;
pub(crate) mod passwords;
pub(crate) mod projects;
pub(crate) mod resets;
pub(crate) mod second_factor;
pub(crate) mod server_keys;
pub(crate) mod sessions;
pub(crate) mod setup;
mod smtp;
pub(crate) mod users;

use std::{
    path::PathBuf,
    sync::{Arc, OnceLock},
    time::Duration,
};

use self::{
    admin_key::AdminKey,
    api_keys::ApiKeys,
    attempts::Attempts,
    audit::AuditLog,
    authentication::OperatorAuthentication,
    auto_tls::AutoTls,
    database::DatabaseAdmin,
    invitations::Invitations,
    last_use::LastUse,
    links::Links,
    mail::Mailer,
    members::Members,
    passwords::{Hashing, Passwords},
    projects::{NewProject, Projects},
    resets::Resets,
    second_factor::{SecondFactors, codes::Codes, requirement::Rules},
    server_keys::ServerKeys,
    sessions::Sessions,
    setup::Setup,
    users::Users,
};
use crate::{
    base::{
        BaseUrl, Result, Tasks, data_dir,
        queues::{Batcher, Pace},
    },
    journal::{Journal, alarms::Alarms},
    keys::{Keys, MasterKeySource},
    model::{Actor, project::DEFAULT_SLUG, session::SessionLifetimes},
    store::{Store, Tx},
};

pub(crate) struct OperatorSettings {
    pub(crate) data_dir: PathBuf,
    pub(crate) master_key: MasterKeySource,
    pub(crate) base_url: BaseUrl,
    pub(crate) mailer: Option<Mailer>,
    pub(crate) open_signup: bool,
    pub(crate) sessions: SessionLifetimes,
    pub(crate) audit_retention: Option<Duration>,
}

/// The operations of this floor. Each holds only what it needs, and none lends out the store.
pub(crate) struct Operators {
    pub(crate) authentication: Arc<OperatorAuthentication>,
    pub(crate) attempts: Arc<Attempts>,
    pub(crate) api_keys: Arc<ApiKeys>,
    pub(crate) admin_key: AdminKey,
    pub(crate) passwords: Arc<Passwords>,
    pub(crate) sessions: Sessions,
    pub(crate) second_factors: SecondFactors,
    pub(crate) rules: Rules,
    pub(crate) setup: Setup,
    pub(crate) invitations: Invitations,
    pub(crate) resets: Resets,
    pub(crate) users: Users,
    pub(crate) members: Members,
    pub(crate) projects: Projects,
    pub(crate) server_keys: ServerKeys,
    pub(crate) auto_tls: AutoTls,
    pub(crate) audit: AuditLog,
    pub(crate) database: DatabaseAdmin,
    last_use: Arc<LastUse>,
}

impl Operators {
    pub(crate) fn new(
        settings: OperatorSettings,
        store: &Store,
        keys: &Keys,
        journal: &Journal,
        alarms: &Arc<Alarms>,
        tasks: &Tasks,
    ) -> Self {
        let OperatorSettings {
            data_dir,
            master_key,
            base_url,
            mailer,
            open_signup,
            sessions,
            audit_retention,
        } = settings;
        let (store, keys, journal) = (|| store.clone(), || keys.clone(), || journal.clone());
        let mailer = mailer.map(Arc::new);
        let attempts = Arc::new(Attempts::new(store()));
        let last_use = Arc::new(LastUse::new(store()));
        let links = Arc::new(Links {
            store: store(),
            keys: keys(),
            alarms: alarms.clone(),
            base_url: base_url.clone(),
        });
        let codes = Codes { keys: keys(), journal: journal(), alarms: alarms.clone() };
        let passwords = Arc::new(Passwords {
            store: store(),
            journal: journal(),
            alarms: alarms.clone(),
            attempts: attempts.clone(),
            tasks: tasks.clone(),
            hashing: Hashing::new(),
        });
        let authentication = Arc::new(OperatorAuthentication {
            store: store(),
            keys: keys(),
            alarms: alarms.clone(),
            attempts: attempts.clone(),
            last_use: last_use.clone(),
            lookup: Batcher::new(
                store(),
                authentication::LOOKUPS_AT_ONCE,
                Pace::Thrifty,
                authentication::look_up,
            ),
        });
        let api_keys = Arc::new(ApiKeys {
            store: store(),
            keys: keys(),
            journal: journal(),
            last_use: last_use.clone(),
        });
        Self {
            admin_key: AdminKey {
                store: store(),
                authentication: authentication.clone(),
                api_keys: api_keys.clone(),
                path: data_dir.join(data_dir::ADMIN_KEY),
            },
            sessions: Sessions {
                store: store(),
                keys: keys(),
                journal: journal(),
                attempts: attempts.clone(),
                passwords: passwords.clone(),
                codes: codes.clone(),
                lifetimes: sessions,
            },
            second_factors: SecondFactors {
                store: store(),
                keys: keys(),
                journal: journal(),
                passwords: passwords.clone(),
                codes,
                base_url,
            },
            rules: Rules { store: store(), journal: journal() },
            setup: Setup {
                store: store(),
                journal: journal(),
                attempts: attempts.clone(),
                links: links.clone(),
                passwords: passwords.clone(),
                open_signup,
                sends_mail: mailer.is_some(),
            },
            invitations: Invitations {
                store: store(),
                journal: journal(),
                attempts: attempts.clone(),
                links: links.clone(),
                passwords: passwords.clone(),
                mailer: mailer.clone(),
            },
            resets: Resets {
                store: store(),
                journal: journal(),
                attempts: attempts.clone(),
                links,
                passwords: passwords.clone(),
                mailer,
                tasks: tasks.clone(),
            },
            users: Users { store: store(), journal: journal() },
            members: Members { store: store(), journal: journal() },
            projects: Projects::new(store(), journal()),
            server_keys: ServerKeys { store: store(), keys: keys(), source: master_key },
            auto_tls: AutoTls {
                store: store(),
                keys: keys(),
                journal: journal(),
                authority: OnceLock::new(),
            },
            audit: AuditLog {
                store: store(),
                keys: keys(),
                journal: journal(),
                retention: audit_retention,
            },
            database: DatabaseAdmin { store: store(), journal: journal() },
            authentication,
            attempts,
            api_keys,
            passwords,
            last_use,
        }
    }

    /// Gives a new database its first project and its `admin.key`. The file is written before the
    /// commit: after a crash in between, the next start sets up again.
    pub(crate) async fn set_up_if_new(&self, tx: &mut Tx) -> Result<()> {
        if tx.project(DEFAULT_SLUG).await?.is_some() {
            return Ok(());
        }
        let project = NewProject { slug: DEFAULT_SLUG.into(), name: Some("Default".into()) };
        projects::add(&self.projects.journal, tx, &Actor::hub(), project).await?;
        self.admin_key.issue(tx).await
    }

    pub(crate) fn start(&self, tasks: &Tasks) {
        tasks.spawn(self.last_use.clone().keep_recording());
        self.audit.start(tasks);
    }
}
