//! The one solver: weighted regression of a game's odd part on odd Fourier terms.
//!
//! A term's sign is the product of +1 for each of its players who is present and -1 for each who is absent. Shapley
//! and Banzhaf values depend only on the odd part, half the gap between a coalition and its complement. For Shapley
//! values the coefficients must sum to the odd part of the full coalition. Taking each row's mean single sign, its
//! *lean*, out of every column builds that in.

use apportion_core::{Result, Run};
use apportion_forest::SimdLevel;
use apportion_numeric::distributions::ln_binomial;
use apportion_numeric::{Cholesky, product};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, aview1, s};

use super::signs::SignBits;
use super::trends::Trends;
use crate::Coalitions;
use crate::sampler::Sample;
use crate::variance::standard_errors;

/// Players, ascending.
pub(super) type Term = Vec<usize>;

pub(super) struct Pairs {
    pub coalitions: Coalitions,
    pub players: usize,
    pub is_shapley: bool,
    /// Per pair; their mean is one.
    pub weights: Vec<f64>,
    unseen: Vec<f64>,
    leans: Vec<f64>,
    pub bits: SignBits,
    trends: Trends,
}

/// A factored regression on the singles, some further terms, and any trends, in that order.
pub(super) struct Regression<'a> {
    pairs: &'a Pairs,
    terms: &'a [Term],
    /// Columns by pairs, times the root of each pair's weight.
    design: Array2<f64>,
    roots: Array1<f64>,
    penalties: &'a [f64],
    pub factors: Cholesky,
}

impl Pairs {
    pub fn new(
        players: usize,
        count: usize,
        (is_shapley, by_kernel): (bool, bool),
        is_noisy: bool,
        run: &Run,
    ) -> Self {
        let kernel = |size: usize| match is_shapley {
            true => 1.0 / (size * (players - size)) as f64,
            false => {
                (ln_binomial(players as u64, size as u64) - players as f64 * std::f64::consts::LN_2).exp()
            }
        };
        let sample =
            Sample::new(players, |size| if by_kernel { kernel(size) } else { 1.0 }, (count, 0), true, run);
        let mut weights: Vec<f64> = sample
            .draws
            .iter()
            .map(|draw| kernel(draw.size) / draw.peers / if 2 * draw.size == players { 2.0 } else { 1.0 })
            .collect();
        let mean = weights.iter().sum::<f64>() / weights.len() as f64;
        weights.iter_mut().for_each(|weight| *weight /= mean);
        let bits = SignBits::new(&sample, &weights);
        let Sample { coalitions, draws } = sample;
        let leans = draws
            .iter()
            .map(|draw| f64::from(is_shapley) * (2.0 * draw.size as f64 / players as f64 - 1.0))
            .collect();
        Self {
            unseen: draws.iter().map(|draw| if is_noisy { 1.0 } else { draw.unseen }).collect(),
            coalitions,
            players,
            is_shapley,
            weights: bits.weights(),
            leans,
            bits,
            trends: Trends::default(),
        }
    }

    /// The same, with [`Trends`] in every regression. They suit only Shapley values.
    pub fn with_trends(self) -> Self {
        Self { trends: Trends::new(&self.coalitions, &self.leans), ..self }
    }

    pub fn count(&self) -> usize {
        self.weights.len()
    }

    /// What the coefficients must sum to.
    pub fn total(&self, worths: ArrayView1<'_, f64>) -> f64 {
        f64::from(self.is_shapley) * 0.5 * (worths[1] - worths[0])
    }

    /// Pairs by series: the odd part, less what the constraint accounts for.
    pub fn targets(&self, worths: ArrayView2<'_, f64>) -> Array2<f64> {
        Array2::from_shape_fn((self.count(), worths.ncols()), |(pair, series)| {
            0.5 * (worths[(2 + 2 * pair, series)] - worths[(3 + 2 * pair, series)])
                - self.leans[pair] * self.total(worths.column(series))
        })
    }

