//! Rows as 16-bit numbers, so that a split is a few instructions on a whole vector of rows, whatever it asks.
//!
//! The splits on a signal cut its values into *bins*. A row's bins are found once, and serve every tree. A *plane* is one
//! number per row: the bin of a signal, or the answers, a bit each, of up to 16 of its splits that are no plain thresholds.

use std::sync::Arc;

use fearless_simd::{f64x8, prelude::*};
use rustc_hash::FxHashMap;

use crate::{Block, SimdLevel, Split, Test, dispatch};

/// The rows of a [`Tile`].
pub const TILE_ROWS: usize = 128;

/// One number for each of some rows.
pub type Tile = [u16; TILE_ROWS];

/// The most bounds of one signal. Bin 0 is for missing values, and the last is above every bound.
const MOST_BOUNDS: usize = u16::MAX as usize - 2;
/// The most answers, over all bins and all splits that are no plain thresholds, that are worth working out in advance.
const MOST_ANSWERS: usize = 1 << 23;

/// A split, as a question about one plane: do some of its bits, as a number, lie in a range that may wrap around?
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BinTest {
    plane: u32,
    mask: u16,
    /// Moves the range to the start of the signed numbers, since before AVX-512 processors compare only those.
    shift: u16,
    limit: i16,
}

impl BinTest {
    fn new(plane: usize, mask: u16, start: u16, length: u16) -> Self {
        Self {
            plane: plane as u32,
            mask,
            shift: 0x8000_u16.wrapping_sub(start),
            limit: (length ^ 0x8000).cast_signed(),
        }
    }

    /// The test that the other rows pass.
    #[must_use]
    pub fn negated(self) -> Self {
        let start = 0x8000_u16.wrapping_sub(self.shift);
        let length = self.limit.cast_unsigned() ^ 0x8000;
        Self::new(self.plane as usize, self.mask, start.wrapping_add(length), length.wrapping_neg())
    }

    /// Calls `update` with each row's entry of `out`, and a mask that is all ones if the row passes, and else zero.
    #[inline(always)]
    pub fn apply(&self, planes: &[Tile], out: &mut Tile, update: impl Fn(u16, u16) -> u16) {
        let passes =
            |bin: u16| u16::from(bin.wrapping_add(self.shift).cast_signed() < self.limit).wrapping_neg();
        let rows = out.iter_mut().zip(&planes[self.plane as usize]);
        if self.mask == u16::MAX {
            rows.for_each(|(out, &bin)| *out = update(*out, passes(bin)));
        } else {
            rows.for_each(|(out, &bin)| *out = update(*out, passes(bin & self.mask)));
        }
    }
}

#[derive(Clone, Debug)]
struct SignalBins {
    signal: u32,
    search: Search,
    /// The plane of its bins.
    plane: usize,
    /// For each of the planes that follow that one: by bin, the answers.
    answers: Vec<Vec<u16>>,
}

/// The bins of some splits.
#[derive(Clone, Debug, Default)]
pub struct Bins {
    signals: Vec<SignalBins>,
    planes: usize,
}

impl Bins {
    /// The bins, and for each of `splits` the test that rows pass if they go left. `None` if there are too many bins.
    pub fn new(splits: &[&Split]) -> Option<(Self, Vec<BinTest>)> {
        let mut by_signal = FxHashMap::<u32, Vec<usize>>::default();
        splits.iter().enumerate().for_each(|(at, split)| by_signal.entry(split.signal).or_default().push(at));
        let mut bins = Self::default();
        let mut tests = vec![BinTest::default(); splits.len()];
        let mut room = MOST_ANSWERS;
        for (signal, members) in by_signal {
            let mut bounds = Vec::new();
            // Trees that repeat a split share its list of categories.
            let mut rank_of = FxHashMap::default();
            let mut irregular = Vec::new();
            for split in members.iter().map(|&at| splits[at]) {
                match identity(split) {
                    Some(key) if rank_of.contains_key(&key) => continue,
                    Some(key) => {
                        rank_of.insert(key, irregular.len());
                        irregular.push(split);
                    }
                    None => {}
                }
                split.test.push_bounds(&mut bounds);
            }
            bounds.sort_unstable_by(f64::total_cmp);
            bounds.dedup();
            room =
                room.checked_sub(bounds.len() * irregular.len()).filter(|_| bounds.len() <= MOST_BOUNDS)?;
            let plane = bins.planes;
            for at in members {
                tests[at] = match splits[at].test {
                    Test::AtMost(threshold) => {
                        let start = u16::from(!splits[at].missing_left);
                        let end = bounds.partition_point(|&bound| bound < threshold) as u16 + 2;
                        BinTest::new(plane, u16::MAX, start, end - start)
                    }
                    _ => {
                        let rank = rank_of[&identity(splits[at])?];
                        let bit = 1 << (rank % 16);
                        BinTest::new(plane + 1 + rank / 16, bit, bit, 1)
                    }
                };
            }
            let answers: Vec<_> =
                irregular.chunks(16).map(|splits| answers_by_bin(splits, &bounds)).collect();
            bins.planes += 1 + answers.len();
            bins.signals.push(SignalBins { signal, search: Search::new(bounds), plane, answers });
        }
        Some((bins, tests))
    }

