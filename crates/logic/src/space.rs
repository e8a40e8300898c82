//! Cells, sets of them, and the questions that splits ask.

use std::ops::Range;

use apportion_core::{Result, refuse};
use apportion_forest::{Encoding, Forest, Guard, Schema, Split, Test};
use rustc_hash::FxHashMap;

const MOST_LISTED_CODES: f64 = 1024.0;

/// A box: for each feature, a bit per cell.
pub(crate) type Region = Vec<u64>;

/// Cell `k` holds the values above edge `k - 1`, up to edge `k`. After the last of those comes the missing value's.
#[derive(Debug)]
pub(crate) struct Axis {
    pub edges: Vec<f64>,
    pub is_category: bool,
    /// Its words in a region.
    pub words: Range<usize>,
    /// The cells of the number that the first model reads as missing. They answer its questions as the missing value does.
    marked: Range<usize>,
    /// The rules by which the models refuse values.
    guards: Vec<Guard>,
}

impl Axis {
    pub fn missing(&self) -> usize {
        self.edges.len() + 1
    }

    pub fn cell(&self, value: f64) -> usize {
        if value.is_nan() { self.missing() } else { self.edges.partition_point(|&edge| edge < value) }
    }

    /// The least and the greatest value of a cell.
    pub fn ends(&self, cell: usize) -> (f64, f64) {
        (
            cell.checked_sub(1).map_or(f64::NEG_INFINITY, |below| self.edges[below].next_up()),
            self.edges.get(cell).copied().unwrap_or(f64::INFINITY),
        )
    }

    /// The cells of the numbers that round to `marker`. A fraction is no category's code.
    fn marked_cells(&self, marker: Option<f32>) -> Range<usize> {
        let (low, high) = match marker.map(f64::from) {
            Some(marker) if self.is_category && marker.fract() == 0.0 => (marker, marker),
            Some(marker) if !self.is_category => match Test::one_of([marker], true) {
                Test::Within(intervals) if !intervals.is_empty() => intervals[0],
                _ => return 0..0,
            },
            _ => return 0..0,
        };
        self.cell(low)..self.cell(high) + 1
    }

    /// Whether the models give any output for the cell.
    pub fn takes(&self, cell: usize) -> bool {
        self.guards.iter().all(|guard| guard.split.goes_left(self.sample(cell)) != guard.refuses_left)
    }

    /// The codes of a category's cell. Codes that no split names share one; of a long run of them, only the first and
    /// `wanted` are given.
    pub fn codes(&self, cell: usize, wanted: f64) -> Vec<f64> {
        let first = self.sample(cell);
        if first >= 0.0 && self.ends(cell).1 - first < MOST_LISTED_CODES {
            return (first as u64..=self.ends(cell).1 as u64).map(|code| code as f64).collect();
        }
        let is_another = !wanted.is_nan() && wanted != first && self.cell(wanted) == cell;
        [first].into_iter().chain(is_another.then_some(wanted)).collect()
    }

    /// A value in the cell.
    pub fn sample(&self, cell: usize) -> f64 {
        if cell == self.missing() {
            return f64::NAN;
        }
        let (low, high) = self.ends(cell);
        if self.is_category { low.ceil().max(-1.0) + 0.0 } else { 0.0_f64.clamp(low, high) }
    }
}

#[derive(Debug)]
pub(crate) struct Question {
    pub feature: usize,
    /// Where the feature's words start in a region.
    first: usize,
    /// The cells that answer yes.
    pub yes: Vec<u64>,
}

#[derive(Debug)]
pub(crate) struct Space {
    pub schema: Schema,
    pub axes: Vec<Axis>,
    pub questions: Vec<Question>,
    known: FxHashMap<(usize, Vec<u64>), u32>,
}

