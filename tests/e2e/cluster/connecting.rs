//! The database URL: TLS, logins and several hosts. `psql` shows what libpq makes of each.

use std::{fs, os::unix::fs::PermissionsExt, path::PathBuf};

use lanyard_tests::{
    Database, Hub, HubBuilder, Port, Postgres, Program, Proxy, eventually, temp_dir,
};
use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer, DnType,
    IsCa, KeyIdMethod, KeyPair, PKCS_ECDSA_P256_SHA256, RevokedCertParams, date_time_ymd,
};
use tempfile::TempDir;

const ACCESS: &str = "host all postgres 127.0.0.1/32 trust
    hostssl all by_certificate 127.0.0.1/32 cert
    hostssl all by_password 127.0.0.1/32 scram-sha-256
    local all by_password scram-sha-256";

fn new_key() -> KeyPair {
    KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap()
}

fn subject(name: &str) -> CertificateParams {
    let mut subject = CertificateParams::new([name.to_owned()]).unwrap();
    subject.distinguished_name.push(DnType::CommonName, name);
    subject.serial_number = Some(7.into());
    subject
}

fn authority(name: &str) -> CertifiedIssuer<'static, KeyPair> {
    let mut subject = subject(name);
    (subject.is_ca, subject.serial_number) = (IsCa::Ca(BasicConstraints::Unconstrained), None);
    CertifiedIssuer::self_signed(subject, new_key()).unwrap()
}

/// A server whose certificate is for `db.test`, and a hub that has set its database up.
struct Site {
    server: Postgres,
    authority: CertifiedIssuer<'static, KeyPair>,
    first: Hub,
    /// The home and working directory of the clients.
    home: TempDir,
}

impl Site {
    async fn start() -> Self {
        let (authority, key) = (authority("authority.test"), new_key());
        let certificate = subject("db.test").signed_by(&key, &authority).unwrap();
        let files = [
            ("server.crt", &*certificate.pem()),
            ("server.key", &key.serialize_pem()),
            ("ca.crt", &authority.pem()),
            ("pg_hba.conf", ACCESS),
        ];
        let settings = ["ssl=on", "ssl_ca_file=ca.crt", "unix_socket_directories=."];
        let server = Postgres::start_with(&settings, &files).await;
        let database = server.database().await;
        let roles = "CREATE ROLE by_certificate LOGIN SUPERUSER;
            CREATE ROLE by_password LOGIN SUPERUSER PASSWORD 'open:sesame'";
        database.execute(roles).await;
        let first = Hub::builder().database(database).start().await;
        first.stop().await;
        let site = Self { server, authority, first, home: temp_dir() };
        site.save("right.pem", &site.authority.pem());
        site
    }

