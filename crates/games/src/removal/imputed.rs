//! Games that fill in the unknown features, and average the model over the filled rows.

use apportion_core::{Players, Random, Result, Run, mean_and_spread};
use ndarray::{Array2, ArrayView2, Axis};
use rand::RngExt;
use rand::distr::weighted::WeightedIndex;

use super::Normal;
use crate::batch_check::BatchCheck;
use crate::{Coalitions, EncodedBackground, Game, Mix, Mixture, Model, Place, PlacedRows};

pub(crate) enum Imputer {
    /// Every background row.
    Whole,
    /// So many background rows, drawn afresh for each coalition.
    Drawn(usize),
    Normal(Box<Normal>, usize),
    /// So many nearest background rows, and each column's spread.
    Nearest(usize, Vec<f64>),
}

impl Imputer {
    pub fn nearest(count: usize, background: &EncodedBackground) -> Self {
        let spread = |column: ndarray::ArrayView1<'_, f64>| {
            mean_and_spread(&column.iter().copied().filter(|cell| cell.is_finite()).collect::<Vec<_>>())
                .1
                .max(f64::MIN_POSITIVE)
        };
        Self::Nearest(
            count.min(background.rows.nrows()),
            background.rows.columns().into_iter().map(spread).collect(),
        )
    }
}

/// Gives further outputs for rows that were filled in for the explained row at a position.
pub(crate) type Companion<'a> = &'a dyn Fn(usize, ArrayView2<'_, f64>) -> Array2<f64>;

/// Its series are the rows' outputs, row by row. With a companion, a row's are followed by the companion's, and by the sums
/// of the two.
pub(crate) struct ImputedGame<'a> {
    pub model: &'a dyn Model,
    pub background: &'a EncodedBackground,
    pub imputer: &'a Imputer,
    pub players: &'a Players,
    /// For each row, the equally many that play in its game, ascending. The others cannot change it.
    pub rosters: &'a [&'a [usize]],
    pub rows: PlacedRows<'a>,
    /// The worths of no player and of all, as two by series.
    pub ends: Array2<f64>,
    pub outputs: usize,
    pub companion: Option<Companion<'a>>,
    pub batch_rows: usize,
    pub batch_check: &'a BatchCheck,
    pub rng: Random,
    /// How many worths have been drawn, and per series the sum of their variances.
    pub drawn: (usize, Vec<f64>),
}

/// Rows that wait for the model.
#[derive(Default)]
struct Batch {
    /// In runs, each of which gives one worth.
    mixes: Vec<Mix>,
    /// The columns of the coalitions that they name.
    known: Vec<Vec<usize>>,
    /// Those coalitions' positions among all that are asked for.
    asked: Vec<usize>,
    /// The donors, row after row, if they are drawn from a distribution.
    invented: Vec<f64>,
}

impl ImputedGame<'_> {
    fn fills(&self) -> usize {
        match self.imputer {
            Imputer::Whole => self.background.rows.nrows(),
            Imputer::Drawn(count) | Imputer::Normal(_, count) | Imputer::Nearest(count, _) => *count,
        }
    }

    /// The columns that a row keeps in the coalition at `at`, ascending.
    fn known(&self, coalitions: &Coalitions, at: usize, row: usize) -> Vec<usize> {
        let members = self.rosters[row].iter().enumerate().filter(|&(place, _)| coalitions.has(at, place));
        let mut known: Vec<usize> =
            members.flat_map(|(_, &player)| self.players.members(player)).copied().collect();
        known.sort_unstable();
        known
    }

    fn nearest(&self, row: usize, known: &[usize], spreads: &[f64]) -> Vec<usize> {
        let distance = |other: usize| -> f64 {
            let part = |&column: &usize| match (
                self.rows.cells[(row, column)],
                self.background.rows[(other, column)],
            ) {
                (cell, theirs) if cell == theirs || (cell.is_nan() && theirs.is_nan()) => 0.0,
                (cell, theirs) if self.background.categorical[column] || !(cell - theirs).is_finite() => 4.0,
                (cell, theirs) => ((cell - theirs) / spreads[column]).powi(2),
            };
            known.iter().map(part).sum()
        };
        // Ties are broken in a scattered order, since a table may be sorted by anything.
        let mut order: Vec<(f64, usize)> =
            (0..self.background.rows.nrows()).map(|other| (distance(other), other)).collect();
        order.select_nth_unstable_by(self.fills() - 1, |a, b| {
            a.0.total_cmp(&b.0).then(a.1.reverse_bits().cmp(&b.1.reverse_bits()))
        });
        order[..self.fills()].iter().map(|&(_, other)| other).collect()
    }

    fn flush(&mut self, batch: Batch, worths: &mut Array2<f64>, run: &Run) -> Result<()> {
        let fills = self.fills();
        let per_row = self.ends.ncols() / self.rows.count();
        let donors = match self.imputer {
            Imputer::Normal(..) => {
                let shape = (batch.mixes.len(), self.background.width());
                PlacedRows {
                    cells: ArrayView2::from_shape(shape, &batch.invented).expect("whole rows"),
                    place: Place::Invented,
                }
            }
            _ => self.background.placed(),
        };
        let known = Vec::from_iter(batch.known.iter().map(Vec::as_slice));
        let mixture = |mixes| Mixture { rows: self.rows, donors, known: &known, mixes };
        let mut predictions = Array2::zeros((0, self.outputs));
        for part in batch.mixes.chunks(self.batch_rows).map(mixture) {
            let outputs = self.model.checked_mixed(&part, Some(self.outputs), run)?;
            self.batch_check.observe(self.model, &part, outputs.view(), run)?;
            predictions.append(Axis(0), outputs.view()).expect("equal outputs");
        }
        for (mixes, outputs) in batch.mixes.chunks(fills).zip(predictions.axis_chunks_iter(Axis(0), fills)) {
            let Mix { row, coalition, .. } = mixes[0];
            let at = batch.asked[coalition];
            let extra = self.companion.map(|companion| companion(row, mixture(mixes).fill().view()));
            let sums = extra.as_ref().map(|extra| extra + &outputs);
            let columns = outputs
                .columns()
                .into_iter()
                .chain(extra.iter().chain(&sums).flat_map(|more| more.columns()));
            for (series, column) in (row * per_row..).zip(columns) {
                worths[(at, series)] = match self.imputer {
                    Imputer::Whole => column
                        .iter()
                        .zip(&self.background.weights)
                        .map(|(output, weight)| output * weight)
                        .sum(),
                    _ => column.sum() / fills as f64,
                };
                if fills > 1 && self.is_noisy() {
                    self.drawn.1[series] += column.var(1.0) / fills as f64;
                }
            }
        }
        run.checkpoint()
    }

    fn is_noisy(&self) -> bool {
        matches!(self.imputer, Imputer::Drawn(_) | Imputer::Normal(..))
    }
}

