//! What a selection by knockoffs is worth.

use apportion_core::Guarantee;

use crate::{GeneratorKind, Statistic};

/// Where the knockoffs came from.
#[derive(Clone, Copy)]
pub(crate) enum Source {
    /// The default, which makes them of the columns' terms.
    Terms,
    Generator(GeneratorKind),
    Given,
}

/// What the diagnostics hold against the knockoffs.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Doubt {
    ToldApart,
    /// They are right for sums of curves and pairs, and the target is none.
    Unexplained,
}

pub(crate) fn guarantee(
    source: Source,
    doubt: Option<Doubt>,
    statistic: Statistic,
    is_averaged: bool,
    is_known_normal: bool,
) -> (Guarantee, String) {
    let (guarantee, reason) = match (source, statistic) {
        _ if is_averaged => (
            Guarantee::None,
            "averaging statistics over draws lets chance correlations through, at rates of 0.6 and more",
        ),
        (Source::Generator(GeneratorKind::Components | GeneratorKind::Sparse), _) => (
            Guarantee::None,
            "this generator is a heuristic, which does not reproduce the features' dependence",
        ),
        (_, Statistic::Holdout | Statistic::Mixture) => {
            (Guarantee::None, "this statistic lacks the sign-flip property that the proof needs")
        }
        _ if doubt == Some(Doubt::Unexplained) => (
            Guarantee::None,
            "the default knockoffs suit a sum of curves and pairs, and the target follows more than that",
        ),
        _ if doubt == Some(Doubt::ToldApart) => (
            Guarantee::None,
            "the knockoffs can be told from the data, so idle features may beat theirs too often",
        ),
        (Source::Terms, _) => (
            Guarantee::Approximate,
            "the rate holds as far as the target is a sum of smooth effects of single features and of pairs, and the rows are independent",
        ),
        (Source::Generator(GeneratorKind::Residual | GeneratorKind::ResidualGan), _) => (
            Guarantee::Approximate,
            "residual knockoffs are not exchangeable even with true fits; only the lasso statistic has been seen to hold the rate",
        ),
        (Source::Generator(_), _) if is_known_normal => (
            Guarantee::Exact,
            "the rate holds if the rows are independent, and normal with the given mean and covariance",
        ),
        (Source::Given, _) => (
            Guarantee::Approximate,
            "the rate holds as far as the given knockoffs are exchangeable with the data, and blind to the target",
        ),
        _ => (
            Guarantee::Approximate,
            "the rate holds as far as the fitted generator matches the features' distribution, and the rows are independent",
        ),
    };
    (guarantee, reason.into())
}
