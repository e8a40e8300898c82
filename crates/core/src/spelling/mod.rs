//! What a piece of text stands for, however people write it.

pub mod number;
mod quantity;

use std::borrow::Cow;

use unicode_normalization::{UnicodeNormalization, is_nfc};

pub use self::quantity::Quantity;

/// Whether a trimmed field is empty, or one of the usual words for a missing value.
pub fn is_missing_word(field: &str) -> bool {
    const WORDS: [&str; 10] = ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", "\\n"];
    WORDS.iter().any(|word| word.eq_ignore_ascii_case(field))
}

/// `text` with each accented letter as one character. Unicode can also write the accent apart, and macOS often does.
pub fn composed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || is_nfc(text) { text.into() } else { text.nfc().collect::<String>().into() }
}

/// `text` with each accent apart from its letter.
pub fn decomposed(text: &str) -> String {
    text.nfd().collect()
}

/// A name without its case, its outer spaces, the encoding of its accents, and the difference between spaces and underscores.
pub fn relaxed(name: &str) -> String {
    let name = composed(name);
    let words = name.split(|c: char| c.is_whitespace() || matches!(c, '_' | '\u{feff}' | '\u{200b}'));
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_").to_lowercase()
}
