//! The quality of each feature's best split at a node.

use super::tree::{Member, Question};
use super::{Criterion, TreeOptions};
use crate::{Dataset, Target};

const MISSING: u32 = u32::MAX;
/// Gains are compared with this margin, so that rounding cannot decide a tie.
const MARGIN: f64 = 1e-10;

/// The rows that trees are built on, with each value replaced by its rank.
pub(super) struct Training {
    pub data: Dataset,
    pub target: Target,
    pub classes: Vec<u32>,
    pub options: TreeOptions,
    ranks: Vec<Vec<u32>>,
    /// Each feature's distinct values, ascending.
    values: Vec<Vec<f64>>,
    /// `n log2 n` for whole numbers.
    logs: Vec<f64>,
}

impl Training {
    pub fn new(data: Dataset, target: Target, options: TreeOptions) -> Self {
        let distinct = |feature| {
            let mut values: Vec<f64> =
                data.column(feature).iter().copied().filter(|value| !value.is_nan()).collect();
            values.sort_unstable_by(f64::total_cmp);
            values.dedup();
            values
        };
        let values: Vec<Vec<f64>> = (0..data.width()).map(distinct).collect();
        let rank = |values: &[f64], cell: f64| {
            if cell.is_nan() { MISSING } else { values.partition_point(|&value| value < cell) as u32 }
        };
        let ranks = values
            .iter()
            .enumerate()
            .map(|(at, values)| data.column(at).iter().map(|&cell| rank(values, cell)).collect())
            .collect();
        let logs = (0..=data.rows()).map(|count| count as f64 * (count.max(1) as f64).log2()).collect();
        Self {
            classes: target.values.iter().map(|&class| class as u32).collect(),
            data,
            target,
            options,
            ranks,
            values,
            logs,
        }
    }

    #[inline]
    fn log_term(&self, weight: f64) -> f64 {
        let whole = weight as u32;
        if f64::from(whole) == weight {
            self.logs[whole as usize]
        } else {
            weight * weight.max(1e-300).log2()
        }
    }

    /// Impurity times weight.
    #[inline]
    fn impurity(&self, weights: impl Iterator<Item = f64>, total: f64) -> f64 {
        match self.options.criterion {
            Criterion::Gini => total - weights.map(|weight| weight * weight).sum::<f64>() / total,
            _ => self.log_term(total) - weights.map(|weight| self.log_term(weight)).sum::<f64>(),
        }
    }
}

pub(super) struct Scorer<'a> {
    training: &'a Training,
    /// Per rank and class; all zero between calls.
    histogram: Vec<f64>,
    /// A bit per rank; all zero between calls.
    seen: Vec<u64>,
    ranks: Vec<usize>,
    known: Vec<f64>,
    left: Vec<f64>,
}

impl<'a> Scorer<'a> {
    pub fn new(training: &'a Training) -> Self {
        let most = training.values.iter().map(Vec::len).max().unwrap_or(0);
        let classes = training.target.levels();
        Self {
            training,
            histogram: vec![0.0; most * classes],
            seen: vec![0; most.div_ceil(64)],
            ranks: Vec::new(),
            known: Vec::new(),
            left: Vec::new(),
        }
    }

    /// The best question, unless the node is to be a leaf. `varying` gets the features that could split below.
    pub fn best(
        &mut self,
        members: &[Member],
        weights: &[f64],
        features: &[usize],
        varying: &mut Vec<usize>,
    ) -> Option<Question> {
        let training = self.training;
        let total = weights.iter().sum::<f64>();
        if total < 2.0 * training.options.min_rows as f64
            || weights.iter().any(|&weight| weight >= total - MARGIN)
        {
            return None;
        }
        let mut best: Option<(i64, Question)> = None;
        for &feature in features {
            self.count(feature, members, weights);
            if self.ranks.len() > 1 {
                varying.push(feature);
                let found = if training.data.levels(feature) > 0 {
                    self.by_category(total)
                } else {
                    self.by_threshold(feature, total)
                };
                // Whole steps keep the order of two features the same whichever others are present.
                if let Some((quality, threshold)) =
                    found.map(|(quality, threshold)| ((quality / MARGIN).round() as i64, threshold))
                    && best.is_none_or(|best| quality > best.0)
                {
                    best = Some((quality, Question { feature, threshold }));
                }
            }
            self.ranks
                .iter()
                .for_each(|&rank| self.histogram[rank * weights.len()..][..weights.len()].fill(0.0));
        }
        best.map(|best| best.1)
    }

