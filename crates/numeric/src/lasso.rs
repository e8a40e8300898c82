//! The lasso, linear and logistic, by coordinate descent on an active set.

use apportion_core::{Meter, Result, Run};
use ndarray::{Array1, Array2, Zip};

/// Standardised columns and a target.
pub struct Lasso<'a> {
    /// Columns by rows.
    pub columns: &'a Array2<f64>,
    /// Numbers, or zeros and ones.
    pub target: &'a [f64],
    /// Whether the target is the latter.
    pub logistic: bool,
}

/// A solution, which warms up the next.
#[derive(Clone)]
pub struct LassoFit {
    /// One per column.
    pub coefficients: Vec<f64>,
    /// The linear predictor of every row, whether or not it has weight.
    pub margins: Array1<f64>,
    /// What each row counts.
    shares: Array1<f64>,
}

impl Lasso<'_> {
    /// `count` penalties, falling by equal factors from the least that leaves every coefficient zero.
    pub fn penalties(&self, count: usize) -> Vec<f64> {
        self.penalties_weighted(count, &[])
    }

    /// The same, with a weight for each row, or with none.
    pub fn penalties_weighted(&self, count: usize, weights: &[f64]) -> Vec<f64> {
        let target = ndarray::aview1(self.target);
        let shares = self.start_weighted(&[], weights).shares;
        let top = self
            .columns
            .dot(&((&target - target.dot(&shares)) * &shares))
            .fold(1e-300, |top: f64, correlation| top.max(correlation.abs()));
        (1..=count).map(|at| top * 0.003_f64.powf(at as f64 / count as f64)).collect()
    }

    /// The empty solution, on the rows that are not `held`.
    pub fn start(&self, held: &[u32]) -> LassoFit {
        self.start_weighted(held, &[])
    }

    /// The same, with a weight for each row, or with none.
    pub fn start_weighted(&self, held: &[u32], weights: &[f64]) -> LassoFit {
        let mut shares =
            Array1::from_shape_fn(self.target.len(), |row| weights.get(row).copied().unwrap_or(1.0));
        held.iter().for_each(|&row| shares[row as usize] = 0.0);
        shares /= shares.sum().max(1e-300);
        LassoFit {
            coefficients: vec![0.0; self.columns.nrows()],
            margins: Array1::zeros(self.target.len()),
            shares,
        }
    }

    /// Moves `fit` to the solution at `penalty`.
    ///
    /// # Errors
    /// The run was cancelled.
    pub fn solve(&self, fit: &mut LassoFit, penalty: f64, meter: &Meter<'_>) -> Result<()> {
        for _ in 0..50 {
            let means = if self.logistic {
                fit.margins.mapv(|margin| 1.0 / (1.0 + (-margin).exp()))
            } else {
                fit.margins.clone()
            };
            let weights = if self.logistic {
                means.mapv(|mean| (mean * (1.0 - mean)).max(0.01)) * &fit.shares
            } else {
                fit.shares.clone()
            };
            let mut residuals = (&ndarray::aview1(self.target) - &means) * &fit.shares;
            let is_active = |(at, correlation): (usize, f64)| {
                (fit.coefficients[at] != 0.0 || correlation.abs() > penalty).then_some(at)
            };
            let active: Vec<usize> =
                self.columns.dot(&residuals).into_iter().enumerate().filter_map(is_active).collect();
            let weighted: Vec<Array1<f64>> =
                active.iter().map(|&at| &self.columns.row(at) * &weights).collect();
            let curves: Vec<f64> = active
                .iter()
                .zip(&weighted)
                .map(|(&at, weighted)| weighted.dot(&self.columns.row(at)).max(1e-300))
                .collect();
            let before: Vec<f64> = active.iter().map(|&at| fit.coefficients[at]).collect();
            let mut intercept = 0.0;
            let mut sweeps = 0;
            while sweeps < 200 {
                let shift = residuals.sum() / weights.sum();
                residuals.scaled_add(-shift, &weights);
                let mut largest = (shift * weights.sum()).abs();
                for ((&at, weighted), curve) in active.iter().zip(&weighted).zip(&curves) {
                    let correlation = self.columns.row(at).dot(&residuals) + curve * fit.coefficients[at];
                    let step = (correlation.abs() - penalty).max(0.0).copysign(correlation) / curve
                        - fit.coefficients[at];
                    if step != 0.0 {
                        fit.coefficients[at] += step;
                        Zip::from(&mut residuals)
                            .and(weighted)
                            .for_each(|residual, weighted| *residual -= step * weighted);
                        largest = largest.max((step * curve).abs());
                    }
                }
                (intercept, sweeps) = (intercept + shift, sweeps + 1);
                meter.advance(0)?;
                if largest < 3e-3 * penalty {
                    break;
                }
            }
            fit.margins += intercept;
            active.iter().zip(before).for_each(|(&at, before)| {
                fit.margins.scaled_add(fit.coefficients[at] - before, &self.columns.row(at))
            });
            if sweeps == 1 {
                break;
            }
        }
        Ok(())
    }

    /// The solution on all rows, at the penalty with the least loss on the held-out rows of `folds`.
    ///
    /// # Errors
    /// The run was cancelled.
    pub fn cross_validated(&self, folds: &[&[u32]], run: &Run) -> Result<LassoFit> {
        self.cross_validated_weighted(folds, &[], run)
    }

    /// The same, with a weight for each row, or with none.
    ///
    /// # Errors
    /// The run was cancelled.
    pub fn cross_validated_weighted(&self, folds: &[&[u32]], weights: &[f64], run: &Run) -> Result<LassoFit> {
        let mut fits: Vec<(LassoFit, &[u32])> =
            [&[][..]].iter().chain(folds).map(|held| (self.start_weighted(held, weights), *held)).collect();
        let mut best = fits[0].0.clone();
        let mut least = f64::INFINITY;
        let mut strikes = 0;
        let loss = |margin: f64, truth: f64| {
            if self.logistic {
                margin.max(0.0) - truth * margin + (-margin.abs()).exp().ln_1p()
            } else {
                (margin - truth).powi(2)
            }
        };
        for penalty in self.penalties_weighted(30, weights) {
            let losses = run.map(fits.iter_mut(), 3 * self.columns.len() as u64, |(fit, held), meter| {
                self.solve(fit, penalty, meter)?;
                Ok(held
                    .iter()
                    .map(|&row| row as usize)
                    .map(|row| weights.get(row).unwrap_or(&1.0) * loss(fit.margins[row], self.target[row]))
                    .sum::<f64>())
            })?;
            strikes += 1;
            if losses.iter().sum::<f64>() < least {
                (best, least, strikes) = (fits[0].0.clone(), losses.iter().sum(), 0);
            } else if strikes == 2 {
                break;
            }
        }
        Ok(best)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn solutions_meet_the_optimality_conditions() {
        let run = Run::default();
        let columns = crate::distributions::normals((30, 80), &mut Run::default().rng("test", 0));
        let target: Vec<f64> =
            (0..80).map(|row| f64::from(columns[(0, row)] + columns[(1, row)] > 0.3)).collect();
        for logistic in [false, true] {
            let lasso = Lasso { columns: &columns, target: &target, logistic };
            let mut fit = lasso.start(&[]);
            run.alone(1, |meter| lasso.solve(&mut fit, 0.03, meter)).unwrap();
            let means =
                fit.margins.mapv(|margin| if logistic { 1.0 / (1.0 + (-margin).exp()) } else { margin });
            for (correlation, coefficient) in
                (columns.dot(&(&ndarray::aview1(&target) - &means)) / 80.0).iter().zip(&fit.coefficients)
            {
                assert!(if *coefficient == 0.0 {
                    correlation.abs() < 0.0303
                } else {
                    (correlation - 0.03 * coefficient.signum()).abs() < 3e-4
                });
            }
        }
    }
}
