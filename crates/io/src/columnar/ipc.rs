//! Arrow's own files, also called Feather, and its streams.

use std::io::{Read, Seek};

use apportion_core::Result;
use arrow_ipc::reader::{FileReader, StreamReader};

use super::{Opened, Start, each_guarded, guarded};

pub(crate) fn open_file<'a>(mut file: impl Read + Seek + 'a) -> Result<Opened<'a>> {
    let schema = guarded(|| FileReader::try_new(&mut file, None))?.schema();
    let start: Start<'a> = Box::new(|columns, _| {
        guarded(|| FileReader::try_new(file, Some(columns.to_vec()))).map(each_guarded)
    });
    Ok(Opened { schema, rows: 0, keeps_codes: true, start })
}

pub(crate) fn open_stream<'a>(stream: impl Read + 'a) -> Result<Opened<'a>> {
    let reader = guarded(|| StreamReader::try_new(stream, None))?;
    let schema = reader.schema();
    let start: Start<'a> = Box::new(|columns, _| {
        let columns = columns.to_vec();
        Ok(each_guarded(reader.map(move |batch| batch?.project(&columns))))
    });
    Ok(Opened { schema, rows: 0, keeps_codes: true, start })
}
