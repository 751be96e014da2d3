//! Exit codes. Service managers depend on them.

use std::{fmt::Display, process::ExitCode};

use lanyard_agent::{Error, Stopped};

const FAILED: u8 = 1;
const SETTINGS: u8 = 2;
const REVOKED: u8 = 3;
const CREDENTIAL: u8 = 4;

pub struct Exit {
    code: u8,
    message: String,
}

impl Exit {
    pub fn failed(message: impl Display) -> Self {
        Self { code: FAILED, message: message.to_string() }
    }

    pub fn settings(message: impl Display) -> Self {
        Self { code: SETTINGS, message: message.to_string() }
    }

    pub fn message(&self) -> &str {
        &self.message
    }

    pub fn report(self) -> ExitCode {
        crate::log::complain(&self.message);
        self.code.into()
    }
}

impl From<Stopped> for Exit {
    fn from(why: Stopped) -> Self {
        let code = match why {
            Stopped::Revoked => REVOKED,
            Stopped::Expired | Stopped::Rejected(_) => CREDENTIAL,
            _ => FAILED,
        };
        Self { code, message: why.to_string() }
    }
}

impl From<Error> for Exit {
    fn from(error: Error) -> Self {
        match error {
            Error::Stopped(why) => why.into(),
            Error::Setting { .. } | Error::InvalidName => Self::settings(error),
            _ => Self::failed(error),
        }
    }
}
