//! The two ends that both protocols share: which way each row goes at each node, and whose credit a node's is.
//!
//! A cell becomes a 64-bit key that sorts as the number does, so comparisons are exact. Missing values, LightGBM's
//! zeros and categories become flags, and each node says which flags flip its comparison.

use apportion_core::Result;
use apportion_forest::{NEAR_ZERO, Test};
use ndarray::ArrayView2;

use crate::engine::{Engine, Masked};
use crate::outline::Outline;
use crate::padded::Padded;
use crate::ring::{Bits, Ring, Words, add_scaled, bit, join, pack, stretch, tabulate, zeros, zip};

/// A missing value has the largest key, so it is below no threshold.
fn key(number: f64) -> u64 {
    let bits = (number + 0.0).to_bits();
    if number.is_nan() {
        u64::MAX
    } else if bits >> 63 == 1 {
        !bits
    } else {
        bits | 1 << 63
    }
}

/// The words of each row. `cells` hold only `features`; the others' words stay zero.
pub(crate) fn row_words(outline: &Outline, features: &[usize], cells: ArrayView2<'_, f64>) -> Words<Bits> {
    let starts = outline.flag_starts();
    let mut all_words = zeros::<Bits>(cells.nrows() * outline.row_words());
    for (row, words) in cells.outer_iter().zip(all_words.chunks_mut(outline.row_words())) {
        for (&feature, &cell) in features.iter().zip(row) {
            words[feature] = Bits(key(cell));
            let code = (cell > -1.0 && (cell as usize) < outline.codes[feature]).then(|| 2 + cell as usize);
            for flag in [cell.is_nan().then_some(0), (cell.abs() <= NEAR_ZERO).then_some(1), code]
                .into_iter()
                .flatten()
                .map(|flag| starts[feature] + flag)
            {
                words[outline.schema.width + flag / 64].0 |= 1 << (flag % 64);
            }
        }
    }
    all_words
}

/// The words of each node. A row goes left if its key is below the threshold, or else if a flag flips that.
pub(crate) fn node_words(padded: &Padded<'_>) -> Words<Bits> {
    let outline = &padded.outline;
    let starts = padded.outline.flag_starts();
    let mut all_words = zeros::<Bits>(outline.nodes() * outline.node_words());
    for (node, words) in all_words.chunks_mut(outline.node_words()).enumerate() {
        let Some(split) = padded.split(node % outline.trees, node / outline.trees) else { continue };
        let feature = split.signal as usize;
        let middle = outline.schema.width.div_ceil(64);
        let mut flips = vec![split.missing_left, false];
        words[feature / 64].0 |= 1 << (feature % 64);
        words[middle].0 = match &split.test {
            Test::AtMost(edge) => key(*edge) + 1,
            Test::NonzeroAtMost(edge) => {
                // All that counts as zero must fall on one side.
                let edge = if (-NEAR_ZERO..NEAR_ZERO).contains(edge) { NEAR_ZERO } else { *edge };
                flips[1] = split.missing_left != (0.0 <= edge);
                key(edge) + 1
            }
            _ => {
                flips.extend((0..outline.codes[feature]).map(|code| split.goes_left(code as f64)));
                0
            }
        };
        (starts[feature]..)
            .zip(flips)
            .for_each(|(flag, flips)| words[middle + 1 + flag / 64].0 |= u64::from(flips) << (flag % 64));
    }
    all_words
}

/// Sixty-four lists of packed bits, one per bit of the keys, from the highest.
fn planes(keys: &[Bits]) -> Words<Bits> {
    let length = keys.len().div_ceil(64);
    let mut packed = zeros::<Bits>(64 * keys.len().div_ceil(64));
    for (word, keys) in keys.chunks(64).enumerate() {
        for plane in 0..64 {
            packed[plane * length + word].0 =
                keys.iter().enumerate().fold(0, |bits, (at, key)| bits | (key.0 >> (63 - plane) & 1) << at);
        }
    }
    packed
}