    /// Terms by pairs: each sign less `shift`, times `scale`.
    pub fn signs<'t>(
        &self,
        terms: impl Iterator<Item = &'t [usize]>,
        shift: &[f64],
        scale: &[f64],
    ) -> Array2<f64> {
        let [plus, minus] = [1.0, -1.0]
            .map(|sign| Vec::from_iter(scale.iter().zip(shift).map(|(scale, shift)| scale * (sign - shift))));
        let mut cells = Vec::with_capacity(terms.size_hint().0 * self.count());
        let mut bits = Vec::new();
        for term in terms {
            self.bits.of_term(term.iter().copied(), &mut bits);
            self.bits.choose_into(&bits, [&plus, &minus], &mut cells);
        }
        Array2::from_shape_vec((cells.len() / self.count(), self.count()), cells).expect("a cell per pair")
    }

    /// `weights` are the pairs' own, or zero for those left out. `penalties` holds the ridge on each of `terms`, or nothing.
    pub fn regress<'a>(
        &'a self,
        terms: &'a [Term],
        weights: &[f64],
        penalties: &'a [f64],
        run: &Run,
    ) -> Result<Regression<'a>> {
        let singles = Vec::from_iter(0..self.players);
        let roots = Vec::from_iter(weights.iter().map(|weight| weight.sqrt()));
        let columns = || singles.chunks(1).chain(terms.iter().map(Vec::as_slice));
        let mut design = self.signs(columns(), &self.leans, &roots);
        let mut gram =
            self.bits.products(columns(), |pair| weights[pair] > 0.0, SimdLevel::detect()?, run)?;
        let leans = &aview1(&self.leans) * &aview1(&roots);
        let overlaps = design.dot(&leans) + 0.5 * leans.dot(&leans);
        gram -= &overlaps;
        gram -= &overlaps.insert_axis(Axis(1));
        // Without their leans the singles sum to zero; this pins their coefficients' sum there too.
        gram.slice_mut(s![..self.players, ..self.players]).mapv_inplace(|entry| {
            entry + f64::from(self.is_shapley) * self.count() as f64 / self.players as f64
        });
        gram.diag_mut()
            .iter_mut()
            .skip(self.players)
            .zip(penalties)
            .for_each(|(entry, penalty)| *entry += penalty);
        if !self.trends.penalties.is_empty() {
            let size = gram.nrows();
            let trends = &self.trends.columns * &aview1(&roots);
            design.append(Axis(0), trends.view()).expect("a cell per pair");
            let edge = product(design.view(), trends.t());
            let mut whole = Array2::zeros((design.nrows(), design.nrows()));
            whole.slice_mut(s![..size, ..size]).assign(&gram);
            whole.slice_mut(s![.., size..]).assign(&edge);
            whole.slice_mut(s![size.., ..]).assign(&edge.t());
            whole
                .diag_mut()
                .iter_mut()
                .skip(size)
                .zip(&self.trends.penalties)
                .for_each(|(entry, ridge)| *entry += ridge);
            gram = whole;
        }
        Ok(Regression {
            pairs: self,
            terms,
            design,
            roots: roots.into(),
            penalties,
            factors: Cholesky::tolerant(gram, 1e-13)?,
        })
    }

    /// Players by pairs: the variance that a pair's squared error of prediction adds to a player's value.
    pub fn exposure(&self, run: &Run) -> Result<Array2<f64>> {
        let additive = self.regress(&[], &self.weights, &[], run)?;
        let influence = additive.factors.solve(additive.design.view());
        run.checkpoint()?;
        let leverages = (&influence * &additive.design).sum_axis(Axis(0));
        Ok(Array2::from_shape_fn((self.players, self.count()), |(player, pair)| {
            4.0 * influence[(player, pair)].powi(2)
                * self.weights[pair]
                * self.unseen[pair]
                * (1.0 - leverages[pair]).max(0.05)
        }))
    }

    /// Standard errors from each pair's squared error of prediction.
    pub fn errors(exposure: &Array2<f64>, squares: &[f64], freedom: f64) -> Vec<f64> {
        let variance = |exposure: ArrayView1<'_, f64>| {
            exposure.iter().zip(squares).map(|(exposure, square)| exposure * square).collect()
        };
        standard_errors(&Vec::from_iter(exposure.outer_iter().map(variance)), freedom)
    }
}

impl Regression<'_> {
    /// The coefficients, and the residuals of the pairs that have weight.
    pub fn solve(&self, targets: ArrayView2<'_, f64>) -> (Array2<f64>, Array2<f64>) {
        let roots = self.roots.view().insert_axis(Axis(1));
        let coefficients = self.factors.solve(product(self.design.view(), (&targets * &roots).view()).view());
        let fitted = product(self.design.t(), coefficients.view());
        (
            coefficients,
            Array2::from_shape_fn(targets.dim(), |at| {
                if self.roots[at.0] > 0.0 { targets[at] - fitted[at] / self.roots[at.0] } else { 0.0 }
            }),
        )
    }

    /// What each pair's residual is multiplied by when the fit leaves it out.
    pub fn leave_one_out(&self, run: &Run) -> Result<Vec<f64>> {
        let mut leverages = Vec::new();
        for pairs in self.design.axis_chunks_iter(Axis(1), 1024) {
            leverages.extend(self.factors.inverse_forms(pairs.t()));
            run.checkpoint()?;
        }
        Ok(leverages.into_iter().map(|leverage| 1.0 / (1.0 - leverage).max(0.01)).collect())
    }

    /// Per player: the variance that comes of the ridge. Terms that the sample cannot tell apart may fit it perfectly, and
    /// then the ridge alone has shared their effect out.
    pub fn ridge_variance(&self, coefficients: ArrayView1<'_, f64>) -> Array1<f64> {
        let players = self.pairs.players;
        // Columns by players: what each coefficient adds to each value, as in `values`.
        let mut shares = Array2::zeros((self.design.nrows(), players));
        shares
            .slice_mut(s![..players + self.terms.len(), ..])
            .fill(-2.0 * f64::from(self.pairs.is_shapley) / players as f64);
        shares.diag_mut().mapv_inplace(|share| share + 2.0);
        for (column, term) in (players..).zip(self.terms).filter(|_| self.pairs.is_shapley) {
            term.iter().for_each(|&player| shares[(column, player)] += 2.0 / term.len() as f64);
        }
        let held_back = players..players + self.penalties.len();
        let restraints = &coefficients.slice(s![held_back.clone()]) * &aview1(self.penalties);
        restraints.pow2().dot(&self.factors.solve(shares.view()).slice(s![held_back, ..]).pow2())
    }

    fn term_sum(&self, coefficients: ArrayView1<'_, f64>) -> f64 {
        coefficients.iter().take(self.pairs.players + self.terms.len()).sum()
    }

    pub fn values(&self, coefficients: ArrayView1<'_, f64>, total: f64) -> Vec<f64> {
        let players = self.pairs.players;
        let shift =
            if self.pairs.is_shapley { (total - self.term_sum(coefficients)) / players as f64 } else { 0.0 };
        let mut values: Vec<f64> =
            coefficients.iter().take(players).map(|coefficient| 2.0 * (coefficient + shift)).collect();
        for (term, coefficient) in
            self.terms.iter().zip(coefficients.iter().skip(players)).filter(|_| self.pairs.is_shapley)
        {
            term.iter().for_each(|&player| values[player] += 2.0 * coefficient / term.len() as f64);
        }
        values
    }
}
