//! Each player as a few uncorrelated numbers per row, its terms, whose weighted sums are the effects that it can have.

use std::f64::consts::PI;
use std::ops::Range;

use apportion_core::{Players, Result, Run, memory};
use apportion_learn::Dataset;
use ndarray::{Array1, Array2, ArrayView2, s};

use super::weighting::Weighting;
use crate::cleaning::{normal_scores, on_known};
use crate::scores::FEWEST_FLAGGED;

/// Terms beyond one per column are added only up to about so many in all, since time grows with their cube.
pub(super) const MOST_TERMS: usize = 2500;
/// A candidate of which a smaller share is new to its player gets no term.
const LEAST_NEW: f64 = 0.02;
/// So many of a player's plainest effects are tried by themselves.
const MOST_SHAPES: usize = 4;

/// One player's terms.
#[derive(Clone)]
pub(super) struct Block {
    pub terms: Range<usize>,
    /// Plain effects, such as a line or one label, as weights of unit length on the terms.
    pub shapes: Vec<Array1<f64>>,
}

pub(super) struct Basis {
    /// Terms by rows, each row times the root of its weight. A term has a mean of zero and a mean square of one.
    pub terms: Array2<f64>,
    pub blocks: Vec<Block>,
}

/// A table, and what is needed of it again and again.
pub(super) struct Columns<'a> {
    pub table: &'a Dataset,
    pub players: &'a Players,
    pub weighting: Weighting,
    /// Each number's normal scores; empty for a category, and for a number with one value.
    scores: Vec<Vec<f64>>,
}

impl<'a> Columns<'a> {
    pub fn new(table: &'a Dataset, players: &'a Players, run: &Run) -> Result<Self> {
        let scores = run.map(0..table.width(), 60 * table.rows() as u64, |column, _| {
            let mut known = table.column(column).iter().filter(|cell| !cell.is_nan());
            let first = known.next();
            let is_flat = known.all(|cell| Some(cell) == first);
            Ok(if is_flat || table.levels(column) > 0 {
                Vec::new()
            } else {
                normal_scores(table.column(column))
            })
        })?;
        Ok(Self { table, players, weighting: Weighting::of(table), scores })
    }

    /// What the first `count` curves of a player's numbers add to `terms`, which are its own.
    pub fn curves_beyond(&self, player: usize, terms: ArrayView2<'_, f64>, count: usize) -> Vec<Array1<f64>> {
        let mut all = Vec::from_iter(terms.outer_iter().map(|term| term.to_owned()));
        for curve in self.players.members(player).iter().flat_map(|&column| self.curves(column, count)) {
            self.weighting.extend(&mut all, curve, LEAST_NEW);
        }
        all.split_off(terms.nrows())
    }

    /// A number's normal scores, and then cosines over its range: a valley, a wave and a half, and so on. The range is that of
    /// its ranks, with the tails drawn out, since effects often go on changing there.
    fn curves(&self, column: usize, count: usize) -> Vec<Array1<f64>> {
        if self.scores[column].is_empty() || count == 0 {
            return Vec::new();
        }
        let scores = ndarray::arr1(&self.scores[column]);
        if count == 1 {
            return vec![scores];
        }
        let mut waves =
            vec![Array1::ones(scores.len()), scores.mapv(|score| (PI / (1.0 + (-1.3 * score).exp())).cos())];
        for halves in 2..=count {
            waves.push(&waves[1] * 2.0 * &waves[halves - 1] - &waves[halves - 2]);
        }
        let waves = waves[2..].iter().map(|wave| on_known(self.table.column(column), wave.to_vec()).into());
        [scores].into_iter().chain(waves).collect()
    }

