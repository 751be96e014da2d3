//! What only the Rust API has of starting an agent. The conformance suite has the rest.

use std::{
    fs,
    sync::{Arc, Mutex},
    time::Duration,
};

use lanyard_agent::{
    Agent, BoxError, CredentialProvider, Credentials, Error, State, Stopped, TokenFiles,
};
use lanyard_tests::{Minted, Proxy, temp_dir, within};

use super::{assert_says, builder, credential, deliver, eager, endpoint, fleet, settings};

#[tokio::test]
async fn token_files_are_read_and_debug_output_shows_no_credential() {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    let (token, secret) = (dir.path().join("token"), dir.path().join("secret"));
    fs::write(&token, &web.token).unwrap();
    fs::write(&secret, &web.secret).unwrap();
    let builder = Agent::builder(endpoint(hub.url()), TokenFiles::new(token, secret));
    let shown = format!("{builder:?} {:?} {:?}", settings(hub.url(), &web), credential(&web));
    assert!(!shown.contains(&web.secret[10..50]) && !shown.contains(&web.token[21..50]));
    deliver(&eager(builder).connect().await.unwrap(), 1).await;
}

#[tokio::test]
async fn connect_gives_up_with_the_reason_that_it_did_not_get_through() {
    let (hub, web) = fleet().await;
    hub.kill();
    let builder = builder(hub.url(), &web).connect_timeout(Duration::from_secs(2));
    let Err(Error::Unreachable(failure)) = builder.connect().await else { panic!("connected") };
    assert_says(failure, &["TCP", &hub.address().to_string(), "refused", "LANYARD_URL"]);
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
async fn states_begin_with_connecting_and_end_after_the_stop() {
    let (hub, web) = fleet().await;
    let agent = builder(hub.url(), &web).start().await.unwrap();
    let mut states = agent.states();
    assert_eq!(states.next().await, Some(State::Connecting));
    agent.online().await.unwrap();
    hub.revoke("web-1").await;
    assert_eq!(within("the stop", agent.stopped()).await, Stopped::Revoked);
    assert_eq!(states.next().await, Some(State::Stopped(Stopped::Revoked)));
    assert_eq!(states.next().await, None);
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
