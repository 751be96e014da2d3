//! The end-to-end tests. They are one binary, because linking one for each file takes minutes.

mod api;
mod cli;
mod cluster;
mod compatibility;
mod conformance;
mod console;
#[cfg(target_os = "linux")]
mod faults;
mod harness;
mod hub;
mod layers;
mod mcp;
mod operators;
mod running;
mod sdk;
mod sdks;
