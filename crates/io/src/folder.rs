//! A folder of files that make up one table, as Spark and Dask write it.

use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use apportion_core::{Error, Result, refuse};

use crate::bytes::{opened, unpacked};

const MOST_NESTING: usize = 32;
/// The longest header of a text file in a folder.
const MOST_HEADER_BYTES: u64 = 1 << 26;

/// The files below `folder` that hold rows, by name.
pub(crate) fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    check_is_plain(folder)?;
    let mut files = Vec::new();
    gather(folder, 0, &mut files).map(|()| files)
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let paths =
        std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    paths.map_err(Error::reading(folder))
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// These table formats keep files whose rows were deleted or replaced, and only their logs tell which.
fn check_is_plain(folder: &Path) -> Result<()> {
    let listed = |part| entries(&folder.join(part)).unwrap_or_default();
    let may_remove = |path: &PathBuf| {
        let removes = |log: String| log.contains("{\"remove\":") || log.contains("\"deletionVector\":{");
        name(path).ends_with(".json") && std::fs::read_to_string(path).is_ok_and(removes)
    };
    let log = listed("_delta_log");
    let is_whole = log.iter().any(|path| name(path) == "00000000000000000000.json");
    let kind = match () {
        () if !log.is_empty() && (!is_whole || log.iter().any(may_remove)) => "a Delta Lake",
        () if listed("metadata").iter().any(|path| name(path).ends_with(".metadata.json")) => "an Iceberg",
        () if folder.join(".hoodie").is_dir() => "a Hudi",
        () => return Ok(()),
    };
    refuse!(
        Input,
        "this is {kind} table, whose files may hold rows that were deleted; read it with its own library and pass the frame, \
         or save it as plain Parquet"
    )
}

/// Spark and Dask start the names of their other files with `_` or `.`.
fn gather(folder: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    if depth > MOST_NESTING {
        refuse!(Limit, "its folders are nested more than {MOST_NESTING} deep, or a link leads in a circle");
    }
    // So that part 2 comes before part 10.
    let natural = |path: &PathBuf| {
        Vec::from_iter(
            name(path)
                .as_bytes()
                .chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit())
                .map(|run| (if run[0].is_ascii_digit() { b'0' } else { run[0] }, run.len(), run.to_vec())),
        )
    };
    let is_hidden =
        |path: &PathBuf| name(path).starts_with(['_', '.']) && !(path.is_dir() && name(path).contains('='));
    let mut paths = entries(folder)?;
    paths.sort_by_cached_key(natural);
    for path in paths.into_iter().filter(|path| !is_hidden(path)) {
        if path.is_dir() { gather(&path, depth + 1, files)? } else { files.push(path) }
    }
    Ok(())
}

/// Text files as one stream, which has their header once.
pub(crate) struct JoinedText<'a> {
    files: std::slice::Iter<'a, PathBuf>,
    current: Box<dyn Read>,
    has_headers: bool,
    header: Option<Vec<u8>>,
    /// Why reading stopped, which an `io::Error` would only garble.
    pub failure: Option<Error>,
}

impl<'a> JoinedText<'a> {
    pub fn new(files: &'a [PathBuf], has_headers: bool) -> Self {
        Self { files: files.iter(), current: Box::new(io::empty()), has_headers, header: None, failure: None }
    }

    fn open(&mut self, path: &Path) -> Result<Box<dyn Read>> {
        let mut text = BufReader::new(unpacked(opened(path)?)?.1);
        let mut line = Vec::new();
        (&mut text).take(MOST_HEADER_BYTES).read_until(b'\n', &mut line).map_err(Error::reading(path))?;
        if self.has_headers && !line.starts_with(b"{") && !line.is_empty() {
            match &self.header {
                None => self.header = Some(line.clone()),
                Some(header) if header.trim_ascii_end() == line.trim_ascii_end() => line.clear(),
                Some(_) => refuse!(
                    Input,
                    "its first line is not the first file's; give all files one header, or pass --header-line 0 if they have none"
                ),
            }
        }
        // A file need not end its last line.
        Ok(Box::new(io::Cursor::new(line).chain(text).chain(&b"\n"[..])))
    }
}

impl Read for JoinedText<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.current.read(buffer)?;
            let Some(path) = (count == 0 && !buffer.is_empty()).then(|| self.files.next()).flatten() else {
                return Ok(count);
            };
            match self.open(path) {
                Ok(text) => self.current = text,
                Err(error) => {
                    self.failure = Some(error.within(name(path)));
                    return Err(io::ErrorKind::InvalidData.into());
                }
            }
        }
    }
}
