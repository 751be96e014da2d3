//! Showing what outlives an API key.

use serde_json::{Value, json};

use crate::{
    api::Api,
    failure::Result,
    output::Output,
    table::{self, Column, cell},
};

/// Each group's field, what one of it is called, and the command that ends one.
const KINDS: [(&str, &str, &str); 8] = [
    ("commands", "open command", "api-keys revoke --leaked BY"),
    ("batches", "batch", "api-keys revoke --leaked BY"),
    ("keys", "API key", "api-keys revoke --leaked ID"),
    ("agents", "agent", "agents revoke ID"),
    ("enrollment_tokens", "enrolment token", "enrollment-tokens revoke ID"),
    ("webhooks", "webhook", "webhooks remove ID"),
    ("invitations", "invitation", "members withdraw ID"),
    ("people", "person", "members remove ID"),
];
const COLUMNS: [Column; 6] = [
    ("KIND", "/kind"),
    ("ID", "/id"),
    ("NAME", "/name"),
    ("PROJECT", "/project"),
    ("BY", "/by"),
    ("ENDED WITH", "/remedy"),
];

pub fn print(left: &Value, out: Output) -> Result {
    let lines = lines(left);
    out.result(left, &lines)?;
    if lines.is_empty() {
        out.hint("Nothing outlives this key.");
    }
    Ok(())
}

/// After a revocation, whose output stays as scripts know it.
pub fn remark(left: &Value, api: &Api, out: Output) {
    if let Some(cancelled) = left.get("cancelled").filter(|it| !it.is_null()) {
        let [commands, batches] = ["commands", "batches"].map(|field| cell(&cancelled[field]));
        out.hint(&format!("Commands cancelled: {commands}. Batches cancelled: {batches}."));
    } else if left["commands"]["count"].as_u64().max(left["batches"]["count"].as_u64()) > Some(0) {
        let line = api.command_line(&format!("api-keys revoke --leaked {}", cell(&left["key"])));
        out.hint(&format!("What it sent will still run. `{line}` cancels that."));
    }
    let lines = lines(left);
    if !lines.is_empty() {
        out.hint("These outlive it:");
        lines.iter().for_each(|line| out.hint(line));
    }
}

fn lines(left: &Value) -> Vec<String> {
    let (mut items, mut notes) = (Vec::new(), Vec::new());
    for (field, kind, remedy) in KINDS {
        let named = left[field]["items"].as_array().map_or(&[][..], Vec::as_slice);
        items.extend(named.iter().map(|it| {
            let (id, name, project, by) = (&it["id"], &it["name"], &it["project"], &it["by"]);
            json!({ "kind": kind, "id": id, "name": name, "project": project, "by": by, "remedy": remedy })
        }));
        let unnamed = left[field]["count"].as_u64().unwrap_or(0).saturating_sub(named.len() as u64);
        notes.extend(
            (unnamed > 0).then(|| format!("Not listed: {unnamed} more of the kind \"{kind}\".")),
        );
    }
    let rows = if items.is_empty() { Vec::new() } else { table::rows(&items, &COLUMNS) };
    [rows, notes].concat()
}
