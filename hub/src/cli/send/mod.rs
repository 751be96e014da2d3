//! `lanyard send`

mod job;
mod many;
mod one;
mod options;
mod order;

pub use self::options::Options;
use self::order::Order;
use crate::{api::Api, failure::Result, outcome::deadline, output::Output, remarks};

pub async fn run(options: Options, api: &Api, out: Output) -> Result {
    let (body, agent) = options.request()?;
    let route = match agent {
        Some(agent) => api.project(&["agents", agent, "commands"]),
        None => api.project(&["commands"]),
    };
    remarks::on_selector(&options.label, out);
    let key = options.idempotency_key.clone();
    let key = key.unwrap_or_else(|| format!("cli-{:032x}", fastrand::u128(..)));
    let request = route.body(&body).idempotency_key(&key);
    let deadline = deadline(options.wait_limit());
    let order = Order { request, options: &options, deadline, api, out };
    match agent {
        Some(_) => one::send(&order).await,
        None if options.dry_run => many::name_targets(&order, body.name).await,
        None if options.any && !options.no_wait => job::send(&order).await,
        None => many::send(&order).await,
    }
}
