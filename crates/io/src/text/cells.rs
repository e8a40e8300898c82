//! Turning fields into columns.

use std::collections::{HashMap, HashSet};

use apportion_core::spelling::{Quantity, number, relaxed};
use apportion_core::{Column, Label, LabelIndex, Result, listing, quoted, refuse};
use apportion_forest::{Encoding, Schema};
use ndarray::Array1;

use super::conventions::Conventions;
use crate::TableOptions;

/// What a column of text is to become.
pub(super) enum Texts<'a> {
    /// It stays as written.
    Verbatim,
    /// The same, but numbers if those would be written in just this way.
    Key,
    /// The categories of this feature, which the model knows by their hashes. Only an empty field can be told to be missing.
    Hashed(usize),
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
    /// `name` is what the feature is called.
    pub fn for_feature(
        schema: &'a Schema,
        options: &'a TableOptions,
        feature: usize,
        name: Option<&String>,
    ) -> Self {
        match schema.encoding(feature) {
            _ if schema.width == 0 => {
                let is_it = |at: usize, given: Option<&String>| {
                    given.zip(name).map_or(at == feature, |(given, name)| given == name)
                };
                let known = options
                    .texts
                    .iter()
                    .enumerate()
                    .find(|(at, column)| is_it(*at, column.0.as_ref()) && !column.1.is_empty());
                let unknown = if options.text_features.contains(&feature) {
                    Texts::Known(&[])
                } else {
                    Texts::Inferred
                };
                Self::texts(known.map_or(unknown, |(_, column)| Texts::Known(&column.1)))
            }
            Encoding::Hashed => Self::texts(Texts::Hashed(feature)),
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
        Self::texts(match options.carries_values(schema) {
            true => Texts::Inferred,
            false if options.is_for_called_model => Texts::Key,
            false => Texts::Verbatim,
        })
    }

    fn texts(kind: Texts<'a>) -> Self {
        Self::Texts { kind, codes: Vec::new(), distinct: HashMap::new(), first_lines: Vec::new() }
    }

    pub fn is_numeric(&self) -> bool {
        matches!(self, Self::Numbers(_) | Self::Texts { kind: Texts::Undecided(_) | Texts::Inferred, .. })
    }

    /// Of its padded fields, how many more the model knows without their spaces than with them.
    pub fn votes_against_padding(&self, options: &TableOptions) -> isize {
        let Self::Texts { kind: Texts::Hashed(feature), distinct, .. } = self else { return 0 };
        let is_known = |text: &str| isize::from(options.hashed.contains(*feature, text));
        let padded = distinct.keys().filter(|field| field.trim() != *field);
        padded.map(|field| if is_known(field) == 1 { -1 } else { is_known(field.trim()) }).sum()
    }

    /// `column` is its position in the file.
    pub fn push(
        &mut self,
        field: &str,
        (line, column): (u64, usize),
        conventions: &mut Conventions<'_>,
    ) -> Result<()> {
        match self {
            Self::Numbers(numbers) => numbers.push(match conventions.number(field.trim()) {
                Some(number) => number,
                None => price(field, column, conventions)?,
            }),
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
        if let Some(numbers) = as_numbers(&kind, (&fields, &codes), name, conventions) {
            if matches!(kind, Texts::Listed(..)) {
                notes.push(format!(
                    "{name} holds numbers in place of category names, so they are read as codes"
                ));
            }
            return Ok(numbers);
        }
        let labels: Vec<Option<Label>> = match &kind {
            Texts::Verbatim | Texts::Key => {
                fields.into_iter().map(|field| (!field.is_empty()).then_some(Label::Text(field))).collect()
            }
            Texts::Inferred => inferred(&fields, &first_lines, name, conventions)?,
            Texts::Known(words) => among_words(&fields, words, name, conventions, notes),
            Texts::Hashed(feature) => among_hashes(&fields, *feature, name, conventions, notes),
            Texts::Listed(known, _) | Texts::Undecided(known) => {
                among_labels(&fields, known, name, conventions, notes)
            }
        };
        if labels.iter().any(Option::is_some)
            && conventions.held_numbers.insert(name.into(), false) == Some(true)
            && !matches!(kind, Texts::Key | Texts::Verbatim)
            && !(matches!(kind, Texts::Undecided(_))
                && labels.iter().flatten().all(|label| label.as_number().is_some()))
        {
            refuse!(
                Input,
                "{name} holds only numbers in its first rows, but text in the rows from line {} on; write it in one way",
                first_lines[0]
            );
        }
        let mut present = 0..;
        let recoded = Vec::from_iter(
            labels.iter().map(|label| label.as_ref().and_then(|_| present.next()).unwrap_or(-1)),
        );
        codes.iter_mut().for_each(|code| *code = recoded[*code as usize]);
        Ok(Column::Labels {
            codes: codes.into(),
            labels: labels.into_iter().flatten().collect(),
            coded: false,
        })
    }
}

/// The amount in a field that is no plain number. Anything but a price is refused.
fn price(field: &str, column: usize, conventions: &mut Conventions<'_>) -> Result<f64> {
    let shown = quoted(field);
    match Quantity::parse(field.trim(), conventions.decimal_comma) {
        Some(Quantity::Money(amount, sign)) => match *conventions.currencies.entry(column).or_insert(sign) {
            usual if usual == sign => Ok(amount),
            usual => refuse!(Input, "{shown} stands among prices in {usual}; convert them to one currency"),
        },
        Some(Quantity::Percent(percent)) => refuse!(
            Input,
            "{shown} is a percentage, which the model may know as {percent} or as {}; write the number as in training",
            percent / 100.0
        ),
        Some(time) => {
            refuse!(
                Input,
                "{shown} is {}, but the model needs a number here; convert it as in training",
                time.noun()
            )
        }
        None if number::parse(Quantity::digits(field.trim()), !conventions.decimal_comma).is_some() => {
            refuse!(Input, "{shown} has another decimal mark than the rest of the file (--decimal)")
        }
        None => refuse!(
            Input,
            "{shown} is not a number, which the model needs here; correct it, or pass --na if it means missing"
        ),
    }
}

/// The column as numbers, if it is that. Its rows are the `fields` at the positions `codes`.
fn as_numbers(
    kind: &Texts<'_>,
    (fields, codes): (&[String], &[i32]),
    name: &str,
    conventions: &mut Conventions<'_>,
) -> Option<Column<'static>> {
    let is_plain = |field: &String| {
        field.is_empty() || field.parse::<f64>().is_ok_and(|number| number.to_string() == *field)
    };
    let is_whole = |field: &String| field.parse::<i64>().is_ok_and(|number| number.to_string() == *field);
    let may_be_numbers = match kind {
        Texts::Listed(known, Encoding::Categories { matrix_holds_codes: true, .. }) => {
            !LabelIndex::new(known).has_numbers()
        }
        // Where the model lists a text such as `007` or `true`, reading it as a number would lose it.
        Texts::Undecided(known) => {
            let is_text = |label: &&Label| matches!(label, Label::Text(text) if !is_plain(text));
            let texts: HashSet<String> = known.iter().filter(is_text).map(Label::to_string).collect();
            !fields.iter().any(|field| texts.contains(field))
        }
        Texts::Key => fields.iter().all(is_plain) || fields.iter().all(is_whole),
        Texts::Inferred => true,
        _ => false,
    };
    if !may_be_numbers || conventions.held_numbers.get(name) == Some(&false) {
        return None;
    }
    let numbers =
        fields.iter().map(|field| conventions.number(field.trim())).collect::<Option<Vec<f64>>>()?;
    if numbers.iter().all(|number| number.is_nan()) {
        return None;
    }
    conventions.held_numbers.insert(name.into(), true);
    let is_wide =
        |field: &String| field.trim().parse::<i128>().is_ok_and(|number| number.unsigned_abs() > 1 << 53);
    let has_wide = fields.iter().any(is_wide);
    let integers: Vec<Option<i64>> = fields.iter().map(|field| field.trim().parse().ok()).collect();
    if (has_wide || conventions.options.is_for_called_model) && integers.iter().all(Option::is_some) {
        return Some(Column::Numbers(
            Array1::from_iter(codes.iter().filter_map(|&code| integers[code as usize])).into(),
        ));
    }
    if has_wide && matches!(kind, Texts::Undecided(_) | Texts::Key) {
        let number = |code: usize| (!numbers[code].is_nan()).then(|| Label::Text(fields[code].trim().into()));
        return Some(
            codes
                .iter()
                .map(|&code| integers[code as usize].map(Label::Integer).or_else(|| number(code as usize)))
                .collect(),
        );
    }
    Some(codes.iter().map(|&code| numbers[code as usize]).collect::<Vec<_>>().into())
}

