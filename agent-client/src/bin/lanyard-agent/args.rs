//! The command line, laid over the environment.

use std::{
    env,
    num::NonZeroUsize,
    path::{Path, PathBuf},
    time::Duration,
};

use lanyard_agent::{Builder, Settings, Spool};

use crate::{channel, exit::Exit, words::Words};

const HELP: &str = include_str!("help.txt").trim_ascii_end();
const VERSION: &str = concat!("lanyard-agent ", env!("CARGO_PKG_VERSION"));
const CREDENTIAL_FILE: &str = "LANYARD_CREDENTIAL_FILE";

pub enum Action {
    Enroll,
    Run,
    Emit(String),
    Progress(String),
    Doctor,
    Print(&'static str),
}

pub struct Args {
    pub action: Action,
    pub settings: Settings,
    credential_file: Option<PathBuf>,
    pub token: Option<String>,
    pub token_file: Option<PathBuf>,
    pub name: Option<String>,
    pub force: bool,
    pub commands: Option<PathBuf>,
    pub max_commands: Option<NonZeroUsize>,
    pub spool: Option<PathBuf>,
    pub text: bool,
    pub timeout: Duration,
    has_url: bool,
    /// The way to the agent that started this process's script.
    pub channel: Option<String>,
    pub done: Option<u64>,
    pub total: Option<u64>,
}

impl Args {
    pub fn parse() -> Result<Self, Exit> {
        let mut words = Words::from_env();
        let mut action = None;
        let mut args = Self {
            action: Action::Print(HELP),
            settings: Settings::from_env(),
            credential_file: variable(CREDENTIAL_FILE),
            token: None,
            token_file: None,
            name: None,
            force: false,
            commands: None,
            max_commands: None,
            spool: None,
            text: false,
            timeout: Duration::from_secs(60),
            has_url: false,
            channel: env::var(channel::VARIABLE).ok().filter(|value| !value.is_empty()),
            done: None,
            total: None,
        };
        while let Some(word) = words.next()? {
            match (&mut action, word.as_str()) {
                (_, "-h" | "--help") | (None, "help") => return Ok(args),
                (_, "-V" | "--version") => {
                    return Ok(Self { action: Action::Print(VERSION), ..args });
                }
                (_, "--url") => {
                    args.set("LANYARD_URL", words.value()?);
                    args.has_url = true;
                }
                (_, "--ca-file") => args.set("LANYARD_CA_FILE", words.value()?),
                (_, "--allow-plaintext") => args.set("LANYARD_ALLOW_PLAINTEXT", "true".into()),
                (_, "--credential-file") => args.use_file(words.value()?.into()),
                (None, "enroll" | "enrol") => action = Some(Action::Enroll),
                (None, "run") => action = Some(Action::Run),
                (None, "emit") => action = Some(Action::Emit(String::new())),
                (None, "progress") => action = Some(Action::Progress(String::new())),
                (None, "doctor") => action = Some(Action::Doctor),
                (Some(Action::Enroll), "--token") => args.token = Some(words.parsed("text")?),
                (Some(Action::Enroll), "--token-file") => {
                    args.token_file = Some(words.value()?.into());
                }
                (Some(Action::Enroll), "--name") => args.name = Some(words.parsed("text")?),
                (Some(Action::Enroll), "--force") => args.force = true,
                (Some(Action::Run), "--commands") => args.commands = Some(words.value()?.into()),
                (Some(Action::Run), "--max-commands") => {
                    args.max_commands = Some(words.parsed("a number from 1 up")?);
                }
                (Some(Action::Run | Action::Emit(_)), "--spool") => {
                    args.spool = Some(words.value()?.into());
                }
                (Some(Action::Emit(_)), "--text") => args.text = true,
                (Some(Action::Emit(_)), "--timeout") => {
                    args.timeout = Duration::from_secs(words.parsed("a number of seconds")?);
                }
                (Some(Action::Progress(_)), "--done") => {
                    args.done = Some(words.parsed("a whole number")?)
                }
                (Some(Action::Progress(_)), "--total") => {
                    args.total = Some(words.parsed("a whole number")?)
                }
                (Some(Action::Progress(message)), text) if !text.starts_with("--") => {
                    message.extend([if message.is_empty() { "" } else { " " }, text]);
                }
                (_, flag) if flag.starts_with('-') => return Err(words.unexpected()),
                (Some(Action::Enroll), _) if args.token.is_none() => args.token = Some(word),
                (Some(Action::Emit(name)), _) if name.is_empty() => *name = word,
                _ => return Err(words.unexpected()),
            }
        }
        let action = action.ok_or_else(|| Exit::settings(format!("name a command\n\n{HELP}")))?;
        Ok(Self { action, ..args })
    }

    fn set(&mut self, name: &str, value: std::ffi::OsString) {
        self.settings = std::mem::take(&mut self.settings).set(name, value);
    }

    /// A flag outranks a credential in the environment.
    fn use_file(&mut self, path: PathBuf) {
        self.settings = self.settings_for(&path);
        self.credential_file = Some(path);
    }

    /// With the credential in `file`, and no other.
    pub fn settings_for(&self, file: &Path) -> Settings {
        let others =
            ["LANYARD_TOKEN", "LANYARD_SECRET", "LANYARD_TOKEN_FILE", "LANYARD_SECRET_FILE"];
        let settings = others.iter().fold(self.settings.clone(), |all, name| all.set(name, ""));
        settings.set(CREDENTIAL_FILE, file)
    }

    /// The one that was asked for, or else this user's.
    pub fn credential_file(&self) -> Option<PathBuf> {
        self.credential_file.clone().or_else(|| {
            let home = || Some(env::home_dir()?.join(".local/state"));
            Some(variable("XDG_STATE_HOME").or_else(home)?.join("lanyard-agent/credential"))
        })
    }

    /// With the credential that the settings name, or else the one that `enroll` saved.
    pub fn complete_settings(&self) -> Result<Settings, Exit> {
        match self.credential_file().filter(|path| path.exists()) {
            _ if self.settings.has_credential() => Ok(self.settings.clone()),
            Some(path) => Ok(self.settings.clone().set(CREDENTIAL_FILE, path)),
            None => Err(Exit::settings(
                "LANYARD_TOKEN and LANYARD_SECRET are not set, and there is no credential file; set both, or run `lanyard-agent enroll`",
            )),
        }
    }

    /// Whether it names a credential, a hub or a spool, which the channel could not honour.
    pub fn wants_own_connection(&self) -> bool {
        self.settings.has_credential() || self.has_url || self.spool.is_some()
    }

    /// `--timeout`, where 0 is never.
    pub fn patience(&self) -> Duration {
        if self.timeout.is_zero() { Duration::MAX } else { self.timeout }
    }

    pub fn builder(&self) -> Result<Builder, Exit> {
        let builder = self.complete_settings()?.builder().map_err(Exit::settings)?;
        Ok(match &self.spool {
            Some(directory) => builder.spool(Spool::new(directory)),
            None => builder,
        })
    }
}

pub fn variable(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).map(Into::into)
}
