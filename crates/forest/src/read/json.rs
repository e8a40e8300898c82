use std::fmt;

use apportion_core::{Error, Label, Result};
use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::document::Document;

pub(super) fn parse(bytes: &[u8]) -> Result<Document> {
    // XGBoost stores singles, so 1e300 is infinite.
    serde_json::from_slice(bytes)
        .or_else(|_| serde_json::from_slice(&with_legal_numbers(bytes, b"1e300")))
        .map_err(|error| {
            let problem = if error.is_eof() { "cut short" } else { "damaged or nested too deeply" };
            Error::Model(format!("the JSON file is {problem} ({error}); save the model again"))
        })
}

/// JSON with `null` for a bare `NaN`, and `infinity` for a bare `Infinity`. XGBoost and Python write both, which JSON forbids.
pub fn with_legal_numbers(bytes: &[u8], infinity: &[u8]) -> Vec<u8> {
    let mut legal = Vec::with_capacity(bytes.len());
    let mut rest = bytes;
    let mut in_text = false;
    while !rest.is_empty() {
        let (taken, written): (usize, &[u8]) = match rest {
            [b'\\', _, ..] if in_text => (2, &rest[..2]),
            _ if !in_text && rest.starts_with(b"NaN") => (3, b"null"),
            _ if !in_text && rest.starts_with(b"Infinity") => (8, infinity),
            _ => (1, &rest[..1]),
        };
        in_text ^= written == b"\"";
        legal.extend(written);
        rest = &rest[taken..];
    }
    legal
}

impl<'de> Deserialize<'de> for Document {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_any(Builder)
    }
}

struct Builder;

type Built<E> = std::result::Result<Document, E>;

impl<'de> Visitor<'de> for Builder {
    type Value = Document;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("any JSON value")
    }

    fn visit_unit<E>(self) -> Built<E> {
        Ok(Document::Number(f64::NAN))
    }

    fn visit_bool<E>(self, value: bool) -> Built<E> {
        Ok(Document::Number(f64::from(value)))
    }

    fn visit_i64<E>(self, value: i64) -> Built<E> {
        Ok(Document::integer(value.into()))
    }

    fn visit_u64<E>(self, value: u64) -> Built<E> {
        Ok(Document::integer(value.into()))
    }

    fn visit_f64<E>(self, value: f64) -> Built<E> {
        Ok(Document::Number(value))
    }

    fn visit_str<E>(self, value: &str) -> Built<E> {
        Ok(Document::Text(value.to_owned()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Built<A::Error> {
        let mut list = Document::Numbers(Vec::new());
        while let Some(item) = items.next_element()? {
            list.push(item);
        }
        Ok(list)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut items: A) -> Built<A::Error> {
        let entries = std::iter::from_fn(|| items.next_entry().transpose());
        Ok(Document::Map(entries.collect::<std::result::Result<_, _>>()?))
    }
}

/// A category or a class, as a library wrote it in JSON.
pub(super) fn label(value: Value) -> Label {
    match value {
        Value::String(text) => Label::Text(text),
        Value::Bool(flag) => Label::Flag(flag),
        Value::Number(number) if number.is_u64() && !number.is_i64() => Label::Text(number.to_string()),
        Value::Number(number) => {
            number.as_i64().map_or_else(|| Label::number(number.as_f64().unwrap_or(f64::NAN)), Label::Integer)
        }
        other => Label::Text(other.to_string()),
    }
}
