//! The command `hold`, whose handler the test plays.

use std::io::Write;

use lanyard_agent::{Builder, Context};
use lanyard_tests::within;
use tokio::sync::{Mutex, mpsc, oneshot};

/// A running command. It succeeds when this is dropped.
pub struct Held {
    pub context: Context,
    _release: oneshot::Sender<()>,
}

impl Held {
    pub fn write(&self, bytes: impl AsRef<[u8]>) {
        self.context.stdout().write_all(bytes.as_ref()).unwrap();
    }

    pub fn complain(&self, bytes: impl AsRef<[u8]>) {
        self.context.stderr().write_all(bytes.as_ref()).unwrap();
    }
}

pub struct Holder {
    sender: mpsc::UnboundedSender<Held>,
    started: Mutex<mpsc::UnboundedReceiver<Held>>,
}

impl Holder {
    pub fn new() -> Self {
        let (sender, started) = mpsc::unbounded_channel();
        Self { sender, started: started.into() }
    }

    pub fn on(&self, builder: Builder) -> Builder {
        let sender = self.sender.clone();
        builder.on_command_with("hold", move |(): (), context| {
            let (_release, released) = oneshot::channel();
            let _ = sender.send(Held { context, _release });
            async { Ok(released.await.is_err()) }
        })
    }

    pub async fn next(&self) -> Held {
        within("the handler", self.started.lock().await.recv()).await.unwrap()
    }
}
