//! The chance that the target follows a player and not its knockoff, if few effects are real. It is the masked likelihood
//! ratio of Spector and Fithian, found by Gibbs sampling. A player whose knockoff is a near copy gets a small statistic, where
//! a coefficient would be large and of either sign.
//!
//! The sampler treats a player and its knockoff alike, so the filter's guarantee does not rest on this model being right.

use apportion_core::{Meter, Random, Result};
use apportion_numeric::distributions::normal;
use ndarray::{Array1, Array2, s};
use rand::RngExt;

/// Sweeps are thrown away until the noise has been steady for so many, or up to a limit. Then so many are counted.
const STEADY_WARM_UP: usize = 20;
const MOST_WARM_UP: usize = 600;
const COUNTED: usize = 75;
/// Effects may move in every sweep of the warm-up, and then in one of so many.
const SWEEPS_PER_MOVE: usize = 3;
/// The sizes that an effect may have, as its sum of squares in units of the noise. The last grows to fit the whole target.
const SIZES: [f64; 6] = [8.0, 32.0, 128.0, 600.0, 5000.0, 50_000.0];
/// The least variance of the noise, for a target that has none.
pub(super) const LEAST_NOISE: f64 = 1e-10;
/// An effect does not move to a place whose likelihood is lower by a factor of more than e to this power.
const FAR_WORSE: f64 = 7.0;
/// Nor to or from one whose sum of squares, in units of the noise, is below this.
const LEAST_MOVED: f64 = 4.0;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// Of one player.
    Single,
    /// The product of two players' shapes.
    Pair,
    /// Finer structure of players that are in. It is adjusted for, and has no knockoff.
    Detail,
}

/// Something that the target may follow in one of several versions: by a player's own terms, or by its knockoff's.
pub(super) struct Effect {
    pub kind: Kind,
    /// Each version's first term.
    pub versions: Vec<usize>,
    /// How many terms each has.
    pub width: usize,
    /// Weights on those, each of which may be the whole effect.
    pub shapes: Vec<Array1<f64>>,
}

/// All that the sampler needs of the rows.
pub(super) struct Regression<'a> {
    pub effects: &'a [Effect],
    /// The terms' correlation.
    pub correlation: &'a Array2<f64>,
    /// Outputs by terms: their correlation with the target, whose outputs are uncorrelated.
    pub slopes: &'a Array2<f64>,
    /// How many rows the weighted ones are worth.
    pub rows: f64,
    /// How many pairs were searched for the effects that are pairs.
    pub searched_pairs: f64,
}

pub(super) struct Posterior {
    /// For each effect, the logarithm of the chance of each version, and last of none.
    pub log_chances: Vec<Vec<f64>>,
    /// Outputs by terms: the mean coefficients.
    pub coefficients: Array2<f64>,
}

#[derive(Clone, Copy)]
struct Choice {
    version: usize,
    /// `None` for any weights on the terms.
    shape: Option<usize>,
    size: usize,
}

struct Chain<'a> {
    problem: &'a Regression<'a>,
    rng: Random,
    choices: Vec<Option<Choice>>,
    /// Outputs by terms, as are the `slopes` of what the coefficients leave.
    coefficients: Array2<f64>,
    slopes: Array2<f64>,
    /// The variance of a slope by chance.
    variance: f64,
    sizes: [f64; SIZES.len()],
    /// The prior, which is learnt from the effects that are in: the log odds of each kind, and the chance that one shape
    /// is the whole effect.
    log_odds: [f64; 3],
    plain_share: f64,
    /// By an effect's width less one, and by its size: its log weight, as a start and a slope in its sum of squares.
    lines: Vec<[(f64, f64); SIZES.len()]>,
    /// The log weights of the last version that was judged, by shape and size.
    scratch: Vec<f64>,
}

pub(super) fn log_sum(logs: &[f64]) -> f64 {
    let top = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if top == f64::NEG_INFINITY {
        return top;
    }
    let share = |&log: &f64| if log == top { 1.0 } else { (log - top).exp() };
    top + logs.iter().filter(|&&log| log > top - 12.0).map(share).sum::<f64>().ln()
}

fn draw(logs: &[f64], rng: &mut Random) -> usize {
    let total = log_sum(logs);
    let mut left = rng.random::<f64>();
    let is_reached = |log: &f64| {
        left -= (log - total).exp();
        left < 0.0
    };
    logs.iter().position(is_reached).unwrap_or_else(|| apportion_core::first_largest(logs))
}

