//! `lanyard-agent progress`.

use std::time::Duration;

use crate::{args::Args, channel::Client, exit::Exit};

const PATIENCE: Duration = Duration::from_secs(60);

pub async fn progress(args: &Args, message: &str) -> Result<(), Exit> {
    let locator = args.channel.as_deref().ok_or_else(|| {
        Exit::settings("progress works only in a program that `lanyard-agent run` started, on Unix")
    })?;
    if message.is_empty() && args.done.or(args.total).is_none() {
        return Err(Exit::settings(
            "say how far it is, as in `lanyard-agent progress --done 2 --total 5 unpacking`",
        ));
    }
    let agent = Client::connect(locator, PATIENCE).await?;
    agent.progress(args.done, args.total, message).await?;
    // So that the report is there before the script's next one, and before its end.
    Ok(agent.flush().await?)
}
