//! `lanyard catalog`

use serde_json::{Value, json};

use crate::{
    api::Api,
    failure::{Failure, Result},
    output::Output,
    table,
};

#[derive(clap::Args)]
#[group(id = "catalog")]
pub struct Options {
    /// Describe this command in full, with the JSON Schema of its arguments
    command: Option<String>,
    /// Only what this agent offers, by name, id or token prefix
    #[arg(short, long)]
    agent: Option<String>,
}

pub async fn run(Options { command, agent }: Options, api: &Api, out: Output) -> Result {
    let route = match &agent {
        Some(agent) => api.project(&["agents", agent, "catalog"]),
        None => api.project(&["catalog"]),
    };
    let listed = route.list(None).await.map_err(|failure| failure.needing("the catalogue"))?;
    let mut items = listed.items;
    if let Some(name) = command {
        items.retain(|item| item["name"] == name);
        if items.is_empty() {
            return Err(Failure::new(match agent {
                Some(agent) => format!("{agent} announces no command {name:?}"),
                None => format!(
                    "no agent announces a command {name:?}; for an agent's commands, use --agent"
                ),
            }));
        }
        let lines = Vec::from_iter(items.iter().map(description)).join(&String::new());
        return out.result(&items.into(), &lines);
    }
    let mut columns = vec![
        ("COMMAND", "/name"),
        ("AGENTS", "/agents"),
        ("READ-ONLY", "/read_only"),
        ("ARGUMENTS", "/arguments"),
        ("DESCRIPTION", "/description"),
    ];
    columns.retain(|(heading, _)| agent.is_none() || *heading != "AGENTS");
    if !out.is_json() {
        items = items.iter().map(summary).collect();
    }
    out.table(items, &columns, "No commands are announced. Agents may still have some.")
}

fn summary(item: &Value) -> Value {
    json!({
        "name": item["name"],
        "agents": item["agents"],
        "read_only": item["read_only"],
        "arguments": arguments(&item["input_schema"]),
        "description": item["description"].as_str().and_then(|text| text.trim().lines().next()),
    })
}

fn description(item: &Value) -> Vec<String> {
    let mut fields = summary(item);
    fields["description"] = Value::Null;
    let mut lines = table::details(&fields);
    let schema = Some(&item["input_schema"]).filter(|it| !it.is_null()).map(|it| format!("{it:#}"));
    for (heading, text) in
        [("description", item["description"].as_str()), ("input_schema", schema.as_deref())]
    {
        if let Some(text) = text {
            lines.push(heading.into());
            lines.extend(text.lines().map(|line| format!("  {line}")));
        }
    }
    lines
}

/// A schema's properties as `send` takes them, such as `version=TEXT [force:=BOOLEAN]`.
fn arguments(schema: &Value) -> Option<String> {
    let required = schema["required"].as_array().map_or(&[][..], Vec::as_slice);
    let word = |(key, property): (&String, &Value)| {
        let kind = &property["type"];
        let kinds = kind.as_array().map_or(std::slice::from_ref(kind), Vec::as_slice);
        let word = match kinds.iter().filter_map(Value::as_str).find(|kind| *kind != "null") {
            Some("string") => format!("{key}=TEXT"),
            kind => format!("{key}:={}", kind.unwrap_or("json").to_uppercase()),
        };
        let is_optional = !required.iter().any(|name| name == key);
        (is_optional, if is_optional { format!("[{word}]") } else { word })
    };
    let mut words = Vec::from_iter(schema["properties"].as_object()?.iter().map(word));
    words.sort();
    Some(Vec::from_iter(words.into_iter().map(|(_, word)| word)).join(" "))
}
