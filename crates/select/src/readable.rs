//! A user's table as selection takes it: text that stands for numbers is numbers, and identifiers are left out.

use std::collections::HashSet;

use apportion_core::spelling::number::{self, Evidence};
use apportion_core::spelling::{Quantity, is_missing_word};
use apportion_core::{Cells, Column, Label, Result, Table, quoted, refuse};

/// The most columns of a table.
pub const MOST_COLUMNS: usize = 200_000;
/// The most categories of one column.
pub const MOST_CATEGORIES: usize = 50_000;
/// With fewer rows, a true category may well differ in each.
const FEWEST_IDENTIFIERS: usize = 50;
/// So many prices or dates can as well be the names of a few groups.
const FEW_CATEGORIES: usize = 30;

/// A table for selection, with a sentence on each column that was not taken as it came.
pub struct Readable<'a> {
    /// It has the same columns. One that is left out is constant.
    pub table: Table<'a>,
    /// For the result.
    pub notes: Vec<String>,
}

/// Checks the limits, and reads prices, percentages and dates as numbers.
///
/// # Errors
/// The table is past a limit, or a column of text stands for numbers in a way that is not certain.
pub fn readable<'a>(table: &'a Table<'a>) -> Result<Readable<'a>> {
    if table.width() > MOST_COLUMNS {
        refuse!(
            Limit,
            "the table has {} columns, but selection takes up to {MOST_COLUMNS}; leave some out",
            table.width()
        );
    }
    let Cells::Columns(columns) = table.cells() else {
        return Ok(Readable { table: table.clone(), notes: Vec::new() });
    };
    let mut notes = Vec::new();
    let read = |(at, column): (usize, &'a Column<'a>)| {
        let name =
            format!("column {}", quoted(&table.names().map_or(format!("x{at}"), |names| names[at].clone())));
        let Some((column, note)) = reread(column).map_err(|error| error.within(&name))? else {
            return Ok(column.view());
        };
        notes.push(format!("{name} {note}"));
        Ok(column)
    };
    let mut changed = Table::columns(columns.iter().enumerate().map(read).collect::<Result<_>>()?)?;
    if let Some(names) = table.names() {
        changed = changed.named(names.to_vec())?;
    }
    Ok(Readable { table: changed, notes })
}

/// The column in its new form, with a note, if it needs one.
fn reread<'a>(column: &'a Column<'_>) -> Result<Option<(Column<'a>, String)>> {
    let Column::Labels { codes, labels, coded } = column else { return Ok(None) };
    let mut counts = vec![0_usize; labels.len()];
    codes.iter().filter_map(|&code| usize::try_from(code).ok()).for_each(|code| counts[code] += 1);
    let categories = counts.iter().filter(|&&count| count > 0).count();
    let text = |(label, &count): (&Label, &usize)| {
        Some(label.to_string().trim().to_owned()).filter(|text| count > 0 && !is_missing_word(text))
    };
    let texts: Vec<Option<String>> = labels.iter().zip(&counts).map(text).collect();
    let present: usize =
        counts.iter().zip(&texts).filter_map(|(count, text)| text.as_ref().and(Some(count))).sum();
    let is_unique = present >= FEWEST_IDENTIFIERS && 10 * texts.iter().flatten().count() > 9 * present;
    if let Some(numerals) = Numerals::of(&texts) {
        // Codes such as postcodes and diagnoses look like numbers too, but they repeat.
        let is_measured = numerals.kind.is_some() || is_unique;
        let has_marks = texts.iter().flatten().any(|text| text.contains(['.', ',']));
        match numerals.read(&texts) {
            Ok(numbers) if is_measured || (!coded && has_marks && are_distinct(&numbers)) => {
                let cells =
                    codes.iter().map(|&code| usize::try_from(code).map_or(f64::NAN, |code| numbers[code]));
                let noun = numerals.kind.map_or("a number", Quantity::noun);
                return Ok(Some((
                    Vec::from_iter(cells).into(),
                    format!("holds {noun} in each cell, and is read as numbers"),
                )));
            }
            Err(doubt) if is_measured && categories > FEW_CATEGORIES => return Err(doubt),
            Err(doubt) if is_measured => {
                return Ok(Some((column.view(), format!("is read as categories, since {doubt}"))));
            }
            _ => {}
        }
    }
    if is_unique {
        let note = "differs in nearly every row, as an identifier does, so it is left out";
        return Ok(Some((vec![0.0; codes.len()].into(), note.into())));
    }
    if categories > MOST_CATEGORIES {
        refuse!(
            Limit,
            "it has {categories} categories, but selection takes up to {MOST_CATEGORIES}; merge the rare ones, or leave the column out"
        );
    }
    Ok(None)
}

