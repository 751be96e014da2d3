//! Where a new secret goes: to a file that only its user can read, or to standard output.

use std::{
    fs::File,
    io::{self, Write},
    os::{fd::AsFd, unix::fs::PermissionsExt},
    path::{Path, PathBuf},
};

use serde_json::Value;

use crate::{
    failure::{Failure, Result},
    new_file::NewFile,
    output::{self, Output},
};

#[derive(clap::Args)]
#[group(id = "destination")]
pub struct Destination {
    /// Write it to a file that only you can read, instead of printing it
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace that file if it exists
    #[arg(long, requires = "output")]
    force: bool,
}

/// A destination that is ready for its secret.
pub struct Outlet(Option<NewFile>);

impl Destination {
    pub fn is_given(&self) -> bool {
        self.output.is_some()
    }

    /// Call it before asking the hub, which shows a secret only once.
    pub fn open(self) -> Result<Outlet> {
        let path = self.output.filter(|path| path != Path::new("-"));
        path.map(|path| NewFile::create(path, self.force)).transpose().map(Outlet)
    }
}

impl Outlet {
    /// As [`Output::result`].
    pub fn put(self, value: &Value, lines: &[String], out: Output) -> Result {
        let text = out.text(value, lines);
        let Some(new) = self.0 else {
            output::write(&text)?;
            if let Some(mode) = exposed_output() {
                output::note(&format!(
                    "warning: this secret went to a file that other users can read (mode {mode:03o}). \
                     Run `chmod 600` on it; next time, use --output FILE."
                ));
            }
            return Ok(());
        };
        (&new.file).write_all(text.as_bytes()).and_then(|()| new.finish()).map_err(|error| {
            let cause =
                format!("{error}; the hub has issued the secret, so rotate it or ask again");
            Failure::file("write", &new.path, cause)
        })?;
        out.hint(&format!("Wrote {}, which only you can read.", new.path.display()));
        Ok(())
    }
}

/// The mode of the file that standard output goes to, if its group or others can read it.
pub fn exposed_output() -> Option<u32> {
    let file = File::from(io::stdout().as_fd().try_clone_to_owned().ok()?).metadata().ok()?;
    Some(file.permissions().mode() & 0o777).filter(|mode| file.is_file() && mode & 0o044 != 0)
}