impl Space {
    /// The cells that no split of `forests` tells apart.
    pub fn new(forests: &[&Forest]) -> Result<Self> {
        let schema = forests[0].schema().clone();
        let mut edges = vec![Vec::new(); forests[0].schema().width];
        if schema.encodings.iter().any(|encoding| encoding.1 == Encoding::Hashed)
            || forests.iter().flat_map(|forest| forest.trees()).any(|tree| tree.is_linear())
        {
            refuse!(
                Input,
                "proofs do not cover linear leaves or CatBoost's hashed categories; encode the categories as numbers before training"
            );
        }
        let guards = || forests.iter().flat_map(|forest| forest.guards());
        for split in
            forests.iter().flat_map(|forest| forest.splits()).chain(guards().map(|guard| &guard.split))
        {
            push_edges(&split.test, &mut edges[split.signal as usize]);
        }
        let mut axes = Vec::new();
        let mut first = 0;
        for (feature, mut edges) in edges.into_iter().enumerate() {
            let is_category = *schema.encoding(feature) != Encoding::Number;
            if let Encoding::Categories { labels, .. } = schema.encoding(feature) {
                edges.extend((0..labels.len()).flat_map(|code| around(code as f64)));
            }
            for marker in forests.iter().filter_map(|forest| forest.schema().missing_marker).map(f64::from) {
                if !is_category {
                    push_edges(&Test::one_of([marker], true), &mut edges);
                } else if marker.fract() == 0.0 {
                    edges.extend([0.0, marker].into_iter().flat_map(around));
                }
            }
            edges.retain(|edge| edge.is_finite());
            edges.sort_by(f64::total_cmp);
            edges.dedup();
            let words = first..first + (edges.len() + 2).div_ceil(64);
            first = words.end;
            let guards = guards().filter(|guard| guard.split.signal as usize == feature).cloned().collect();
            let axis = Axis { edges, is_category, words, marked: 0..0, guards };
            axes.push(Axis { marked: axis.marked_cells(schema.missing_marker), ..axis });
        }
        Ok(Self { schema, axes, questions: Vec::new(), known: FxHashMap::default() })
    }

    /// The question that `split` asks, in a model that reads `marker` as missing.
    pub fn question(&mut self, split: &Split, marker: Option<f32>) -> u32 {
        let feature = split.signal as usize;
        let axis = &self.axes[feature];
        let marked = axis.marked_cells(marker);
        let mut yes = vec![0; axis.words.len()];
        for cell in 0..=axis.missing() {
            let value = if marked.contains(&cell) { f64::NAN } else { axis.sample(cell) };
            yes[cell / 64] |= u64::from(split.goes_left(value)) << (cell % 64);
        }
        *self.known.entry((feature, yes.clone())).or_insert_with(|| {
            self.questions.push(Question { feature, first: axis.words.start, yes });
            self.questions.len() as u32 - 1
        })
    }

    /// The box of the cells that `has(feature, cell)` names.
    pub fn region(&self, has: impl Fn(usize, usize) -> bool) -> Region {
        let mut region = vec![0; self.axes.last().map_or(0, |axis| axis.words.end)];
        for (feature, axis) in self.axes.iter().enumerate() {
            (0..=axis.missing()).for_each(|cell| {
                region[axis.words.start + cell / 64] |= u64::from(has(feature, cell)) << (cell % 64)
            });
        }
        region
    }

    /// Every number and known category, and with `missing` the missing value if the library takes it.
    pub fn domain(&self, missing: bool) -> Region {
        self.region(|feature, cell| match (self.schema.encoding(feature), &self.axes[feature]) {
            (_, axis) if !axis.takes(cell) => false,
            (_, axis) if cell == axis.missing() => missing && !self.schema.refuses_missing,
            (Encoding::Categories { labels, .. }, axis) => {
                (0.0..labels.len() as f64).contains(&axis.sample(cell))
            }
            (Encoding::Codes, axis) => axis.edges.is_empty() || axis.sample(cell) >= 0.0,
            _ => true,
        })
    }

