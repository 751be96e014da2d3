//! One-time links.

use crate::{
    base::{Result, Timestamp, Window},
    model::{Key, LinkKind, OneTimeLink, Project, Role},
    store::{Db, Tx, row::Row, sql::sql, value::values},
};

const SELECT: &str = "SELECT key, id, digest, email, project, role, created_at, created_by,
    expires_at FROM links WHERE kind = ? AND expires_at > ?";

fn link(row: &mut Row) -> Result<OneTimeLink> {
    Ok(OneTimeLink {
        key: row.take()?,
        id: row.take()?,
        digest: row.take()?,
        email: row.take()?,
        project: row.take()?,
        role: row.take()?,
        created_at: row.take()?,
        created_by: row.take()?,
        expires_at: row.take()?,
    })
}

impl Db {
    /// `None` also once it has expired.
    pub(crate) async fn link(&self, kind: LinkKind, id: &str) -> Result<Option<OneTimeLink>> {
        sql(SELECT)
            .push("AND id = ?")
            .bind_all(values![kind.as_str(), Timestamp::now(), id])
            .optional(self, link)
            .await
    }

    pub(crate) async fn invited_role(
        &self,
        project: Key<Project>,
        email: &str,
    ) -> Result<Option<Role>> {
        let query = sql(SELECT).push("AND project = ? AND email = ?");
        let arguments = values![LinkKind::Invite.as_str(), Timestamp::now(), project, email];
        Ok(query.bind_all(arguments).optional(self, link).await?.and_then(|link| link.role))
    }

    pub(crate) async fn invitations(
        &self,
        project: Key<Project>,
        window: Window,
    ) -> Result<Vec<OneTimeLink>> {
        sql(SELECT)
            .bind_all(values![LinkKind::Invite.as_str(), Timestamp::now()])
            .push("AND project = ? AND key > ? ORDER BY key LIMIT ?")
            .bind_all(values![project, window.above(), window.fetch()])
            .all(self, link)
            .await
    }
}

impl Tx {
    /// Also clears away expired links.
    pub(crate) async fn add_link(&self, kind: LinkKind, new: &OneTimeLink) -> Result<()> {
        sql("DELETE FROM links WHERE expires_at < ?").bind(Timestamp::proven()).defer(self);
        let key = self.next_key("links").await?;
        sql("INSERT INTO links (key, id, kind, digest, email, project, role, created_at, created_by,
                expires_at)")
        .rows([values![
            key,
            &new.id,
            kind.as_str(),
            &new.digest[..],
            new.email.as_ref(),
            new.project,
            new.role.map(|role| role.as_str()),
            new.created_at,
            &new.created_by,
            new.expires_at,
        ]])
        .defer(self);
        Ok(())
    }

    /// All of `kind`, or only those for `email` and `project` where these are given.
    pub(crate) fn remove_links(
        &self,
        kind: LinkKind,
        email: Option<&str>,
        project: Option<Key<Project>>,
    ) {
        let all = sql("DELETE FROM links WHERE kind = ?").bind(kind.as_str());
        all.filter("AND email = ?", email).filter("AND project = ?", project).defer(self);
    }

    /// What `author` handed out: everything, or but for their invitations to other projects.
    pub(crate) fn remove_links_by(&self, author: &str, project: Option<Key<Project>>) {
        let all = sql("DELETE FROM links WHERE created_by = ?").bind(author);
        all.filter("AND (project IS NULL OR project = ?)", project).defer(self);
    }
}
