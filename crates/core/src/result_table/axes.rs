//! What every result with a row per explained row shares: keys and marks first, and names in the header.

use ndarray::{ArrayView3, Axis, Ix2};

use super::{Field, Migration, Reader, ResultTable, Role, Tabular};
use crate::{Explanation, Key, Method, Numbers, Result, refuse};

/// What the rows, features and outputs of a result are called, and what was computed.
#[derive(Clone, Debug, Default)]
pub struct Axes<'a> {
    /// The name of each feature, or group of features.
    pub feature_names: Vec<String>,
    /// The name of each output; `None` if the model gives one plain number per row.
    pub output_names: Option<Vec<String>>,
    /// Which game the numbers come from, and their unit.
    pub method: Option<Method>,
    /// The columns that identify the rows.
    pub keys: Vec<Key<'a>>,
}

impl<'a> Axes<'a> {
    /// Those of an explanation.
    pub fn of(explanation: &Explanation, keys: Vec<Key<'a>>) -> Self {
        Self {
            feature_names: explanation.feature_names.clone(),
            output_names: explanation.output_names.clone(),
            method: Some(explanation.method.clone()),
            keys,
        }
    }

    /// A table of the kind `T` that holds these axes, and no result yet.
    ///
    /// # Errors
    /// A key does not have `rows` rows.
    pub fn start<T: Tabular>(&self, rows: usize) -> Result<ResultTable<'_>> {
        let mut table = ResultTable::with_rows::<T>(rows, &self.keys, self.output_names.as_deref())?;
        table.header.set("feature_names", &self.feature_names);
        table.header.set("method", &self.method);
        Ok(table)
    }

    /// The axes in `table`, and a reader that stands after them.
    ///
    /// # Errors
    /// The table is damaged.
    pub fn read<'t>(table: &'t ResultTable<'t>) -> Result<(Self, Reader<'t>)> {
        let output_names: Option<Vec<String>> = table.header.get("output_names")?;
        let mut reader = Reader::new(table, output_names.as_ref().map_or(1, Vec::len))?;
        let key_names: Vec<String> = table.header.get("keys")?;
        let keys = key_names.into_iter().map(|name| Ok((name, reader.labels()?))).collect::<Result<_>>()?;
        reader.skip(if output_names.is_some() { 2 } else { 0 })?;
        let feature_names = table.header.get("feature_names")?;
        Ok((Self { feature_names, output_names, method: table.header.get("method")?, keys }, reader))
    }
}

impl<'a> ResultTable<'a> {
    /// A table of the kind `T` that starts with `keys`, and with several outputs, the marks `row` and `output`.
    ///
    /// # Errors
    /// A key does not have `rows` rows.
    pub fn with_rows<T: Tabular>(
        rows: usize,
        keys: &'a [Key<'_>],
        outputs: Option<&[String]>,
    ) -> Result<Self> {
        let mut table = Self::new::<T>(rows, outputs.map_or(1, <[String]>::len));
        table.header.set("keys", &Vec::from_iter(keys.iter().map(|(name, _)| name.clone())));
        for (name, column) in keys {
            table.push(name, Role::Key, Field::PerRow(column.view()))?;
        }
        if outputs.is_some() {
            table.number_rows("row");
        }
        table.name_outputs(outputs)?;
        Ok(table)
    }

    /// Appends a column for each of `names`, from rows by names by outputs.
    ///
    /// # Errors
    /// The sizes disagree.
    pub fn push_cube<T>(
        &mut self,
        names: impl ExactSizeIterator<Item = impl Into<String>>,
        role: Role,
        cube: ArrayView3<'a, T>,
    ) -> Result<()>
    where
        ndarray::ArrayView2<'a, T>: Into<Numbers<'a, Ix2>>,
    {
        if names.len() != cube.dim().1 {
            refuse!(Input, "the result has {} names for {} columns", names.len(), cube.dim().1);
        }
        names.enumerate().try_for_each(|(column, name)| {
            self.push(name, role, Field::PerLine(cube.index_axis_move(Axis(1), column).into()))
        })
    }
}

/// Numbers or findings for each explained row. With its [`Axes`], as a [`Labelled`], it is [`Tabular`].
pub trait PerRow: Sized {
    /// As for [`Tabular`].
    const KIND: &'static str;
    /// As for [`Tabular`].
    const MIGRATIONS: &'static [Migration] = &[];

    /// The number of rows.
    fn rows(&self) -> usize;

    /// Appends its columns.
    ///
    /// # Errors
    /// The sizes disagree.
    fn lay_out<'t>(&'t self, feature_names: &[String], table: &mut ResultTable<'t>) -> Result<()>;

    /// Takes its columns.
    ///
    /// # Errors
    /// The table is damaged.
    fn restore(feature_names: &[String], reader: &mut Reader<'_>) -> Result<Self>;
}

/// An answer, with the names that make it readable.
#[derive(Clone, Debug)]
pub struct Labelled<'a, T> {
    /// The numbers.
    pub answer: T,
    /// The names.
    pub axes: Axes<'a>,
}

impl<T: PerRow> Tabular for Labelled<'_, T> {
    const KIND: &'static str = T::KIND;
    const MIGRATIONS: &'static [Migration] = T::MIGRATIONS;

    fn to_table(&self) -> Result<ResultTable<'_>> {
        let mut table = self.axes.start::<Self>(self.answer.rows())?;
        self.answer.lay_out(&self.axes.feature_names, &mut table)?;
        Ok(table)
    }

    fn from_table(table: &ResultTable<'_>) -> Result<Self> {
        let (axes, mut reader) = Axes::read(table)?;
        let answer = T::restore(&axes.feature_names, &mut reader)?;
        reader.finish()?;
        Ok(Self { answer, axes })
    }
}
