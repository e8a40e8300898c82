//! The default knockoffs. A real column is skewed, tied, has gaps or is text, and no model draws a fake of it that is right in
//! every way. So each column becomes a few terms, and the knockoffs are right in all that the statistic sees: the terms'
//! correlations.

mod basis;
mod copies;
mod pairs;
mod posterior;
mod remainder;
mod statistic;
mod weighting;

use apportion_core::{Players, Random, Result, Run, first_largest, refuse};
use apportion_learn::{Dataset, Target};
use apportion_numeric::distributions::{normal, normal_quantile};
use apportion_numeric::{Cholesky, product};
use ndarray::{Array1, Array2, Axis};

use self::basis::{Basis, Columns, MOST_TERMS};
use self::copies::{Copier, ROWS_PER_TERM, correlation};
use self::statistic::Evidence;
use self::weighting::{Weighting, mean_product};
use crate::diagnostics::diagnose_terms;
use crate::filter::Draw;
use crate::{Diagnostics, Spacing};

const MOST_WAVES: usize = 3;
/// A factor is turned down if it holds this share of the variance of at least so many terms. So many factors are, at most.
const COMMON_SHARE: f64 = 0.6;
const FEWEST_SHARING: usize = 20;
const MOST_COMMON: usize = 4;
/// Rarer classes count as one.
const MOST_CLASSES: usize = 32;

/// A table and its target as terms, ready for any number of draws.
pub(crate) struct Terms<'a> {
    columns: Columns<'a>,
    basis: Basis,
    copier: Copier,
    /// Outputs by rows.
    outputs: Array2<f64>,
    /// Whether the target shows curves.
    is_bent: bool,
}

impl<'a> Terms<'a> {
    /// The table's numbers may have gaps, but its categories may not.
    pub fn fit(
        table: &'a Dataset,
        target: &Target,
        players: &'a Players,
        spacing: Spacing,
        run: &Run,
    ) -> Result<Self> {
        let before = run.stage(0.0, 0.0);
        let mut columns = Columns::new(table, players, &before)?;
        let with_curves = |columns: &Columns<'_>, curves: usize| -> Result<_> {
            let basis = Basis::new(columns, curves, &before)?;
            Ok((before.alone(1, |meter| correlation(&basis.terms, meter))?, basis))
        };
        // Curves cost time and power, so a target that shows none gets none. That it does is all that knockoffs learn of it.
        // With few rows it would not show, and normal scores are always added.
        let rows = table.effective_rows() as usize;
        let has_few_rows = rows < ROWS_PER_TERM * table.width() || table.width() > MOST_TERMS;
        let (mut sample, mut basis) = with_curves(&columns, usize::from(has_few_rows))?;
        // If one factor moves nearly all columns, no single effect could enter without all others shifting to make up for it.
        while let Some(factor) =
            common_factor(&basis, &sample).filter(|_| columns.weighting.common.len() < MOST_COMMON)
        {
            columns.weighting.common.push(factor);
            (sample, basis) = with_curves(&columns, usize::from(has_few_rows))?;
        }
        let outputs = outputs(target, &columns.weighting, &mut run.rng("dither", 0))?;
        if basis.terms.is_empty() {
            refuse!(Input, "no column varies in more than a row or two, so there is nothing to select");
        }
        let mut is_bent = false;
        if !has_few_rows && bent_players(&columns, &basis, &sample, &outputs, 1, &before)?.is_some() {
            (sample, basis) = with_curves(&columns, 1)?;
            is_bent = true;
        }
        if let Some(players) = bent_players(&columns, &basis, &sample, &outputs, 1 + MOST_WAVES, &before)? {
            let count = basis.terms.nrows();
            let room = (rows / ROWS_PER_TERM).min(MOST_TERMS).saturating_sub(count);
            if count + players <= MOST_TERMS {
                (sample, basis) = with_curves(&columns, 1 + (room / players).clamp(1, MOST_WAVES))?;
            }
            is_bent = true;
        }
        let copier = run.alone(1, |meter| Copier::fit(&mut basis, sample, table, spacing, meter))?;
        Ok(Self { columns, basis, copier, outputs, is_bent })
    }

    /// The draw with this index. The first comes with its diagnostics, and with the share of what the players' effects leave
    /// that boosted trees explain.
    pub fn draw(&self, index: usize, run: &Run) -> Result<(Draw, Option<(Diagnostics, f64)>)> {
        let Self { columns, basis, copier, outputs, is_bent } = self;
        let rng = &mut run.rng("knockoffs", index);
        let copies =
            run.stage(0.0, 0.3).alone(1, |meter| copier.sample(basis, &columns.weighting, rng, meter))?;
        let spans = Vec::from_iter(basis.blocks.iter().map(|block| block.terms.clone()));
        let diagnostics =
            (index == 0).then(|| diagnose_terms(basis.terms.view(), copies.view(), &spans, run));
        let Evidence { statistics, idle_chances, unexplained } =
            statistic::evidence(columns, basis, copies, outputs, *is_bent, &run.stage(0.3, 1.0))?;
        Ok((
            Draw { statistics, idle_chances, looseness: copier.looseness.clone() },
            diagnostics.zip(Some(unexplained)),
        ))
    }
}

