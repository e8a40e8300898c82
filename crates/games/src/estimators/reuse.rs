//! Any semivalue as a weighted sum over one sample. Kernel Banzhaf first takes an additive fit out of the worths,
//! since that fit's values are its coefficients under every semivalue.

use apportion_core::{Result, Run, Semivalue};
use apportion_numeric::distributions::widening;
use apportion_numeric::{Cholesky, product};
use ndarray::{Array2, ArrayView2, Axis};

use super::{Found, Plan, require, size_chances};
use crate::Estimator;
use crate::sampler::Sample;

pub(super) fn plan<'a>(
    estimator: Estimator,
    players: usize,
    budget: usize,
    value: &Semivalue,
    is_noisy: bool,
    run: &Run,
) -> Result<Plan<'a>> {
    require(budget, 2 * players + 4, estimator, players)?;
    apportion_core::memory::ensure_fits(&[budget, players], 40, "the regression", "lower the budget")?;
    let chances = size_chances(value, players);
    let all = players as f64;
    // What all the coalitions of a size together give a member, and take from another player.
    let stakes = |size: usize| {
        [
            if size > 0 { chances[size - 1] * all / size as f64 } else { 0.0 },
            chances.get(size).map_or(0.0, |chance| -chance * all / (all - size as f64)),
        ]
    };
    let appeal = |size: usize| {
        (size as f64 * stakes(size)[0].powi(2) + (all - size as f64) * stakes(size)[1].powi(2)).sqrt()
    };
    let Sample { coalitions, draws } = Sample::new(players, appeal, (budget - 2, 0), false, run);
    let draw = |at: usize| {
        at.checked_sub(2)
            .map_or((1.0, 0.0), |at| (draws[at].peers, if is_noisy { 1.0 } else { draws[at].unseen }))
    };
    let rows: Vec<_> = (0..coalitions.count())
        .map(|at| stakes(coalitions.size(at)).map(|stake| stake / draw(at).0))
        .collect();
    let influence = Array2::from_shape_fn((players, rows.len()), |(player, at)| {
        rows[at][usize::from(!coalitions.has(at, player))]
    });
    let fitted = if estimator == Estimator::Msr { 0 } else { players };
    let design = Array2::from_shape_fn((rows.len(), fitted + 1), |(at, player)| {
        if player == fitted { 1.0 } else { f64::from(coalitions.has(at, player)) - 0.5 }
    });
    let unseen: Vec<f64> = (0..rows.len()).map(|at| draw(at).1).collect();
    let solve = move |worths: ArrayView2<'_, f64>, _: &Run| {
        let factors = Cholesky::tolerant(product(design.t(), design.view()), 1e-14)?;
        let coefficients = factors.solve(product(design.t(), worths).view());
        let mut residuals = &worths - &product(design.view(), coefficients.view());
        let mut values = product(influence.view(), residuals.view());
        values
            .outer_iter_mut()
            .zip(coefficients.outer_iter().take(fitted))
            .for_each(|(mut value, own)| value += &own);
        for ((mut row, leverage), unseen) in
            residuals.axis_iter_mut(Axis(0)).zip(factors.inverse_forms(design.view())).zip(unseen)
        {
            row.mapv_inplace(|residual| unseen * (residual / (1.0 - leverage).max(0.05)).powi(2));
        }
        let stderr = product(influence.pow2().view(), residuals.view()).sqrt()
            * widening((design.nrows() - fitted) as f64 / 3.0);
        Ok(Found { values, stderr, pairs: None })
    };
    Ok(Plan { coalitions, solve: Box::new(solve) })
}
