//! Turning fields into columns.

use std::collections::{BTreeSet, HashMap};

use apportion_core::{Column, Label, LabelIndex, Result, listing, quoted, refuse};
use apportion_forest::{Encoding, Schema};

use super::number;
use crate::TableOptions;
use crate::column_choice::relaxed;

const MISSING_WORDS: [&str; 9] = ["na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", "\\n"];

/// How one file spells things, and which of those spellings were met.
pub(super) struct Conventions<'a> {
    pub decimal_comma: bool,
    /// By column: whether earlier batches held numbers in place of categories.
    held_numbers: HashMap<String, bool>,
    options: &'a TableOptions,
    missing_met: BTreeSet<String>,
    flags_met: bool,
}

impl<'a> Conventions<'a> {
    pub fn new(options: &'a TableOptions) -> Self {
        Self {
            decimal_comma: false,
            held_numbers: HashMap::new(),
            options,
            missing_met: BTreeSet::new(),
            flags_met: false,
        }
    }

    fn is_missing(&mut self, field: &str) -> bool {
        match &self.options.missing_words {
            _ if field.is_empty() => true,
            Some(words) => words.iter().any(|word| word == field),
            None => {
                let is_missing = MISSING_WORDS.iter().any(|word| word.eq_ignore_ascii_case(field));
                if is_missing && !self.missing_met.contains(field) {
                    self.missing_met.insert(field.to_owned());
                }
                is_missing
            }
        }
    }

    fn number(&mut self, field: &str) -> Option<f64> {
        if self.is_missing(field) {
            return Some(f64::NAN);
        }
        number::parse(field, self.decimal_comma).or_else(|| {
            let flag = ["false", "true"].iter().position(|word| word.eq_ignore_ascii_case(field))?;
            self.flags_met = true;
            Some(flag as f64)
        })
    }

    pub fn report(&self, notes: &mut Vec<String>) {
        if !self.missing_met.is_empty() {
            notes.push(format!("read as missing: {} (--na)", listing(&Vec::from_iter(&self.missing_met))));
        }
        if self.flags_met {
            notes.push("true and false are read as 1 and 0".into());
        }
    }
}

