//! A loopback TCP proxy that plays a bad network.

use std::{
    io,
    net::SocketAddr,
    sync::{Arc, Mutex},
};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    sync::{oneshot, watch},
    task::{JoinHandle, JoinSet},
};

/// It runs on the test's runtime, and ends its connections when dropped.
pub struct Proxy {
    address: SocketAddr,
    network: watch::Sender<Network>,
    hooks: Arc<Mutex<Hooks>>,
    task: JoinHandle<()>,
}

/// One direction of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// What clients send.
    Requests,
    /// What the target sends.
    Replies,
}

/// Whatever looks at the bytes as they pass.
#[derive(Default)]
struct Hooks {
    replies: Option<Vec<u8>>,
    traps: Vec<Trap>,
}

struct Trap {
    way: Way,
    change: Box<Change>,
    sprung: oneshot::Sender<()>,
}

type Change = dyn FnMut(&mut Vec<u8>) -> bool + Send;

/// Connections are numbered from 0 as they come.
#[derive(Clone, Copy)]
struct Network {
    target: SocketAddr,
    accepted: usize,
    cut_below: usize,
    stranded_below: usize,
    requests_stalled: bool,
    replies_stalled: bool,
    refusing: bool,
}

impl Proxy {
    pub async fn to(target: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.expect("a free port");
        let network = watch::Sender::new(Network {
            target,
            accepted: 0,
            cut_below: 0,
            stranded_below: 0,
            requests_stalled: false,
            replies_stalled: false,
            refusing: false,
        });
        let address = listener.local_addr().expect("a bound socket has an address");
        let hooks = Arc::<Mutex<_>>::default();
        let task = tokio::spawn(accept(listener, network.clone(), hooks.clone()));
        Self { address, network, hooks, task }
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// How many connections have come so far, refused ones included.
    pub fn connections(&self) -> usize {
        self.network.borrow().accepted
    }

    /// Closes the open connections at both ends, losing what was stalled.
    pub fn cut(&self) {
        self.network.send_modify(|network| network.cut_below = network.accepted);
    }

    /// The open connections never carry anything again, not even a close. New ones work.
    pub fn strand(&self) {
        self.network.send_modify(|network| network.stranded_below = network.accepted);
    }

    /// Holds back everything, on new connections too, until [`resume`](Self::resume).
    pub fn stall(&self) {
        self.stall_requests();
        self.stall_replies();
    }

    /// Holds back what clients send.
    pub fn stall_requests(&self) {
        self.network.send_modify(|network| network.requests_stalled = true);
    }

    /// Holds back what the target sends.
    pub fn stall_replies(&self) {
        self.network.send_modify(|network| network.replies_stalled = true);
    }

    /// Cuts, and closes each new connection at once, until [`resume`](Self::resume).
    pub fn refuse(&self) {
        self.network.send_modify(|network| network.refusing = true);
        self.cut();
    }

    pub fn resume(&self) {
        self.network.send_modify(|network| {
            network.requests_stalled = false;
            network.replies_stalled = false;
            network.refusing = false;
        });
    }

    /// Sends new connections to `target`.
    pub fn retarget(&self, target: SocketAddr) {
        self.network.send_modify(|network| network.target = target);
    }

    /// Lets `change` edit each chunk that is read going `way`, until it returns true. The answer
    /// resolves then, and dropping it calls the change off.
    pub fn tamper(
        &self,
        way: Way,
        change: impl FnMut(&mut Vec<u8>) -> bool + Send + 'static,
    ) -> oneshot::Receiver<()> {
        let (sprung, answer) = oneshot::channel();
        self.hooks.lock().unwrap().traps.push(Trap { way, change: Box::new(change), sprung });
        answer
    }

    /// Starts keeping what the target sends, for [`recorded`](Self::recorded).
    pub fn record(&self) {
        self.hooks.lock().unwrap().replies = Some(Vec::new());
    }

    pub fn recorded(&self) -> Vec<u8> {
        self.hooks.lock().unwrap().replies.clone().expect("`record` was called")
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Hooks {
    fn pass(&mut self, way: Way, chunk: &mut Vec<u8>) {
        if let (Way::Replies, Some(all)) = (way, &mut self.replies) {
            all.extend_from_slice(chunk);
        }
        self.traps.retain(|trap| !trap.sprung.is_closed());
        let springs =
            |trap: &mut Trap| trap.way == way && !chunk.is_empty() && (trap.change)(chunk);
        for trap in self.traps.extract_if(.., springs) {
            let _ = trap.sprung.send(());
        }
    }
}

async fn accept(listener: TcpListener, network: watch::Sender<Network>, hooks: Arc<Mutex<Hooks>>) {
    let mut relays = JoinSet::new();
    while let Ok((client, _)) = listener.accept().await {
        while relays.try_join_next().is_some() {}
        let mut number = 0;
        network.send_modify(|network| {
            number = network.accepted;
            network.accepted += 1;
        });
        if !network.borrow().refusing {
            relays.spawn(relay(client, number, network.subscribe(), hooks.clone()));
        }
    }
}

async fn relay(
    mut client: TcpStream,
    number: usize,
    mut network: watch::Receiver<Network>,
    hooks: Arc<Mutex<Hooks>>,
) -> io::Result<()> {
    let target = network.borrow().target;
    let mut server = TcpStream::connect(target).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((from_client, to_client), (from_server, to_server)) = (client.split(), server.split());

    let alive = |network: &Network| number >= network.stranded_below;
    let up = |network: &Network| alive(network) && !network.requests_stalled;
    let down = |network: &Network| alive(network) && !network.replies_stalled;
    let hooks = &hooks;
    let hook = |way| move |chunk: &mut Vec<u8>| hooks.lock().unwrap().pass(way, chunk);
    let up = pump(from_client, to_server, network.clone(), up, hook(Way::Requests));
    let down = pump(from_server, to_client, network.clone(), down, hook(Way::Replies));
    tokio::select! {
        biased;
        _ = network.wait_for(|network| number < network.cut_below) => Ok(()),
        _ = futures_util::future::join(up, down) => Ok(()),
    }
}

async fn pump(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    mut network: watch::Receiver<Network>,
    flows: impl Fn(&Network) -> bool,
    hook: impl Fn(&mut Vec<u8>),
) {
    let mut chunk = Vec::with_capacity(16 << 10);
    loop {
        chunk.clear();
        let length = from.read_buf(&mut chunk).await.unwrap_or(0);
        hook(&mut chunk);
        let ended = network.wait_for(&flows).await.is_err();
        if ended || length == 0 || to.write_all(&chunk).await.is_err() {
            let _ = to.shutdown().await;
            return;
        }
    }
}