/// The terms' first principal component, as a term, if it holds most of their variance; and the share of it without which
/// it would hold a quarter.
fn common_factor(basis: &Basis, sample: &Array2<f64>) -> Option<(Array1<f64>, f64)> {
    if sample.nrows() < FEWEST_SHARING {
        return None;
    }
    let mut loadings = sample.row(first_largest(&sample.pow2().sum_axis(Axis(1)).to_vec())).to_owned();
    for _ in 0..12 {
        loadings = sample.dot(&loadings);
        loadings /= loadings.dot(&loadings).sqrt();
    }
    let variance = loadings.dot(&sample.dot(&loadings));
    let count = sample.nrows() as f64;
    let kept = ((count - variance).max(1e-9) / (3.0 * variance)).sqrt();
    (variance > COMMON_SHARE * count).then(|| (loadings.dot(&basis.terms) / variance.sqrt(), 1.0 - kept))
}

/// The target as uncorrelated terms: itself, or flags of its classes.
fn outputs(target: &Target, weighting: &Weighting, rng: &mut Random) -> Result<Array2<f64>> {
    let values = ndarray::aview1(&target.values);
    let mut terms = Vec::new();
    if target.classes.is_none() {
        weighting.extend(&mut terms, &values - values[0], 0.0);
    }
    let mut counts = vec![0_usize; target.levels()];
    values.iter().filter(|_| target.classes.is_some()).for_each(|&class| counts[class as usize] += 1);
    let mut classes = Vec::from_iter(0..counts.len());
    classes.sort_by_key(|&class| std::cmp::Reverse(counts[class]));
    for class in classes.into_iter().take(MOST_CLASSES - 1) {
        weighting.extend(&mut terms, values.mapv(|value| f64::from(value == class as f64)), 1e-8);
    }
    // Without any noise, the slightest flaw of the knockoffs would decide the signs of idle players.
    terms.iter_mut().flatten().for_each(|cell| *cell += posterior::LEAST_NOISE.sqrt() * normal(rng));
    ndarray::stack(Axis(0), &Vec::from_iter(terms.iter().map(|term| term.view())))
        .or_else(|_| refuse!(Input, "the target is as good as constant, so no feature can matter"))
}

/// If the target follows so many `curves` beyond the terms of `basis`: the number of players that have such curves.
fn bent_players(
    columns: &Columns<'_>,
    basis: &Basis,
    sample: &Array2<f64>,
    outputs: &Array2<f64>,
    curves: usize,
    run: &Run,
) -> Result<Option<usize>> {
    let (count, rows) = basis.terms.dim();
    let mut residuals = outputs.clone();
    if rows >= 2 * count {
        let slopes = product(basis.terms.view(), outputs.t()) / rows as f64;
        let coefficients = Cholesky::tolerant(sample.clone(), 1e-8)?.solve(slopes.view());
        residuals -= &product(coefficients.t(), basis.terms.view());
    }
    let variance = residuals.pow2().mean().unwrap_or(0.0).max(1e-12) / columns.table.effective_rows();
    // Wilson and Hilferty's normal score of a sum of squares.
    let score = |(squares, freedom): (f64, f64)| {
        ((squares / freedom).cbrt() - 1.0 + 2.0 / (9.0 * freedom)) / (2.0 / (9.0 * freedom)).sqrt()
    };
    let mut tests = Vec::new();
    for (player, block) in basis.blocks.iter().enumerate() {
        run.checkpoint()?;
        let curves = columns.curves_beyond(player, basis.of(block), curves);
        let slopes = curves
            .iter()
            .flat_map(|curve| residuals.outer_iter().map(|cells| mean_product(cells, curve.view())));
        let squares = slopes.map(|slope| slope * slope / variance).sum::<f64>();
        tests.extend((!curves.is_empty()).then_some((squares, (curves.len() * outputs.nrows()) as f64)));
    }
    let bar = normal_quantile(1.0 - 0.02 / tests.len().max(1) as f64);
    let all = tests.iter().fold((0.0, 0.0), |sum, test| (sum.0 + test.0, sum.1 + test.1));
    Ok((tests.iter().any(|&test| score(test) > bar) || score(all) > 2.3).then_some(tests.len()))
}
