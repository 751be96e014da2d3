CREATE TABLE webhooks (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    project INTEGER NOT NULL,
    url TEXT NOT NULL,
    description TEXT NOT NULL,
    types TEXT NOT NULL,
    event_names TEXT NOT NULL,
    paused INTEGER NOT NULL,
    secret BLOB NOT NULL, -- sealed: 32 bytes, then after a rotation the 32 from before
    previous_until INTEGER,
    created_at INTEGER NOT NULL,
    deleted_at INTEGER, -- the row goes once its deliveries have been pruned
    event_cursor INTEGER NOT NULL, -- events up to this number have been queued or passed over
    pending INTEGER NOT NULL, -- of its deliveries; changed only together with them
    pending_bytes INTEGER NOT NULL,
    dropped INTEGER NOT NULL,
    failures INTEGER NOT NULL, -- rounds in a row without a success
    resume_at INTEGER NOT NULL, -- no round starts before this
    sender TEXT, -- the node that is in a round, which holds until resume_at
    last_success_at INTEGER,
    last_error TEXT
) STRICT;
CREATE INDEX webhooks_by_project ON webhooks (project, key);

CREATE TABLE deliveries (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL,
    webhook INTEGER NOT NULL,
    type TEXT NOT NULL,
    state TEXT NOT NULL,
    attempts INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    due_at INTEGER, -- null unless it is pending
    give_up_at INTEGER NOT NULL,
    last_attempt_at INTEGER,
    last_status INTEGER,
    last_error TEXT,
    bytes INTEGER NOT NULL,
    body BLOB -- dropped once it is delivered
) STRICT;
CREATE UNIQUE INDEX deliveries_by_id ON deliveries (id);
CREATE INDEX deliveries_by_webhook ON deliveries (webhook, key);
CREATE INDEX deliveries_by_state ON deliveries (webhook, state, key);
CREATE INDEX due_deliveries ON deliveries (webhook, due_at) WHERE due_at IS NOT NULL;
CREATE INDEX deliveries_by_give_up_at ON deliveries (give_up_at) WHERE due_at IS NOT NULL;
