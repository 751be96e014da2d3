//! The mail server that the SMTP URL names, and handing it a mail.

use std::{error::Error as StdError, net::IpAddr};

use lettre::{
    Message,
    transport::smtp::{
        SMTP_PORT, SUBMISSION_PORT, SUBMISSIONS_PORT,
        authentication::{Credentials, DEFAULT_MECHANISMS},
        client::{AsyncSmtpConnection, TlsParameters},
        extension::ClientId,
    },
};
use percent_encoding::percent_decode_str;
use reqwest::Url;

use crate::base::{Error, Result, is_loopback};

pub(super) type Failure = Box<dyn StdError + Send + Sync>;

pub(super) struct SmtpServer {
    host: String,
    port: u16,
    encryption: Encryption,
    /// `None` for [`Encryption::None`].
    tls: Option<TlsParameters>,
    login: Option<Credentials>,
    greeting: ClientId,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Encryption {
    FromTheStart,
    StartTls,
    StartTlsIfOffered,
    None,
}

impl SmtpServer {
    /// No error quotes `url`, which may hold a password.
    pub(super) fn new(url: &str, public_url: &str) -> Result<Self> {
        let url = Url::parse(url).map_err(|_| malformed())?;
        // These are what is left of a password with a raw `#` or `/`, whose user became the host.
        if url.fragment().is_some() || url.path().contains('@') {
            return Err(malformed());
        }
        let host = host_of(&url).ok_or_else(malformed)?;
        let decoded = |text| percent_decode_str(text).decode_utf8().map_err(|_| malformed());
        let login = match url.password() {
            Some(word) => {
                Some(Credentials::new(decoded(url.username())?.into(), decoded(word)?.into()))
            }
            None => None,
        };
        if login.is_none() && !url.username().is_empty() {
            tracing::warn!("the SMTP URL has a user and no password, so the hub will not log in");
        }
        let (encryption, usual_port) = encryption(&url, &host)?;
        let tls = (encryption != Encryption::None).then(|| TlsParameters::new(host.clone()));
        let tls = tls.transpose().map_err(|error| {
            Error::setup(format!("cannot use TLS with the host of the SMTP URL: {error}"))
        })?;
        let name = match url.path().trim_matches('/') {
            "" => Url::parse(public_url).ok().as_ref().and_then(host_of).unwrap_or_default(),
            name => name.to_owned(),
        };
        let greeting = match name.parse() {
            Ok(IpAddr::V4(address)) => ClientId::Ipv4(address),
            Ok(IpAddr::V6(address)) => ClientId::Ipv6(address),
            Err(_) if name.is_empty() => ClientId::default(),
            Err(_) => ClientId::Domain(name),
        };
        let port = url.port().unwrap_or(usual_port);
        if port == SUBMISSIONS_PORT && encryption != Encryption::FromTheStart {
            tracing::warn!("port 465 expects TLS from the start; begin the SMTP URL with smtps://");
        }
        Ok(Self { host, port, encryption, tls, login, greeting })
    }