    fn count(&mut self, feature: usize, members: &[Member], weights: &[f64]) {
        let ranks = &self.training.ranks[feature];
        let classes = &self.training.classes;
        self.known.clear();
        self.known.extend(weights);
        for &(row, share) in members {
            match (ranks[row as usize], classes[row as usize] as usize) {
                (MISSING, class) => self.known[class] -= share,
                (rank, class) => {
                    self.histogram[rank as usize * weights.len() + class] += share;
                    self.seen[rank as usize / 64] |= 1 << (rank % 64);
                }
            }
        }
        self.ranks.clear();
        for (word, bits) in
            self.seen[..self.training.values[feature].len().div_ceil(64)].iter_mut().enumerate()
        {
            while *bits != 0 {
                self.ranks.push(64 * word + bits.trailing_zeros() as usize);
                *bits &= *bits - 1;
            }
        }
    }

    /// `after` is the branches' impurity, `sizes` the sum of their log terms, and `cost` is in bits.
    fn quality(&self, after: f64, sizes: f64, cost: f64, total: f64) -> Option<f64> {
        let training = self.training;
        let known = self.known.iter().sum::<f64>();
        let gain = (training.impurity(self.known.iter().copied(), known) - after - cost) / total;
        let spread = || (training.log_term(total) - sizes - training.log_term(total - known)) / total;
        (gain > training.options.min_gain + MARGIN)
            .then(|| if training.options.criterion == Criterion::GainRatio { gain / spread() } else { gain })
    }

    fn by_category(&self, total: f64) -> Option<(f64, Option<f64>)> {
        let training = self.training;
        let classes = self.known.len();
        let mut after = 0.0;
        let mut sizes = 0.0;
        let mut roomy = 0;
        for weights in self.ranks.iter().map(|&rank| &self.histogram[rank * classes..][..classes]) {
            let size = weights.iter().sum();
            (after, sizes) =
                (after + training.impurity(weights.iter().copied(), size), sizes + training.log_term(size));
            roomy += usize::from(size >= training.options.min_rows as f64);
        }
        self.quality(after, sizes, 0.0, total).filter(|_| roomy >= 2).map(|quality| (quality, None))
    }

    fn by_threshold(&mut self, feature: usize, total: f64) -> Option<(f64, Option<f64>)> {
        let training = self.training;
        let classes = self.known.len();
        let known = self.known.iter().sum::<f64>();
        let least = (0.1 * known / classes as f64).min(25.0).max(training.options.min_rows as f64);
        self.left.clear();
        self.left.resize(classes, 0.0);
        let mut size = 0.0;
        let mut tries = 0_u32;
        let mut best = (f64::INFINITY, 0, 0.0);
        for (at, &rank) in self.ranks[..self.ranks.len() - 1].iter().enumerate() {
            for (left, weight) in self.left.iter_mut().zip(&self.histogram[rank * classes..]) {
                (*left, size) = (*left + weight, size + weight);
            }
            if size >= least && known - size >= least {
                let right = self.known.iter().zip(&self.left).map(|(known, left)| known - left);
                let after = training.impurity(self.left.iter().copied(), size)
                    + training.impurity(right, known - size);
                tries += 1;
                if after < best.0 - MARGIN {
                    best = (after, at, size);
                }
            }
        }
        let (after, at, size) = (tries > 0).then_some(best)?;
        // Naming one of many thresholds takes bits, as in C4.5's eighth release.
        let cost = if training.options.criterion == Criterion::Gini {
            0.0
        } else {
            training.logs[tries as usize] / f64::from(tries)
        };
        let [low, high] = [at, at + 1].map(|at| training.values[feature][self.ranks[at]]);
        let threshold = if low.midpoint(high) < high { low.midpoint(high) } else { low };
        self.quality(after, training.log_term(size) + training.log_term(known - size), cost, total)
            .map(|quality| (quality, Some(threshold)))
    }
}
