//! Statistics: how much more each feature matters than its knockoff. Swapping a pair flips only its own sign.

mod boosted;
mod holdout;
mod linear;
mod mald;
mod tuning;

use apportion_core::{Players, Result, Run, named_choice, refuse};
use apportion_learn::{Bagging, Bins, Dataset, Target};
use rand::RngExt;

named_choice! {
    /// How a column's importance is measured.
    Statistic as "statistic" {
        /// With the default generator, the odds that the target follows it and not its knockoff. With any other, the lasso, plus
        /// boosted trees on what it leaves, if they help on held-out rows.
        #[default]
        Auto = "auto",
        /// The size of its coefficient in a cross-validated lasso.
        Lasso = "lasso",
        /// The penalty at which it enters the lasso.
        LassoMax = "lasso_max",
        /// Its mean absolute Shapley value in boosted trees.
        Shap = "shap",
        /// The same for the changes along each row's paths.
        Saabas = "saabas",
        /// The total gain of its splits.
        Gain = "gain",
        /// Their total cover.
        Cover = "cover",
        /// Their number.
        Weight = "weight",
        /// Its total gain in a random forest.
        Gini = "gini",
        /// The mean squared local slope of a random forest.
        MaldForest = "mald_forest",
        /// The same of a network.
        MaldNetwork = "mald_network",
        /// The rise in held-out loss when its knockoff takes its place.
        Holdout = "holdout",
        /// The same, by a model that was trained on a mix of the two.
        Mixture = "mixture",
    }
}

/// How statistics are computed.
#[derive(Clone, Copy, Debug, Default)]
pub struct StatisticOptions {
    /// Which.
    pub kind: Statistic,
    /// For boosted trees: the chance that a round is dropped.
    pub dropout: f64,
    /// For boosted trees: whether the three penalties are tuned by Bayesian optimisation.
    pub tune: bool,
}

/// A statistic for each of `players`. Neither table may have gaps. Models are fitted with the weights of `data`'s rows.
///
/// # Errors
/// The two tables differ in shape, or the run was cancelled.
pub fn statistics(
    data: &Dataset,
    knockoffs: &Dataset,
    target: &Target,
    players: &Players,
    options: StatisticOptions,
    run: &Run,
) -> Result<Vec<f64>> {
    let width = data.width();
    let rng = &mut run.rng("statistics", 0);
    if (knockoffs.rows(), knockoffs.width(), players.columns()) != (data.rows(), width, width) {
        refuse!(Input, "the knockoffs must have the shape of the data");
    }
    if matches!(options.kind, Statistic::Holdout | Statistic::Mixture) {
        return holdout::rises(data, knockoffs, target, players, options.kind == Statistic::Mixture, run);
    }
    // Any preference of a learner for earlier columns must not favour the features.
    let is_swapped: Vec<bool> = (0..players.count()).map(|_| rng.random()).collect();
    let column = |at: usize| {
        let source = if is_swapped[players.of(at % width)] == (at < width) { knockoffs } else { data };
        (source.column(at % width).to_vec(), data.levels(at % width).max(knockoffs.levels(at % width)))
    };
    let both = Dataset::from_columns((0..2 * width).map(column)).weighted_like(data);
    let sizes = match options.kind {
        Statistic::Lasso => linear::coefficients(&both, target, run)?.0,
        Statistic::LassoMax => linear::entries(&both, target, run)?,
        Statistic::Auto => {
            let (linear, margins) = linear::coefficients(&both, target, &run.stage(0.0, 0.6))?;
            let extra = boosted::beyond(&both, target, margins.as_deref(), &run.stage(0.6, 1.0))?;
            linear.iter().zip(extra).map(|(linear, extra)| linear + extra).collect()
        }
        Statistic::Gini => {
            Bagging::forest(200, 2 * width, target)
                .fit(&Bins::new(&both), &Vec::from_iter(0..2 * width), target, run)?
                .gains
        }
        Statistic::MaldForest => mald::of_forest(&both, target, run)?,
        Statistic::MaldNetwork => mald::of_network(&both, target, run)?,
        _ => boosted::importances(&both, target, options, run)?,
    };
    let statistic = |(player, is_swapped): (usize, bool)| {
        let [first, second] =
            [0, width].map(|offset| players.members(player).iter().map(|at| sizes[offset + at]).sum::<f64>());
        let gap = if options.kind == Statistic::LassoMax && first != second {
            first.max(second).copysign(first - second)
        } else {
            first - second
        };
        if is_swapped { 0.0 - gap } else { gap }
    };
    Ok(is_swapped.iter().copied().enumerate().map(statistic).collect())
}
