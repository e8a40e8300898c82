//! The paper's protocol, which starts from shares of the trees themselves: selectors, covers and leaf weights.
//!
//! Each leaf is a game of one slot per level. A feature's first node on the path owns its slot, and the slots of
//! later nodes are null players. A set of slots is worth the leaf's weight, times whether the row follows the path at
//! those slots, times the cover ratios at the others. Numbers are fixed-point, modulo 2^128.

use apportion_core::{Result, Run, refuse};

use crate::Protocol;
use crate::engine::{Engine, Masked};
use crate::outline::Outline;
use crate::padded::{Padded, ancestor, fixed, level_of};
use crate::ring::{Ring, Wide, Words, add_scaled, join, pick, stretch, tabulate, words, zip};
use crate::steps::ProtocolSteps;

const PLACES: usize = 60;
/// A cover is zero, or at least two to the minus this of its tree's largest.
const COVER_RANGE: i32 = 26;

pub(crate) struct Paper {
    selectors: Masked<Wide>,
    /// Places by slots by trees: one if the slot owns the node there.
    owners: Masked<Wide>,
    /// Sets by leaves by trees: the weight, times the ratios of the slots in the set.
    weights: Masked<Wide>,
    /// For the zero-cover variant: whether the left child has cover, the right, and both.
    covered: Option<[Words<Wide>; 3]>,
    base: Words<Wide>,
}

fn factorial(count: usize) -> i128 {
    (1..=count as i128).product()
}

/// Divides the first of `denominators` into `numerators`, and says which denominators are not zero.
///
/// Each step multiplies both by two minus the denominator, which doubles a small one and then takes it to one.
fn divide(
    engine: &mut Engine<'_, '_>,
    numerators: &[Wide],
    denominators: &[Wide],
) -> Result<[Words<Wide>; 2]> {
    let mut both = join(&[denominators, numerators]);
    let two = engine.constant::<Wide>(2 << PLACES);
    let count = denominators.len();
    for _ in 0..COVER_RANGE + 8 {
        let products = engine.multiply(&both, &tabulate(count, |at| two - both[at]))?;
        both = engine.truncate(products, PLACES)?;
    }
    Ok([join(&[&both[count..]]), engine.truncate(join(&[&both[..count]]), PLACES)?])
}

/// Places by slots by trees: whether the slot is the first on the path with this node's feature.
fn owners(engine: &mut Engine<'_, '_>, outline: &Outline, selectors: &Masked<Wide>) -> Result<Masked<Wide>> {
    let &Outline { trees, depth, .. } = outline;
    let width = outline.schema.width;
    let one = engine.constant::<Wide>(1);
    let pairs = || (0..outline.forks()).flat_map(|place| (0..depth).map(move |slot| (place, slot)));
    let same = engine.bilinear(selectors, selectors, outline.nodes() * depth, |left, right, sums| {
        for ((place, slot), sums) in
            pairs().zip(sums.chunks_mut(trees)).filter(|&((place, slot), _)| slot <= level_of(place))
        {
            let pairs = left[place * trees * width..]
                .chunks(width)
                .zip(right[ancestor(place, slot) * trees * width..].chunks(width));
            sums.iter_mut().zip(pairs).for_each(|(sum, (at_node, at_ancestor))| {
                *sum += at_node.iter().zip(at_ancestor).map(|(a, b)| a * b).sum::<Wide>()
            });
        }
    })?;
    let mut is_first = tabulate(outline.nodes(), |_| one);
    for slot in 0..depth - 1 {
        let differs = tabulate(outline.nodes(), |at| {
            if slot < level_of(at / trees) {
                one - same[(at / trees * depth + slot) * trees + at % trees]
            } else {
                one
            }
        });
        is_first = engine.multiply(&is_first, &differs)?;
    }
    let is_owner = engine.multiply(
        &same,
        &pick(&is_first, trees, pairs().map(|(place, slot)| ancestor(place, slot.min(level_of(place))))),
    )?;
    engine.mask([&is_owner]).map(|[masked]| masked)
}

