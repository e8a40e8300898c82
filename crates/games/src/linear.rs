//! A linear model needs no coalitions. Against a background, a column's value is its slope times its distance from the
//! background's mean, under every semivalue.

use apportion_core::{Interactions, Players, Result, Run, Semivalue, Table, memory, refuse, row_shares};
use ndarray::{Array1, Array2, Array3, Array4, ArrayViewMut3, Axis, aview1, s};

use crate::numbers::{check_width, dense_columns, each_cell, exact_explanation};

const KIND: &str = "a linear model";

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
            each_cell((background, &columns), 0..background.rows(), KIND, |row, column, cell| {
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
            each_cell((table, &columns), first..first + values.dim().0, KIND, |row, column, cell| {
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
        let predictions = values.sum_axis(Axis(1)) + aview1(&self.base);
        let mut explanation = exact_explanation(
            values,
            (&self.base, predictions),
            self.players.names(names),
            (&self.value, self.background_rows),
        );
        // Every semivalue gives the same values here.
        explanation.method.additive = true;
        Ok(Interactions { values: matrices.into(), explanation })
    }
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
