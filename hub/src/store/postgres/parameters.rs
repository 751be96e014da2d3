//! libpq's connection parameters, from a URL and from the `PG*` variables.
//!
//! No error quotes a value, or a part of the URL that might be a piece of its password.

use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;

use crate::base::{Error, Result};

/// Each of libpq's keywords that bears on the hub, with its variable. sqlx itself reads `PGOPTIONS`
/// and `PGPASSFILE`.
const KEYWORDS: &[(&str, &str)] = &[
    ("application_name", "PGAPPNAME"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("dbname", "PGDATABASE"),
    ("fallback_application_name", ""),
    ("gssencmode", "PGGSSENCMODE"),
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("min_protocol_version", "PGMINPROTOCOLVERSION"),
    ("options", ""),
    ("passfile", ""),
    ("password", "PGPASSWORD"),
    ("port", "PGPORT"),
    ("replication", ""),
    ("require_auth", "PGREQUIREAUTH"),
    ("requirepeer", "PGREQUIREPEER"),
    ("requiressl", "PGREQUIRESSL"),
    ("service", "PGSERVICE"),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("sslcert", "PGSSLCERT"),
    ("sslcertmode", "PGSSLCERTMODE"),
    ("sslcrl", "PGSSLCRL"),
    ("sslcrldir", "PGSSLCRLDIR"),
    ("sslkey", "PGSSLKEY"),
    ("sslmode", "PGSSLMODE"),
    ("sslnegotiation", "PGSSLNEGOTIATION"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslsni", "PGSSLSNI"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("user", "PGUSER"),
];

/// These tune or permit something that the hub does its own way or never does, so a connection is
/// no less safe without them.
const WITHOUT_EFFECT: &[(&str, &str)] = &[
    ("client_encoding", "PGCLIENTENCODING"),
    ("gssdelegation", "PGGSSDELEGATION"),
    ("gsslib", "PGGSSLIB"),
    ("keepalives", ""),
    ("keepalives_count", ""),
    ("keepalives_idle", ""),
    ("keepalives_interval", ""),
    ("krbsrvname", "PGKRBSRVNAME"),
    ("load_balance_hosts", "PGLOADBALANCEHOSTS"),
    ("max_protocol_version", "PGMAXPROTOCOLVERSION"),
    ("sslcompression", "PGSSLCOMPRESSION"),
    ("sslkeylogfile", ""),
    ("sslpassword", ""),
    ("statement-cache-capacity", ""),
    ("tcp_user_timeout", ""),
];

/// An unknown name that has one of these in it may be asking for protection.
const SECURITY_WORDS: [&str; 13] = [
    "auth", "bind", "cert", "crypt", "gss", "krb", "pass", "requir", "scram", "secur", "ssl",
    "tls", "verif",
];
const SECURITY_VARIABLES: [&str; 4] = ["PGSSL", "PGGSS", "PGREQUIRE", "PGCHANNEL"];

#[derive(Default)]
pub(super) struct Parameters(BTreeMap<&'static str, Given>);

struct Given {
    value: String,
    /// The variable that it came from, or else its keyword.
    source: &'static str,
}

impl Parameters {
    /// The URL wins over the variables.
    pub(super) fn read(
        url: &str,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self> {
        let mut parameters = Self::default();
        for (name, value) in variables
            .into_iter()
            .filter(|(name, value)| name.starts_with("PG") && !value.is_empty())
        {
            parameters.read_variable(&name, value)?;
        }
        let (_, rest) = url.trim().split_once("://").ok_or_else(malformed)?;
        let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, database) = place.split_once('/').unwrap_or((place, ""));
        let (login, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
        // Such a name is what is left of a password with a raw `/`, and of the real host.
        if database.contains('@') && (login.is_empty() || database.contains('/')) {
            return Err(malformed());
        }
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let hosts: Vec<_> = hosts.split(',').map(host_and_port).collect::<Result<_>>()?;
        let (hosts, ports): (Vec<_>, Vec<_>) = hosts.into_iter().unzip();
        let (hosts, ports) = (hosts.join(","), ports.join(","));
        for (keyword, value) in [
            ("user", user),
            ("password", password),
            ("host", &hosts),
            ("port", &ports),
            ("dbname", database),
        ] {
            if !value.is_empty() {
                parameters.set(keyword, decoded(value)?);
            }
        }
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let pair = pair.replace('+', " ");
            let (name, value) = pair.split_once('=').ok_or_else(malformed)?;
            parameters.read_pair(&decoded(name)?, decoded(value)?)?;
        }
        Ok(parameters)
    }

    /// `None` if it is missing or empty.
    pub(super) fn text(&self, keyword: &str) -> Option<&str> {
        self.0.get(keyword).map(|given| &*given.value).filter(|value| !value.is_empty())
    }

    /// The meaning of its value, which must be among `choices`.
    pub(super) fn choice<T: Copy>(
        &self,
        keyword: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>> {
        let Some(given) = self.0.get(keyword) else { return Ok(None) };
        match choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(&given.value)) {
            Some((_, meaning)) => Ok(Some(*meaning)),
            None => {
                let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
                Err(self.refusal(keyword, &format!("must be one of {}", names.join(", "))))
            }
        }
    }

    /// `why` continues a sentence that starts with the parameter's name.
    pub(super) fn refusal(&self, keyword: &str, why: &str) -> Error {
        match self.0.get(keyword).map(|given| given.source) {
            Some(variable) if variable != keyword => Error::setup(format!("{variable} {why}")),
            _ => Error::setup(format!("`{keyword}` in the database URL {why}")),
        }
    }

    fn set(&mut self, keyword: &'static str, value: String) {
        self.0.insert(keyword, Given { value, source: keyword });
    }

    fn read_variable(&mut self, name: &str, value: String) -> Result<()> {
        let is_it = |(_, variable): &&(&str, &str)| *variable == name;
        if let Some((keyword, source)) = KEYWORDS.iter().find(is_it) {
            self.0.insert(keyword, Given { value, source });
        } else if SECURITY_VARIABLES.iter().any(|start| name.starts_with(start))
            && !WITHOUT_EFFECT.iter().any(|it| is_it(&it))
        {
            let hint = guess(name, KEYWORDS.iter().map(|(_, variable)| *variable));
            let hint = hint.unwrap_or_else(|| "unset it".into());
            return Err(Error::setup(format!("{name} is not a variable of PostgreSQL's; {hint}")));
        }
        Ok(())
    }

    fn read_pair(&mut self, name: &str, value: String) -> Result<()> {
        let setting = name.strip_prefix("options[").and_then(|rest| rest.strip_suffix(']'));
        // The names with dashes, and `options[…]`, are how sqlx spells them.
        let (name, value) = match (name, setting) {
            (_, Some(setting)) => {
                let setting = format!("{setting}={value}").replace('\\', r"\\").replace(' ', r"\ ");
                ("options", format!("-c {setting}"))
            }
            ("ssl", _) if value == "true" => ("requiressl", "1".into()),
            ("ssl", _) if value == "false" => ("requiressl", "0".into()),
            ("ssl-mode", _) => ("sslmode", value),
            ("ssl-root-cert" | "ssl-ca", _) => ("sslrootcert", value),
            ("ssl-cert", _) => ("sslcert", value),
            ("ssl-key", _) => ("sslkey", value),
            _ => (name, value),
        };
        match (KEYWORDS.iter().find(|(keyword, _)| *keyword == name), self.text("options")) {
            (Some(("options", _)), Some(earlier)) => {
                self.set("options", format!("{earlier} {value}"))
            }
            (Some((keyword, _)), _) => self.set(keyword, value),
            (None, _) if WITHOUT_EFFECT.iter().any(|(keyword, _)| *keyword == name) => {}
            (None, _) => pass_over(name, &value)?,
        }
        Ok(())
    }
}

/// Hosting services hand out URLs with parameters for other drivers, such as `pgbouncer=true`.
fn pass_over(name: &str, value: &str) -> Result<()> {
    if !name.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c)) {
        return Err(malformed());
    }
    let (lower, value) = (name.to_ascii_lowercase(), value.to_ascii_lowercase());
    let hint = guess(&lower, KEYWORDS.iter().map(|(keyword, _)| *keyword));
    if hint.is_some()
        || SECURITY_WORDS.iter().any(|word| lower.contains(word))
        || value.starts_with("require")
        || value.starts_with("verify")
    {
        let hint = hint.unwrap_or_else(|| "remove it, and set TLS with `sslmode`".into());
        return Err(Error::setup(format!(
            "the database URL has the unknown parameter `{name}`; {hint}"
        )));
    }
    tracing::warn!(name, "ignoring an unknown parameter of the database URL");
    Ok(())
}

fn guess<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Option<String> {
    let distances = known.map(|known| (strsim::osa_distance(name, known), known));
    let (_, nearest) = distances.filter(|(far, known)| *far <= known.len().min(8) / 3).min()?;
    Some(format!("did you mean `{nearest}`?"))
}

fn host_and_port(text: &str) -> Result<(&str, &str)> {
    let (host, port) = match text.strip_prefix('[') {
        Some(rest) => rest.split_once(']').ok_or_else(malformed)?,
        None => text.split_at(text.find(':').unwrap_or(text.len())),
    };
    match port.strip_prefix(':') {
        Some(port) if port.bytes().all(|byte| byte.is_ascii_digit()) => Ok((host, port)),
        None if port.is_empty() => Ok((host, port)),
        _ => Err(malformed()),
    }
}

fn decoded(text: &str) -> Result<String> {
    let text = percent_decode_str(text).decode_utf8().ok().filter(|text| !text.contains('\0'));
    text.map(String::from).ok_or_else(malformed)
}

fn malformed() -> Error {
    Error::setup(
        "the database URL must look like postgres://user:password@host:5432/database?name=value; \
         in a password, write / as %2F, ? as %3F and % as %25",
    )
}

#[cfg(test)]
impl Parameters {
    pub(super) fn of(url: &str, variables: &[(&str, &str)]) -> Result<Self> {
        Self::read(url, variables.iter().map(|(name, value)| (name.to_string(), value.to_string())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(url: &str, variables: &[(&str, &str)]) -> String {
        Parameters::of(url, variables).err().expect(url).to_string()
    }

    #[test]
    fn each_part_of_a_url_becomes_a_parameter() {
        for (url, expected) in [
            ("postgres://u:p%2F@#w@db:6432/hub", ["u", "p/@#w", "db", "6432", "hub"]),
            ("postgres://u@/hub?host=/run/postgresql", ["u", "", "/run/postgresql", "", "hub"]),
            ("postgresql://%2Frun%2Fpg:5/hub", ["", "", "/run/pg", "5", "hub"]),
            ("postgres://a,[::1]:6,b/hub", ["", "", "a,::1,b", ",6,", "hub"]),
            ("postgres://a/x?user=u@corp&dbname=y&port=7", ["u@corp", "", "a", "7", "y"]),
            ("postgres://", [""; 5]),
        ] {
            let parameters = Parameters::of(url, &[]).unwrap();
            let keywords = ["user", "password", "host", "port", "dbname"];
            assert_eq!(keywords.map(|it| parameters.text(it).unwrap_or("")), expected, "{url}");
        }
    }

    #[test]
    fn the_url_wins_over_variables_and_its_options_add_up() {
        let variables = [("PGHOST", "b"), ("PGPORT", "7"), ("PGUSER", "")];
        let url = "postgres://a?options=-c+b%3D2&options[c]=3%204";
        let parameters = Parameters::of(url, &variables).unwrap();
        assert_eq!(
            ["host", "port", "options", "user"].map(|it| parameters.text(it)),
            [Some("a"), Some("7"), Some(r"-c b=2 -c c=3\ 4"), None]
        );
    }

    #[test]
    fn a_misspelt_or_foreign_security_setting_is_refused() {
        for (query, said) in [
            ("slmode=disable", "did you mean `sslmode`"),
            ("sslMode=verify-full", "did you mean `sslmode`"),
            ("ssl_root_cert=ca.pem", "did you mean `sslrootcert`"),
            ("channelBinding=require", "did you mean `channel_binding`"),
            ("hots=db", "did you mean `host`"),
            ("sslaccept=strict", "`sslaccept`"),
            ("ssl=1", "`ssl`"),
            ("mode=verify-full", "`mode`"),
            ("oauth_issuer=x", "`oauth_issuer`"),
        ] {
            let refusal = refusal(&format!("postgres://db/hub?{query}"), &[]);
            assert!(refusal.contains(said), "{refusal}");
        }
        assert!(refusal("postgres://db", &[("PGSSL_MODE", "require")]).contains("`PGSSLMODE`"));
    }

    #[test]
    fn harmless_settings_of_libpq_and_of_other_drivers_pass() {
        let url = "postgres://db/hub?keepalives=1&client_encoding=LATIN1&pgbouncer=true\
            &schema=public&pool_max_conns=5&statement-cache-capacity=0&sslcompression=0&";
        Parameters::of(url, &[("PGSSLCOMPRESSION", "0"), ("PGDATA", "/x")]).unwrap();
    }

    #[test]
    fn a_password_that_breaks_the_url_is_neither_dialled_nor_quoted() {
        for password in
            ["sesame/x", "12/sesame", "x@sesame/y", "12?sesame", "12?sesame@x=1", "sesame%00"]
        {
            let refusal = refusal(&format!("postgres://user:{password}@db/hub"), &[]);
            assert!(refusal.contains("%2F") && !refusal.contains("sesame"), "{refusal}");
        }
    }
}
