//! Whatever a credential file holds, a save either leaves it alone or is what the next load gives.
//! `$T`, `$S`, `$t` and `$s` in the input stand for two tokens and their secrets.

use std::{fs, sync::LazyLock};

use lanyard_agent::{Credential, CredentialFile, CredentialProvider, Credentials};
use lanyard_protocol::{AgentSecret, AgentToken};

static KNOWN: LazyLock<[Credential; 3]> = LazyLock::new(|| {
    [[1; 40], [2; 40], [3; 40]].map(|entropy| {
        let (token, secret) =
            (AgentToken::from_entropy(&entropy), AgentSecret::from_entropy(&entropy));
        Credential::new(token.expose(), secret.expose()).unwrap()
    })
});

pub fn check(input: &[u8]) {
    let directory = super::scratch_directory();
    let file = CredentialFile::new(directory.path().join("credential"));
    let bytes = expand(input);
    fs::write(file.path(), &bytes).unwrap();

    let loaded = file.load();
    if let Err(error) = &loaded {
        let shown = format!("{error} {error:?}");
        assert!(KNOWN.iter().all(|it| !shown.contains(&it.expose_secret()[4..20])), "{shown}");
    }
    // The two steps of a rotation.
    let [old, _, new] = KNOWN.clone();
    for saved in [Credentials::new(new.clone(), Some(old)), new.into()] {
        if let Err(error) = file.save(&saved) {
            assert!(loaded.is_err(), "it loads, and cannot be rotated: {error}");
            return assert_eq!(fs::read(file.path()).unwrap(), bytes);
        }
        assert_eq!(file.load().unwrap(), saved);
    }
}

fn expand(mut input: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    loop {
        let (part, used) = match input {
            [] => return bytes,
            [b'$', b'T', ..] => (KNOWN[0].expose_token().as_bytes(), 2),
            [b'$', b'S', ..] => (KNOWN[0].expose_secret().as_bytes(), 2),
            [b'$', b't', ..] => (KNOWN[1].expose_token().as_bytes(), 2),
            [b'$', b's', ..] => (KNOWN[1].expose_secret().as_bytes(), 2),
            _ => (&input[..1], 1),
        };
        bytes.extend_from_slice(part);
        input = &input[used..];
    }
}