impl Regression<'_> {
    /// One chain, from no effects.
    pub fn sample(&self, rng: Random, meter: &Meter<'_>) -> Result<Posterior> {
        let mut chain = Chain {
            problem: self,
            rng,
            choices: vec![None; self.effects.len()],
            coefficients: Array2::zeros(self.slopes.dim()),
            slopes: self.slopes.as_standard_layout().into_owned(),
            variance: 0.0,
            sizes: SIZES,
            log_odds: [0.0; 3],
            lines: vec![
                Default::default();
                self.effects.iter().map(|effect| effect.width).max().unwrap_or(1)
            ],
            plain_share: 0.0,
            scratch: Vec::new(),
        };
        let mut log_chances = Vec::from_iter(
            self.effects.iter().map(|effect| vec![f64::NEG_INFINITY; effect.versions.len() + 1]),
        );
        let mut coefficients = Array2::zeros(self.slopes.dim());
        let mut logs = Vec::new();
        // A strong effect is at first shared with its neighbours, and the noise falls for as long as they give it back.
        let mut least_variance = f64::INFINITY;
        let mut steady = 0;
        for _ in 0..MOST_WARM_UP {
            chain.sweep(true, &mut logs, |_, _| ());
            meter.advance(0)?;
            steady += 1;
            if chain.variance < 0.9 * least_variance {
                least_variance = chain.variance;
                steady = 0;
            } else if steady == STEADY_WARM_UP {
                break;
            }
        }
        for sweep in 0..COUNTED {
            chain.sweep(sweep % SWEEPS_PER_MOVE == 0, &mut logs, |at, logs| {
                let total = log_sum(logs) + (COUNTED as f64).ln();
                log_chances[at]
                    .iter_mut()
                    .zip(logs)
                    .for_each(|(sum, log)| *sum = log_sum(&[*sum, log - total]));
            });
            meter.advance(0)?;
            coefficients.scaled_add(1.0 / COUNTED as f64, &chain.coefficients);
        }
        Ok(Posterior { log_chances, coefficients })
    }
}

impl Posterior {
    pub fn mean(chains: &[Self]) -> Self {
        let count = chains.len() as f64;
        let mut mean = Self {
            log_chances: chains[0].log_chances.clone(),
            coefficients: Array2::zeros(chains[0].coefficients.dim()),
        };
        chains.iter().for_each(|chain| mean.coefficients.scaled_add(1.0 / count, &chain.coefficients));
        for (effect, logs) in mean.log_chances.iter_mut().enumerate() {
            for (version, log) in logs.iter_mut().enumerate() {
                let each = Vec::from_iter(chains.iter().map(|chain| chain.log_chances[effect][version]));
                *log = log_sum(&each) - count.ln();
            }
        }
        mean
    }
}

