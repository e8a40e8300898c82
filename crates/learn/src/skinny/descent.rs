//! Proximal mini-batch descent.

use apportion_core::{Meter, Random, Result, mean_and_spread};
use apportion_forest::Link;
use ndarray::{Array2, Axis};
use rand::seq::SliceRandom;

use super::soft::SoftTrees;
use super::{Penalty, Recipe};

const MOST_JUDGING_ROWS: usize = 800;

/// Encoded rows and their targets.
#[derive(Clone)]
pub(super) struct Rows {
    pub inputs: Array2<f64>,
    pub truths: Vec<f64>,
}

impl Rows {
    pub fn take(&self, rows: &[u32]) -> Self {
        let rows: Vec<usize> = rows.iter().map(|&row| row as usize).collect();
        Self {
            inputs: self.inputs.select(Axis(0), &rows),
            truths: rows.iter().map(|&row| self.truths[row]).collect(),
        }
    }

    pub fn narrowed(&self, columns: &[usize]) -> Self {
        let inputs = Array2::from_shape_fn((self.truths.len(), columns.len()), |(row, at)| {
            self.inputs[(row, columns[at])]
        });
        Self { inputs, truths: self.truths.clone() }
    }
}

/// Soft trees on some of the encoded columns.
#[derive(Clone)]
pub(super) struct Fit {
    pub trees: SoftTrees,
    /// Each input's encoded column, and that column's feature.
    pub columns: Vec<usize>,
    pub features: Vec<usize>,
    pub steps: usize,
}

impl Fit {
    /// Each remaining feature, and the squared norm of its weights.
    pub fn norms(&self) -> Vec<(usize, f64)> {
        let mut norms: Vec<(usize, f64)> = Vec::new();
        for (&feature, plane) in self.features.iter().zip(self.trees.planes.rows()) {
            match norms.last_mut().filter(|last| last.0 == feature) {
                Some(last) => last.1 += plane.dot(&plane),
                None => norms.push((feature, plane.dot(&plane))),
            }
        }
        norms
    }

    /// Drops, for good, all but the `count` features of largest norm, and any whose weights are zero.
    pub fn keep_largest(&mut self, count: usize, [training, held]: [&Rows; 2]) {
        let mut norms = self.norms();
        norms.retain(|norm| norm.1 > 0.0);
        for (feature, norm) in &mut norms {
            // Each column of a wide category gathers weight from noise. Its norm counts as far as held-out rows surely bear it out.
            let width = self.features.partition_point(|other| other <= feature)
                - self.features.partition_point(|other| other < feature);
            if width > 2 {
                let (rise, error) = self.rise_without(*feature, held);
                let borne_out = (rise - error) / self.rise_without(*feature, training).0.max(1e-12);
                *norm *= borne_out.clamp(1.0 / width as f64, 1.0);
            }
        }
        self.keep_best(norms, count);
    }

    /// Drops all but the `count` features of `worths` that are worth most.
    pub fn keep_best(&mut self, mut worths: Vec<(usize, f64)>, count: usize) {
        worths.sort_by(|a, b| b.1.total_cmp(&a.1));
        let kept: std::collections::HashSet<usize> =
            worths.into_iter().take(count).map(|worth| worth.0).collect();
        let inputs: Vec<usize> =
            (0..self.features.len()).filter(|&at| kept.contains(&self.features[at])).collect();
        self.trees.planes = self.trees.planes.select(Axis(0), &inputs);
        (self.columns, self.features) =
            inputs.iter().map(|&at| (self.columns[at], self.features[at])).unzip();
    }

    /// Each row's loss.
    pub fn losses(&self, rows: &Rows) -> Vec<f64> {
        self.losses_of(&rows.narrowed(&self.columns))
    }

    pub fn mean_loss(&self, rows: &Rows) -> f64 {
        self.losses(rows).iter().sum::<f64>() / rows.truths.len() as f64
    }

