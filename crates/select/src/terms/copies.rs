//! Knockoffs of the terms. With rows to spare they have the terms' own correlations, not just on average but on these very
//! rows. The rate then holds for any table, as long as the target is a sum of the players' effects and noise.

use apportion_core::{Meter, Random, Result};
use apportion_learn::Dataset;
use apportion_numeric::distributions::normal;
use apportion_numeric::{Cholesky, eigen, gram, product, square_root};
use ndarray::{Array1, Array2, Axis, s};

use super::basis::{Basis, Block};
use super::weighting::Weighting;
use crate::Spacing;
use crate::generators::gaussian::{Gaussian, shrunk_from_sample, without_near_copies};

/// With fewer rows per term, knockoffs that match exactly are too like their terms to be of use.
pub(super) const ROWS_PER_TERM: usize = 4;

/// No sum of terms is taken to vary less than this. Valid knockoffs of terms that nearly determine each other are near copies,
/// and find nothing. Looser ones are checked by each player's chance of being idle.
const LEAST_VARIANCE: f64 = 0.1;

pub(super) struct Copier {
    gaussian: Gaussian,
    /// The terms' correlation on these rows, if the knockoffs are to match it.
    matched: Option<Cholesky>,
    /// For each player, from 0 to 1: by how much more its knockoff differs from it than a valid one could. Empty if none does.
    pub looseness: Vec<f64>,
}

pub(super) fn correlation(terms: &Array2<f64>, meter: &Meter<'_>) -> Result<Array2<f64>> {
    Ok(gram(terms.view(), meter)? / terms.ncols() as f64)
}

impl Copier {
    /// `sample` is the correlation of the terms, which are turned within each player to suit the knockoffs.
    pub fn fit(
        basis: &mut Basis,
        mut sample: Array2<f64>,
        table: &Dataset,
        spacing: Spacing,
        meter: &Meter<'_>,
    ) -> Result<Self> {
        let is_matched = table.effective_rows() >= (ROWS_PER_TERM * basis.terms.nrows()) as f64;
        let estimate = |basis: &Basis, sample: &Array2<f64>| match is_matched {
            true => sample.clone(),
            false => shrunk_from_sample(basis.terms.t(), sample.clone()),
        };
        if basis.blocks.iter().any(|block| block.terms.len() > 1) {
            let precision = Cholesky::tolerant(estimate(basis, &sample), 1e-4)?.inverse();
            turn(basis, &mut sample, &precision)?;
        }
        meter.advance(0)?;
        let estimate = estimate(basis, &sample);
        let estimate = without_near_copies(estimate, LEAST_VARIANCE)?;
        let has_near_copies = estimate != sample;
        let matched = is_matched.then(|| Cholesky::tolerant(sample, 1e-9)).transpose()?;
        let looseness = match &matched {
            Some(_) if table.weights().is_empty() && !has_near_copies => Vec::new(),
            // The share of a term's freedom from the others that it does not really have.
            Some(factors) if table.weights().is_empty() => {
                let assumed = Array1::from(Cholesky::tolerant(estimate.clone(), 0.0)?.inverse_diagonal());
                let shares = 1.0 - assumed / Array1::from(factors.inverse_diagonal());
                let of_block =
                    |block: &Block| shares.slice(s![block.terms.clone()]).mean().unwrap_or(0.0).max(0.0);
                basis.blocks.iter().map(of_block).collect()
            }
            // Weights make the noise uneven, which knockoffs follow only roughly.
            _ => vec![1.0; basis.blocks.len()],
        };
        Ok(Self { gaussian: Gaussian::new(&estimate, spacing, None, meter)?, matched, looseness })
    }

