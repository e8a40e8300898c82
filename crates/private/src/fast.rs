//! The fast protocol. A tree's Shapley values are a fixed polynomial in the bits that say which way a row goes.
//!
//! For each set U of nodes on one path, with deepest node q, the term is the product of (bit - left share) over U,
//! times the gap between the means of q's children, times a sign for each ancestor in U and a share for each other
//! one. The features in U divide it equally. The owner multiplies this out in the clear. Only bits are multiplied in
//! secret, so nothing is ever rounded, divided or sorted there.

use std::collections::BTreeMap;

use apportion_core::Result;

use crate::engine::{Engine, Masked};
use crate::outline::Outline;
use crate::padded::{Padded, ancestor, fixed, level_of};
use crate::ring::{Narrow, Words, add_scaled, join, pick, zeros};
use crate::steps::ProtocolSteps;

/// Nodes on one path, from the top.
type Chain = Vec<usize>;

/// The members of `set`, a bit per level, on the path to `place`.
fn chain(place: usize, set: usize) -> Chain {
    (0..=level_of(place)).filter(|level| set >> level & 1 == 1).map(|level| ancestor(place, level)).collect()
}

/// Which products there are, and which node's credit each can enter. It depends on the depth alone.
pub(crate) struct Pattern {
    /// Shortest first: the empty one, then each node alone, in order.
    chains: Vec<Chain>,
    positions: BTreeMap<Chain, usize>,
    /// Ascending pairs of a node and a chain.
    entries: Vec<(usize, usize)>,
}

impl Pattern {
    fn new(depth: usize) -> Self {
        let forks = 0..(1 << depth) - 1;
        let mut chains: Vec<Chain> = forks
            .flat_map(|place| {
                (0..1 << level_of(place)).map(move |set| chain(place, set | 1 << level_of(place)))
            })
            .chain([Vec::new()])
            .collect();
        chains.sort_by_key(Vec::len);
        let mut entries = Vec::new();
        for (at, nodes) in chains.iter().enumerate() {
            let (last, first_free) = nodes.last().map_or((0, 0), |&last| (last, level_of(last) + 1));
            // A node shares a path with a chain if it is above its end, or below it.
            let above = (0..first_free).map(|level| ancestor(last, level));
            let below = (first_free..depth).flat_map(|level| {
                ((last + 1) << (level - level_of(last))) - 1..((last + 2) << (level - level_of(last))) - 1
            });
            entries.extend(above.chain(below).map(|place| (place, at)));
        }
        entries.sort_unstable();
        Self { positions: chains.iter().cloned().zip(0..).collect(), chains, entries }
    }

    /// How many coefficients one channel has.
    pub fn entries(depth: usize) -> usize {
        (0..depth)
            .map(|level| (2 << (2 * level)) * (1 + 2 * ((1 << (2 * (depth - 1 - level))) - 1) / 3))
            .sum()
    }

    /// One channel's coefficients, and its mean.
    fn coefficients(
        &self,
        padded: &Padded<'_>,
        channel: (usize, usize),
    ) -> (zeroize::Zeroizing<Vec<f64>>, f64) {
        let forks = padded.outline.forks();
        let tree = channel.0;
        let shares: Vec<f64> = padded
            .covers(tree)
            .iter()
            .map(|&[left, right]| if left + right > 0.0 { left / (left + right) } else { 0.5 })
            .collect();
        let mut means: Vec<f64> = (0..=2 * forks)
            .map(|place| place.checked_sub(forks).map_or(0.0, |leaf| padded.weight(channel, leaf)))
            .collect();
        let mut coefficients = zeroize::Zeroizing::new(vec![0.0; self.entries.len()]);
        for place in (0..forks).rev() {
            let gap = means[2 * place + 1] - means[2 * place + 2];
            let level = level_of(place);
            means[place] = means[2 * place + 2] + shares[place] * gap;
            if gap == 0.0 {
                continue;
            }
            let path = chain(place, usize::MAX);
            let sets = 2 << level;
            let same: Vec<usize> = path
                .iter()
                .map(|&node| {
                    (0..=level)
                        .filter(|&other| padded.feature(tree, path[other]) == padded.feature(tree, node))
                        .map(|other| 1 << other)
                        .sum()
                })
                .collect();
            // A feature's credit goes to its first node in the set.
            let leads = |set: usize, at: usize| (set & same[at]).trailing_zeros() as usize == at;
            let factor = |set: usize, at: usize| match (set >> at & 1 == 1, path[at + 1] % 2 == 1) {
                (true, is_left) => {
                    if is_left {
                        1.0
                    } else {
                        -1.0
                    }
                }
                (false, is_left) => {
                    if is_left {
                        shares[path[at]]
                    } else {
                        1.0 - shares[path[at]]
                    }
                }
            };
            let term = |set: usize| {
                (0..level).map(|at| factor(set, at)).product::<f64>() * gap
                    / (0..=level).filter(|&at| leads(set, at)).count() as f64
            };
            let terms: Vec<(f64, usize)> = (0..sets)
                .map(|set| {
                    (if set >> level == 1 { term(set) } else { 0.0 }, self.positions[&chain(place, set)])
                })
                .collect();
            for (slot, &node) in path.iter().enumerate() {
                let mut polynomial: Vec<f64> = terms
                    .iter()
                    .enumerate()
                    .map(|(set, term)| if leads(set, slot) { term.0 } else { 0.0 })
                    .collect();
                for (at, set) in (0..=level)
                    .flat_map(|at| (0..sets).filter(move |set| set >> at & 1 == 0).map(move |set| (at, set)))
                {
                    polynomial[set] -= shares[path[at]] * polynomial[set | 1 << at];
                }
                polynomial.iter().zip(&terms).for_each(|(part, term)| {
                    coefficients[self.entries.binary_search(&(node, term.1)).expect("they share a path")] +=
                        part
                });
            }
        }
        (coefficients, means[0])
    }
}

