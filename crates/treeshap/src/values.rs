//! One value per row, player and output.

use apportion_core::{Explanation, Floats, Result, Run, memory};
use ndarray::{Array2, Array3, Ix3};

use crate::credits::Credits;
use crate::simd::Real;
use crate::sweep::Sweep;
use crate::{Precision, Rows, TreeExplainer};

const STRIP: usize = 16;

/// The numbers of an [`Explanation`].
#[derive(Clone, Debug, PartialEq)]
pub struct Attributions {
    /// Rows by players by outputs.
    pub values: Floats<Ix3>,
    /// Rows by outputs.
    pub base_values: Array2<f64>,
    /// Rows by outputs.
    pub predictions: Array2<f64>,
}

impl TreeExplainer {
    /// Each player's credit for each row.
    ///
    /// # Errors
    /// The rows do not fit the model, the result would not fit in memory, or the run was cancelled.
    pub fn explain<'a>(&self, rows: impl Into<Rows<'a>>, run: &Run) -> Result<Explanation> {
        let sweep = Sweep::new(self, rows.into(), &self.singles, run)?;
        Ok(self.named(&sweep, self.solve(&sweep, run)?))
    }

    /// The numbers of [`explain`](Self::explain) without its names and its method. For a single row, those are a good part of the
    /// work, and they are the same in each call.
    ///
    /// # Errors
    /// As for [`explain`](Self::explain).
    pub fn attribute<'a>(&self, rows: impl Into<Rows<'a>>, run: &Run) -> Result<Attributions> {
        self.solve(&Sweep::new(self, rows.into(), &self.singles, run)?, run)
    }

    fn solve(&self, sweep: &Sweep<'_>, run: &Run) -> Result<Attributions> {
        let mut totals = sweep.base_values();
        let values = match self.precision {
            Precision::F64 => self.values::<f64>(sweep, &mut totals, run)?,
            Precision::F32 => self.values::<f32>(sweep, &mut totals, run)?,
        };
        self.attributions(sweep, values, totals, run)
    }

    /// `totals` are the base values plus each row's values.
    pub(crate) fn attributions(
        &self,
        sweep: &Sweep<'_>,
        values: Floats<Ix3>,
        totals: Array2<f64>,
        run: &Run,
    ) -> Result<Attributions> {
        let predictions =
            if self.method().additive { totals } else { self.forest.predict_bound(&sweep.binding, run)? };
        Ok(Attributions { values, base_values: sweep.base_values(), predictions })
    }

    pub(crate) fn named(
        &self,
        sweep: &Sweep<'_>,
        Attributions { values, base_values, predictions }: Attributions,
    ) -> Explanation {
        let names = || self.players.names(&sweep.binding.feature_names());
        Explanation {
            values,
            stderr: None,
            base_values,
            predictions,
            feature_names: if sweep.named { names() } else { self.default_names.get_or_init(names).clone() },
            output_names: self.output_names(),
            method: self.method().clone(),
        }
    }

    fn values<T: Real>(&self, sweep: &Sweep<'_>, totals: &mut Array2<f64>, run: &Run) -> Result<Floats<Ix3>>
    where
        Floats<Ix3>: From<Array3<T>>,
    {
        let shape = [sweep.binding.rows(), self.players.count(), self.outputs()];
        memory::ensure_fits(&shape, size_of::<T>(), "the values", "explain fewer rows at a time")?;
        let mut values = vec![T::default(); shape.iter().product()];
        let chunk_rows = sweep.chunk_rows(run.threads());
        let totals = totals.as_slice_mut().expect("freshly made").chunks_mut(chunk_rows * shape[2]);
        let parts = values.chunks_mut(chunk_rows * shape[1] * shape[2]).zip(totals);
        sweep.run(
            run,
            chunk_rows,
            parts,
            |(values, totals), credits| self.write(credits, values, totals),
            |()| (),
        )?;
        Ok(Array3::from_shape_vec(shape, values).expect("sized above").into())
    }

    /// Writes the players' columns of `credits` row by row, and adds them to `totals`.
    pub(crate) fn write<T: Real>(&self, credits: &Credits, values: &mut [T], totals: &mut [f64]) {
        let outputs = self.outputs();
        let line = self.players.count() * outputs;
        // A few rows at a time, so that the lines being filled stay in the cache.
        let strips = values.chunks_mut(STRIP * line).zip(totals.chunks_mut(STRIP * outputs));
        for (first, (values, totals)) in (0..).step_by(STRIP).zip(strips) {
            for output in 0..outputs {
                let mut sums = [0.0; STRIP];
                for (used_player, &player) in self.used_players.players().iter().enumerate() {
                    let column = credits.column(output, used_player)[first..].iter().zip(&mut sums);
                    for (row, (&credit, sum)) in column.enumerate() {
                        values[row * line + player * outputs + output] = T::narrow(credit);
                        *sum += credit;
                    }
                }
                totals[output..].iter_mut().step_by(outputs).zip(sums).for_each(|(total, sum)| *total += sum);
            }
        }
    }
}
