//! A linear model needs no coalitions. Against a background, a column's value is its slope times its distance from the
//! background's mean, under every semivalue.

use apportion_core::{
    Cells, Column, Explanation, Interactions, Method, Players, Result, Run, Semivalue, Table, memory, quoted,
    refuse, row_shares,
};
use ndarray::{Array1, Array2, Array3, Array4, ArrayViewMut3, Axis, s};

/// So many rows are read at a time, so that a column of them stays in the cache.
const CHUNK_ROWS: usize = 256;

/// Outputs that are the row times the slopes, plus the intercepts.
#[derive(Clone, Debug, PartialEq)]
pub struct LinearModel {
    /// Columns by outputs.
    pub slopes: Array2<f64>,
    /// One per output.
    pub intercepts: Array1<f64>,
}

/// Exact interventional values of a [`LinearModel`]. Sparse tables are never filled in.
#[derive(Clone, Debug)]
pub struct LinearExplainer {
    slopes: Array2<f64>,
    means: Array1<f64>,
    base: Vec<f64>,
    players: Players,
    value: Semivalue,
    background_rows: usize,
}

/// A table's columns, unless it is sparse.
fn dense_columns<'t>(table: &'t Table<'_>) -> Vec<Column<'t>> {
    let count = if matches!(table.cells(), Cells::Sparse(_)) { 0 } else { table.width() };
    (0..count).map(|column| table.column(column)).collect()
}

/// Calls `visit` with the row, the column and the number of each stored cell of `rows`.
fn each_cell(
    (table, columns): (&Table<'_>, &[Column<'_>]),
    rows: std::ops::Range<usize>,
    mut visit: impl FnMut(usize, usize, f64),
) -> Result<()> {
    let mut checked = |row: usize, column: usize, cell: f64| {
        if !cell.is_finite() {
            let name = table.names().map_or_else(|| column.to_string(), |names| quoted(&names[column]));
            refuse!(
                Input,
                "column {name} holds NaN, infinity or text in row {row} (counting from 0), which a linear model cannot take; \
                 fill it in or encode it as in training"
            );
        }
        visit(row, column, cell);
        Ok(())
    };
    if let Cells::Sparse(sparse) = table.cells() {
        return rows
            .into_iter()
            .try_for_each(|row| sparse.row(row).try_for_each(|(column, cell)| checked(row, column, cell)));
    }
    for (position, column) in columns.iter().enumerate() {
        for row in rows.clone() {
            let cell = match column {
                Column::Numbers(numbers) => numbers.get(row),
                labels => labels.label(row).and_then(|label| label.as_number()).unwrap_or(f64::NAN),
            };
            checked(row, position, cell)?;
        }
    }
    Ok(())
}

