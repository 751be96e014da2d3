-- Throughout: `key` is a row's internal number and `id` its public name; times are milliseconds
-- since 1970; digests and sealed values start with the version of the server key that made them.

CREATE TABLE server_keys (
    version INTEGER PRIMARY KEY,
    purpose TEXT NOT NULL,
    wrapped BLOB NOT NULL, -- under the master key
    created_at INTEGER NOT NULL
) STRICT;

CREATE TABLE projects (
    key INTEGER PRIMARY KEY,
    slug TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    policy TEXT, -- the defaults for its agents
    created_at INTEGER NOT NULL
) STRICT;

-- Running hub processes. Each raises its own beat; one whose beat stands still is dead.
CREATE TABLE nodes (
    id TEXT PRIMARY KEY,
    beat INTEGER NOT NULL,
    started_at INTEGER NOT NULL
) STRICT;

-- What recent transactions changed, for the other nodes to read.
CREATE TABLE signals (
    key INTEGER PRIMARY KEY,
    node TEXT NOT NULL,
    list TEXT NOT NULL
) STRICT;
