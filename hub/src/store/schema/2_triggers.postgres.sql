-- These run once for a statement, since updating one count for each of many rows would be slow.
-- `fleet_counts` is shared by all agents, so it changes only under the sequence lock, which is the
-- row of `event_log`.

CREATE FUNCTION count_added_agents() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO roster (project, online, agent) SELECT project, 0, key FROM added;
    PERFORM FROM event_log FOR NO KEY UPDATE;
    INSERT INTO fleet_counts AS c (project, agents, online, revoked)
        SELECT project, COUNT(*), 0, COUNT(revoked_at) FROM added GROUP BY project
        ON CONFLICT (project) DO UPDATE
            SET agents = c.agents + excluded.agents, revoked = c.revoked + excluded.revoked;
    RETURN NULL;
END $$;
CREATE TRIGGER agents_added AFTER INSERT ON agents REFERENCING NEW TABLE AS added
    FOR EACH STATEMENT EXECUTE FUNCTION count_added_agents();

-- Only a holder of the exclusive write lock revokes, and a few agents at a time.
CREATE FUNCTION count_revoked_agent() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    UPDATE fleet_counts SET revoked = revoked + 1 WHERE project = NEW.project;
    RETURN NULL;
END $$;
CREATE TRIGGER agent_revoked AFTER UPDATE OF revoked_at ON agents FOR EACH ROW
    WHEN (OLD.revoked_at IS NULL AND NEW.revoked_at IS NOT NULL)
    EXECUTE FUNCTION count_revoked_agent();

CREATE FUNCTION count_presence() RETURNS trigger LANGUAGE plpgsql AS $$ DECLARE
    change record;
BEGIN
    FOR change IN
        WITH moved AS (
            UPDATE roster r SET online = 1 - r.online FROM written w
            WHERE r.project = (SELECT project FROM agents WHERE key = w.agent)
                AND r.online = CASE WHEN w.node IS NULL THEN 1 ELSE 0 END AND r.agent = w.agent
            RETURNING r.project, r.online)
        SELECT project, SUM(2 * online - 1) AS more FROM moved GROUP BY project
    LOOP
        PERFORM FROM event_log FOR NO KEY UPDATE;
        UPDATE fleet_counts SET online = online + change.more WHERE project = change.project;
    END LOOP;
    RETURN NULL;
END $$ SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off SET jit = off;
CREATE TRIGGER presence_added AFTER INSERT ON presence REFERENCING NEW TABLE AS written
    FOR EACH STATEMENT EXECUTE FUNCTION count_presence();
CREATE TRIGGER presence_changed AFTER UPDATE ON presence REFERENCING NEW TABLE AS written
    FOR EACH STATEMENT EXECUTE FUNCTION count_presence();

-- The planner is more careful with a table that it knows nothing of than with one it knows is empty.
DO $$ BEGIN
    IF EXISTS (SELECT FROM agents) THEN ANALYZE roster, fleet_counts; END IF;
END $$;
