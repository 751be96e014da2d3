//! Where `emit` sends its events: to the hub, or to the agent that started its script.

use lanyard_agent::{Agent, Error, State};

use super::records::Data;
use crate::{
    args::Args,
    channel::{Client, Tally},
    exit::Exit,
};

pub enum Destination {
    Hub(Agent),
    Agent(Client),
}

impl Destination {
    /// A script that has outlived its command can still use the credential that `enroll` saved.
    pub async fn choose(args: &Args) -> Result<Self, Exit> {
        if let Some(locator) = args.channel.as_deref().filter(|_| !args.wants_own_connection()) {
            match Client::connect(locator, args.patience()).await {
                Ok(client) => return Ok(Self::Agent(client)),
                Err(error) if args.complete_settings().is_err() => return Err(error.into()),
                Err(_) => {}
            }
        }
        Ok(Self::Hub(args.builder()?.send_only().start().await?))
    }

    pub async fn send(&self, name: &str, data: &Data, args: &Args) -> Result<(), Error> {
        match self {
            Self::Agent(client) => client.emit(name, data).await,
            Self::Hub(agent) => match agent.emit(name, data).await {
                // The default limit is assumed until the hub has stated its own, so wait to hear.
                Err(Error::TooLarge { .. }) if agent.id().is_none() => {
                    let _ = tokio::time::timeout(args.patience(), agent.online()).await;
                    agent.emit(name, data).await.map(drop)
                }
                outcome => outcome.map(drop),
            },
        }
    }

    pub async fn flush(&self) -> Result<(), Error> {
        match self {
            Self::Hub(agent) => agent.flush().await,
            Self::Agent(client) => client.flush().await,
        }
    }

    /// Returns when nothing more can be sent.
    pub async fn stopped(&self) -> Exit {
        match self {
            Self::Hub(agent) => agent.stopped().await.into(),
            Self::Agent(client) => client.closed().await.into(),
        }
    }

    pub fn tally(&self) -> Tally {
        let stats = match self {
            Self::Hub(agent) => agent.stats(),
            Self::Agent(client) => return client.tally(),
        };
        Tally {
            pending: stats.pending,
            acknowledged: stats.acknowledged,
            refused: stats.refused,
            last_refusal: stats.last_refusal.map(|refusal| refusal.to_string()),
        }
    }

    pub fn why_stalled(&self) -> String {
        match self {
            Self::Hub(agent) => match agent.state() {
                State::Offline(failure) => failure.to_string(),
                _ => "the hub is not answering".into(),
            },
            Self::Agent(_) => {
                "the hub is not answering; the agent goes on sending what it has".into()
            }
        }
    }

    /// It syncs the spool.
    pub async fn close(&self) {
        if let Self::Hub(agent) = self {
            let _ = agent.shutdown(std::time::Duration::ZERO).await;
        }
    }
}
