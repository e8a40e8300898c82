//! The tests at inner nodes. Each library's rounding is folded into the threshold when a model is read,
//! so that one comparison in double precision routes every row as the library does.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// LightGBM reads magnitudes up to this as zero.
pub const NEAR_ZERO: f64 = 1e-35_f32 as f64;

/// A question about one signal. Rows that pass go left.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Split {
    /// A feature, or past the features, one of the forest's [`Counter`](crate::Counter)s.
    pub signal: u32,
    /// The question for values that are present.
    pub test: Test,
    /// Where NaN goes.
    pub missing_left: bool,
}

/// What a [`Split`] asks of a value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Test {
    /// Is it at most this?
    AtMost(f64),
    /// The same, but zero counts as missing.
    NonzeroAtMost(f64),
    /// Is it, cut toward zero, one of these category codes?
    Codes(Arc<CodeSet>),
    /// Is it inside one of these ascending, disjoint, closed intervals?
    Within(Arc<Vec<(f64, f64)>>),
}

impl Split {
    /// Whether a row with this value goes left.
    #[inline(always)]
    pub fn goes_left(&self, value: f64) -> bool {
        match self.test {
            // Without a branch on the value, which the processor could not predict.
            Test::AtMost(threshold) => (value <= threshold) | (value.is_nan() & self.missing_left),
            _ => self.passes(value),
        }
    }

    fn passes(&self, value: f64) -> bool {
        if value.is_nan() {
            return self.missing_left;
        }
        match &self.test {
            Test::AtMost(threshold) => value <= *threshold,
            Test::NonzeroAtMost(_) if value.abs() <= NEAR_ZERO => self.missing_left,
            Test::NonzeroAtMost(threshold) => value <= *threshold,
            Test::Codes(codes) => value > -1.0 && codes.contains(value as u32),
            Test::Within(intervals) => {
                let next = intervals.partition_point(|&(_, high)| high < value);
                intervals.get(next).is_some_and(|&(low, _)| low <= value)
            }
        }
    }
}

impl Test {
    /// Appends numbers that cut the line into stretches, each open below and closed above, on which the answer is constant.
    pub fn push_bounds(&self, bounds: &mut Vec<f64>) {
        match self {
            Self::AtMost(threshold) => bounds.push(*threshold),
            Self::NonzeroAtMost(threshold) => {
                bounds.extend([(-NEAR_ZERO).next_down(), NEAR_ZERO, *threshold])
            }
            Self::Codes(set) => {
                for code in set.codes().iter().map(|&code| f64::from(code)) {
                    // Cutting toward zero gives code 0 everything above -1.
                    bounds.extend([
                        if code == 0.0 { -1.0 } else { code.next_down() },
                        (code + 1.0).next_down(),
                    ]);
                }
            }
            Self::Within(intervals) => {
                bounds.extend(intervals.iter().flat_map(|&(low, high)| [low.next_down(), high]))
            }
        }
    }

    /// `x <= threshold`, for a library that first rounds `x` to single precision.
    pub fn single_at_most(threshold: f64) -> Self {
        let nearest = threshold as f32;
        let floor = if f64::from(nearest) > threshold { nearest.next_down() } else { nearest };
        Self::AtMost(last_rounding_to(floor))
    }

    /// `x < threshold`, for a library that first rounds `x` to single precision.
    #[inline]
    pub fn single_below(threshold: f64) -> Self {
        let single = threshold as f32;
        if f64::from(single) == threshold && single.is_normal() && single.abs() < f32::MAX {
            // The usual case, without a branch on the sign. The double halfway to the next lower single rounds to whichever of
            // the two is even.
            let downward = 1 - 2 * i32::from(single > 0.0);
            let lower = f32::from_bits(single.to_bits().wrapping_add_signed(downward));
            let halfway = 0.5 * (threshold + f64::from(lower));
            let rounds_up = single.to_bits().is_multiple_of(2);
            let last = halfway.to_bits().wrapping_add_signed(i64::from(downward * i32::from(rounds_up)));
            return Self::AtMost(f64::from_bits(last));
        }
        if threshold == f64::NEG_INFINITY {
            Self::one_of([], false)
        } else {
            Self::single_at_most(threshold.next_down())
        }
    }

    /// `x` equals one of `values`, after rounding to single precision if `single`.
    pub fn one_of(values: impl IntoIterator<Item = f64>, single: bool) -> Self {
        let reachable = |value: &f64| !value.is_nan() && (!single || f64::from(*value as f32) == *value);
        let mut values: Vec<f64> = values.into_iter().filter(reachable).collect();
        values.sort_by(f64::total_cmp);
        values.dedup();
        let around = |value: f64| {
            if single {
                (-last_rounding_to(-value as f32), last_rounding_to(value as f32))
            } else {
                (value, value)
            }
        };
        Self::Within(Arc::new(values.into_iter().map(around).collect()))
    }