fn are_distinct(numbers: &[f64]) -> bool {
    let mut seen = HashSet::new();
    numbers.iter().all(|number| number.is_nan() || seen.insert(number.to_bits()))
}

/// How a column writes its numbers.
struct Numerals<'a> {
    decimal_comma: bool,
    /// What the `example` is, unless it is a plain number.
    kind: Option<Quantity>,
    example: &'a str,
}

impl<'a> Numerals<'a> {
    /// `None` unless most of the `texts` are numbers, prices, percentages, dates or spans of time.
    fn of(texts: &'a [Option<String>]) -> Option<Self> {
        let texts = || texts.iter().flatten();
        let has_evidence = |evidence| texts().any(|text| Quantity::evidence(text) == evidence);
        // With nothing else to go by, a price has no three decimals, and a percentage no thousands.
        let suggests_comma = |text: &String| match Quantity::parse(text, true) {
            Some(Quantity::Money(..)) => text.contains('.'),
            Some(Quantity::Percent(_)) => text.contains(','),
            _ => false,
        };
        let decimal_comma =
            !has_evidence(Evidence::Point) && (has_evidence(Evidence::Comma) || texts().any(suggests_comma));
        let quantity = |text: &'a String| Some((text, Some(Quantity::parse(text, decimal_comma)?)));
        let (example, kind) = texts().find_map(quantity).or_else(|| Some((texts().next()?, None)))?;
        let numerals = Self { decimal_comma, kind, example };
        let readable =
            texts().filter(|text| quantity(text).is_some() || numerals.plain(text).is_some()).count();
        (10 * readable > 9 * texts().count()).then_some(numerals)
    }

    fn plain(&self, text: &str) -> Option<f64> {
        number::parse(text, self.decimal_comma).filter(|number| number.is_finite())
    }

    fn read(&self, texts: &[Option<String>]) -> Result<Vec<f64>> {
        let number = |text: &String| match (
            Quantity::parse(text, self.decimal_comma),
            self.kind,
            self.plain(text),
        ) {
            (Some(Quantity::LocalDate), ..) => refuse!(
                Input,
                "{} is a date in a form that differs between countries; write dates as 2024-03-01, or leave the column out",
                quoted(text)
            ),
            (Some(Quantity::Money(amount, sign)), Some(Quantity::Money(_, usual)), _) if sign == usual => {
                Ok(amount)
            }
            (Some(Quantity::Percent(percent)), Some(Quantity::Percent(_)), _) => Ok(percent / 100.0),
            (Some(Quantity::Date(days)), Some(Quantity::Date(_)), _) => Ok(days),
            (Some(Quantity::Span(days)), Some(Quantity::Span(_)), _) => Ok(days),
            (None, None | Some(Quantity::Money(..)), Some(number)) => Ok(number),
            _ => refuse!(
                Input,
                "{} stands among cells such as {}; write them all in one unit, or leave the column out",
                quoted(text),
                quoted(self.example)
            ),
        };
        texts.iter().map(|text| text.as_ref().map_or(Ok(f64::NAN), number)).collect()
    }
}
