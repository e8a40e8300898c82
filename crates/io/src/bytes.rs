//! A file's bytes, from a path or from standard input, compressed or not.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use apportion_core::{Error, Result, memory};

/// What messages call `path`.
pub(crate) fn place(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

pub(crate) fn opened(path: &Path) -> Result<Box<dyn Read>> {
    Ok(if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path).map_err(Error::reading(path))?)
    })
}

pub(crate) fn content(path: &Path) -> Result<Vec<u8>> {
    read_all(opened(path)?)
}

pub(crate) fn unreadable(error: io::Error) -> Error {
    Error::Input(format!(
        "it cannot be read to its end; if it is compressed, it is cut short or damaged ({error})"
    ))
}

pub(crate) fn start_of(source: &mut dyn Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    source.take(512).read_to_end(&mut start).map(|_| start)
}

/// The first bytes and the whole of `source`, or of what it holds if it is compressed with gzip or Zstandard.
pub(crate) fn unpacked<'a>(source: impl Read + 'a) -> Result<(Vec<u8>, Box<dyn Read + 'a>)> {
    let peeked = |mut source: Box<dyn Read + 'a>| {
        let start = start_of(&mut source).map_err(unreadable)?;
        Ok::<(_, Box<dyn Read + 'a>), _>((start.clone(), Box::new(io::Cursor::new(start).chain(source))))
    };
    let (start, source) = peeked(Box::new(source))?;
    match start[..] {
        [0x1f, 0x8b, ..] => peeked(Box::new(flate2::read::MultiGzDecoder::new(source))),
        // The parallel compressor starts with a frame that is to be skipped.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            peeked(Box::new(zstd::Decoder::new(source).map_err(unreadable)?))
        }
        _ => Ok((start, source)),
    }
}

/// Reads to the end, stopping early if the table could not fit: a small compressed file can hold a huge one.
pub(crate) fn read_all(mut source: impl Read) -> Result<Vec<u8>> {
    const STEP: u64 = 1 << 26;
    let mut bytes = Vec::new();
    while (&mut source).take(STEP).read_to_end(&mut bytes).map_err(unreadable)? as u64 == STEP {
        memory::ensure_fits(&[bytes.len()], 4, "this table", "split it into several files")?;
    }
    Ok(bytes)
}
