//! One suite for every SDK. Each scenario sees only a driver program, a hub and the network between
//! them. README.md says what a driver does.

/// Makes a test of each scenario for each SDK, such as `events::python::NAME`. Words in brackets
/// say what even the Rust ones need.
macro_rules! scenarios {
    ($([$needs:literal])? $($name:ident),+ $(,)?) => {
        scenarios!(@sdk rust, Rust, [$(ignore = $needs)?], $($name),+);
        scenarios!(without rust: $($name),+);
    };
    (without rust: $($name:ident),+ $(,)?) => {
        scenarios!(@sdk python, Python, [ignore = "needs Python"], $($name),+);
        scenarios!(@sdk node, Node, [ignore = "needs Node"], $($name),+);
        scenarios!(@sdk bun, Bun, [ignore = "needs Bun"], $($name),+);
    };
    (@sdk $module:ident, $sdk:ident, $ignore:tt, $($name:ident),+) => {
        mod $module {
            $(scenarios!(@test $sdk, $ignore, $name);)+
        }
    };
    (@test $sdk:ident, [$($ignore:meta)?], $name:ident) => {
        #[tokio::test]
        $(#[$ignore])?
        async fn $name() {
            super::$name(lanyard_tests::Sdk::$sdk).await;
        }
    };
}

mod authority;
mod backends;
mod commands;
mod copies;
mod dialling;
mod driver;
mod enrollment;
mod events;
mod frames;
mod old_hub;
mod output;
mod output_frames;
mod proxies;
mod reconnecting;
mod rotation;
mod settings;
mod stage;

use lanyard_tests::{Value, json};

/// What the hub shows of the value that a driver calls `native`.
fn native_preview() -> Value {
    json!(["2027-01-15T08:00:00.123Z", "AP8=", u64::MAX, i64::MIN, 1_800_000_000_123_u64])
}