    fn of_number(&self, column: usize, curves: usize) -> Vec<Array1<f64>> {
        let cells = self.table.column(column);
        if self.scores[column].is_empty() {
            return vec![flag(cells, f64::is_nan)];
        }
        let gaps = cells.iter().filter(|cell| cell.is_nan()).count();
        let mut candidates = Vec::new();
        // With room for one term, normal scores are the safer.
        let has_line = self.table.width() <= MOST_TERMS || curves == 0;
        candidates.extend(has_line.then(|| on_known(cells, cells.to_vec()).into()));
        candidates.extend(self.curves(column, curves));
        if gaps > 1 {
            candidates.insert(1, flag(cells, f64::is_nan));
        }
        candidates
    }
}

impl Basis {
    /// A number gives a line, a flag of its gaps and so many `curves`, as far as each is new. A category gives a flag per label.
    pub fn new(columns: &Columns<'_>, curves: usize, run: &Run) -> Result<Self> {
        let Columns { table, players, weighting, .. } = columns;
        let categories = (0..table.width()).filter(|&at| table.levels(at) > 2).count();
        let most_labels = (MOST_TERMS / categories.max(1)).max(4);
        let mut cells = Vec::new();
        let mut blocks = Vec::new();
        for player in 0..players.count() {
            run.checkpoint()?;
            let mut terms = Vec::new();
            let mut plain = Vec::new();
            for &column in players.members(player) {
                let candidates = match table.levels(column) {
                    0 => columns.of_number(column, curves),
                    levels => of_category(table.column(column), levels, most_labels),
                };
                // A column's first effect is kept however little it adds: the target may follow a small difference.
                for (rank, candidate) in candidates.into_iter().enumerate() {
                    let is_essential = rank == 0 || table.levels(column) > 0;
                    let count = terms.len();
                    let whole =
                        weighting.extend(&mut terms, candidate, if is_essential { 1e-8 } else { LEAST_NEW });
                    let is_plain = rank < MOST_SHAPES && (rank == 0 || terms.len() > count);
                    plain.extend(whole.filter(|_| is_plain).map(|whole| (rank, whole)));
                }
            }
            plain.sort_by_key(|(rank, _)| *rank);
            let shape = |(_, whole): (usize, Array1<f64>)| {
                let weights = Array1::from_iter(terms.iter().map(|term| term.dot(&whole)));
                &weights / weights.dot(&weights).sqrt()
            };
            let shapes = plain.into_iter().take(MOST_SHAPES.min(terms.len())).map(shape).collect();
            let first = cells.len() / table.rows();
            blocks.push(Block { terms: first..first + terms.len(), shapes });
            terms.iter().for_each(|term| cells.extend(term));
        }
        let count = cells.len() / table.rows();
        let cure = "pass fewer rows or columns, or screen the features first";
        memory::ensure_fits(&[count, table.rows() + count], 8 * 8, "these knockoffs", cure)?;
        Ok(Self {
            terms: Array2::from_shape_vec((count, table.rows()), cells).expect("whole terms were added"),
            blocks,
        })
    }

    pub fn of(&self, block: &Block) -> ArrayView2<'_, f64> {
        self.terms.slice(s![block.terms.clone(), ..])
    }
}

fn flag(cells: &[f64], is_set: impl Fn(f64) -> bool) -> Array1<f64> {
    cells.iter().map(|&cell| f64::from(is_set(cell))).collect()
}

/// A flag for each of the commonest labels. The rare ones, which could show nothing alone, are what those leave.
fn of_category(cells: &[f64], levels: usize, most_labels: usize) -> Vec<Array1<f64>> {
    let mut counts = vec![0_usize; levels];
    cells.iter().for_each(|&code| counts[code as usize] += 1);
    let mut order = Vec::from_iter(0..levels);
    order.sort_by_key(|&code| std::cmp::Reverse(counts[code]));
    let fewest = (cells.len() / 200).clamp(2, FEWEST_FLAGGED);
    let common = order.into_iter().take(most_labels).filter(|&code| counts[code] >= fewest);
    common.map(|code| flag(cells, |cell| cell == code as f64)).collect()
}
