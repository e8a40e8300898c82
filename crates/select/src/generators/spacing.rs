//! How far each Gaussian knockoff is from its feature: `s`, with their correlation `1 - s`.

use apportion_core::{Error, Meter, Result, named_choice};
use apportion_numeric::{Cholesky, eigen, product};
use ndarray::{Array2, Axis, s};

named_choice! {
    /// What the spacing is chosen for.
    Spacing as "spacing" {
        /// That no feature can be rebuilt from all the other features and knockoffs.
        #[default]
        Mvr = "mvr",
        /// The largest joint entropy.
        MaxEntropy = "entropy",
        /// The least correlation of each feature with its knockoff.
        Sdp = "sdp",
        /// One value for all.
        Equicorrelated = "equicorrelated",
    }
}

/// Coordinate steps are gathered in blocks of this many, and applied to the inverse as one product.
const BLOCK: usize = 48;

/// The spacing for a correlation matrix.
///
/// # Errors
/// The matrix is not positive definite, or the run was cancelled.
pub fn spacing(correlation: &Array2<f64>, kind: Spacing, meter: &Meter<'_>) -> Result<Vec<f64>> {
    let width = correlation.nrows();
    let singular =
        || Error::Input("the covariance is not positive definite; drop columns that others determine".into());
    let inverse = Cholesky::new(correlation.view()).ok_or_else(singular)?.inverse();
    meter.advance(0)?;
    if kind == Spacing::Equicorrelated {
        return Ok(vec![(2.0 * eigen(correlation.view())?.0[0] * (1.0 - 1e-9)).min(1.0); width]);
    }
    let slack = |spaces: &[f64]| {
        Cholesky::new((correlation * 2.0 - Array2::from_diag(&ndarray::aview1(spaces))).view())
    };
    let mut spaces: Vec<f64> = inverse.diag().iter().map(|precision| 1.0 / precision).collect();
    while slack(&spaces).is_none() {
        spaces.iter_mut().for_each(|space| *space *= 0.5);
        meter.advance(0)?;
    }
    let mut barrier = 0.5;
    let mut feasible = spaces.clone();
    for _ in 0..if kind == Spacing::Sdp { 60 } else { 40 } {
        meter.advance(0)?;
        let Some(mut inverse) = slack(&spaces).map(|factors| factors.inverse()) else { return Ok(feasible) };
        feasible.clone_from(&spaces);
        for start in (0..width).step_by(BLOCK) {
            let mut rows = inverse.slice(s![start..width.min(start + BLOCK), ..]).to_owned();
            let mut factors = Vec::new();
            for at in 0..rows.nrows() {
                let own = rows.row(at).to_owned();
                let space = &mut spaces[start + at];
                let diagonal = own[start + at];
                let norm = own.dot(&own).sqrt();
                let step = match kind {
                    Spacing::Mvr => (1.0 - *space * norm) / (diagonal + norm),
                    Spacing::MaxEntropy => 0.5 * (1.0 / diagonal - *space),
                    _ => (*space + 1.0 / diagonal - barrier).clamp(1e-6, 1.0) - *space,
                };
                *space += step;
                factors.push(step / (1.0 - step * diagonal));
                (at + 1..rows.nrows())
                    .for_each(|later| rows.row_mut(later).scaled_add(factors[at] * own[start + later], &own));
            }
            inverse += &product(rows.t(), (&rows * &ndarray::aview1(&factors).insert_axis(Axis(1))).view());
            meter.advance(0)?;
        }
        barrier *= 0.85;
        if kind != Spacing::Sdp
            && spaces.iter().zip(&feasible).all(|(new, old)| (new - old).abs() < 2e-3 * old)
        {
            break;
        }
    }
    Ok(if slack(&spaces).is_some() { spaces } else { feasible })
}
