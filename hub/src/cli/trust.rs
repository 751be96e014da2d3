//! Which certificates the CLI accepts from a hub.

use std::{error::Error, io, path::Path};

pub use lanyard_settings::trust::{OwnAuthorities, Trust};
use lanyard_settings::{Url, certificates, trust};

use crate::failure::{Failure, Result};

/// The system's authorities, and those in `file`.
pub fn authorities(file: Option<&Path>) -> Result<Trust> {
    let own = file.map(certificates::read).transpose().map_err(Failure::new)?;
    Ok(Trust::system_and(own.unwrap_or_default()))
}

/// `trust`, and for `hub` alone the authority in `ca_cert`, if there is one.
pub fn with_hubs_own(trust: Trust, hub: &Url, ca_cert: Option<&str>) -> Result<Trust> {
    let Some(text) = ca_cert else { return Ok(trust) };
    let authority = certificates::from_base64(text)
        .map_err(|problem| Failure::usage(format!("LANYARD_CA_CERT (--ca-cert) {problem}")))?;
    Ok(trust.and_for(&hub.host, authority))
}

/// The first certificate in `file` and no other, whatever names it has.
pub fn exactly(file: &Path) -> Result<Trust> {
    Ok(Trust::exactly(certificates::read(file).map_err(Failure::new)?.remove(0)))
}

/// What to change, if a certificate is the cause of `error`.
pub fn advice(error: &(dyn Error + 'static), own: &OwnAuthorities) -> Option<String> {
    let mut causes =
        std::iter::successors(Some(error), |&error| match error.downcast_ref::<io::Error>() {
            // Its `source` skips the error that it wraps.
            Some(wrapper) => wrapper.get_ref().map(|inner| inner as &(dyn Error + 'static)),
            None => error.source(),
        });
    trust::advice(causes.find_map(|cause| cause.downcast_ref())?, own)
}
