-- Revoked agents whose open commands have yet to be ended.
CREATE TABLE abandoned_queues (
    agent INTEGER PRIMARY KEY
) STRICT;

-- Triggers keep the next two tables, so they stay true beside nodes that know nothing of them.
CREATE TABLE fleet_counts (
    project INTEGER PRIMARY KEY,
    agents INTEGER NOT NULL,
    online INTEGER NOT NULL,
    revoked INTEGER NOT NULL
) STRICT;
INSERT INTO fleet_counts (project, agents, online, revoked)
    SELECT a.project, COUNT(*), COUNT(p.node), COUNT(a.revoked_at)
    FROM agents a LEFT JOIN presence p ON p.agent = a.key GROUP BY a.project;

-- Every agent, as an index over whether it is online.
CREATE TABLE roster (
    project INTEGER NOT NULL,
    online INTEGER NOT NULL,
    agent INTEGER NOT NULL,
    PRIMARY KEY (project, online, agent)
) STRICT, WITHOUT ROWID;
INSERT INTO roster (project, online, agent)
    SELECT a.project, CASE WHEN p.node IS NULL THEN 0 ELSE 1 END, a.key
    FROM agents a LEFT JOIN presence p ON p.agent = a.key;

-- The few agents of each other kind that is counted.
CREATE INDEX frozen_agents ON agents (project, expires_at)
    WHERE frozen_at IS NOT NULL AND revoked_at IS NULL;
CREATE INDEX expiring_agents ON agents (project, expires_at)
    WHERE expires_at IS NOT NULL AND revoked_at IS NULL;
CREATE INDEX forged_agents ON agents (project, bad_signature_at)
    WHERE bad_signature_at IS NOT NULL AND revoked_at IS NULL;
CREATE INDEX cloned_agents ON presence (cloned_at) WHERE cloned_at IS NOT NULL;
