//! What must hold of each parser for any input. Every module's `check` panics if it does not.
//!
//! Checksums and signatures are put right on the way in, or no input would get past them.

pub mod answers;
pub mod bodies;
pub mod credential_files;
pub mod credentials;
pub mod cursors;
pub mod emit;
pub mod frames;
pub mod headers;
pub mod payloads;
pub mod selectors;
pub mod service_urls;
pub mod settings;
pub mod spool;
pub mod websocket;

fn scratch_directory() -> tempfile::TempDir {
    let parent = std::env::var_os("LANYARD_FUZZ_DIR").map_or_else(std::env::temp_dir, Into::into);
    tempfile::tempdir_in(parent).expect("a temporary directory")
}
