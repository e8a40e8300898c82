//! Our own choice of terms. OddSHAP fits a fixed number of them freely. Here thousands are candidates, and each is
//! held back by a ridge that weighs its evidence against a heavy-tailed prior. The prior expects a term to be large
//! if its players are, and if boosted trees found it.

use apportion_core::{Result, Run};
use apportion_learn::{Booster, Growth};
use ndarray::Array2;
use rustc_hash::FxHashMap;

use super::candidates::{MOST_LEADERS, Mask, by_player, priors};
use super::fourier::proxy_terms;
use super::paired::{Pairs, Term};
use crate::coalitions::members;

const ROUNDS: usize = 6;
/// Up to this many players, the products of strong ones hold nearly all that trees would find, at a fraction of the time.
pub(crate) const MOST_WITHOUT_TREES: usize = 20;
/// A term's variance is its prior's times one of these factors, with these chances.
const SCALES: [(f64, f64); 6] =
    [(0.02, 0.45), (0.4, 0.33), (3.0, 0.18), (20.0, 0.035), (300.0, 0.002), (3e4, 2e-5)];
/// Evidence counts by this share, since candidates overlap and are judged on the pairs that suggested them.
const TRUST: f64 = 0.75;

/// What is expected of terms, before their own evidence is weighed.
struct Prior {
    /// The players that can take part in terms, ascending. A [`Mask`] has a bit for each.
    leaders: Vec<usize>,
    strengths: Vec<f64>,
    /// Terms, with their squared sizes.
    from_trees: Vec<(Mask, f64)>,
    strong: Vec<(Mask, f64)>,
    /// The squared size of all terms, which is at most the variance that the additive fit leaves.
    mass: f64,
    most_mass: f64,
}

/// A candidate, after its evidence is weighed.
struct Judged {
    term: Mask,
    expected_square: f64,
    penalty: f64,
}

impl Prior {
    fn new(singles: &[f64], from_trees: &[(Term, f64)], noise: f64) -> Self {
        let mut in_trees = vec![0.0; singles.len()];
        for (term, size) in from_trees {
            term.iter().for_each(|&player| in_trees[player] += size * size);
        }
        let strengths = blend(&Vec::from_iter(singles.iter().map(|value| value * value)), &in_trees);
        let mut leaders = Vec::from_iter(0..singles.len());
        leaders.sort_by(|&a, &b| strengths[b].total_cmp(&strengths[a]));
        leaders.truncate(MOST_LEADERS);
        leaders.sort_unstable();
        let mask = |term: &Term| -> Option<Mask> {
            term.iter().map(|player| leaders.binary_search(player).ok().map(|at| 1 << at)).sum()
        };
        Self {
            strengths: leaders.iter().map(|&player| strengths[player]).collect(),
            from_trees: from_trees
                .iter()
                .filter_map(|(term, size)| Some((mask(term)?, size * size)))
                .collect(),
            leaders,
            strong: Vec::new(),
            mass: noise,
            most_mass: noise,
        }
    }

    fn players(&self, term: Mask) -> impl Iterator<Item = usize> {
        members(term).map(|at| self.leaders[at])
    }

    /// `judged` are sorted, the largest first.
    fn learn(&mut self, judged: &[Judged], strong: usize) {
        let squares = || judged.iter().map(|judged| (judged.term, judged.expected_square));
        self.mass = f64::midpoint(self.mass, squares().map(|(_, square)| square).sum()).min(self.most_mass);
        self.strengths = blend(&self.strengths, &by_player(self.leaders.len(), squares()));
        self.strong = squares().take(strong).collect();
    }
}

