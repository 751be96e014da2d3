//! The credential file: `NAME=value` lines, so what `lanyard agents add` prints is already one.

use std::{
    io,
    path::{Path, PathBuf},
};

use super::{Credential, CredentialProvider, Credentials};
use crate::{BoxError, Error, durable, text, text_file};

const VERSION: &str = "LANYARD_FILE_VERSION";
const CURRENT: [&str; 2] = ["LANYARD_TOKEN", "LANYARD_SECRET"];
const FALLBACK: [&str; 2] = ["LANYARD_FALLBACK_TOKEN", "LANYARD_FALLBACK_SECRET"];
/// In the file from just before an enrolment's request until the credential replaces it.
pub(crate) const PENDING_KEY: &str = "LANYARD_ENROLLMENT_KEY";

/// A file that the agent reads on every dial and rewrites, with mode 0600, when its credential is
/// rotated. [`enroll`](crate::enroll) creates one, and so does `lanyard agents add NAME > FILE`.
/// Its directory must be writable.
#[derive(Clone, Debug)]
pub struct CredentialFile {
    path: PathBuf,
}

impl CredentialFile {
    /// Nothing is read yet.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        // The host may change its working directory before the next dial.
        Self { path: std::path::absolute(&path).unwrap_or(path) }
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    fn read(&self) -> Result<Contents, Error> {
        Contents::parse(text::path(&self.path), &text_file::read_file(&self.path)?)
    }

    pub(crate) fn read_or_empty(&self) -> Result<Contents, Error> {
        match self.read() {
            Err(Error::Io { source, .. }) if source.kind() == io::ErrorKind::NotFound => {
                Contents::parse(text::path(&self.path), "")
            }
            other => other,
        }
    }

    pub(crate) fn write(&self, mut contents: Contents) -> Result<(), Error> {
        contents.set(VERSION, Some("1"));
        let text: String = contents.lines.iter().flat_map(|line| [line, "\n"]).collect();
        self.path
            .parent()
            .map_or(Ok(()), durable::create_directory)
            .and_then(|()| durable::replace(&self.path, text.as_bytes()))
            .map_err(Error::file("write", &self.path))
    }
}

impl CredentialProvider for CredentialFile {
    fn load(&self) -> Result<Credentials, BoxError> {
        Ok(self.read()?.credentials()?)
    }

    fn save(&self, credentials: &Credentials) -> Result<(), BoxError> {
        let mut contents = self.read_or_empty()?;
        contents.set_credentials(credentials);
        Ok(self.write(contents)?)
    }
}

/// Every line is kept, so that comments and a later version's names survive a rewrite.
pub(crate) struct Contents {
    file: String,
    lines: Vec<String>,
}

impl Contents {
    fn parse(file: String, text: &str) -> Result<Self, Error> {
        // Written back near the start, a NUL would make the next read take the file for UTF-16.
        let lines = text.lines().map(|line| line.replace('\0', "")).collect();
        let contents = Self { file, lines };
        if contents.get(VERSION).is_some_and(|version| version != "1") {
            let problem = format!("has a {VERSION} other than 1; upgrade this agent to read it");
            return Err(Error::setting(contents.file, problem));
        }
        for name in CURRENT.into_iter().chain(FALLBACK).chain(["LANYARD_URL"]) {
            if contents.values(name).any(|value| Some(value) != contents.get(name)) {
                let problem = format!("gives {name} two different values; keep one line");
                return Err(Error::setting(&contents.file, problem));
            }
        }
        Ok(contents)
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.values(name).next()
    }

    fn values(&self, name: &str) -> impl Iterator<Item = &str> {
        let entries = self.lines.iter().filter_map(|line| entry(line));
        entries.filter(move |entry| entry.0.eq_ignore_ascii_case(name)).map(|entry| entry.1)
    }

    pub(crate) fn set(&mut self, name: &str, value: Option<&str>) {
        let named = |line: &String| entry(line).is_some_and(|e| e.0.eq_ignore_ascii_case(name));
        let place = self.lines.iter().position(named).unwrap_or(self.lines.len());
        self.lines.retain(|line| !named(line));
        if let Some(value) = value {
            let quote = if value.contains([' ', '#']) { "\"" } else { "" };
            self.lines.insert(place, format!("{name}={quote}{value}{quote}"));
        }
    }

    /// Whether there is anything here that enrolment must not overwrite, usable or not.
    pub(crate) fn has_credential(&self) -> bool {
        self.lines.iter().any(|line| {
            !line.trim_start().starts_with('#') && (line.contains("lya_") || line.contains("lys_"))
        })
    }

