//! Sums per bin, and the best split that they allow.
//!
//! A *cell* is a row's or a bin's count, its weight (the loss's curvature), and the loss's negative gradient
//! for each output. For one-hot targets the gain is Gini's, and for numbers the fall in squared error.

use crate::Growth;
use crate::bins::{BinSet, Bins, Cuts, Feature};

/// Where a cell's negative gradients begin.
pub(crate) const FIRST_GRADIENT: usize = 2;

/// A cell per row.
#[derive(Clone, Copy)]
pub(crate) struct Cells<'a> {
    pub numbers: &'a [f64],
    pub stride: usize,
}

impl Cells<'_> {
    #[inline]
    pub fn of(&self, index: usize) -> &[f64] {
        &self.numbers[index * self.stride..][..self.stride]
    }

    pub fn total(&self, rows: &[u32]) -> Vec<f64> {
        let mut total = vec![0.0; self.stride];
        rows.iter().for_each(|&row| add(&mut total, self.of(row as usize)));
        total
    }
}

#[inline]
fn add(sum: &mut [f64], cell: &[f64]) {
    sum.iter_mut().zip(cell).for_each(|(sum, number)| *sum += number);
}

#[inline]
pub(crate) fn subtract(sum: &mut [f64], cell: &[f64]) {
    sum.iter_mut().zip(cell).for_each(|(sum, number)| *sum -= number);
}

