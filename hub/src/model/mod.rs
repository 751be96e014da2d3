//! The hub's records and their rules, without I/O. The store reads and writes these types, and the
//! floors above it decide what happens to them.

pub(crate) mod access;
pub(crate) mod activity;
pub(crate) mod actor;
pub(crate) mod agent;
pub(crate) mod api_key;
pub(crate) mod attempts;
pub(crate) mod audit;
pub(crate) mod batch;
pub(crate) mod callers;
pub(crate) mod catalog;
pub(crate) mod command;
pub(crate) mod connection;
pub(crate) mod credential;
pub(crate) mod delivery;
pub(crate) mod dispatch;
pub(crate) mod enrollment;
pub(crate) mod event;
pub(crate) mod farewell;
pub(crate) mod grant;
pub(crate) mod key;
pub(crate) mod labels;
pub(crate) mod ledger;
pub(crate) mod leftovers;
pub(crate) mod link;
pub(crate) mod message;
pub(crate) mod metadata;
pub(crate) mod order;
pub(crate) mod output;
pub(crate) mod payload;
pub(crate) mod period;
pub(crate) mod policy;
pub(crate) mod presence;
pub(crate) mod principal;
pub(crate) mod project;
pub(crate) mod reach;
pub(crate) mod reference;
pub(crate) mod role;
pub(crate) mod rollout;
pub(crate) mod run;
pub(crate) mod scope;
pub(crate) mod second_factor;
pub(crate) mod server_key;
pub(crate) mod session;
pub(crate) mod signal;
pub(crate) mod targets;
pub(crate) mod token;
pub(crate) mod usage;
pub(crate) mod user;
pub(crate) mod webhook;

pub(crate) use self::{
    access::{Access, Denial, Terms, TokenHolder},
    activity::Reading,
    actor::{Actor, CallerId, Entry},
    agent::{AgentConnection, AgentFilter, FleetCounts, Lifetime, MalformedFrame, PendingRotation},
    api_key::{ApiKeyStatus, KeyDigest, ShownApiKey, StoredApiKey},
    attempts::{AttemptCount, Bucket},
    audit::{AuditFilter, AuditRow, AuditSearch, NamedAuditRow},
    batch::{BatchKind, BatchRequest, InBatch},
    callers::Callers,
    catalog::{Catalog, CatalogId},
    command::{Brief, CommandFilter, End},
    connection::{ConnectionRecord, Origin},
    credential::{CredentialState, CredentialSummary, StoredCredential},
    delivery::{Delivery, DeliveryState},
    dispatch::{Changes, Delivered, Dispatch, Outgoing, Taker},
    enrollment::{EnrollmentStatus, EnrollmentToken},
    event::{EventFilter, EventKind, EventSearch, EventView},
    farewell::Farewell,
    grant::{Grant, KeyLimits},
    key::Key,
    labels::Term,
    ledger::{Ledger, Mark, Receipt, Refusal, RefusalReason},
    link::{LinkKind, OneTimeLink},
    message::{Message, MessageType, WatchedAgent},
    metadata::Metadata,
    order::{Accepted, Backlog, BatchPlan, Order, Recipient},
    output::{Chunk, OutputLog},
    period::Period,
    policy::Policy,
    presence::{Opened, Presence},
    principal::{Identity, Principal},
    project::Project,
    reach::Reach,
    role::Role,
    run::Run,
    scope::Scope,
    server_key::{Purpose, WrappedKey},
    session::{Session, ShownSession},
    signal::{Moment, Signal},
    targets::{Skipped, Skips},
    token::Token,
    usage::{Usage, Volume},
    user::{Email, Member, User},
    webhook::{Webhook, WebhookHealth, WebhookStatus},
};
pub use self::{
    agent::{Agent, AgentStatus},
    batch::{Batch, BatchCounts, BatchState},
    catalog::CatalogEntry,
    command::{Command, CommandState},
    event::Event,
    labels::Selector,
    output::{OutputPiece, OutputStream, Progress},
    payload::Payload,
    rollout::{AtOnce, Rollout},
    targets::Target,
};
