//! Our own choice of terms. OddSHAP fits a fixed number of them freely. Here thousands are candidates, and each is
//! held back by a ridge that weighs its evidence against a heavy-tailed prior. The prior expects a term to be large
//! if its players are, and if boosted trees found it.

use std::collections::BTreeMap;

use apportion_core::{Result, Run};
use apportion_learn::{Booster, Growth};
use ndarray::Array2;

use super::fourier::proxy_terms;
use super::paired::{Pairs, Term};

const ROUNDS: usize = 6;
/// A term's variance is its prior's times one of these factors, with these chances.
const SCALES: [(f64, f64); 6] =
    [(0.02, 0.45), (0.4, 0.33), (3.0, 0.18), (20.0, 0.035), (300.0, 0.002), (3e4, 2e-5)];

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
    let mut terms = Vec::new();
    let mut penalties = Vec::new();
    let mut from_trees = Vec::new();
    let mut strengths = Vec::new();
    let mut mass = 0.0;
    let mut strong = Vec::new();
    let scale = targets.iter().map(|target| target * target).sum::<f64>() / targets.len() as f64
        + pairs.total(worths.into()).powi(2);
    for round in 0..ROUNDS {
        let regression = pairs.regress(&terms, visible, &penalties, run)?;
        let (coefficients, residuals) = regression.solve(targets.view());
        let inverse = regression.factors.inverse();
        let learnt = |at: usize| (1.0 - inverse[(players + at, players + at)] * penalties[at]).max(1e-9);
        let freedom = (seen as f64 - players as f64 - (0..terms.len()).map(learnt).sum::<f64>()).max(1.0);
        let noise =
            residuals.iter().zip(visible).map(|(residual, weight)| weight * residual * residual).sum::<f64>()
                / freedom;
        if noise <= 1e-22 * scale {
            penalties.iter_mut().for_each(|penalty| *penalty *= 1e-6);
            break;
        }
        if round == 0 {
            let singles = regression.values(coefficients.column(0), pairs.total(worths.into()));
            from_trees = tree_terms(pairs, worths, &singles, visible, run)?;
            strengths = blend(
                &singles.iter().map(|value| value * value).collect::<Vec<_>>(),
                &by_player(players, from_trees.iter().map(|(term, size)| (term, size * size))),
            );
            mass = noise;
        }
        // Each candidate's estimate as if it were free, and that estimate's variance.
        let correlator =
            Correlator::new(residuals.iter().zip(visible).map(|(residual, weight)| residual * weight));
        let fitted: BTreeMap<&Term, usize> = terms.iter().zip(0..).collect();
        let room_left = visible.iter().sum::<f64>() * freedom / seen as f64;
        let mut bits = Vec::new();
        let mut judged: Vec<(Term, f64, f64)> = Vec::new();
        for (term, prior) in priors(&strengths, &from_trees, &strong, &terms) {
            let (estimate, variance) = match fitted.get(&term) {
                Some(&at) => (
                    coefficients[(players + at, 0)] / learnt(at),
                    noise * inverse[(players + at, players + at)] / learnt(at),
                ),
                None => {
                    pairs.negatives(&term, &mut bits);
                    (correlator.with(&bits) / room_left, noise / room_left)
                }
            };
            let kept = kept_share(estimate, variance, mass * prior);
            judged.push((
                term,
                kept * (kept * estimate * estimate + variance),
                noise * (1.0 - kept) / (kept * variance).max(1e-300),
            ));
        }
        judged.sort_by(|a, b| b.1.total_cmp(&a.1));
        mass = f64::midpoint(mass, judged.iter().map(|term| term.1).sum());
        strengths =
            blend(&strengths, &by_player(players, judged.iter().map(|(term, size, _)| (term, *size))));
        strong = judged.iter().take(60).map(|term| (term.0.clone(), term.1)).collect();
        // Early rounds need only find the large terms.
        judged.truncate((room.min(900).min(seen.max(200)) * (round + 2) / (ROUNDS + 1)).max(1));
        (terms, penalties) = judged.into_iter().map(|(term, _, penalty)| (term, penalty.min(1e12))).unzip();
        run.checkpoint()?;
    }
    Ok((terms, penalties))
}

/// The share of `estimate` that the posterior mean keeps.
fn kept_share(estimate: f64, variance: f64, prior: f64) -> f64 {
    let logs = SCALES.map(|(factor, chance)| {
        chance.ln()
            - 0.5 * ((factor * prior + variance).ln() + estimate * estimate / (factor * prior + variance))
    });
    let chances = logs.map(|log| (log - logs.iter().copied().fold(f64::MIN, f64::max)).exp());
    SCALES
        .iter()
        .zip(chances)
        .map(|((factor, _), chance)| chance * factor * prior / (factor * prior + variance))
        .sum::<f64>()
        / chances.iter().sum::<f64>()
}

