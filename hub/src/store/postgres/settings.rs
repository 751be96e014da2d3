//! What the connection parameters ask for. Each is honoured as libpq honours it, or refused.

use std::{
    fmt,
    net::IpAddr,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use reqwest::Url;
use sqlx::{ConnectOptions, postgres::PgConnectOptions};

use super::{parameters::Parameters, tls::TlsSettings};
use crate::base::{Error, Result};

const DEFAULT_PORT: u16 = 5432;
const DEFAULT_SOCKET_DIRECTORIES: [&str; 3] = ["/var/run/postgresql", "/private/tmp", "/tmp"];
const DEFAULT_CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Each keyword, the values that ask for nothing that the hub lacks, and what to do otherwise.
const UNSUPPORTED: &[(&str, &[&str], &str)] = &[
    ("channel_binding", &["disable", "prefer"], "check the server with sslmode=verify-full"),
    ("gssencmode", &["disable", "prefer"], "encrypt with sslmode=verify-full"),
    ("min_protocol_version", &["3.0"], "remove it"),
    ("passfile", &[], "set PGPASSFILE"),
    ("replication", &["0", "false", "no", "off"], "remove it"),
    ("require_auth", &[], "check the server with sslmode=verify-full"),
    ("requirepeer", &[], "use a socket directory that only the server can write to"),
    ("service", &[], "put the service's settings in the URL"),
    (
        "sslcertmode",
        &["allow", "disable"],
        "have the server insist, with clientcert in pg_hba.conf",
    ),
    ("sslcrldir", &[], "put the lists in one file, and give that as sslcrl"),
    (
        "target_session_attrs",
        &["any", "read-write", "primary", "prefer-standby"],
        "remove it, since the hub always needs the primary",
    ),
];

pub(in crate::store) struct Settings {
    /// At least one.
    pub(super) hosts: Vec<Arc<Host>>,
    pub(super) tls: TlsSettings,
    /// For each host.
    pub(super) connect_timeout: Duration,
    /// The parameters that sqlx is left to read.
    login: Vec<(&'static str, String)>,
}

pub(super) struct Host {
    /// A name, an address, or the directory of a Unix socket.
    pub(super) name: String,
    /// Where to connect, in place of looking up the name.
    pub(super) address: Option<IpAddr>,
    pub(super) port: u16,
}

impl Settings {
    /// From `url` and the process's environment.
    pub(super) fn read(url: &str) -> Result<Self> {
        let variables = std::env::vars_os()
            .map(|(name, value)| (name.to_string_lossy().into(), value.to_string_lossy().into()));
        Self::new(&Parameters::read(url, variables)?, std::env::home_dir().as_deref())
    }

    #[cfg(fuzzing)]
    pub(in crate::store) fn hosts_of(url: &str) -> Result<Vec<String>> {
        let settings = Self::new(&Parameters::read(url, [])?, None)?;
        Ok(settings.hosts.iter().map(ToString::to_string).collect())
    }

    fn new(given: &Parameters, home: Option<&Path>) -> Result<Self> {
        for (keyword, harmless, advice) in UNSUPPORTED {
            if given.text(keyword).is_some_and(|value| !harmless.contains(&value)) {
                let but = match harmless {
                    [] => String::new(),
                    _ => format!(" unless it is {}", harmless.join(" or ")),
                };
                return Err(given.refusal(keyword, &format!("is not supported{but}; {advice}")));
            }
        }
        let seconds = given.text("connect_timeout").map(|text| text.trim().parse::<i32>());
        let connect_timeout = match seconds {
            Some(Ok(seconds @ 1..)) => Duration::from_secs(seconds.unsigned_abs().into()),
            Some(Ok(_)) | None => DEFAULT_CONNECT_TIMEOUT,
            Some(Err(_)) => return Err(given.refusal("connect_timeout", "must be whole seconds")),
        };
        let name = given.text("application_name").or(given.text("fallback_application_name"));
        let login = ["user", "password", "dbname", "options"]
            .into_iter()
            .filter_map(|keyword| Some((keyword, given.text(keyword)?.to_owned())))
            .chain([("application_name", name.unwrap_or("lanyard").to_owned())])
            .collect();
        Ok(Self {
            hosts: hosts(given)?,
            tls: TlsSettings::new(given, home)?,
            connect_timeout,
            login,
        })
    }

    /// For a connection in clear. It reads the password file, so a new password needs no restart.
    pub(super) fn login_at(&self, host: &Host) -> Result<PgConnectOptions> {
        let mut url =
            Url::parse("postgres://localhost?sslmode=disable").map_err(Error::unavailable)?;
        url.query_pairs_mut()
            .extend_pairs(&self.login)
            .extend_pairs([("host", &host.name), ("port", &host.port.to_string())])
            .extend_pairs(host.address.map(|address| ("hostaddr", address.to_string())));
        // PgBouncer refuses this start-up parameter, and cannot keep named statements.
        let options = PgConnectOptions::from_url(&url)?.extra_float_digits(None);
        Ok(options.statement_cache_capacity(0).disable_statement_logging())
    }
}

impl Host {
    pub(super) fn is_socket(&self) -> bool {
        self.name.starts_with('/')
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_socket() {
            true => socket_in(&self.name, self.port).display().fmt(f),
            false if self.name.contains(':') => write!(f, "[{}]:{}", self.name, self.port),
            false => write!(f, "{}:{}", self.name, self.port),
        }
    }
}

fn hosts(given: &Parameters) -> Result<Vec<Arc<Host>>> {
    let list = |keyword| given.text(keyword).map_or(Vec::new(), |it| it.split(',').collect());
    let (names, addresses, ports) = (list("host"), list("hostaddr"), list("port"));
    let count = names.len().max(addresses.len()).max(1);
    if !names.is_empty() && !addresses.is_empty() && names.len() != addresses.len() {
        return Err(given.refusal("hostaddr", "must have one address for each host"));
    }
    if ports.len() > 1 && ports.len() != count {
        return Err(given.refusal("port", "must be one port, or one for each host"));
    }
    let host = |index: usize| {
        let [name, address, port] =
            [names.get(index), addresses.get(index), ports.get(index).or(ports.first())]
                .map(|item| item.map(|item| item.trim()).filter(|item| !item.is_empty()));
        let port = port.map_or(Ok(DEFAULT_PORT), str::parse);
        let port = port.map_err(|_| given.refusal("port", "must be a number up to 65535"))?;
        let name = name.filter(|name| address.is_none() || !name.starts_with('/'));
        let name = name.or(address).unwrap_or_else(|| default_host(port));
        let address = address.map(str::parse).transpose();
        let address = address.map_err(|_| given.refusal("hostaddr", "must be an IP address"))?;
        Ok(Arc::new(Host { name: name.trim_matches(['[', ']']).into(), address, port }))
    };
    (0..count).map(host).collect()
}

fn default_host(port: u16) -> &'static str {
    let mut directories = DEFAULT_SOCKET_DIRECTORIES.into_iter();
    directories.find(|directory| socket_in(directory, port).exists()).unwrap_or("localhost")
}

pub(super) fn socket_in(directory: impl AsRef<Path>, port: u16) -> PathBuf {
    directory.as_ref().join(format!(".s.PGSQL.{port}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(url: &str, variables: &[(&str, &str)]) -> Result<Settings> {
        Settings::new(&Parameters::of(url, variables)?, None)
    }

    #[test]
    fn hosts_are_paired_with_their_ports() {
        for (url, expected) in [
            ("postgres://u@a:1,[::1],b:3/hub", "a:1 [::1]:5432 b:3"),
            ("postgres://u@/hub?host=a,/run/pg&port=7", "a:7 /run/pg/.s.PGSQL.7"),
            ("postgres://u@/hub?hostaddr=192.0.2.7", "192.0.2.7:5432"),
        ] {
            let hosts = settings(url, &[]).unwrap().hosts;
            assert_eq!(
                hosts.iter().map(|it| it.to_string()).collect::<Vec<_>>().join(" "),
                expected
            );
        }
    }

    #[test]
    fn what_cannot_be_honoured_is_refused_by_its_name() {
        for query in [
            "gssencmode=require",
            "require_auth=scram-sha-256",
            "requirepeer=postgres",
            "service=hub",
            "sslcertmode=require",
            "sslcrldir=/etc/crl",
            "target_session_attrs=standby",
            "replication=database",
            "channel_binding=require",
            "passfile=passwords",
            "sslmode=verify_full",
            "sslmode=",
            "sslmode=verify-ca",
            "sslmode=require&sslrootcert=system",
            "sslnegotiation=direct",
            "sslcrl=lists.pem&sslmode=require",
            "sslkey=key.pem",
            "ssl_min_protocol_version=TLSv1.4",
            "ssl_max_protocol_version=TLSv1.1",
            "connect_timeout=5s",
            "port=1,2",
            "hostaddr=db",
        ] {
            let refusal =
                settings(&format!("postgres://u@db/hub?{query}"), &[]).err().expect(query);
            let keyword = query.split('=').next().unwrap();
            assert!(refusal.to_string().starts_with(&format!("`{keyword}`")), "{refusal}");
        }
        for variable in [("PGSSLMODE", "verifyfull"), ("PGSERVICE", "hub"), ("PGPORT", "x")] {
            let refusal = settings("postgres://u@db/hub", &[variable]).err().expect(variable.0);
            assert!(refusal.to_string().starts_with(variable.0), "{refusal}");
        }
    }
}
