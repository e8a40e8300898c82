use apportion_core::{Meter, Result, Run, refuse};
use apportion_forest::{Forest, Link, Outputs};
use ndarray::Array2;
use rand::RngExt;

use crate::grow::Grower;
use crate::histogram::{Cells, FIRST_GRADIENT};
use crate::{Bins, Growth, Target};

/// A random forest, or a single tree.
#[derive(Clone, Debug)]
pub struct Bagging {
    /// How many trees are averaged.
    pub trees: usize,
    /// Whether each gets a bootstrap sample of the rows.
    pub bootstrap: bool,
    /// How each grows.
    pub growth: Growth,
}

/// What [`Bagging::fit`] gives.
#[derive(Clone, Debug)]
pub struct Bagged {
    /// Its output is the mean target, or the class probabilities.
    pub forest: Forest,
    /// Rows by outputs: the prediction of the trees that did not see the row; the overall mean if all did.
    pub out_of_bag: Array2<f64>,
    /// Each feature's total gain.
    pub gains: Vec<f64>,
}

impl Bagging {
    /// One tree on all rows and features.
    pub fn single(growth: Growth) -> Self {
        Self { trees: 1, bootstrap: false, growth }
    }

    /// Breiman's settings for `width` features.
    pub fn forest(trees: usize, width: usize, target: &Target) -> Self {
        let (features, min_rows) = if target.classes.is_some() { (width.isqrt(), 1) } else { (width / 3, 5) };
        Self {
            trees,
            bootstrap: true,
            growth: Growth { features_per_split: Some(features.max(1)), min_rows, ..Growth::default() },
        }
    }

    /// Fits the trees on `features`.
    ///
    /// # Errors
    /// There are no trees, or the run was cancelled.
    pub fn fit(&self, bins: &Bins, features: &[usize], target: &Target, run: &Run) -> Result<Bagged> {
        if self.trees == 0 {
            refuse!(Input, "a forest needs at least one tree");
        }
        let rows = bins.rows();
        let outputs = target.levels().max(1);
        // Gains are differences of squares, which a large mean would drown.
        let centre =
            if target.classes.is_some() { 0.0 } else { target.values.iter().sum::<f64>() / rows as f64 };
        let cost = (rows * self.growth.features_per_split.unwrap_or(features.len()) * 50) as u64;
        let stride = FIRST_GRADIENT + outputs;
        let weighted_cells = |counts: &[f64]| {
            let mut numbers = target_cells(target, counts, centre);
            bins.weigh(&mut numbers, stride, 0..rows);
            numbers
        };
        let grow = |index: usize, meter: &Meter<'_>| {
            let mut rng = run.rng("bagging", index);
            let mut counts = vec![f64::from(!self.bootstrap); rows];
            (0..rows).filter(|_| self.bootstrap).for_each(|_| counts[rng.random_range(0..rows)] += 1.0);
            let (mut inside, outside): (Vec<u32>, Vec<u32>) =
                (0..rows as u32).partition(|&row| counts[row as usize] > 0.0);
            let cells = Cells { numbers: &weighted_cells(&counts), stride };
            let binned_tree = Grower::new(bins, &self.growth).grow(
                &mut inside,
                cells,
                &mut features.to_vec(),
                &mut rng,
                meter,
            )?;
            let reached: Vec<_> = outside
                .into_iter()
                .map(|row| (row as usize, binned_tree.reach(bins, row, usize::MAX)))
                .collect();
            meter.advance(cost)?;
            Ok((binned_tree.to_tree(bins, 0, 1.0 / self.trees as f64)?, binned_tree, reached))
        };
        let mut trees = Vec::new();
        let mut gains = vec![0.0; bins.width()];
        let mut votes = vec![0.0; rows];
        let mut out_of_bag = Array2::zeros((rows, outputs));
        run.fold(0..self.trees, cost * self.trees as u64, grow, |(tree, binned_tree, reached)| {
            trees.push(tree);
            binned_tree
                .nodes
                .iter()
                .filter_map(|node| node.fork)
                .for_each(|(cut, _)| gains[cut.feature] += cut.gain);
            for (row, node) in reached {
                votes[row] += 1.0;
                out_of_bag
                    .row_mut(row)
                    .iter_mut()
                    .zip(binned_tree.values(node))
                    .for_each(|(sum, value)| *sum += value);
            }
        })?;
        let all: Vec<u32> = (0..rows as u32).collect();
        let overall = Cells { numbers: &weighted_cells(&vec![1.0; rows]), stride }.total(&all);
        for ((row, output), sum) in out_of_bag.indexed_iter_mut() {
            *sum = centre
                + if votes[row] > 0.0 {
                    *sum / votes[row]
                } else {
                    overall[FIRST_GRADIENT + output] / rows as f64
                };
        }
        let outputs = match &target.classes {
            Some(classes) => {
                Outputs::numbered(vec![0.0; outputs], Link::Probability).with_classes(classes.clone())
            }
            None => Outputs::numbered(vec![centre], Link::Identity),
        };
        Ok(Bagged {
            forest: Forest::new("Apportion, averaged trees", bins.schema.clone(), outputs, trees)?,
            out_of_bag,
            gains,
        })
    }
}

/// Cells whose negative gradient is each row's one-hot class, or its number less `centre`.
pub(crate) fn target_cells(target: &Target, counts: &[f64], centre: f64) -> Vec<f64> {
    let stride = FIRST_GRADIENT + target.levels().max(1);
    let mut numbers = vec![0.0; counts.len() * stride];
    for ((cell, &count), &value) in numbers.chunks_exact_mut(stride).zip(counts).zip(&target.values) {
        cell[..FIRST_GRADIENT].fill(count);
        match target.classes {
            Some(_) => cell[FIRST_GRADIENT + value as usize] = count,
            None => cell[FIRST_GRADIENT] = count * (value - centre),
        }
    }
    numbers
}
