//! A command to send, and what makes two requests for one the same.

use std::time::Duration;

use lanyard_protocol::{FRAME_OVERHEAD, MAX_NAME_BYTES, is_valid_name};
use serde::Serialize;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use crate::{
    base::{Error, ErrorCode, Result, text::check_idempotency_key},
    model::{Actor, Batch, BatchPlan, BatchRequest, Metadata, Order, Payload, Project, metadata},
};

/// What the other fields of a `command` frame can take.
const ENVELOPE_BYTES: usize = FRAME_OVERHEAD + MAX_NAME_BYTES + 96;

/// A command to send. Start from [`NewCommand::new`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NewCommand {
    name: String,
    args: Payload,
    /// How long it may wait for its agent. An hour by default.
    pub ttl: Duration,
    /// How long it may run. A minute by default.
    pub timeout: Duration,
    /// Whether it goes to the agent's next process if the first one vanishes, and so may run twice.
    pub retry: bool,
    /// Sending again with the same key gives the same command instead of a second one.
    pub idempotency_key: Option<String>,
    /// The sender's own notes, of at most 1 KiB as JSON. The agent never sees them.
    pub metadata: Metadata,
}

impl NewCommand {
    /// The longest `ttl` and `timeout`. It is public only for the `lanyard` program.
    #[doc(hidden)]
    pub const MAX_SPAN: Duration = Duration::from_secs(365 * 86_400);

    /// Fails if `args` cannot be encoded.
    pub fn new(name: impl Into<String>, args: &(impl Serialize + ?Sized)) -> Result<Self> {
        Ok(Self {
            name: name.into(),
            args: Payload::encode(args)?,
            ttl: Duration::from_secs(3600),
            timeout: Duration::from_secs(60),
            retry: false,
            idempotency_key: None,
            metadata: Metadata::new(),
        })
    }

    /// The one that `batch` was made of.
    pub(crate) fn again(batch: &Batch, BatchRequest { args, metadata, .. }: BatchRequest) -> Self {
        let Batch { name, ttl, timeout, retry, .. } = batch.clone();
        Self { name, args, ttl, timeout, retry, idempotency_key: None, metadata }
    }

    pub(crate) fn check(&self, actor: &Actor, max_frame_bytes: u32) -> Result<()> {
        if !is_valid_name(&self.name) {
            return Err(Error::invalid(format!(
                "`name` takes 1 to {MAX_NAME_BYTES} bytes without control characters."
            )));
        }
        actor.reach.require_command(&self.name)?;
        if [self.ttl, self.timeout]
            .iter()
            .any(|span| span.as_millis() == 0 || *span > Self::MAX_SPAN)
        {
            let most = Self::MAX_SPAN.as_secs();
            return Err(Error::invalid(format!(
                "`ttl_seconds` and `timeout_seconds` take 1 to {most}."
            )));
        }
        self.idempotency_key.as_deref().map(check_idempotency_key).transpose()?;
        metadata::check(&self.metadata)?;
        let (size, room) = (self.args.0.len(), max_frame_bytes as usize - ENVELOPE_BYTES);
        if size > room {
            let detail = format!("`args` takes {size} bytes, and a frame has room for {room}.");
            return Err(Error::new(ErrorCode::TooLarge, detail));
        }
        Ok(())
    }

    /// `terms` has whatever else tells its request from another.
    pub(crate) fn into_order(
        self,
        actor: &Actor,
        project: &Project,
        batch: Option<BatchPlan>,
        mut terms: Map<String, Value>,
    ) -> Order {
        let Self { name, args, ttl, timeout, retry, idempotency_key, metadata } = self;
        let fingerprint = idempotency_key.as_ref().map(|_| {
            let selector = batch.as_ref().and_then(|batch| batch.selector.as_ref());
            let fields = json!([name, ttl.as_millis(), timeout.as_millis(), retry, selector]);
            terms.extend((!metadata.is_empty()).then(|| ("metadata".into(), json!(metadata))));
            // A limited key must not be answered with what somebody else has sent.
            terms.extend(actor.reach.is_limited().then(|| ("sent_by".into(), json!(actor.id))));
            // Without any, it is the fingerprint that the first release stored.
            let terms = if terms.is_empty() { String::new() } else { json!(terms).to_string() };
            Sha256::digest([fields.to_string().as_bytes(), &args.0, terms.as_bytes()].concat())
                .to_vec()
        });
        Order {
            project: project.key,
            policy: project.policy.clone(),
            name,
            args,
            shared_args: None,
            ttl,
            timeout,
            retry,
            sender: actor.clone(),
            metadata,
            batch,
            idempotency_key,
            fingerprint,
        }
    }
}
