//! Whether knockoffs can be told from the data.

use std::ops::Range;

use apportion_core::{Result, Run, refuse};
use apportion_learn::{Bins, Booster, Dataset, Growth, Target};
use apportion_numeric::product;
use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate};
use rand::RngExt;
use rand::seq::index;

use crate::cleaning::{filled, rescaled, standardised};

const MOST_ROWS: usize = 4000;
const MOST_FEATURES: usize = 40;
/// Up to this, the default's check of each feature's chance of being idle has been seen to make up for the knockoffs.
const MOST_MENDED_AUC: f64 = 0.6;

/// How knockoffs compare with their data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Diagnostics {
    /// How well boosted trees tell, on held-out rows, whether half of the pairs were swapped. Valid knockoffs give 0.5.
    pub swap_auc: f64,
    /// Whether that is clearly above chance.
    pub is_told_apart: bool,
    /// The mean angle between a centred column and its knockoff, up to a right one. Larger promises more power.
    pub maac: f64,
    /// The p-value of a kernel two-sample test between the rows and their knockoffs.
    pub kmmd_p_value: f64,
}

/// Compares at most 4,000 rows and 40 neighbouring features; the kernel test takes 300 rows and all features.
///
/// # Errors
/// The two differ in shape, or the run was cancelled.
pub fn diagnose(data: &Dataset, knockoffs: &Dataset, run: &Run) -> Result<Diagnostics> {
    if (data.rows(), data.width()) != (knockoffs.rows(), knockoffs.width()) {
        refuse!(Input, "the knockoffs must have the shape of the data");
    }
    let rng = &mut run.rng("diagnostics", 0);
    let data = filled(data);
    let knockoffs = filled(knockoffs);
    let rows = index::sample(rng, data.rows(), data.rows().min(MOST_ROWS)).into_vec();
    let first = rng.random_range(0..=data.width().saturating_sub(MOST_FEATURES));
    let column = |(feature, is_copy): (usize, bool)| {
        let cell = |(at, &row): (usize, &usize)| {
            if is_copy != (at % 2 == 1 && (feature - first) % 2 == 0) {
                knockoffs.column(feature)[row]
            } else {
                data.column(feature)[row]
            }
        };
        (rows.iter().enumerate().map(cell).collect(), data.levels(feature).max(knockoffs.levels(feature)))
    };
    let mixed = Dataset::from_columns(
        (first..data.width().min(first + MOST_FEATURES))
            .flat_map(|feature| [(feature, false), (feature, true)])
            .map(column),
    );
    let target = Target::coded((0..rows.len()).map(|at| (at % 2) as f64).collect(), 2);
    let bins = Bins::new(&mixed);
    let [kept, held] = target.split(0.4, rng);
    let booster = Booster {
        rounds: 25,
        rate: 0.2,
        growth: Growth { max_leaves: 8, ..Booster::default().growth },
        ..Booster::default()
    };
    let fitted =
        run.alone(1, |meter| booster.fit(&bins, &target, [&kept, &[]], run.rng("diagnostics", 1), meter, 0))?;
    let scores = fitted.forest(&bins, &target)?.predict(&mixed.table(), run)?;
    let scores = Vec::from_iter(held.iter().map(|&row| (scores[(row as usize, 0)], row % 2 == 1)));
    let (cells, scales) = standardised(&data);
    let cosines = (&cells * &standardised(&knockoffs).0).sum_axis(Axis(0)) / data.rows() as f64;
    Ok(summary(&scores, &cosines, [cells.view(), rescaled(&knockoffs, &scales).view()], &rows, run))
}