/// Trees spend all their splits on interactions if the additive part is taken out first.
fn tree_terms(
    pairs: &Pairs,
    worths: &[f64],
    singles: &[f64],
    visible: &[f64],
    run: &Run,
) -> Result<Vec<(Term, f64)>> {
    let rest = |(at, worth): (usize, &f64)| {
        worth
            - 0.8
                * (0..pairs.players)
                    .filter(|&player| pairs.coalitions.has(at, player))
                    .map(|player| singles[player])
                    .sum::<f64>()
    };
    let growth = Growth {
        max_depth: 9,
        max_leaves: 32,
        min_rows: (pairs.count() / 40).clamp(2, 10),
        ..Growth::default()
    };
    let booster = Booster { rounds: 150, rate: 0.1, row_share: 0.8, growth, ..Booster::default() };
    proxy_terms(
        pairs,
        &worths.iter().enumerate().map(rest).collect::<Vec<_>>(),
        visible,
        &booster,
        (6000, |order| order > 1),
        run,
    )
}

fn by_player<'a>(players: usize, sizes: impl Iterator<Item = (&'a Term, f64)>) -> Vec<f64> {
    let mut sums = vec![0.0; players];
    sizes.for_each(|(term, size)| term.iter().for_each(|&player| sums[player] += size));
    sums
}

/// The mean of two lists, each scaled to sum to one.
fn blend(first: &[f64], second: &[f64]) -> Vec<f64> {
    let [a, b] = [first, second].map(|list| 2.0 * list.iter().sum::<f64>() + 1e-300);
    first.iter().zip(second).map(|(first, second)| first / a + second / b).collect()
}

/// Every candidate's share of the expected squared size of all terms.
fn priors(
    strengths: &[f64],
    from_trees: &[(Term, f64)],
    strong: &[(Term, f64)],
    fitted: &[Term],
) -> BTreeMap<Term, f64> {
    let mut order: Vec<usize> = (0..strengths.len()).collect();
    order.sort_by(|&a, &b| strengths[b].total_cmp(&strengths[a]));
    let hereditary = |size: usize, among: usize| {
        let mut best = order[..among.min(order.len())].to_vec();
        best.sort_unstable();
        let extend = |terms: Vec<(Term, f64)>, _| {
            terms
                .iter()
                .flat_map(|(term, share)| {
                    best.iter()
                        .filter(|next| term.last() < Some(next))
                        .map(move |&next| ([&term[..], &[next]].concat(), share * strengths[next]))
                })
                .collect()
        };
        (0..size).fold(vec![(Vec::new(), 1.0)], extend)
    };
    // A strong term with one player swapped, or with the players of another that overlaps it.
    let mut swapped = Vec::new();
    let mut merged = Vec::new();
    for (term, size) in strong {
        for (&new, old) in order
            .iter()
            .take(24)
            .filter(|new| !term.contains(new))
            .flat_map(|new| (0..term.len()).map(move |old| (new, old)))
        {
            let mut other = term.clone();
            other[old] = new;
            other.sort_unstable();
            swapped.push((other, size * strengths[new].sqrt()));
        }
        for (other, other_size) in strong.iter().filter(|other| other.0 < *term) {
            let union =
                Vec::from_iter(term.iter().chain(other).copied().collect::<std::collections::BTreeSet<_>>());
            merged.extend(
                (union.len() % 2 == 1 && union.len() <= 7).then(|| (union, (size * other_size).sqrt())),
            );
        }
    }
    let odd = from_trees
        .iter()
        .filter(|term| term.0.len() % 2 == 1)
        .map(|(term, size)| (term.clone(), size * size))
        .collect();
    let mut priors: BTreeMap<Term, f64> = fitted.iter().map(|term| (term.clone(), 1e-6)).collect();
    for (share, source) in [
        (0.1, hereditary(3, 32)),
        (0.04, hereditary(5, 13)),
        (0.002, hereditary(7, 10)),
        (2.0, odd),
        (0.14, swapped),
        (0.02, merged),
    ] {
        let total = source.iter().map(|term| term.1).sum::<f64>() + 1e-300;
        source
            .into_iter()
            .for_each(|(term, size)| *priors.entry(term).or_insert(1e-7) += share * size / total);
    }
    priors
}

/// Sums amounts under any signs, eight at a time.
struct Correlator(Vec<[f64; 256]>);

impl Correlator {
    fn new(amounts: impl Iterator<Item = f64>) -> Self {
        let table = |amounts: &[f64]| {
            let mut sums = [amounts.iter().sum(); 256];
            (1..256_usize).for_each(|signs| {
                sums[signs] = sums[signs & (signs - 1)]
                    - 2.0 * amounts.get(signs.trailing_zeros() as usize).unwrap_or(&0.0)
            });
            sums
        };
        Self(amounts.collect::<Vec<_>>().chunks(8).map(table).collect())
    }

    fn with(&self, negatives: &[u64]) -> f64 {
        self.0
            .chunks(8)
            .zip(negatives)
            .map(|(tables, word)| {
                tables
                    .iter()
                    .zip(word.to_le_bytes())
                    .map(|(sums, signs)| sums[usize::from(signs)])
                    .sum::<f64>()
            })
            .sum()
    }
}
