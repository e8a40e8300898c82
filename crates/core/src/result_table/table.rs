use std::collections::HashSet;
use std::ops::Range;

use ndarray::{Array1, Ix2};

use super::{AsJson, Field, Header, Line, Role, damaged};
use crate::{Column, Key, Label, Numbers, Result, quoted, refuse};

/// Turns a table of one version into the next version's.
pub type Migration = fn(ResultTable<'static>) -> Result<ResultTable<'static>>;

/// A result that is a table.
pub trait Tabular: Sized {
    /// What a header calls it.
    const KIND: &'static str;
    /// The first takes version 1 to version 2, and so on. Each version keeps a fixture.
    const MIGRATIONS: &'static [Migration] = &[];
    /// The version that is written.
    const VERSION: u64 = Self::MIGRATIONS.len() as u64 + 1;

    /// The table, which borrows the result's arrays.
    ///
    /// # Errors
    /// The result's parts disagree in size.
    fn to_table(&self) -> Result<ResultTable<'_>>;

    /// The result in a table of this kind and version. [`ResultTable::restore`] takes older ones too.
    ///
    /// # Errors
    /// The table is damaged.
    fn from_table(table: &ResultTable<'_>) -> Result<Self>;
}

/// Named, typed columns under a header.
#[derive(Clone, Debug)]
pub struct ResultTable<'a> {
    /// What the table is.
    pub header: Header,
    rows: usize,
    outputs: usize,
    columns: Vec<(String, Role, Field<'a>)>,
}

impl ResultTable<'static> {
    /// The table in a file, whose every line counts as a row.
    ///
    /// # Errors
    /// The columns differ in length.
    pub fn of_file(header: Header, columns: Vec<Key<'static>>) -> Result<Self> {
        let rows = columns.first().map_or(0, |(_, column)| column.rows());
        if columns.iter().any(|(_, column)| column.rows() != rows) {
            return Err(damaged(&"its columns differ in length"));
        }
        let shown = columns.len().saturating_sub(header.get::<Option<usize>>("details")?.unwrap_or(0));
        let with_role = |(position, (name, column))| {
            (name, if position < shown { Role::Total } else { Role::Detail }, Field::PerRow(column))
        };
        Ok(Self {
            header,
            rows,
            outputs: 1,
            columns: columns.into_iter().enumerate().map(with_role).collect(),
        })
    }

    /// The result in this table, of whichever version.
    ///
    /// # Errors
    /// The table is of another kind or a newer version, or damaged.
    pub fn restore<T: Tabular>(self) -> Result<T> {
        let kind = self.header.kind();
        let version = self.header.version();
        if kind != T::KIND {
            refuse!(Input, "this file holds {}, where {} is needed", quoted(kind), quoted(T::KIND));
        }
        if version > T::VERSION {
            refuse!(
                Input,
                "this {} has format version {version}, but only up to {} is known; upgrade apportion",
                T::KIND,
                T::VERSION
            );
        }
        let steps_done = version.checked_sub(1).ok_or_else(|| damaged(&"its version is 0"))?;
        let current =
            T::MIGRATIONS[steps_done as usize..].iter().try_fold(self, |table, migrate| migrate(table))?;
        T::from_table(&current)
    }
}

impl<'a> ResultTable<'a> {
    /// A table of the kind `T`, as yet without columns.
    pub fn new<T: Tabular>(rows: usize, outputs: usize) -> Self {
        Self { header: Header::new(T::KIND, T::VERSION), rows, outputs, columns: Vec::new() }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of lines that each row takes.
    pub fn outputs(&self) -> usize {
        self.outputs
    }

    /// The lines of some rows, in order.
    pub fn lines(&self, rows: Range<usize>) -> impl Iterator<Item = Line> + Clone + use<> {
        let outputs = self.outputs;
        rows.flat_map(move |row| (0..outputs).map(move |output| (row, output)))
    }

    /// Appends a column.
    ///
    /// # Errors
    /// Its size is not the table's.
    pub fn push(&mut self, name: impl Into<String>, role: Role, field: Field<'a>) -> Result<()> {
        let name = name.into();
        if !field.fits(self.rows, self.outputs) {
            refuse!(
                Input,
                "the result's parts do not agree in size: {} does not have {} rows and {} outputs",
                quoted(&name),
                self.rows,
                self.outputs
            );
        }
        if role == Role::Detail {
            let details = self.header.get::<Option<usize>>("details")?.unwrap_or(0);
            self.header.set("details", &(details + 1));
        }
        self.columns.push((name, role, field));
        Ok(())
    }

    /// Appends a [`Role::Total`] of rows by outputs.
    ///
    /// # Errors
    /// Its size is not the table's.
    pub fn push_total(&mut self, name: &str, numbers: impl Into<Numbers<'a, Ix2>>) -> Result<()> {
        self.push(name, Role::Total, Field::PerLine(numbers.into()))
    }

    /// Appends a [`Role::Total`] with a cell per row.
    ///
    /// # Errors
    /// Its size is not the table's.
    pub fn push_cells<C: Into<Option<Label>>>(
        &mut self,
        name: &str,
        cells: impl IntoIterator<Item = C>,
    ) -> Result<()> {
        self.push(name, Role::Total, Field::PerRow(cells.into_iter().map(Into::into).collect()))
    }

    /// Appends a [`Role::Total`] with a number per row.
    ///
    /// # Errors
    /// Its size is not the table's.
    pub fn push_numbers(&mut self, name: &str, numbers: impl IntoIterator<Item = f64>) -> Result<()> {
        self.push(name, Role::Total, Field::PerRow(Vec::from_iter(numbers).into()))
    }

    /// Appends a [`Role::Detail`] that holds each row's item whole, as JSON.
    ///
    /// # Errors
    /// Its size is not the table's.
    pub fn push_items(&mut self, name: &str, items: &[impl AsJson]) -> Result<()> {
        let texts = items.iter().map(|item| Some(Label::Text(item.to_json().to_string())));
        self.push(name, Role::Detail, Field::PerRow(texts.collect()))
    }

    /// Appends the mark `name`, which numbers the rows.
    pub fn number_rows(&mut self, name: &str) {
        let numbers = Array1::from_iter(0..self.rows as i64);
        self.columns.push((name.into(), Role::Mark, Field::PerRow(Column::Numbers(numbers.into()))));
    }

    /// Numbers the rows from `first` on, for a table that continues another.
    pub fn continue_from(&mut self, first: usize) {
        for (_, role, field) in &mut self.columns {
            if let (Role::Mark, Field::PerRow(Column::Numbers(Numbers::I64(numbers)))) = (role, field) {
                numbers.mapv_inplace(|number| number + first as i64);
            }
        }
    }

    /// Records the outputs' names, and if there are any, appends the mark `output`.
    ///
    /// # Errors
    /// There is not one name per output.
    pub fn name_outputs(&mut self, names: Option<&[String]>) -> Result<()> {
        self.header.set("output_names", &names.map(<[String]>::to_vec));
        match names {
            Some(names) => self.push("output", Role::Mark, Field::Output(names.to_vec())),
            None if self.outputs == 1 => Ok(()),
            None => refuse!(Input, "a result with {} outputs must name them", self.outputs),
        }
    }

    /// One of its fields, with a cell for each line.
    pub fn flattened(&self, field: &Field<'_>) -> Column<'static> {
        let lines = self.lines(0..self.rows);
        let coded = |codes: Vec<i32>, labels| Column::Labels { codes: codes.into(), labels, coded: false };
        let texts = |names: &[String]| names.iter().cloned().map(Label::Text).collect();
        match field {
            Field::PerRow(column) if self.outputs == 1 => column.view().into_owned(),
            Field::PerRow(Column::Labels { codes, labels, .. }) => {
                coded(lines.map(|(row, _)| codes[row]).collect(), labels.clone())
            }
            Field::PerRow(Column::Numbers(Numbers::I64(items))) => {
                Column::Numbers(Array1::from_iter(lines.map(|(row, _)| items[row])).into())
            }
            Field::PerLine(Numbers::F32(items)) => {
                Column::Numbers(Array1::from_iter(items.iter().copied()).into())
            }
            Field::Names(names, positions) => {
                coded(lines.map(|line| positions.get_at(line) as i32).collect(), texts(names))
            }
            Field::Output(names) => coded(lines.map(|(_, output)| output as i32).collect(), texts(names)),
            _ => Vec::from_iter(lines.map(|line| field.number(line))).into(),
        }
    }

    /// The columns as they were pushed, with the names that they asked for.
    pub fn fields(&self) -> &[(String, Role, Field<'a>)] {
        &self.columns
    }

    /// The columns under names that differ: any that is taken gains underscores.
    pub fn columns(&self, with_details: bool) -> Vec<(String, Role, &Field<'a>)> {
        let is_wanted = |(_, role, _): &&(String, Role, Field<'a>)| with_details || *role != Role::Detail;
        let mut columns: Vec<_> = self
            .columns
            .iter()
            .filter(is_wanted)
            .map(|(name, role, field)| (name.clone(), *role, field))
            .collect();
        let mut taken = HashSet::new();
        for is_value in [true, false] {
            for (name, ..) in columns.iter_mut().filter(|(_, role, _)| (*role == Role::Value) == is_value) {
                while !taken.insert(name.clone()) {
                    name.push('_');
                }
            }
        }
        columns
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Version 1 held metres, version 2 centimetres, and version 3 holds millimetres.
    #[derive(Debug, PartialEq)]
    struct Length(f64);

    fn times(mut table: ResultTable<'static>, factor: f64) -> Result<ResultTable<'static>> {
        let length: f64 = table.header.get("length")?;
        table.header.set("length", &(length * factor));
        Ok(table)
    }

    impl Tabular for Length {
        const KIND: &'static str = "length";
        const MIGRATIONS: &'static [Migration] = &[|table| times(table, 100.0), |table| times(table, 10.0)];

        fn to_table(&self) -> Result<ResultTable<'_>> {
            let mut table = ResultTable::new::<Self>(0, 1);
            table.header.set("length", &self.0);
            Ok(table)
        }

        fn from_table(table: &ResultTable<'_>) -> Result<Self> {
            table.header.get("length").map(Self)
        }
    }

    fn restored(kind: &str, version: u64) -> Result<Length> {
        let header = Header::parse(Some(json!({ "kind": kind, "version": version, "length": 2 })))?;
        ResultTable::of_file(header, Vec::new())?.restore()
    }

    #[test]
    fn older_tables_migrate_and_only_newer_ones_ask_for_an_upgrade() {
        assert_eq!([1, 2, 3].map(|version| restored("length", version).unwrap().0), [2000.0, 20.0, 2.0]);
        assert_eq!(Length(1.0).to_table().unwrap().header.version(), 3);
        for (kind, version, word) in
            [("length", 4, "upgrade"), ("length", 0, "damaged"), ("width", 1, "width")]
        {
            assert!(restored(kind, version).unwrap_err().to_string().contains(word));
        }
    }
}
