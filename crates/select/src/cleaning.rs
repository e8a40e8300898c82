use apportion_core::{listing, mean_and_spread};
use apportion_learn::Dataset;
use apportion_numeric::product;
use ndarray::Array2;

/// Columns that are this correlated cannot be told apart, and would leave all knockoffs near copies.
const TWIN_CORRELATION: f64 = 0.9995;

/// The same columns without gaps: a number gets the median, and a category a level of its own.
pub(crate) fn filled(data: &Dataset) -> Dataset {
    let fill = |feature: usize| {
        let cells = data.column(feature);
        let levels = data.levels(feature);
        let mut known: Vec<f64> = cells.iter().copied().filter(|cell| !cell.is_nan()).collect();
        if known.len() == cells.len() {
            return (known, levels);
        }
        known.sort_by(f64::total_cmp);
        let stand_in =
            if levels > 0 { levels as f64 } else { known.get(known.len() / 2).copied().unwrap_or(0.0) };
        (
            cells.iter().map(|&cell| if cell.is_nan() { stand_in } else { cell }).collect(),
            levels + usize::from(levels > 0),
        )
    };
    Dataset::from_columns((0..data.width()).map(fill))
}

pub(crate) fn select(data: &Dataset, features: impl IntoIterator<Item = usize>) -> Dataset {
    Dataset::from_columns(
        features.into_iter().map(|feature| (data.column(feature).to_vec(), data.levels(feature))),
    )
}

/// Rows by columns with mean zero and spread one, and each column's mean and spread. A constant column is zeros.
pub(crate) fn standardised(data: &Dataset) -> (Array2<f64>, Vec<(f64, f64)>) {
    let scale = |cells: &[f64]| {
        if cells.iter().all(|&cell| cell == cells[0]) { (cells[0], 0.0) } else { mean_and_spread(cells) }
    };
    let scales: Vec<_> = (0..data.width()).map(|feature| scale(data.column(feature))).collect();
    (rescaled(data, &scales), scales)
}

pub(crate) fn rescaled(data: &Dataset, scales: &[(f64, f64)]) -> Array2<f64> {
    Array2::from_shape_fn((data.rows(), data.width()), |(row, at)| {
        if scales[at].1 > 0.0 { (data.column(at)[row] - scales[at].0) / scales[at].1 } else { 0.0 }
    })
}

/// For each column, the column that is tested for it: itself, an earlier twin, or none if it is constant.
pub(crate) fn representatives(
    data: &Dataset,
    names: &[String],
    notes: &mut Vec<String>,
) -> Vec<Option<usize>> {
    let (rows, scales) = standardised(data);
    let correlations = product(rows.t(), rows.view()) / data.rows() as f64;
    let mut found: Vec<Option<usize>> = Vec::new();
    for at in 0..data.width() {
        let least = |other: usize| {
            if data.levels(at).max(data.levels(other)) > 2 { 1.0 - 1e-12 } else { TWIN_CORRELATION }
        };
        let twin = (0..at)
            .find(|&other| found[other] == Some(other) && correlations[(at, other)].abs() >= least(other));
        found.push((scales[at].1 > 0.0).then_some(twin.unwrap_or(at)));
    }
    let constant: Vec<_> =
        names.iter().zip(&found).filter(|pair| pair.1.is_none()).map(|pair| pair.0).collect();
    let twins: Vec<_> = (0..names.len())
        .filter_map(|at| {
            found[at].filter(|&own| own != at).map(|own| format!("{} with {}", names[at], names[own]))
        })
        .collect();
    notes.extend(
        (!constant.is_empty())
            .then(|| format!("constant columns are never selected: {}", listing(&constant))),
    );
    notes.extend(
        (!twins.is_empty())
            .then(|| format!("near-duplicate columns are tested and selected as one: {}", listing(&twins))),
    );
    found
}
