//! Statements that fill tables faster than the API could. They copy a row that the hub wrote, and
//! run on both databases.

/// Agents to a `rack` label.
pub const RACK: usize = 10;
/// Agents to a `hall` label.
pub const HALL: usize = 500;

/// Added to a row's number to make its key, which keeps clear of the keys that the hub has given.
const KEYS: usize = 1_000_000;
/// Makes the 20 digits of an id from a row's number `n`.
const DIGITS: &str = "'00' || (100000000000000000 + n)";

/// The table `numbers`, whose column `n` counts from 0.
fn numbers(count: usize) -> String {
    format!(
        "WITH RECURSIVE numbers (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {count})"
    )
}

/// Agents that have never connected, with the labels `rack` and `hall`, each numbered from 0, and
/// a credential that opens nothing.
pub fn agents(count: usize) -> String {
    let numbers = numbers(count);
    format!(
        r#"{numbers} INSERT INTO agents (key, id, project, name, labels, public, created_at)
            SELECT {KEYS} + n, 'agt_' || {DIGITS}, project, 'host-' || n,
                '{{"hall":"' || (n / {HALL}) || '","rack":"' || (n / {RACK}) || '"}}', public, created_at
            FROM numbers, (SELECT * FROM agents ORDER BY key LIMIT 1) model;
        {numbers} INSERT INTO labels (name, value, agent)
            SELECT 'hall', CAST(n / {HALL} AS TEXT), {KEYS} + n FROM numbers UNION ALL
            SELECT 'rack', CAST(n / {RACK} AS TEXT), {KEYS} + n FROM numbers;
        {numbers} INSERT INTO credentials (key, id, agent, digest, secret, created_at)
            SELECT {KEYS} + n, 'lya_' || (1000000000000000 + n), {KEYS} + n, digest, secret, created_at
            FROM numbers, (SELECT * FROM credentials ORDER BY key LIMIT 1) model;"#
    )
}

/// Labels the first `count` minted agents `role=web`.
pub fn web_role(count: usize) -> String {
    let chosen = format!("CAST(substr(name, length('agent-') + 1) AS INTEGER) < {count}");
    format!(
        r#"UPDATE agents SET labels = '{{"role":"web"}}' WHERE {chosen};
        INSERT INTO labels (name, value, agent) SELECT 'role', 'web', key FROM agents WHERE {chosen};"#
    )
}

/// Gives each of the first `agents` of [`agents`] `each` copies of the one command.
pub fn commands(agents: usize, each: usize) -> String {
    let copied = "project, name, timeout_ms, retry, state, attempts, cancel_asked, created_at, expires_at, due_at, args";
    format!(
        "{} INSERT INTO commands (key, id, agent, {copied})
            SELECT {KEYS} + n, 'cmd_' || {DIGITS}, {KEYS} + n / {each}, {copied}
            FROM numbers, (SELECT * FROM commands LIMIT 1) model;",
        numbers(agents * each)
    )
}

/// Copies the one user, with the same password, as `user-0@example.com` and so on.
pub fn users(count: usize) -> String {
    format!(
        "{} INSERT INTO users (key, id, email, password, hub_owner, created_at)
            SELECT {KEYS} + n, 'usr_' || {DIGITS}, 'user-' || n || '@example.com', password, 0, created_at
            FROM numbers, (SELECT * FROM users LIMIT 1) model;",
        numbers(count)
    )
}

/// Turns the one event into `count`, each in a row of its own and long past retention.
pub fn old_events(count: usize) -> String {
    format!(
        "UPDATE events SET received_at = 0;
        {} INSERT INTO events (key, bucket, count, project, agent, name, received_at, items)
            SELECT n + 2, (n + 2) >> 16, count, project, agent, name, received_at, items
            FROM numbers, (SELECT * FROM events LIMIT 1) model;
        UPDATE event_log SET last_event = {count}, bytes = bytes * {count};",
        numbers(count - 1)
    )
}
