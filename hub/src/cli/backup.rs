//! `lanyard backup`

use std::{
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use reqwest::Method;
use serde_json::json;

use crate::{
    api::Api,
    failure::{Exit, Failure, Result},
    new_file::NewFile,
    output::Output,
};

/// The hub copies the whole database before its first byte, and there may be many gigabytes.
const WHOLE_TIMEOUT: Duration = Duration::from_secs(86_400);
const CHUNK_TIMEOUT: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
#[group(id = "backup")]
pub struct Options {
    /// Where to write it, or - for standard output
    file: PathBuf,
    /// Replace the file if it exists, once the new backup is whole
    #[arg(long)]
    force: bool,
}

pub async fn run(Options { file, force }: Options, api: &Api, out: Output) -> Result {
    if file == Path::new("-") {
        if io::stdout().is_terminal() {
            return Err(Failure::usage("a backup is binary; name a file, or pipe it to a program"));
        }
        return download(api, &mut io::stdout(), &file).await.map(drop);
    }
    let mut new = NewFile::create(file.clone(), force)?;
    let bytes = download(api, &mut new.file, &file).await?;
    new.finish().map_err(|error| Failure::file("write", &file, error))?;
    let said = format!("Wrote {bytes} bytes to {}.", file.display());
    out.result(&json!({ "file": file.to_string_lossy(), "bytes": bytes }), &[said])?;
    out.hint(
        "Restoring it needs the hub's master key, which is not in it. Keep that somewhere else.",
    );
    Ok(())
}

async fn download(api: &Api, sink: &mut impl Write, path: &Path) -> Result<u64> {
    let mut response = api.hub(&["v1", "backup"]).timeout(WHOLE_TIMEOUT).send(Method::POST).await?;
    let broke_off = || Failure::with(Exit::Unavailable, "the backup broke off");
    let (mut header, mut bytes) = (Vec::new(), 0);
    loop {
        let chunk = tokio::time::timeout(CHUNK_TIMEOUT, response.chunk()).await;
        let Some(chunk) = chunk.map_err(|_| broke_off())?.map_err(|_| broke_off())? else { break };
        header.extend(chunk.iter().take(32 - header.len()));
        bytes += chunk.len() as u64;
        sink.write_all(&chunk)
            .and_then(|()| sink.flush())
            .map_err(|error| Failure::file("write", path, error))?;
    }
    match stated_size(&header) == Some(bytes) {
        true => Ok(bytes),
        false => Err(Failure::new(
            "what arrived is not a whole SQLite database; check any proxy in between",
        )),
    }
}

/// A SQLite file's header gives the size of a page, and the number of them.
fn stated_size(header: &[u8]) -> Option<u64> {
    let fields = header.strip_prefix(b"SQLite format 3\0")?;
    let page = match u16::from_be_bytes(*fields.first_chunk()?) {
        1 => 65_536,
        size => u64::from(size),
    };
    Some(page * u64::from(u32::from_be_bytes(*fields.get(12..)?.first_chunk()?)))
}
