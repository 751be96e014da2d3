//! A role, as a flag takes it.

#[derive(Clone, Copy, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Readonly,
    Member,
    Admin,
    Owner,
}
