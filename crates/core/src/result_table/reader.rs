use ndarray::{Array1, Array2, Array3};

use super::{AsJson, CellType, Field, Line, ResultTable, damaged};
use crate::{Column, Error, Label, Result};

/// Takes a table's columns in order. Names are no guide, since users' names may have displaced them.
pub struct Reader<'t> {
    table: &'t ResultTable<'t>,
    taken: usize,
    rows: usize,
    outputs: usize,
}

fn misfit() -> Error {
    damaged(&"its columns do not fit its header")
}

impl<'t> Reader<'t> {
    /// For a table in which each row takes a line for each of `outputs`.
    ///
    /// # Errors
    /// Its lines do not divide so.
    pub fn new(table: &'t ResultTable<'t>, outputs: usize) -> Result<Self> {
        let lines = table.rows() * table.outputs();
        if outputs == 0 || !lines.is_multiple_of(outputs) {
            return Err(misfit());
        }
        Ok(Self { table, taken: 0, rows: lines / outputs, outputs })
    }

    /// The table's header.
    pub fn header(&self) -> &'t super::Header {
        &self.table.header
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// A file's table has a row for each line, and a table in memory may not.
    fn line(&self, row: usize, output: usize) -> Line {
        let position = row * self.outputs + output;
        (position / self.table.outputs(), position % self.table.outputs())
    }

    fn take(&mut self, count: usize) -> Result<Vec<&'t Field<'t>>> {
        let fields = self.table.fields()[self.taken..].get(..count).ok_or_else(misfit)?;
        self.taken += count;
        Ok(fields.iter().map(|(.., field)| field).collect())
    }

    /// Passes over columns that follow from others.
    ///
    /// # Errors
    /// There are too few. So it is for each method here.
    pub fn skip(&mut self, count: usize) -> Result<()> {
        self.take(count).map(drop)
    }

    /// The next `width` columns, as rows by columns by outputs.
    ///
    /// # Errors
    /// As for [`skip`](Self::skip).
    pub fn cube(&mut self, width: usize) -> Result<Array3<f64>> {
        let fields = self.take(width)?;
        let cell =
            |(row, column, output): (usize, usize, usize)| fields[column].number(self.line(row, output));
        Ok(Array3::from_shape_fn((self.rows, width, self.outputs), cell))
    }

    /// The next column, as rows by outputs.
    ///
    /// # Errors
    /// As for [`skip`](Self::skip).
    pub fn total(&mut self) -> Result<Array2<f64>> {
        Ok(self.cube(1)?.index_axis_move(ndarray::Axis(1), 0))
    }

    /// The next column, as rows by outputs of any type.
    ///
    /// # Errors
    /// As for [`skip`](Self::skip).
    pub fn cells(&mut self) -> Result<Array2<Option<Label>>> {
        let field = self.take(1)?[0];
        Ok(Array2::from_shape_fn((self.rows, self.outputs), |(row, output)| {
            field.label(self.line(row, output))
        }))
    }

    /// The next column, with one label per row.
    ///
    /// # Errors
    /// As for [`skip`](Self::skip).
    pub fn labels(&mut self) -> Result<Column<'static>> {
        let field = self.take(1)?[0];
        Ok((0..self.rows).map(|row| field.label(self.line(row, 0))).collect())
    }

    /// The next column, with one number per row. Integers keep every digit.
    ///
    /// # Errors
    /// As for [`skip`](Self::skip).
    pub fn numbers(&mut self) -> Result<Column<'static>> {
        let field = self.take(1)?[0];
        let lines = || (0..self.rows).map(|row| self.line(row, 0));
        let integer =
            |line| if let Some(Label::Integer(number)) = field.label(line) { Some(number) } else { None };
        let integers: Option<Array1<i64>> =
            (field.cell_type() == CellType::Integer).then(|| lines().map(integer).collect()).flatten();
        Ok(match integers {
            Some(integers) => Column::Numbers(integers.into()),
            None => lines().map(|line| field.number(line)).collect::<Vec<_>>().into(),
        })
    }

    /// The next column, which [`ResultTable::push_items`] wrote.
    ///
    /// # Errors
    /// There is none, or it holds something else.
    pub fn items<T: AsJson>(&mut self) -> Result<Vec<T>> {
        let field = self.take(1)?[0];
        let item =
            |row| T::from_json(&serde_json::from_str(&field.label(self.line(row, 0))?.to_string()).ok()?);
        (0..self.rows)
            .map(|row| item(row).ok_or_else(|| damaged(&format_args!("row {row} is unsound"))))
            .collect()
    }

    /// Checks that every column was taken.
    ///
    /// # Errors
    /// Some are left.
    pub fn finish(self) -> Result<()> {
        if self.taken == self.table.fields().len() { Ok(()) } else { Err(misfit()) }
    }
}
