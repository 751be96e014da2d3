CREATE TABLE api_keys (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    role TEXT NOT NULL,
    scopes TEXT, -- null for all of the role's, those of later releases included
    project INTEGER, -- null for the whole hub
    addresses TEXT,
    rate INTEGER,
    expires_at INTEGER,
    prefix TEXT NOT NULL UNIQUE,
    digest BLOB NOT NULL,
    previous_prefix TEXT UNIQUE, -- these three: the key from before the last rotation
    previous_digest BLOB,
    previous_until INTEGER,
    created_at INTEGER NOT NULL,
    created_by TEXT NOT NULL,
    revoked_at INTEGER,
    used_at INTEGER
) STRICT;

CREATE TABLE users (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    email TEXT NOT NULL UNIQUE, -- in lower case
    name TEXT,
    password TEXT NOT NULL, -- a PHC string
    hub_owner INTEGER NOT NULL,
    created_at INTEGER NOT NULL
) STRICT;

CREATE TABLE members (
    key INTEGER PRIMARY KEY,
    account TEXT NOT NULL, -- users.id, here and below
    project INTEGER NOT NULL,
    role TEXT NOT NULL,
    joined_at INTEGER NOT NULL,
    UNIQUE (account, project)
) STRICT;
CREATE INDEX members_by_project ON members (project, key);

CREATE TABLE sessions (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    account TEXT NOT NULL,
    cookie INTEGER NOT NULL,
    digest BLOB NOT NULL, -- of the cookie or the JWT
    address TEXT,
    user_agent TEXT,
    created_at INTEGER NOT NULL,
    used_at INTEGER NOT NULL,
    expires_at INTEGER NOT NULL
) STRICT;
CREATE INDEX sessions_by_account ON sessions (account, key);
CREATE INDEX sessions_by_expiry ON sessions (expires_at);

-- One-time links for set-up, invitations and resets. A row goes when its link is used.
CREATE TABLE links (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    kind TEXT NOT NULL,
    digest BLOB NOT NULL,
    email TEXT,
    project INTEGER,
    role TEXT,
    created_at INTEGER NOT NULL,
    created_by TEXT NOT NULL,
    expires_at INTEGER NOT NULL
) STRICT;
CREATE INDEX links_by_expiry ON links (expires_at);

-- Counts of attempts. It is a ring: a new row pushes out those too many keys before it.
CREATE TABLE attempts (
    key INTEGER PRIMARY KEY,
    bucket BLOB NOT NULL UNIQUE,
    count INTEGER NOT NULL,
    resets_at INTEGER NOT NULL
) STRICT;
CREATE INDEX attempts_by_reset ON attempts (resets_at);

-- The nodes that were running when the master key was replaced, and so hold the old one.
CREATE TABLE old_master_nodes (
    id TEXT PRIMARY KEY
) STRICT;

CREATE TABLE audit (
    key INTEGER PRIMARY KEY,
    time INTEGER NOT NULL,
    project INTEGER,
    actor TEXT NOT NULL,
    address TEXT,
    action TEXT NOT NULL,
    target TEXT,
    detail TEXT NOT NULL,
    link BLOB NOT NULL -- over this row and the link before it
) STRICT;
CREATE INDEX audit_by_project ON audit (project, key);
CREATE INDEX audit_by_target ON audit (target, key);
