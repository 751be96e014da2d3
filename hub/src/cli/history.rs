//! `lanyard agents connections`

use std::collections::BTreeSet;

use crate::{api::Api, failure::Result, output::Output, table::cell};

pub async fn list(agent: &str, api: &Api, out: Output) -> Result {
    let history = api.project(&["agents", agent, "connections"]).list(None).await;
    let history = history.map_err(|failure| failure.needing("a history of connections"))?;
    let shared = history.items.iter().filter(|it| it["also_used_from"][0].is_string());
    let shared: BTreeSet<_> = shared.map(|it| cell(&it["credential"])).collect();
    let columns = [
        ("ID", "/id"),
        ("CREDENTIAL", "/credential"),
        ("ADDRESS", "/address"),
        ("SEND-ONLY", "/send_only"),
        ("CONNECTED", "/connected_at"),
        ("DISCONNECTED", "/disconnected_at"),
        ("REASON", "/disconnect_reason"),
        ("ALSO USED FROM", "/also_used_from"),
    ];
    out.table(history, &columns, "It has never connected.")?;
    for credential in shared {
        out.hint(&format!(
            "{credential} was in use from two addresses at once, and may have been copied."
        ));
    }
    Ok(())
}