/// What a column of text is to become.
pub(super) enum Texts<'a> {
    /// It stays as written.
    Verbatim,
    /// Categories that the model does not list, so nothing but an empty field can be told to be missing.
    Unlisted,
    /// Categories among these.
    Listed(Vec<Label>, &'a Encoding),
    /// Numbers if all are, and else categories from one of these lists.
    Undecided(Vec<Label>),
    /// Numbers if all are, and else categories. No model says which.
    Inferred,
    /// Text. These words are categories, even if they look like numbers or missing values.
    Known(&'a [String]),
}

pub(super) enum Builder<'a> {
    Numbers(Vec<f64>),
    Texts { kind: Texts<'a>, codes: Vec<i32>, distinct: HashMap<String, i32>, first_lines: Vec<u64> },
}

impl<'a> Builder<'a> {
    /// `header` is what the file calls the feature.
    pub fn for_feature(
        schema: &'a Schema,
        options: &'a TableOptions,
        feature: usize,
        header: Option<&String>,
    ) -> Self {
        match schema.encoding(feature) {
            _ if schema.width == 0 => {
                let is_it = |at: usize, name: Option<&String>| {
                    if name.is_some() { name == header } else { at == feature }
                };
                let known = options
                    .texts
                    .iter()
                    .enumerate()
                    .find(|(at, column)| is_it(*at, column.0.as_ref()) && !column.1.is_empty());
                Self::texts(known.map_or(Texts::Inferred, |(_, column)| Texts::Known(&column.1)))
            }
            Encoding::Hashed => Self::texts(Texts::Unlisted),
            encoding @ Encoding::Categories { labels, .. } => {
                Self::texts(Texts::Listed(labels.clone(), encoding))
            }
            _ if schema.has_unplaced_labels() => {
                Self::texts(Texts::Undecided(schema.unplaced_labels.concat()))
            }
            _ => Self::Numbers(Vec::new()),
        }
    }

    pub fn carried(schema: &Schema, options: &TableOptions) -> Self {
        Self::texts(if schema.width == 0 || options.carry_values { Texts::Inferred } else { Texts::Verbatim })
    }

    fn texts(kind: Texts<'a>) -> Self {
        Self::Texts { kind, codes: Vec::new(), distinct: HashMap::new(), first_lines: Vec::new() }
    }

    pub fn is_numeric(&self) -> bool {
        matches!(self, Self::Numbers(_) | Self::Texts { kind: Texts::Undecided(_) | Texts::Inferred, .. })
    }

    pub fn push(&mut self, field: &str, line: u64, conventions: &mut Conventions<'_>) -> Result<()> {
        match self {
            Self::Numbers(numbers) => match conventions.number(field.trim()) {
                Some(number) => numbers.push(number),
                None if number::parse(field.trim(), !conventions.decimal_comma).is_some() => {
                    refuse!(
                        Input,
                        "{} has another decimal mark than the rest of the file (--decimal)",
                        quoted(field)
                    )
                }
                None => refuse!(
                    Input,
                    "{} is not a number, which the model needs here; correct it, or pass --na if it means missing",
                    quoted(field)
                ),
            },
            Self::Texts { codes, distinct, first_lines, .. } => {
                let next = distinct.len() as i32;
                codes.push(
                    distinct
                        .get(field)
                        .copied()
                        .unwrap_or_else(|| *distinct.entry(field.to_owned()).or_insert(next)),
                );
                first_lines.resize(distinct.len(), line);
            }
        }
        Ok(())
    }

    pub fn finish(
        self,
        name: &str,
        conventions: &mut Conventions<'_>,
        notes: &mut Vec<String>,
    ) -> Result<Column<'static>> {
        let (kind, mut codes, distinct, first_lines) = match self {
            Self::Numbers(numbers) => return Ok(numbers.into()),
            Self::Texts { kind, codes, distinct, first_lines } => (kind, codes, distinct, first_lines),
        };
        let mut fields = vec![String::new(); distinct.len()];
        distinct.into_iter().for_each(|(field, code)| fields[code as usize] = field);
        let may_be_numbers = match &kind {
            Texts::Listed(known, Encoding::Categories { matrix_holds_codes: true, .. }) => {
                !LabelIndex::new(known).has_numbers()
            }
            Texts::Undecided(_) | Texts::Inferred => true,
            _ => false,
        };
        let held_numbers = conventions.held_numbers.get(name).copied();
        let may_be_numbers = may_be_numbers && held_numbers != Some(false);
        let numbers =
            || fields.iter().map(|field| conventions.number(field.trim())).collect::<Option<Vec<f64>>>();
        if let Some(numbers) =
            may_be_numbers.then(numbers).flatten().filter(|all| all.iter().any(|one| !one.is_nan()))
        {
            conventions.held_numbers.insert(name.into(), true);
            if matches!(kind, Texts::Listed(..)) {
                notes.push(format!(
                    "{name} holds numbers in place of category names, so they are read as codes"
                ));
            }
            return Ok(codes.iter().map(|&code| numbers[code as usize]).collect::<Vec<_>>().into());
        }
        let labels: Vec<Option<Label>> = match &kind {
            Texts::Verbatim => {
                fields.into_iter().map(|field| (!field.is_empty()).then_some(Label::Text(field))).collect()
            }
            Texts::Inferred => {
                let words: Vec<usize> =
                    (0..fields.len()).filter(|&at| conventions.number(fields[at].trim()).is_none()).collect();
                if let Some(&first) = words.first().filter(|_| 20 * words.len() < fields.len()) {
                    refuse!(
                        Input,
                        "line {}, {name}: {} stands among numbers; correct it, pass --na if it means missing, or --ignore the column",
                        first_lines[first],
                        quoted(&fields[first])
                    );
                }
                fields
                    .iter()
                    .map(|field| {
                        (!conventions.is_missing(field.trim())).then(|| Label::Text(field.trim().into()))
                    })
                    .collect()
            }
            Texts::Known(words) => {
                let words: BTreeSet<&str> = words.iter().map(String::as_str).collect();
                let label = |field: &String| {
                    let known =
                        [field.as_str(), field.trim()].into_iter().find(|spelling| words.contains(spelling));
                    known
                        .or_else(|| (!conventions.is_missing(field.trim())).then(|| field.trim()))
                        .map(|spelling| Label::Text(spelling.into()))
                };
                fields.iter().map(label).collect()
            }
            Texts::Unlisted => {
                let trim =
                    !conventions.options.exact_names && fields.iter().any(|field| field.trim() != field);
                notes.extend(
                    trim.then(|| format!("{name}: spaces around categories are dropped (--exact-names)")),
                );
                let text = |field: &String| if trim { field.trim().to_owned() } else { field.clone() };
                fields
                    .iter()
                    .map(text)
                    .map(|field| (!field.is_empty()).then_some(Label::Text(field)))
                    .collect()
            }
            Texts::Listed(known, _) | Texts::Undecided(known) => {
                recognise(&fields, known, name, conventions, notes)
            }
        };
        if labels.iter().any(Option::is_some)
            && conventions.held_numbers.insert(name.into(), false) == Some(true)
        {
            refuse!(
                Input,
                "{name} holds only numbers in its first rows, but text in the rows from line {} on; write it in one way",
                first_lines[0]
            );
        }
        codes.iter_mut().filter(|code| labels[**code as usize].is_none()).for_each(|code| *code = -1);
        let labels = labels.into_iter().map(|label| label.unwrap_or(Label::Text(String::new()))).collect();
        Ok(Column::Labels { codes: codes.into(), labels, coded: false })
    }
}

/// Each field's category. A word for "missing" that the model knows as a category stays one.
fn recognise(
    fields: &[String],
    known: &[Label],
    name: &str,
    conventions: &mut Conventions<'_>,
    notes: &mut Vec<String>,
) -> Vec<Option<Label>> {
    let index = LabelIndex::new(known);
    let mut loose: HashMap<String, Option<usize>> = HashMap::new();
    for (position, label) in known.iter().enumerate().filter(|_| !conventions.options.exact_names) {
        loose
            .entry(relaxed(&label.to_string()))
            .and_modify(|ambiguous| *ambiguous = None)
            .or_insert(Some(position));
    }
    let mut guessed = Vec::new();
    let mut unseen = Vec::new();
    let labels = fields.iter().map(|field| {
        let text = Label::Text(field.clone());
        let as_number = || number::parse(field.trim(), true).filter(|_| conventions.decimal_comma);
        if let Some(position) = index.find(&text).or_else(|| index.find(&Label::Real(as_number()?))) {
            return Some(known[position].clone());
        }
        if let Some(&Some(position)) = loose.get(&relaxed(field)).filter(|_| !field.trim().is_empty()) {
            guessed.push(field);
            return Some(known[position].clone());
        }
        (!conventions.is_missing(field.trim())).then(|| {
            unseen.push(field);
            text
        })
    });
    let labels = labels.collect();
    if !guessed.is_empty() {
        notes.push(format!("{name}: matched {} despite case or spacing (--exact-names)", listing(&guessed)));
    }
    if !unseen.is_empty() {
        notes.push(format!("{name} holds categories that the model never saw: {}", listing(&unseen)));
    }
    labels
}
