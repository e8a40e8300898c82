use apportion_forest::{Split, Test, WORD_ROWS};
use fearless_simd::prelude::*;

/// Bit `i` is set if `values[i]` goes left; there are at most [`WORD_ROWS`] values.
#[inline(always)]
pub(crate) fn left_bits<S: Simd>(simd: S, split: &Split, values: &[f64]) -> u64 {
    match &split.test {
        Test::AtMost(threshold) => at_most(simd, values, *threshold, split.missing_left),
        Test::Codes(set) => match set.bitmap() {
            Some(bitmap) => {
                let missing =
                    if split.missing_left { !at_most(simd, values, f64::INFINITY, false) } else { 0 };
                listed(bitmap, values) | missing & in_use(values)
            }
            None => scalar_left_bits(split, values),
        },
        _ => scalar_left_bits(split, values),
    }
}

fn in_use(values: &[f64]) -> u64 {
    u64::MAX.unbounded_shr((WORD_ROWS - values.len()) as u32)
}

#[inline(always)]
fn at_most<S: Simd>(simd: S, values: &[f64], threshold: f64, missing_left: bool) -> u64 {
    if let Ok(word) = <&[f64; WORD_ROWS]>::try_from(values) {
        return compare(simd, word, threshold, missing_left);
    }
    let (whole, tail) = values.split_at(values.len() / S::f64s::LEN * S::f64s::LEN);
    let passes = |value: f64| (value <= threshold) | (value.is_nan() & missing_left);
    let tail = tail.iter().rev().fold(0, |bits, &value| bits << 1 | u64::from(passes(value)));
    compare(simd, whole, threshold, missing_left) & in_use(whole) | tail << whole.len()
}

/// The values whose code is set in `bitmap`.
#[inline(always)]
fn listed(bitmap: &[u64], values: &[f64]) -> u64 {
    let mut codes = [0; WORD_ROWS];
    for (code, &value) in codes.iter_mut().zip(values) {
        // Adding 2^52 leaves a whole number in the low bits. Unlike a cast, this is done a vector at a time.
        let whole = if value > -1.0 && value < 65_535.0 { value.trunc() } else { 65_535.0 };
        *code = (whole + 4_503_599_627_370_496.0).to_bits() as u32;
    }
    let has = |code: u32| bitmap.get(code as usize / 64).map_or(0, |word| word >> (code % 64) & 1);
    codes[..values.len()].iter().rev().fold(0, |bits, &code| bits << 1 | has(code))
}

#[inline(always)]
fn compare<S: Simd>(simd: S, values: &[f64], threshold: f64, missing_left: bool) -> u64 {
    let mut bits = 0;
    let vectors = values.chunks_exact(S::f64s::LEN).enumerate();
    // NaN fails every comparison, so asking the opposite question sends it the other way.
    if missing_left {
        for (index, lanes) in vectors {
            bits |=
                S::f64s::from_slice(simd, lanes).simd_gt(threshold).to_bitmask() << (index * S::f64s::LEN);
        }
        return !bits;
    }
    for (index, lanes) in vectors {
        bits |= S::f64s::from_slice(simd, lanes).simd_le(threshold).to_bitmask() << (index * S::f64s::LEN);
    }
    bits
}

/// Sets `bit` in each pattern whose own bit of `word` is clear.
#[inline(always)]
pub(crate) fn mark_clear<S: Simd>(simd: S, word: u64, bit: u32, patterns: &mut [u32; WORD_ROWS]) {
    for (index, lanes) in patterns.chunks_exact_mut(S::u32s::LEN).enumerate() {
        let before = S::u32s::from_slice(simd, lanes);
        let is_set = S::mask32s::from_bitmask(simd, word >> (index * S::u32s::LEN));
        is_set.select(before, before | bit).store_slice(lanes);
    }
}

/// Bit `i` is set if `patterns[i]` shares no bit with `other`.
#[inline(always)]
pub(crate) fn disjoint<S: Simd>(simd: S, patterns: &[u32; WORD_ROWS], other: u32) -> u64 {
    let mut bits = 0;
    for (index, lanes) in patterns.chunks_exact(S::u32s::LEN).enumerate() {
        bits |= (S::u32s::from_slice(simd, lanes) & other).simd_eq(0).to_bitmask() << (index * S::u32s::LEN);
    }
    bits
}

#[inline]
fn scalar_left_bits(split: &Split, values: &[f64]) -> u64 {
    values.iter().rev().fold(0, |bits, &value| bits << 1 | u64::from(split.goes_left(value)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SimdLevel;

    #[test]
    fn every_level_routes_like_the_scalar_test() {
        let special = [
            f64::NAN,
            f64::NEG_INFINITY,
            -1.0,
            -0.5,
            -0.0,
            0.0,
            5e-324,
            1.0,
            1f64.next_up(),
            70.9,
            65_535.0,
            2e9,
            f64::INFINITY,
        ];
        let values: Vec<f64> = special.into_iter().cycle().take(WORD_ROWS).collect();
        let sets =
            [Test::codes([]), Test::codes([0, 70]), Test::codes([1, 65_535]), Test::codes([2_000_000_000])];
        let tests: Vec<Test> =
            special[1..].iter().map(|&threshold| Test::AtMost(threshold)).chain(sets).collect();
        for level in SimdLevel::available() {
            for (test, missing_left) in tests.iter().flat_map(|test| [(test, false), (test, true)]) {
                let split = Split { signal: 0, test: test.clone(), missing_left };
                for values in (0..=WORD_ROWS).map(|rows| &values[..rows]) {
                    let bits = crate::simd::dispatch!(level, simd => left_bits(simd, &split, values));
                    assert_eq!(bits, scalar_left_bits(&split, values), "{} at {test:?}", level.name());
                }
            }
        }
    }
}
