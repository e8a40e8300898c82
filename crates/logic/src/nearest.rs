//! The smallest change of a row that changes its class, by bisection on the distances at which it crosses an edge.

use apportion_core::{Result, Run};

use crate::budget::Clock;
use crate::space::Axis;
use crate::{Prover, Status, Verdict};

impl Prover {
    /// The least multiple of `scales` within which the class changes, and a verdict whose witness shows it. If the
    /// budget runs out, the multiple is the least that was found. Without a witness it is infinite.
    ///
    /// # Errors
    /// As for [`robust`](Self::robust).
    pub fn nearest(&self, row: &[f64], scales: &[f64], run: &Run) -> Result<(f64, Verdict)> {
        let clock = Clock::start(self.options.limits);
        self.ball(row, scales, 1.0)?;
        let distances = self.crossings(row, scales);
        let class = self.classify(row)?;
        let has_fixed_number =
            self.space.axes.iter().zip(scales).any(|(axis, &scale)| !axis.is_category && scale == 0.0);
        let place = if has_fixed_number {
            "whatever the numbers that have a scale, with the other numbers, categories and missing values fixed"
        } else {
            "whatever the numbers, with categories and missing values fixed"
        };
        // The class stays at the distances before `safe`, and changes from `changed` on.
        let mut safe = 0;
        let mut changed = distances.len();
        let mut best = None::<Verdict>;
        // At first a hard trial must leave time for those further out, which find a witness sooner.
        for parts in [4, 1] {
            let mut low = safe;
            while low < changed {
                let middle = low.midpoint(changed);
                let ball = self.ball(row, scales, distances[middle])?;
                let trial = self.check(&ball, &[class], place, clock.share(parts), run)?;
                match trial.status {
                    Status::Refuted => changed = middle,
                    Status::Proved => (safe, low) = (middle + 1, middle + 1),
                    Status::Unknown => low = middle + 1,
                }
                if trial.witness.is_some() || best.as_ref().is_none_or(|best| best.witness.is_none()) {
                    best = Some(trial);
                }
            }
        }
        let mut best = best.expect("there is always a distance to try");
        if safe < changed && best.witness.is_some() {
            best.status = Status::Unknown;
            best.text += "; the budget ran out, so a smaller change may do";
        }
        Ok((distances.get(changed).copied().unwrap_or(f64::INFINITY), best))
    }

    /// Zero, and each multiple of `scales` at which a number of `row` enters another cell, ascending.
    fn crossings(&self, row: &[f64], scales: &[f64]) -> Vec<f64> {
        let of_feature = |((axis, &value), &scale): ((&Axis, &f64), &f64)| {
            // A hair further, so that rounding cannot leave the ball short of the edge.
            let distance = move |edge: &f64| {
                ((edge - value).abs() + 4.0 * f64::EPSILON * (edge.abs() + value.abs()) + f64::MIN_POSITIVE)
                    / scale
            };
            Vec::from_iter(axis.edges.iter().map(distance).filter(|distance| distance.is_finite()))
        };
        let numbers = self.space.axes.iter().zip(row).zip(scales).filter(|((axis, _), _)| !axis.is_category);
        let mut distances = Vec::from_iter(numbers.flat_map(of_feature).chain([0.0]));
        distances.sort_by(f64::total_cmp);
        distances
    }
}