/// Sets by leaves by lanes: `start` times the set's slots. A slot is the product of the `factors` at the nodes that it
/// owns, which are given by side, then by place and lane, with `places` binary places.
fn set_products(
    engine: &mut Engine<'_, '_>,
    outline: &Outline,
    owners: &Masked<Wide>,
    (factors, start): (&[Wide], &[Wide]),
    places: usize,
) -> Result<Masked<Wide>> {
    let &Outline { trees, depth, .. } = outline;
    let one = engine.constant::<Wide>(1 << places);
    let lanes = factors.len() / (2 * outline.forks());
    let mut slots = words(0, []);
    for level in 0..depth {
        // Slots by children.
        let first = (1 << level) - 1;
        let children = 2 << level;
        let all = || (0..=level).flat_map(|slot| (0..children).map(move |child| (slot, child)));
        let child_factors =
            pick(factors, lanes, (0..children).map(|child| child % 2 * outline.forks() + first + child / 2));
        let [lost] = engine.mask([&tabulate(child_factors.len(), |at| one - child_factors[at])])?;
        let lost = engine.times(
            &owners.map(|owners| {
                stretch(
                    &pick(owners, trees, all().map(|(slot, child)| (first + child / 2) * depth + slot)),
                    lanes / trees,
                )
            }),
            &lost,
        )?;
        let kept = tabulate(lost.len(), |at| one - lost[at]);
        let earlier = level * children * lanes;
        slots = if level == 0 {
            kept
        } else {
            let products = engine
                .multiply(&pick(&slots, lanes, (0..level * children).map(|at| at / 2)), &kept[..earlier])?;
            join(&[&engine.truncate(products, places)?, &kept[earlier..]])
        };
    }
    let [mut table, slots] = engine.mask([start, &slots])?;
    for slot in 0..depth {
        let products = engine.times(&table, &slots.map(|all| pick(all, start.len(), [slot])))?;
        let products = engine.truncate(products, places)?;
        table = table.followed_by(&engine.mask([&products])?[0]);
    }
    Ok(table)
}

impl ProtocolSteps for Paper {
    type Ring = Wide;

    fn unit(outline: &Outline) -> f64 {
        2_f64.powi(outline.exponent - PLACES as i32) / factorial(outline.depth) as f64
    }

    fn secret_words(outline: &Outline) -> usize {
        outline.nodes() * (outline.schema.width + 2)
            + (outline.trees << outline.depth)
            + outline.outputs.base.len()
    }

    fn secrets(padded: &Padded<'_>, _: &Run) -> Result<Words<Wide>> {
        let outline @ &Outline { trees, .. } = &padded.outline;
        let selectors = padded.selectors();
        let covers: Vec<_> = (0..trees).map(|tree| padded.covers(tree)).collect();
        if covers.iter().flatten().flatten().any(|&cover| cover != 0.0 && cover < 2_f64.powi(-COVER_RANGE)) {
            refuse!(
                Limit,
                "the paper's protocol cannot divide by a cover below 2^-{COVER_RANGE} of its tree's; use the fast one"
            );
        }
        let covers = (0..2 * outline.nodes()).map(|at| {
            fixed(covers[at % trees][at % outline.nodes() / trees][at / outline.nodes()], PLACES as i32)
        });
        let weights = (0..trees << outline.depth)
            .map(|at| padded.weight(outline.channels[at % trees], at / trees))
            .chain(padded.forest.outputs().base.iter().copied());
        Ok(words(
            Self::secret_words(outline),
            selectors
                .iter()
                .copied()
                .chain(covers)
                .chain(weights.map(|weight| fixed(weight, PLACES as i32 - outline.exponent))),
        ))
    }