    /// Terms by rows. Each player's are uncorrelated, as its own are.
    pub fn sample(
        &self,
        basis: &Basis,
        weighting: &Weighting,
        rng: &mut Random,
        meter: &Meter<'_>,
    ) -> Result<Array2<f64>> {
        let terms = &basis.terms;
        let rows = terms.ncols() as f64;
        let mut copies = product(self.gaussian.mean_map.t(), terms.view());
        meter.advance(0)?;
        // The noise is large in the rows in which a term is surprising. A rare flag's knockoff then meets the same outliers of
        // the target as the flag, and a noise that differs from row to row treats the two alike.
        let mut noise = terms - &copies;
        for mut cells in noise.rows_mut() {
            let variance = cells.dot(&cells) / rows + 1e-300;
            cells.zip_mut_with(&weighting.roots, |cell, root| {
                *cell = normal(rng) * (cell.powi(2) / variance + 0.05 * root * root).sqrt();
            });
            weighting.adjust(&mut cells);
            cells /= (cells.dot(&cells) / rows).sqrt();
        }
        meter.advance(0)?;
        let mut root = self.gaussian.root.clone();
        if let Some(factors) = &self.matched {
            let slopes = factors.solve((product(terms.view(), noise.t()) / rows).view());
            meter.advance(0)?;
            noise -= &product(slopes.t(), terms.view());
            let covariance = correlation(&noise, meter)?;
            let colour = square_root(covariance.view())?;
            root = Cholesky::tolerant(covariance, 0.0)?.solve(product(colour.t(), root.view()).view());
        }
        copies += &product(root.t(), noise.view());
        for block in basis.blocks.iter().filter(|block| !block.terms.is_empty()) {
            meter.advance(0)?;
            let mut cells = copies.slice_mut(s![block.terms.clone(), ..]);
            let (variances, axes) = eigen((product(cells.view(), cells.t()) / rows).view())?;
            let scales = Array1::from(variances).mapv(|variance| variance.max(1e-9).sqrt().recip());
            let whiten = product((&axes * &scales).view(), axes.t());
            let whitened = product(whiten.view(), cells.view());
            cells.assign(&whitened);
        }
        Ok(copies)
    }
}

/// Turns each player's terms so that what other players nearly determine, such as gaps that they share, is in terms of its
/// own. The knockoffs of its other terms can then differ freely.
fn turn(basis: &mut Basis, sample: &mut Array2<f64>, precision: &Array2<f64>) -> Result<()> {
    for block in basis.blocks.iter_mut().filter(|block| block.terms.len() > 1) {
        let terms = block.terms.clone();
        let axes = eigen(precision.slice(s![terms.clone(), terms.clone()]))?.1;
        let apply = |matrix: &mut Array2<f64>, axis: usize| {
            let mut part = matrix.slice_axis_mut(Axis(axis), terms.clone().into());
            part.swap_axes(0, axis);
            let turned = product(axes.t(), part.view());
            part.assign(&turned);
        };
        apply(&mut basis.terms, 0);
        apply(sample, 0);
        apply(sample, 1);
        block.shapes.iter_mut().for_each(|shape| *shape = shape.dot(&axes));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use apportion_core::{Players, Run};
    use apportion_numeric::distributions::normals;

    use super::*;

    #[test]
    fn swapping_a_player_with_its_knockoff_changes_no_weighted_correlation() {
        let run = Run::default();
        let free = normals((5, 400), &mut run.rng("cells", 0));
        let shared = |at: usize| &free.row(at) + &free.row(4) * 0.7;
        let table = Dataset::from_columns([
            (shared(0).exp().to_vec(), 0),
            (shared(1).mapv(|cell| if cell < -0.5 { f64::NAN } else { cell }).to_vec(), 0),
            (shared(2).mapv(|cell| (cell + 2.0).clamp(0.0, 3.0).floor()).to_vec(), 4),
        ]);
        let table = table.with_weights(&free.row(3).exp().to_vec()).unwrap();
        let players = Players::singles(3);
        let columns = super::super::basis::Columns::new(&table, &players, &run).unwrap();
        let mut basis = Basis::new(&columns, 2, &run).unwrap();
        let copies = run.alone(1, |meter| {
            let sample = correlation(&basis.terms, meter)?;
            let copier = Copier::fit(&mut basis, sample, &table, Spacing::Mvr, meter)?;
            copier.sample(&basis, &columns.weighting, &mut run.rng("copies", 0), meter)
        });
        let both = ndarray::concatenate![Axis(0), basis.terms, copies.unwrap()];
        let count = basis.terms.nrows();
        for block in &basis.blocks {
            let mut order = Vec::from_iter(0..2 * count);
            block.terms.clone().for_each(|term| order.swap(term, term + count));
            let swapped = both.select(Axis(0), &order);
            let gap = (swapped.dot(&swapped.t()) - both.dot(&both.t())) / 400.0;
            assert!(gap.iter().all(|entry| entry.abs() < 1e-6));
            assert!(
                block.terms.clone().all(|term| both.row(term).dot(&both.row(term + count)) < 0.9 * 400.0)
            );
        }
    }
}
