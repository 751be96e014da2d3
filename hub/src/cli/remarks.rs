//! Remarks on filters that may cover less than their user thinks.

use crate::{api::Api, output::Output, table::cell};

const MOST_NAMESAKES: usize = 100;

/// Selectors also choose what is revoked, so a `*` in one has never been a pattern.
pub fn on_selector(terms: &[String], out: Output) {
    if terms.iter().any(|term| term.contains('*')) {
        out.hint("Labels match exactly: a * in --label stands only for itself.");
    }
}

/// A name stands for one agent, although revoked ones that had it still show under it.
pub async fn on_namesakes(agent: Option<&str>, api: &Api, out: Output) {
    let Some(name) = agent.filter(|name| !out.is_json() && !name.starts_with("agt_")) else {
        return;
    };
    // The caller may not be allowed to read agents, and has its answer already.
    let revoked = api.project(&["agents"]).query("status", Some("revoked"));
    let Ok(revoked) = revoked.query("search", Some(name)).list(Some(MOST_NAMESAKES)).await else {
        return;
    };
    let mut others = Vec::from_iter(revoked.items.iter().filter(|other| other["name"] == name));
    if !others.is_empty()
        && let Ok(meant) = api.project(&["agents", name]).get().await
    {
        others.retain(|other| other["id"] != meant["id"]);
        if let Some(latest) = others.last() {
            out.hint(&format!(
                "This covers {} only. Revoked agents had the name {name} too: give an id such as \
                 {} for theirs.",
                cell(&meant["id"]),
                cell(&latest["id"])
            ));
        }
    }
}
