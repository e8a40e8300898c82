//! A game needs each row's output to follow from that row alone. Some models look at the whole batch: they rank a row
//! among the others, or scale by the batch's mean.

use std::cell::OnceCell;

use apportion_core::{Result, Run};
use ndarray::ArrayView2;

use crate::{Mixture, Model};

/// A gap counts if it is more than this share of the outputs' range, plus [`OF_SIZE`] of their size. Below that, it may be
/// the rounding of single precision, which moves with the size of a batch.
const OF_RANGE: f64 = 1e-4;
const OF_SIZE: f64 = 1e-5;

/// Asks the model again for a few rows of one batch, alone and in another order.
#[derive(Default)]
pub(crate) struct BatchCheck {
    /// Once it has run: one row's two outputs, if they differ.
    outcome: OnceCell<Option<[f64; 2]>>,
}

impl BatchCheck {
    /// `outputs` are the model's for `mixture`. Only the first batch of several rows is looked at.
    pub fn observe(
        &self,
        model: &dyn Model,
        mixture: &Mixture<'_>,
        outputs: ArrayView2<'_, f64>,
        run: &Run,
    ) -> Result<()> {
        let count = mixture.mixes.len();
        if count < 2 || model.is_rowwise() || self.outcome.get().is_some() {
            return Ok(());
        }
        let lines = &[count - 1, count / 2, 0][..3.min(count - 1)];
        let mixes = Vec::from_iter(lines.iter().map(|&line| mixture.mixes[line]));
        let again = model.predict_mixed(&Mixture { mixes: &mixes, ..*mixture }, run)?;
        let gap = |(output, first): (usize, ndarray::ArrayView1<'_, f64>)| {
            let (low, high) =
                first.fold((f64::MAX, f64::MIN), |(low, high), &value| (low.min(value), high.max(value)));
            let tolerance = OF_RANGE * (high - low) + OF_SIZE * low.abs().max(high.abs());
            let second = |rank| again.get((rank, output)).copied().unwrap_or(f64::NAN);
            let mut pairs = lines.iter().enumerate().map(|(rank, &line)| [first[line], second(rank)]);
            pairs.find(|[first, second]| second.is_nan() || (first - second).abs() > tolerance)
        };
        self.outcome.get_or_init(|| outputs.columns().into_iter().enumerate().find_map(gap));
        Ok(())
    }

    /// What a reader must know, if the model failed the check.
    pub fn note(&self) -> Option<String> {
        let [first, second] = (*self.outcome.get()?)?;
        Some(format!(
            "{BATCH_WARNING}: one row got {first:.6} and then {second:.6}. The values are for the batches that were \
             sent; batch_rows=1 asks for each row alone"
        ))
    }
}

/// How the note starts that a result carries if its model did not answer one row alike in two batches.
pub const BATCH_WARNING: &str = "the model's output for a row depends on its batch, or on chance";
