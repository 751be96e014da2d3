CREATE TRIGGER batch_grew AFTER INSERT ON commands WHEN NEW.batch IS NOT NULL BEGIN
    UPDATE batches SET total = total + 1, version = version + 1,
        held = held + (NEW.state = 'held'),
        queued = queued + (NEW.state = 'queued'),
        sent = sent + (NEW.state = 'sent')
    WHERE id = NEW.batch;
END;

CREATE TRIGGER batch_moved AFTER UPDATE OF state ON commands
WHEN NEW.batch IS NOT NULL AND NEW.state <> OLD.state BEGIN
    UPDATE batches SET version = version + 1,
        held = held + (NEW.state = 'held') - (OLD.state = 'held'),
        queued = queued + (NEW.state = 'queued') - (OLD.state = 'queued'),
        sent = sent + (NEW.state = 'sent') - (OLD.state = 'sent'),
        succeeded = succeeded + (NEW.state = 'succeeded') - (OLD.state = 'succeeded'),
        failed = failed + (NEW.state = 'failed') - (OLD.state = 'failed'),
        expired = expired + (NEW.state = 'expired') - (OLD.state = 'expired'),
        cancelled = cancelled + (NEW.state = 'cancelled') - (OLD.state = 'cancelled'),
        interrupted = interrupted + (NEW.state = 'interrupted') - (OLD.state = 'interrupted')
    WHERE id = NEW.batch;
    INSERT INTO batch_outcomes (batch, version, command)
        SELECT key, version, NEW.key FROM batches WHERE id = NEW.batch AND NEW.finished_at IS NOT NULL;
END;