    fn save(&self, name: &str, text: &str) -> PathBuf {
        let path = self.home.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, text).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        path
    }

    fn save_identity(&self, name: &str) {
        let key = new_key();
        let certificate = subject(name).signed_by(&key, &self.authority).unwrap();
        self.save("client.crt", &certificate.pem());
        self.save("client.key", &key.serialize_pem());
    }

    fn save_revocations(&self, name: &str, serial: u64) {
        let revoked = RevokedCertParams {
            serial_number: serial.into(),
            revocation_time: date_time_ymd(2020, 1, 1),
            reason_code: None,
            invalidity_date: None,
        };
        let list = CertificateRevocationListParams {
            this_update: date_time_ymd(2020, 1, 1),
            next_update: date_time_ymd(2200, 1, 1),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: vec![revoked],
            key_identifier_method: KeyIdMethod::Sha256,
        };
        self.save(name, &list.signed_by(&self.authority).unwrap().pem().unwrap());
    }

    /// `settings` are parameters and variables, with spaces between them and `~` for the home.
    fn url_and_variables(&self, settings: &str) -> (String, Vec<(String, String)>) {
        let home = self.home.path().to_str().unwrap();
        let mut url = self.first.database().url() + "?hostaddr=127.0.0.1&host=db.test";
        // The system trusts the right authority, which must not help a wrong sslrootcert.
        let mut variables = vec![
            ("HOME".into(), home.into()),
            ("SSL_CERT_FILE".into(), format!("{home}/right.pem")),
        ];
        for setting in settings.replace('~', home).split_whitespace() {
            match setting.split_once('=').filter(|_| setting.starts_with("PG")) {
                Some((name, value)) => variables.push((name.into(), value.into())),
                None => url = format!("{url}&{setting}"),
            }
        }
        (url, variables)
    }

    fn node(&self, settings: &str) -> HubBuilder {
        let (url, variables) = self.url_and_variables(settings);
        let node = self.first.node().env("LANYARD_DATABASE_URL", url);
        variables.iter().fold(node, |node, (name, value)| node.env(name, value))
    }

    async fn psql_connects(&self, settings: &str) -> bool {
        let (url, variables) = self.url_and_variables(settings);
        Program::tool("psql").args(["-wXc", "SELECT", &url]).envs(variables).await.code == Some(0)
    }

    async fn both_connect(&self, settings: &str) {
        assert!(self.psql_connects(settings).await, "psql refuses {settings}");
        self.node(settings).start().await.get("/readyz").await.ok();
    }

    async fn both_refuse(&self, settings: &str, cause: &str) {
        assert!(!self.psql_connects(settings).await, "psql takes {settings}");
        assert!(!self.node(settings).run().await.fails_with(cause).stderr.contains("sesame"));
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_servers_certificate_is_checked_as_psql_checks_it() {
    let site = Site::start().await;
    let wrong = authority("other.test").pem();
    site.save("wrong.pem", &wrong);
    site.save_revocations("this.crl", 7);
    site.save_revocations("another.crl", 8);
    for settings in [
        "sslmode=require host=other.test",
        "sslmode=verify-ca sslrootcert=~/right.pem host=other.test",
        "sslmode=verify-full sslrootcert=~/right.pem sslcrl=~/another.crl",
    ] {
        site.both_connect(settings).await;
    }
    for (settings, cause) in [
        ("sslmode=require sslrootcert=~/wrong.pem", "as sslrootcert"),
        ("sslmode=verify-ca sslrootcert=~/wrong.pem", "as sslrootcert"),
        ("PGSSLMODE=verify-full PGSSLROOTCERT=~/wrong.pem", "as sslrootcert"),
        ("sslmode=verify-full sslrootcert=~/right.pem host=other.test", "subjectAltName"),
        ("sslmode=verify-full sslrootcert=~/right.pem sslcrl=~/this.crl", "Revoked"),
        ("sslmode=verify-full sslrootcert=~/none.pem", "cannot read sslrootcert"),
        ("sslmode=verify-ca", "must be verify-full"),
        ("sslmod=verify-full", "did you mean `sslmode`"),
        ("PGSSLMODE=verify_full", "PGSSLMODE must be one of"),
        ("gssencmode=require", "not supported"),
    ] {
        site.both_refuse(settings, cause).await;
    }
    // psql knows this from version 16 on.
    site.node("sslrootcert=system").start().await;
    site.node("sslrootcert=system host=other.test").run().await.fails_with("subjectAltName");

    let (url, _) = site.url_and_variables("sslmode=require sslrootcert=~/wrong.pem");
    let source = Hub::builder().sqlite().start().await;
    source.stop().await;
    let migrate = Program::built("lanyard").args(["migrate", "--to", &url, "--data-dir"]);
    migrate.arg(source.data_dir()).await.fails_with("as sslrootcert");

    site.save(".postgresql/root.crt", &wrong);
    site.both_refuse("sslmode=require", "as sslrootcert").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_self_signed_certificate_passes_as_its_own_authority() {
    let mut site = Site::start().await;
    let own = authority("db.test");
    site.server.save("server.crt", &own.pem());
    site.server.save("server.key", &own.key().serialize_pem());
    site.server.save("postgresql.auto.conf", "ssl_max_protocol_version = 'TLSv1.2'");
    site.server.restart().await;
    site.save("own.pem", &own.pem());
    site.save("twin.pem", &authority("db.test").pem());

    site.both_connect("sslmode=verify-full sslrootcert=~/own.pem").await;
    site.both_refuse("sslmode=verify-full sslrootcert=~/own.pem host=a.test", "subjectAlt").await;
    site.both_refuse("sslmode=require sslrootcert=~/twin.pem", "certificate is refused").await;
    site.both_refuse("sslmode=require ssl_min_protocol_version=TLSv1.3", "TLS handshake").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn passwords_work_as_in_psql() {
    let site = Site::start().await;
    site.both_connect("user=by_password password=open:sesame channel_binding=prefer").await;
    site.both_connect("user=by_password PGPASSWORD=open:sesame sslmode=allow").await;
    site.both_refuse(
        "channel_binding=require",
        "`channel_binding` in the database URL is not supported",
    )
    .await;
    site.both_refuse("user=by_password password=sesame", "password authentication failed").await;
    site.both_refuse("user=by_password PGPASSWORD=open:sesame sslmode=disable", "pg_hba").await;

    site.save("passwords", r"*:*:*:by_password:open\:sesame");
    let (socket, port) = (site.server.data_dir(), site.server.address().port());
    let url = format!(
        "postgres://by_password@/{}?host={}&port={port}&sslmode=require&pgbouncer=true",
        site.first.database().name(),
        socket.display()
    );
    let node = site.node("PGPASSFILE=~/passwords").env("LANYARD_DATABASE_URL", url).start().await;
    node.process().line_with("pgbouncer").await;
    node.mint("web").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_renewed_client_certificate_is_used_without_a_restart() {
    let site = Site::start().await;
    site.save_identity("by_certificate");
    let node = site.node("user=by_certificate sslcert=~/client.crt sslkey=~/client.key");
    let node = node.start().await;
    for (name, status) in [("somebody.else", 503), ("by_certificate", 200)] {
        site.save_identity(name);
        eventually("the new certificate to be presented", async || {
            site.first.database().disconnect_others().await;
            node.get("/readyz").await.status == status
        })
        .await;
        node.process().line_with("certificate authentication failed").await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_server_without_tls_is_refused_when_tls_is_asked_for() {
    let url = Database::postgres().await.url();
    for (query, variable) in [("?ssl=true", "0"), ("?requiressl=1", "0"), ("", "1")] {
        let hub = Hub::builder().env("LANYARD_DATABASE_URL", format!("{url}{query}"));
        hub.env("PGREQUIRESSL", variable).run().await.fails_with("does not support TLS");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn of_several_hosts_the_hub_uses_whichever_is_the_primary() {
    let (database, mut standby) = (Database::postgres().await, Postgres::start().await);
    let name = database.name();
    let namesake = Database::postgres_at(standby.address(), "postgres");
    namesake.execute(&format!("CREATE DATABASE {name}")).await;
    standby.demote().await;
    let (down, first) = (Port::reserve(), Proxy::to(database.server()).await);
    let url = |hosts: &[std::net::SocketAddr]| {
        let hosts: Vec<_> = hosts.iter().map(ToString::to_string).collect();
        format!("postgres://postgres@{}/{name}?target_session_attrs=read-write", hosts.join(","))
    };
    let hosts = [down.address(), standby.address(), first.address(), database.server()];

    let refusal = Hub::builder().env("LANYARD_DATABASE_URL", url(&hosts[..2])).run().await;
    refusal.fails_with("refused").fails_with("it is a standby");
    let hub = Hub::builder().env("LANYARD_DATABASE_URL", url(&hosts)).start().await;
    hub.mint("web").await;
    assert!(first.connections() > 0);
    first.refuse();
    eventually("the next host to be used", async || hub.get("P/agents/web").await.status == 200)
        .await;
    hub.revoke("web").await;
}
