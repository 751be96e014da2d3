//! What each SDK has of its own language, beside the conformance suite that all share.

mod guides;
mod python;
mod settings;
mod typescript;
