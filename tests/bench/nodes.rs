//! The nodes of one hub, all on the servers' core.

use crate::{hub::Hub, lab::Lab, meter::Meter, side::Side, store::Store};

pub struct Nodes {
    pub hubs: Vec<Hub>,
    _stores: Vec<Store>,
}

impl Nodes {
    /// More than one needs a store on PostgreSQL.
    pub async fn start(lab: &Lab, side: Side, store: &Store, count: usize) -> Self {
        let others: Vec<_> = (1..count).map(|_| store.for_another_node()).collect();
        let mut hubs = Vec::new();
        for store in [store].into_iter().chain(&others) {
            hubs.push(Hub::start(lab, side, store).await);
        }
        Self { hubs, _stores: others }
    }

    pub fn meter(&self) -> Meter {
        let others = self.hubs[1..].iter().map(|hub| hub.process.id());
        Meter::start(self.hubs[0].processes().into_iter().chain(others).collect())
    }
}
