use std::io::{self, BufWriter, Write};
use std::path::Path;

use apportion_core::{Error, Result};
use atomic_write_file::AtomicWriteFile;

/// Writes a file that appears whole or not at all. If anything fails, an earlier file of that name stays.
///
/// # Errors
/// The file cannot be created, written or moved into place.
pub fn write_whole(path: &Path, write: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<()>) -> Result<()> {
    let attempt = || {
        // Write through a link, not over it.
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        // A device or a pipe must not be replaced by a file.
        if target.metadata().is_ok_and(|found| !found.is_file()) {
            let mut stream = BufWriter::new(std::fs::File::create(target)?);
            return write(&mut stream).and_then(|()| stream.flush());
        }
        let mut file = BufWriter::with_capacity(1 << 16, AtomicWriteFile::open(target)?);
        write(&mut file)?;
        file.into_inner().map_err(io::IntoInnerError::into_error)?.commit()
    };
    attempt().map_err(Error::writing(path))
}

/// Checks that [`write_whole`] could write at `path`, and leaves nothing behind.
///
/// # Errors
/// It is a folder, or no file can be created there.
pub fn check_writable(path: &Path) -> Result<()> {
    let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let outcome = match target.metadata() {
        Ok(metadata) if metadata.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        // Opening a pipe would wait for its reader.
        Ok(metadata) if !metadata.is_file() => Ok(()),
        _ => AtomicWriteFile::open(target).and_then(AtomicWriteFile::discard),
    };
    outcome.map_err(|error| {
        Error::Input(format!("cannot write {} ({error}); choose another name", path.display()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_leaves_the_folder_as_it_was() {
        let folder = std::env::temp_dir().join(format!("apportion-output-{}", std::process::id()));
        std::fs::create_dir_all(&folder).unwrap();
        let path = folder.join("out.csv");
        write_whole(&path, |out| out.write_all(b"old")).unwrap();
        let outcome = write_whole(&path, |out| {
            out.write_all(&[0; 1 << 20])?;
            Err(io::ErrorKind::StorageFull.into())
        });
        assert!(matches!(outcome, Err(Error::Write { .. })));
        assert_eq!(std::fs::read(&path).unwrap(), b"old");
        assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);
        std::fs::remove_dir_all(folder).unwrap();
    }
}
