CREATE TABLE api_keys (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    prefix TEXT NOT NULL UNIQUE,
    digest BLOB NOT NULL,
    created_at INTEGER NOT NULL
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
