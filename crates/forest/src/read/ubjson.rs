//! Universal Binary JSON, as XGBoost writes it.

use apportion_core::{Error, Result, refuse};

use super::document::{Document, MAX_NESTING};

pub(super) fn parse(bytes: &[u8]) -> Result<Document> {
    let mut parser = Parser { rest: bytes };
    let marker = parser.byte()?;
    parser.value(marker, 0)
}

struct Parser<'a> {
    rest: &'a [u8],
}

impl<'a> Parser<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        let cut = || Error::Model("the UBJSON file is cut short; save the model again".into());
        self.rest.split_off(..count).ok_or_else(cut)
    }

    fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    fn skip(&mut self, marker: u8) -> bool {
        self.rest.first() == Some(&marker) && self.rest.split_off_first().is_some()
    }

    fn packed<const N: usize>(&mut self, count: usize, decode: impl Fn([u8; N]) -> f64) -> Result<Vec<f64>> {
        Ok(self.take(count.saturating_mul(N))?.as_chunks().0.iter().map(|&bytes| decode(bytes)).collect())
    }

    fn numbers(&mut self, marker: u8, count: usize) -> Result<Vec<f64>> {
        match marker {
            b'i' => self.packed(count, |bytes| i8::from_be_bytes(bytes).into()),
            b'U' | b'C' => self.packed(count, |bytes| u8::from_be_bytes(bytes).into()),
            b'I' => self.packed(count, |bytes| i16::from_be_bytes(bytes).into()),
            b'l' => self.packed(count, |bytes| i32::from_be_bytes(bytes).into()),
            b'L' => self.packed(count, |bytes| i64::from_be_bytes(bytes) as f64),
            b'd' => self.packed(count, |bytes| f32::from_be_bytes(bytes).into()),
            b'D' => self.packed(count, f64::from_be_bytes),
            _ => refuse!(Model, "the UBJSON file is damaged: {marker:#04x} is not a known type marker"),
        }
    }

    fn long_integers(&mut self, count: usize) -> Result<Document> {
        let mut list = Document::Numbers(Vec::new());
        for &bytes in self.take(count.saturating_mul(8))?.as_chunks().0 {
            list.push(Document::integer(i64::from_be_bytes(bytes).into()));
        }
        Ok(list)
    }

    fn length(&mut self) -> Result<usize> {
        let marker = self.byte()?;
        // XGBoost writes every length in 64 bits, and there are thousands.
        let length = match (marker, self.rest.split_first_chunk()) {
            (b'L', Some((&bytes, rest))) => {
                self.rest = rest;
                i64::from_be_bytes(bytes) as f64
            }
            _ => self.numbers(marker, 1)?[0],
        };
        super::whole(length, "a length in the UBJSON file")
    }

    fn text(&mut self) -> Result<String> {
        let length = self.length()?;
        Ok(super::as_text(self.take(length)?).into_owned())
    }

    fn value(&mut self, marker: u8, nesting: usize) -> Result<Document> {
        if nesting > MAX_NESTING {
            refuse!(Model, "the UBJSON file is nested more than {MAX_NESTING} deep, which no model is");
        }
        Ok(match marker {
            b'Z' => Document::Number(f64::NAN),
            b'T' | b'F' => Document::Number(f64::from(marker == b'T')),
            b'L' => Document::integer(
                self.take(8)?.as_chunks().0.first().copied().map_or(0, i64::from_be_bytes).into(),
            ),
            b'S' => Document::Text(self.text()?),
            b'[' if self.skip(b'$') => {
                let marker = self.byte()?;
                if !self.skip(b'#') {
                    refuse!(Model, "the UBJSON file is damaged: a typed array has no length");
                }
                let count = self.length()?;
                if marker == b'L' {
                    self.long_integers(count)?
                } else {
                    Document::Numbers(self.numbers(marker, count)?)
                }
            }
            b'[' => {
                let mut list = Document::Numbers(Vec::new());
                self.repeat(b']', |parser| parser.next(nesting).map(|item| list.push(item)))?;
                list
            }
            b'{' => {
                let mut entries = Vec::new();
                self.repeat(b'}', |parser| {
                    entries.push((parser.text()?, parser.next(nesting)?));
                    Ok(())
                })?;
                Document::Map(entries)
            }
            _ => Document::Number(self.numbers(marker, 1)?[0]),
        })
    }

    fn next(&mut self, nesting: usize) -> Result<Document> {
        let marker = self.byte()?;
        self.value(marker, nesting + 1)
    }

    /// Reads a container's entries: a stated number of them, or up to the `end` marker.
    fn repeat(&mut self, end: u8, mut entry: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        if self.skip(b'#') {
            return (0..self.length()?).try_for_each(|_| entry(self));
        }
        while !self.skip(end) {
            entry(self)?;
        }
        Ok(())
    }
}
