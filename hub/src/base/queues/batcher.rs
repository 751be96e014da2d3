//! Sharing one query or transaction among many callers.
//!
//! Those who ask while a batch is under way make up the next one. So a thousand callers cost a few
//! round trips, and each answer is still worked out after it was asked for.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::sync::oneshot;

use super::fair::{FairQueue, answer};
use crate::base::{error::Result, sync::Lock};

type Work<Q, A> = dyn Fn(Vec<Q>) -> BoxFuture<'static, Result<Vec<A>>> + Send + Sync;

pub(crate) struct Batcher<Q, A>(Arc<Shared<Q, A>>);

impl<Q, A> Clone for Batcher<Q, A> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

struct Shared<Q, A> {
    /// `None` while no batch is under way.
    waiting: Lock<Option<Waiting<Q, A>>>,
    most: usize,
    pace: Pace,
    work: Box<Work<Q, A>>,
}

#[derive(PartialEq)]
pub(crate) enum Pace {
    /// Each batch first lets the tasks that are ready run, so that more of them join it.
    Thrifty,
    Urgent,
}

type Asker<A> = oneshot::Sender<Result<A>>;
type Waiting<Q, A> = FairQueue<(Q, Asker<A>)>;

impl<Q: Send + 'static, A: Send + 'static> Batcher<Q, A> {
    /// `work` is given a clone of `with` and at most `most` questions, and answers them in order.
    pub(crate) fn new<W, F>(with: W, most: usize, pace: Pace, work: fn(W, Vec<Q>) -> F) -> Self
    where
        W: Clone + Send + Sync + 'static,
        F: Future<Output = Result<Vec<A>>> + Send + 'static,
    {
        let work: Box<Work<Q, A>> = Box::new(move |batch| Box::pin(work(with.clone(), batch)));
        Self(Arc::new(Shared { waiting: Lock::default(), most, pace, work }))
    }

    pub(crate) async fn ask(&self, party: &str, question: Q) -> Result<A> {
        answer(self.submit(party, question)?).await?
    }

    /// The question is dealt with whether or not anybody waits for its answer.
    pub(crate) fn submit(&self, party: &str, question: Q) -> Result<oneshot::Receiver<Result<A>>> {
        let (sender, receiver) = oneshot::channel();
        let mut waiting = self.0.waiting.lock();
        let was_idle = waiting.is_none();
        waiting.get_or_insert_default().push(party, (question, sender))?;
        drop(waiting);
        if was_idle {
            tokio::spawn(self.0.clone().answer_all());
        }
        Ok(receiver)
    }
}

impl<Q, A> Shared<Q, A> {
    async fn answer_all(self: Arc<Self>) {
        loop {
            if self.pace == Pace::Thrifty {
                tokio::task::yield_now().await;
            }
            let Some((questions, senders)) = self.next_batch() else { return };
            match (self.work)(questions).await {
                Ok(answers) => {
                    senders.into_iter().zip(answers).for_each(|(to, it)| _ = to.send(Ok(it)));
                }
                Err(error) => senders.into_iter().for_each(|to| _ = to.send(Err(error.clone()))),
            }
        }
    }

    fn next_batch(&self) -> Option<(Vec<Q>, Vec<Asker<A>>)> {
        let mut waiting = self.waiting.lock();
        waiting.take_if(|queue| queue.is_empty());
        let queue = waiting.as_mut()?;
        Some(std::iter::from_fn(|| queue.pop()).take(self.most).unzip())
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    #[tokio::test]
    async fn callers_share_batches_and_get_their_own_answers() {
        let doubled = |(), batch: Vec<usize>| async move {
            Ok(batch.iter().map(|number| (number * 2, batch.len())).collect())
        };
        let batcher = Batcher::new((), 4, Pace::Thrifty, doubled);
        for _ in 0..2 {
            let answers = join_all((1..=5).map(|number| batcher.ask("a", number))).await;
            let answers: Vec<_> = answers.into_iter().map(Result::unwrap).collect();
            assert_eq!(answers, [(2, 4), (4, 4), (6, 4), (8, 4), (10, 1)]);
        }
    }
}
