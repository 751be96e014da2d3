//! Rotating a credential in a file that the agent did not make.

use std::{
    fs::{self, Permissions},
    os::unix::fs::{MetadataExt, PermissionsExt, symlink},
    path::Path,
};

use lanyard_agent::{CredentialFile, CredentialProvider};
use lanyard_tests::{Program, binary, json, temp_dir};
use rustix::fs::{XattrFlags, getxattr, setxattr};

use crate::sdk::{ask, assert_says, credential, credential_file, fleet};

fn mode(path: &Path) -> u32 {
    path.metadata().unwrap().mode() & 0o7777
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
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
