//! The URLs of the database and of the mail server: no error quotes a password.

use lanyard_hub::fuzzing::{database_url, smtp_url};

/// Put in after the input has been read, so the fuzzer cannot write it anywhere else.
const PASSWORD: &str = "s\u{e9}same";

pub fn check(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else { return };
    if let Ok(places) = database_url(text) {
        assert!(!places.is_empty());
    }
    if text.starts_with("smtp") {
        let _ = smtp_url(text);
    }
    if text.contains("same") {
        return;
    }
    let url = |scheme| format!("{scheme}://user:{PASSWORD}{text}@db.test/hub");
    let said = match database_url(&url("postgres")) {
        Ok(hosts) => hosts.concat(),
        Err(error) => error.to_string(),
    };
    assert!(!said.contains("same"), "{said}");
    if let Err(error) = smtp_url(&url("smtp")) {
        assert!(!error.to_string().contains("same"), "{error}");
    }
}
