//! The signs of terms over a paired sample, a bit each. Pairs of one size weigh alike and get words of their own, so a
//! weighted product of two terms is a count of bits.

use std::ops::Range;

use apportion_core::{Result, Run};
use apportion_forest::{SimdLevel, dispatch};
use ndarray::Array2;

use crate::sampler::Sample;

/// Terms by words: a set bit marks a pair at which the term is -1.
pub(super) struct SignBits {
    /// The pairs of each word.
    words: Vec<Range<usize>>,
    /// Each word's weight, in steps of `unit`. Integers make every sum exact, at any SIMD level.
    weights: Vec<u32>,
    unit: f64,
    /// Per player: the pairs whose first coalition lacks it.
    absent: Vec<u64>,
}

impl SignBits {
    /// `weights` are per pair, and equal within a size.
    pub fn new(Sample { coalitions, draws }: &Sample, weights: &[f64]) -> Self {
        let mut words = Vec::new();
        let mut start = 0;
        for word in draws.chunk_by(|a, b| a.size == b.size).flat_map(|size| size.chunks(64)) {
            words.push(start..start + word.len());
            start += word.len();
        }
        let unit = weights.iter().copied().fold(0.0, f64::max) / f64::from(u32::MAX >> 1);
        let absent = (0..coalitions.players()).flat_map(|player| {
            words.iter().map(move |pairs| packed(pairs, |pair| !coalitions.has(2 + 2 * pair, player)))
        });
        Self {
            absent: absent.collect(),
            weights: words.iter().map(|pairs| (weights[pairs.start] / unit).ceil() as u32).collect(),
            unit,
            words,
        }
    }

    /// Each pair's weight, as it was rounded.
    pub fn weights(&self) -> Vec<f64> {
        let weights = self.words.iter().zip(&self.weights);
        weights
            .flat_map(|(pairs, &weight)| pairs.clone().map(move |_| self.unit * f64::from(weight)))
            .collect()
    }

    /// Sets `bits` to those of the term of `members`.
    pub fn of_term(&self, members: impl IntoIterator<Item = usize>, bits: &mut Vec<u64>) {
        let width = self.words.len();
        bits.clear();
        bits.resize(width, 0);
        for player in members {
            bits.iter_mut().zip(&self.absent[player * width..]).for_each(|(bits, absent)| *bits ^= absent);
        }
    }

    /// Appends, for each pair, its entry of the first of `cells` if the term is +1 there, and else of the second.
    pub fn choose_into(&self, bits: &[u64], cells: [&[f64]; 2], column: &mut Vec<f64>) {
        for (pairs, word) in self.words.iter().zip(bits) {
            let choices = cells[0][pairs.clone()].iter().zip(&cells[1][pairs.clone()]).enumerate();
            column.extend(choices.map(|(bit, (&plus, &minus))| {
                std::hint::select_unpredictable(word >> bit & 1 == 0, plus, minus)
            }));
        }
    }

    /// Terms by terms: the weighted sum of the products of their signs, over the pairs that `count`.
    pub fn products<'t>(
        &self,
        terms: impl Iterator<Item = &'t [usize]>,
        count: impl Fn(usize) -> bool,
        level: SimdLevel,
        run: &Run,
    ) -> Result<Array2<f64>> {
        let counted = Vec::from_iter(self.words.iter().map(|pairs| packed(pairs, &count)));
        let mut bits = Vec::new();
        let mut columns = Vec::new();
        for term in terms {
            self.of_term(term.iter().copied(), &mut bits);
            columns.extend(bits.iter().zip(&counted).map(|(bits, counted)| bits & counted));
        }
        let width = self.words.len();
        let total = weighted_gap(&counted, &vec![0; width], &self.weights) as f64;
        let size = columns.len() / width;
        let mut products = Array2::zeros((size, size));
        for (row, first) in columns.chunks_exact(width).enumerate() {
            dispatch!(level, _simd => {
                for (column, second) in columns.chunks_exact(width).enumerate().take(row + 1) {
                    let product = self.unit * (total - 2.0 * weighted_gap(first, second, &self.weights) as f64);
                    products[(row, column)] = product;
                    products[(column, row)] = product;
                }
            });
            if row % 64 == 63 {
                run.checkpoint()?;
            }
        }
        Ok(products)
    }

    /// Prepares to sum `amounts`, one per pair, under the signs of any term.
    pub fn correlator(&self, amounts: &[f64]) -> Correlator {
        let table = |amounts: &[f64]| {
            let mut sums = [amounts.iter().sum(); 256];
            for signs in 1..1_usize << amounts.len() {
                sums[signs] = sums[signs & (signs - 1)] - 2.0 * amounts[signs.trailing_zeros() as usize];
            }
            sums
        };
        Correlator(
            self.words.iter().map(|pairs| amounts[pairs.clone()].chunks(8).map(table).collect()).collect(),
        )
    }
}

fn packed(pairs: &Range<usize>, is_set: impl Fn(usize) -> bool) -> u64 {
    pairs.clone().rev().fold(0, |word, pair| word << 1 | u64::from(is_set(pair)))
}

/// The weight of the pairs at which two terms differ.
#[inline(always)]
fn weighted_gap(first: &[u64], second: &[u64], weights: &[u32]) -> u64 {
    let words = first.iter().zip(second).zip(weights);
    words.map(|((first, second), &weight)| u64::from((first ^ second).count_ones()) * u64::from(weight)).sum()
}

/// Per word, a table for each of its bytes.
pub(super) struct Correlator(Vec<Vec<[f64; 256]>>);

impl Correlator {
    /// The sum of the amounts, each with the term's sign.
    pub fn with(&self, bits: &[u64]) -> f64 {
        let of_word = |(tables, word): (&Vec<[f64; 256]>, &u64)| -> f64 {
            tables.iter().zip(word.to_le_bytes()).map(|(sums, signs)| sums[usize::from(signs)]).sum()
        };
        self.0.iter().zip(bits).map(of_word).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_level_gives_the_plain_sums() {
        let run = Run::default();
        let sample = Sample::new(13, |_| 1.0, (700, 0), true, &run);
        let signs =
            SignBits::new(&sample, &Vec::from_iter(sample.draws.iter().map(|draw| 1.0 / draw.size as f64)));
        let weights = signs.weights();
        let terms = [vec![0], vec![12], vec![1, 5, 12], vec![0, 2, 3, 7, 9]];
        let sign = |term: &[usize], pair: usize| -> f64 {
            term.iter()
                .map(|&player| if sample.coalitions.has(2 + 2 * pair, player) { 1.0 } else { -1.0 })
                .product()
        };
        for level in SimdLevel::available() {
            let products = signs.products(terms.iter().map(Vec::as_slice), |pair| pair % 7 > 0, level, &run);
            for ((a, b), product) in products.unwrap().indexed_iter() {
                let counted = (0..weights.len()).filter(|pair| pair % 7 > 0);
                let plain: f64 =
                    counted.map(|pair| weights[pair] * sign(&terms[a], pair) * sign(&terms[b], pair)).sum();
                assert!((product - plain).abs() < 1e-10, "{}", level.name());
            }
        }
        let mut bits = Vec::new();
        signs.of_term(terms[3].iter().copied(), &mut bits);
        let plain: f64 = (0..weights.len()).map(|pair| weights[pair] * sign(&terms[3], pair)).sum();
        assert!((signs.correlator(&weights).with(&bits) - plain).abs() < 1e-10);
    }
}
