//! Importances in boosted trees.

use apportion_core::{Result, Run, mean_and_spread};
use apportion_forest::Forest;
use apportion_learn::{Bins, Booster, Dataset, Growth, Target};
use apportion_treeshap::{TreeExplainer, TreeOptions};
use ndarray::{Array2, Axis};

use super::{Statistic, StatisticOptions, tuning};

pub(super) fn booster(rows: usize) -> Booster {
    let growth = Growth {
        max_depth: 5,
        max_leaves: (rows / 100).clamp(4, 24),
        min_rows: (rows / 20).clamp(3, 15),
        l2: 1.0,
        ..Booster::default().growth
    };
    Booster { rounds: 600, row_share: 0.8, patience: 15, growth, ..Booster::default() }
}

fn shapley_sizes(forest: Forest, data: &Dataset, run: &Run) -> Result<Vec<f64>> {
    Ok(TreeExplainer::new(forest, TreeOptions::default(), run)?
        .explain(&data.table(), run)?
        .importance()
        .sum_axis(Axis(1))
        .to_vec())
}

/// What trees find beyond the `margins` of a linear fit, on the scale of its coefficients; zeros if they find nothing.
pub(super) fn beyond(
    data: &Dataset,
    target: &Target,
    margins: Option<&[f64]>,
    run: &Run,
) -> Result<Vec<f64>> {
    let bins = Bins::new(data);
    let booster = booster(data.rows());
    let [kept, held] = target.split(0.25, &mut run.rng("beyond", 0));
    let centred = margins
        .map(|margins| (mean_and_spread(margins).0, margins))
        .map(|(mean, margins)| margins.iter().map(|margin| margin - mean).collect::<Vec<_>>());
    let all: Vec<u32> = (0..data.rows() as u32).collect();
    let start = |parts| {
        booster
            .start(&bins, target, parts, run.rng("beyond", 1))
            .map(|fit| fit.with_offset(centred.as_deref().unwrap_or_default()))
    };
    let fitted = run.alone(1, |meter| {
        let mut trial = start([&kept, &held])?;
        let plain = trial.held_out_loss();
        let mut rounds = 0;
        let mut least = trial.held_out_loss();
        for round in 1..=booster.rounds {
            trial.step(meter)?;
            meter.advance(0)?;
            if trial.held_out_loss() < least {
                (rounds, least) = (round, trial.held_out_loss());
            } else if round - rounds >= if least < 0.98 * plain { booster.patience } else { 5 } {
                break;
            }
        }
        let mut fit = start([&all, &[]])?;
        (0..if least < 0.98 * plain { rounds } else { 0 })
            .try_for_each(|_| fit.step(meter).and_then(|()| meter.advance(0)))
            .map(|()| fit.finish())
    })?;
    shapley_sizes(fitted.forest(&bins, target)?, data, run)
}

pub(super) fn importances(
    data: &Dataset,
    target: &Target,
    options: StatisticOptions,
    run: &Run,
) -> Result<Vec<f64>> {
    let bins = Bins::new(data);
    let plain = Booster { dropout: options.dropout, feature_share: 0.8, ..booster(data.rows()) };
    let booster = match options.tune {
        true => tuning::tuned(&plain, &bins, target, run)?,
        false => {
            Booster { rounds: tuning::cross_validate(&plain, &bins, target, 3, run)?.1.max(20), ..plain }
        }
    };
    let all: Vec<u32> = (0..data.rows() as u32).collect();
    let fitted = run.alone(booster.rounds as u64, |meter| {
        booster.fit(&bins, target, [&all, &[]], run.rng("boosted", 0), meter, 1)
    })?;
    let mut sizes = vec![0.0; data.width()];
    match options.kind {
        Statistic::Shap => return shapley_sizes(fitted.forest(&bins, target)?, data, run),
        Statistic::Saabas => return Ok(saabas_sizes(&fitted.forest(&bins, target)?, data)),
        Statistic::Gain => fitted.splits().for_each(|(feature, gain, _)| sizes[feature] += gain),
        Statistic::Cover => fitted.splits().for_each(|(feature, _, cover)| sizes[feature] += cover),
        _ => fitted.splits().for_each(|(feature, ..)| sizes[feature] += 1.0),
    }
    Ok(sizes)
}

fn saabas_sizes(forest: &Forest, data: &Dataset) -> Vec<f64> {
    let (means, mut sizes): (Vec<_>, _) =
        (forest.trees().iter().map(|tree| tree.node_means()).collect(), vec![0.0; data.width()]);
    for row in 0..data.rows() {
        let mut credits = Array2::<f64>::zeros((data.width(), forest.outputs().base.len()));
        for (tree, means) in forest.trees().iter().zip(&means) {
            for (at, child, _) in tree.path(|feature| data.column(feature as usize)[row]) {
                if let apportion_forest::Node::Split { split, .. } = &tree.nodes()[at] {
                    credits[(split.signal as usize, tree.outputs().start)] += means[child] - means[at];
                }
            }
        }
        credits
            .indexed_iter()
            .for_each(|((feature, _), credit)| sizes[feature] += credit.abs() / data.rows() as f64);
    }
    sizes
}
