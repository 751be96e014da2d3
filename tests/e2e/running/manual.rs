//! What operators copy from docs/deploy.md and packaging/systemd is run as it stands there.

use std::{fs, net::Ipv4Addr, path::Path};

use lanyard_tests::{
    Api, Certificates, Hub, Port, Process, Program, binary, eventually, json, repository, temp_dir,
};

/// The code block that has `mark` in it, with each of `changes` made.
fn snippet(mark: &str, changes: &[(&str, &str)]) -> String {
    let manual = fs::read_to_string(repository().join("docs/deploy.md")).unwrap();
    let block =
        manual.split("```").skip(1).step_by(2).find(|block| block.contains(mark)).expect(mark);
    changes.iter().fold(block.split_once('\n').unwrap().1.to_owned(), |text, (from, to)| {
        assert!(text.contains(from), "the manual no longer has {from:?}");
        text.replace(from, to)
    })
}

struct Site<'a> {
    dir: &'a Path,
    address: String,
    hub: String,
    prefix: &'a str,
    certificate: &'a str,
    key: &'a str,
}

fn nginx(Site { dir, address, hub, prefix, certificate, key }: Site) -> Process {
    let server = snippet(
        "proxy_pass",
        &[
            ("listen 443", &format!("listen {address}")),
            ("127.0.0.1:7420", &hub),
            ("location /", &format!("location {prefix}/")),
            ("/etc/lanyard/fullchain.pem", certificate),
            ("/etc/lanyard/privkey.pem", key),
        ],
    );
    let paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|it| format!("{it}_temp_path {it};"))
        .concat();
    let config = format!(
        "daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {paths} {server} }}"
    );
    fs::write(dir.join("nginx.conf"), config).unwrap();
    Program::tool("nginx").args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(dir).spawn()
}

fn caddy(Site { dir, address, hub, prefix, certificate, key }: Site) -> Process {
    let handle =
        if prefix.is_empty() { "handle /*".into() } else { format!("handle_path {prefix}/*") };
    // So that it opens no other port and contacts nobody.
    let quiet = "admin off\nauto_https off\nocsp_stapling off\ndefault_bind 127.0.0.1\nservers {\nprotocols h1 h2\n}";
    let site = snippet(
        "reverse_proxy",
        &[
            ("127.0.0.1:7420", &hub),
            ("hub.example.com", &address),
            ("/etc/lanyard/fullchain.pem", certificate),
            ("/etc/lanyard/privkey.pem", key),
            ("admin off\n\tauto_https off", quiet),
            ("handle /*", &handle),
        ],
    );
    fs::write(dir.join("Caddyfile"), site).unwrap();
    let homes = ["HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"].map(|name| (name, dir));
    Program::tool("caddy")
        .args(["run", "--config", "Caddyfile"])
        .current_dir(dir)
        .envs(homes)
        .spawn()
}

async fn everything_works_through(proxy: fn(Site) -> Process, prefix: &str) {
    let (certificates, port, dir) = (Certificates::for_loopback(), Port::reserve(), temp_dir());
    let url = format!("https://{}{prefix}", port.address());
    let hub = Hub::with(&["--public-url", &url, "--trusted-proxies", "127.0.0.1"]).await;
    let proxy = proxy(Site {
        dir: dir.path(),
        address: port.address().to_string(),
        hub: hub.address().to_string(),
        prefix,
        certificate: certificates.certificate.to_str().unwrap(),
        key: certificates.key.to_str().unwrap(),
    });
    proxy.listening_on(port.address()).await;
    let api = hub.at(&url).trusting(&certificates);
    let outside = |program: Program| {
        program.env("LANYARD_URL", &url).env("LANYARD_CA_FILE", &certificates.authority)
    };

    let mut stream = api.get("P/events/stream").stream().await;
    let web = api.mint("web-1").await;
    let agent = outside(Program::built("agent").envs(web.env(&url))).spawn();
    assert_eq!(stream.next().await.unwrap().data["name"], "tick");
    assert_eq!(outside(hub.cli(&["send", "web-1", "ping"])).await.ok(), "\"pong\"\n");
    // Over nginx's default limit as JSON, and within a frame as MessagePack.
    api.send_command("web-1", json!({"name": "ping", "args": "\u{1}".repeat(300_000)})).await;
    api.revoke("web-1").await;
    agent.wait().await.fails_with("revoked");

    let client = reqwest::Client::builder()
        .no_proxy()
        .tls_backend_preconfigured(certificates.client_config());
    let client = client.local_address(Some(Ipv4Addr::new(127, 0, 0, 2).into())).build().unwrap();
    let request = client
        .post(format!("{url}/v1/projects"))
        .bearer_auth(hub.key())
        .json(&json!({"slug": "other"}));
    assert_eq!(request.header("x-forwarded-for", "127.0.0.3").send().await.unwrap().status(), 201);
    assert_eq!(
        hub.get("/v1/audit?action=project.created").await.items()[0]["address"],
        "127.0.0.2"
    );
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn the_nginx_configuration_works_at_the_root_and_under_a_prefix() {
    everything_works_through(nginx, "").await;
    everything_works_through(nginx, "/lanyard").await;
}

#[tokio::test]
#[ignore = "needs Caddy"]
async fn the_caddy_configuration_works_at_the_root_and_under_a_prefix() {
    everything_works_through(caddy, "").await;
    everything_works_through(caddy, "/lanyard").await;
}

#[tokio::test]
#[ignore = "needs Prometheus"]
async fn prometheus_scrapes_the_hub_and_takes_the_alerts() {
    let (hub, port, dir) = (Hub::start().await, Port::reserve(), temp_dir());
    let mint = snippet("metrics:read", &[(" --output /etc/prometheus/lanyard.key", "")]);
    let key = hub.cli(&Vec::from_iter(mint.split_whitespace().skip(1))).await.ok();
    fs::write(dir.path().join("key"), key).unwrap();
    fs::write(dir.path().join("rules.yml"), snippet("alert:", &[])).unwrap();
    let changes =
        [("/etc/prometheus/lanyard.key", "key"), ("127.0.0.1:7420", &hub.address().to_string())];
    let config = snippet("scrape_configs", &changes)
        + "global: {scrape_interval: 1s}\nrule_files: [rules.yml]\n";
    fs::write(dir.path().join("prometheus.yml"), config).unwrap();
    let listen = format!("--web.listen-address={}", port.address());
    let args = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", &listen];
    let prometheus = Program::tool("prometheus").args(args).current_dir(&dir).spawn();
    prometheus.listening_on(port.address()).await;

    let api = Api::new(&format!("http://{}", port.address()));
    eventually("a scrape", async || {
        let answer = api.get("/api/v1/query").query("query", "lanyard_events_stored_total").await;
        answer.json["data"]["result"][0]["value"][1] == "0"
    })
    .await;
}

#[tokio::test]
#[ignore = "needs systemd-analyze"]
async fn systemd_finds_no_fault_in_the_units() {
    let dir = temp_dir();
    for name in ["lanyard", "lanyard-agent"] {
        let unit = format!("{name}.service");
        let text = fs::read_to_string(repository().join("packaging/systemd").join(&unit)).unwrap();
        let text = text.replace(&format!("/usr/local/bin/{name}"), binary(name).to_str().unwrap());
        let file = dir.path().join(unit);
        fs::write(&file, text).unwrap();
        // It only warns of a setting that it does not know, and also about the machine's own units.
        let checked = Program::tool("systemd-analyze").arg("verify").arg(file).await.expect(0);
        assert!(!checked.stderr.contains("lanyard"), "{}", checked.stderr);
    }
}
