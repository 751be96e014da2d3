CREATE TABLE enrollment_tokens (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    project INTEGER NOT NULL,
    name TEXT NOT NULL,
    prefix TEXT NOT NULL UNIQUE,
    digest BLOB NOT NULL,
    labels TEXT NOT NULL,
    max_uses INTEGER,
    uses INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    expires_at INTEGER,
    revoked_at INTEGER
) STRICT;

CREATE TABLE agents (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    project INTEGER NOT NULL,
    name TEXT NOT NULL, -- unique among a project's agents that are not revoked
    labels TEXT NOT NULL,
    policy TEXT,
    public INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    expires_at INTEGER,
    frozen_at INTEGER,
    revoked_at INTEGER,
    enrollment TEXT, -- the enrolment token's id
    enrollment_retry BLOB, -- hash of the enrolment's idempotency key, until the agent first connects
    rotation_asked_at INTEGER,
    rotation_declined TEXT,
    bad_signature_at INTEGER
) STRICT;
CREATE INDEX agents_by_project ON agents (project, key);
CREATE INDEX agents_by_name ON agents (project, name);
CREATE INDEX agents_by_enrollment ON agents (enrollment, key) WHERE enrollment IS NOT NULL;

-- agents.labels again, for selectors.
CREATE TABLE labels (
    name TEXT NOT NULL,
    value TEXT NOT NULL,
    agent INTEGER NOT NULL,
    PRIMARY KEY (agent, name)
) STRICT, WITHOUT ROWID;
CREATE INDEX labels_by_value ON labels (name, value, agent);

CREATE TABLE credentials (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE, -- the token's public part
    agent INTEGER NOT NULL,
    digest BLOB NOT NULL,
    secret BLOB NOT NULL,
    offer_salt BLOB, -- set while it is only offered, over a live connection
    created_at INTEGER NOT NULL,
    retires_at INTEGER,
    retired INTEGER NOT NULL DEFAULT 0, -- at once, whatever a node's clock says
    used_at INTEGER
) STRICT;
CREATE INDEX credentials_by_agent ON credentials (agent);

-- Each agent's latest connection. It is written when one opens or closes, never in between.
CREATE TABLE presence (
    agent INTEGER PRIMARY KEY,
    turn INTEGER NOT NULL, -- counts the agent's connections, and so names this one
    node TEXT, -- null once closed
    instance BLOB NOT NULL,
    credential TEXT NOT NULL,
    address TEXT,
    info TEXT NOT NULL,
    connected_at INTEGER NOT NULL,
    disconnected_at INTEGER,
    disconnect_reason TEXT,
    displaced BLOB NOT NULL, -- the last few instances that were pushed off, end to end
    cloned_at INTEGER
) STRICT;
CREATE INDEX presence_by_node ON presence (node, agent) WHERE node IS NOT NULL;

-- All that storing an agent's events updates, in one row: its latest stream and its usage.
CREATE TABLE ledgers (
    agent INTEGER PRIMARY KEY,
    stream BLOB NOT NULL,
    through INTEGER NOT NULL,
    refusals TEXT,
    switches INTEGER NOT NULL,
    counted_at INTEGER NOT NULL, -- the day and month that the counts are of
    day_events INTEGER NOT NULL,
    day_bytes INTEGER NOT NULL,
    month_events INTEGER NOT NULL,
    month_bytes INTEGER NOT NULL,
    paced_until INTEGER NOT NULL
) STRICT;

-- The high-water marks of an agent's other streams.
CREATE TABLE streams (
    agent INTEGER NOT NULL,
    stream BLOB NOT NULL,
    through INTEGER NOT NULL,
    refusals TEXT,
    switch INTEGER NOT NULL, -- ledgers.switches when it was left
    left_at INTEGER NOT NULL,
    PRIMARY KEY (agent, stream)
) STRICT, WITHOUT ROWID;

-- A row holds a run of events with one agent and name. Events are numbered across the hub, and
-- the row's key is the number of its last one. Indexes lead with `bucket`, the key's high bits, so
-- that inserts and pruning touch a few recent pages however many agents and events there are.
CREATE TABLE events (
    key INTEGER PRIMARY KEY,
    bucket INTEGER NOT NULL,
    count INTEGER NOT NULL,
    project INTEGER NOT NULL,
    agent INTEGER NOT NULL,
    name TEXT NOT NULL,
    received_at INTEGER NOT NULL,
    items BLOB NOT NULL -- each: time_ms (8 bytes), length (4), data; big-endian
) STRICT;
CREATE INDEX events_by_project ON events (bucket, project, key);
CREATE INDEX events_by_agent ON events (bucket, agent, key);
CREATE INDEX events_by_name ON events (bucket, project, name, key);

-- One row. It outlives pruning, so a number is never used twice.
CREATE TABLE event_log (
    key INTEGER PRIMARY KEY,
    last_event INTEGER NOT NULL,
    bytes INTEGER NOT NULL
) STRICT;
INSERT INTO event_log (key, last_event, bytes) VALUES (1, 0, 0);

CREATE TABLE commands (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    project INTEGER NOT NULL,
    agent INTEGER NOT NULL,
    batch TEXT,
    idempotency_key TEXT,
    fingerprint BLOB, -- of the request that the idempotency key came with
    name TEXT NOT NULL,
    timeout_ms INTEGER NOT NULL,
    retry INTEGER NOT NULL,
    state TEXT NOT NULL,
    attempts INTEGER NOT NULL,
    instance BLOB,
    cancel_asked INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    expires_at INTEGER NOT NULL,
    sent_at INTEGER,
    due_at INTEGER, -- when it ends by itself; null once it has ended
    finished_at INTEGER,
    error TEXT,
    args BLOB NOT NULL,
    result BLOB
) STRICT;
CREATE INDEX commands_by_project ON commands (project, key);
CREATE INDEX commands_by_agent ON commands (agent, key);
CREATE INDEX commands_by_batch ON commands (batch, key) WHERE batch IS NOT NULL;
CREATE UNIQUE INDEX commands_by_idempotency_key ON commands (agent, idempotency_key)
    WHERE idempotency_key IS NOT NULL;
CREATE INDEX open_commands_by_agent ON commands (agent, key) WHERE due_at IS NOT NULL;
CREATE INDEX open_commands_by_due_at ON commands (due_at) WHERE due_at IS NOT NULL;
CREATE INDEX ended_commands ON commands (finished_at) WHERE finished_at IS NOT NULL;

-- The last day's counts, for charts. A row that would be zero is left out.
CREATE TABLE activity (
    project INTEGER NOT NULL,
    minute INTEGER NOT NULL, -- since 1970
    measure TEXT NOT NULL, -- online, events, or the reason for a refusal
    amount INTEGER NOT NULL,
    PRIMARY KEY (project, minute, measure)
) STRICT, WITHOUT ROWID;
CREATE INDEX activity_by_minute ON activity (minute);
