//! Whether knockoffs can be told from the data.

use apportion_core::{Result, Run, refuse};
use apportion_learn::{Bins, Booster, Dataset, Growth, Target};
use apportion_numeric::product;
use ndarray::{Array2, Axis, concatenate};
use rand::RngExt;
use rand::seq::index;

use crate::cleaning::{filled, rescaled, standardised};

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
    let rows = index::sample(rng, data.rows(), data.rows().min(4000)).into_vec();
    let first = rng.random_range(0..=data.width().saturating_sub(40));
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
        (first..data.width().min(first + 40))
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
    let [plain, swapped] = [0, 1].map(|class| {
        held.iter().filter(|&&row| row % 2 == class).map(|&row| scores[(row as usize, 0)]).collect::<Vec<_>>()
    });
    let edge: f64 =
        plain.iter().flat_map(|a| swapped.iter().map(move |b| f64::from(b > a) - f64::from(b < a))).sum();
    let swap_auc = 0.5 + 0.5 * edge / (plain.len() * swapped.len()).max(1) as f64;

    let (own, scales) = standardised(&data);
    let cosines = (&own * &standardised(&knockoffs).0).sum_axis(Axis(0)) / data.rows() as f64;
    let copies = rescaled(&knockoffs, &scales);
    let few = &rows[..rows.len().min(300)];
    Ok(Diagnostics {
        swap_auc,
        is_told_apart: swap_auc > 0.55_f64.max(0.5 + 3.5 / (3.0 * held.len() as f64).sqrt()),
        maac: cosines.mapv(|cosine| cosine.abs().min(1.0).acos()).mean().unwrap_or(0.0),
        kmmd_p_value: kernel_test(
            &concatenate![Axis(0), own.select(Axis(0), few), copies.select(Axis(0), few)],
            run,
        ),
    })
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
