use std::{fs, path::Path, sync::Arc};

use lanyard_tests::{Certificates, Hub, Minted, Output, Process, Program, eventually, temp_dir};
use rcgen::{CertificateParams, SanType};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};

#[tokio::test]
async fn a_renewed_certificate_is_served_without_dropping_agents() {
    let (old, new) = (Arc::new(Certificates::for_loopback()), Certificates::for_loopback());
    let hub = Hub::builder().tls(old.clone()).start().await;
    let web = hub.mint("web-1").await;
    let _agent = Program::built("agent")
        .envs(web.env(hub.url()))
        .env("LANYARD_CA_FILE", &old.authority)
        .spawn();
    hub.wait_online("web-1").await;
    let connection = hub.agent("web-1").await["connection"].take();

    // A renewal is caught halfway, when the certificate does not fit the key.
    fs::copy(&new.certificate, &old.certificate).unwrap();
    hub.process().line_with("keeping the TLS certificate in use").await;
    hub.get("/healthz").await.ok();

    fs::copy(&new.key, &old.key).unwrap();
    let renewed = hub.trusting(&new);
    eventually("the new certificate", async || renewed.get("/healthz").try_send().await.is_ok())
        .await;
    assert!(hub.get("/healthz").try_send().await.is_err(), "the old one is no longer served");

    // The CLI on the hub's machine follows by itself.
    let send = Program::built("lanyard")
        .args(["send", "web-1", "ping"])
        .env("LANYARD_DATA_DIR", hub.data_dir());
    assert_eq!(send.await.ok(), "\"pong\"\n");
    assert_eq!(renewed.agent("web-1").await["connection"], connection);
}

#[tokio::test]
async fn a_key_that_does_not_fit_stops_the_start() {
    let (one, other) = (Arc::new(Certificates::for_loopback()), Certificates::for_loopback());
    let refused = Hub::builder().tls(one).env("LANYARD_TLS_KEY", &other.key).run().await;
    refused.expect(1).fails_with(other.key.to_str().unwrap());
}

/// A hub that only the programs talk to, whatever its certificate is.
struct Served {
    url: String,
    key: String,
    agent: Minted,
    _process: Process,
}

impl Served {
    async fn with(certificate: &Path, key: &Path) -> Self {
        let data = temp_dir().keep();
        let lanyard =
            |args: &[&str]| Program::built("lanyard").args(args).env("LANYARD_DATA_DIR", &data);
        let serve = lanyard(&["serve", "--listen", "127.0.0.1:0"]);
        let process =
            serve.env("LANYARD_TLS_CERT", certificate).env("LANYARD_TLS_KEY", key).spawn();
        let greeting = process.line_with("is listening on").await;
        let url = format!("https://localhost:{}", greeting.rsplit(':').next().unwrap());
        let agent = Minted::from_json(&lanyard(&["agents", "add", "web-1", "--json"]).await.json());
        Self {
            url,
            key: fs::read_to_string(data.join("admin.key")).unwrap(),
            agent,
            _process: process,
        }
    }

    /// What the CLI and the agent make of it.
    async fn reached_with(&self, ca_file: &Path) -> [Output; 2] {
        let run = |program, command| {
            let program = Program::built(program).arg(command).envs(self.agent.env(&self.url));
            program.env("LANYARD_API_KEY", &self.key).env("LANYARD_CA_FILE", ca_file)
        };
        [run("lanyard", "status").await, run("lanyard-agent", "doctor").await]
    }

    async fn assert_trusted_with(&self, ca_file: &Path) {
        for output in self.reached_with(ca_file).await {
            output.ok();
        }
    }

    async fn assert_refused_with(&self, ca_file: &Path, advice: &str) {
        for output in self.reached_with(ca_file).await {
            output.fails_with(advice);
        }
    }
}

fn named(name: &str) -> impl FnOnce(&mut CertificateParams) {
    move |params| params.subject_alt_names.push(SanType::DnsName(name.try_into().unwrap()))
}

#[tokio::test]
async fn both_programs_accept_a_self_signed_certificate_that_is_also_the_ca_file() {
    let twin = Certificates::self_signed("localhost", |_| ());
    for own in [
        Certificates::self_signed("localhost", |_| ()),
        Certificates::self_signed("a", named("localhost")),
    ] {
        let hub = Served::with(&own.certificate, &own.key).await;
        hub.assert_trusted_with(&own.certificate).await;
        hub.assert_refused_with(&twin.certificate, "no CA in LANYARD_CA_FILE").await;
    }
}

#[tokio::test]
async fn a_self_signed_certificate_still_needs_the_right_name_and_dates() {
    let expire =
        |params: &mut CertificateParams| params.not_after = rcgen::date_time_ymd(2001, 1, 1);
    for (own, advice) in [
        (Certificates::self_signed("other.test", |_| ()), "subjectAltName"),
        (Certificates::self_signed("localhost", named("other.test")), "use a name in LANYARD_URL"),
        (Certificates::self_signed("localhost", expire), "renew the certificate"),
    ] {
        let hub = Served::with(&own.certificate, &own.key).await;
        hub.assert_refused_with(&own.certificate, advice).await;
    }
}

#[tokio::test]
async fn the_hub_and_both_programs_read_certificates_as_people_save_them() {
    let (own, other, dir) =
        (Certificates::for_loopback(), Certificates::for_loopback(), temp_dir());
    let save = |name: &str, bytes: &[u8]| {
        fs::write(dir.path().join(name), bytes).unwrap();
        dir.path().join(name)
    };
    let pem = |path| fs::read_to_string(path).unwrap();
    let from_windows = |path| -> Vec<u8> {
        let text = format!("\u{feff}  {}", pem(path).replace('\n', "\r\n  "));
        text.encode_utf16().flat_map(u16::to_le_bytes).collect()
    };
    let der = |path| CertificateDer::from_pem_file(path).unwrap();

    let key = PrivateKeyDer::from_pem_file(&own.key).unwrap();
    let hub =
        Served::with(&save("cert", &der(&own.certificate)), &save("key", key.secret_der())).await;
    hub.assert_trusted_with(&save("ca", &der(&own.authority))).await;
    let joined = pem(&other.authority).trim_end().to_owned() + &pem(&own.authority);
    hub.assert_trusted_with(&save("ca", joined.as_bytes())).await;
    hub.assert_refused_with(&own.key, "holds no valid certificate").await;

    let hub = Served::with(
        &save("cert2", &from_windows(&own.certificate)),
        &save("key2", &from_windows(&own.key)),
    )
    .await;
    hub.assert_trusted_with(&save("ca", &from_windows(&own.authority))).await;
    // As a browser exports it: the server's own certificate, and not its authority's.
    hub.assert_trusted_with(&own.certificate).await;
}