    pub fn cells<'r>(&self, region: &'r [u64], feature: usize) -> impl Iterator<Item = usize> + use<'r> {
        let words = &region[self.axes[feature].words.clone()];
        let ones = |bits: u64| {
            std::iter::successors(Some(bits), |bits| Some(bits & bits.wrapping_sub(1)))
                .take_while(|&bits| bits != 0)
        };
        words.iter().enumerate().flat_map(move |(word, &bits)| {
            ones(bits).map(move |bits| 64 * word + bits.trailing_zeros() as usize)
        })
    }

    /// A feature's first and last cell of numbers in the box, if it has any, and whether it may be missing. The marker
    /// counts as missing, since it would stretch the range of every leaf that takes it.
    #[inline]
    pub fn extent(&self, region: &[u64], feature: usize) -> (Option<(usize, usize)>, bool) {
        let axis = &self.axes[feature];
        let words = &region[axis.words.clone()];
        let missing = axis.missing();
        let gaps = |word: usize| u64::from(word == missing / 64) << (missing % 64) | bits(&axis.marked, word);
        let numbers = |word: usize| words[word] & !gaps(word);
        let held = || (0..words.len()).filter(|&word| numbers(word) != 0);
        let first = held().next().map(|word| 64 * word + numbers(word).trailing_zeros() as usize);
        let last = held().next_back().map(|word| 64 * word + numbers(word).ilog2() as usize);
        (first.zip(last), (0..words.len()).any(|word| words[word] & gaps(word) != 0))
    }

    /// Sets a feature to the cells from that of `low` to that of `high`, but for those that the model refuses.
    pub fn set_between(&self, region: &mut [u64], feature: usize, low: f64, high: f64) {
        let axis = &self.axes[feature];
        let cells = axis.cell(low)..axis.cell(high) + 1;
        self.set(region, feature, cells.clone());
        if !axis.guards.is_empty() {
            for cell in cells.filter(|&cell| !axis.takes(cell)) {
                region[axis.words.start + cell / 64] &= !(1 << (cell % 64));
            }
        }
    }

    /// Sets a feature to the cells in a range.
    pub fn set(&self, region: &mut [u64], feature: usize, cells: Range<usize>) {
        for (word, held) in region[self.axes[feature].words.clone()].iter_mut().enumerate() {
            *held = bits(&cells, word);
        }
    }

    /// Whether the box has cells that answer yes, and cells that answer no.
    #[inline]
    pub fn sides(&self, question: u32, region: &[u64]) -> [bool; 2] {
        let Question { first, yes, .. } = &self.questions[question as usize];
        let found = yes
            .iter()
            .zip(&region[*first..])
            .fold([0, 0], |found, (yes, cells)| [found[0] | (cells & yes), found[1] | (cells & !yes)]);
        found.map(|cells| cells != 0)
    }

    /// Keeps one side: 0 is yes. The words that change go on the `trail`.
    #[inline]
    pub fn narrow(&self, question: u32, side: usize, region: &mut [u64], trail: &mut Vec<u64>) {
        let Question { first, yes, .. } = &self.questions[question as usize];
        for (cells, yes) in region[*first..].iter_mut().zip(yes) {
            trail.push(*cells);
            *cells &= if side == 0 { *yes } else { !yes };
        }
    }

    /// Undoes the latest [`narrow`](Self::narrow).
    #[inline]
    pub fn widen(&self, question: u32, region: &mut [u64], trail: &mut Vec<u64>) {
        let Question { first, yes, .. } = &self.questions[question as usize];
        region[*first..][..yes.len()]
            .iter_mut()
            .rev()
            .for_each(|cells| *cells = trail.pop().expect("it was narrowed"));
    }

    #[inline]
    pub fn answer(&self, question: u32, point: &[usize]) -> usize {
        let Question { feature, yes, .. } = &self.questions[question as usize];
        (!yes[point[*feature] / 64] >> (point[*feature] % 64) & 1) as usize
    }

    /// Each feature's cell.
    pub fn point(&self, row: &[f64]) -> Vec<usize> {
        self.axes.iter().zip(row).map(|(axis, &value)| axis.cell(value)).collect()
    }

    /// A row in the box, as near to `near` as it allows, within `limits`, and in round numbers where it differs.
    pub fn witness(&self, region: &[u64], near: &[f64], limits: &[(f64, f64)]) -> Vec<f64> {
        let value = |(feature, axis): (usize, &Axis)| {
            let nearest = axis.cell(near[feature]);
            let cell = self
                .cells(region, feature)
                .min_by_key(|&cell| (cell != nearest && cell == axis.missing(), cell.abs_diff(nearest)))
                .expect("a box is never empty");
            if cell == axis.missing() || (axis.is_category && cell != nearest) {
                return axis.sample(cell);
            }
            let ends = axis.ends(cell);
            let limits = limits.get(feature).copied().unwrap_or((f64::MIN, f64::MAX));
            let low = ends.0.max(limits.0);
            let high = ends.1.min(limits.1);
            let near = if near[feature].is_nan() { 0.0 } else { near[feature] };
            if near < low {
                crate::words::rounded_toward(low, high)
            } else if near > high {
                crate::words::rounded_toward(high, low)
            } else {
                near
            }
        };
        self.axes.iter().enumerate().map(value).collect()
    }
}

/// The bits of `cells` that lie in one word of a feature.
#[inline]
fn bits(cells: &Range<usize>, word: usize) -> u64 {
    let below = |end: usize| !u64::MAX.unbounded_shl(end.saturating_sub(64 * word).min(64) as u32);
    below(cells.end) & !below(cells.start)
}

/// The edges of the cell that holds one whole code. Cutting toward zero gives code 0 everything above -1.
fn around(code: f64) -> [f64; 2] {
    if code < 0.0 {
        [code - 1.0, code]
    } else {
        [if code == 0.0 { -1.0 } else { code.next_down() }, (code + 1.0).next_down()]
    }
}

fn push_edges(test: &Test, edges: &mut Vec<f64>) {
    test.push_bounds(edges);
    // Codes start at zero, so what lies below needs a cell of its own.
    if matches!(test, Test::Codes(_)) {
        edges.extend(around(0.0));
    }
}
