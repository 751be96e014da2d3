//! Where a credential comes from, and what is said about a bad one.

use std::{
    fs,
    sync::{Arc, Mutex},
};

use lanyard_agent::{
    Agent, BoxError, CredentialFile, CredentialProvider, Credentials, Error, Settings, Stopped,
    TokenFiles,
};
use lanyard_tests::{Hub, Minted, Proxy, temp_dir, within};

use super::{
    assert_says, builder, credential, credential_file, deliver, eager, endpoint, fleet, offline,
    settings,
};

/// `text` as editors, shells and PowerShell save it.
fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\u{feff}{}\r\n", text.replace('\n', "\r\n"));
    vec![
        text.into(),
        format!("{text}\n\n").into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into(),
    ]
}

async fn assert_connects(settings: Settings) {
    deliver(&eager(settings.builder().unwrap()).connect().await.unwrap(), 1).await;
}

#[tokio::test]
async fn values_are_read_with_the_line_ends_and_quotes_that_they_arrive_in() {
    let (hub, web) = fleet().await;
    for (before, after) in
        [("", "\n"), ("", "\r\n"), ("\u{feff}", ""), ("\"", "\"\r"), (" '", "' ")]
    {
        let wrap = |all: Settings, (name, value)| all.set(name, format!("{before}{value}{after}"));
        assert_connects(web.env(hub.url()).into_iter().fold(Settings::new(), wrap)).await;
    }
}

#[tokio::test]
async fn files_are_read_in_the_encodings_that_they_are_saved_in() {
    let (hub, web) = fleet().await;
    let dir = temp_dir();
    let [token, secret, both] = ["token", "secret", "both"].map(|name| dir.path().join(name));
    let quoted = saved_forms(&format!("\"{}\"", web.secret));
    for (token_bytes, secret_bytes) in saved_forms(&web.token).into_iter().zip(quoted) {
        fs::write(&token, token_bytes).unwrap();
        fs::write(&secret, secret_bytes).unwrap();
        let files = Settings::new().set("LANYARD_TOKEN_FILE", &token);
        assert_connects(files.set("LANYARD_SECRET_FILE", &secret).set("LANYARD_URL", hub.url()))
            .await;
    }
    let lines = fs::read_to_string(credential_file(&dir, hub.url(), &web)).unwrap();
    for bytes in saved_forms(&lines) {
        fs::write(&both, bytes).unwrap();
        assert_connects(Settings::new().set("LANYARD_CREDENTIAL_FILE", &both)).await;
    }
}