fn inferred(
    fields: &[String],
    first_lines: &[u64],
    name: &str,
    conventions: &mut Conventions<'_>,
) -> Result<Vec<Option<Label>>> {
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
    // Nothing says that a model was trained without the spaces.
    let keeps_padding = conventions.options.is_for_called_model || conventions.options.exact_names;
    let label = |field: &String| {
        let text = if keeps_padding { field } else { field.trim() };
        (!conventions.is_missing(field.trim())).then(|| text.into())
    };
    Ok(fields.iter().map(label).collect())
}

/// Notes the fields whose labels are spelled otherwise.
fn note_respelled(fields: &[String], labels: &[Option<Label>], name: &str, notes: &mut Vec<String>) {
    let is_changed = |(field, label): &(&String, &Option<Label>)| matches!(label, Some(Label::Text(text)) if text != *field);
    let changed: Vec<_> = fields.iter().zip(labels).filter(is_changed).map(|pair| pair.0).collect();
    if !changed.is_empty() {
        notes.push(format!(
            "{name}: matched {} despite spacing or the encoding of accents (--exact-names)",
            listing(&changed)
        ));
    }
}

/// The `words` may be only some of the categories, so an unknown field loses its padding only if none of them has any.
fn among_words(
    fields: &[String],
    words: &[String],
    name: &str,
    conventions: &mut Conventions<'_>,
    notes: &mut Vec<String>,
) -> Vec<Option<Label>> {
    let is_bare = |word: &String| word.trim() == word;
    let drops_padding = !conventions.options.exact_names
        && words.iter().all(is_bare)
        && words.iter().any(|word| !word.is_empty());
    let words: HashSet<&str> = words.iter().map(String::as_str).collect();
    let label = |field: &String| {
        let unknown = if drops_padding { field.trim() } else { field };
        let known = conventions.known_spelling(field, |spelling| words.contains(spelling));
        known.or_else(|| (!conventions.is_missing(field.trim())).then(|| unknown.into())).map(Label::Text)
    };
    let labels: Vec<_> = fields.iter().map(label).collect();
    note_respelled(fields, &labels, name, notes);
    labels
}

/// A field of which the hashes tell nothing loses its padding if the file's other fields had to.
fn among_hashes(
    fields: &[String],
    feature: usize,
    name: &str,
    conventions: &Conventions<'_>,
    notes: &mut Vec<String>,
) -> Vec<Option<Label>> {
    let label = |field: &String| {
        let unknown = if conventions.drops_padding { field.trim() } else { field };
        let known = conventions
            .known_spelling(field, |spelling| conventions.options.hashed.contains(feature, spelling));
        known.or_else(|| (!unknown.is_empty()).then(|| unknown.into())).map(Label::Text)
    };
    let labels: Vec<_> = fields.iter().map(label).collect();
    note_respelled(fields, &labels, name, notes);
    labels
}

/// Each field's category. A word for "missing" that the model knows as a category stays one.
fn among_labels(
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
        let respelled = conventions.known_spelling(field, |spelling| index.find(&spelling.into()).is_some());
        let position = respelled.and_then(|spelling| index.find(&Label::Text(spelling)));
        if let Some(position) =
            position.or_else(|| *loose.get(&relaxed(field))?).filter(|_| !field.trim().is_empty())
        {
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
