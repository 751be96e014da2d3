//! What stands in front of the database and of the nodes.

use std::{fs, net::SocketAddr};

use lanyard_tests::{Database, Port, Postgres, Process, Program, repository, temp_dir};
use tempfile::TempDir;

/// PgBouncer in transaction mode.
pub struct Pooler {
    pub process: Process,
    pub database: Database,
    _home: (Port, TempDir),
}

impl Pooler {
    /// It takes its server connections in rotation, so nothing finds its session again.
    pub async fn before(database: &Database) -> Self {
        let (port, dir, server) = (Port::reserve(), temp_dir(), database.server());
        let settings = format!(
            "[databases]\n* = host={} port={} user=postgres\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
             auth_type = any\npool_mode = transaction\ndefault_pool_size = 20\n\
             server_round_robin = 1\nserver_reset_query_always = 1\n",
            server.ip(),
            server.port(),
        );
        fs::write(dir.path().join("pgbouncer.ini"), settings).unwrap();
        let process = Postgres::unprivileged("pgbouncer", dir.path()).arg("pgbouncer.ini").spawn();
        process.listening_on(port.address()).await;
        Self { process, database: database.through(port.address()), _home: (port, dir) }
    }
}

/// HAProxy, set up as docs/cluster.md says.
pub struct Balancer {
    _process: Process,
    port: Port,
    _dir: TempDir,
}

impl Balancer {
    pub async fn before(nodes: [SocketAddr; 3]) -> Self {
        let (port, dir) = (Port::reserve(), temp_dir());
        let manual = fs::read_to_string(repository().join("docs/cluster.md")).unwrap();
        let settings =
            manual.split("```haproxy\n").nth(1).and_then(|rest| rest.split("```").next());
        let mut settings = settings.expect("the manual has HAProxy's settings").to_owned();
        let mut replace = |example: &str, real: String| {
            assert!(settings.contains(example), "the manual no longer has {example}");
            settings = settings.replace(example, &real);
        };
        replace(":443 ssl crt /etc/haproxy/hub.pem", port.address().to_string());
        for (number, node) in (1..).zip(nodes) {
            replace(&format!("10.0.0.{number}:7420"), node.to_string());
        }
        let file = dir.path().join("haproxy.cfg");
        fs::write(&file, settings).unwrap();
        // Left to itself, it makes room for as many connections as it could ever have descriptors.
        let process = Program::tool("haproxy").args(["-db", "-n", "500", "-f"]).arg(file).spawn();
        process.listening_on(port.address()).await;
        Self { _process: process, port, _dir: dir }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.port.address())
    }
}
