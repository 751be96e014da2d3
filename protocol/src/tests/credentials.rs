//! Damage is named, and a credential's text stays out of everything that gets printed.

use super::*;

fn round_trips<K: kind::Kind>(rng: &mut Rng, prefix: &str, length: usize) {
    let credential = Credential::<K>::from_entropy(&bytes(rng));
    let text = credential.expose();
    assert!(text.starts_with(prefix) && text.len() == length);
    assert!(text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_'));
    assert_eq!(text.parse(), Ok(credential.clone()));
    assert_eq!(CredentialKind::of(text), Some(K::KIND));
}

#[test]
fn each_kind_has_its_prefix_and_parses_back() {
    for_seeds(50, |rng| {
        round_trips::<kind::AgentToken>(rng, "lya_", 93);
        round_trips::<kind::AgentSecret>(rng, "lys_", 76);
        round_trips::<kind::ApiKey>(rng, "lyk_", 93);
        round_trips::<kind::EnrollmentToken>(rng, "lye_", 93);
    });
}

#[test]
fn public_id_holds_none_of_the_256_secret_bits() {
    let mut entropy = [0xab; ENTROPY_BYTES];
    entropy[32..].fill(0x01);
    let token = AgentToken::from_entropy(&entropy);
    assert_eq!(token.public_id(), "lya_0101010101010101");
    assert!(token.expose().contains(&"ab".repeat(32)));
    assert_eq!(AgentSecret::from_entropy(&entropy).public_id(), "lys_");
}

#[test]
fn any_changed_dropped_or_swapped_character_is_noticed() {
    for_seeds(5, |rng| {
        let token = AgentToken::from_entropy(&bytes(rng));
        let text: Vec<char> = token.expose().chars().collect();
        for index in 0..text.len() {
            let (mut dropped, mut swapped) = (text.clone(), text.clone());
            dropped.remove(index);
            swapped.swap(index, (index + 1) % text.len());
            let changed = "0123456789abcdefA_é ".chars().map(|other| {
                let mut changed = text.clone();
                changed[index] = other;
                changed
            });
            for damaged in changed.chain([dropped, swapped]).filter(|damaged| *damaged != text) {
                assert!(String::from_iter(damaged).parse::<AgentToken>().is_err());
            }
        }
    });
}

#[test]
fn error_names_the_damage_without_quoting_the_text() {
    let token = AgentToken::from_entropy(&[0xab; ENTROPY_BYTES]);
    let secret = AgentSecret::from_entropy(&[0xab; ENTROPY_BYTES]);
    let text = token.expose();
    for (damaged, cause) in [
        ("", "is empty"),
        (&text[1..], "starts with lya_"),
        (secret.expose(), "holds an agent secret"),
        (&format!("{text}\n"), "position 94"),
        (&text[..60], "cut short"),
        (&format!("{text}0"), "too long"),
        (&text.replacen("ab", "ba", 1), "checksum"),
    ] {
        let error = damaged.parse::<AgentToken>().unwrap_err();
        let shown = format!("{error} {error:?}");
        assert!(shown.contains(cause) && !shown.contains("abab"), "{shown}");
    }
}

#[test]
fn debug_output_holds_no_secret() {
    let secret = AgentSecret::from_entropy(&[0xab; ENTROPY_BYTES]);
    let parties = Parties { secret, ..Parties::new(&mut Rng::with_seed(0)) };
    let holders = (&parties.secret, parties.hub().0, parties.agent(), parties.welcomed().hub);
    let shown = format!("{holders:?}");
    assert!(shown.contains("redacted") && !shown.contains("abab"), "{shown}");
}

#[test]
fn rotated_credential_depends_on_both_the_secret_and_the_salt() {
    for_seeds(20, |rng| {
        let (old, salt) = (Parties::new(rng).secret, bytes(rng));
        let (token, secret) = rotated_credential(&old, &salt);
        assert_eq!(rotated_credential(&old, &salt), (token.clone(), secret.clone()));
        assert!(!token.expose().contains(&secret.expose()[4..20]));
        let stranger = Parties::new(rng).secret;
        for other in [rotated_credential(&old, &bytes(rng)), rotated_credential(&stranger, &salt)] {
            assert!(other.0 != token && other.1 != secret);
        }
    });
}
