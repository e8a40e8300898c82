//! One leaf's interventional values by pairs of patterns, for paths too long for tables.
//!
//! A mix of a row and a background row can reach the leaf only if no player strays in both. The players at
//! which the background row strays must then be present, and those at which the row strays absent.

use apportion_core::Result;
use apportion_forest::WORD_ROWS;
use fearless_simd::{f64x8, mask64x8, prelude::*};

use super::distinct::Distinct;
use super::patterns::PATTERN_BITS;
use super::{Job, Weights};
use crate::SimdLevel;
use crate::chances::Chances;
use crate::credits::Credits;
use crate::route::disjoint;
use crate::simd::{Real, dispatch, has_mask_registers};

const VECTORS: usize = PATTERN_BITS / 8;
/// One more than the most players that can be present, or absent.
const SIDE: usize = PATTERN_BITS + 1;

/// By the players absent and present: the weight for one present player, one absent, and for pairs of two
/// present, one of each, and two absent. Signs are included.
#[derive(Debug)]
pub(super) struct Stakes(Vec<[[f64; 5]; SIDE]>);

impl Stakes {
    pub fn new(chances: &Chances) -> Self {
        let kinds = [(1.0, (1, 0)), (-1.0, (0, 1)), (0.5, (2, 0)), (-0.5, (1, 1)), (0.5, (0, 2))];
        let stakes =
            |present, absent| kinds.map(|(factor, taken)| factor * chances.without(present, absent, taken));
        Self((0..SIDE).map(|absent| std::array::from_fn(|present| stakes(present, absent))).collect())
    }

    /// For a row with the pattern `absent`, by the number of players present.
    #[inline(always)]
    pub fn against(&self, absent: u32) -> &[[f64; 5]; SIDE] {
        &self.0[absent.count_ones() as usize]
    }
}

/// One leaf, with its background.
pub(super) struct Matching<'a> {
    pub stakes: &'a Stakes,
    pub players: usize,
    /// Padded to whole words.
    pub background: &'a [u32],
    pub count: usize,
    pub weights: Weights<'a>,
}

/// Working space.
#[derive(Default)]
pub(super) struct Matcher {
    classes: Distinct,
    values: Vec<f64>,
    starts: Vec<u32>,
    columns: Vec<usize>,
}

impl Matcher {
    /// Credits a leaf of this `value` to the `rows`. With `groups_rows`, equal ones are solved once.
    pub fn credit(
        &mut self,
        Job { task, output, .. }: Job<'_>,
        matching: &Matching<'_>,
        (rows, groups_rows): (&[u32], bool),
        (value, path_players): (f64, &[u32]),
        credits: &mut Credits,
    ) -> Result<()> {
        let Self { classes, values, starts, columns } = self;
        if groups_rows {
            classes.group(rows)
        } else {
            classes.keep_all(rows)
        }
        let pairs = task.columns.has_pairs();
        values.clear();
        starts.clear();
        // Weights per row are found by position, so those rows go in one piece; their tasks are small.
        let is_per_row = matches!(matching.weights, Weights::PerRow(_));
        let piece = if is_per_row { usize::MAX } else { ((1 << 24) / matching.count).max(1) };
        for (index, patterns) in classes.patterns.chunks(piece).enumerate() {
            if index > 0 {
                task.meter.advance(0)?;
            }
            matching.run(task.explainer.simd, pairs, patterns, values, starts);
        }

        columns.clear();
        columns.extend(path_players.iter().map(|&player| credits.start(output, player as usize)));
        for (i, &first) in path_players.iter().enumerate().filter(|_| pairs) {
            columns.extend(
                path_players[..i]
                    .iter()
                    .map(|&second| credits.start(output, task.columns.of_pair(first, second))),
            );
        }
        for (row, &class) in classes.class_of.iter().enumerate() {
            if let Some(amounts) = values.get(starts[class as usize] as usize..) {
                credits.add_to_row(row, columns, amounts, value);
            }
        }
        Ok(())
    }
}