impl Game for ImputedGame<'_> {
    fn players(&self) -> usize {
        self.rosters[0].len()
    }

    fn evaluate(&mut self, coalitions: &Coalitions, run: &Run) -> Result<Array2<f64>> {
        let mut worths = Array2::zeros((coalitions.count(), self.ends.ncols()));
        let mut batch = Batch::default();
        let chooser = WeightedIndex::new(&self.background.weights).expect("checked weights");
        let scores = if let Imputer::Normal(normal, _) = self.imputer {
            normal.scores(self.rows.cells)?
        } else {
            Array2::zeros((0, 0))
        };
        let progress = |at: usize| {
            run.stage(at as f64 / coalitions.count() as f64, at as f64 / coalitions.count() as f64)
        };
        for at in 0..coalitions.count() {
            if let Some(end) = [0, coalitions.players()].iter().position(|&size| size == coalitions.size(at))
            {
                worths.row_mut(at).assign(&self.ends.row(end));
                continue;
            }
            let mut known = self.known(coalitions, at, 0);
            self.drawn.0 += 1;
            let mut donors = Vec::new();
            let mut conditional = None;
            match self.imputer {
                Imputer::Whole => donors.extend(0..self.fills()),
                Imputer::Drawn(count) => donors.extend((0..*count).map(|_| self.rng.sample(&chooser))),
                Imputer::Normal(normal, count) => {
                    conditional =
                        Some((normal, normal.condition(&known, scores.view(), *count, &mut self.rng)?))
                }
                Imputer::Nearest(..) => {}
            }
            for row in 0..self.rows.count() {
                let is_new_roster = row > 0 && !std::ptr::eq(self.rosters[row], self.rosters[row - 1]);
                if is_new_roster {
                    known = self.known(coalitions, at, row);
                }
                if let Imputer::Nearest(_, spreads) = self.imputer {
                    donors = self.nearest(row, &known, spreads);
                }
                if let Some((normal, (means, deviations))) = &conditional {
                    donors = (batch.mixes.len()..).take(self.fills()).collect();
                    batch.invented.extend(deviations.indexed_iter().map(|((_, column), deviation)| {
                        normal.cell(column, means[(row, column)] + deviation)
                    }));
                }
                if is_new_roster || batch.asked.last() != Some(&at) {
                    batch.asked.push(at);
                    batch.known.push(known.clone());
                }
                let coalition = batch.known.len() - 1;
                batch.mixes.extend(donors.iter().map(|&donor| Mix { row, donor, coalition }));
                if batch.mixes.len() + self.fills() > self.batch_rows {
                    self.flush(std::mem::take(&mut batch), &mut worths, &progress(at))?;
                }
            }
        }
        self.flush(batch, &mut worths, &progress(coalitions.count()))?;
        Ok(worths)
    }

    fn noise(&self) -> Option<Vec<f64>> {
        self.is_noisy().then(|| self.drawn.1.iter().map(|sum| sum / self.drawn.0.max(1) as f64).collect())
    }
}
