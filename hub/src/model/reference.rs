//! The texts by which callers name things: an id, a name, or the prefix of a credential.

use lanyard_protocol::CredentialKind;

use crate::base::{Error, Result};

/// Such as `lyk_0123456789abcdef`.
const PREFIX_BYTES: usize = 20;
const ID_DIGITS: usize = 20;
/// How many of the things that share a name a refusal lists.
const MOST_LISTED: usize = 10;

fn is_hex(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// Whether `text` has the form of an id of this kind, such as `key`.
pub(crate) fn is_id(text: &str, kind: &str) -> bool {
    text.split_once('_')
        .is_some_and(|(start, digits)| start == kind && digits.len() == ID_DIGITS && is_hex(digits))
}

/// Whether `text` has the form of the public start of a token or key.
pub(crate) fn is_prefix(text: &str) -> bool {
    text.len() == PREFIX_BYTES && CredentialKind::of(text).is_some() && is_hex(&text[4..])
}

/// The prefix, if `text` is a credential or the start of one: as a log has cut it off, or as the
/// console shows it. Any other text stays as it is.
pub(crate) fn public_part(text: &str) -> &str {
    let is_more = |rest: &str| {
        let rest = rest.trim_end_matches(['…', '.', '*']);
        rest.is_empty() || rest.strip_prefix('_').is_some_and(is_hex)
    };
    match text.split_at_checked(PREFIX_BYTES) {
        Some((prefix, rest)) if is_prefix(prefix) && is_more(rest) => prefix,
        _ => text,
    }
}

/// What to act on, of those that a text names. Names need not be unique, and guessing could cut
/// off the wrong one.
pub(crate) fn the_one<T>(what: &str, mut named: Vec<T>, id: impl Fn(&T) -> &str) -> Result<T> {
    if named.len() > 1 {
        let ids = Vec::from_iter(named.iter().take(MOST_LISTED).map(id)).join(", ");
        let more = if named.len() > MOST_LISTED { " and others" } else { "" };
        return Err(Error::conflict(format!(
            "More than one {what} has that name: {ids}{more}. Give the id of the one you mean."
        )));
    }
    named.pop().ok_or_else(|| Error::not_found(what))
}

/// Those that are not revoked. If all are, the last.
pub(crate) fn preferring_unrevoked<T>(
    mut named: Vec<T>,
    is_revoked: impl Fn(&T) -> bool,
) -> Vec<T> {
    if named.iter().all(&is_revoked) {
        return Vec::from_iter(named.pop());
    }
    named.retain(|it| !is_revoked(it));
    named
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_longer_start_of_a_credential_is_its_prefix() {
        let prefix = "lyk_0123456789abcdef";
        for rest in ["", "…", "...", "_", "_3fa2", "_3fa2…", "_****"] {
            assert_eq!(public_part(&format!("{prefix}{rest}")), prefix);
        }
        for name in
            ["lyk_0123", "lyk_0123456789abcdef0", "lyk_0123456789abcdeé", "lyk_0123456789abcdef_x"]
        {
            assert_eq!(public_part(name), name);
        }
    }
}
