//! Rotating a credential in a file that the agent did not make.

use std::{
    fs::{self, Permissions},
    os::unix::fs::{MetadataExt, PermissionsExt, symlink},
    path::Path,
};

use lanyard_agent::{Credential, CredentialFile, CredentialProvider};
use lanyard_tests::{Program, binary, eventually, json, temp_dir};
use rustix::fs::{XattrFlags, getxattr, setxattr};

use crate::sdk::{agent_program, ask, assert_says, credential, credential_file, fleet};

fn mode(path: &Path) -> u32 {
    path.metadata().unwrap().mode() & 0o7777
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

#[tokio::test]
async fn rotation_changes_only_the_credential_in_a_shared_env_file() {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    let contents = |credential: &Credential| {
        let (token, secret) = (credential.expose_token(), credential.expose_secret());
        let ours = format!(
            "LANYARD_URL={}\r\nexport LANYARD_TOKEN=\"{token}\" # web-1\r\nLANYARD_SECRET={secret}\r\n",
            hub.url()
        );
        [b"# Caf\xe9\r\nDB_PASSWORD='na\xefve'\r\n\r\n", ours.as_bytes(), b"PORT=80\r\n"].concat()
    };
    let (real, link) = (dir.path().join("shared.env"), dir.path().join(".env"));
    fs::write(&real, contents(&credential(&web))).unwrap();
    set_mode(&real, 0o640);
    symlink("shared.env", &link).unwrap();
    if rustix::process::geteuid().is_root() {
        std::os::unix::fs::chown(&real, Some(1234), Some(5678)).unwrap();
    }
    let owners = || real.metadata().map(|file| (file.uid(), file.gid())).unwrap();
    let owners_before = owners();

    let _agent = agent_program(&["run", "--credential-file"]).arg(&link).spawn();
    hub.post("P/agents/web-1/rotate", json!({"live": true})).await.expect(202);
    let saved = || CredentialFile::new(&real).load().unwrap();
    eventually("the rotation", async || {
        let saved = saved();
        saved.current != credential(&web) && saved.fallback.is_none()
    })
    .await;
    let expected = [contents(&saved().current), b"LANYARD_FILE_VERSION=1\r\n".into()].concat();
    assert!(fs::read(&real).unwrap() == expected);
    assert_eq!((mode(&real), owners(), link.is_symlink()), (0o640, owners_before, true));
}

#[tokio::test]
async fn a_save_lets_in_nobody_new_and_shuts_out_the_world() {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    let path = credential_file(&dir, hub.url(), &web);
    let save = |path: &Path| CredentialFile::new(path).save(&credential(&web).into()).unwrap();
    for (before, after) in [(0o644, 0o600), (0o664, 0o600), (0o660, 0o660), (0o400, 0o400)] {
        set_mode(&path, before);
        save(&path);
        assert_eq!(mode(&path), after, "{before:o}");
    }

    // As `setfacl -m u:1234:r` leaves a file of mode 0600: it shows as 0640, and is not the group's.
    const ACL: &str = "system.posix_acl_access";
    let entries = [
        (1_u16, 6_u16, u32::MAX),
        (2, 4, 1234),
        (4, 0, u32::MAX),
        (16, 4, u32::MAX),
        (32, 0, u32::MAX),
    ];
    let mut acl = 2_u32.to_le_bytes().to_vec();
    for (tag, rights, id) in entries {
        acl.extend([&tag.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat());
    }
    setxattr(&path, ACL, &acl, XattrFlags::empty()).unwrap();
    save(&path);
    let mut kept = [0; 256];
    let length = getxattr(&path, ACL, &mut kept).unwrap();
    assert_eq!(kept[..length], acl);

    let dangling = dir.path().join("link");
    symlink("not-yet", &dangling).unwrap();
    save(&dangling);
    assert_eq!(mode(&dir.path().join("not-yet")), 0o600);
}

#[tokio::test]
async fn file_that_is_mounted_on_its_own_declines_and_says_to_mount_the_directory() {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    let path = credential_file(&dir, hub.url(), &web);
    let script = r#"mount --bind "$1" "$1" && exec "$0" run --credential-file "$1""#;
    let container = Program::tool("unshare").args(["-Urm", "sh", "-c", script]);
    let agent = container.arg(binary("lanyard-agent")).arg(&path).spawn();
    hub.post("P/agents/web-1/rotate", json!({"live": true})).await.expect(202);
    assert_says(agent.line_with("declining").await, &["mount its directory"]);
    assert_eq!(ask(&hub, json!({"name": "ping"})).await["result"], "pong");
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 1);
}
