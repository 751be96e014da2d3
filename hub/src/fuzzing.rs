//! What tests/fuzz needs of the library's private parsers.

pub use crate::{
    api::fuzzing::*, gateway::fuzzing::*, operators::fuzzing::*, store::fuzzing::*,
    webhooks::fuzzing::*,
};