/// Nodes by rows: one if the row goes left.
pub(crate) fn goes_left<R: Ring>(
    engine: &mut Engine<'_, '_>,
    outline: &Outline,
    nodes: (&[Bits], &Masked<Bits>),
    rows: &[Bits],
) -> Result<Words<R>> {
    let width = outline.schema.width;
    let size = outline.node_words();
    let middle = outline.schema.width.div_ceil(64);
    let count = rows.len() / outline.row_words();
    let ones = engine.constant::<Bits>(-1);
    let pairs = outline.nodes() * count;
    let [rows] = engine.mask([rows])?;
    let gathered = engine.bilinear(nodes.1, &rows, pairs + pairs.div_ceil(64), |nodes, rows, sums| {
        let (keys, flips) = sums.split_at_mut(pairs);
        let columns = tabulate(width * count, |at| rows[at % count * outline.row_words() + at / count]);
        for (at, (node, keys)) in nodes.chunks(size).zip(keys.chunks_mut(count)).enumerate() {
            columns.chunks(count).enumerate().for_each(|(feature, column)| {
                add_scaled(keys, Bits(bit(node, feature).wrapping_neg()), column)
            });
            for (pair, row) in (at * count..).zip(rows.chunks(outline.row_words())) {
                let met = row[width..]
                    .iter()
                    .zip(&node[middle + 1..])
                    .fold(Bits(0), |sum, (&flags, &flips)| sum + flags * flips);
                flips[pair / 64].0 ^= u64::from(met.0.count_ones() & 1) << (pair % 64);
            }
        }
    })?;
    let thresholds = |nodes: &[Bits]| {
        planes(&stretch(&tabulate(outline.nodes(), |node| nodes[node * size + middle]), count))
    };
    let keys = planes(&gathered[..pairs]);
    let length = pairs.div_ceil(64);
    let clear = tabulate(keys.len(), |at| keys[at] + ones);
    let [masked] = engine.mask([&clear])?;
    let mut below = engine.times(&masked, &nodes.1.map(thresholds))?;
    let mut equal = zip(&clear, &thresholds(nodes.0), |clear, threshold| clear + threshold);
    // Neighbouring runs of bits merge: the key is below if it is so in the higher run, or equal there and below in the lower.
    while below.len() > length {
        let half =
            |of: &[Bits], side: usize| crate::ring::pick(of, length, (side..of.len() / length).step_by(2));
        let products = engine.multiply(&join(&[&half(&below, 1), &half(&equal, 1)]), &half(&equal, 0))?;
        let (lower, both) = products.split_at(products.len() / 2);
        (below, equal) = (zip(&half(&below, 0), lower, |higher, lower| higher + lower), join(&[both]));
    }
    engine.numbers(&pack(pairs, |at| bit(&below, at) ^ bit(&gathered[pairs..], at)), pairs)
}

/// From places by channels by rows, to features by outputs by rows.
pub(crate) fn to_features<R: Ring>(
    engine: &mut Engine<'_, '_>,
    outline: &Outline,
    selectors: &Masked<R>,
    slots: &[R],
) -> Result<Words<R>> {
    let Outline { schema, channels, trees, .. } = outline;
    let outputs = outline.outputs.base.len();
    let rows = slots.len() / (outline.forks() * channels.len());
    let [slots] = engine.mask([slots])?;
    engine.bilinear(selectors, &slots, schema.width * outputs * rows, |selectors, slots, sums| {
        for (at, slot) in slots.chunks(rows).enumerate() {
            let (tree, output) = channels[at % channels.len()];
            let selector_row = &selectors[(at / channels.len() * trees + tree) * schema.width..];
            sums.chunks_mut(outputs * rows)
                .zip(selector_row)
                .for_each(|(sums, &selector)| add_scaled(&mut sums[output * rows..], selector, slot));
        }
    })
}
