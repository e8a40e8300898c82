//! Second-order knockoffs, on standardised columns.

use apportion_core::{Meter, Players, Random, Result};
use apportion_numeric::distributions::normals;
use apportion_numeric::{Cholesky, eigen, product, square_root};
use ndarray::{Array1, Array2, ArrayView2, Axis};
use serde::{Deserialize, Serialize};

use super::spacing::{Spacing, spacing};

/// For knockoffs of the table's own cells.
pub(super) const LEAST_VARIANCE: f64 = 0.04;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Gaussian {
    /// A row times this is its knockoff's mean.
    pub mean_map: Array2<f64>,
    /// Standard normals times this are the rest.
    pub root: Array2<f64>,
}

impl Gaussian {
    pub fn new(
        correlation: &Array2<f64>,
        kind: Spacing,
        groups: Option<&Players>,
        meter: &Meter<'_>,
    ) -> Result<Self> {
        let identity = Array2::eye(correlation.nrows());
        let scaled = match groups {
            None => Array2::from_diag(&ndarray::arr1(&spacing(correlation, kind, meter)?)),
            // A diagonal spacing among whitened groups is a block-diagonal one among the columns.
            Some(groups) => {
                let whiten = block_power(correlation, groups, -0.5)?;
                let colour = block_power(correlation, groups, 0.5)?;
                let spaces = spacing(
                    &product(product(whiten.view(), correlation.view()).view(), whiten.view()),
                    kind,
                    meter,
                )?;
                product((&colour * &ndarray::arr1(&spaces)).view(), colour.view())
            }
        };
        meter.advance(0)?;
        let solved = Cholesky::tolerant(correlation.clone(), 0.0)?.solve(scaled.view());
        meter.advance(0)?;
        let covariance = &scaled * 2.0 - product(scaled.view(), solved.view());
        meter.advance(0)?;
        Ok(Self { root: square_root(covariance.view())?, mean_map: identity - solved })
    }

    pub fn sample(&self, rows: &Array2<f64>, rng: &mut Random) -> Array2<f64> {
        product(rows.view(), self.mean_map.view())
            + product(normals(rows.dim(), rng).view(), self.root.view())
    }
}

fn block_power(correlation: &Array2<f64>, groups: &Players, power: f64) -> Result<Array2<f64>> {
    let mut blocks = Array2::zeros(correlation.dim());
    for members in
        (0..groups.count()).map(|group| groups.members(group)).filter(|members| !members.is_empty())
    {
        let (values, vectors) = eigen(correlation.select(Axis(0), members).select(Axis(1), members).view())?;
        let block = product(
            (&vectors * &Array1::from(values).mapv(|value| value.max(1e-12).powf(power))).view(),
            vectors.t(),
        );
        block.indexed_iter().for_each(|((a, b), entry)| blocks[(members[a], members[b])] = *entry);
    }
    Ok(blocks)
}

/// The correlation of standardised rows, shrunk toward the identity by Ledoit and Wolf's rule.
pub(super) fn shrunk_correlation(rows: &Array2<f64>) -> Array2<f64> {
    shrunk_from_sample(rows.view(), product(rows.t(), rows.view()) / rows.nrows() as f64)
}

/// The same, given their plain `correlation`.
pub(crate) fn shrunk_from_sample(rows: ArrayView2<'_, f64>, mut correlation: Array2<f64>) -> Array2<f64> {
    let count = rows.nrows() as f64;
    let noise = (rows.pow2().sum_axis(Axis(1)).pow2().sum() / count - correlation.pow2().sum()) / count;
    correlation.diag_mut().fill(0.0);
    correlation *= 1.0 - (noise / correlation.pow2().sum()).clamp(1e-4, 1.0);
    correlation.diag_mut().fill(1.0);
    correlation.mapv_into(|entry| if entry.is_nan() { 0.0 } else { entry })
}

/// Where there are rows to spare, each eigenvalue is corrected by itself. Shrinking them all alike leaves dependence
/// that the knockoffs lack, and the plain ones are too spread out, which costs power.
pub(super) fn estimated_correlation(rows: &Array2<f64>) -> Result<Array2<f64>> {
    if rows.nrows() < 10 * rows.ncols() {
        return Ok(shrunk_correlation(rows));
    }
    let mut correlation = product(rows.t(), rows.view()) * ((1.0 - 1e-4) / rows.nrows() as f64);
    correlation.diag_mut().fill(1.0);
    let (values, vectors) = eigen(correlation.view())?;
    let corrected = corrected_eigenvalues(&values, rows.ncols() as f64 / rows.nrows() as f64);
    Ok(correlation_of(&vectors, &corrected))
}

