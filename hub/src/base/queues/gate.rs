//! Taking turns at something of which there are few, such as the writer.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::fair::{FairQueue, answer};
use crate::base::{error::Result, sync::Lock};

/// After this many turns in a row for one rank, the next goes to a lower one.
const IN_A_ROW: u8 = 4;

/// Who goes first, from the top down.
#[derive(Clone, Copy)]
pub(crate) enum Rank {
    Cutoff,
    /// A step of a cut-off that takes many.
    BulkCutoff,
    Other,
}

pub(crate) struct Gate(Arc<Lock<State>>);

#[derive(Default)]
struct State {
    free: usize,
    /// One for each rank.
    lines: [Line; 3],
}

#[derive(Default)]
struct Line {
    waiting: FairQueue<oneshot::Sender<Turn>>,
    /// Its turns since one last went to a lower rank.
    in_a_row: u8,
}

/// Passes to the next in line when it is dropped.
pub(crate) struct Turn(Option<Arc<Lock<State>>>);

impl Gate {
    pub(crate) fn new(at_once: usize) -> Self {
        Self(Arc::new(Lock::new(State { free: at_once, ..State::default() })))
    }

    pub(crate) async fn enter(&self, party: &str) -> Result<Turn> {
        self.enter_as(Rank::Other, party).await
    }

    pub(crate) async fn enter_as(&self, rank: Rank, party: &str) -> Result<Turn> {
        let turn = {
            let mut state = self.0.lock();
            if state.free > 0 {
                state.free -= 1;
                return Ok(Turn(Some(self.0.clone())));
            }
            let (sender, turn) = oneshot::channel();
            state.lines[rank as usize].waiting.push(party, sender)?;
            turn
        };
        answer(turn).await
    }

    pub(crate) fn waiting(&self, rank: Rank) -> usize {
        self.0.lock().lines[rank as usize].waiting.len()
    }
}

impl State {
    /// Frees the turn if nobody waits.
    fn next_in_line(&mut self) -> Option<oneshot::Sender<Turn>> {
        let lowest = self.lines.iter().rposition(|line| !line.waiting.is_empty());
        for (rank, line) in self.lines.iter_mut().enumerate() {
            if (line.in_a_row < IN_A_ROW || Some(rank) == lowest)
                && let Some(next) = line.waiting.pop()
            {
                line.in_a_row = line.in_a_row.saturating_add(1);
                return Some(next);
            }
            line.in_a_row = 0;
        }
        self.free += 1;
        None
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        while let Some(state) = self.0.take() {
            let Some(next) = state.lock().next_in_line() else { return };
            if let Err(mut unwanted) = next.send(Self(Some(state))) {
                self.0 = unwanted.0.take();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::{FutureExt, future::join_all};

    use super::*;

    #[tokio::test]
    async fn urgent_turns_go_first_and_do_not_starve_the_others() {
        let (gate, order) = (Gate::new(1), Lock::new(String::new()));
        let held = gate.enter("holder").await.unwrap();
        let visit = async |who: char| {
            let _turn = match who {
                '!' => gate.enter_as(Rank::Cutoff, "urgent").await.unwrap(),
                '+' => gate.enter_as(Rank::BulkCutoff, "urgent").await.unwrap(),
                _ => gate.enter(&who.to_string()).await.unwrap(),
            };
            order.lock().push(who);
        };
        let mut all = Box::pin(join_all("aaab+++++!!!!!!".chars().map(visit)));
        assert!(all.as_mut().now_or_never().is_none());
        drop(held);
        all.await;
        assert_eq!(*order.lock(), "!!!!+!!+++a+baa");
    }

    #[tokio::test]
    async fn a_waiter_that_gives_up_takes_no_turn_with_it() {
        let gate = Gate::new(1);
        let held = gate.enter("a").await.unwrap();
        assert!(gate.enter("gone before its turn").now_or_never().is_none());
        let mut gone_after = Box::pin(gate.enter("gone after it"));
        assert!(gone_after.as_mut().now_or_never().is_none());
        drop((held, gone_after));
        assert!(gate.enter("b").now_or_never().is_some());
    }
}
