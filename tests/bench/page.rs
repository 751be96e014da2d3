//! The results in docs/performance.md.

use std::{fs, path::PathBuf};

use lanyard_tests::repository;

const START: &str = "<!-- results -->";
const END: &str = "<!-- end of results -->";

pub struct Page {
    pub path: PathBuf,
    before: String,
    pub results: String,
    after: String,
}

impl Page {
    pub fn read() -> Result<Self, String> {
        let path = repository().join("docs/performance.md");
        let text = fs::read_to_string(&path).map_err(|e| format!("{}: {e}", path.display()))?;
        let parts = text.split_once(START).and_then(|(a, rest)| Some((a, rest.split_once(END)?)));
        let (before, (results, after)) =
            parts.ok_or_else(|| format!("{} lacks {START} or {END}", path.display()))?;
        Ok(Self { path, before: before.into(), results: results.into(), after: after.into() })
    }

    /// The whole page, with other results.
    pub fn with(&self, results: &str) -> String {
        format!("{}{START}\n\n{results}\n{END}{}", self.before, self.after)
    }
}
