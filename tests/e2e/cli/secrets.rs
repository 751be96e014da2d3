//! Every command that prints a secret can write it privately, and warns if others can read it.

use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use lanyard_tests::{Hub, Program, binary, repository, temp_dir};

use super::{run, variables};
use crate::running::receiver::{ALLOW_LOOPBACK, Receiver};

const PASSWORD: &str = "a long enough password\n";

/// Each can be run twice, with another number for `N`. The hub's owner is set up after the first.
const COMMANDS: [(&str, &str); 11] = [
    ("setup-link", "token="),
    ("agents add web-N", "LANYARD_SECRET=lys_"),
    ("agents rotate web-N", "LANYARD_SECRET=lys_"),
    ("enrollment-tokens add fleet-N", "lye_"),
    ("api-keys add ci-N", "lyk_"),
    ("api-keys rotate ci-N", "lyk_"),
    ("webhooks add $RECEIVER --types agent.frozen --description hook-N", "whsec_"),
    ("webhooks rotate hook-N", "whsec_"),
    ("members invite N@example.com", "token="),
    ("users reset-link owner@example.com", "token="),
    ("login owner@example.com --print", "ey"),
];

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

fn shell(hub: &Hub, dir: &Path, umask: &str, line: &str) -> Program {
    let script = format!("umask {umask}; \"$0\" {line}");
    let shell = Program::tool("bash").args(["-c", &script]).arg(binary("lanyard"));
    shell
        .env("LANYARD_URL", hub.url())
        .env("LANYARD_API_KEY", hub.key())
        .current_dir(dir)
        .stdin(PASSWORD)
}

#[tokio::test]
async fn a_secret_is_written_privately_or_else_with_a_warning() {
    let (hub, receiver) = (Hub::with(&ALLOW_LOOPBACK).await, Receiver::start().await);
    for (line, secret) in COMMANDS {
        let (dir, line) = (temp_dir(), line.replace("$RECEIVER", &receiver.url));
        let (private, open) = (dir.path().join("private"), dir.path().join("open"));
        let written = format!("{} --output private", line.replace('N', "1"));
        let written = shell(&hub, dir.path(), "022", &written).await.expect(0);
        assert!(
            written.stdout.is_empty() && !written.stderr.contains("other users"),
            "{written:?}"
        );
        assert_eq!(mode(&private), 0o600, "{line}");

        let printed = format!("{} > open", line.replace('N', "2"));
        let printed = shell(&hub, dir.path(), "022", &printed).await.expect(0);
        assert!(printed.stderr.contains("other users can read (mode 644)"), "{printed:?}");
        for file in [private, open] {
            assert!(fs::read_to_string(file).unwrap().contains(secret), "{line}");
        }
        assert_eq!(fs::read_dir(&dir).unwrap().count(), 2);
        if line == "setup-link" {
            run(&hub, "account setup owner@example.com").stdin(PASSWORD).await.ok();
        }
    }
    for (umask, line) in [("077", "agents add a > a.env"), ("022", "agents add b | cat")] {
        let output = shell(&hub, temp_dir().path(), umask, line).await.expect(0);
        assert!(!output.stderr.contains("other users"), "{output:?}");
    }
}

#[tokio::test]
async fn no_secret_is_issued_for_a_file_that_cannot_take_it_and_no_file_is_lost() {
    let (hub, dir) = (Hub::start().await, temp_dir());
    let file = dir.path().join("agent.env");
    fs::write(&file, "kept").unwrap();
    fs::set_permissions(&file, Permissions::from_mode(0o644)).unwrap();
    let here = |line| run(&hub, line).current_dir(&dir);
    here("agents add a -o agent.env").await.expect(1).fails_with("--force");
    here("agents add a -o missing/agent.env").await.expect(1).fails_with("missing/agent.env");
    here("agents add a -o . --force").await.expect(1).fails_with("not a plain file");
    assert!(hub.get("P/agents").await.items().is_empty());
    here("agents rotate nobody -o agent.env --force").await.expect(1);
    assert_eq!(fs::read_to_string(&file).unwrap(), "kept");

    here("agents add a -o agent.env --force").await.ok();
    assert_eq!(variables(&fs::read_to_string(&file).unwrap()).len(), 3);
    assert_eq!((mode(&file), fs::read_dir(&dir).unwrap().count()), (0o600, 1));
}

#[test]
fn no_example_in_the_manual_redirects_a_secret_into_a_file() {
    let folders = ["docs", "docs/guides"].map(|it| fs::read_dir(repository().join(it)).unwrap());
    let pages = folders.into_iter().flatten().map(|page| page.unwrap().path());
    let pages = pages.filter(|page| page.extension().is_some_and(|it| it == "md"));
    for page in pages.chain([repository().join("README.md")]) {
        for line in
            fs::read_to_string(&page).unwrap().lines().filter(|it| !it.contains("umask 077"))
        {
            let mut targets =
                line.split(" > ").skip(1).filter_map(|rest| rest.split([' ', '`']).next());
            let is_secret =
                |file: &str| [".env", ".key", ".secret"].iter().any(|end| file.ends_with(end));
            assert!(!targets.any(is_secret), "{}: {line}", page.display());
        }
    }
}
