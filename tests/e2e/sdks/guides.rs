//! The packages are built and installed outside the checkout, and run the examples in their guides.

use std::{
    fs,
    path::{Path, PathBuf},
};

use lanyard_tests::{Hub, Program, Sdk, eventually, json, repository, temp_dir};

use crate::sdk::{
    ask, assert_says, catalog::catalog, credential_file, enrollment::hub_and_token, fleet,
};

/// Saves each block of code under the name that its first line gives, and returns the names.
pub fn save_examples(guide: &str, dir: &Path) -> Vec<String> {
    let text = fs::read_to_string(repository().join("docs").join(guide)).unwrap();
    let blocks = text.split("```").skip(1).step_by(2).filter(|block| !block.starts_with("sh"));
    let save = |block: &str| {
        let code = block.split_once('\n').unwrap().1;
        let name = code.split([' ', ',', '\n']).nth(1).unwrap();
        fs::write(dir.join(name), code).unwrap();
        name.to_owned()
    };
    blocks.map(save).collect()
}

fn file_ending_in(dir: &Path, end: &str) -> PathBuf {
    let mut paths = dir.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.find(|path| path.to_string_lossy().ends_with(end)).expect(end)
}

/// `example` gives the program for an example's name.
async fn first_example_works(example: &impl Fn(&str) -> Program) {
    let ((hub, web), dir) = (fleet().await, temp_dir());
    example("agent").env("LANYARD_URL", hub.url()).await.fails_with("LANYARD_SECRET");
    let file = credential_file(&dir, hub.url(), &web);
    let agent = example("agent").env("LANYARD_CREDENTIAL_FILE", file).spawn();
    assert_eq!(hub.cli(&["send", "web-1", "add", "a:=1", "b:=2"]).await.ok(), "3\n");
    hub.revoke("web-1").await;
    let output = agent.wait().await.expect(0);
    assert_says(output.stdout + &output.stderr, &["this agent has been revoked"]);
}

async fn other_examples_work(example: &impl Fn(&str) -> Program) {
    let (hub, web) = fleet().await;
    let agent = example("deploy").envs(web.env(hub.url())).spawn();
    let entry = &catalog(&hub, "web-1").await[0];
    assert_eq!(entry["description"], "Install a version.");
    assert_eq!(entry["input_schema"]["properties"]["stage"]["enum"], json!(["test", "live"]));
    for (version, error) in [(json!("latest"), "name a version"), (json!(1), "`version`")] {
        let refused = ask(&hub, json!({"name": "deploy", "args": {"version": version}})).await;
        assert_says(&refused["error"], &[error]);
    }
    let backend =
        example("backend").env("LANYARD_URL", hub.url()).env("LANYARD_API_KEY", hub.key());
    assert_says(backend.await.ok(), &["step 0\nstep 1\nstep 2\ntest\n", "finished 1\n", "1.2"]);
    assert_eq!(hub.all("P/agents?status=revoked").await[0]["name"], "web-2");
    agent.terminate().await.ok();

    let (hub, token) = hub_and_token(1).await;
    let enrolled = example("enrolled").env("LANYARD_URL", hub.url());
    let _agent = enrolled.env("LANYARD_ENROLLMENT_TOKEN", token).spawn();
    eventually("the new agent", async || online(&hub).await == 1).await;
}

async fn online(hub: &Hub) -> usize {
    hub.all("P/agents?online=true").await.len()
}

/// The interpreter of a new environment, into which pip has installed this.
async fn environment_with(dir: &Path, requirement: impl AsRef<std::ffi::OsStr>) -> PathBuf {
    Program::tool("python3").args(["-m", "venv", "--without-pip"]).arg(dir.join("venv")).await.ok();
    let python = dir.join("venv/bin/python");
    installer("pip").arg("--python").arg(&python).arg("install").arg(requirement).await.ok();
    python
}

/// Unlike the product's programs, it keeps the proxy variables of whoever runs the tests.
fn installer(name: &str) -> Program {
    let proxies = std::env::vars().filter(|(name, _)| name.to_uppercase().ends_with("_PROXY"));
    Program::tool(name).envs(proxies)
}

#[tokio::test]
#[ignore = "needs Python with pip and mypy, and a package index"]
async fn wheel_runs_the_python_guide_and_its_types_check_it() {
    let dir = temp_dir();
    let build = installer("pip").args(["wheel", "--no-deps"]).current_dir(&dir);
    build.arg(repository().join("sdks/python")).await.ok();
    let python = environment_with(dir.path(), file_ending_in(dir.path(), "none-any.whl")).await;
    let names = save_examples("python.md", dir.path());
    // Another test runs the fourth under gunicorn.
    assert_eq!(
        names,
        ["agent", "deploy", "report", "app", "enrolled", "backend"].map(|it| format!("{it}.py"))
    );
    let mypy = Program::tool("mypy").args(["--strict", "--python-executable"]).arg(&python);
    mypy.args(names).current_dir(&dir).await.ok();

    let example = |name: &str| Program::at(&python).arg(dir.path().join(format!("{name}.py")));
    first_example_works(&example).await;
    other_examples_work(&example).await;
    let (hub, web) = fleet().await;
    example("report").envs(web.env(hub.url())).await.ok();
    assert!(hub.events().await[0]["data_preview"]["at"].is_string());
}

#[tokio::test]
#[ignore = "needs Python with pip, git history and a package index"]
async fn python_package_installs_from_a_git_url() {
    let dir = temp_dir();
    let url = format!("git+file://{}#subdirectory=sdks/python", repository().display());
    let python = environment_with(dir.path(), url).await;
    save_examples("python.md", dir.path());
    first_example_works(&|name| Program::at(&python).arg(dir.path().join(format!("{name}.py"))))
        .await;
}

#[tokio::test]
#[ignore = "needs Node, Bun and a package registry"]
async fn tarball_runs_the_typescript_guide_on_node_and_bun_and_its_types_check_it() {
    let (dir, package) = (temp_dir(), repository().join("sdks/typescript"));
    // This compiles it. Doing that again would pull files from under the other tests.
    Sdk::javascript("node");
    let pack = installer("npm").args(["pack", "--ignore-scripts"]).arg(&package);
    pack.current_dir(&dir).await.ok();
    fs::write(dir.path().join("package.json"), r#"{"type": "module"}"#).unwrap();
    let install = || installer("npm").args(["install", "--no-audit"]).current_dir(&dir);
    install().arg(file_ending_in(dir.path(), ".tgz")).await.ok();
    let names = save_examples("typescript.md", dir.path());
    assert_eq!(names, ["agent.ts", "deploy.ts", "enrolled.ts", "backend.ts"]);

    let tsc = || {
        let tsc = Sdk::javascript("node").arg(package.join("node_modules/typescript/bin/tsc"));
        tsc.args(["--strict", "--module", "nodenext"]).current_dir(&dir)
    };
    // The declarations themselves need no others.
    tsc().arg("agent.ts").await.ok();
    install().args(["zod@4", "@types/node@20"]).await.ok();
    tsc().args(["--types", "node", "--skipLibCheck"]).args(names).await.ok();

    for (runtime, ending) in [("node", "js"), ("bun", "ts")] {
        let path = |name: &str| dir.path().join(format!("{name}.{ending}"));
        let example = |name: &str| Sdk::javascript(runtime).arg(path(name));
        first_example_works(&example).await;
        other_examples_work(&example).await;
    }
}
