//! Ways to wait in which one party cannot starve another. A party is whoever the work is for,
//! such as an API key.

mod batcher;
mod fair;
mod gate;
mod room;

pub(crate) use self::{
    batcher::{Batcher, Pace},
    fair::{FairQueue, answer},
    gate::{Gate, Rank, Turn},
    room::{Party, Place, Room},
};
