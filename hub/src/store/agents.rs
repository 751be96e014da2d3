use super::{Tx, sql::sql};
use crate::{Timestamp, error::Result};
impl Tx {
    pub(crate) async fn flag_bad_signatures(&mut self, ids: Vec<String>) -> Result<()> {
        let flag = sql("UPDATE agents SET bad_signature_at = ? WHERE id").bind(Timestamp::now());
        flag.among(ids).run(self).await.map(drop)
    }
}
