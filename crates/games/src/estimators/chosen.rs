//! Regression on terms that are chosen from the sample itself. Some pairs are hidden from that choice, and keep the standard
//! errors honest.

use apportion_core::{Result, Run};
use ndarray::{Array1, Array2, Axis, aview1};

use super::paired::{Pairs, Term};
use super::{Series, adaptive, fourier};
use crate::Estimator;
use crate::variance::Variance;

/// One pair in this many is hidden.
const HIDDEN_EVERY: usize = 8;
/// The design is held to this many numbers.
const MOST_CELLS: usize = 1 << 25;
/// A pair whose residual is multiplied by more than this when it is left out is fitted by terms that no other pair bears on.
const UNCHECKED: f64 = 20.0;

/// The pairs at `offset` in each run of `every`.
#[derive(Clone, Copy)]
struct Hidden {
    every: usize,
    offset: usize,
}

impl Hidden {
    fn has(self, pair: usize) -> bool {
        pair % self.every == self.offset
    }
}

pub(super) fn estimate(
    pairs: &Pairs,
    exposure: &Array2<f64>,
    estimator: Estimator,
    worths: &[f64],
    run: &Run,
) -> Result<Series> {
    let count = pairs.count();
    let total = pairs.total(aview1(worths));
    let targets = pairs.targets(aview1(worths).insert_axis(Axis(1)));
    let choose = |hidden: Hidden| {
        let room = (MOST_CELLS / count).min(1500);
        let visible =
            Vec::from_iter((0..count).map(|pair| if hidden.has(pair) { 0.0 } else { pairs.weights[pair] }));
        match estimator {
            Estimator::OddShap => {
                let terms = fourier::screen(pairs, worths, &visible, (count / 5).min(room), run)?;
                // Too small to hold a term back, this ridge only shows which terms the sample cannot tell apart.
                let penalties = vec![1e-8; terms.len()];
                Ok((terms, penalties))
            }
            _ => adaptive::choose(pairs, worths, &targets, &visible, room, run),
        }
    };
    let every = HIDDEN_EVERY.min(count / 8).max(4).max(count / 200);
    let hidden = Hidden { every, offset: every / 2 };
    let (terms, penalties) = choose(hidden)?;
    let regression = pairs.regress(&terms, &pairs.weights, &penalties, run)?;
    let (coefficients, residuals) = regression.solve(targets.view());
    let coefficients = coefficients.column(0);
    let values = regression.values(coefficients, total);

    let factors = regression.leave_one_out(run)?;
    let mut squares =
        Vec::from_iter(residuals.iter().zip(&factors).map(|(residual, factor)| (residual * factor).powi(2)));
    let stakes = exposure.sum_axis(Axis(0));
    let flattery = flattery(&stakes, &squares, &factors, hidden, pairs.players);
    let additive =
        pairs.regress(&[], &pairs.weights, &[], run)?.solve(targets.view()).1.remove_axis(Axis(1)).pow2();
    // Where a few events are all that an additive fit misses, none may be among the hidden pairs, and then nothing shows
    // that the terms do better. And a fit can look perfect on the hidden pairs, and yet lack a rare interaction.
    let events = Variance::from_iter(&stakes * &additive).parts();
    let unproven = (-events / every as f64).exp();
    let unseen =
        0.3 * additive.fold(0.0, |largest, square| square.max(largest)) / ((count / every) as f64).powi(2);
    for (pair, square) in squares.iter_mut().enumerate() {
        *square =
            (*square * if hidden.has(pair) { 1.0 } else { flattery }).max(unproven * additive[pair]) + unseen;
    }
    let mut variances = Array1::from(Pairs::errors(exposure, &squares, 0.7 * (count / every) as f64)).pow2();
    variances += &regression.ridge_variance(coefficients);

    // Other terms may then fit as well, and differ only on coalitions that were not drawn. Only a second choice shows that.
    if factors.iter().any(|&factor| factor > UNCHECKED) {
        let (other_terms, penalties) = choose(Hidden { every, offset: 0 })?;
        let other = pairs.regress(&other_terms, &pairs.weights, &penalties, run)?;
        let other_values = other.values(other.solve(targets.view()).0.column(0), total);
        let sizes = Vec::from_iter(coefficients.iter().skip(pairs.players).map(|size| size * size));
        let gaps = (&aview1(&values) - &aview1(&other_values)).pow2();
        variances += &(0.5 * &gaps + gaps.sum() * shares_in_terms(pairs.players, &terms, &sizes));
    }
    Ok((values, variances.sqrt().to_vec()))
}

/// How much the pairs that chose the terms flatter them: by as much as their errors fall short of the hidden pairs'. Those
/// are few, so it is taken to be at least what is usual for a fit that has learnt so much.
fn flattery(stakes: &Array1<f64>, squares: &[f64], factors: &[f64], hidden: Hidden, players: usize) -> f64 {
    let mean = |is_hidden: bool| {
        let side = || (0..squares.len()).filter(|&pair| hidden.has(pair) == is_hidden);
        side().map(|pair| stakes[pair] * squares[pair]).sum::<f64>()
            / side().map(|pair| stakes[pair]).sum::<f64>()
    };
    let learnt = factors.iter().map(|factor| 1.0 - 1.0 / factor).sum::<f64>() - players as f64;
    (mean(true) / mean(false)).max(1.0 + 4.0 * learnt.max(0.0) / squares.len() as f64).min(1e4)
}

/// Each player's share in the squared `sizes` of the terms.
fn shares_in_terms(players: usize, terms: &[Term], sizes: &[f64]) -> Array1<f64> {
    let mut shares = Array1::<f64>::zeros(players);
    for (term, size) in terms.iter().zip(sizes) {
        term.iter().for_each(|&player| shares[player] += size);
    }
    &shares / shares.sum().max(f64::MIN_POSITIVE)
}