/// The same for standardised terms by rows, of which each of `spans` is swapped as one. Their statistic sees only
/// correlations, so the swaps are told by those: trees would see at once that the knockoff of a flag is no flag.
pub(crate) fn diagnose_terms(
    terms: ArrayView2<'_, f64>,
    copies: ArrayView2<'_, f64>,
    spans: &[Range<usize>],
    run: &Run,
) -> Diagnostics {
    let rng = &mut run.rng("diagnostics", 0);
    let rows = index::sample(rng, terms.ncols(), terms.ncols().min(MOST_ROWS)).into_vec();
    let first = rng.random_range(0..=spans.len().saturating_sub(MOST_FEATURES));
    let mut mixed = Array2::zeros((0, rows.len()));
    for (feature, span) in spans[first..].iter().take(MOST_FEATURES).enumerate() {
        for (term, is_copy) in span.clone().take(3).flat_map(|term| [(term, false), (term, true)]) {
            let cell = |(at, &row): (usize, &usize)| {
                (if is_copy != (at % 2 == 1 && feature % 2 == 0) { copies } else { terms })[(term, row)]
            };
            mixed
                .push_row(Array1::from_iter(rows.iter().enumerate().map(cell)).view())
                .expect("a cell per row");
        }
    }
    let (kept, held) = mixed.view().split_at(Axis(1), rows.len() * 3 / 10 * 2);
    let signs = Array1::from_shape_fn(kept.ncols(), |at| if at % 2 == 1 { 1.0 } else { -1.0 });
    let mut gaps = product((&kept * &signs).view(), kept.t());
    gaps.diag_mut().fill(0.0);
    let scores = (product(gaps.view(), held) * held).sum_axis(Axis(0));
    let scores = Vec::from_iter(scores.into_iter().enumerate().map(|(at, score)| (score, at % 2 == 1)));
    let cosines = (&terms * &copies).sum_axis(Axis(1)) / terms.ncols() as f64;
    let diagnostics = summary(&scores, &cosines, [terms.t(), copies.t()], &rows, run);
    Diagnostics {
        // If the correlations match on all rows, what some rows show is the opposite of what the others do.
        swap_auc: diagnostics.swap_auc.max(0.5),
        is_told_apart: diagnostics.is_told_apart && diagnostics.swap_auc > MOST_MENDED_AUC,
        ..diagnostics
    }
}

/// `scores` are those of held-out rows, each with whether it was swapped. The first few `rows` of `tables` are compared.
fn summary(
    scores: &[(f64, bool)],
    cosines: &Array1<f64>,
    tables: [ArrayView2<'_, f64>; 2],
    rows: &[usize],
    run: &Run,
) -> Diagnostics {
    let [plain, swapped] = [false, true]
        .map(|class| Vec::from_iter(scores.iter().filter(|score| score.1 == class).map(|score| score.0)));
    let edge: f64 =
        plain.iter().flat_map(|a| swapped.iter().map(move |b| f64::from(b > a) - f64::from(b < a))).sum();
    let swap_auc = 0.5 + 0.5 * edge / (plain.len() * swapped.len()).max(1) as f64;
    let [cells, copies] = tables.map(|table| table.select(Axis(0), &rows[..rows.len().min(300)]));
    Diagnostics {
        swap_auc,
        is_told_apart: swap_auc > 0.55_f64.max(0.5 + 3.5 / (3.0 * scores.len() as f64).sqrt()),
        maac: cosines.mapv(|cosine| cosine.abs().min(1.0).acos()).mean().unwrap_or(0.0),
        kmmd_p_value: kernel_test(&concatenate![Axis(0), cells, copies], run),
    }
}

/// `both` holds rows, then their knockoffs. The null distribution comes from swapping rows with their own knockoffs.
fn kernel_test(both: &Array2<f64>, run: &Run) -> f64 {
    const SWAPS: usize = 200;
    let gram = product(both.view(), both.t());
    let half = both.nrows() / 2;
    let rng = &mut run.rng("diagnostics", 2);
    let kernel = |a: usize, b: usize| {
        ((2.0 * gram[(a, b)] - gram[(a, a)] - gram[(b, b)]) / (2 * both.ncols()) as f64).exp()
    };
    let gaps = Array2::from_shape_fn((half, half), |(a, b)| {
        kernel(a, b) + kernel(a + half, b + half) - kernel(a, b + half) - kernel(a + half, b)
    });
    let signs =
        Array2::from_shape_fn((SWAPS, half), |(swap, _)| if swap == 0 || rng.random() { 1.0 } else { -1.0 });
    let sizes = (product(signs.view(), gaps.view()) * &signs).sum_axis(Axis(1));
    sizes.iter().filter(|&&size| size >= sizes[0]).count() as f64 / SWAPS as f64
}
