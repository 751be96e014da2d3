ALTER TABLE enrollment_tokens ADD COLUMN ephemeral_seconds INTEGER;
ALTER TABLE enrollment_tokens ADD COLUMN replace_offline INTEGER NOT NULL DEFAULT 0;
ALTER TABLE agents ADD COLUMN ephemeral_seconds INTEGER;

-- One row: the milliseconds in which agents could have connected. It runs only during absences.
CREATE TABLE uptime (
    total INTEGER NOT NULL,
    counted_at INTEGER NOT NULL
) STRICT;
INSERT INTO uptime (total, counted_at) VALUES (0, 0);

-- Ephemeral agents that may be away. A row stays when its agent comes back, until it is due.
CREATE TABLE absences (
    agent INTEGER PRIMARY KEY,
    due INTEGER NOT NULL, -- an uptime
    retired INTEGER NOT NULL -- if so, it is due to be forgotten
) STRICT;
CREATE INDEX absences_by_due ON absences (due);

-- What is left of a deleted agent, for as long as events or commands name it.
CREATE TABLE forgotten_agents (
    key INTEGER PRIMARY KEY, -- the one that it had
    id TEXT NOT NULL UNIQUE,
    project INTEGER NOT NULL,
    name TEXT NOT NULL,
    last_event INTEGER NOT NULL, -- it has none after this
    checked_at INTEGER NOT NULL
) STRICT;
CREATE INDEX forgotten_agents_by_check ON forgotten_agents (checked_at);

-- Send-only connections, and those that `presence` no longer has.
CREATE TABLE connections (
    agent INTEGER NOT NULL,
    id INTEGER NOT NULL,
    send_only INTEGER NOT NULL,
    node TEXT, -- null once closed
    instance BLOB NOT NULL,
    credential TEXT NOT NULL,
    address TEXT,
    disconnected_at INTEGER,
    disconnect_reason TEXT,
    PRIMARY KEY (agent, id)
) STRICT, WITHOUT ROWID;
CREATE INDEX open_connections ON connections (node) WHERE node IS NOT NULL;
-- When its credential was last reported as in use from two addresses.
ALTER TABLE presence ADD COLUMN shared_at INTEGER;

-- Events keep their own copy, so that no number of later connections pushes it out.
ALTER TABLE events ADD COLUMN connection INTEGER;
ALTER TABLE events ADD COLUMN credential TEXT;
ALTER TABLE events ADD COLUMN address TEXT;

CREATE INDEX commands_by_sender ON commands (sent_by, key);

ALTER TABLE api_keys ADD COLUMN allowed_commands TEXT;
ALTER TABLE api_keys ADD COLUMN selector TEXT;

-- Keys that were revoked as leaked, until all their commands and batches are cancelled.
CREATE TABLE leaked_keys (
    id TEXT PRIMARY KEY,
    revoked_by TEXT NOT NULL,
    noted_at INTEGER NOT NULL
) STRICT;

-- The changes whose effects last when their author is revoked.
CREATE INDEX lasting_changes ON audit (actor, key) WHERE action IN ('agent.created', 'agent.rotated',
    'api_key.rotated', 'enrollment_token.created', 'webhook.created', 'webhook.updated',
    'webhook.rotated', 'invitation.created', 'member.updated', 'user.updated',
    'user.reset_link_created');
