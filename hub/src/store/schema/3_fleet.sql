ALTER TABLE commands ADD COLUMN started_at INTEGER;

-- The latest frame of the agent's that was signed and could not be read.
ALTER TABLE agents ADD COLUMN malformed_at INTEGER;
ALTER TABLE agents ADD COLUMN malformed TEXT;

-- A node of the first release leaves the next columns as they were when it rewrites their rows, so
-- each says what it belongs to.

-- The `dial` of the hello that began the connection `dial_turn`.
ALTER TABLE presence ADD COLUMN dial INTEGER;
ALTER TABLE presence ADD COLUMN dial_turn INTEGER;

-- The last settled event: its stream (16 bytes), number (8) and check (4), big-endian.
ALTER TABLE ledgers ADD COLUMN last_event BLOB;
ALTER TABLE streams ADD COLUMN last_event BLOB;

CREATE INDEX streams_with_many_refusals ON streams (agent, switch) WHERE length(refusals) > 256;

-- What the row's name counts towards event_log.bytes.
ALTER TABLE events ADD COLUMN name_bytes INTEGER;

-- Arguments that many commands have. Such a command has the one byte c1 as its own, which is not
-- MessagePack, so no handler can run with it.
CREATE TABLE shared_args (
    digest BLOB PRIMARY KEY, -- SHA-256
    args BLOB NOT NULL
) STRICT;
ALTER TABLE commands ADD COLUMN shared_args BLOB;
ALTER TABLE commands ADD COLUMN shared_bytes INTEGER;
CREATE INDEX commands_by_shared_args ON commands (shared_args) WHERE shared_args IS NOT NULL;

-- The newest version of this schema that the node knows. Null is the first.
ALTER TABLE nodes ADD COLUMN schema_version INTEGER;

-- Its sum is what ended commands and shared arguments take. Triggers keep it.
CREATE TABLE command_bytes (
    bytes INTEGER NOT NULL
) STRICT;
INSERT INTO command_bytes (bytes)
    SELECT COALESCE(SUM(512 + length(args) + COALESCE(length(result), 0) + COALESCE(length(error), 0)), 0)
    FROM commands WHERE finished_at IS NOT NULL;

-- One row: a recent time at which a hub was running and trusted its clock.
CREATE TABLE clock (
    key INTEGER PRIMARY KEY,
    seen_at INTEGER NOT NULL
) STRICT;

-- What a webhook still holds decides who may change its URL.
CREATE INDEX undelivered_types ON deliveries (webhook, type) WHERE state <> 'delivered';