    /// The planes of `block`, which must hold the splits' signals.
    pub fn read(&self, level: SimdLevel, block: &Block) -> BinnedRows {
        let tiles = block.rows().div_ceil(TILE_ROWS);
        let mut cells = vec![[0; TILE_ROWS]; tiles * self.planes];
        dispatch!(level, simd => for SignalBins { signal, search, plane, answers } in &self.signals {
            for (values, planes) in block.column(*signal).chunks(TILE_ROWS).zip(cells.chunks_mut(self.planes)) {
                let Some((bins, later)) = planes[*plane..].split_first_mut() else { continue };
                search.find_bins(simd, values, bins);
                for (plane, answers) in later.iter_mut().zip(answers) {
                    plane.iter_mut().zip(&*bins).for_each(|(cell, &bin)| *cell = answers[usize::from(bin)]);
                }
            }
        });
        BinnedRows { cells, planes: self.planes, tiles }
    }
}

/// What tells a split that is no plain threshold from the others of its signal.
fn identity(split: &Split) -> Option<(bool, bool, u64)> {
    let (is_shared, content) = match &split.test {
        Test::AtMost(_) => return None,
        Test::NonzeroAtMost(threshold) => (false, threshold.to_bits()),
        Test::Codes(set) => (true, Arc::as_ptr(set).addr() as u64),
        Test::Within(intervals) => (true, Arc::as_ptr(intervals).addr() as u64),
    };
    Some((split.missing_left, is_shared, content))
}

fn answers_by_bin(splits: &[&Split], bounds: &[f64]) -> Vec<u16> {
    let answers = |&value: &f64| {
        splits.iter().rev().fold(0, |bits, split| bits << 1 | u16::from(split.goes_left(value)))
    };
    [f64::NAN].iter().chain(bounds).chain(&[f64::INFINITY]).map(answers).collect()
}

/// Bounds as a tree whose nodes are compared with a value at once. From the root down, each level lists its nodes, and a node has
/// the largest bound below each of its children.
#[derive(Clone, Debug)]
struct Search(Vec<Vec<[f64; Search::CHILDREN]>>);

impl Search {
    const CHILDREN: usize = 16;

    /// `bounds` are ascending.
    fn new(mut bounds: Vec<f64>) -> Self {
        let mut levels = Vec::new();
        // No value is above this one, so none falls off the end of a node.
        bounds.push(f64::INFINITY);
        loop {
            bounds.resize(bounds.len().next_multiple_of(Self::CHILDREN), f64::INFINITY);
            let nodes = bounds.as_chunks().0.to_vec();
            bounds = nodes.iter().map(|node: &[f64; Self::CHILDREN]| node[Self::CHILDREN - 1]).collect();
            levels.insert(0, nodes);
            if bounds.len() == 1 {
                return Self(levels);
            }
        }
    }

    /// `bins` must be zeros.
    #[inline(always)]
    fn find_bins<S: Simd>(&self, simd: S, values: &[f64], bins: &mut Tile) {
        for nodes in &self.0 {
            for (bin, &value) in bins.iter_mut().zip(values) {
                let (low, high) = nodes[usize::from(*bin)].split_at(8);
                let below = f64x8::from_slice(simd, low).simd_lt(value).to_bitmask()
                    | f64x8::from_slice(simd, high).simd_lt(value).to_bitmask() << 8;
                *bin = *bin * Self::CHILDREN as u16 + below.count_ones() as u16;
            }
        }
        bins.iter_mut().zip(values).for_each(|(bin, value)| *bin += u16::from(!value.is_nan()));
    }
}

