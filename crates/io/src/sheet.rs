use apportion_core::result_table::{Field, Role};
use apportion_core::{Column, Explanation, Floats, Key, Listing, Numbers, Result, ResultTable};
use ndarray::{Array2, Array3, Axis, Ix2, Ix3};

/// Numbers per row and output, laid out as a flat table: keys, values, totals, standard errors, data.
///
/// With several outputs, each row takes one line per output, marked by `row` and `output` columns.
pub struct Sheet<'a> {
    /// The identifying columns.
    pub keys: &'a [Key<'a>],
    /// The name of each column of `values`.
    pub names: &'a [String],
    /// Rows by columns by outputs.
    pub values: &'a Floats<Ix3>,
    /// Further columns, each as rows by outputs.
    pub totals: Vec<(&'a str, &'a Array2<f64>)>,
    /// The standard errors of `values`.
    pub stderr: Option<&'a Array3<f64>>,
    /// What each column of `values` explains; may be empty.
    pub data: &'a [Option<Column<'a>>],
    /// The outputs' names, if there is an output axis.
    pub outputs: Option<&'a [String]>,
    /// If `values` are by rank: the position among `names` of each.
    pub ranked: Option<&'a Array3<u32>>,
    /// The number of its first row.
    pub first_row: usize,
}

impl<'a> Sheet<'a> {
    /// A column per feature, then `base_value` and `prediction`.
    pub fn of(explanation: &'a Explanation, keys: &'a [Key<'a>]) -> Self {
        Self {
            keys,
            names: &explanation.feature_names,
            values: &explanation.values,
            totals: vec![("base_value", &explanation.base_values), ("prediction", &explanation.predictions)],
            stderr: explanation.stderr.as_ref(),
            data: &[],
            outputs: explanation.output_names.as_deref(),
            ranked: None,
            first_row: 0,
        }
    }

    /// The sheet as a [`Listing`].
    pub(crate) fn to_table(&self) -> Result<ResultTable<'a>> {
        let mut table =
            ResultTable::with_rows::<Listing<'_>>(self.values.shape()[0], self.keys, self.outputs)?;
        table.continue_from(self.first_row);
        let values = |column| -> Numbers<'a, Ix2> {
            match self.values {
                Floats::F64(values) => values.index_axis(Axis(1), column).into(),
                Floats::F32(values) => values.index_axis(Axis(1), column).into(),
            }
        };
        for column in 0..self.values.shape()[1] {
            let mut name = self.names[column].clone();
            if let Some(ranked) = self.ranked {
                let features = Field::Names(self.names.into(), ranked.index_axis(Axis(1), column).into());
                table.push(format!("feature_{}", column + 1), Role::Value, features)?;
                name = format!("value_{}", column + 1);
            }
            table.push(name, Role::Value, Field::PerLine(values(column)))?;
        }
        for (name, total) in &self.totals {
            table.push_total(name, total.view())?;
        }
        if let Some(stderr) = self.stderr {
            table.push_cube(
                self.names.iter().map(|name| format!("{name}__stderr")),
                Role::Total,
                stderr.view(),
            )?;
        }
        for (name, column) in self.names.iter().zip(self.data) {
            if let Some(column) = column {
                table.push(format!("{name}__data"), Role::Total, Field::PerRow(column.view()))?;
            }
        }
        Listing::describe(&mut table, "values", None);
        Ok(table)
    }
}
