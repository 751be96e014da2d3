//! Where a new secret goes: to a file that only its user can read, or to standard output.

use std::{
    fs::{self, File, OpenOptions},
    io::{self, Write},
    os::{
        fd::AsFd,
        unix::fs::{OpenOptionsExt, PermissionsExt},
    },
    path::{Path, PathBuf},
};

use serde_json::Value;

use crate::{
    failure::{Failure, Result},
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

/// It takes the place of `path` once it is whole, and is otherwise removed.
struct NewFile {
    file: File,
    partial: PathBuf,
    path: PathBuf,
}

impl Destination {
    pub fn is_given(&self) -> bool {
        self.output.is_some()
    }

    /// Call it before asking the hub, which shows a secret only once.
    pub fn open(self) -> Result<Outlet> {
        let Some(path) = self.output.filter(|path| path != Path::new("-")) else {
            return Ok(Outlet(None));
        };
        match fs::symlink_metadata(&path) {
            Ok(found) if !found.is_file() => {
                return Err(Failure::file("replace", &path, "it is not a plain file"));
            }
            Ok(_) if !self.force => {
                return Err(Failure::file("write", &path, "it exists; --force replaces it"));
            }
            Err(_) if path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                return Err(Failure::file("write", &path, "name a file, not a directory"));
            }
            _ => {}
        }
        // A new file, since somebody may hold the old one open from when others could read it.
        let partial = path.with_added_extension(format!("{:08x}.partial", fastrand::u32(..)));
        let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&partial);
        let file = file.map_err(|error| Failure::file("write", &path, error))?;
        Ok(Outlet(Some(NewFile { file, partial, path })))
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
        new.save(&text).map_err(|error| {
            let cause =
                format!("{error}; the hub has issued the secret, so rotate it or ask again");
            Failure::file("write", &new.path, cause)
        })?;
        out.hint(&format!("Wrote {}, which only you can read.", new.path.display()));
        Ok(())
    }
}

impl NewFile {
    fn save(&self, text: &str) -> io::Result<()> {
        (&self.file).write_all(text.as_bytes())?;
        self.file.sync_all()?;
        fs::rename(&self.partial, &self.path)?;
        let dir = self.path.parent().filter(|dir| !dir.as_os_str().is_empty());
        // The secret is there, also if its user may write to the directory and not read it.
        let _ = File::open(dir.unwrap_or(Path::new("."))).and_then(|dir| dir.sync_all());
        Ok(())
    }
}

impl Drop for NewFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.partial);
    }
}

/// The mode of the file that standard output goes to, if its group or others can read it.
pub fn exposed_output() -> Option<u32> {
    let file = File::from(io::stdout().as_fd().try_clone_to_owned().ok()?).metadata().ok()?;
    Some(file.permissions().mode() & 0o777).filter(|mode| file.is_file() && mode & 0o044 != 0)
}