/// The terms, and the ridge on each.
pub(super) fn choose(
    pairs: &Pairs,
    worths: &[f64],
    targets: &Array2<f64>,
    visible: &[f64],
    room: usize,
    run: &Run,
) -> Result<(Vec<Term>, Vec<f64>)> {
    let players = pairs.players;
    let seen = visible.iter().filter(|&&weight| weight > 0.0).count();
    let most = room.min((seen / 2).clamp(100, 900));
    let total = pairs.total(worths.into());
    let scale =
        targets.iter().map(|target| target * target).sum::<f64>() / targets.len() as f64 + total * total;
    let mut terms = Vec::new();
    let mut masks = Vec::new();
    let mut penalties: Vec<f64> = Vec::new();
    let mut learnt_prior = None;
    for round in 0..ROUNDS {
        let regression = pairs.regress(&terms, visible, &penalties, run)?;
        let (coefficients, residuals) = regression.solve(targets.view());
        let inverse = regression.factors.inverse_diagonal();
        let learnt = |at: usize| (1.0 - inverse[players + at] * penalties[at]).max(1e-9);
        let freedom = (seen as f64 - players as f64 - (0..terms.len()).map(learnt).sum::<f64>()).max(1.0);
        let weighted =
            Vec::from_iter(residuals.iter().zip(visible).map(|(residual, weight)| residual * weight));
        let noise =
            weighted.iter().zip(&residuals).map(|(weighted, residual)| weighted * residual).sum::<f64>()
                / freedom;
        if noise <= 1e-22 * scale {
            penalties.iter_mut().for_each(|penalty| *penalty *= 1e-6);
            break;
        }
        let prior = match &mut learnt_prior {
            Some(prior) => prior,
            None => {
                let singles = regression.values(coefficients.column(0), total);
                let from_trees = tree_terms(pairs, worths, &singles, visible, run)?;
                learnt_prior.insert(Prior::new(&singles, &from_trees, noise))
            }
        };
        let correlator = pairs.bits.correlator(&weighted);
        let fitted: FxHashMap<Mask, usize> = masks.iter().copied().zip(0..).collect();
        let room_left = visible.iter().sum::<f64>() * freedom / seen as f64;
        let mut bits = Vec::new();
        let judge = |(term, share): (Mask, f64)| {
            // Its estimate as if it were free, and that estimate's variance.
            let (estimate, variance) = match fitted.get(&term) {
                Some(&at) => {
                    (coefficients[(players + at, 0)] / learnt(at), noise * inverse[players + at] / learnt(at))
                }
                None => {
                    pairs.bits.of_term(prior.players(term), &mut bits);
                    (correlator.with(&bits) / room_left, noise / room_left)
                }
            };
            let kept = kept_share(estimate, variance, prior.mass * share);
            let penalty = (noise * (1.0 - kept) / (kept * variance).max(1e-300)).min(1e12);
            Judged { term, expected_square: kept * (kept * estimate * estimate + variance), penalty }
        };
        let candidates =
            priors(&prior.strengths, &prior.from_trees, &prior.strong, &masks, (20 * seen).min(5000));
        let mut judged = Vec::from_iter(candidates.into_iter().map(judge));
        judged.sort_unstable_by(|a, b| {
            b.expected_square.total_cmp(&a.expected_square).then(a.term.cmp(&b.term))
        });
        prior.learn(&judged, (seen / 3).min(60));
        // Early rounds need only find the large terms.
        judged.truncate((most * (round + 2) / (ROUNDS + 1)).max(1));
        (masks, penalties) = judged.iter().map(|judged| (judged.term, judged.penalty)).unzip();
        terms = masks.iter().map(|&term| prior.players(term).collect()).collect();
        run.checkpoint()?;
    }
    Ok((terms, penalties))
}

/// The share of `estimate` that the posterior mean keeps.
fn kept_share(estimate: f64, variance: f64, prior: f64) -> f64 {
    let shares = SCALES.map(|(factor, _)| factor * prior / (factor * prior + variance));
    let evidence = 0.5 * TRUST * estimate * estimate / variance;
    let mut total = 0.0;
    let mut kept = 0.0;
    for (share, (_, chance)) in shares.iter().zip(SCALES) {
        // The widest scale fits best, so against it nothing overflows.
        let fit = (evidence * (share - shares[SCALES.len() - 1])).exp();
        let likelihood = chance * (1.0 - share + 1e-30).sqrt() * fit;
        total += likelihood;
        kept += likelihood * share;
    }
    kept / total
}

/// Trees spend more of their splits on interactions if half of the additive part is taken out first.
fn tree_terms(
    pairs: &Pairs,
    worths: &[f64],
    singles: &[f64],
    visible: &[f64],
    run: &Run,
) -> Result<Vec<(Term, f64)>> {
    if pairs.players <= MOST_WITHOUT_TREES {
        return Ok(Vec::new());
    }
    let rest = |(at, worth): (usize, &f64)| {
        let members = (0..pairs.players).filter(|&player| pairs.coalitions.has(at, player));
        worth - 0.5 * members.map(|player| singles[player]).sum::<f64>()
    };
    let growth = Growth {
        max_depth: 9,
        max_leaves: 32,
        min_rows: (pairs.count() / 40).clamp(2, 10),
        ..Growth::default()
    };
    let booster = Booster { rounds: 120, rate: 0.12, row_share: 0.8, growth, ..Booster::default() };
    let rests = Vec::from_iter(worths.iter().enumerate().map(rest));
    proxy_terms(pairs, &rests, visible, &booster, (6000, |order| order > 1), run)
}

/// The mean of two lists, each scaled to sum to one.
fn blend(first: &[f64], second: &[f64]) -> Vec<f64> {
    let [a, b] = [first, second].map(|list| 2.0 * list.iter().sum::<f64>() + 1e-300);
    first.iter().zip(second).map(|(first, second)| first / a + second / b).collect()
}