    pub(super) async fn send(&self, message: Message) -> Result<(), Failure> {
        let tls = self.tls.clone().filter(|_| self.encryption == Encryption::FromTheStart);
        let server = (&*self.host, self.port);
        let mut connection =
            AsyncSmtpConnection::connect_tokio1(server, None, &self.greeting, tls, None).await?;
        if let Some(tls) = self.tls.clone().filter(|_| connection.can_starttls()) {
            connection.starttls(tls, &self.greeting).await?;
        }
        if !connection.is_encrypted() {
            if self.encryption == Encryption::StartTls {
                let why = "the server does not offer STARTTLS; use smtps://, or allow clear text \
                    by ending the SMTP URL with ?tls=none";
                return Err(why.into());
            }
            if self.login.is_some() {
                tracing::warn!("sending the SMTP password and a mail in clear");
            } else if !is_loopback(&self.host) {
                tracing::warn!("sending a mail in clear; end the SMTP URL with ?tls=required");
            }
        }
        if let Some(login) = &self.login {
            connection.auth(DEFAULT_MECHANISMS, login).await?;
        }
        connection.send(message.envelope(), &message.formatted()).await?;
        connection.abort().await;
        Ok(())
    }
}

/// With the port that goes with it.
fn encryption(url: &Url, host: &str) -> Result<(Encryption, u16)> {
    let pairs: Vec<_> = url.query_pairs().collect();
    let asked = match &pairs[..] {
        [] => None,
        [(name, value)] if name == "tls" => Some(&**value),
        _ => return Err(malformed()),
    };
    Ok(match (url.scheme(), asked) {
        ("smtps", None | Some("required" | "opportunistic")) => {
            (Encryption::FromTheStart, SUBMISSIONS_PORT)
        }
        ("smtp", Some("required")) => (Encryption::StartTls, SUBMISSION_PORT),
        ("smtp", Some("opportunistic")) => (Encryption::StartTlsIfOffered, SUBMISSION_PORT),
        ("smtp", Some("none")) => (Encryption::None, SMTP_PORT),
        // A relay that needs no login often has a certificate that nobody can check.
        ("smtp", None) if url.password().is_none() => (Encryption::None, SMTP_PORT),
        ("smtp", None) if is_loopback(host) => (Encryption::StartTlsIfOffered, SMTP_PORT),
        ("smtp", None) => (Encryption::StartTls, SMTP_PORT),
        _ => return Err(malformed()),
    })
}

fn host_of(url: &Url) -> Option<String> {
    Some(url.host_str()?.trim_matches(['[', ']']).to_owned())
}

fn malformed() -> Error {
    Error::setup(
        "the SMTP URL must look like smtps://user:password@host or smtp://user:password@host:587, \
         with the password percent-encoded; its only parameter is tls=required, \
         tls=opportunistic or tls=none",
    )
}

#[cfg(test)]
mod tests {
    use super::{Encryption::*, *};

    #[test]
    fn a_password_leaves_the_machine_in_clear_only_if_the_url_says_so() {
        for (url, expected) in [
            ("smtp://u:p@mail.test:587", (StartTls, 587)),
            ("smtp://u:p@mail.test?tls=required", (StartTls, 587)),
            ("smtps://u:p@mail.test", (FromTheStart, 465)),
            ("smtp://u:p@[::1]", (StartTlsIfOffered, 25)),
            ("smtp://u:p@mail.test?tls=opportunistic", (StartTlsIfOffered, 587)),
            ("smtp://u:p@mail.test?tls=none", (None, 25)),
            ("smtp://mail.test", (None, 25)),
        ] {
            let server = SmtpServer::new(url, "https://hub.test").unwrap();
            assert_eq!((server.encryption, server.port), expected, "{url}");
        }
    }

    #[test]
    fn a_url_that_could_be_misread_is_refused() {
        for url in [
            "smtp://mail.test?tsl=required",
            "smtp://mail.test?starttls=true",
            "smtp://mail.test?tls=true",
            "smtp://mail.test?tls=none&tls=required",
            "smtps://mail.test?tls=none",
            "smtp://user:12#34@mail.test",
            "smtp://user:12/34@mail.test",
            "smtp://user:12?34@mail.test",
        ] {
            assert!(SmtpServer::new(url, "https://hub.test").is_err(), "{url}");
        }
    }

    #[test]
    fn the_greeting_is_the_urls_path_or_else_the_hubs_host() {
        for (path, public_url, expected) in [
            ("", "https://hub.test:8443/lanyard", "hub.test"),
            ("/out.test", "https://hub.test", "out.test"),
            ("", "http://[2001:db8::7]", "[IPv6:2001:db8::7]"),
        ] {
            let server = SmtpServer::new(&format!("smtp://mail.test{path}"), public_url).unwrap();
            assert_eq!(server.greeting.to_string(), expected);
        }
    }
}
