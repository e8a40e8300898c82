//! Delimited text, as people and spreadsheets save it.

mod cells;
mod conventions;
mod decode;
mod dialect;
mod json_lines;

mod records;

pub(crate) use self::decode::Pieces;

use apportion_core::{Error, Result, memory, quoted, refuse};
use apportion_forest::Schema;

use self::cells::Builder;
use self::conventions::Conventions;
use self::dialect::Dialect;
use self::records::Record;
use self::records::Records;
use crate::TableOptions;
use crate::column_choice::{ColumnChoice, Header};
use crate::loaded::Sink;
use apportion_core::spelling::Quantity;
use apportion_core::spelling::number::Evidence;

/// The longest row, in bytes. Past it, a quote has most likely been left open.
const MOST_ROW_BYTES: usize = 1 << 28;

/// Hands `sink` the table, `most_rows` rows at a time.
pub(crate) fn parse(
    source: &mut dyn std::io::Read,
    schema: &Schema,
    options: &TableOptions,
    most_rows: usize,
    sink: &mut Sink<'_>,
) -> Result<()> {
    let mut pieces = Pieces::new(source, options.encoding.as_deref())?;
    let mut notes = Vec::new();
    pieces.advance(&mut notes)?;
    if json_lines::is_json(&pieces.text) {
        return json_lines::parse(pieces, notes, (schema, options), most_rows, sink);
    }
    let dialect = Dialect::detect(&pieces.text, schema, options, &mut notes)?;
    let choice =
        ColumnChoice::new(Header::of(dialect.header.as_deref(), dialect.width), schema, options, &mut notes)?;
    let columns: Vec<usize> = choice.features.iter().chain(&choice.carried).copied().collect();
    let fresh = || {
        let name = |feature: usize| choice.names.as_ref()?.get(feature);
        let features = (0..choice.features.len())
            .map(|feature| Builder::for_feature(schema, options, feature, name(feature)));
        Vec::from_iter(features.chain(choice.carried.iter().map(|_| Builder::carried(schema, options))))
    };
    let batch = |builders: Vec<Builder<'_>>, conventions: &mut Conventions<'_>, mut notes: Vec<String>| {
        let votes: isize = builders.iter().map(|builder| builder.votes_against_padding(options)).sum();
        if votes != 0 && !options.exact_names {
            conventions.drops_padding = votes > 0;
        }
        let finish = |(builder, &column): (Builder<'_>, &usize)| {
            builder.finish(&dialect.name(column), conventions, &mut notes)
        };
        let columns = builders.into_iter().zip(&columns).map(finish).collect::<Result<_>>()?;
        conventions.report(&mut notes);
        choice.finish(columns, notes)
    };
    let mut builders = fresh();
    let mut conventions = Conventions::new(options);
    let numeric: Vec<usize> =
        columns.iter().zip(&builders).filter(|pair| pair.1.is_numeric()).map(|pair| *pair.0).collect();
    let mut record = Record::default();
    let mut start = dialect.start;
    let mut decimal_comma = options.decimal_comma;
    let mut rows = 0;
    let mut empty = 0;
    loop {
        let text = if pieces.is_last { trimmed(&pieces.text) } else { &pieces.text };
        let records = || Records::new(text, start, dialect.delimiter).within(pieces.line, pieces.is_last);
        if decimal_comma.is_none() {
            decimal_comma = guess_decimal(&dialect, records(), &numeric, &mut notes)?;
        }
        conventions.decimal_comma = decimal_comma.unwrap_or(false);
        let mut records = records();
        while records.read(&mut record)? {
            if record.is_blank() && !options.keep_empty_rows {
                empty += 1;
                continue;
            }
            dialect.check_width(&record)?;
            if rows == most_rows {
                sink(batch(
                    std::mem::replace(&mut builders, fresh()),
                    &mut conventions,
                    std::mem::take(&mut notes),
                )?)?;
                rows = 0;
            }
            for (&column, builder) in columns.iter().zip(&mut builders) {
                let outcome = builder.push(record.field(column), (record.line, column), &mut conventions);
                outcome.map_err(|error| error.within(dialect.place(record.line, column)))?;
            }
            rows += 1;
        }
        if pieces.is_last {
            break;
        }
        if text.len() - record.span.0 > MOST_ROW_BYTES {
            refuse!(
                Limit,
                "line {} starts a row of over {MOST_ROW_BYTES} bytes; look for a quote that is never closed",
                record.line
            );
        }
        memory::ensure_fits(&[rows, columns.len()], 16, "this table", "split it into several files")?;
        pieces.text.drain(..record.span.0);
        (pieces.line, start) = (record.line, 0);
        pieces.advance(&mut notes)?;
    }
    if empty > 0 {
        notes.push(format!("skipped rows whose fields are all empty: {empty} (--keep-empty-rows)"));
    }
    sink(crate::LoadedTable { is_last: true, ..batch(builders, &mut conventions, notes)? })
}

/// DOS tools end a file with Ctrl-Z.
fn trimmed(text: &str) -> &str {
    text.trim_end_matches('\u{1a}')
}

/// The first number that can be read in only one way decides for the whole file.
fn guess_decimal(
    dialect: &Dialect,
    mut records: Records<'_>,
    numeric: &[usize],
    notes: &mut Vec<String>,
) -> Result<Option<bool>> {
    let mut record = Record::default();
    let mut doubt = None;
    while records.read(&mut record)? {
        for &column in numeric.iter().filter(|&&column| column < record.len()) {
            let field = record.field(column).trim();
            match Quantity::evidence(field) {
                Evidence::Point => return Ok(Some(false)),
                Evidence::Comma => {
                    notes.push("numbers have a decimal comma (--decimal)".into());
                    return Ok(Some(true));
                }
                // Only where semicolons are usual do points group thousands.
                Evidence::Either if doubt.is_none() && (field.contains(',') || dialect.delimiter == b';') => {
                    let problem = format!(
                        "{} could hold a decimal mark or a thousands mark; pass --decimal . or --decimal ,",
                        quoted(field)
                    );
                    doubt = Some(Error::Input(problem).within(dialect.place(record.line, column)));
                }
                _ => {}
            }
        }
    }
    doubt.map_or(Ok(None), Err)
}
