//! What stands between an agent and its hub.

use std::{
    fs,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Instant,
};

use lanyard_tests::{Certificates, Port, Process, Program, eventually, temp_dir};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::TcpListener,
    task::JoinHandle,
};

/// nginx with a certificate from a private authority. Each path prefix is set up in its own way:
///
/// | Prefix | It |
/// | --- | --- |
/// | `/fleet` | does everything right |
/// | `/stripped` | drops `Authorization` |
/// | `/bare` | drops `X-Api-Key` too |
/// | `/no-upgrade` | does not pass the upgrade |
/// | `/page`, `/redirect`, `/basic` | wants a login |
pub struct Nginx {
    pub certificates: Certificates,
    _process: Process,
    port: Port,
    _dir: TempDir,
}

impl Nginx {
    pub async fn before(hub: SocketAddr) -> Self {
        let (port, dir, certificates) = (Port::reserve(), temp_dir(), Certificates::for_loopback());
        let (certificate, key) = (certificates.certificate.display(), certificates.key.display());
        let pass = format!("proxy_pass http://{hub}/; proxy_http_version 1.1;");
        let upgrade =
            "proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;";
        let strip = r#"proxy_set_header Authorization "";"#;
        let settings = format!(
            r#"daemon off; master_process off; pid nginx.pid; events {{}}
            http {{
                access_log off; client_body_temp_path body; proxy_temp_path proxy;
                fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
                server {{
                    listen 127.0.0.1:{port} ssl;
                    ssl_certificate {certificate}; ssl_certificate_key {key};
                    location /fleet/ {{ {pass} {upgrade} }}
                    location /stripped/ {{ {pass} {upgrade} {strip} }}
                    location /bare/ {{ {pass} {upgrade} {strip} proxy_set_header X-Api-Key ""; }}
                    location /no-upgrade/ {{ {pass} }}
                    location /page/ {{ default_type text/html; return 200 "<h1>Sign in</h1>"; }}
                    location /redirect/ {{ return 302 /login?session=private; }}
                    location /basic/ {{ return 401; }}
                    location / {{ return 404; }}
                }}
            }}"#
        );
        fs::write(dir.path().join("nginx.conf"), settings).unwrap();
        let nginx = Program::tool("nginx").args(["-e", "stderr", "-c", "nginx.conf", "-p"]);
        let process = nginx.arg(dir.path()).spawn();
        process.listening_on(port.address()).await;
        Self { certificates, _process: process, port, _dir: dir }
    }

    pub fn url(&self, prefix: &str) -> String {
        format!("https://localhost:{}{prefix}", self.port)
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }
}

/// A CONNECT proxy that wants the login `agent:s3cret`, and allows tunnels to one port.
pub struct Tinyproxy {
    process: Process,
    port: Port,
    _dir: TempDir,
}

impl Tinyproxy {
    pub async fn allowing(target: u16) -> Self {
        let (port, dir) = (Port::reserve(), temp_dir());
        let settings = format!(
            "Listen 127.0.0.1\nPort {port}\nMaxClients 20\nTimeout 120\nLogLevel Connect\n\
             BasicAuth agent s3cret\nConnectPort {target}\n"
        );
        let file = dir.path().join("tinyproxy.conf");
        fs::write(&file, settings).unwrap();
        let process = Program::tool("tinyproxy").args(["-d", "-c"]).arg(file).spawn();
        process.listening_on(port.address()).await;
        Self { process, port, _dir: dir }
    }

    /// `login` is empty, or `user:password@`.
    pub fn url(&self, login: &str) -> String {
        format!("http://{login}{}", self.port.address())
    }

    pub fn tunnels(&self) -> usize {
        self.process.logs().matches("Established connection").count()
    }
}

/// A server that answers every request with the same bytes, and notes when each came.
pub struct Canned {
    address: SocketAddr,
    arrivals: Arc<Mutex<Vec<Instant>>>,
    task: JoinHandle<()>,
}

impl Canned {
    pub async fn answering(answer: impl Into<Vec<u8>>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, answer) = (listener.local_addr().unwrap(), answer.into());
        let arrivals = Arc::<Mutex<Vec<_>>>::default();
        let noted = arrivals.clone();
        let task = tokio::spawn(async move {
            while let Ok((mut stream, _)) = listener.accept().await {
                let mut head = BufReader::new(&mut stream).lines();
                while head.next_line().await.is_ok_and(|l| l.is_some_and(|l| !l.is_empty())) {}
                noted.lock().unwrap().push(Instant::now());
                let _ = stream.write_all(&answer).await;
            }
        });
        Self { address, arrivals, task }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Waits for at least `count` requests.
    pub async fn arrivals(&self, count: usize) -> Vec<Instant> {
        eventually("the requests", async || self.arrivals.lock().unwrap().len() >= count).await;
        self.arrivals.lock().unwrap().clone()
    }
}

impl Drop for Canned {
    fn drop(&mut self) {
        self.task.abort();
    }
}
