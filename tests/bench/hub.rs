//! `lanyard serve` on the servers' core, with nothing set but where it listens and stores.

use std::{ffi::OsString, fs, future::ready, time::Duration};

use futures_util::{StreamExt, stream};
use lanyard_agent::{Agent, Builder, Credential, Endpoint};
use lanyard_tests::{Distance, Minted, Port, Process, binary};

use crate::{
    api::Api, condition::Condition, crowd::CONNECTING, lab::Lab, machine::ServerCore, meter::Meter,
    side::Side, slow_disk, store::Store, wire::Address,
};

const LISTENING: &str = "Lanyard is listening on ";

pub struct Hub {
    pub process: Process,
    pub api: Api,
    pub address: Address,
    endpoint: Endpoint,
    core: ServerCore,
    arguments: Vec<OsString>,
    variables: Vec<(&'static str, OsString)>,
    database: Option<u32>,
    _relay: Option<Distance>,
    _port: Port,
}

impl Hub {
    pub async fn start(lab: &Lab, side: Side, store: &Store) -> Self {
        Self::start_with(lab, side, store, &[]).await
    }

    pub async fn start_with(lab: &Lab, side: Side, store: &Store, flags: &[&str]) -> Self {
        let port = Port::reserve();
        let address = Address::new(lab, side, &port);
        let mut endpoint = Endpoint::new(&address.url()).expect("a URL").no_proxy();
        let mut arguments: Vec<OsString> = vec!["serve".into()];
        let mut set = |flag: &str, value: OsString| arguments.extend([flag.into(), value]);
        set("--listen", port.address().to_string().into());
        set("--data-dir", store.dir().into());
        let (mut variables, mut relay, mut url) = (Vec::new(), None, store.database_url());
        match side.condition() {
            Some(Condition::SlowDisk(delay)) => variables.extend(slow_disk::variables(delay).await),
            Some(Condition::DistantDatabase(delay)) => {
                (relay, url) = Some(store.distant_database(delay)).unzip();
            }
            None => {}
        }
        if let Some(url) = url {
            set("--database-url", url.into());
        }
        if side.is_tls() {
            set("--tls-cert", lab.certificates.certificate.clone().into());
            set("--tls-key", lab.certificates.key.clone().into());
            endpoint = endpoint.ca_file(&lab.certificates.authority).expect("a CA file");
        }
        arguments.extend(flags.iter().map(OsString::from));

        let process = launch(lab.core, &arguments, &variables).await;
        assert!(variables.is_empty() || slow_disk::is_loaded_in(process.id()), "the disk is slow");
        let key = fs::read_to_string(store.dir().join("admin.key")).expect("the owner's key");
        let api = Api::new(address.url(), key.trim(), lab.certificates.client_config());
        let (core, database) = (lab.core, store.database_process());
        Self {
            process,
            api,
            address,
            endpoint,
            core,
            arguments,
            variables,
            database,
            _relay: relay,
            _port: port,
        }
    }

    /// Starts it again, once it has ended.
    pub async fn relaunch(&mut self) {
        self.process = launch(self.core, &self.arguments, &self.variables).await;
    }

    pub async fn stop(&self) {
        self.process.terminate().await.expect(0);
    }

    /// The hub, and PostgreSQL if it uses that.
    pub fn processes(&self) -> Vec<u32> {
        [self.process.id()].into_iter().chain(self.database).collect()
    }

    pub fn meter(&self) -> Meter {
        Meter::start(self.processes())
    }

    /// Connects each of `agents` through the SDK, on its default settings.
    pub async fn connect(
        &self,
        agents: &[Minted],
        build: impl Fn(Builder) -> Builder,
    ) -> Vec<Agent> {
        let connect = async |agent: &Minted| {
            let credential = Credential::new(&agent.token, &agent.secret).expect("a credential");
            let builder = build(Agent::builder(self.endpoint.clone(), credential));
            builder.connect().await.expect("the agent connects")
        };
        stream::iter(agents).map(connect).buffered(CONNECTING).collect().await
    }
}

/// Gives an agent the command `echo`.
pub fn echoing(builder: Builder) -> Builder {
    builder.on_command("echo", |text: String| ready(Ok(text)))
}

/// Looks often, since the time until the hub listens is a figure.
async fn launch(
    core: ServerCore,
    arguments: &[OsString],
    variables: &[(&str, OsString)],
) -> Process {
    let process =
        core.run(&binary("lanyard")).args(arguments).envs(variables.iter().cloned()).spawn();
    lanyard_tests::within("the hub to listen", async {
        while !process.stdout().contains(LISTENING) {
            assert!(process.is_running(), "the hub ended before it listened");
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    })
    .await;
    process
}
