//! What the trials of one run share: the settings, and the stores that are seeded once.

use std::{collections::HashMap, rc::Rc, time::Duration};

use lanyard_tests::{Certificates, binary, tool};

use crate::{
    hub::Hub,
    machine::{self, ServerCore},
    postgres::Postgres,
    scenarios::{Scenario, cutoff::Kind},
    side::Side,
    store::Store,
};

/// At scale 1. The hub keeps a fifth of its descriptors for HTTP.
const DESCRIPTORS: usize = 19_500;

pub struct Lab {
    pub scale: f64,
    pub idle: Duration,
    pub window: Duration,
    pub churn: Duration,
    /// The callers that revokes are timed behind.
    pub behind: Vec<Kind>,
    pub core: ServerCore,
    pub certificates: Certificates,
    /// Large stores, by the scenario that seeded them and their size.
    pub seeded: HashMap<(Scenario, usize), Store>,
    file_system: String,
    postgres: Option<Rc<Postgres>>,
    /// Minted agents and nothing else: on SQLite, and on PostgreSQL.
    fleets: [Option<Store>; 2],
}

impl Lab {
    pub fn open(
        scale: f64,
        [idle, window, churn]: [Duration; 3],
        behind: Vec<Kind>,
    ) -> Result<Self, String> {
        machine::allow_descriptors(scaled(DESCRIPTORS, scale) as u64)?;
        Ok(Self {
            scale,
            idle,
            window,
            churn,
            behind,
            core: ServerCore::claim()?,
            certificates: Certificates::for_loopback(),
            seeded: HashMap::new(),
            file_system: machine::file_system()?,
            postgres: None,
            fleets: [None, None],
        })
    }

    pub fn scaled(&self, count: usize) -> usize {
        scaled(count, self.scale)
    }

    /// A store of the trial's own, with at least `agents` agents that have never connected.
    pub async fn store(&mut self, side: Side, agents: usize) -> Store {
        let on_postgres = side.is_on_postgres();
        let mut fleet = match self.fleets[usize::from(on_postgres)].take() {
            Some(fleet) => fleet,
            None if on_postgres => Store::template_on_postgres(self.postgres().await).await,
            None => Store::on_sqlite(),
        };
        if fleet.agents.len() < agents {
            eprintln!("minting {} agents", agents - fleet.agents.len());
            let hub = Hub::start(self, Side::Hub, &fleet).await;
            let minted = hub.api.mint(fleet.agents.len()..agents).await;
            hub.stop().await;
            fleet.agents = [&fleet.agents[..], &minted].concat().into();
        }
        self.fleets[usize::from(on_postgres)].insert(fleet).copy().await
    }

    pub async fn postgres(&mut self) -> Rc<Postgres> {
        match &self.postgres {
            Some(server) => server.clone(),
            None => self.postgres.insert(Rc::new(Postgres::start(self.core).await)).clone(),
        }
    }

    /// The milliseconds of one sync or round trip, on the sides whose figures are counted in those.
    pub async fn unit(&self, side: Side, store: &Store) -> Option<f64> {
        side.condition()?.unit(self.core, store).await
    }

    /// The hardware and the programs, as phrases.
    pub fn setting(&self, scenario: Scenario, sides: &[Side]) -> Vec<String> {
        let mut phrases = vec![format!("{}, {}", machine::hardware(), self.file_system)];
        if sides.iter().any(|side| !side.is_nats()) {
            phrases.push(format!("Lanyard {}", machine::version(&binary("lanyard"))));
        }
        if sides.iter().any(|side| side.is_nats()) {
            phrases.push(format!("nats-server {}", machine::version(&tool("nats-server"))));
        }
        if sides.iter().any(|side| side.is_on_postgres()) {
            phrases.push(format!("PostgreSQL {}", machine::version(&tool("postgres"))));
        }
        let runtime = match scenario {
            Scenario::Python => Some(("Python", "python3")),
            Scenario::Node => Some(("Node", "node")),
            _ => None,
        };
        phrases.extend(runtime.map(|(name, it)| format!("{name} {}", machine::version(&tool(it)))));
        phrases
    }
}

pub fn scaled(count: usize, scale: f64) -> usize {
    ((count as f64 * scale).round() as usize).max(1)
}
