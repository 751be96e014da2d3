//! What holds for the whole HTTP API: how requests are read, and what callers share.

mod encodings;
mod filters;
mod shares;
