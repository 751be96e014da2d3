//! Small files as people save them, in whichever encoding.

use std::path::Path;

use crate::Error;

/// The text of a small file.
pub fn read_file(file: &Path) -> Result<String, Error> {
    let text = lanyard_settings::text_file::read(file).map_err(Error::file("read", file))?;
    Ok(text.as_str().to_owned())
}