impl Chain<'_> {
    /// Draws each effect, and shows `tally` its log weights.
    fn sweep(&mut self, may_move: bool, logs: &mut Vec<f64>, mut tally: impl FnMut(usize, &[f64])) {
        self.learn_prior();
        for at in 0..self.choices.len() {
            self.redraw(at, logs);
            tally(at, logs);
        }
        // Going by place would not do: where an effect has just moved to would decide whether it moves again.
        let present =
            Vec::from_iter((0..self.choices.len()).filter(|&at| may_move && self.choices[at].is_some()));
        present.into_iter().for_each(|at| self.relocate(at));
    }

    fn learn_prior(&mut self) {
        let Regression { effects, slopes, rows, searched_pairs, .. } = *self.problem;
        let explained = (&self.coefficients * &(slopes + &self.slopes)).sum() / slopes.nrows() as f64;
        self.variance = (1.0 - explained).max(LEAST_NOISE) / rows;
        self.sizes[SIZES.len() - 1] = self.variance.recip().max(SIZES[SIZES.len() - 1]);
        let present =
            || effects.iter().zip(&self.choices).filter_map(|(effect, choice)| Some((effect, (*choice)?)));
        let count = present().count() as f64;
        let of_kind = |kind: Kind| present().filter(|(effect, _)| effect.kind == kind).count() as f64;
        let singles = effects.iter().filter(|effect| effect.kind == Kind::Single).count() as f64;
        self.log_odds = [
            ((1.0 + of_kind(Kind::Single)) / (1.0 + singles - of_kind(Kind::Single))).ln(),
            ((1.0 + of_kind(Kind::Pair)) / (1.0 + searched_pairs)).ln(),
            0.0,
        ];
        for (at, size) in self.sizes.iter().enumerate() {
            let sized = present().filter(|(_, choice)| choice.size == at).count() as f64;
            let log_share = ((sized + 0.5) / (count + 0.5 * SIZES.len() as f64)).ln();
            for (width, lines) in (1..).zip(&mut self.lines) {
                let freedom = (width * slopes.nrows()) as f64;
                lines[at] =
                    (log_share - 0.5 * freedom * (size / freedom).ln_1p(), 0.5 * size / (size + freedom));
            }
        }
        let wide =
            present().filter(|(effect, _)| effect.width > 1 && !effect.shapes.is_empty()).count() as f64;
        let plain = present().filter(|(_, choice)| choice.shape.is_some()).count() as f64;
        self.plain_share = (plain + 1.0) / (wide + 2.0);
    }

    /// The sum of squares that a version could explain, in units of the noise.
    fn squares(&self, first: usize, width: usize) -> f64 {
        let mut squares = 0.0;
        for output in 0..self.slopes.nrows() {
            (first..first + width).for_each(|term| squares += self.slopes[(output, term)].powi(2));
        }
        squares / self.variance
    }

    /// The log of how much likelier the target is with this version than without the effect, which must be out.
    fn judge(&mut self, effect: &Effect, version: usize) -> f64 {
        let first = effect.versions[version];
        let shapes = if effect.width > 1 { &effect.shapes[..] } else { &[] };
        let whole = self.squares(first, effect.width);
        self.scratch.clear();
        let mut weigh = |squares: f64, width: usize, log_share: f64| {
            self.scratch
                .extend(self.lines[width - 1].map(|(start, slope)| log_share + start + slope * squares));
        };
        if shapes.is_empty() {
            weigh(whole, effect.width, 0.0);
            return log_sum(&self.scratch);
        }
        weigh(whole, effect.width, (1.0 - self.plain_share).ln());
        let log_share = (self.plain_share / shapes.len() as f64).ln();
        for shape in shapes {
            let along = |slopes: ndarray::ArrayView1<'_, f64>| {
                shape.iter().enumerate().map(|(at, weight)| weight * slopes[first + at]).sum::<f64>().powi(2)
            };
            let squares = self.slopes.outer_iter().map(along).sum::<f64>() / self.variance;
            weigh(squares, 1, log_share);
        }
        log_sum(&self.scratch)
    }

    /// Draws one effect given the others, and leaves in `logs` the log weight of each version and of none.
    fn redraw(&mut self, at: usize, logs: &mut Vec<f64>) {
        let effect = &self.problem.effects[at];
        self.take_out(at);
        let log_odds = self.log_odds[effect.kind as usize] - (effect.versions.len() as f64).ln();
        logs.clear();
        logs.extend((0..effect.versions.len()).map(|version| log_odds + self.judge(effect, version)));
        logs.push(0.0);
        let version = draw(logs, &mut self.rng);
        if version < effect.versions.len() {
            self.put_in(at, version);
        }
    }

    /// Lets any absent effect of its kind take the place of this one. Without that, the first of two like columns would stay.
    fn relocate(&mut self, at: usize) {
        let effects = self.problem.effects;
        let version = self.take_out(at).expect("only present effects move").version;
        let mut places = vec![(at, version)];
        let mut logs = vec![self.judge(&effects[at], version)];
        if self.squares(effects[at].versions[version], effects[at].width) >= LEAST_MOVED {
            let least = LEAST_MOVED.max(2.0 * (logs[0] - FAR_WORSE));
            for (other, effect) in effects.iter().enumerate() {
                if self.choices[other].is_some() || effect.kind != effects[at].kind {
                    continue;
                }
                for (rival, &first) in effect.versions.iter().enumerate() {
                    if (other, rival) != (at, version) && self.squares(first, effect.width) >= least {
                        places.push((other, rival));
                        logs.push(self.judge(effect, rival));
                    }
                }
            }
        }
        let (at, version) = places[draw(&logs, &mut self.rng)];
        self.put_in(at, version);
    }

    fn take_out(&mut self, at: usize) -> Option<Choice> {
        let choice = self.choices[at].take()?;
        let effect = &self.problem.effects[at];
        for output in 0..self.slopes.nrows() {
            let first = effect.versions[choice.version];
            (first..first + effect.width).for_each(|term| self.set(output, term, 0.0));
        }
        Some(choice)
    }

    fn put_in(&mut self, at: usize, version: usize) {
        let effect = &self.problem.effects[at];
        self.judge(effect, version);
        let drawn = draw(&self.scratch, &mut self.rng);
        let choice =
            Choice { version, shape: (drawn / SIZES.len()).checked_sub(1), size: drawn % SIZES.len() };
        let freedom = self.slopes.nrows() * if choice.shape.is_some() { 1 } else { effect.width };
        let kept = self.sizes[choice.size] / (self.sizes[choice.size] + freedom as f64);
        let spread = (kept * self.variance).sqrt();
        let first = effect.versions[version];
        for output in 0..self.slopes.nrows() {
            let slopes = self.slopes.slice(s![output, first..first + effect.width]);
            let mut coefficient = |slope: f64| kept * slope + spread * normal(&mut self.rng);
            let coefficients = match choice.shape {
                Some(shape) => &effect.shapes[shape] * coefficient(effect.shapes[shape].dot(&slopes)),
                None => slopes.mapv(coefficient),
            };
            (first..).zip(coefficients).for_each(|(term, coefficient)| self.set(output, term, coefficient));
        }
        self.choices[at] = Some(choice);
    }

    fn set(&mut self, output: usize, term: usize, coefficient: f64) {
        let step = coefficient - std::mem::replace(&mut self.coefficients[(output, term)], coefficient);
        self.slopes.row_mut(output).scaled_add(-step, &self.problem.correlation.row(term));
    }
}

