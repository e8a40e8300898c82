//! Pairwise interactions: all of them, or only how strong each pair is.

use apportion_core::{Floats, Interactions, Result, Run, memory};
use ndarray::{Array2, Array3, Array4, Ix3, Ix4};

use crate::columns::Columns;
use crate::credits::Credits;
use crate::simd::Real;
use crate::sweep::Sweep;
use crate::{Precision, Rows, TreeExplainer};

/// How strongly two players interact.
#[derive(Clone, Debug, PartialEq)]
pub struct PairStrength {
    /// Their positions, ascending.
    pub players: (usize, usize),
    /// Their names.
    pub names: (String, String),
    /// The mean absolute value, over rows and outputs, of one of the pair's two cells.
    pub strength: f64,
}

impl TreeExplainer {
    /// Each pair's credit for each row.
    ///
    /// # Errors
    /// The rows do not fit the model, the result would not fit in memory, or the run was cancelled.
    pub fn interactions<'a>(&self, rows: impl Into<Rows<'a>>, run: &Run) -> Result<Interactions> {
        let rows = rows.into();
        let players = self.players.count();
        let item_bytes = if self.precision == Precision::F32 { 4 } else { 8 };
        let cure = "explain fewer rows at a time, or ask for the strongest pairs only";
        memory::ensure_fits(
            &[rows.table.rows(), players, players + 1, self.outputs()],
            item_bytes,
            "the interactions",
            cure,
        )?;
        let columns = self.pair_columns();
        let sweep = Sweep::new(self, rows, columns, run)?;
        let mut totals = sweep.base_values();
        let (values, singles) = match self.precision {
            Precision::F64 => self.matrices::<f64>(&sweep, &mut totals, run)?,
            Precision::F32 => self.matrices::<f32>(&sweep, &mut totals, run)?,
        };
        Ok(Interactions {
            values,
            explanation: self.named(&sweep, self.attributions(&sweep, singles, totals, run)?),
        })
    }

    /// Every pair that interacts on these rows, strongest first. Memory does not grow with the rows.
    ///
    /// # Errors
    /// The rows do not fit the model, or the run was cancelled.
    pub fn strongest_pairs<'a>(&self, rows: impl Into<Rows<'a>>, run: &Run) -> Result<Vec<PairStrength>> {
        let columns = self.pair_columns();
        let sweep = Sweep::new(self, rows.into(), columns, run)?;
        let pairs: Vec<_> = columns.player_pairs(&self.used_players).collect();
        let sizes = |_, credits: &Credits| -> Vec<f64> {
            let size = |column| {
                (0..self.outputs())
                    .flat_map(|output| credits.column(output, column))
                    .map(|credit| credit.abs())
                    .sum()
            };
            pairs.iter().map(|&(column, ..)| size(column)).collect()
        };
        // Sums over chunks are the same for any number of threads only if the chunks are.
        let rows = sweep.binding.rows();
        let chunk_rows = sweep.chunk_rows(4);
        let mut totals = vec![0.0; pairs.len()];
        let add = |sizes: Vec<f64>| totals.iter_mut().zip(sizes).for_each(|(total, size)| *total += size);
        sweep.run(run, chunk_rows, 0..rows.div_ceil(chunk_rows), sizes, add)?;

        let names = self.players.names(&sweep.binding.feature_names());
        let strength = |(&(_, a, b), total): (&(usize, usize, usize), f64)| PairStrength {
            players: (a, b),
            names: (names[a].clone(), names[b].clone()),
            strength: total / (rows * self.outputs()) as f64,
        };
        let mut strengths: Vec<_> =
            pairs.iter().zip(totals).map(strength).filter(|pair| pair.strength > 0.0).collect();
        strengths.sort_by(|a, b| b.strength.total_cmp(&a.strength).then(a.players.cmp(&b.players)));
        Ok(strengths)
    }

    pub(crate) fn pair_columns(&self) -> &Columns {
        let cliques = self.kernel.background().map_or(&[][..], |kernel| kernel.cliques());
        self.pair_columns.get_or_init(|| Columns::with_pairs(&self.used_players, &self.flat.trees, cliques))
    }

    fn matrices<T: Real>(
        &self,
        sweep: &Sweep<'_>,
        totals: &mut Array2<f64>,
        run: &Run,
    ) -> Result<(Floats<Ix4>, Floats<Ix3>)>
    where
        Floats<Ix3>: From<Array3<T>>,
        Floats<Ix4>: From<Array4<T>>,
    {
        let rows = sweep.binding.rows();
        let players = self.players.count();
        let outputs = self.outputs();
        let line = players * outputs;
        let chunk_rows = sweep.chunk_rows(run.threads());
        let mut matrices = vec![T::default(); rows * players * line];
        let mut singles = vec![T::default(); rows * line];
        let pairs: Vec<_> = sweep.columns.player_pairs(&self.used_players).collect();
        let totals = totals.as_slice_mut().expect("freshly made").chunks_mut(chunk_rows * outputs);
        let parts = matrices
            .chunks_mut(chunk_rows * players * line)
            .zip(singles.chunks_mut(chunk_rows * line).zip(totals));
        let write = |(matrices, (singles, totals)): (&mut [T], _), credits: &Credits| {
            self.write(credits, singles, totals);
            for output in 0..outputs {
                let cell = |a: usize, b: usize| a * line + b * outputs + output;
                // The diagonal holds what the pairs leave of each player's value.
                let mut rests = vec![Vec::new(); players];
                for (used_player, &player) in self.used_players.players().iter().enumerate() {
                    rests[player] = credits.column(output, used_player).to_vec();
                }
                let mut sources = Vec::with_capacity(pairs.len() + players);
                for &(column, a, b) in &pairs {
                    let credits = credits.column(output, column);
                    for player in [a, b] {
                        rests[player].iter_mut().zip(credits).for_each(|(rest, credit)| *rest -= credit);
                    }
                    sources.push((credits, cell(a, b), cell(b, a)));
                }
                let diagonal = self
                    .used_players
                    .players()
                    .iter()
                    .map(|&player| (&rests[player][..], cell(player, player), cell(player, player)));
                sources.extend(diagonal);
                for (row, matrix) in matrices.chunks_mut(players * line).enumerate() {
                    for &(credits, above, below) in &sources {
                        (matrix[above], matrix[below]) = (T::narrow(credits[row]), T::narrow(credits[row]));
                    }
                }
            }
        };
        sweep.run(run, chunk_rows, parts, write, |()| ())?;
        Ok((
            Array4::from_shape_vec([rows, players, players, outputs], matrices).expect("sized above").into(),
            Array3::from_shape_vec([rows, players, outputs], singles).expect("sized above").into(),
        ))
    }
}
