//! The files that describe `lanyard-agent`'s programs.

use std::fs;

use lanyard_settings::text_file::Encoding;
use lanyard_tests::{Value, eventually, json, temp_dir};
use tempfile::TempDir;

use super::{AWAIT, executable, online_in, script};
use crate::sdk::{ask, assert_says, catalog::catalog, fleet, fleet_with, reader::Reader, send};

fn described(dir: &TempDir, name: &str, contents: impl AsRef<[u8]>) {
    script(dir, name, "true");
    fs::write(dir.path().join(format!("{name}.lanyard.json")), contents).unwrap();
}

fn names(catalog: &[Value]) -> Vec<&str> {
    catalog.iter().map(|item| item["name"].as_str().unwrap()).collect()
}

#[tokio::test]
async fn description_is_read_however_it_was_saved_and_is_never_a_command() {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    let file =
        json!({"description": "Größe", "input_schema": {"type": "object"}, "read_only": true});
    let windows = format!("\u{feff}{file:#}\n").replace('\n', "\r\n");
    described(&dir, "a.sh", file.to_string());
    described(&dir, "b", &windows);
    described(&dir, "c", Encoding::Utf16Le.encode(&windows));
    described(&dir, "d", Encoding::Utf16Be.encode(&file.to_string()));
    script(&dir, "e", "true");
    executable(&dir.path().join("e.lanyard.json"), &file.to_string());
    script(&dir, "f", "true");
    fs::write(dir.path().join("f.json"), "a program's own settings").unwrap();
    let agent = online_in(&dir, &hub, &web).await;

    let listed = catalog(&hub, "web-1").await;
    assert_eq!(names(&listed), ["a.sh", "b", "c", "d", "e", "f", "ping"]);
    for key in ["description", "input_schema", "read_only"] {
        assert!(listed[..5].iter().all(|item| item[key] == file[key]), "{listed:?}");
    }
    assert_says(&ask(&hub, json!({"name": "e.lanyard.json"})).await["error"], &["not a command"]);
    assert!(!agent.logs().contains("ignored"));
}

#[tokio::test]
async fn bad_description_is_named_and_its_program_still_runs() {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    let long = json!({"description": "x".repeat(5000)}).to_string();
    let cases: [(&str, &[u8], &str); 6] = [
        ("comma", b"{\n\"read_only\": true,\n}", "line 3"),
        ("empty", b"", "must hold a JSON object"),
        ("key", br#"{"readonly": true}"#, "unknown field `readonly`"),
        ("latin", b"{\n\"description\": \"caf\xe9\"}", "line 2 is not UTF-8"),
        ("list", br#"{"input_schema": []}"#, "expected a map"),
        ("long", long.as_bytes(), "at most 4 KiB"),
    ];
    cases.iter().for_each(|(name, contents, _)| described(&dir, name, contents));
    fs::write(dir.path().join("orphan.lanyard.json"), "{}").unwrap();
    let agent = online_in(&dir, &hub, &web).await;
    for (name, _, why) in cases {
        assert_says(agent.line_with(&format!("/{name}.lanyard.json is ignored")).await, &[why]);
        assert_eq!(ask(&hub, json!({"name": name})).await["state"], "succeeded");
    }
    assert_says(agent.line_with("orphan.lanyard.json").await, &["no executable file"]);
    let listed = catalog(&hub, "web-1").await;
    assert_eq!(names(&listed), ["comma", "empty", "key", "latin", "list", "long", "ping"]);
}

#[tokio::test]
async fn catalogue_follows_the_directory_without_disturbing_a_command() {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    script(&dir, "job", &format!("{AWAIT}\necho one; await go; echo two"));
    script(&dir, "old", "true");
    let agent = online_in(&dir, &hub, &web).await;
    let id = send(&hub, "job").await;
    Reader::new(&hub, &id).wait_for("stdout", "one\n").await;
    fs::remove_file(dir.path().join("old")).unwrap();
    script(&dir, "new", "true");
    eventually("the new catalogue", async || {
        assert_eq!(hub.agent("web-1").await["online"], true);
        names(&catalog(&hub, "web-1").await) == ["job", "new", "ping"]
    })
    .await;
    fs::write(dir.path().join("go"), "").unwrap();
    assert_eq!(Reader::new(&hub, &id).finish().await.text("stdout"), "one\ntwo\n");
    assert_eq!(hub.command(&id).await["state"], "succeeded");
    assert!(hub.agent("web-1").await["cloned_at"].is_null() && !agent.logs().contains("offline"));
}

#[tokio::test]
async fn catalogue_that_is_too_large_is_a_warning_and_the_agent_works() {
    for (frames, warning) in [("4KiB", "the catalogue is not sent"), ("1MiB", "has only names")] {
        let ((hub, web), dir) = (fleet_with(&["--max-frame-bytes", frames]).await, temp_dir());
        let file = json!({"input_schema": {"title": "x".repeat(30_000)}}).to_string();
        let count = if frames == "4KiB" { 1 } else { 9 };
        (0..count).for_each(|number| described(&dir, &number.to_string(), &file));
        let agent = online_in(&dir, &hub, &web).await;
        agent.line_with(warning).await;
        assert_eq!(ask(&hub, json!({"name": "0"})).await["state"], "succeeded");
        assert_eq!(agent.logs().matches("online as").count(), 1);
    }
}
