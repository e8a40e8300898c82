use std::sync::OnceLock;

use apportion_forest::{Schema, Split, Test};

use crate::Dataset;

/// Bin 0 holds the missing values.
const MOST_BINS: usize = 255;

/// A dataset cut into at most 255 bins per feature. Make it once, and fit any number of trees to it.
#[derive(Debug)]
pub struct Bins {
    pub(crate) schema: Schema,
    pub(crate) features: Vec<Feature>,
    pub(crate) rows: usize,
    /// Empty if the rows count alike.
    weights: Vec<f64>,
    /// Where each feature's bins start among all bins, and at the end their number.
    pub(crate) offsets: Vec<usize>,
    uncommon: OnceLock<(Vec<usize>, Vec<u32>)>,
}

#[derive(Debug)]
pub(crate) struct Feature {
    pub bin_of_row: Vec<u8>,
    pub cuts: Cuts,
    pub commonest: u8,
}

#[derive(Debug)]
pub(crate) enum Cuts {
    /// Entry `k` is the upper end of bin `k + 1`. The last is infinite.
    Edges(Vec<f64>),
    /// Entry `k` is the category in bin `k + 1`. Rarer ones share the bin of missing values.
    Categories(Vec<u32>),
}

/// A set of bins.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct BinSet([u64; 4]);

impl BinSet {
    #[inline]
    pub fn has(&self, bin: u8) -> bool {
        self.0[usize::from(bin / 64)] >> (bin % 64) & 1 == 1
    }

    #[inline]
    pub fn add(&mut self, bin: u8) {
        self.0[usize::from(bin / 64)] |= 1 << (bin % 64);
    }

    pub fn append_to(self, bins: &mut Vec<u8>) {
        for (word, mut bits) in (0..).zip(self.0) {
            while bits != 0 {
                bins.push(64 * word + bits.trailing_zeros() as u8);
                bits &= bits - 1;
            }
        }
    }
}

impl FromIterator<u8> for BinSet {
    fn from_iter<I: IntoIterator<Item = u8>>(bins: I) -> Self {
        let mut set = Self::default();
        bins.into_iter().for_each(|bin| set.add(bin));
        set
    }
}

impl Bins {
    /// Cuts numeric features at quantiles. One with at most 255 values loses nothing.
    pub fn new(data: &Dataset) -> Self {
        let feature = |at| match data.levels(at) {
            0 => Feature::numeric(data.column(at)),
            levels => Feature::categorical(data.column(at), levels),
        };
        let bins = Self::of(data.schema().clone(), data.rows(), (0..data.width()).map(feature).collect());
        Self { weights: data.weights().to_vec(), ..bins }
    }

    /// Features that are 0 or 1, as `is_one(row, feature)` says.
    pub fn binary(rows: usize, width: usize, is_one: impl Fn(usize, usize) -> bool) -> Self {
        let feature = |at| {
            Feature::new(
                (0..rows).map(|row| 1 + u8::from(is_one(row, at))).collect(),
                Cuts::Edges(vec![0.5, f64::INFINITY]),
            )
        };
        Self::of(Schema::numeric(width), rows, (0..width).map(feature).collect())
    }