/// A correlation with no direction of less than the `least` variance. One with next to none makes near copies of all its
/// columns, whose large statistics of either sign would hide every other feature.
pub(crate) fn without_near_copies(correlation: Array2<f64>, least: f64) -> Result<Array2<f64>> {
    if Cholesky::new((&correlation - &(Array2::<f64>::eye(correlation.nrows()) * least)).view()).is_some() {
        return Ok(correlation);
    }
    let (values, vectors) = eigen(correlation.view())?;
    Ok(correlation_of(&vectors, &Array1::from(values).mapv(|variance| variance.max(least))))
}

fn correlation_of(directions: &Array2<f64>, variances: &Array1<f64>) -> Array2<f64> {
    let covariance = product((directions * variances).view(), directions.t());
    let spreads = covariance.diag().sqrt();
    covariance / &spreads / spreads.view().insert_axis(Axis(1))
}

/// Ledoit and Wolf's quadratic-inverse shrinkage, for `ratio` columns per row.
fn corrected_eigenvalues(values: &[f64], ratio: f64) -> Array1<f64> {
    let inverses = Array1::from_iter(values.iter().map(|value| value.recip()));
    let count = values.len() as f64;
    let spare = 1.0 - ratio;
    let bandwidth = (ratio * ratio / count).powf(0.35);
    inverses.mapv(|inverse| {
        let mut drift = 0.0;
        let mut density = 0.0;
        for other in &inverses {
            let gap = other - inverse;
            let blur = bandwidth * other;
            let weight = other / (gap * gap + blur * blur) / count;
            (drift, density) = (drift + weight * gap, density + weight * blur);
        }
        (inverse * ((spare + ratio * drift).powi(2) + (ratio * density).powi(2))).recip()
    })
}

/// Bien and Tibshirani's sparse covariance, by proximal gradient steps that never raise its objective.
pub(super) fn sparse_correlation(rows: &Array2<f64>, penalty: f64, meter: &Meter<'_>) -> Result<Array2<f64>> {
    let sample =
        product(rows.t(), rows.view()) / rows.nrows() as f64 + Array2::<f64>::eye(rows.ncols()) * 0.1;
    let judge = |estimate: &Array2<f64>| {
        let factors = Cholesky::new(estimate.view())?;
        let inverse = factors.inverse();
        Some((
            factors.log_determinant()
                + (&inverse * &sample).sum()
                + penalty * (estimate.abs().sum() - estimate.diag().sum()),
            inverse,
        ))
    };
    let mut estimate = Array2::from_diag(&sample.diag());
    let mut step = 0.5;
    let (mut least, mut inverse) = judge(&estimate).expect("its diagonal is positive");
    for _ in 0..150 {
        let slope = &inverse - &product(product(inverse.view(), sample.view()).view(), inverse.view());
        let moved = |(a, b): (usize, usize)| estimate[(a, b)] - 0.5 * step * (slope[(a, b)] + slope[(b, a)]);
        let next = Array2::from_shape_fn(estimate.dim(), |at| {
            (moved(at).abs() - step * penalty * f64::from(at.0 != at.1)).max(0.0).copysign(moved(at))
        });
        match judge(&next).filter(|judged| judged.0 <= least) {
            Some(judged) if least - judged.0 < 1e-6 * rows.ncols() as f64 => break,
            Some(judged) => ((least, inverse), estimate, step) = (judged, next, step * 1.2),
            None => step *= 0.4,
        }
        meter.advance(0)?;
    }
    Ok(Array2::from_shape_fn(estimate.dim(), |(a, b)| {
        estimate[(a, b)] / (estimate[(a, a)] * estimate[(b, b)]).sqrt()
    }))
}

#[cfg(test)]
mod tests {
    use apportion_core::Run;

    use super::*;

    #[test]
    fn independent_columns_get_nearly_the_identity() {
        let rows = normals((600, 60), &mut Run::default().rng("rows", 0));
        let error = |estimate: Array2<f64>| (estimate - Array2::<f64>::eye(60)).pow2().sum();
        let plain = error(product(rows.t(), rows.view()) / 600.0);
        assert!(error(estimated_correlation(&rows).unwrap()) < 0.1 * plain);
    }

    #[test]
    fn a_strong_common_factor_is_kept() {
        let rng = &mut Run::default().rng("rows", 0);
        let mut rows = normals((600, 60), rng) * 0.1 + normals((600, 1), rng);
        rows /= &rows.std_axis(Axis(0), 0.0);
        // All true eigenvalues but the factor's are the noise's share of a column's variance.
        let error = |estimate: Array2<f64>| {
            let values = eigen(estimate.view()).unwrap().0;
            values[..59].iter().map(|value| (value * 101.0).ln().powi(2)).sum::<f64>()
        };
        let rivals = error(product(rows.t(), rows.view()) / 600.0).min(error(shrunk_correlation(&rows)));
        assert!(error(estimated_correlation(&rows).unwrap()) < 0.2 * rivals);
    }
}
