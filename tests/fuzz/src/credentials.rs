//! A credential is taken exactly as it is or not at all, and nothing prints its secret part.

use lanyard_protocol::{Credential, kind};

pub fn check(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let summed = format!("{text}{:08x}", crc32fast::hash(text.as_bytes()));
    for text in [&*text, &summed] {
        let taken = [
            is_taken::<kind::AgentToken>(text),
            is_taken::<kind::AgentSecret>(text),
            is_taken::<kind::ApiKey>(text),
            is_taken::<kind::EnrollmentToken>(text),
        ];
        assert!(taken.into_iter().filter(|taken| *taken).count() <= 1, "it is of two kinds");
    }
}

fn is_taken<K: kind::Kind>(text: &str) -> bool {
    let credential = match text.parse::<Credential<K>>() {
        Ok(credential) => credential,
        Err(error) => {
            assert_hides(text, &format!("{error} {error:?}"));
            return false;
        }
    };
    assert_eq!(credential.expose(), text);
    assert!(text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_'));
    assert!(text.starts_with(credential.public_id()) && credential.public_id().len() <= 20);
    assert_hides(text, &format!("{credential:?}"));

    let mut slip = text.as_bytes().to_vec();
    let place = crc32fast::hash(&slip[1..]) as usize % slip.len();
    slip[place] = if slip[place] == b'0' { b'1' } else { b'0' };
    assert!(String::from_utf8_lossy(&slip).parse::<Credential<K>>().is_err(), "a slip passed");
    true
}

fn assert_hides(text: &str, shown: &str) {
    let runs = text.split(|c: char| !c.is_ascii_hexdigit()).filter_map(|run| run.get(..16));
    runs.for_each(|run| assert!(!shown.contains(run), "{shown}"));
}
