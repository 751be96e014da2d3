//! The program at a terminal, which `script` provides.

use lanyard_tests::{Hub, Process, Program, binary, eventually_some};

pub struct Pty(Process);

impl Pty {
    /// `lanyard LINE`, as a shell reads it.
    pub fn run(hub: &Hub, line: &str) -> Self {
        Self::shell(hub, &format!("exec lanyard {line}"))
    }

    pub fn shell(hub: &Hub, line: &str) -> Self {
        let program = binary("lanyard");
        let path = format!("{}:/usr/bin:/bin", program.parent().unwrap().display());
        // A shell that runs the tests in the background has them ignore SIGINT.
        let env = Program::tool("env").args(["--default-signal=INT", "script"]);
        let variables = [("PATH", &*path), ("SHELL", "/bin/bash"), ("TERM", "xterm")];
        let hub = [("LANYARD_URL", hub.url()), ("LANYARD_API_KEY", hub.key())];
        Self(env.args(["-qec", line, "/dev/null"]).envs(variables).envs(hub).spawn())
    }

    /// Waits until `text` is on the screen, and returns the screen.
    pub async fn shows(&self, text: &str) -> String {
        eventually_some(&format!("the terminal to show {text:?}"), async || {
            let (is_running, screen) = (self.0.is_running(), screen(&self.0.stdout()));
            assert!(is_running || screen.contains(text), "it ended without {text:?}");
            screen.contains(text).then_some(screen)
        })
        .await
    }

    pub fn press_ctrl_c(&mut self) {
        self.0.write("\x03");
    }

    /// Expects this exit code, and nothing on the screen that a terminal would obey. Returns the screen.
    pub async fn ends_with(&self, code: i32) -> String {
        let screen = screen(&self.0.wait().await.expect(code).stdout);
        assert!(!screen.contains(|c: char| c.is_control() && !"\n\t".contains(c)), "{screen:?}");
        screen
    }
}

/// What is left of `written` once the program's own status lines have been erased. Any other control
/// character stays in the text.
fn screen(written: &str) -> String {
    let written = written.replace("\r\n", "\n").replace("\x1b[?7l", "").replace("\x1b[?7h", "");
    let mut screen = String::new();
    for piece in written.split_inclusive("\x1b[J") {
        let erasure = piece.strip_suffix("\x1b[J").and_then(|piece| piece.rsplit_once('\r'));
        let rows_up = |movement: &str| match movement {
            "" => Some(0),
            _ => movement.strip_prefix("\x1b[")?.strip_suffix('A')?.parse().ok(),
        };
        match erasure.and_then(|(text, movement)| Some((text, rows_up(movement)?))) {
            Some((text, rows)) => {
                screen += text;
                screen.truncate(screen.rmatch_indices('\n').nth(rows).map_or(0, |(at, _)| at + 1));
            }
            None => screen += piece,
        }
    }
    screen
}