    /// The value is one of these category codes.
    pub fn codes(codes: impl IntoIterator<Item = u32>) -> Self {
        Self::Codes(Arc::new(codes.into_iter().collect::<Vec<u32>>().into()))
    }

    /// The value is a category whose bit is set in `words`, lowest bit first.
    pub fn code_bits(words: &[u32]) -> Self {
        let is_set = |code: &u32| words[*code as usize / 32] >> (code % 32) & 1 == 1;
        Self::codes((0..u32::try_from(words.len() * 32).unwrap_or(u32::MAX)).filter(is_set))
    }
}

/// The largest double that rounds to `single` or below.
fn last_rounding_to(single: f32) -> f64 {
    if single == f32::INFINITY {
        return f64::INFINITY;
    }
    // Rounding overflows halfway between the largest single and 2^128.
    let finite = |value: f32| f64::from(value).clamp(-(2f64.powi(128)), 2f64.powi(128));
    let halfway = 0.5 * (finite(single) + finite(single.next_up()));
    if halfway as f32 <= single { halfway } else { halfway.next_down() }
}

/// A set of category codes: a bitmap for the small ones, so that a huge code costs no huge allocation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<u32>", into = "Vec<u32>")]
pub struct CodeSet {
    bitmap: Vec<u64>,
    ascending: Vec<u32>,
}

impl CodeSet {
    /// Whether `code` is in the set.
    #[inline]
    pub fn contains(&self, code: u32) -> bool {
        match self.bitmap.get(code as usize / 64) {
            Some(word) => word >> (code % 64) & 1 == 1,
            None => {
                self.ascending.last().is_some_and(|&last| code <= last)
                    && self.ascending.binary_search(&code).is_ok()
            }
        }
    }

    /// A bit per code, lowest first, unless a code is too large for that.
    pub fn bitmap(&self) -> Option<&[u64]> {
        self.ascending
            .last()
            .is_none_or(|&last| last as usize / 64 < self.bitmap.len())
            .then_some(&self.bitmap)
    }

    /// The codes, ascending.
    pub fn codes(&self) -> &[u32] {
        &self.ascending
    }
}

impl From<Vec<u32>> for CodeSet {
    fn from(mut ascending: Vec<u32>) -> Self {
        ascending.sort_unstable();
        ascending.dedup();
        let mut bitmap = vec![0; ascending.last().map_or(0, |&last| (last as usize / 64 + 1).clamp(4, 16))];
        for &code in &ascending {
            if let Some(word) = bitmap.get_mut(code as usize / 64) {
                *word |= 1 << (code % 64);
            }
        }
        Self { bitmap, ascending }
    }
}

impl From<CodeSet> for Vec<u32> {
    fn from(set: CodeSet) -> Self {
        set.ascending
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passes(test: &Test, value: f64) -> bool {
        Split { signal: 0, test: test.clone(), missing_left: false }.goes_left(value)
    }

    #[test]
    fn folded_thresholds_route_like_a_cast_to_single_precision() {
        let singles = [
            0.0,
            1.0,
            -1.0,
            0.1,
            1.000_000_1,
            -1.000_000_1,
            f32::MIN_POSITIVE,
            -f32::MIN_POSITIVE,
            1e-45,
            f32::MAX,
            f32::MIN,
            f32::INFINITY,
            -f32::INFINITY,
        ];
        let near = |single: f32| {
            let centres = [single.next_down(), single, single.next_up()].map(f64::from);
            let halves = [0.5 * (centres[0] + centres[1]), 0.5 * (centres[1] + centres[2]), 3.5e38, -3.5e38];
            centres.into_iter().chain(halves).flat_map(|value| [value.next_down(), value, value.next_up()])
        };
        for single in singles {
            for (threshold, value) in
                near(single).flat_map(|threshold| near(single).map(move |x| (threshold, x)))
            {
                let cast = f64::from(value as f32);
                assert_eq!(passes(&Test::single_at_most(threshold), value), cast <= threshold);
                assert_eq!(passes(&Test::single_below(threshold), value), cast < threshold);
                assert_eq!(passes(&Test::one_of([threshold], true), value), cast == threshold);
            }
        }
    }

    #[test]
    fn code_sets_hold_small_and_huge_codes() {
        let test = Test::codes([0, 70, 2_000_000_000]);
        for (value, listed) in
            [(-0.5, true), (70.9, true), (2e9, true), (-1.0, false), (1.0, false), (1e30, false)]
        {
            assert_eq!(passes(&test, value), listed, "{value}");
        }
    }
}
