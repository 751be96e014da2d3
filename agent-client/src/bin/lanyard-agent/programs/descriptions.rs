//! The catalogue of a directory's programs, from the files that describe them.

use std::{collections::BTreeMap, path::Path, time::Duration};

use lanyard_agent::{
    Agent, Description,
    internal::{announce, catalog_entry, printable},
};
use lanyard_protocol::is_valid_name;
use lanyard_settings::text_file;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::directory::{Directory, described_by};

const INTERVAL: Duration = Duration::from_secs(5);

#[derive(Default, PartialEq)]
pub struct Descriptions {
    commands: BTreeMap<String, Description>,
    problems: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    description: Option<String>,
    input_schema: Option<Map<String, Value>>,
    read_only: Option<bool>,
}

impl Descriptions {
    /// A program whose description cannot be used is listed by its name alone.
    pub fn read(directory: Option<&Directory>) -> Self {
        let ping = Description::new("Answers \"pong\".").read_only();
        let mut all = Self { commands: [("ping".into(), ping)].into(), problems: Vec::new() };
        let Some(directory) = directory else { return all };
        let is_command = |name: &str| is_valid_name(name) && directory.program(name).is_some();
        // Sorted, so a program comes before its description.
        for file in directory.names().into_iter().filter(|file| !file.starts_with('.')) {
            let Some(name) = described_by(&file) else {
                all.commands.extend(is_command(&file).then(|| (file, Description::default())));
                continue;
            };
            let path = directory.path_of(&file);
            let description = if is_command(name) {
                read_file(name, &path)
            } else {
                Err(format!("there is no executable file {name:?} beside it"))
            };
            match description {
                Ok(description) => drop(all.commands.insert(name.to_owned(), description)),
                Err(problem) => {
                    let (path, problem) =
                        (lanyard_settings::text::path(&path), printable(&problem));
                    all.problems.push(format!("{path} is ignored: {problem}"));
                }
            }
        }
        all
    }

    /// Tells the hub, and logs each problem that is not among those `before`.
    pub fn announce(&self, agent: &Agent, before: &Self) {
        for problem in self.problems.iter().filter(|it| !before.problems.contains(it)) {
            tracing::warn!("{problem}");
        }
        if let Err(error) = announce(agent, &self.commands) {
            tracing::warn!("the catalogue has only names: {error}");
            let names = self.commands.keys().map(|name| (name.clone(), Description::default()));
            let _ = announce(agent, &names.collect());
        }
    }

    /// Announces each change of the directory from now on.
    pub async fn follow(mut self, directory: Directory, agent: Agent) {
        loop {
            tokio::time::sleep(INTERVAL).await;
            let directory = directory.clone();
            let read = tokio::task::spawn_blocking(move || Self::read(Some(&directory))).await;
            if let Some(now) = read.ok().filter(|now| *now != self) {
                now.announce(&agent, &self);
                self = now;
            }
        }
    }
}

fn read_file(name: &str, path: &Path) -> Result<Description, String> {
    // Opening a named pipe would wait for a writer.
    if !path.is_file() {
        return Err("it is not a file".into());
    }
    let bytes = text_file::read_bytes(path).map_err(|error| error.to_string())?;
    if text_file::Encoding::of(&bytes) == text_file::Encoding::Utf8
        && let Err(error) = str::from_utf8(&bytes)
    {
        let line = bytes[..error.valid_up_to()].split(|byte| *byte == b'\n').count();
        return Err(format!("line {line} is not UTF-8; save it as UTF-8 or UTF-16"));
    }
    let text = text_file::decode(&bytes);
    if !lanyard_settings::text::trim(&text).starts_with('{') {
        return Err(r#"it must hold a JSON object and no comments: {"description": "…"}"#.into());
    }
    let text = text.trim_end_matches(|c: char| c.is_whitespace() || "\u{1a}\0".contains(c));
    let file: File = serde_json::from_str(text).map_err(|error| error.to_string())?;
    let mut description = Description::new(&file.description.unwrap_or_default());
    if let Some(schema) = file.input_schema {
        description = description.schema(Value::Object(schema));
    }
    if file.read_only == Some(true) {
        description = description.read_only();
    }
    catalog_entry(name, &description)?;
    Ok(description)
}