    fn of(schema: Schema, rows: usize, features: Vec<Feature>) -> Self {
        let mut offsets = vec![0];
        features.iter().for_each(|feature| offsets.push(offsets[offsets.len() - 1] + feature.count()));
        Self { schema, features, rows, weights: Vec::new(), offsets, uncommon: OnceLock::new() }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// What one row counts.
    pub(crate) fn weight(&self, row: usize) -> f64 {
        self.weights.get(row).copied().unwrap_or(1.0)
    }

    /// Makes the curvature and gradients in `cells`, which has those of each row in turn, count by their rows' weights.
    pub(crate) fn weigh(&self, cells: &mut [f64], stride: usize, rows: impl Iterator<Item = usize>) {
        if self.weights.is_empty() {
            return;
        }
        for row in rows {
            cells[row * stride + 1..(row + 1) * stride].iter_mut().for_each(|sum| *sum *= self.weights[row]);
        }
    }

    /// The number of features.
    pub fn width(&self) -> usize {
        self.features.len()
    }

    /// Each row's bins, among all bins, other than each feature's commonest: where each row's start, and them.
    pub(crate) fn uncommon(&self) -> &(Vec<usize>, Vec<u32>) {
        self.uncommon.get_or_init(|| {
            let mut starts = vec![0];
            let mut bins = Vec::new();
            for row in 0..self.rows {
                let own = self
                    .features
                    .iter()
                    .zip(&self.offsets)
                    .filter(|(feature, _)| feature.bin_of_row[row] != feature.commonest);
                bins.extend(own.map(|(feature, &offset)| offset as u32 + u32::from(feature.bin_of_row[row])));
                starts.push(bins.len());
            }
            (starts, bins)
        })
    }

    /// The question on raw values that sends the bins in `left` to the left.
    pub(crate) fn split(&self, feature: usize, left: BinSet) -> Split {
        let test = match &self.features[feature].cuts {
            Cuts::Edges(edges) => {
                Test::AtMost(edges[(1..=edges.len()).rfind(|&bin| left.has(bin as u8)).unwrap_or(1) - 1])
            }
            Cuts::Categories(codes) => {
                Test::codes((1..=u8::MAX).zip(codes).filter(|(bin, _)| left.has(*bin)).map(|(_, &code)| code))
            }
        };
        Split { signal: feature as u32, test, missing_left: left.has(0) }
    }
}

impl Feature {
    fn new(bin_of_row: Vec<u8>, cuts: Cuts) -> Self {
        let mut counts = [0_u32; 256];
        bin_of_row.iter().for_each(|&bin| counts[usize::from(bin)] += 1);
        Self {
            commonest: (0..=u8::MAX).max_by_key(|&bin| counts[usize::from(bin)]).unwrap_or(0),
            bin_of_row,
            cuts,
        }
    }

    pub fn count(&self) -> usize {
        1 + match &self.cuts {
            Cuts::Edges(edges) => edges.len(),
            Cuts::Categories(codes) => codes.len(),
        }
    }

    fn numeric(cells: &[f64]) -> Self {
        let mut sorted: Vec<f64> = cells.iter().copied().filter(|cell| !cell.is_nan()).collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let runs: Vec<&[f64]> = sorted.chunk_by(|a, b| a == b).collect();
        // A value that fills a bin by itself must not make the other bins coarse.
        let fair = sorted.len().div_ceil(MOST_BINS);
        let mut edges = Vec::new();
        let mut inside = 0;
        let mut rest = runs.iter().map(|run| run.len().min(fair)).sum::<usize>();
        for (at, pair) in runs.windows(2).enumerate() {
            let bins_left = MOST_BINS - edges.len();
            inside += pair[0].len().min(fair);
            if bins_left > 1
                && (runs.len() - at <= bins_left || inside * bins_left >= rest || pair[1].len() > fair)
            {
                let middle = pair[0][0].midpoint(pair[1][0]);
                edges.push(if middle < pair[1][0] { middle } else { pair[0][0] });
                rest -= std::mem::take(&mut inside);
            }
        }
        edges.push(f64::INFINITY);
        let bin = |&cell: &f64| {
            if cell.is_nan() { 0 } else { 1 + edges.partition_point(|&edge| edge < cell) as u8 }
        };
        Self::new(cells.iter().map(bin).collect(), Cuts::Edges(edges))
    }

    fn categorical(cells: &[f64], levels: usize) -> Self {
        let mut counts = vec![0; levels];
        cells.iter().filter(|cell| !cell.is_nan()).for_each(|&code| counts[code as usize] += 1);
        let mut codes: Vec<u32> = (0..levels as u32).collect();
        codes.sort_by_key(|&code| std::cmp::Reverse(counts[code as usize]));
        codes.truncate(MOST_BINS);
        let mut bin_of_code = vec![0; levels];
        (1..=u8::MAX).zip(&codes).for_each(|(bin, &code)| bin_of_code[code as usize] = bin);
        Self::new(
            cells.iter().map(|&code| if code.is_nan() { 0 } else { bin_of_code[code as usize] }).collect(),
            Cuts::Categories(codes),
        )
    }
}
