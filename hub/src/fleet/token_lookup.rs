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

#[derive(Default)]
pub(crate) struct TokenLookup {
    /// Credentials' ids.
    asked: Lock<Vec<(String, Answer)>>,
    querying: Mutex<()>,
}

impl TokenLookup {
    pub(crate) async fn find(&self, store: &Store, id: &str) -> Result<Option<TokenHolder>> {
        loop {
            let (answer, mut answered) = oneshot::channel();
            self.asked.lock().push((id.to_owned(), answer));
            let answer = tokio::select! {
                biased;
                answer = &mut answered => answer,
                _turn = self.querying.lock() => {
                    self.answer_all(store).await;
                    answered.await
                }
            };
            // There is none if the caller that was running the query hung up.
            if let Ok(found) = answer {
                return found;
            }
        }
    }

    async fn answer_all(&self, store: &Store) {
        // Lets the requests that have already arrived join in.
        tokio::task::yield_now().await;
        let asked = std::mem::take(&mut *self.asked.lock());
        let ids = asked.iter().map(|(id, _)| id.as_str()).collect();
        let found = async { store.read().await?.token_holders(ids).await }.await;
        for (id, answer) in asked {
            let own = found.as_ref().map(|found| found.get(&id).cloned());
            let _ = answer.send(own.map_err(Clone::clone));
        }
    }
}