    fn prepare(engine: &mut Engine<'_, '_>, outline: &Outline, secrets: &[Wide]) -> Result<Self> {
        let nodes = outline.nodes();
        let leaves = outline.trees << outline.depth;
        let one = engine.constant::<Wide>(1);
        let (selectors, rest) = secrets.split_at(nodes * outline.schema.width);
        let covers = &rest[..2 * nodes];
        let (weights, base) = rest[2 * nodes..].split_at(leaves);
        let is_variant = engine.network.party.settings().protocol == Protocol::PaperZeroCover;
        let totals = zip(&covers[..nodes], &covers[nodes..], |left, right| left + right);
        let [ratios, has_cover] =
            divide(engine, &covers[..nodes], &join(&[&totals, if is_variant { covers } else { &[] }]))?;
        let left =
            zip(&ratios, &has_cover[..nodes], |ratio, has_cover| ratio + ((one - has_cover) << (PLACES - 1)));
        let ratios = join(&[&left, &tabulate(nodes, |at| (one << PLACES) - left[at])]);
        let sides = is_variant.then(|| has_cover[nodes..].split_at(nodes));
        let covered = sides
            .map(|(left, right)| {
                engine.multiply(left, right).map(|both| [join(&[left]), join(&[right]), both])
            })
            .transpose()?;

        let [selectors] = engine.mask([selectors])?;
        let owners = owners(engine, outline, &selectors)?;
        let weights = set_products(engine, outline, &owners, (&ratios, weights), PLACES)?;
        let mut base = join(&[base]);
        let means = engine.shares(&weights.map(|all| join(&[&all[all.len() - leaves..]])));
        means.iter().zip(outline.channels.iter().cycle()).for_each(|(mean, channel)| base[channel.1] += mean);
        base.iter_mut().for_each(|base| *base *= Wide::of(factorial(outline.depth)));
        Ok(Self { selectors, owners, weights, covered, base })
    }

    fn parts(&self) -> (&Masked<Wide>, &[Wide]) {
        (&self.selectors, &self.base)
    }

    fn credit(
        &self,
        engine: &mut Engine<'_, '_>,
        outline: &Outline,
        goes_left: &[Wide],
    ) -> Result<Words<Wide>> {
        let &Outline { trees, depth, .. } = outline;
        let one = engine.constant::<Wide>(1);
        let pairs = goes_left.len();
        let rows = pairs / outline.nodes();
        let leaves = trees << depth;
        let follows = match &self.covered {
            None => join(&[goes_left, &tabulate(pairs, |at| one - goes_left[at])]),
            Some([left, right, both]) => {
                let free = engine.multiply(&stretch(both, rows), goes_left)?;
                join(&[
                    &tabulate(pairs, |at| left[at / rows] - both[at / rows] + free[at]),
                    &tabulate(pairs, |at| right[at / rows] - free[at]),
                ])
            }
        };
        let follows =
            set_products(engine, outline, &self.owners, (&follows, &tabulate(leaves * rows, |_| one)), 0)?;
        // Shapley's weights times the factorial of the depth are whole numbers.
        let weight = |size: usize| factorial(size) * factorial(depth - 1 - size);
        engine.bilinear(&self.weights, &follows, pairs, |weights, follows, sums| {
            for (set, (weights, follows)) in
                weights.chunks(leaves).rev().zip(follows.chunks(leaves * rows)).enumerate()
            {
                for slot in 0..depth {
                    let size = set.count_ones() as usize;
                    let factor =
                        Wide::of(if set >> slot & 1 == 1 { weight(size - 1) } else { -weight(size) });
                    for (at, (leaf_weight, follows)) in weights.iter().zip(follows.chunks(rows)).enumerate() {
                        add_scaled(
                            &mut sums[(ancestor(outline.forks() + at / trees, slot) * trees + at % trees)
                                * rows..],
                            factor * leaf_weight,
                            follows,
                        );
                    }
                }
            }
        })
    }
}
