//! The terms that the adaptive estimator considers, each with how large it is expected to be.

use apportion_numeric::distributions::ln_binomial;
use rustc_hash::FxHashMap;

use crate::coalitions::members;

/// A term, as a bit for each of its members among the leading players.
pub(super) type Mask = u128;

/// So many players can take part in terms.
pub(super) const MOST_LEADERS: usize = Mask::BITS as usize;

const MOST_ORDER: u32 = 9;
/// The shares of all candidates add up to this. It is over one, since a prior that is too narrow does the greater harm.
const ALL_SHARES: f64 = 1.3;

/// Each leading player's share in the `sizes` of terms.
pub(super) fn by_player(players: usize, sizes: impl Iterator<Item = (Mask, f64)>) -> Vec<f64> {
    let mut sums = vec![0.0; players];
    sizes.for_each(|(term, size)| members(term).for_each(|player| sums[player] += size));
    sums
}

/// Every term of `order` of the `players`, with the product of their strengths.
fn hereditary(players: &[usize], strengths: &[f64], order: usize) -> Vec<(Mask, f64)> {
    let mut by_order = vec![Vec::new(); order + 1];
    by_order[0].push((0, 1.0));
    for &player in players {
        for smaller in (0..order).rev() {
            let (below, above) = by_order.split_at_mut(smaller + 1);
            above[0].extend(
                below[smaller].iter().map(|(term, share)| (term | 1 << player, share * strengths[player])),
            );
        }
    }
    by_order.swap_remove(order)
}

/// Every candidate's share of the expected squared size of all terms. `strong` are the largest so far, with their squared
/// sizes. About `breadth` triples are among them, and fewer terms of each higher order.
pub(super) fn priors(
    strengths: &[f64],
    from_trees: &[(Mask, f64)],
    strong: &[(Mask, f64)],
    fitted: &[Mask],
    breadth: usize,
) -> FxHashMap<Mask, f64> {
    let mut ranking = Vec::from_iter(0..strengths.len());
    ranking.sort_by(|&a, &b| strengths[b].total_cmp(&strengths[a]));
    let best = |count: usize| &ranking[..count.min(ranking.len())];
    let swapped = strong.iter().flat_map(|&(term, size)| {
        let outsiders = best(24).iter().filter(move |&&player| term >> player & 1 == 0);
        outsiders.flat_map(move |&new| {
            members(term).map(move |old| (term ^ 1 << old | 1 << new, size * strengths[new].sqrt()))
        })
    });
    let merged = strong.iter().enumerate().flat_map(|(at, &(term, size))| {
        let unions =
            strong[..at].iter().map(move |&(other, other_size)| (term | other, (size * other_size).sqrt()));
        unions.filter(|(union, _)| union.count_ones() % 2 == 1 && union.count_ones() <= MOST_ORDER)
    });
    let odd = from_trees.iter().copied().filter(|(term, _)| term.count_ones() % 2 == 1);
    let of_best = |order: u64| {
        let room = (9 * breadth) as f64 / (order * order) as f64;
        let count = (order..).take_while(|&count| ln_binomial(count, order) <= room.ln()).last().unwrap_or(0);
        hereditary(best(count as usize), strengths, order as usize)
    };
    let sources: [(f64, Vec<(Mask, f64)>); 6] = [
        (0.1, of_best(3)),
        (0.04, of_best(5)),
        (0.002, of_best(7)),
        (2.0, odd.collect()),
        (0.14, swapped.collect()),
        (0.02, merged.collect()),
    ];
    let mut priors = FxHashMap::default();
    priors.reserve(sources.iter().map(|source| source.1.len()).sum());
    priors.extend(fitted.iter().map(|&term| (term, 1e-6)));
    let all: f64 = sources.iter().filter(|source| !source.1.is_empty()).map(|source| source.0).sum();
    for (share, source) in sources {
        let total = source.iter().map(|term| term.1).sum::<f64>() + 1e-300;
        for (term, size) in source {
            *priors.entry(term).or_insert(1e-7) += ALL_SHARES * share / all * size / total;
        }
    }
    priors
}
