//! The Rust programs read `sdks/settings-cases.json` as the other SDKs' own tests do.

use std::fs;

use lanyard_settings::{Proxy, Url, env_file::EnvFile};
use lanyard_tests::{Value, json, repository, text};

fn cases(name: &str) -> Vec<Value> {
    let file = fs::read(repository().join("sdks/settings-cases.json")).unwrap();
    serde_json::from_value(serde_json::from_slice::<Value>(&file).unwrap()[name].take()).unwrap()
}

#[test]
fn urls_and_proxies_are_read_alike() {
    let url = |case: &Value| Url::of_hub(&text(&case[0]));
    for case in cases("urls") {
        assert_eq!(json!(url(&case).ok().map(|url| url.to_string())), case[1], "{case}");
    }
    for case in cases("loopback") {
        assert_eq!(url(&case).unwrap().is_loopback(), case[1], "{case}");
    }
    for case in cases("proxies") {
        let proxy = Proxy::for_hub(&url(&case).unwrap(), |name| case[1].get(name).map(text));
        let show = |it: Proxy| format!("{} {}", it.url, it.authorization.unwrap_or_default());
        assert_eq!(json!(proxy.unwrap().map(show).as_deref().map(str::trim)), case[2], "{case}");
    }
}

#[test]
fn env_files_are_edited_alike() {
    for case in cases("edits") {
        let mut file = EnvFile::parse(text(&case[0]).as_bytes());
        file.set("KEY", "new");
        file.set("ADDED", "1");
        file.remove("GONE");
        assert_eq!(String::from_utf8(file.to_bytes()).unwrap(), case[1]);
    }
}