#[cfg(test)]
mod tests {
    use apportion_core::Run;
    use apportion_numeric::Cholesky;
    use ndarray::{Axis, array};

    use super::*;

    /// With so many rows the noise is known, and the posterior is a sum over which versions are in, at which sizes. The prior
    /// is learnt, so only what does not depend on it is compared: how a strong effect is shared among like terms.
    #[test]
    fn a_strong_effect_is_shared_among_like_terms_by_their_likelihoods() {
        let run = Run::default();
        let rows = 1e6;
        let correlation = Array2::from_shape_fn((4, 4), |(a, b)| if a == b { 1.0 } else { 0.99 });
        assert!(Cholesky::new(correlation.view()).is_some());
        let scores = array![20.0, 19.9, 19.95, 19.8];
        let effect = |first| Effect {
            versions: vec![first, first + 1],
            width: 1,
            shapes: Vec::new(),
            kind: Kind::Single,
        };
        let slopes = (&scores / f64::sqrt(rows)).insert_axis(Axis(0));
        let problem = Regression {
            effects: &[effect(0), effect(2)],
            correlation: &correlation,
            slopes: &slopes,
            rows,
            searched_pairs: 0.0,
        };
        let chains =
            run.map(0..200, 1, |chain, meter| problem.sample(run.rng("chain", chain), meter)).unwrap();
        let chances = Posterior::mean(&chains).log_chances;

        // Each term alone, and each two of different effects, at the size that suits them.
        let likelihood = |terms: &[usize]| {
            let prior = Array2::<f64>::eye(terms.len()) / 128.0;
            let precision = correlation.select(Axis(0), terms).select(Axis(1), terms) + prior;
            let factors = Cholesky::new(precision.view()).unwrap();
            let form = factors.inverse_forms(scores.select(Axis(0), terms).insert_axis(Axis(0)).view())[0];
            (0.5 * (form - 400.0 - factors.log_determinant() - terms.len() as f64 * 128_f64.ln())).exp()
        };
        let with = |term: usize, rivals: [usize; 2]| {
            likelihood(&[term]) + rivals.iter().map(|&rival| likelihood(&[term, rival])).sum::<f64>()
        };
        let expected = [(with(0, [2, 3]) / with(1, [2, 3])).ln(), (with(2, [0, 1]) / with(3, [0, 1])).ln()];
        for (chances, expected) in chances.iter().zip(expected) {
            assert!((chances[0] - chances[1] - expected).abs() < 0.3, "{chances:?} against {expected}");
        }
    }
}
