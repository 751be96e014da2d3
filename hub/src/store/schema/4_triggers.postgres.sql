-- A batch is shared by its agents, so it changes only under the sequence lock, which is the row of
-- `event_log`.

CREATE FUNCTION count_batch_growth() RETURNS trigger LANGUAGE plpgsql AS $$ DECLARE
    change record;
BEGIN
    FOR change IN
        SELECT batch, COUNT(*) AS total,
            COUNT(*) FILTER (WHERE state = 'held') AS held,
            COUNT(*) FILTER (WHERE state = 'queued') AS queued,
            COUNT(*) FILTER (WHERE state = 'sent') AS sent
        FROM added WHERE batch IS NOT NULL GROUP BY batch
    LOOP
        PERFORM FROM event_log FOR NO KEY UPDATE;
        UPDATE batches SET total = total + change.total, version = version + change.total,
            held = held + change.held, queued = queued + change.queued, sent = sent + change.sent
        WHERE id = change.batch;
    END LOOP;
    RETURN NULL;
END $$ SET enable_seqscan = off SET jit = off;
CREATE TRIGGER batches_grew AFTER INSERT ON commands REFERENCING NEW TABLE AS added
    FOR EACH STATEMENT EXECUTE FUNCTION count_batch_growth();

-- A command that has ended is written again only to end it in another way.
CREATE FUNCTION count_batch_moves() RETURNS trigger LANGUAGE plpgsql AS $$ DECLARE
    change record;
    counted record;
BEGIN
    FOR change IN
        SELECT batch, COUNT(*) / 2 AS commands,
            SUM(CASE WHEN state = 'held' THEN sign ELSE 0 END) AS held,
            SUM(CASE WHEN state = 'queued' THEN sign ELSE 0 END) AS queued,
            SUM(CASE WHEN state = 'sent' THEN sign ELSE 0 END) AS sent,
            SUM(CASE WHEN state = 'succeeded' THEN sign ELSE 0 END) AS succeeded,
            SUM(CASE WHEN state = 'failed' THEN sign ELSE 0 END) AS failed,
            SUM(CASE WHEN state = 'expired' THEN sign ELSE 0 END) AS expired,
            SUM(CASE WHEN state = 'cancelled' THEN sign ELSE 0 END) AS cancelled,
            SUM(CASE WHEN state = 'interrupted' THEN sign ELSE 0 END) AS interrupted
        FROM (SELECT 1 AS sign, batch, state FROM written
            UNION ALL SELECT -1, batch, state FROM replaced) AS moves
        WHERE batch IS NOT NULL GROUP BY batch HAVING MIN(state) <> MAX(state)
    LOOP
        PERFORM FROM event_log FOR NO KEY UPDATE;
        UPDATE batches SET version = version + change.commands,
            held = held + change.held,
            queued = queued + change.queued,
            sent = sent + change.sent,
            succeeded = succeeded + change.succeeded,
            failed = failed + change.failed,
            expired = expired + change.expired,
            cancelled = cancelled + change.cancelled,
            interrupted = interrupted + change.interrupted
        WHERE id = change.batch RETURNING key, version INTO counted;
        CONTINUE WHEN NOT FOUND;
        INSERT INTO batch_outcomes (batch, version, command)
            SELECT counted.key, counted.version - change.commands + row_number() OVER (), key
            FROM written WHERE batch = change.batch AND finished_at IS NOT NULL;
    END LOOP;
    RETURN NULL;
END $$ SET enable_seqscan = off SET jit = off;
CREATE TRIGGER batches_moved AFTER UPDATE ON commands
    REFERENCING OLD TABLE AS replaced NEW TABLE AS written
    FOR EACH STATEMENT EXECUTE FUNCTION count_batch_moves();
