//! The fence: a write for a connection first reads its credential's access, in its own transaction.
//!
//! A freeze or revocation excludes every other writer. So nothing of an agent is stored, and
//! nothing is dispatched to it, after one has committed.

use super::connections::ConnectionHandle;
use crate::{
    base::Timestamp,
    model::{Access, Denial},
};

/// Fences `connection` off if it has lost its access. Returns the access of one that may go on.
pub(super) fn check<'a>(
    connection: &ConnectionHandle,
    access: Option<&'a Access>,
    now: Timestamp,
) -> Option<&'a Access> {
    // A credential's row is deleted only once it is of no more use, and its key may be given again.
    let access = access.filter(|access| access.agent == connection.agent);
    let denial = access.map_or(Some(Denial::RotatedOut), |it| it.denial(connection.address, now));
    if let Some(denial) = denial {
        connection.fence(denial.into());
    }
    access.filter(|_| !connection.is_fenced())
}
