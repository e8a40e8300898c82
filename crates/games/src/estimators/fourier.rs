//! The Fourier terms of boosted trees that are fitted to a sample.

use apportion_core::{Result, Run, mean_and_spread};
use apportion_forest::{Node, Tree};
use apportion_learn::{Bins, Booster, Growth, Target};
use rustc_hash::FxHashMap;

use super::paired::{Pairs, Term};

/// Higher orders are never among the largest, and would cost most of the time.
const MOST_ORDER: usize = 6;

/// Each member plus one, in 21 bits, ascending from the low end.
type Packed = u128;
const BITS: usize = 21;

fn joined(term: Packed, player: usize) -> Packed {
    let member = player as Packed + 1;
    let below = (0..MOST_ORDER)
        .take_while(|at| (1..member).contains(&(term >> (BITS * at) & ((1 << BITS) - 1))))
        .count()
        * BITS;
    (term & ((1 << below) - 1)) | member << below | (term >> below).unbounded_shl((below + BITS) as u32)
}

fn unpacked(term: Packed) -> Term {
    (0..MOST_ORDER)
        .map_while(|at| ((term >> (BITS * at) & ((1 << BITS) - 1)) as usize).checked_sub(1))
        .collect()
}

fn order(term: Packed) -> usize {
    (128 - term.leading_zeros() as usize).div_ceil(BITS)
}

/// Adds the terms of the subtree at `node`, and returns its mean over all coalitions. `path` is the transform of
/// reaching the node: a fork adds its player's sign, times that, times half the gap between its sides.
fn transform(tree: &Tree, node: usize, path: &[(Packed, f64)], terms: &mut FxHashMap<Packed, f64>) -> f64 {
    let (player, right) = match &tree.nodes()[node] {
        Node::Leaf(leaf) => return tree.values(*leaf)[0],
        Node::Split { split, right } => (split.signal as usize, *right as usize),
    };
    let grown: Vec<_> = path
        .iter()
        .filter(|term| order(term.0) < MOST_ORDER)
        .map(|&(term, share)| (joined(term, player), share))
        .collect();
    let [absent, present] = [(node + 1, -0.5), (right, 0.5)].map(|(child, sign)| {
        let is_fork = matches!(tree.nodes()[child], Node::Split { .. });
        let halves = path
            .iter()
            .map(|&(term, share)| (term, 0.5 * share))
            .chain(grown.iter().map(|&(term, share)| (term, sign * share)));
        transform(tree, child, &if is_fork { halves.collect() } else { Vec::new() }, terms)
    });
    grown
        .into_iter()
        .for_each(|(term, share)| *terms.entry(term).or_default() += 0.5 * share * (present - absent));
    0.5 * (present + absent)
}

/// The `most` largest terms that are `wanted` by their order, of trees fitted to the pairs with `visible` weight.
/// `worths` is per coalition, and the coefficients are of its standardised form.
pub(super) fn proxy_terms(
    pairs: &Pairs,
    worths: &[f64],
    visible: &[f64],
    booster: &Booster,
    (most, wanted): (usize, fn(usize) -> bool),
    run: &Run,
) -> Result<Vec<(Term, f64)>> {
    let (mean, spread) = mean_and_spread(worths);
    let target =
        Target::numbers(worths.iter().map(|worth| (worth - mean) / spread.max(f64::MIN_POSITIVE)).collect());
    let bins = Bins::binary(worths.len(), pairs.players, |at, player| pairs.coalitions.has(at, player));
    let rows: Vec<u32> =
        (0..worths.len() as u32).filter(|&at| at < 2 || visible[at as usize / 2 - 1] > 0.0).collect();
    let fitted = run.alone(booster.rounds as u64, |meter| {
        booster.fit(&bins, &target, [&rows, &[]], run.rng("proxy", 0), meter, 1)
    })?;
    let mut terms = FxHashMap::default();
    for tree in fitted.forest(&bins, &target)?.trees() {
        transform(tree, 0, &[(0, 1.0)], &mut terms);
    }
    let mut terms: Vec<(Packed, f64)> =
        terms.into_iter().filter(|term| wanted(order(term.0)) && term.1 != 0.0).collect();
    let larger = |a: &(Packed, f64), b: &(Packed, f64)| b.1.abs().total_cmp(&a.1.abs()).then(a.0.cmp(&b.0));
    if terms.len() > most {
        terms.select_nth_unstable_by(most, larger);
        terms.truncate(most);
    }
    terms.sort_unstable_by(larger);
    Ok(terms.into_iter().map(|(term, coefficient)| (unpacked(term), coefficient)).collect())
}

/// OddSHAP's terms: with the singles, one for every ten evaluations.
pub(super) fn screen(
    pairs: &Pairs,
    worths: &[f64],
    visible: &[f64],
    columns: usize,
    run: &Run,
) -> Result<Vec<Term>> {
    let growth =
        Growth { max_depth: 8, min_rows: (pairs.count() / 20).clamp(3, 20), ..Booster::default().growth };
    let booster = Booster { rounds: 40, rate: 0.25, growth, ..Booster::default() };
    let wanted =
        (columns.saturating_sub(pairs.players), (|order| order > 1 && order % 2 == 1) as fn(usize) -> bool);
    Ok(proxy_terms(pairs, worths, visible, &booster, wanted, run)?.into_iter().map(|term| term.0).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_transform_is_walsh_and_hadamards() {
        let bins = Bins::binary(32, 5, |set, player| set >> player & 1 == 1);
        let run = Run::default();
        let target = Target::numbers((0..32).map(|set| f64::from(set * set % 11)).collect());
        let fitted = apportion_learn::Bagging::single(Growth::default())
            .fit(&bins, &[0, 1, 2, 3, 4], &target, &run)
            .unwrap();
        let tree = &fitted.forest.trees()[0];
        let mut terms = FxHashMap::default();
        transform(tree, 0, &[(0, 1.0)], &mut terms);
        assert_eq!(terms.keys().map(|&term| order(term)).max(), Some(5));
        let worth = |set: usize| tree.values(tree.reach(|player| (set >> player & 1) as f64).1)[0];
        for members in 1..32_usize {
            let term = (0..5).rev().filter(|at| members >> at & 1 == 1).fold(0, joined);
            let expected: f64 = (0..32)
                .map(|set| worth(set) * (-1_f64).powi((members & !set).count_ones() as i32) / 32.0)
                .sum();
            assert!((terms.get(&term).unwrap_or(&0.0) - expected).abs() < 1e-12);
        }
    }
}
