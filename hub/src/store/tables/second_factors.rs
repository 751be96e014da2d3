//! People's second factors and recovery codes.
