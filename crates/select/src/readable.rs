//! A user's table as selection takes it: text that stands for numbers is numbers, and identifiers are left out.

use apportion_core::spelling::Quantity;
use apportion_core::spelling::number::{self, Evidence};
use apportion_core::{Cells, Column, Label, Result, Table, quoted, refuse};

/// The most columns of a table.
pub const MOST_COLUMNS: usize = 200_000;
/// The most categories of one column.
pub const MOST_CATEGORIES: usize = 50_000;
/// With fewer rows, a true category may well differ in each.
const FEWEST_IDENTIFIERS: usize = 50;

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
fn reread(column: &Column<'_>) -> Result<Option<(Column<'static>, String)>> {
    let Column::Labels { codes, labels, coded } = column else { return Ok(None) };
    let mut counts = vec![0_usize; labels.len()];
    codes.iter().filter_map(|&code| usize::try_from(code).ok()).for_each(|code| counts[code] += 1);
    let occurring: Vec<_> =
        labels.iter().zip(&counts).map(|(label, &count)| (count > 0).then_some(label)).collect();
    if !coded && let Some((numbers, noun)) = as_numbers(&occurring)? {
        let cells = codes.iter().map(|&code| usize::try_from(code).map_or(f64::NAN, |code| numbers[code]));
        return Ok(Some((
            Vec::from_iter(cells).into(),
            format!("holds {noun} in each cell, and is read as numbers"),
        )));
    }
    let categories = occurring.iter().flatten().count();
    let present: usize = counts.iter().sum();
    if present >= FEWEST_IDENTIFIERS && 10 * categories > 9 * present {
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

/// Each label's number, and what they are, if most are prices, percentages, dates or fractions. Plain whole numbers in text
/// are taken for codes, such as postcodes.
fn as_numbers(labels: &[Option<&Label>]) -> Result<Option<(Vec<f64>, &'static str)>> {
    let texts: Vec<Option<String>> =
        labels.iter().map(|label| label.map(|label| label.to_string().trim().into())).collect();
    let texts_present = || texts.iter().flatten();
    let has_evidence = |evidence| texts_present().any(|text| Quantity::evidence(text) == evidence);
    let has_point = has_evidence(Evidence::Point);
    let decimal_comma = !has_point && has_evidence(Evidence::Comma);
    let quantity = |text: &str| Quantity::parse(text, decimal_comma);
    let plain = |text: &str| number::parse(text, decimal_comma).filter(|number| number.is_finite());
    let is_marked =
        |text: &&String| quantity(text).is_some() || (plain(text).is_some() && text.contains(['.', ',']));
    let readable = texts_present().filter(|text| quantity(text).is_some() || plain(text).is_some()).count();
    let Some(example) =
        texts_present().find(is_marked).filter(|_| 10 * readable > 9 * texts_present().count())
    else {
        return Ok(None);
    };
    let (example, kind) =
        texts_present().find_map(|text| Some((text, Some(quantity(text)?)))).unwrap_or((example, None));
    let is_doubtful = |text: &&String| {
        Quantity::evidence(text) == Evidence::Either && (kind.is_some() || text.contains(','))
    };
    if let Some(text) = texts_present().find(is_doubtful).filter(|_| !has_point && !decimal_comma) {
        refuse!(
            Input,
            "{} could hold a decimal mark or a thousands mark; convert the column to numbers",
            quoted(text)
        );
    }
    let number = |text: &Option<String>| {
        let Some(text) = text else { return Ok(f64::NAN) };
        match (quantity(text), kind) {
            (Some(Quantity::LocalDate), _) => refuse!(
                Input,
                "{} is a date in a form that differs between countries; write dates as 2024-03-01, or leave the column out",
                quoted(text)
            ),
            (Some(Quantity::Money(amount, sign)), Some(Quantity::Money(_, usual))) if sign == usual => {
                Ok(amount)
            }
            (Some(Quantity::Percent(percent)), Some(Quantity::Percent(_))) => Ok(percent / 100.0),
            (Some(Quantity::Date(days)), Some(Quantity::Date(_))) => Ok(days),
            (None, None | Some(Quantity::Money(..))) if plain(text).is_some() => {
                Ok(plain(text).unwrap_or(f64::NAN))
            }
            _ => refuse!(
                Input,
                "{} stands among cells such as {}; write them all in one unit, or leave the column out",
                quoted(text),
                quoted(example)
            ),
        }
    };
    Ok(Some((texts.iter().map(number).collect::<Result<_>>()?, kind.map_or("a number", Quantity::noun))))
}
