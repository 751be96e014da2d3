//! A loopback TCP relay that puts a server a set round trip away.

use std::{
    io::{self, Read, Write},
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, Ordering::SeqCst},
        mpsc,
    },
    thread,
    time::{Duration, Instant},
};

const CHUNK_BYTES: usize = 64 << 10;
/// In one direction of a connection. Past it the relay stops reading, as a full TCP window would.
const CHUNKS_IN_FLIGHT: usize = 1024;

/// Delays each direction by half of the round trip. What is sent without waiting for an answer
/// travels together, as on a long wire. Dropping it ends its connections.
///
/// It runs on threads of its own, because tokio's timer rounds up to whole milliseconds.
pub struct Distance {
    address: SocketAddr,
    closing: Arc<AtomicBool>,
}

impl Distance {
    pub fn to(target: SocketAddr, round_trip: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
        let address = listener.local_addr().expect("a bound socket has an address");
        let closing = Arc::<AtomicBool>::default();
        let relay = Self { address, closing: closing.clone() };
        thread::spawn(move || {
            let mut sockets = Vec::new();
            for client in listener.incoming().take_while(|_| !closing.load(SeqCst)).flatten() {
                sockets.retain(|socket| Weak::strong_count(socket) > 0);
                sockets.extend(join(client, target, round_trip / 2).into_iter().flatten());
            }
            for socket in sockets.iter().filter_map(Weak::upgrade) {
                socket.shutdown(Shutdown::Both).ok();
            }
        });
        relay
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Distance {
    fn drop(&mut self) {
        self.closing.store(true, SeqCst);
        // Wakes the thread that accepts.
        TcpStream::connect(self.address).ok();
    }
}

/// Returns both sockets, which stay open for as long as either direction does.
fn join(
    client: TcpStream,
    target: SocketAddr,
    delay: Duration,
) -> io::Result<[Weak<TcpStream>; 2]> {
    let (client, server) = (Arc::new(client), Arc::new(TcpStream::connect(target)?));
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    carry(client.clone(), server.clone(), delay);
    carry(server.clone(), client.clone(), delay);
    Ok([&client, &server].map(Arc::downgrade))
}

/// One thread notes when each chunk is due, so that it can read on while the other sleeps.
fn carry(from: Arc<TcpStream>, to: Arc<TcpStream>, delay: Duration) {
    let (sender, in_flight) = mpsc::sync_channel(CHUNKS_IN_FLIGHT);
    thread::spawn(move || {
        let mut buffer = vec![0; CHUNK_BYTES];
        while let Ok(length @ 1..) = from.as_ref().read(&mut buffer) {
            if sender.send((Instant::now() + delay, buffer[..length].to_vec())).is_err() {
                break;
            }
        }
    });
    thread::spawn(move || {
        for (due, chunk) in in_flight {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            if to.as_ref().write_all(&chunk).is_err() {
                break;
            }
        }
        to.shutdown(Shutdown::Write).ok();
    });
}
