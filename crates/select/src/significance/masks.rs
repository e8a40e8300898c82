use apportion_core::{Result, named_choice, refuse};
use ndarray::{Array2, ArrayView1, ArrayView2};

named_choice! {
    /// What a masked feature is set to. It is learnt from training rows.
    Mask as "mask" {
        /// The mean; for categories and columns of two values, the alternative mode.
        #[default]
        Auto = "auto",
        /// The mean; for categories, the mode.
        Mean = "mean",
        /// The median; for categories, the mode.
        Median = "median",
        /// A quantile, by default the median; for categories, the mode.
        Quantile = "quantile",
        /// The most frequent value.
        Mode = "mode",
        /// The most frequent value other than the row's own.
        Alternative = "alternative",
        /// One minus the row's own.
        Flip = "flip",
        /// The real row that is nearest to the means.
        Nearest = "nearest",
    }
}

/// For each cell of `rows`, the value that masks it.
///
/// # Errors
/// The training rows are empty or have other columns.
pub fn masks(
    rows: ArrayView2<'_, f64>,
    training: ArrayView2<'_, f64>,
    categorical: &[bool],
    mask: Mask,
    quantile: f64,
) -> Result<Array2<f64>> {
    if training.nrows() == 0
        || training.ncols() != rows.ncols()
        || categorical.len() != rows.ncols()
        || !(0.0..=1.0).contains(&quantile)
    {
        refuse!(
            Input,
            "the reference needs at least one row with the same {} columns, and a quantile must lie from 0 to 1",
            rows.ncols()
        );
    }
    let known = |column: ArrayView1<'_, f64>| {
        column.iter().copied().filter(|cell| !cell.is_nan()).collect::<Vec<_>>()
    };
    let scales: Vec<_> = training
        .columns()
        .into_iter()
        .map(|column| apportion_core::mean_and_spread(&known(column)))
        .collect();
    let nearness = |row: ArrayView1<'_, f64>| {
        -(0..row.len())
            .filter(|&at| !categorical[at])
            .map(|at| ((row[at] - scales[at].0) / scales[at].1).powi(2).min(1e3))
            .sum::<f64>()
    };
    let nearest = apportion_core::first_largest(&training.outer_iter().map(nearness).collect::<Vec<_>>());
    let mut masks = rows.to_owned();
    for (at, mut column) in masks.columns_mut().into_iter().enumerate() {
        let mut values = known(training.column(at));
        values.sort_by(f64::total_cmp);
        let mut runs: Vec<&[f64]> = values.chunk_by(|a, b| a == b).collect();
        runs.sort_by_key(|run| std::cmp::Reverse(run.len()));
        let mode = |own: f64| runs.iter().map(|run| run[0]).find(|&value| value != own).unwrap_or(own);
        column.mapv_inplace(|own| match mask {
            Mask::Flip => 1.0 - own,
            Mask::Nearest => training[(nearest, at)],
            Mask::Alternative => mode(own),
            Mask::Auto if categorical[at] || runs.len() <= 2 => mode(own),
            _ if mask == Mask::Mode || categorical[at] || values.is_empty() => mode(f64::NAN),
            Mask::Median | Mask::Quantile => {
                let place = if mask == Mask::Median { 0.5 } else { quantile } * (values.len() - 1) as f64;
                values[place as usize]
                    + place.fract() * (values[place.ceil() as usize] - values[place as usize])
            }
            _ => scales[at].0,
        });
    }
    Ok(masks)
}
