CREATE TRIGGER agent_added AFTER INSERT ON agents BEGIN
    INSERT INTO roster (project, online, agent) VALUES (NEW.project, 0, NEW.key);
    INSERT INTO fleet_counts (project, agents, online, revoked)
        VALUES (NEW.project, 1, 0, NEW.revoked_at IS NOT NULL)
        ON CONFLICT (project) DO UPDATE SET agents = agents + 1, revoked = revoked + excluded.revoked;
END;

CREATE TRIGGER agent_revoked AFTER UPDATE OF revoked_at ON agents
WHEN OLD.revoked_at IS NULL AND NEW.revoked_at IS NOT NULL BEGIN
    UPDATE fleet_counts SET revoked = revoked + 1 WHERE project = NEW.project;
END;

CREATE TRIGGER presence_added AFTER INSERT ON presence WHEN NEW.node IS NOT NULL BEGIN
    UPDATE roster SET online = 1
        WHERE project = (SELECT project FROM agents WHERE key = NEW.agent)
            AND online = 0 AND agent = NEW.agent;
    UPDATE fleet_counts SET online = online + 1
        WHERE project = (SELECT project FROM agents WHERE key = NEW.agent);
END;

CREATE TRIGGER presence_changed AFTER UPDATE OF node ON presence
WHEN (OLD.node IS NULL) <> (NEW.node IS NULL) BEGIN
    UPDATE roster SET online = NEW.node IS NOT NULL
        WHERE project = (SELECT project FROM agents WHERE key = NEW.agent)
            AND online = (OLD.node IS NOT NULL) AND agent = NEW.agent;
    UPDATE fleet_counts SET online = online + IIF(NEW.node IS NULL, -1, 1)
        WHERE project = (SELECT project FROM agents WHERE key = NEW.agent);
END;
