//! Columns that are written in the names of folders, as in `year=2024/part-0.parquet`.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array, StringArray};

const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// One column's value in all rows of one file.
pub(crate) struct Partition {
    pub name: String,
    value: Option<String>,
    is_number: bool,
    is_whole: bool,
}

impl Partition {
    pub fn column(&self, rows: usize) -> ArrayRef {
        let value = self.value.as_deref();
        if self.is_whole {
            Arc::new(Int64Array::from(vec![value.and_then(|value| value.parse().ok()); rows]))
        } else if self.is_number {
            Arc::new(Float64Array::from(vec![value.and_then(number); rows]))
        } else {
            Arc::new(StringArray::from(vec![value; rows]))
        }
    }
}

/// The partitions of each file, from its path below the table's folder. A column holds numbers if it does in all files.
pub(crate) fn partitions(files: &[&Path]) -> Vec<Vec<Partition>> {
    let partition = |folder: &std::ffi::OsStr| {
        let (name, value) = folder.to_str()?.split_once('=')?;
        Some(Partition {
            name: unescaped(name),
            value: (value != NULL).then(|| unescaped(value)),
            is_number: true,
            is_whole: true,
        })
    };
    let mut all: Vec<Vec<_>> = files
        .iter()
        .map(|file| file.parent().into_iter().flatten().filter_map(partition).collect())
        .collect();
    let failing = |test: fn(&str) -> bool| -> HashSet<String> {
        let fails = |partition: &&Partition| partition.value.as_deref().is_some_and(|value| !test(value));
        all.iter().flatten().filter(fails).map(|partition| partition.name.clone()).collect()
    };
    let texts = failing(|value| number(value).is_some());
    let not_whole = failing(|value| value.parse::<i64>().is_ok_and(|whole| whole.to_string() == value));
    for partition in all.iter_mut().flatten() {
        partition.is_number = !texts.contains(&partition.name);
        partition.is_whole = !not_whole.contains(&partition.name);
    }
    all
}

/// Only what a number is written as: `007` is a code.
fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| {
        number.is_finite() && number.to_string() == text.strip_suffix(".0").unwrap_or(text)
    })
}

fn unescaped(text: &str) -> String {
    let mut parts = text.split('%');
    let mut bytes = parts.next().unwrap_or_default().as_bytes().to_vec();
    for part in parts {
        match part
            .split_at_checked(2)
            .and_then(|(code, rest)| Some((u8::from_str_radix(code, 16).ok()?, rest)))
        {
            Some((byte, rest)) => bytes.extend([byte].into_iter().chain(rest.bytes())),
            None => bytes.extend([b'%'].into_iter().chain(part.bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