/// The histograms of all features, for cells with one gradient. Each feature's commonest bin is found by subtraction.
pub(crate) fn fill_all(bins: &Bins, rows: &[u32], cells: Cells<'_>, total: &[f64], histogram: &mut Vec<f64>) {
    histogram.clear();
    histogram.resize(bins.offsets[bins.width()] * 3, 0.0);
    let (starts, uncommon) = bins.uncommon();
    let sums = histogram.as_chunks_mut::<3>().0;
    let numbers = cells.numbers.as_chunks::<3>().0;
    for &row in rows {
        let cell = numbers[row as usize];
        for &bin in &uncommon[starts[row as usize]..starts[row as usize + 1]] {
            add(&mut sums[bin as usize], &cell);
        }
    }
    for (feature, ends) in bins.features.iter().zip(bins.offsets.windows(2)) {
        let mut rest = [total[0], total[1], total[2]];
        sums[ends[0]..ends[1]].iter().for_each(|sum| subtract(&mut rest, sum));
        sums[ends[0] + usize::from(feature.commonest)] = rest;
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Cut {
    pub feature: usize,
    pub left: BinSet,
    pub gain: f64,
}

/// Finds the best cut of one node, feature by feature. Of equal cuts the first stays.
pub(crate) struct Finder<'a> {
    bins: &'a Bins,
    growth: &'a Growth,
    occupied: Vec<u8>,
    histogram: Vec<f64>,
    left: Vec<f64>,
}

impl<'a> Finder<'a> {
    pub fn new(bins: &'a Bins, growth: &'a Growth) -> Self {
        Self { bins, growth, occupied: Vec::new(), histogram: Vec::new(), left: Vec::new() }
    }

    /// Tries `feature` in a histogram of all features.
    pub fn try_filled(&mut self, feature: usize, histogram: &[f64], total: &[f64], best: &mut Option<Cut>) {
        let of_feature = &histogram[self.bins.offsets[feature] * 3..self.bins.offsets[feature + 1] * 3];
        self.occupied.resize(of_feature.len() / 3, 0);
        let mut count = 0;
        for (bin, cell) in of_feature.chunks_exact(3).enumerate() {
            self.occupied[count] = bin as u8;
            count += usize::from(cell[0] > 0.5);
        }
        self.occupied.truncate(count);
        self.scan::<3>(feature, of_feature, total, best);
    }

    /// Tries `feature` on `rows`, and says whether it varies there.
    pub fn try_rows(
        &mut self,
        feature: usize,
        rows: &[u32],
        cells: Cells<'_>,
        total: &[f64],
        best: &mut Option<Cut>,
    ) -> bool {
        match cells.stride {
            3 => self.fill_and_scan::<3>(feature, rows, cells, total, best),
            4 => self.fill_and_scan::<4>(feature, rows, cells, total, best),
            _ => self.fill_and_scan::<0>(feature, rows, cells, total, best),
        }
        self.occupied.len() > 1
    }

    /// `STRIDE` is the length of a cell, or zero if that is known only at run time.
    fn fill_and_scan<const STRIDE: usize>(
        &mut self,
        feature: usize,
        rows: &[u32],
        cells: Cells<'_>,
        total: &[f64],
        best: &mut Option<Cut>,
    ) {
        let stride = if STRIDE == 0 { cells.stride } else { STRIDE };
        let mut histogram = std::mem::take(&mut self.histogram);
        let mut touched = BinSet::default();
        histogram.resize(256 * stride, 0.0);
        for &row in rows {
            let bin = self.bins.features[feature].bin_of_row[row as usize];
            touched.add(bin);
            add(
                &mut histogram[usize::from(bin) * stride..][..stride],
                &cells.numbers[row as usize * stride..][..stride],
            );
        }
        self.occupied.clear();
        touched.append_to(&mut self.occupied);
        self.scan::<STRIDE>(feature, &histogram, total, best);
        self.occupied.iter().for_each(|&bin| histogram[usize::from(bin) * stride..][..stride].fill(0.0));
        self.histogram = histogram;
    }

    fn scan<const STRIDE: usize>(
        &mut self,
        at: usize,
        histogram: &[f64],
        total: &[f64],
        best: &mut Option<Cut>,
    ) {
        if self.occupied.len() < 2 {
            return;
        }
        let feature = &self.bins.features[at];
        let stride = total.len();
        let cell = |bin: u8| &histogram[usize::from(bin) * stride..][..stride];
        let has_missing = self.occupied[0] == 0;
        let orders = match feature.cuts {
            Cuts::Edges(_) => 1 + usize::from(has_missing),
            // With more than two classes, each class in turn is set against the rest.
            Cuts::Categories(_) => {
                if stride > FIRST_GRADIENT + 2 {
                    stride - FIRST_GRADIENT
                } else {
                    1
                }
            }
        };
        for order in 0..orders {
            match feature.cuts {
                Cuts::Edges(_) if order == 1 => self.occupied.rotate_left(1),
                Cuts::Edges(_) => {}
                Cuts::Categories(_) => {
                    let mean = |bin| {
                        cell(bin)[FIRST_GRADIENT + order] / (cell(bin)[1] + self.growth.category_smoothing)
                    };
                    self.occupied.sort_by(|&a, &b| mean(a).total_cmp(&mean(b)));
                }
            }
            let floor = best.map_or(self.growth.min_gain, |cut| cut.gain);
            if let Some((count, gain)) = self.best_prefix::<STRIDE>(histogram, total, floor) {
                *best = Some(Cut {
                    feature: at,
                    left: self.left_bins(feature, count, has_missing, cell, total),
                    gain,
                });
            }
        }
    }

    /// How many of the occupied bins go left in the best cut that gains more than `floor`.
    fn best_prefix<const STRIDE: usize>(
        &mut self,
        histogram: &[f64],
        total: &[f64],
        floor: f64,
    ) -> Option<(usize, f64)> {
        let growth = self.growth;
        let stride = if STRIDE == 0 { total.len() } else { STRIDE };
        let mut fixed = [0.0; STRIDE];
        self.left.clear();
        self.left.resize(stride, 0.0);
        let left = if STRIDE == 0 { &mut self.left[..] } else { &mut fixed[..] };
        let total = &total[..stride];
        let squared = |negative_gradient: f64| (negative_gradient.abs() - growth.l1).max(0.0).powi(2);
        let parent =
            total[FIRST_GRADIENT..].iter().map(|&negative_gradient| squared(negative_gradient)).sum::<f64>()
                / (total[1] + growth.l2);
        // Rounding must not pass for a gain, nor break a tie.
        let mut bar = (parent + floor) * (1.0 + 1e-12);
        let mut best = None;
        for (count, &bin) in (1..self.occupied.len()).zip(&self.occupied) {
            add(left, &histogram[usize::from(bin) * stride..][..stride]);
            let left_weight = left[1] + growth.l2;
            let right_weight = total[1] - left[1] + growth.l2;
            let mut lefts = 0.0;
            let mut rights = 0.0;
            for at in FIRST_GRADIENT..stride {
                (lefts, rights) = (lefts + squared(left[at]), rights + squared(total[at] - left[at]));
            }
            let is_roomy = (left[0].min(total[0] - left[0]) >= growth.min_rows as f64)
                & (left[1].min(total[1] - left[1]) >= growth.min_weight);
            if is_roomy & (lefts * right_weight + rights * left_weight > bar * left_weight * right_weight) {
                let score = lefts / left_weight + rights / right_weight;
                (bar, best) = (score * (1.0 + 1e-12), Some((count, score - parent)));
            }
        }
        best
    }

    fn left_bins<'h>(
        &self,
        feature: &Feature,
        count: usize,
        has_missing: bool,
        cell: impl Fn(u8) -> &'h [f64],
        total: &[f64],
    ) -> BinSet {
        let (before, after) = self.occupied.split_at(count);
        let is_larger = 2.0 * before.iter().map(|&bin| cell(bin)[0]).sum::<f64>() > total[0];
        // Values that the node never saw go with the missing ones, or else with the majority.
        let missing_left = if has_missing { before.contains(&0) } else { is_larger };
        match feature.cuts {
            Cuts::Categories(_) => (if missing_left { after } else { before }).iter().copied().collect(),
            Cuts::Edges(_) if before == [0] || after == [0] => (1..=u8::MAX).collect(),
            Cuts::Edges(_) => (u8::from(!missing_left)..=before[count - 1].midpoint(after[0] - 1)).collect(),
        }
    }
}
