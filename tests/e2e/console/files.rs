//! How the console's files are served.

use std::{fs, path::PathBuf};

use lanyard_tests::{Hub, Program, repository};

/// Below `hub/console`.
fn sources() -> Vec<String> {
    let root = repository().join("hub/console");
    let (mut folders, mut files) = (vec![root.clone()], Vec::<PathBuf>::new());
    while let Some(folder) = folders.pop() {
        for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() { &mut folders } else { &mut files }.push(path);
        }
    }
    assert!(files.contains(&root.join("index.html")));
    files.iter().map(|path| path.strip_prefix(&root).unwrap().display().to_string()).collect()
}

#[tokio::test]
async fn every_file_is_served_to_anybody_under_a_strict_policy() {
    let hub = Hub::start().await;
    for path in sources() {
        let reply = hub.anonymous().get(&format!("/console/{path}")).await;
        let source = fs::read(repository().join("hub/console").join(&path)).unwrap();
        assert!(reply.status == 200 && reply.bytes == source, "{path}: {}", reply.status);
        let policy = reply.header("content-security-policy").unwrap();
        for directive in ["default-src 'none'", "frame-ancestors 'none'", "trusted-types 'none'"] {
            assert!(policy.contains(directive), "{policy}");
        }
        assert!(!policy.contains("unsafe") && !policy.contains(['*', ':']), "{policy}");
        assert_eq!(reply.header("x-content-type-options"), Some("nosniff"));
    }
}

#[tokio::test]
async fn a_file_that_the_browser_has_is_not_sent_again() {
    let hub = Hub::start().await;
    let first = hub.get("/console/main.js").await;
    assert_eq!(first.header("cache-control"), Some("no-cache"));
    let tag = first.header("etag").unwrap();
    for (sent, status) in [(tag, 304), (&format!("W/{tag}"), 304), ("\"older\"", 200)] {
        let reply = hub.get("/console/main.js").header("If-None-Match", sent).await;
        assert_eq!((reply.status, reply.bytes.is_empty()), (status, status == 304));
    }
}

#[tokio::test]
async fn nothing_else_is_served_from_the_consoles_folder() {
    let hub = Hub::start().await;
    for path in ["missing.js", "core", "core/", "..%2fCargo.toml", "%ff.js", "/main.js"] {
        hub.get(&format!("/console/{path}")).await.problem(404, "not_found");
    }
}

#[tokio::test]
async fn the_packaged_crate_holds_every_file() {
    let list = ["package", "--list", "--allow-dirty", "--offline", "--package", "lanyard-hub"];
    let listed = Program::at(env!("CARGO")).args(list).current_dir(repository()).await.ok();
    for path in sources() {
        assert!(listed.lines().any(|line| line == format!("console/{path}")), "{path}");
    }
}