pub(crate) struct Fast {
    pattern: Pattern,
    selectors: Masked<Narrow>,
    coefficients: Masked<Narrow>,
    base: Words<Narrow>,
}

impl ProtocolSteps for Fast {
    type Ring = Narrow;

    fn unit(outline: &Outline) -> f64 {
        2_f64.powi(outline.exponent - 63)
    }

    fn secret_words(outline: &Outline) -> usize {
        outline.nodes() * outline.schema.width
            + outline.channels.len() * Pattern::entries(outline.depth)
            + outline.outputs.base.len()
    }

    fn secrets(padded: &Padded<'_>, run: &apportion_core::Run) -> Result<Words<Narrow>> {
        let outline = &padded.outline;
        let mut base = padded.forest.outputs().base.clone();
        let pattern = Pattern::new(outline.depth);
        let places = 63 - outline.exponent;
        let each = run.map(outline.channels.iter(), 100 * pattern.entries.len() as u64, |&channel, _| {
            Ok(pattern.coefficients(padded, channel))
        })?;
        each.iter().zip(&outline.channels).for_each(|((_, mean), channel)| base[channel.1] += mean);
        let numbers = each
            .iter()
            .flat_map(|(coefficients, _)| coefficients.iter())
            .chain(&base)
            .map(|&number| fixed(number, places));
        Ok(crate::ring::words(Self::secret_words(outline), padded.selectors().iter().copied().chain(numbers)))
    }

    fn prepare(engine: &mut Engine<'_, '_>, outline: &Outline, secrets: &[Narrow]) -> Result<Self> {
        let (selectors, rest) = secrets.split_at(outline.nodes() * outline.schema.width);
        let (coefficients, base) = rest.split_at(rest.len() - outline.outputs.base.len());
        let [selectors, coefficients] = engine.mask([selectors, coefficients])?;
        Ok(Self { pattern: Pattern::new(outline.depth), selectors, coefficients, base: join(&[base]) })
    }

    fn parts(&self) -> (&Masked<Narrow>, &[Narrow]) {
        (&self.selectors, &self.base)
    }

    fn credit(
        &self,
        engine: &mut Engine<'_, '_>,
        outline: &Outline,
        goes_left: &[Narrow],
    ) -> Result<Words<Narrow>> {
        let Pattern { chains, positions, entries } = &self.pattern;
        let rows = goes_left.len() / outline.nodes();
        let block = outline.trees * rows;
        let mut ones = zeros(outline.trees * rows);
        ones.fill(engine.constant(1));
        let [mut products] = engine.mask([&join(&[&ones, goes_left])])?;
        for alike in chains.chunk_by(|a, b| a.len() == b.len()).skip(2) {
            let stems = products
                .map(|all| pick(all, block, alike.iter().map(|chain| positions[&chain[..chain.len() - 1]])));
            let longer = engine.times(
                &stems,
                &products.map(|all| pick(all, block, alike.iter().map(|chain| 1 + chain[chain.len() - 1]))),
            )?;
            products = products.followed_by(&engine.mask([&longer])?[0]);
        }
        let channels = outline.channels.len();
        engine.bilinear(
            &self.coefficients,
            &products,
            outline.forks() * channels * rows,
            |coefficients, products, sums| {
                for (channel, (of_channel, &(tree, _))) in
                    coefficients.chunks(entries.len()).zip(&outline.channels).enumerate()
                {
                    for (&coefficient, &(place, chain)) in of_channel.iter().zip(entries) {
                        add_scaled(
                            &mut sums[(place * channels + channel) * rows..],
                            coefficient,
                            &products[chain * block + tree * rows..][..rows],
                        );
                    }
                }
            },
        )
    }
}
