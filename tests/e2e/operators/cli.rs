use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use lanyard_tests::{Hub, Program, json, temp_dir, text};

use super::{cast::*, server_keys::OTHER_MASTER};

/// `line` holds the arguments, with spaces between.
pub fn owner(hub: &Hub, line: &str) -> Program {
    hub.cli(&line.split(' ').collect::<Vec<_>>())
}

/// On somebody's own machine, with no API key.
fn at_home(home: &Path, line: &str) -> Program {
    Program::built("lanyard").args(line.split(' ')).env("HOME", home)
}

#[tokio::test]
async fn a_key_is_created_used_rotated_and_revoked() {
    let hub = Hub::start().await;
    let add = "api-keys add ci -p default --scope agents:read,commands:send --expires 90d --allow-address 127.0.0.1 --rate-limit 600";
    let first = owner(&hub, add).await.ok();
    let with = |key: &str, line| owner(&hub, line).env("LANYARD_API_KEY", key);
    assert!(
        with(&first, "whoami").await.ok().contains("default  member  agents:read,commands:send")
    );
    with(&first, "agents add web-1").await.fails_with("agents:write");

    let id = text(&owner(&hub, "api-keys list -p default --json").await.json()[0]["id"]);
    assert!(owner(&hub, &format!("api-keys show {id}")).await.ok().contains("127.0.0.1/32"));
    let second = owner(&hub, &format!("api-keys rotate {id} --grace 0")).await.ok();
    with(&first, "whoami").await.fails_with("invalid_credential");
    owner(&hub, &format!("api-keys revoke {id}")).await.ok();
    with(&second, "whoami").await.fails_with("revoked");
    assert!(owner(&hub, "api-keys scopes").await.ok().contains("hub:manage"));
}

#[tokio::test]
async fn a_login_is_saved_privately_and_goes_to_its_own_hub_only() {
    let (hub, other, home) = (Hub::start().await, Hub::start().await, temp_dir());
    let run = |line: &str| at_home(home.path(), line);
    owner(&hub, "account setup hub@example.com").stdin(format!("{PASSWORD}\n")).await.ok();
    let login = format!("login hub@example.com --url {}", hub.url());
    run(&login).stdin("a guess\n").await.fails_with("password is wrong");
    run(&login).stdin(format!("{PASSWORD}\r\n")).await.ok();
    let file = home.path().join(".config/lanyard/login.json");
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);

    assert!(run("whoami").await.ok().starts_with("hub@example.com"));
    run("whoami").env("LANYARD_URL", other.url()).await.fails_with("no API key");
    let on_other = || run("whoami").env("LANYARD_DATA_DIR", other.data_dir());
    assert!(on_other().await.ok().starts_with("The API key admin"));
    other.stop().await;
    on_other().await.fails_with("no hub is running");

    let token = run(&format!("{login} --print")).stdin(PASSWORD).await.ok();
    let sessions = run("account sessions --json").await.json();
    run(&format!("account end-session {}", text(&sessions[1]["id"]))).await.ok();
    expect_out(&hub.with_key(token.trim())).await;
    run("account password").stdin(format!("{PASSWORD}\n{NEW_PASSWORD}\n")).await.ok();

    run("logout").await.ok();
    assert!(!file.exists());
    assert_eq!(hub.database().number("SELECT COUNT(*) FROM sessions").await, 0);
}

#[tokio::test]
async fn people_join_recover_and_leave_without_mail() {
    let (hub, home) = (Hub::with(&["--open-signup"]).await, temp_dir());
    let guest = |line: &str| at_home(home.path(), line).env("LANYARD_URL", hub.url());
    assert!(owner(&hub, "setup-link").await.ok().contains("/console/#/setup?token="));
    let link = owner(&hub, "members invite dev@example.com --role admin").await.ok();
    guest("account accept --name Dev").stdin(format!("{link}{PASSWORD}\n")).await.ok();
    owner(&hub, "members set-role dev@example.com readonly").await.ok();
    assert!(owner(&hub, "members list").await.ok().contains("dev@example.com  Dev   readonly"));

    guest("account forgot dev@example.com").await.fails_with("reset-link");
    let link = owner(&hub, "users reset-link dev@example.com").await.ok();
    guest("account reset").stdin(format!("{link}{NEW_PASSWORD}\n")).await.ok();
    try_login(&hub, "dev@example.com", NEW_PASSWORD).await.ok();

    invite(&hub, "late@example.com", "member").await;
    let id = text(&owner(&hub, "members invitations --json").await.json()[0]["id"]);
    owner(&hub, &format!("members withdraw {id}")).await.ok();
    guest("account signup team@example.com team").stdin(PASSWORD).await.ok();
    let team = log_in(&hub, "team@example.com").await;
    guest("agents list").env("LANYARD_API_KEY", &team.secret).await.fails_with("--project");
    guest("agents list -p team").env("LANYARD_API_KEY", &team.secret).await.ok();
    for line in [
        "users promote team@example.com",
        "users promote dev@example.com",
        "users demote dev@example.com",
        "members remove dev@example.com",
        "users remove dev@example.com",
    ] {
        owner(&hub, line).await.ok();
    }
    let users = owner(&hub, "users list --json").await.json();
    assert_eq!((users.as_array().unwrap().len(), &users[0]["hub_owner"]), (1, &json!(true)));
}

#[tokio::test]
async fn keys_are_rotated_and_a_broken_audit_log_fails_the_command() {
    let (hub, dir) = (Hub::start().await, temp_dir());
    fs::write(dir.path().join("new.key"), format!("{OTHER_MASTER}\r\n")).unwrap();
    owner(&hub, "server-keys replace-master --from-file new.key")
        .current_dir(dir.path())
        .await
        .ok();
    assert_eq!(fs::read_to_string(hub.data_dir().join("master.key")).unwrap().trim(), OTHER_MASTER);
    owner(&hub, "server-keys rotate audit").await.ok();
    assert!(owner(&hub, "server-keys list").await.ok().contains("audit    5"));
    assert!(
        owner(&hub, "audit list --all --action master_key.*")
            .await
            .ok()
            .contains("master_key.replaced")
    );

    let printed = owner(&hub, "audit verify").await.ok();
    let head = printed.split_once("head: ").unwrap().1.trim();
    owner(&hub, &format!("audit verify --head {head}")).await.ok();
    hub.database().execute("UPDATE audit SET actor = 'somebody' WHERE key = 2").await;
    owner(&hub, "audit verify").await.expect(1).fails_with("broken at entry 2");
}

#[tokio::test]
async fn a_link_starts_with_the_address_that_reached_a_hub_without_a_public_url() {
    let hub = Hub::start().await;
    let by_name = hub.url().replace("127.0.0.1", "localhost");
    let link =
        owner(&hub, "members invite dev@example.com").env("LANYARD_URL", &by_name).await.ok();
    assert!(link.starts_with(&format!("{by_name}/console/#/invite?token=")), "{link}");
}
