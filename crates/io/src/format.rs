use std::io::{self, Write};
use std::path::Path;

use apportion_core::result_table::{Axes, Labelled};
use apportion_core::{Key, Listing, Record, ResultTable, Tabular, Top};

use crate::{Originals, Sheet, csv_out, json, parquet};

/// How a result is written. All three hold the same flat table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// For spreadsheets. It holds no header, so it cannot be loaded again.
    Csv,
    /// For data frames and clusters.
    Parquet,
    /// For anything else.
    Json,
}

impl Format {
    /// The format that the extension of `path` names.
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_lowercase().as_str() {
            "csv" => Some(Self::Csv),
            "parquet" | "pq" => Some(Self::Parquet),
            "json" => Some(Self::Json),
            _ => None,
        }
    }

    /// Writes any result; in Parquet and JSON, so that [`load_table`](crate::load_table) restores it.
    ///
    /// # Errors
    /// `out` fails.
    pub fn write_table(self, table: &ResultTable<'_>, out: &mut (dyn Write + Send)) -> io::Result<()> {
        self.write_keyed(table, Originals::default(), out)
    }

    /// The same, where in Parquet the result's `keys` keep their types.
    ///
    /// # Errors
    /// `out` fails.
    pub fn write_keyed(
        self,
        table: &ResultTable<'_>,
        keys: Originals,
        out: &mut (dyn Write + Send),
    ) -> io::Result<()> {
        let mut writer = SheetWriter::new(self, out);
        writer.set_keys(keys);
        writer.push(table, true).and_then(|()| writer.finish())
    }

    /// Writes numbers per row and output as a [`Listing`].
    ///
    /// # Errors
    /// `out` fails.
    pub fn write_sheet(self, sheet: &Sheet<'_>, out: &mut (dyn Write + Send)) -> io::Result<()> {
        self.write_table(&sheet.to_table().map_err(io::Error::other)?, out)
    }

    /// Writes named columns of equal length as a [`Listing`].
    ///
    /// # Errors
    /// `out` fails.
    pub fn write_columns(self, columns: &[Key<'_>], out: &mut (dyn Write + Send)) -> io::Result<()> {
        let columns = columns.iter().map(|(name, column)| (name.clone(), column.view())).collect();
        let listing = Listing { title: "columns".into(), method: None, columns };
        self.write_table(&listing.to_table().map_err(io::Error::other)?, out)
    }

    /// Writes an explanation.
    ///
    /// # Errors
    /// `out` fails.
    pub fn write_record(self, record: &Record<'_>, out: &mut (dyn Write + Send)) -> io::Result<()> {
        self.write_table(&record.to_table().map_err(io::Error::other)?, out)
    }
}

/// Writes one table, batch by batch. JSON is written by columns, so it takes one batch only.
pub struct SheetWriter<'a> {
    format: Format,
    out: Option<&'a mut (dyn Write + Send)>,
    parquet: Option<parquet::Writer<'a>>,
    keys: Originals,
    rows: Option<usize>,
}

impl<'a> SheetWriter<'a> {
    /// Nothing is written until the first batch.
    pub fn new(format: Format, out: &'a mut (dyn Write + Send)) -> Self {
        Self { format, out: Some(out), parquet: None, keys: Originals::default(), rows: None }
    }

    /// Gives the next batch's keys as their file had them, so that in Parquet they keep their types.
    pub fn set_keys(&mut self, keys: Originals) {
        self.keys = keys;
    }

    /// Appends an explanation's rows, or with `top`, so many of each one's strongest features.
    ///
    /// # Errors
    /// The output fails, or a column has changed its type.
    pub fn push_record(&mut self, record: &Record<'_>, top: Option<usize>, is_last: bool) -> io::Result<()> {
        let Record { explanation, keys, .. } = record;
        let strongest = top.map(|count| Labelled {
            answer: Top::of(explanation, count),
            axes: Axes::of(explanation, keys.clone()),
        });
        let table = strongest.as_ref().map_or_else(|| record.to_table(), Tabular::to_table);
        let mut table = table.map_err(io::Error::other)?;
        table.continue_from(self.rows.unwrap_or(0));
        self.push(&table, is_last)
    }

    fn push(&mut self, table: &ResultTable<'_>, is_last: bool) -> io::Result<()> {
        let is_first = self.rows.is_none();
        *self.rows.get_or_insert(0) += table.rows();
        if let Some(out) = self.out.take_if(|_| self.format == Format::Parquet) {
            self.parquet = Some(parquet::Writer::new(table, &self.keys, is_last, out)?);
        }
        match (&mut self.parquet, &mut self.out) {
            (Some(file), _) => file.push(table, &self.keys),
            (_, Some(out)) if self.format == Format::Csv => csv_out::write_csv(table, is_first, out),
            (_, Some(out)) if is_first => json::write(table, out),
            _ => Err(io::Error::other("JSON cannot be written in batches")),
        }
    }

    /// Completes the file.
    ///
    /// # Errors
    /// The output fails.
    pub fn finish(self) -> io::Result<()> {
        self.parquet.map_or(Ok(()), parquet::Writer::finish)
    }
}
