//! Finding the credentials of agents that dial. Those who ask while a query is under way share the
//! next one, so a fleet that redials at once costs few queries, and each answer is still read after
//! it was asked for.

use tokio::sync::{Mutex, oneshot};

use crate::{
    base::{Lock, Result},
    model::TokenHolder,
    store::Store,
};

type Answer = oneshot::Sender<Result<Option<TokenHolder>>>;

pub(super) struct TokenLookup {
    store: Store,
    /// Credentials' ids.
    asked: Lock<Vec<(String, Answer)>>,
    querying: Mutex<()>,
}

impl TokenLookup {
    pub(super) fn new(store: Store) -> Self {
        Self { store, asked: Lock::default(), querying: Mutex::default() }
    }

    pub(super) async fn find(&self, id: &str) -> Result<Option<TokenHolder>> {
        loop {
            let (answer, mut answered) = oneshot::channel();
            self.asked.lock().push((id.to_owned(), answer));
            let answer = tokio::select! {
                biased;
                answer = &mut answered => answer,
                _turn = self.querying.lock() => {
                    self.answer_all().await;
                    answered.await
                }
            };
            // There is none if the caller that was running the query hung up.
            if let Ok(found) = answer {
                return found;
            }
        }
    }

    async fn answer_all(&self) {
        // Lets the requests that have already arrived join in.
        tokio::task::yield_now().await;
        let asked = std::mem::take(&mut *self.asked.lock());
        let ids = asked.iter().map(|(id, _)| id.as_str()).collect();
        let found = async { self.store.read().await?.token_holders(ids).await }.await;
        for (id, answer) in asked {
            let own = found.as_ref().map(|found| found.get(&id).cloned());
            let _ = answer.send(own.map_err(Clone::clone));
        }
    }
}
