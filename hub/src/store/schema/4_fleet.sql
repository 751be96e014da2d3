ALTER TABLE commands ADD COLUMN sent_by TEXT;
ALTER TABLE commands ADD COLUMN metadata TEXT;
-- Its rollout released it while its agent was offline, so it has no place in the window.
ALTER TABLE commands ADD COLUMN passed_over INTEGER NOT NULL DEFAULT 0;
CREATE INDEX unended_commands_by_batch ON commands (batch, state, passed_over, key)
    WHERE batch IS NOT NULL AND finished_at IS NULL;

-- One send to many. Triggers keep the counts, from `total` to `version`.
CREATE TABLE batches (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    project INTEGER NOT NULL,
    name TEXT NOT NULL,
    selector TEXT,
    is_job INTEGER NOT NULL,
    rollout TEXT,
    ttl_ms INTEGER NOT NULL,
    timeout_ms INTEGER NOT NULL,
    retry INTEGER NOT NULL,
    retry_of TEXT,
    fingerprint BLOB,
    bytes INTEGER NOT NULL, -- what it counts towards command_bytes
    created_at INTEGER NOT NULL,
    grown_at INTEGER, -- when it last gained commands; null once it has them all
    state TEXT NOT NULL,
    reason TEXT,
    retried_as TEXT,
    forgiven INTEGER NOT NULL DEFAULT 0, -- the failures before it was last resumed
    stop_from INTEGER, -- running commands from this key on have yet to be asked to stop
    stopped_at INTEGER,
    due_at INTEGER, -- when it ends by itself
    finished_at INTEGER,
    total INTEGER NOT NULL DEFAULT 0,
    held INTEGER NOT NULL DEFAULT 0,
    queued INTEGER NOT NULL DEFAULT 0,
    sent INTEGER NOT NULL DEFAULT 0,
    succeeded INTEGER NOT NULL DEFAULT 0,
    failed INTEGER NOT NULL DEFAULT 0,
    expired INTEGER NOT NULL DEFAULT 0,
    cancelled INTEGER NOT NULL DEFAULT 0,
    interrupted INTEGER NOT NULL DEFAULT 0,
    version INTEGER NOT NULL DEFAULT 0
) STRICT;
CREATE INDEX batches_by_project ON batches (project, key);
CREATE INDEX unfinished_batches ON batches (project, key) WHERE finished_at IS NULL;
CREATE INDEX finished_batches ON batches (finished_at) WHERE finished_at IS NOT NULL;
CREATE INDEX batches_by_due_at ON batches (due_at) WHERE due_at IS NOT NULL;
CREATE INDEX waiting_jobs ON batches (project, selector, name, key)
    WHERE is_job = 1 AND state = 'running' AND (total = 0 OR held > 0);
-- Those that the pacer may have to act on.
CREATE INDEX unsettled_batches ON batches (key) WHERE finished_at IS NULL AND (
    state = 'running' AND is_job = 0 AND (rollout IS NOT NULL OR held > 0)
    OR state = 'running' AND held + queued + sent = 0 AND (is_job = 0 OR total > 0)
    OR state <> 'running' AND queued > 0
    OR state = 'cancelled' AND (held > 0 OR sent = 0 OR stop_from IS NOT NULL));

-- What may be large, apart from the row that every count rewrites.
CREATE TABLE batch_requests (
    batch INTEGER PRIMARY KEY,
    sent_by TEXT NOT NULL,
    metadata TEXT,
    skipped TEXT,
    args BLOB NOT NULL
) STRICT;

-- A batch's commands in the order in which they ended. Triggers keep it.
CREATE TABLE batch_outcomes (
    batch INTEGER NOT NULL,
    version INTEGER NOT NULL,
    command INTEGER NOT NULL,
    PRIMARY KEY (batch, version)
) STRICT, WITHOUT ROWID;

-- A row for each command that has written output or reported progress. It goes by the command's id,
-- since the key of a deleted command may be given to another.
CREATE TABLE output_logs (
    command TEXT PRIMARY KEY,
    attempt INTEGER NOT NULL,
    received INTEGER NOT NULL, -- of that attempt's bytes
    announced INTEGER, -- by its result
    length INTEGER NOT NULL, -- of all attempts' output, with its gaps
    weight INTEGER NOT NULL, -- of all chunks since the last pruning
    head_until INTEGER,
    partial_stdout BLOB NOT NULL, -- the start of a character
    partial_stderr BLOB NOT NULL,
    progress TEXT,
    written_at INTEGER NOT NULL -- 0 once the command is deleted
) STRICT;
CREATE INDEX output_logs_by_age ON output_logs (written_at) WHERE weight > 0;

CREATE TABLE output_chunks (
    command TEXT NOT NULL,
    until INTEGER NOT NULL, -- output_logs.length after it
    weight INTEGER NOT NULL, -- output_logs.weight after it
    attempt INTEGER NOT NULL,
    stderr INTEGER NOT NULL,
    received_at INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (command, until)
) STRICT;

-- Its sum is what all output takes. Each change adds a row, and housekeeping adds them up into one.
CREATE TABLE output_bytes (
    bytes INTEGER NOT NULL
) STRICT;

-- A catalogue's id is a hash of its project and its digest.
CREATE TABLE catalogs (
    id BLOB PRIMARY KEY,
    project INTEGER NOT NULL
) STRICT;
CREATE INDEX catalogs_by_project ON catalogs (project);

CREATE TABLE catalog_entries (
    catalog BLOB NOT NULL,
    name TEXT NOT NULL,
    variant BLOB NOT NULL, -- a hash of the rest
    read_only INTEGER NOT NULL,
    description TEXT,
    input_schema TEXT,
    PRIMARY KEY (catalog, name)
) STRICT;

ALTER TABLE presence ADD COLUMN slots INTEGER;
ALTER TABLE presence ADD COLUMN catalog BLOB;
CREATE INDEX presence_by_catalog ON presence (catalog) WHERE catalog IS NOT NULL;
