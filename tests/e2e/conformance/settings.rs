//! Where a credential comes from, and what is said about a bad one.

use std::fs;

use lanyard_tests::{Minted, Proxy, Sdk, temp_dir};

use super::driver::Setup;
use crate::sdk::{assert_says, credential_file, fleet};

scenarios! {
    values_are_read_with_the_line_ends_and_quotes_that_they_arrive_in,
    files_are_read_in_the_encodings_that_they_are_saved_in,
    unusable_setting_is_named_with_its_cause_before_any_traffic,
    unknown_token_or_anothers_secret_stops_an_agent_that_was_never_online,
    replaced_files_are_picked_up_without_a_restart,
    expired_credential_stops_the_agent_and_is_not_erased,
}

/// `text` as editors, shells and PowerShell save it.
fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\u{feff}{}\r\n", text.replace('\n', "\r\n"));
    vec![
        format!("{text}\n\n").into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into(),
    ]
}

async fn values_are_read_with_the_line_ends_and_quotes_that_they_arrive_in(sdk: Sdk) {
    let (hub, web) = fleet().await;
    for (before, after) in [("\u{feff}", "\r\n"), ("\"", "\"\r"), (" '", "' \n")] {
        let wrap = |all: Setup, (name, value)| all.env(name, format!("{before}{value}{after}"));
        web.env(hub.url()).into_iter().fold(Setup::bare(sdk), wrap).start().deliver(1).await;
    }
}

async fn files_are_read_in_the_encodings_that_they_are_saved_in(sdk: Sdk) {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    let [token, secret, both] = ["token", "secret", "both"].map(|name| dir.path().join(name));
    let quoted = saved_forms(&format!("\"{}\"", web.secret));
    for (token_bytes, secret_bytes) in saved_forms(&web.token).into_iter().zip(quoted) {
        fs::write(&token, token_bytes).unwrap();
        fs::write(&secret, secret_bytes).unwrap();
        let setup =
            Setup::bare(sdk).env("LANYARD_URL", hub.url()).env("LANYARD_TOKEN_FILE", &token);
        setup.env("LANYARD_SECRET_FILE", &secret).start().deliver(1).await;
    }
    let lines = fs::read_to_string(credential_file(&dir, hub.url(), &web)).unwrap();
    for bytes in saved_forms(&lines) {
        fs::write(&both, bytes).unwrap();
        Setup::bare(sdk).env("LANYARD_CREDENTIAL_FILE", &both).start().deliver(1).await;
    }
}

async fn unusable_setting_is_named_with_its_cause_before_any_traffic(sdk: Sdk) {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    let proxy = Proxy::to(hub.address()).await;
    let good = || Setup::new(sdk, &proxy.url(), &web);
    let secret = |value: &str| good().env("LANYARD_SECRET", value);
    let mistyped = if web.secret.as_bytes()[9] == b'0' { "1" } else { "0" };
    let mistyped = [&web.secret[..9], mistyped, &web.secret[10..]].concat();
    let later = dir.path().join("later");
    fs::write(&later, "LANYARD_FILE_VERSION=2\n").unwrap();
    let cases = [
        (secret(""), ["LANYARD_SECRET", "is empty"]),
        (secret(&web.secret[..60]), ["LANYARD_SECRET", "cut short"]),
        (secret(&mistyped), ["LANYARD_SECRET", "checksum"]),
        (secret(hub.key()), ["LANYARD_SECRET", "an API key"]),
        (secret(&web.token).env("LANYARD_TOKEN", &web.secret), ["LANYARD_SECRET", "swapped"]),
        (secret("").env("LANYARD_SECRET_FILE", &web.secret), ["LANYARD_SECRET_FILE", "such file"]),
        (good().env("LANYARD_SECRET_FILE", "secret"), ["LANYARD_SECRET_FILE", "both set"]),
        (good().env("LANYARD_TOKEN", ""), ["LANYARD_TOKEN", "is empty"]),
        (good().env("LANYARD_URL", ""), ["LANYARD_URL", "not set"]),
        (good().env("LANYARD_URL", proxy.address().to_string()), ["LANYARD_URL", "https://"]),
        (good().env("LANYARD_CA_FILE", "/dev/null"), ["LANYARD_CA_FILE", "no valid certificate"]),
        (Setup::bare(sdk).env("LANYARD_URL", proxy.url()), ["LANYARD_SECRET", "not set"]),
        (Setup::bare(sdk).env("LANYARD_CREDENTIAL_FILE", &later), ["VERSION", "upgrade"]),
    ];
    for (setup, parts) in cases {
        let error = setup.refusal().await;
        assert_says(&error, &parts);
        assert!(!error.contains(&web.secret[10..50]) && !error.contains(&web.token[21..50]));
    }
    assert_eq!(proxy.connections(), 0);
}

async fn unknown_token_or_anothers_secret_stops_an_agent_that_was_never_online(sdk: Sdk) {
    let ((hub, web), (_other_hub, stranger)) = (fleet().await, fleet().await);
    let mismatched = Minted { secret: stranger.secret.clone(), ..web };
    for (agent, setting) in [(stranger, "LANYARD_TOKEN"), (mismatched, "LANYARD_SECRET")] {
        let stopped = Setup::new(sdk, hub.url(), &agent).start().state("stopped").await;
        assert_eq!(stopped["reason"], "rejected");
        assert_says(stopped, &[setting]);
    }
}

async fn replaced_files_are_picked_up_without_a_restart(sdk: Sdk) {
    let ((hub, mut web), dir) = (fleet().await, temp_dir());
    let (token, secret) = (dir.path().join("token"), dir.path().join("secret"));
    let proxy = Proxy::to(hub.address()).await;
    let install = |web: &Minted| {
        fs::write(&token, &web.token).unwrap();
        fs::write(&secret, &web.secret).unwrap();
        credential_file(&dir, &proxy.url(), web)
    };
    let setups = [
        Setup::bare(sdk).env("LANYARD_CREDENTIAL_FILE", install(&web)),
        Setup::bare(sdk).env("LANYARD_TOKEN_FILE", &token).env("LANYARD_SECRET_FILE", &secret),
    ];
    for setup in setups {
        let agent = setup.env("LANYARD_URL", proxy.url()).connect().await;
        proxy.stall();
        web = hub.rotate("web-1", 0).await;
        install(&web);
        proxy.resume();
        agent.deliver(1).await;
        assert_eq!(hub.agent("web-1").await["connection"]["credential"], web.token[..20]);
    }
}

async fn expired_credential_stops_the_agent_and_is_not_erased(sdk: Sdk) {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    let path = credential_file(&dir, hub.url(), &web);
    let before = fs::read(&path).unwrap();
    let agent = Setup::bare(sdk).env("LANYARD_CREDENTIAL_FILE", &path).connect().await;
    hub.rotate("web-1", 0).await;
    assert_eq!(agent.state("stopped").await["reason"], "expired");
    assert_eq!(fs::read(&path).unwrap(), before);
}