    /// By how much the mean loss rises if `feature` is at its mean in every row, and the standard error of that.
    pub fn rise_without(&self, feature: usize, rows: &Rows) -> (f64, f64) {
        let every = rows.truths.len().div_ceil(MOST_JUDGING_ROWS);
        let mut rows =
            rows.take(&Vec::from_iter((0..rows.truths.len() as u32).step_by(every))).narrowed(&self.columns);
        let with = self.losses_of(&rows);
        for (mut inputs, _) in
            rows.inputs.columns_mut().into_iter().zip(&self.features).filter(|(_, of)| **of == feature)
        {
            inputs.fill(0.0);
        }
        let rises =
            Vec::from_iter(self.losses_of(&rows).iter().zip(with).map(|(without, with)| without - with));
        let (mean, spread) = mean_and_spread(&rises);
        (mean, spread / (rises.len() as f64).sqrt())
    }

    /// `rows` have only the fit's columns.
    fn losses_of(&self, rows: &Rows) -> Vec<f64> {
        let raw = self.trees.predict(rows.inputs.view());
        let link = if raw.ncols() == 1 { Link::Identity } else { Link::Softmax(1.0) };
        raw.as_slice()
            .expect("in standard layout")
            .chunks(raw.ncols())
            .zip(&rows.truths)
            .map(|(raw, &truth)| link.loss(raw, truth))
            .collect()
    }

    /// Takes at least `steps` steps, in whole epochs, each followed by the penalty's thresholding.
    pub fn descend(
        &mut self,
        rows: &Rows,
        recipe: &Recipe,
        steps: usize,
        rng: &mut Random,
        meter: &Meter<'_>,
    ) -> Result<()> {
        let rows = rows.narrowed(&self.columns);
        let rate = recipe.rate;
        let splits = self.trees.biases.len() as f64;
        let mut order: Vec<u32> = (0..rows.truths.len() as u32).collect();
        let mut taken = 0;
        while taken < steps {
            order.shuffle(rng);
            // A small last batch would take a full step on little evidence.
            for batch in order
                .chunks_exact(recipe.batch.min(order.len()))
                .take(steps - taken)
                .map(|batch| rows.take(batch))
            {
                let gradient = self.trees.gradient(batch.inputs.view(), &batch.truths);
                let decay = (1.0 - 2.0 * rate * recipe.ridge / splits).max(0.0);
                self.trees
                    .planes
                    .zip_mut_with(&gradient.planes, |weight, slope| *weight = decay * *weight - rate * slope);
                self.trees.biases.scaled_add(-rate, &gradient.biases);
                self.trees.leaves.scaled_add(-rate, &gradient.leaves);
                (taken, self.steps) = (taken + 1, self.steps + 1);
                self.threshold(recipe);
                meter.advance(0)?;
            }
        }
        Ok(())
    }

    fn threshold(&mut self, recipe: &Recipe) {
        if recipe.penalty == Penalty::Budget {
            return;
        }
        let norms = self.norms();
        let splits = self.trees.biases.len();
        for (feature, mut plane) in self.features.iter().zip(self.trees.planes.rows_mut()) {
            let squared = norms[norms.partition_point(|norm| norm.0 < *feature)].1;
            plane *= recipe.penalty.kept_share(squared.sqrt(), recipe.rate, splits, self.steps);
        }
    }
}

impl Penalty {
    /// What the proximal step multiplies a feature's weights by.
    fn kept_share(self, norm: f64, rate: f64, splits: usize, step: usize) -> f64 {
        match self {
            Self::Budget => 1.0,
            Self::Count { strength, pace } => {
                f64::from(norm * norm >= -2.0 * rate * strength * (-pace * step as f64).exp_m1())
            }
            Self::GroupLasso { strength } => {
                (1.0 - rate * strength / ((splits as f64).sqrt() * norm)).max(0.0)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thresholding_minimises_its_subproblem() {
        let rate = 0.3;
        let splits = 4;
        let count: fn(f64) -> f64 = |size| f64::from(size != 0.0) * 0.7;
        for (penalty, cost) in [
            (Penalty::Count { strength: 0.7, pace: f64::INFINITY }, count),
            (Penalty::GroupLasso { strength: 0.7 }, |size| size * 0.35),
        ] {
            for norm in [0.05, 0.3, 0.6, 0.7, 2.0] {
                let objective =
                    |share: f64| (norm - share * norm).powi(2) / (2.0 * rate) + cost(share * norm);
                let found = objective(penalty.kept_share(norm, rate, splits, 1));
                assert!((0..=1000).all(|share| found <= objective(f64::from(share) / 1000.0) + 1e-12));
            }
        }
    }
}
