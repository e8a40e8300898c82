//! Readers: a model file of any known kind in, a [`Forest`] out.

mod catboost;
mod document;
mod json;
pub(crate) mod lightgbm;
pub(crate) mod onnx;
pub mod sklearn;
mod ubjson;
pub(crate) mod xgboost;

use std::borrow::Cow;
use std::fmt;
use std::path::Path;

use apportion_core::{Error, ForeignFile, Result, memory, refuse};

pub use self::json::with_legal_numbers;
use crate::{Forest, saved};

const KNOWN: &str =
    "Apportion reads XGBoost JSON and UBJSON, LightGBM text, CatBoost JSON and .cbm, and ONNX";

/// What a model's file does not record.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReadOptions {
    /// The number that stood for a missing value in training, like XGBoost's `missing=`.
    pub missing: Option<f64>,
    /// Whether an XGBoost model ends at its best round. By default it does if the scikit-learn wrapper saved
    /// it, as that is how it predicts.
    pub stop_at_best: Option<bool>,
}

impl Forest {
    /// Reads a model file, telling its kind from its content.
    ///
    /// # Errors
    /// The file cannot be read, is damaged, or holds a model that cannot be read faithfully.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path, ReadOptions::default())
    }

    /// [`load`](Self::load) with options.
    ///
    /// # Errors
    /// As for [`load`](Self::load).
    pub fn load_with(path: impl AsRef<Path>, options: ReadOptions) -> Result<Self> {
        let path = path.as_ref();
        if path.is_dir() {
            let is_spark = path.join("metadata").is_dir();
            let cure = if is_spark {
                "load this Spark model in Spark, and pass the model object"
            } else {
                "name the model's file"
            };
            refuse!(Model, "{} is a folder; {cure}", path.display());
        }
        let size = std::fs::metadata(path).map_err(Error::reading(path))?.len();
        // A parsed model takes a few times the space of its file.
        memory::ensure_fits(&[size as usize], 4, "reading this model", "check that it is the right file")?;
        let bytes = std::fs::read(path).map_err(Error::reading(path))?;
        Self::from_bytes(&bytes, options).map_err(|error| error.within(path.display()))
    }

    /// Reads the content of a model file.
    ///
    /// # Errors
    /// It is damaged, or holds a model that cannot be read faithfully.
    pub fn from_bytes(bytes: &[u8], options: ReadOptions) -> Result<Self> {
        let text = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes).trim_ascii_start();
        let document = match text {
            [b'{', b'L' | b'l' | b'I' | b'i' | b'U' | b'#' | b'$', ..] => Some(ubjson::parse(text)?),
            [b'{', ..] => Some(json::parse(text)?),
            _ => None,
        };
        if let Some(document) = document.as_ref().filter(|document| xgboost::recognises(document)) {
            return xgboost::read(document, options);
        }
        if options.missing.is_some_and(|marker| !marker.is_nan()) {
            refuse!(
                Input,
                "only XGBoost models take a marker for missing values; write NaN in the table instead"
            );
        }
        match document {
            Some(document) if catboost::recognises(&document) => catboost::read_json(&document, text),
            Some(document) if document.find("tree_info").is_some() => {
                refuse!(
                    Model,
                    "this is a JSON dump of a LightGBM model; save it with booster.save_model() instead"
                )
            }
            Some(_) => refuse!(Model, "this JSON file is not a known model. {KNOWN}"),
            None if saved::FORMAT.recognises(bytes) => saved::read(bytes),
            None if text.starts_with(b"tree\n") || text.starts_with(b"tree\r\n") => lightgbm::read(text),
            None if bytes.starts_with(b"CBM1") => catboost::read_binary(bytes),
            None if onnx::recognises(bytes) => onnx::read(bytes),
            None => Err(Error::Model(describe_foreign(if text.is_empty() { text } else { bytes }))),
        }
    }
}

fn describe_foreign(bytes: &[u8]) -> String {
    let mentions =
        |word: &[u8]| bytes[..bytes.len().min(512)].windows(word.len()).any(|window| window == word);
    if let Some(ForeignFile { name, is_packed }) = ForeignFile::of(bytes) {
        let cure = "A pickle can run code when it is opened, so load one in Python and pass the model object";
        return match bytes {
            [0x80, ..] => format!("this is {name}. {cure}"),
            _ if is_packed => format!("this is {name}; unpack the model first. {cure}"),
            _ => format!("this is {name}. {KNOWN}"),
        };
    }
    match bytes {
        [] => "the model file is empty".into(),
        [b'P', b'A', b'R', b'1', ..] | [b'A', b'R', b'R', b'O', b'W', b'1', ..] => {
            "this is a Parquet or Feather table, not a model".into()
        }
        _ if mentions(b"booster[") || mentions(b"\"nodeid\"") => {
            "this is a dump of an XGBoost model, which lacks the base score; save it with save_model() instead".into()
        }
        _ if bytes.starts_with(b"binf") || mentions(b"gbtree") => "this is XGBoost's old binary format; load it in \
            XGBoost and save it again under a name ending in .json or .ubj"
            .into(),
        _ => format!("this is not a known model file, or it is damaged. {KNOWN}"),
    }
}

/// `bytes` as text, with a mark for what is not UTF-8. Checking first is far quicker than mending as one goes.
fn as_text(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

/// `items[index]`, or an error that names the list.
#[inline]
pub(crate) fn item<T: Copy>(items: &[T], index: usize, list: &str) -> Result<T> {
    items
        .get(index)
        .copied()
        .ok_or_else(|| damage(format_args!("{list} is too short: entry {index} is out of range")))
}

/// `items[start..start + count]`, or an error that names the list.
#[inline]
pub(crate) fn items<'a, T>(items: &'a [T], start: usize, count: usize, list: &str) -> Result<&'a [T]> {
    let span = items.get(start..).and_then(|rest| rest.get(..count));
    span.ok_or_else(|| {
        damage(format_args!("{list} is too short: {count} entries from {start} are out of range"))
    })
}

/// A number that must be a count or a position.
#[inline]
pub(crate) fn whole(value: f64, what: &str) -> Result<usize> {
    let count = value as u32;
    if value != f64::from(count) {
        return Err(damage(format_args!("{what} is {value}, which is out of range for a count or an index")));
    }
    Ok(count as usize)
}

#[cold]
#[inline(never)]
fn damage(cause: fmt::Arguments<'_>) -> Error {
    Error::Model(cause.to_string())
}
