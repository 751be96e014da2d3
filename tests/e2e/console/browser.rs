//! The console in headless Chromium. Each test here starts a hub for one file of `pages/`.

use std::{net::SocketAddr, time::Duration};

use lanyard_hub::Config;
use lanyard_tests::{Hub, Port, Program, binary, repository, temp_dir, tool};
use tokio::net::TcpListener;

/// For a whole file, whose steps have time-outs of their own.
const LONGEST_RUN: Duration = Duration::from_secs(900);

fn pytest(file: &str, url: &str, key: &str) -> Program {
    Program::tool("python3")
        .args(["-B", "-m", "pytest", "-x", "-q", "--tb=short", "-p", "no:cacheprovider"])
        .arg(repository().join("tests/e2e/console/pages").join(file))
        .env("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
        .env("PYTHONPATH", repository().join("examples"))
        .env("CHROMIUM", tool("chromium"))
        .env("AGENT_PROGRAM", binary("lanyard-agent"))
        .env("HUB_URL", url)
        .env("HUB_KEY", key)
}

async fn passes(pytest: Program) {
    let process = pytest.spawn();
    let ending = async {
        while process.is_running() {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    };
    tokio::time::timeout(LONGEST_RUN, ending).await.expect("pytest ends");
    process.wait().await.ok();
}

async fn passes_on_a_new_hub(file: &str) {
    let hub = Hub::with(&["--webhook-allowed-targets", "127.0.0.1"]).await;
    passes(pytest(file, hub.url(), hub.key())).await;
}

#[tokio::test]
#[ignore = "needs Chromium, and Python with Playwright"]
async fn printed_and_mailed_links_let_people_in() {
    let (hub, smtp) = (Hub::builder(), Port::reserve());
    let url = format!("http://{}", hub.address());
    let hub = hub
        .args(["--open-signup", "--public-url", &url, "--mail-from", "hub@example.com"])
        .args(["--smtp-url", &format!("smtp://{}", smtp.address())])
        .start()
        .await;
    let link = hub.process().line_with("#/setup").await;
    let pytest = pytest("test_entry.py", hub.url(), hub.key()).env("SETUP_LINK", link.trim());
    passes(pytest.env("SMTP_PORT", smtp.number().to_string())).await;
}

#[tokio::test]
#[ignore = "needs Chromium, and Python with Playwright"]
async fn the_fleet_is_watched_filtered_and_cut_off() {
    passes_on_a_new_hub("test_fleet.py").await;
}

#[tokio::test]
#[ignore = "needs Chromium, and Python with Playwright"]
async fn an_agent_is_inspected_edited_and_sent_commands() {
    passes_on_a_new_hub("test_agent.py").await;
}

#[tokio::test]
#[ignore = "needs Chromium, and Python with Playwright"]
async fn commands_come_from_the_catalogue_and_show_their_output() {
    passes_on_a_new_hub("test_commands.py").await;
}

#[tokio::test]
#[ignore = "needs Chromium, and Python with Playwright"]
async fn batches_are_sent_watched_stopped_and_retried() {
    passes_on_a_new_hub("test_batches.py").await;
}

#[tokio::test]
#[ignore = "needs Chromium, and Python with Playwright"]
async fn agents_come_and_go_and_leaks_are_traced() {
    passes_on_a_new_hub("test_turnover.py").await;
}

/// The test asks for the hub to be killed, and then to be started, by making a file.
#[tokio::test]
#[ignore = "needs Chromium, and Python with Playwright"]
async fn a_batchs_page_outlives_its_hub() {
    let (mut hub, requests) = (Hub::start().await, temp_dir());
    let pytest = pytest("test_restart.py", hub.url(), hub.key()).env("REQUESTS", requests.path());
    let asked_to = async |action: &str| {
        while !requests.path().join(action).exists() {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    let restarting = async {
        asked_to("kill").await;
        hub.kill();
        asked_to("start").await;
        hub.restart().await;
        std::future::pending().await
    };
    tokio::select! {
        () = passes(pytest) => {}
        () = restarting => {}
    }
}

#[tokio::test]
#[ignore = "needs Chromium, and Python with Playwright"]
async fn keys_people_webhooks_and_settings_are_managed() {
    passes_on_a_new_hub("test_management.py").await;
}

#[tokio::test]
#[ignore = "needs Chromium, and Python with Playwright"]
async fn every_page_keeps_markup_as_text_and_works_by_keyboard_and_on_a_phone() {
    passes_on_a_new_hub("test_every_page.py").await;
}

#[tokio::test]
#[ignore = "needs Chromium, and Python with Playwright"]
async fn the_console_works_under_a_prefix_that_the_hub_was_not_told_of() {
    let dir = temp_dir();
    let hub = lanyard_hub::Hub::open(Config::new(dir.path())).await.unwrap();
    let application = axum::Router::new().nest("/tools/lanyard", hub.router());
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/tools/lanyard", listener.local_addr().unwrap());
    let service = application.into_make_service_with_connect_info::<SocketAddr>();
    let serving = tokio::spawn(axum::serve(listener, service).into_future());

    let key = std::fs::read_to_string(dir.path().join("admin.key")).unwrap();
    passes(pytest("test_prefix.py", &url, key.trim())).await;
    serving.abort();
    hub.shutdown().await;
}

#[tokio::test]
#[ignore = "needs nginx, Chromium, and Python with Playwright"]
async fn the_console_works_behind_a_proxy_that_strips_its_prefix() {
    let (hub, port, dir) = (Hub::start().await, Port::reserve(), temp_dir());
    let (front, back) = (port.address(), hub.address());
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {kind};"))
        .concat();
    let config = format!(
        "daemon off; master_process off; pid pid; events {{}}
        http {{ access_log off; {temporary} server {{ listen {front}; location /lanyard/ {{
            proxy_pass http://{back}/;
            proxy_http_version 1.1;
            proxy_set_header Upgrade $http_upgrade;
            proxy_set_header Connection $http_connection;
        }} }} }}"
    );
    std::fs::write(dir.path().join("nginx.conf"), config).unwrap();
    let nginx = Program::tool("nginx").args(["-e", "stderr", "-c", "nginx.conf", "-p"]);
    let nginx = nginx.arg(dir.path()).spawn();
    nginx.listening_on(front).await;
    passes(pytest("test_prefix.py", &format!("http://{front}/lanyard"), hub.key())).await;
}
