//! Text as people paste it, text from elsewhere made safe to show, and this machine's name.

pub use lanyard_settings::text::printable;
pub(crate) use lanyard_settings::text::{path, unwrap};

/// This machine's name.
pub fn host_name() -> Option<String> {
    #[cfg(unix)]
    let name = rustix::system::uname().nodename().to_str().ok().map(str::to_owned);
    #[cfg(not(unix))]
    let name = std::env::var("COMPUTERNAME").ok();
    name.filter(|name| !name.is_empty())
}