/// Rows as [`Bins::read`] gives them. The last tile is filled up with rows that mean nothing.
pub struct BinnedRows {
    cells: Vec<Tile>,
    planes: usize,
    tiles: usize,
}

impl BinnedRows {
    /// The number of tiles.
    pub fn tiles(&self) -> usize {
        self.tiles
    }

    /// The planes of one tile.
    #[inline]
    pub fn planes(&self, tile: usize) -> &[Tile] {
        &self.cells[tile * self.planes..][..self.planes]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Layout, NEAR_ZERO};

    #[test]
    fn every_level_routes_like_the_scalar_test() {
        let edges =
            [-1.0, -0.5, -NEAR_ZERO, -0.0, 0.0, NEAR_ZERO, 0.1, 1.0, 70.0, 71.0, 2e9, 4_294_967_295.0, 5e9];
        let edges = [&edges[..], &[f64::NEG_INFINITY, f64::INFINITY]].concat();
        let around = edges.iter().flat_map(|&edge| [edge.next_down(), edge, edge.next_up()]);
        let values: Vec<f64> = around.chain([f64::NAN]).cycle().take(TILE_ROWS + 50).collect();
        let mut block = Block::zeros(Arc::new(Layout::new(0..2, 2)), values.len());
        (0..2).for_each(|signal| block.column_mut(signal).copy_from_slice(&values));
        let sets = [vec![], vec![0, 70], vec![1, 2_000_000_000], vec![u32::MAX]].map(Test::codes);
        let at_edge = |&edge: &f64| {
            [
                Test::AtMost(edge),
                Test::NonzeroAtMost(edge),
                Test::one_of([edge], false),
                Test::one_of([edge], true),
            ]
        };
        let mut splits = Vec::new();
        for (at, test) in edges.iter().flat_map(at_edge).chain(sets).enumerate() {
            let signal = u32::from(at % 3 == 0);
            splits.extend([false, true, true].map(|missing_left| Split {
                signal,
                test: test.clone(),
                missing_left,
            }));
        }
        // Alone, a split has only its own bounds to go by.
        for splits in splits.chunks(1).chain([&splits[..]]) {
            let (bins, tests) = Bins::new(&Vec::from_iter(splits)).unwrap();
            for level in SimdLevel::available() {
                let binned = bins.read(level, &block);
                for (split, test) in splits.iter().zip(&tests) {
                    let mut answers = [[0; TILE_ROWS]; 2];
                    dispatch!(level, _simd => for (tile, answers) in answers.iter_mut().enumerate() {
                        test.apply(binned.planes(tile), answers, |_, passes| passes & 1);
                        test.negated().apply(binned.planes(tile), answers, |left, passes| left | passes & 2);
                    });
                    for (&value, &answer) in values.iter().zip(answers.as_flattened()) {
                        assert_eq!(
                            answer,
                            if split.goes_left(value) { 1 } else { 2 },
                            "{value} at {split:?}"
                        );
                    }
                }
            }
        }
    }

    #[test]
    fn too_many_thresholds_have_no_bins() {
        let split = |at: usize| Split { signal: 0, test: Test::AtMost(at as f64), missing_left: true };
        let splits: Vec<Split> = (0..=MOST_BOUNDS).map(split).collect();
        assert!(Bins::new(&Vec::from_iter(&splits)).is_none());
        let (bins, tests) = Bins::new(&Vec::from_iter(&splits[..MOST_BOUNDS])).unwrap();
        let mut block = Block::zeros(Arc::new(Layout::new(0..1, 1)), 2);
        block.column_mut(0).copy_from_slice(&[MOST_BOUNDS as f64 - 1.0, 1e9]);
        let mut answers = [0; TILE_ROWS];
        let binned = bins.read(SimdLevel::available()[0], &block);
        tests[MOST_BOUNDS - 1].apply(binned.planes(0), &mut answers, |_, passes| passes & 1);
        assert_eq!(answers[..2], [1, 0]);
    }
}
