//! A span of time that a list is narrowed to.

use serde::Deserialize;
use utoipa::IntoParams;

use crate::base::Timestamp;

#[derive(Clone, Copy, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Period {
    /// Only from this time on, by the hub's clock.
    pub(crate) since: Option<Timestamp>,
    /// Only before this time.
    pub(crate) until: Option<Timestamp>,
}
