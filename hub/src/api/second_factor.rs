//! A person's second factor.

use super::app::Routes;

pub(super) fn routes() -> Routes {
    Routes::new()
}