#[tokio::test]
async fn unusable_setting_is_named_with_its_cause_before_any_traffic() {
    let (hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let good = || settings(&proxy.url(), &web);
    let secret = |value: &str| good().set("LANYARD_SECRET", value);
    let mistyped = if web.secret.as_bytes()[9] == b'0' { "1" } else { "0" };
    let mistyped = [&web.secret[..9], mistyped, &web.secret[10..]].concat();
    let cases = [
        (secret(""), ["LANYARD_SECRET", "is empty"]),
        (secret(&web.secret[..60]), ["LANYARD_SECRET", "cut short"]),
        (secret(&mistyped), ["LANYARD_SECRET", "checksum"]),
        (secret(hub.key()), ["LANYARD_SECRET", "an API key"]),
        (secret(&web.token).set("LANYARD_TOKEN", &web.secret), ["LANYARD_SECRET", "swapped"]),
        (secret("").set("LANYARD_SECRET_FILE", &web.secret), ["LANYARD_SECRET_FILE", "No such"]),
        (good().set("LANYARD_SECRET_FILE", "secret"), ["LANYARD_SECRET_FILE", "both set"]),
        (good().set("LANYARD_TOKEN", ""), ["LANYARD_TOKEN", "is empty"]),
        (good().set("LANYARD_URL", ""), ["LANYARD_URL", "not set"]),
        (good().set("LANYARD_URL", proxy.address().to_string()), ["LANYARD_URL", "https://"]),
        (good().set("LANYARD_CA_FILE", "/dev/null"), ["LANYARD_CA_FILE", "no valid certificate"]),
        (Settings::new().set("LANYARD_URL", proxy.url()), ["LANYARD_SECRET", "not set"]),
    ];
    for (settings, parts) in cases {
        let error = settings.builder().unwrap_err();
        assert_says(&error, &parts);
        let shown = format!("{error} {error:?} {settings:?}");
        assert!(!shown.contains(&web.secret[10..50]) && !shown.contains(&web.token[21..50]));
    }
    assert_eq!(proxy.connections(), 0);
}

#[tokio::test]
async fn unknown_token_or_anothers_secret_fails_the_first_connect() {
    let (hub, web) = fleet().await;
    let (_other_hub, stranger) = fleet().await;
    let mismatched = Minted { secret: stranger.secret.clone(), ..web };
    for (agent, setting) in [(stranger, "LANYARD_TOKEN"), (mismatched, "LANYARD_SECRET")] {
        let error = builder(hub.url(), &agent).connect().await.unwrap_err();
        assert!(matches!(error, Error::Stopped(Stopped::Rejected(_))), "{error}");
        assert_says(error, &[setting]);
    }
}

#[tokio::test]
async fn hub_that_has_forgotten_a_welcomed_agent_does_not_stop_it() {
    let (hub, web) = fleet().await;
    let (proxy, empty) = (Proxy::to(hub.address()).await, Hub::start().await);
    let agent = builder(&proxy.url(), &web).connect().await.unwrap();
    proxy.retarget(empty.address());
    proxy.cut();
    lanyard_tests::eventually("the refusal", async || {
        offline(&agent).await.message.contains("does not know")
    })
    .await;
    proxy.retarget(hub.address());
    deliver(&agent, 1).await;
}

#[tokio::test]
async fn replaced_files_are_picked_up_without_a_restart() {
    let (hub, mut web) = fleet().await;
    let dir = temp_dir();
    let (token, secret) = (dir.path().join("token"), dir.path().join("secret"));
    let proxy = Proxy::to(hub.address()).await;
    let install = |web: &Minted| {
        fs::write(&token, &web.token).unwrap();
        fs::write(&secret, &web.secret).unwrap();
        credential_file(&dir, &proxy.url(), web)
    };
    let builders = [
        Agent::builder(endpoint(&proxy.url()), CredentialFile::new(install(&web))),
        Agent::builder(endpoint(&proxy.url()), TokenFiles::new(&token, &secret)),
    ];
    for builder in builders {
        let agent = eager(builder).connect().await.unwrap();
        proxy.stall();
        web = hub.rotate("web-1", 0).await;
        install(&web);
        proxy.resume();
        deliver(&agent, 1).await;
        assert_eq!(hub.agent("web-1").await["connection"]["credential"], web.token[..20]);
    }
}

#[tokio::test]
async fn expired_credential_stops_the_agent_and_is_not_erased() {
    let (hub, web) = fleet().await;
    let dir = temp_dir();
    let path = credential_file(&dir, hub.url(), &web);
    let before = fs::read(&path).unwrap();
    let builder = Agent::builder(endpoint(hub.url()), CredentialFile::new(&path));
    let agent = eager(builder).connect().await.unwrap();
    hub.rotate("web-1", 0).await;
    assert_eq!(within("the stop", agent.stopped()).await, Stopped::Expired);
    assert_eq!(fs::read(&path).unwrap(), before);
}

type Load = fn(&Minted) -> Result<Credentials, BoxError>;

#[derive(Clone)]
struct Vault(Arc<Mutex<Load>>, Minted);

impl CredentialProvider for Vault {
    fn load(&self) -> Result<Credentials, BoxError> {
        let behaviour = *self.0.lock().unwrap();
        behaviour(&self.1)
    }
}

#[tokio::test]
async fn hosts_provider_may_fail_or_panic_once_the_agent_has_started() {
    let (hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let vault = Vault(Arc::new(Mutex::new(|_| Err("the vault is sealed".into()))), web);
    let connect = || eager(Agent::builder(endpoint(&proxy.url()), vault.clone())).connect();
    assert_says(connect().await.unwrap_err(), &["the vault is sealed"]);
    assert_eq!(proxy.connections(), 0);

    *vault.0.lock().unwrap() = |web| Ok(credential(web).into());
    let agent = connect().await.unwrap();
    let failures: [Load; 2] = [|_| Err("sealed again".into()), |_| panic!("a bug")];
    for failure in failures {
        *vault.0.lock().unwrap() = failure;
        proxy.cut();
        deliver(&agent, 1).await;
    }
}
