-- `command_bytes` has one row.

CREATE TRIGGER command_ended AFTER UPDATE OF finished_at ON commands
WHEN NEW.finished_at IS NOT NULL BEGIN
    UPDATE command_bytes SET bytes = bytes
        + 512 + length(NEW.args) + COALESCE(length(NEW.result), 0) + COALESCE(length(NEW.error), 0)
        - IIF(OLD.finished_at IS NULL, 0,
            512 + length(OLD.args) + COALESCE(length(OLD.result), 0) + COALESCE(length(OLD.error), 0));
END;

CREATE TRIGGER command_deleted AFTER DELETE ON commands WHEN OLD.finished_at IS NOT NULL BEGIN
    UPDATE command_bytes SET bytes = bytes
        - (512 + length(OLD.args) + COALESCE(length(OLD.result), 0) + COALESCE(length(OLD.error), 0));
END;

CREATE TRIGGER args_added AFTER INSERT ON shared_args BEGIN
    UPDATE command_bytes SET bytes = bytes + length(NEW.args);
END;

CREATE TRIGGER args_deleted AFTER DELETE ON shared_args BEGIN
    UPDATE command_bytes SET bytes = bytes - length(OLD.args);
END;
