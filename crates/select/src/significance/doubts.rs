//! Signs that a test, though exact, does not show what its reader will take it to show.

use std::collections::HashMap;

use apportion_core::{Result, Run, mean_and_spread};
use ndarray::{Array2, ArrayView1, ArrayView2, Axis};
use rand::seq::SliceRandom;

use super::Scorer;

const SHUFFLES: usize = 30;
/// A model has skill if its score is so many standard deviations above those of its outputs in other orders.
const LEAST_LEAD: f64 = 2.5;
/// So much more of the rows may be in the reference than the reference repeats of its own.
const MOST_OVERLAP: f64 = 0.25;

/// A warning, if the model's `outputs` score no better against their own rows' targets than against other rows'.
///
/// # Errors
/// The score fails, or the run was cancelled.
pub fn lack_of_skill(outputs: &Array2<f64>, scorer: &Scorer<'_>, run: &Run) -> Result<Option<String>> {
    let mut order = Vec::from_iter(0..outputs.nrows());
    let mut rng = run.rng("skill", 0);
    let shuffled = |_| {
        run.checkpoint()?;
        order.shuffle(&mut rng);
        Ok(mean_and_spread(&scorer(&outputs.select(Axis(0), &order))?).0)
    };
    let (by_chance, spread) = mean_and_spread(&(0..SHUFFLES).map(shuffled).collect::<Result<Vec<_>>>()?);
    let lead = mean_and_spread(&scorer(outputs)?).0 - by_chance;
    Ok((lead <= LEAST_LEAD * spread).then(|| {
        "the model shows no skill on these rows: it scores no better than with the targets shuffled. A feature can then pass \
         because its mask hurts, without telling anything about the target"
            .into()
    }))
}

/// A warning, if the tested rows seem to be among the training rows of the `reference`.
pub fn shared_rows(rows: ArrayView2<'_, f64>, reference: ArrayView2<'_, f64>) -> Option<String> {
    let bits = |row: ArrayView1<'_, f64>| Vec::from_iter(row.iter().map(|cell| cell.to_bits()));
    let mut counts = HashMap::<Vec<u64>, usize>::new();
    reference.rows().into_iter().for_each(|row| *counts.entry(bits(row)).or_default() += 1);
    let shared = rows.rows().into_iter().filter(|&row| counts.contains_key(&bits(row))).count();
    // In a table of few distinct rows, new ones repeat old ones too.
    let repeated =
        counts.values().filter(|&&count| count > 1).sum::<usize>() as f64 / reference.nrows() as f64;
    let is_same =
        rows.dim() == reference.dim() && rows.iter().zip(reference).all(|(a, b)| a.to_bits() == b.to_bits());
    (is_same || shared as f64 > (repeated + MOST_OVERLAP) * rows.nrows() as f64).then(|| {
        format!(
            "{shared} of the {} tested rows are also in the reference. If the model was trained on them, it has learnt their \
             noise and the test does not hold; pass rows that were held out",
            rows.nrows()
        )
    })
}
