//! A selector means the same once it has been printed, and a refusal is safe to show.

use lanyard_hub::Selector;

pub fn check(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    match text.parse::<Selector>() {
        Ok(selector) => {
            let printed = selector.to_string();
            assert!(!printed.is_empty() && !printed.contains(char::is_control));
            assert_eq!(printed.split(',').count(), text.split(',').count(), "a term was dropped");
            assert_eq!(printed.parse().ok(), Some(selector));
        }
        Err(error) => {
            let message = error.to_string();
            assert!(message.len() < 2048 && !message.contains(char::is_control), "{message:?}");
        }
    }
}