    pub(crate) fn credentials(&self) -> Result<Credentials, Error> {
        if self.get(PENDING_KEY).is_some() && !self.has_credential() {
            let problem = "has no LANYARD_TOKEN or LANYARD_SECRET, because its enrolment did not finish; enrol again";
            return Err(Error::setting(&self.file, problem));
        }
        let has_fallback = FALLBACK.iter().any(|name| self.get(name).is_some());
        let fallback = has_fallback.then(|| self.credential(FALLBACK)).transpose()?;
        Ok(Credentials::new(self.credential(CURRENT)?, fallback))
    }

    fn credential(&self, [token, secret]: [&str; 2]) -> Result<Credential, Error> {
        let part = |name| {
            let missing = || Error::setting(&self.file, format!("has no line {name}=…"));
            Ok::<_, Error>((
                format!("{name} in {}", self.file),
                self.get(name).ok_or_else(missing)?,
            ))
        };
        let (secret, token) = (part(secret)?, part(token)?);
        Credential::named((&token.0, token.1), (&secret.0, secret.1))
    }

    pub(crate) fn set_credentials(&mut self, credentials: &Credentials) {
        let Credentials { current, fallback } = credentials;
        for ([token, secret], saved) in [(CURRENT, Some(current)), (FALLBACK, fallback.as_ref())] {
            self.set(token, saved.map(Credential::expose_token));
            self.set(secret, saved.map(Credential::expose_secret));
        }
    }
}

/// The value that one of the `NAME=value` lines of `text` gives to `name`.
pub fn variable_in<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let mut entries = text.lines().filter_map(entry);
    entries.find(|entry| entry.0.eq_ignore_ascii_case(name)).map(|entry| entry.1)
}

/// The name and value of a line, as a shell, systemd or Docker would have it.
fn entry(line: &str) -> Option<(&str, &str)> {
    let line = text::trim(line);
    let (name, value) = line.strip_prefix("export ").unwrap_or(line).split_once('=')?;
    let value = text::trim(value);
    let quoted = value.chars().next().filter(|c| matches!(c, '"' | '\''));
    let value = match quoted.and_then(|quote| value[1..].split_once(quote)) {
        Some((inside, _)) => inside,
        None => value.split(" #").next().unwrap_or(value),
    };
    Some((text::trim(name), text::unwrap(value))).filter(|(_, value)| !value.is_empty())
}

#[cfg(test)]
mod tests {
    use lanyard_protocol::{AgentSecret, AgentToken};

    use super::*;

    fn parse_credential_file(bytes: &[u8]) -> Result<Credentials, Error> {
        Contents::parse("the credential file".into(), &text_file::decode(bytes))?.credentials()
    }

    fn credential(seed: u8) -> Credential {
        let token = AgentToken::from_entropy(&[seed; 40]);
        Credential { token, secret: AgentSecret::from_entropy(&[seed; 40]) }
    }

    #[test]
    fn lines_are_read_as_shells_and_editors_leave_them() {
        let expected = credential(1);
        let (token, secret) = (expected.expose_token(), expected.expose_secret());
        let text = format!(
            "\u{feff}# web-1\r\nexport LANYARD_TOKEN = '{token}' # x\r\n\r\n LANYARD_SECRET={secret} # y"
        );
        assert_eq!(parse_credential_file(text.as_bytes()).unwrap(), expected.into());
    }

    #[test]
    fn a_later_version_and_a_doubled_credential_are_refused() {
        let error = |text: &str| parse_credential_file(text.as_bytes()).unwrap_err().to_string();
        assert!(error("LANYARD_FILE_VERSION=2").contains("upgrade"));
        assert!(error("LANYARD_TOKEN=a\nLANYARD_TOKEN=b").contains("LANYARD_TOKEN two different"));
        assert!(error("").contains("no line LANYARD_SECRET="));
    }

    #[test]
    fn saving_keeps_the_other_lines() {
        let directory = tempfile::tempdir().unwrap();
        let file = CredentialFile::new(directory.path().join("credential"));
        std::fs::write(file.path(), "# ours\nLANYARD_URL=https://hub.example.com\n").unwrap();
        for saved in [Credentials::new(credential(2), Some(credential(1))), credential(2).into()] {
            file.save(&saved).unwrap();
            assert_eq!(file.load().unwrap(), saved);
        }
        let text = std::fs::read_to_string(file.path()).unwrap();
        assert!(text.starts_with("# ours\nLANYARD_URL=https://hub.example.com\n"));
    }

    #[test]
    fn a_save_can_be_loaded_when_the_old_text_began_with_nuls() {
        let directory = tempfile::tempdir().unwrap();
        let file = CredentialFile::new(directory.path().join("credential"));
        // UTF-32, which is read as UTF-16 with a NUL after each character.
        let units = "\u{feff}# ours\n".chars().flat_map(|c| u32::from(c).to_le_bytes());
        std::fs::write(file.path(), units.collect::<Vec<_>>()).unwrap();
        file.save(&credential(1).into()).unwrap();
        assert_eq!(file.load().unwrap(), credential(1).into());
    }
}