impl LinearExplainer {
    /// Takes the background's means.
    ///
    /// # Errors
    /// The model, the background and the players differ in width, or a cell is no finite number.
    pub fn new(
        LinearModel { slopes, intercepts }: LinearModel,
        (background, weights): (&Table<'_>, Option<&[f64]>),
        players: Players,
        value: Semivalue,
    ) -> Result<Self> {
        if slopes.dim() != (players.columns(), intercepts.len()) || intercepts.is_empty() {
            refuse!(
                Input,
                "a linear model needs a slope for each column and output, and an intercept for each output"
            );
        }
        value.check(players.count())?;
        let mut means = Array1::zeros(slopes.nrows());
        let mut measure = || {
            check_width(background, slopes.nrows())?;
            let shares = row_shares(background.rows(), weights)?;
            let columns = dense_columns(background);
            each_cell((background, &columns), 0..background.rows(), |row, column, cell| {
                means[column] += shares[row] * cell
            })
        };
        measure().map_err(|error| error.within("background"))?;
        let base = (means.dot(&slopes) + intercepts).to_vec();
        Ok(Self { slopes, means, base, players, value, background_rows: background.rows() })
    }

    /// Each output's mean over the background.
    pub fn expected_value(&self) -> &[f64] {
        &self.base
    }

    /// Each player's credit for each row. `names` are the columns'. With `pairs`, the interactions are filled in too.
    ///
    /// # Errors
    /// The table does not fit, or a cell is no finite number.
    pub fn explain(
        &self,
        table: &Table<'_>,
        names: &[String],
        pairs: bool,
        run: &Run,
    ) -> Result<Interactions> {
        check_width(table, self.slopes.nrows())?;
        let rows = table.rows();
        let players = self.players.count();
        let outputs = self.base.len();
        let sides = if pairs { players } else { 0 };
        memory::ensure_fits(
            &[rows, players, sides + 1, outputs],
            8,
            "the values",
            "explain fewer rows at a time",
        )?;
        let mut values = Array3::zeros((rows, players, outputs));
        let columns = dense_columns(table);
        let is_sparse = columns.is_empty();
        // What each player gets in a row of zeros, to which a sparse row's entries add.
        let mut at_zero = Array2::zeros((players, outputs));
        for (column, slopes) in self.slopes.outer_iter().enumerate().filter(|_| is_sparse) {
            at_zero.row_mut(self.players.of(column)).scaled_add(-self.means[column], &slopes);
        }
        let credit = |(chunk, mut values): (usize, ArrayViewMut3<'_, f64>),
                      meter: &apportion_core::Meter<'_>| {
            let first = chunk * CHUNK_ROWS;
            values.assign(&at_zero);
            each_cell((table, &columns), first..first + values.dim().0, |row, column, cell| {
                let gap = if is_sparse { cell } else { cell - self.means[column] };
                for output in 0..outputs {
                    values[(row - first, self.players.of(column), output)] +=
                        gap * self.slopes[(column, output)];
                }
            })?;
            meter.advance(4 * values.len() as u64)
        };
        let work = 4 * values.len() as u64;
        run.each(values.axis_chunks_iter_mut(Axis(0), CHUNK_ROWS).enumerate(), work, credit)?;
        let mut matrices = Array4::zeros((rows, sides, sides, outputs));
        for player in 0..sides {
            matrices.slice_mut(s![.., player, player, ..]).assign(&values.slice(s![.., player, ..]));
        }
        let base_values = Array2::from_shape_fn((rows, outputs), |(_, output)| self.base[output]);
        let explanation = Explanation {
            predictions: &base_values + values.sum_axis(Axis(1)),
            values: values.into(),
            stderr: None,
            base_values,
            feature_names: self.players.names(names),
            output_names: (outputs > 1).then(|| (0..outputs).map(|output| output.to_string()).collect()),
            method: Method {
                value: self.value.to_string(),
                removal: "interventional".into(),
                output: "raw".into(),
                unit: "model's output".into(),
                exact: true,
                additive: true,
                background_rows: Some(self.background_rows),
                notes: Vec::new(),
            },
        };
        Ok(Interactions { values: matrices.into(), explanation })
    }
}

fn check_width(table: &Table<'_>, width: usize) -> Result<()> {
    if table.width() != width {
        refuse!(Input, "the model has {width} features but the table has {} columns", table.width());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use ndarray::{ArrayView2, array};

    use super::*;
    use crate::{EncodedBackground, Model, ModelExplainer, ModelOptions};

    impl Model for LinearModel {
        fn predict(&self, rows: ArrayView2<'_, f64>, _: &Run) -> Result<Array2<f64>> {
            Ok(rows.dot(&self.slopes) + &self.intercepts)
        }
    }

    #[test]
    fn dense_and_sparse_tables_get_the_values_of_enumeration() {
        let run = Run::default();
        let model = LinearModel {
            slopes: array![[2.0, -1.0], [0.5, 3.0], [-4.0, 1.0]],
            intercepts: array![1.0, 7.0],
        };
        let cells = array![[0.0, 2.0, 0.0], [3.0, 0.0, -1.0]];
        let sparse =
            Table::sparse(array![0, 1, 3].into(), array![1, 0, 2].into(), array![2.0, 3.0, -1.0].into(), 3)
                .unwrap();
        let names = ["a", "b", "c"].map(String::from);
        let players = Players::grouped(&names, &[("ends".into(), vec![0, 2])]).unwrap();
        let weights = [1.0, 3.0];
        let background = EncodedBackground::new(cells.view(), Some(&weights), vec![false; 3]).unwrap();
        let enumerated = ModelExplainer::new(
            Arc::new(model.clone()),
            background,
            ModelOptions::new(players.clone()),
            &run,
        );
        let expected = enumerated.unwrap().explain(cells.view(), &names, None, true, &run).unwrap();
        for table in [Table::matrix(cells.view()), sparse] {
            let explainer = LinearExplainer::new(
                model.clone(),
                (&table, Some(&weights)),
                players.clone(),
                Semivalue::Shapley,
            );
            let closed_form = explainer.unwrap().explain(&table, &names, true, &run).unwrap();
            let gaps = closed_form.values.into_f64() - expected.values.clone().into_f64();
            assert!(gaps.iter().all(|gap| gap.abs() < 1e-12));
            assert!(
                (closed_form.explanation.predictions - &expected.explanation.predictions)
                    .iter()
                    .all(|gap| gap.abs() < 1e-12)
            );
        }
    }
}
