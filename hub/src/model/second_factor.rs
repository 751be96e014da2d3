//! A person's second factor.