impl Matching<'_> {
    /// Appends to `values`, for each of `rows` that some background row completes, a value per player and then,
    /// with `pairs`, a cell per pair `(i, j)`, `j < i`. `starts` gets where each row's begin, or `u32::MAX`.
    fn run(&self, simd: SimdLevel, pairs: bool, rows: &[u32], values: &mut Vec<f64>, starts: &mut Vec<u32>) {
        dispatch!(simd, simd => match (pairs, self.players <= 16) {
            (true, _) => self.each_row::<_, VECTORS, true>(simd, rows, values, starts),
            (false, true) if self.players <= 8 => self.each_row::<_, 1, false>(simd, rows, values, starts),
            (false, true) => self.each_row::<_, 2, false>(simd, rows, values, starts),
            (false, false) => self.each_row::<_, VECTORS, false>(simd, rows, values, starts),
        });
    }

    #[inline(always)]
    fn each_row<S: Simd, const V: usize, const PAIRS: bool>(
        &self,
        simd: S,
        rows: &[u32],
        values: &mut Vec<f64>,
        starts: &mut Vec<u32>,
    ) {
        let zero = [f64x8::splat(simd, 0.0); V];
        let mut both_present = [zero; PATTERN_BITS];
        for (row, &absent) in rows.iter().enumerate() {
            let stakes = self.stakes.against(absent);
            let weights = self.weights.of(row, self.count);
            let mut gains = zero;
            let mut mixed = zero;
            let mut loss = 0.0;
            let mut both_absent = 0.0;
            let mut any = 0;
            for (patterns, weights) in
                self.background.as_chunks::<WORD_ROWS>().0.iter().zip(weights.chunks(WORD_ROWS))
            {
                let mut matches = disjoint(simd, patterns, absent) & u64::MAX >> (WORD_ROWS - weights.len());
                any |= matches;
                while matches != 0 {
                    let at = matches.trailing_zeros() as usize;
                    matches &= matches - 1;
                    let present = patterns[at];
                    let weight = weights[at];
                    let stakes = &stakes[present.count_ones() as usize];
                    add_where(simd, &mut gains, present, weight * stakes[0]);
                    loss += weight * stakes[1];
                    if PAIRS {
                        for player in (0..self.players).filter(|player| present >> player & 1 == 1) {
                            add_where(simd, &mut both_present[player], present, weight * stakes[2]);
                        }
                        add_where(simd, &mut mixed, present, weight * stakes[3]);
                        both_absent += weight * stakes[4];
                    }
                }
            }
            starts.push(if any == 0 { u32::MAX } else { values.len() as u32 });
            if any == 0 {
                continue;
            }
            add_where(simd, &mut gains, absent, loss);
            let end = values.len() + self.players;
            for vector in &gains {
                values.extend_from_slice(&**vector);
            }
            values.truncate(end);
            for i in (0..self.players).filter(|_| PAIRS) {
                let with_i = std::mem::replace(&mut both_present[i], zero);
                values.extend((0..i).map(|j| match (absent >> i & 1, absent >> j & 1) {
                    (0, 0) => with_i[j / 8][j % 8],
                    (0, _) => mixed[i / 8][i % 8],
                    (_, 0) => mixed[j / 8][j % 8],
                    _ => both_absent,
                }));
            }
        }
    }
}

/// Adds `amount` to the lanes of `players`.
#[inline(always)]
pub(super) fn add_where<S: Simd, const V: usize>(
    simd: S,
    sums: &mut [f64x8<S>; V],
    players: u32,
    amount: f64,
) {
    for (sum, byte) in sums.iter_mut().zip(players.to_le_bytes()) {
        *sum = if has_mask_registers::<S>() {
            mask64x8::from_bitmask(simd, byte.into()).select(*sum + amount, *sum)
        } else {
            f64x8::from_slice(simd, &f64::ONES[usize::from(byte)]).mul_add(amount, *sum)
        };
    }
}
