-- Each change adds a row to `command_bytes`, so that nodes do not wait for one another's commits.
-- Housekeeping adds the rows up into one.

CREATE FUNCTION count_ended_commands() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO command_bytes (bytes)
        SELECT SUM(sign * (512 + length(args) + COALESCE(length(result), 0) + COALESCE(length(error), 0)))
        FROM (SELECT 1 AS sign, args, result, error, finished_at FROM written
            UNION ALL SELECT -1, args, result, error, finished_at FROM replaced) AS changed
        WHERE finished_at IS NOT NULL HAVING COUNT(*) > 0;
    RETURN NULL;
END $$;
CREATE TRIGGER commands_changed AFTER UPDATE ON commands
    REFERENCING OLD TABLE AS replaced NEW TABLE AS written
    FOR EACH STATEMENT EXECUTE FUNCTION count_ended_commands();

CREATE FUNCTION count_deleted_commands() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO command_bytes (bytes)
        SELECT -SUM(512 + length(args) + COALESCE(length(result), 0) + COALESCE(length(error), 0))
        FROM deleted WHERE finished_at IS NOT NULL HAVING COUNT(*) > 0;
    RETURN NULL;
END $$;
CREATE TRIGGER commands_deleted AFTER DELETE ON commands REFERENCING OLD TABLE AS deleted
    FOR EACH STATEMENT EXECUTE FUNCTION count_deleted_commands();

CREATE FUNCTION count_shared_args() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO command_bytes (bytes) VALUES (COALESCE(length(NEW.args), -length(OLD.args)));
    RETURN NULL;
END $$;
CREATE TRIGGER args_changed AFTER INSERT OR DELETE ON shared_args
    FOR EACH ROW EXECUTE FUNCTION count_shared_args();
