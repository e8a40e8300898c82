//! Calling a file that cannot be read by its real name.

/// Where the marks of a format stand among a file's first bytes.
const LOOKED_AT: usize = 512;

/// A file format that is neither one of our models nor one of our tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ForeignFile {
    /// What it is, with its article.
    pub name: &'static str,
    /// Whether it only wraps another file.
    pub is_packed: bool,
}

impl ForeignFile {
    /// The format of the file that starts with `bytes`, if it is a well-known one.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let start = &bytes[..bytes.len().min(LOOKED_AT)];
        let packed = packing(start).map(|name| Self { name, is_packed: true });
        document(start).map(|name| Self { name, is_packed: false }).or(packed)
    }
}

fn mentions(start: &[u8], word: &[u8]) -> bool {
    start.windows(word.len()).any(|window| window.eq_ignore_ascii_case(word))
}

fn packing(start: &[u8]) -> Option<&'static str> {
    Some(match start {
        [0x1f, 0x8b, ..] => "compressed with gzip",
        [0x28, 0xb5, 0x2f, 0xfd, ..] => "compressed with Zstandard",
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, ..] => "compressed with bzip2",
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => "compressed with xz",
        [0x5d, 0, 0, ..] => "compressed with LZMA",
        [0x04, 0x22, 0x4d, 0x18, ..] => "compressed with LZ4",
        [0xff, 6, 0, 0, b's', b'N', b'a', b'P', ..] => "compressed with Snappy",
        // One of zlib's headers is the text `x^`, which may start a CSV file.
        [0x78, 0x01 | 0x5e | 0x9c | 0xda, rest @ ..] if rest.iter().any(|&byte| byte < b'\t') => {
            "compressed with zlib, as joblib's pickles are"
        }
        [b'P', b'K', 3, 4, ..] => "a zip archive",
        [b'7', b'z', 0xbc, 0xaf, ..] => "a 7-Zip archive",
        [b'R', b'a', b'r', b'!', 0x1a, ..] => "a RAR archive",
        _ if start.get(257..262) == Some(b"ustar") && start.contains(&0) => "a tar archive",
        _ => return None,
    })
}

fn document(start: &[u8]) -> Option<&'static str> {
    let text = start.strip_prefix(b"\xef\xbb\xbf").unwrap_or(start).trim_ascii_start();
    let opens = |word: &[u8]| text.get(..word.len()).is_some_and(|head| head.eq_ignore_ascii_case(word));
    let is_zip = start.starts_with(b"PK\x03\x04");
    let is_binary = start.contains(&0);
    Some(match start {
        [0x80, 2..=5, ..] => "a Python pickle",
        _ if is_zip
            && [&b"[Content_Types]"[..], b"docProps/", b"xl/", b"_rels/"]
                .iter()
                .any(|part| mentions(start, part)) =>
        {
            "an Excel workbook or another Office document"
        }
        _ if is_zip && mentions(start, b"opendocument") => "an OpenDocument workbook",
        _ if is_zip && mentions(start, b".npy") => "a NumPy archive",
        _ if is_zip && mentions(start, b"data.pkl") => "a PyTorch file",
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "an Excel workbook of the old kind",
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => "a NumPy array",
        [0x89, b'H', b'D', b'F', ..] => "an HDF5 file",
        [b'O', b'b', b'j', 1, ..] => "an Avro file",
        [b'O', b'R', b'C', rest @ ..] if rest.iter().any(|&byte| byte < b'\t') => "an ORC file",
        [b'F', b'E', b'A', b'1', ..] if is_binary => "a Feather file of version 1",
        [b'P', b'A', b'R', b'E', ..] if is_binary => "an encrypted Parquet file",
        [b'$', b'F', b'L', b'2' | b'3', ..] => "an SPSS file",
        [b'R', b'D', b'X', b'2' | b'3', b'\n', ..] | [b'X', b'\n', 0, 0, 0, ..] => "an R data file",
        [0x89, b'P', b'N', b'G', ..] | [0xff, 0xd8, 0xff, ..] => "a picture",
        [113..=115, 1 | 2, 1, 0, ..] => "a Stata file",
        _ if opens(b"<stata_dta>") => "a Stata file",
        _ if start.get(12..16) == Some(b"\xc2\xea\x81\x60") || opens(b"HEADER RECORD*") => "a SAS file",
        _ if start.starts_with(b"SQLite format 3\0") => "an SQLite database",
        _ if is_binary && start.get(8..12) == Some(b"DUCK") => "a DuckDB database",
        _ if start.starts_with(b"MATLAB 5.0") || start.starts_with(b"MATLAB 7.3") => "a MATLAB file",
        _ if start.starts_with(b"%PDF-") => "a PDF document",
        _ if opens(b"version https://git-lfs") => {
            "a Git LFS pointer, which stands in for a file not yet fetched"
        }
        _ if opens(b"<!doctype html") || opens(b"<html") => "a web page",
        _ if opens(b"<") && mentions(text, b"<PMML") => "a PMML document",
        _ if opens(b"<?xml") => "an XML document",
        _ if opens(b"@relation") || (opens(b"%") && mentions(text, b"\n@relation")) => "an ARFF file",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_that_look_like_a_mark_are_still_text() {
        for header in ["x^2,y\n1,2\n", "ORCID,age\n", "FEA1,FEA2\n", "PARENT,age\n", "BZh1,b\n", "% done,b\n"]
        {
            assert_eq!(ForeignFile::of(header.as_bytes()), None, "{header}");
        }
        assert!(ForeignFile::of(b"x^\x01\x02").is_some_and(|file| file.is_packed));
    }
}
