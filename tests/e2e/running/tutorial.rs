//! docs/tutorial.md, typed into three shells in namespaces that reach nothing else.
#![cfg(target_os = "linux")]

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use lanyard_tests::{Process, Program, binary, eventually, repository, temp_dir, tool};

/// The test is root in its own namespaces, where there is no other user to become.
const SUDO: &str = "#!/bin/sh\n[ \"$1\" = -u ] && shift 2\nexec \"$@\"\n";
const TERMINAL: &str = "# Terminal ";

struct Block<'a> {
    is_typed: bool,
    terminal: usize,
    lines: Vec<&'a str>,
}

/// Those from the first that names a terminal. Installing comes before, and is for `.ci/install`.
fn blocks(page: &str) -> Vec<Block<'_>> {
    let (mut blocks, mut terminal) = (Vec::new(), None);
    for fenced in page.split("```").skip(1).step_by(2) {
        let mut lines = fenced.lines().peekable();
        let is_typed = lines.next() == Some("sh");
        if let Some(named) = lines.next_if(|line| line.starts_with(TERMINAL)) {
            terminal = Some(named[TERMINAL.len()..].parse::<usize>().unwrap() - 1);
        }
        blocks.extend(terminal.map(|terminal| Block {
            is_typed,
            terminal,
            lines: lines.collect(),
        }));
    }
    blocks
}

/// Whether `line` has the parts of `pattern` that lie between its `…`, in order.
fn fits(pattern: &str, line: &str) -> bool {
    pattern.split('…').try_fold(line, |rest, part| Some(rest.split_once(part)?.1)).is_some()
}

/// A process that keeps the namespaces. When it ends, so does everything in them.
async fn laptop() -> Process {
    let holder = Program::tool("unshare").args(["-Urnmpf", "--kill-child", "sh", "-c"]);
    let boot = "mount -t tmpfs tmpfs /run && \"$0\" link set lo up && echo booted && cat";
    let holder = holder.arg(boot).arg(tool("ip")).spawn();
    holder.line_with("booted").await;
    holder
}

fn terminal(laptop: &Process, home: &Path) -> Process {
    let namespace = |name| format!("/proc/{}/ns/{name}", laptop.id());
    Program::tool("nsenter")
        .args(["user", "net"].map(|name| format!("--{name}={}", namespace(name))))
        .arg(format!("--mount={}", namespace("mnt")))
        .arg(format!("--pid={}", namespace("pid_for_children")))
        .args(["--preserve-credentials", "sh", "-c", "cd && exec bash 2>&1"])
        .env("PATH", format!("{}/bin:/usr/bin:/bin", home.display()))
        .env("HOME", home)
        .env("USER", "root")
        .spawn()
}

#[tokio::test]
#[ignore = "needs iproute2"]
async fn the_tutorial_works_as_typed() {
    let (laptop, home) = (laptop().await, temp_dir());
    let bin = home.path().join("bin");
    fs::create_dir(&bin).unwrap();
    for program in [binary("lanyard"), binary("lanyard-agent"), tool("ip")] {
        std::os::unix::fs::symlink(&program, bin.join(program.file_name().unwrap())).unwrap();
    }
    fs::write(bin.join("sudo"), SUDO).unwrap();
    fs::set_permissions(bin.join("sudo"), fs::Permissions::from_mode(0o755)).unwrap();
    let mut terminals = [(); 3].map(|()| terminal(&laptop, home.path()));

    let page = fs::read_to_string(repository().join("docs/tutorial.md")).unwrap();
    let blocks = blocks(&page);
    assert!(blocks.len() > 10, "the tutorial's blocks were found");
    let mut seen = [0; 3];
    for (number, Block { is_typed, terminal, lines }) in blocks.iter().enumerate() {
        let (shell, seen) = (&mut terminals[*terminal], &mut seen[*terminal]);
        let done = format!("block {number} ended with 0");
        let expected = match is_typed {
            false => lines.clone(),
            true => {
                shell.write(&format!(
                    "trap 'echo FAILED: $BASH_COMMAND' ERR\n{}\n",
                    lines.join("\n")
                ));
                // One that shows output may be a program that keeps running.
                if blocks.get(number + 1).is_some_and(|next| !next.is_typed) {
                    continue;
                }
                shell.write(&format!("echo block {number} ended with $?\n"));
                vec![&*done]
            }
        };
        for pattern in expected {
            eventually(pattern, async || {
                let found = shell.stdout().lines().skip(*seen).position(|line| fits(pattern, line));
                found.inspect(|at| *seen += at + 1).is_some()
            })
            .await;
        }
    }
    // The revoked agent alone ends with an error.
    for line in terminals.iter().map(Process::stdout).collect::<String>().lines() {
        assert!(!line.contains("FAILED") || line.contains("lanyard-agent run"), "{line}");
    }
    assert!(!home.path().join("web-1").exists());
}
