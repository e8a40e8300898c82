//! The one solver: weighted regression of a game's odd part on odd Fourier terms.
//!
//! A term's sign is the product of +1 for each of its players who is present and -1 for each who is absent. Shapley
//! and Banzhaf values depend only on the odd part, half the gap between a coalition and its complement. For Shapley
//! values the coefficients must sum to the odd part of the full coalition. Taking each row's mean single sign, its
//! *lean*, out of every column builds that in.

use apportion_core::{Result, Run};
use apportion_numeric::distributions::{ln_binomial, widening};
use apportion_numeric::{Cholesky, gram, product};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use crate::Coalitions;
use crate::sampler::Sample;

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
    /// Per player, a bit for each pair whose first coalition lacks it.
    absent: Vec<Vec<u64>>,
}

/// A factored regression on the singles and some further terms.
pub(super) struct Regression<'a> {
    pairs: &'a Pairs,
    terms: &'a [Term],
    /// Columns by pairs, times the root of each pair's weight.
    design: Array2<f64>,
    roots: Array1<f64>,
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
        let Sample { coalitions, draws } =
            Sample::new(players, |size| if by_kernel { kernel(size) } else { 1.0 }, (count, 0), true, run);
        let mut weights: Vec<f64> = draws
            .iter()
            .map(|draw| kernel(draw.size) / draw.peers / if 2 * draw.size == players { 2.0 } else { 1.0 })
            .collect();
        let mean = weights.iter().sum::<f64>() / weights.len() as f64;
        weights.iter_mut().for_each(|weight| *weight /= mean);
        let mut absent = vec![vec![0; draws.len().div_ceil(64)]; players];
        for (player, bits) in absent.iter_mut().enumerate() {
            (0..draws.len()).for_each(|pair| {
                bits[pair / 64] |= u64::from(!coalitions.has(2 + 2 * pair, player)) << (pair % 64)
            });
        }
        let leans = draws
            .iter()
            .map(|draw| f64::from(is_shapley) * (2.0 * draw.size as f64 / players as f64 - 1.0))
            .collect();
        Self {
            unseen: draws.iter().map(|draw| if is_noisy { 1.0 } else { draw.unseen }).collect(),
            coalitions,
            players,
            is_shapley,
            weights,
            leans,
            absent,
        }
    }

    pub fn count(&self) -> usize {
        self.weights.len()
    }

    /// A bit for each pair at which the term is -1.
    pub fn negatives(&self, term: &[usize], bits: &mut Vec<u64>) {
        bits.clone_from(&self.absent[term[0]]);
        term[1..].iter().for_each(|&player| {
            bits.iter_mut().zip(&self.absent[player]).for_each(|(bits, absent)| *bits ^= absent)
        });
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
        let mut cells = Vec::new();
        let mut bits = Vec::new();
        for term in terms {
            self.negatives(term, &mut bits);
            cells.extend((0..self.count()).map(|pair| {
                scale[pair]
                    * (1.0 - 2.0 * f64::from((bits[pair / 64] >> (pair % 64)) as u8 & 1) - shift[pair])
            }));
        }
        Array2::from_shape_vec((cells.len() / self.count(), self.count()), cells).expect("a cell per pair")
    }

    /// `penalties` holds the ridge on each of `terms`, or nothing.
    pub fn regress<'a>(
        &'a self,
        terms: &'a [Term],
        weights: &[f64],
        penalties: &[f64],
        run: &Run,
    ) -> Result<Regression<'a>> {
        let (singles, roots): (Vec<usize>, Vec<f64>) =
            ((0..self.players).collect(), weights.iter().map(|weight| weight.sqrt()).collect());
        let design =
            self.signs(singles.chunks(1).chain(terms.iter().map(Vec::as_slice)), &self.leans, &roots);
        let mut gram = run.alone(1, |meter| gram(design.view(), meter))?;
        // Without their leans the singles sum to zero; this pins their coefficients' sum there too.
        gram.slice_mut(s![..self.players, ..self.players]).mapv_inplace(|entry| {
            entry + f64::from(self.is_shapley) * self.count() as f64 / self.players as f64
        });
        gram.diag_mut()
            .iter_mut()
            .skip(self.players)
            .zip(penalties)
            .for_each(|(entry, penalty)| *entry += penalty);
        Ok(Regression {
            pairs: self,
            terms,
            design,
            roots: roots.into(),
            factors: Cholesky::tolerant(gram, 1e-13)?,
        })
    }

    /// Players by pairs: the variance that a pair's squared error of prediction adds to a player's value.
    pub fn exposure(&self, run: &Run) -> Result<Array2<f64>> {
        let additive = self.regress(&[], &self.weights, &[], run)?;
        let influence = additive.factors.solve(additive.design.view());
        run.checkpoint()?;
        let leverages = (&influence * &additive.design).sum_axis(Axis(0));
        Ok(Array2::from_shape_fn(influence.dim(), |(player, pair)| {
            4.0 * influence[(player, pair)].powi(2)
                * self.weights[pair]
                * self.unseen[pair]
                * (1.0 - leverages[pair]).max(0.05)
        }))
    }

    /// Standard errors from each pair's squared error of prediction. Few large errors make them less sure.
    pub fn errors(exposure: &Array2<f64>, squares: &[f64], most_freedom: f64) -> Vec<f64> {
        let error = |exposure: ArrayView1<'_, f64>| {
            let (sum, fourth) = exposure
                .iter()
                .zip(squares)
                .map(|(exposure, square)| exposure * square)
                .fold((0.0, 0.0), |(sum, fourth), part: f64| (sum + part, fourth + part * part));
            if fourth > 0.0 {
                f64::sqrt(sum) * widening((2.0 * sum * sum / fourth).min(most_freedom))
            } else {
                0.0
            }
        };
        exposure.outer_iter().map(error).collect()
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

    pub fn values(&self, coefficients: ArrayView1<'_, f64>, total: f64) -> Vec<f64> {
        let players = self.pairs.players;
        let shift = if self.pairs.is_shapley { (total - coefficients.sum()) / players as f64 } else { 0.0 };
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
