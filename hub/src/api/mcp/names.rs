//! Which tool stands for which command.

use sha2::{Digest, Sha256};

use crate::model::Reach;

/// The start of a tool's name whose command's own name would not do.
const RENAMED: &str = "lanyard_run_";
const MAX_BYTES: usize = 128;
/// How much of such a command's name is kept. The whole then fits in 64 characters, which is all
/// that some models take.
const KEPT_CHARS: usize = 35;

fn is_plain(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '_' | '-')
}

/// Whether the protocol allows `name`, and it cannot be taken for one of the hub's own tools. Some
/// clients fold case, or turn dots into underscores.
pub(super) fn is_usable(name: &str) -> bool {
    let is_reserved = name
        .split(['_', '-', '.'])
        .next()
        .is_some_and(|start| start.eq_ignore_ascii_case("lanyard"));
    (1..=MAX_BYTES).contains(&name.len())
        && name.chars().all(|c| is_plain(c) || c == '.')
        && !is_reserved
}

/// It depends on no other command, so no agent can take a name away from another's.
pub(super) fn tool_for(command: &str) -> String {
    if is_usable(command) {
        return command.to_owned();
    }
    let kept = command.chars().take(KEPT_CHARS).map(|c| if is_plain(c) { c } else { '_' });
    let hash = hex::encode(&Sha256::digest(command)[..8]);
    format!("{RENAMED}{}_{hash}", String::from_iter(kept))
}

/// The commands that a key names in full, and not by a pattern.
pub(super) fn spelt_out(reach: &Reach) -> impl Iterator<Item = &str> {
    reach.commands.iter().flatten().map(String::as_str).filter(|name| !name.ends_with('*'))
}

/// A key that names no commands has none as tools, though it can send any through the HTTP API.
/// Which command a renamed tool stands for is found out when it is called.
pub(super) fn may_be_allowed(tool: &str, reach: &Reach) -> bool {
    let is_covered = is_usable(tool) && reach.has_command(tool);
    reach.commands.is_some() && (is_covered || tool.starts_with(RENAMED))
}
