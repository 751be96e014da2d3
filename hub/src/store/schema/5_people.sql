-- One row: what owners have decided for the whole hub.
CREATE TABLE hub_rules (
    key INTEGER PRIMARY KEY,
    require_second_factor INTEGER NOT NULL
) STRICT;
INSERT INTO hub_rules (key, require_second_factor) VALUES (1, 0);

ALTER TABLE projects ADD COLUMN require_second_factor INTEGER NOT NULL DEFAULT 0;
CREATE INDEX projects_requiring_second_factor ON projects (key) WHERE require_second_factor = 1;

-- Released nodes name neither column, so their sessions get the defaults.
ALTER TABLE sessions ADD COLUMN idle_ms INTEGER NOT NULL DEFAULT 1800000;
ALTER TABLE sessions ADD COLUMN gave_code INTEGER NOT NULL DEFAULT 0;

CREATE TABLE second_factors (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE, -- users.id, here and below
    secret BLOB,
    pending_secret BLOB, -- it becomes the secret with its first code
    last_step INTEGER NOT NULL,
    wrong_codes INTEGER NOT NULL,
    locked_until INTEGER NOT NULL
) STRICT;

-- A row goes when its code is used.
CREATE TABLE recovery_codes (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL,
    digest BLOB NOT NULL
) STRICT;
CREATE INDEX recovery_codes_by_account ON recovery_codes (id);

-- At most one row: the newest entry that retention has deleted, from which the chain goes on.
CREATE TABLE audit_start (
    key INTEGER PRIMARY KEY, -- these three are that entry's
    time INTEGER NOT NULL,
    link BLOB NOT NULL,
    noted_at INTEGER NOT NULL, -- when the log last got an entry about its pruning
    mac BLOB NOT NULL -- over the rest
) STRICT;

-- Clocks differ, so times do not always rise with keys. This tells which blocks of keys hold a time.
CREATE INDEX audit_by_block ON audit ((key / 8192), time);
