//! How one file spells things, and which of those spellings were met.

use std::collections::{BTreeSet, HashMap};

use apportion_core::listing;
use apportion_core::spelling::{composed, decomposed, is_missing_word, number};

use crate::TableOptions;

pub(super) struct Conventions<'a> {
    pub decimal_comma: bool,
    /// By column: whether earlier batches held numbers in place of categories.
    pub held_numbers: HashMap<String, bool>,
    /// By column: the currency of its prices.
    pub currencies: HashMap<usize, &'static str>,
    /// Whether the model is known to have been trained without the spaces that stand around this file's categories.
    pub drops_padding: bool,
    pub options: &'a TableOptions,
    missing_met: BTreeSet<String>,
    flags_met: bool,
}

impl<'a> Conventions<'a> {
    pub fn new(options: &'a TableOptions) -> Self {
        Self {
            decimal_comma: false,
            held_numbers: HashMap::new(),
            currencies: HashMap::new(),
            drops_padding: false,
            options,
            missing_met: BTreeSet::new(),
            flags_met: false,
        }
    }

    pub fn is_missing(&mut self, field: &str) -> bool {
        match &self.options.missing_words {
            _ if field.is_empty() => true,
            Some(words) => words.iter().any(|word| word == field),
            None => {
                let is_missing = is_missing_word(field);
                if is_missing && !self.missing_met.contains(field) {
                    self.missing_met.insert(field.to_owned());
                }
                is_missing
            }
        }
    }

    pub fn number(&mut self, field: &str) -> Option<f64> {
        if self.is_missing(field) {
            return Some(f64::NAN);
        }
        number::parse(field, self.decimal_comma).or_else(|| {
            let flag = ["false", "true"].iter().position(|word| word.eq_ignore_ascii_case(field))?;
            self.flags_met = true;
            Some(flag as f64)
        })
    }

    /// The field as it is, or else without its padding or with its accents in the other form, if the model knows that.
    pub fn known_spelling(&self, field: &str, is_known: impl Fn(&str) -> bool) -> Option<String> {
        let forms = |text: &str| [text.to_owned(), composed(text).into_owned(), decomposed(text)];
        let spellings = [field, field.trim()].into_iter().flat_map(forms);
        spellings
            .take(if self.options.exact_names { 1 } else { usize::MAX })
            .find(|spelling| is_known(spelling))
    }

    pub fn report(&self, notes: &mut Vec<String>) {
        if !self.missing_met.is_empty() {
            notes.push(format!("read as missing: {} (--na)", listing(&Vec::from_iter(&self.missing_met))));
        }
        if self.flags_met {
            notes.push("true and false are read as 1 and 0".into());
        }
        if !self.currencies.is_empty() {
            let signs = Vec::from_iter(BTreeSet::from_iter(self.currencies.values()));
            notes.push(format!("prices are read as plain numbers: {}", listing(&signs)));
        }
    }
}
