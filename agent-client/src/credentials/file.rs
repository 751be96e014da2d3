//! The credential file: `NAME=value` lines, so what `lanyard agents add` prints is already one.

use std::{
    io,
    path::{Path, PathBuf},
};

use lanyard_settings::{env_file::EnvFile, text_file};

use super::{Credential, CredentialProvider, Credentials};
use crate::{BoxError, Error, durable, text};

const VERSION: &str = "LANYARD_FILE_VERSION";
const CURRENT: [&str; 2] = ["LANYARD_TOKEN", "LANYARD_SECRET"];
const FALLBACK: [&str; 2] = ["LANYARD_FALLBACK_TOKEN", "LANYARD_FALLBACK_SECRET"];
/// In the file from just before an enrolment's request until the credential replaces it.
pub(crate) const PENDING_KEY: &str = "LANYARD_ENROLLMENT_KEY";

/// A file that the agent reads on every dial and rewrites when its credential is rotated.
/// [`enroll`](crate::enroll) creates one, and so does `lanyard agents add NAME -o FILE`. Its
/// directory must be writable.
///
/// A rewrite keeps the other lines, the encoding, the owner and the mode. A new file, or one that
/// is open to every user, gets mode 0600.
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
        let bytes = text_file::read_bytes(&self.path).map_err(Error::file("read", &self.path))?;
        Contents::parse(text::path(&self.path), &bytes)
    }

    pub(crate) fn read_or_empty(&self) -> Result<Contents, Error> {
        match self.read() {
            Err(Error::Io { source, .. }) if source.kind() == io::ErrorKind::NotFound => {
                Contents::parse(text::path(&self.path), b"")
            }
            other => other,
        }
    }

    pub(crate) fn write(&self, mut contents: Contents) -> Result<(), Error> {
        contents.set(VERSION, Some("1"));
        self.path
            .parent()
            .map_or(Ok(()), durable::create_directory)
            .and_then(|()| durable::replace(&self.path, &contents.lines.to_bytes()))
            .map_err(with_advice)
            .map_err(Error::file("write", &self.path))
    }
}

/// The file itself may well be writable, which makes these errors puzzling.
fn with_advice(error: io::Error) -> io::Error {
    let advice = match error.kind() {
        io::ErrorKind::ResourceBusy => {
            "a file that is mounted on its own cannot be replaced, so mount its directory instead"
        }
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
            "its directory must be writable (in a container, mount the directory and not the file)"
        }
        _ => return error,
    };
    io::Error::new(error.kind(), format!("{error}; {advice}"))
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

/// Every line is kept, so that other programs' settings and a later version's names survive a rewrite.
pub(crate) struct Contents {
    file: String,
    lines: EnvFile,
}

impl Contents {
    fn parse(file: String, bytes: &[u8]) -> Result<Self, Error> {
        let contents = Self { file, lines: EnvFile::parse(bytes) };
        if contents.get(VERSION).is_some_and(|version| version != "1") {
            let problem = format!("has a {VERSION} other than 1; upgrade this agent to read it");
            return Err(Error::setting(contents.file, problem));
        }
        for name in CURRENT.into_iter().chain(FALLBACK).chain(["LANYARD_URL"]) {
            if contents.lines.values(name).any(|value| Some(value) != contents.get(name)) {
                let problem = format!("gives {name} two different values; keep one line");
                return Err(Error::setting(&contents.file, problem));
            }
        }
        Ok(contents)
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.lines.values(name).next()
    }

    pub(crate) fn set(&mut self, name: &str, value: Option<&str>) {
        match value {
            Some(value) => self.lines.set(name, value),
            None => self.lines.remove(name),
        }
    }

    /// Whether there is anything here that enrolment must not overwrite, usable or not.
    pub(crate) fn has_credential(&self) -> bool {
        self.lines.lines().any(|line| {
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

#[cfg(test)]
mod tests {
    use lanyard_protocol::{AgentSecret, AgentToken};

    use super::*;

    fn parse_credential_file(bytes: &[u8]) -> Result<Credentials, Error> {
        Contents::parse("the credential file".into(), bytes)?.credentials()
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
