use apportion_core::{Result, Run, listing, mean_and_spread};
use apportion_learn::Dataset;
use apportion_numeric::distributions::normal_quantile;
use apportion_numeric::product;
use ndarray::{Array1, Array2, s};

/// Columns that are this correlated cannot be told apart, and would leave all knockoffs near copies.
const TWIN_CORRELATION: f64 = 0.9995;
const TWIN_RANK_CORRELATION: f64 = 0.99;
const BLOCK_COLUMNS: usize = 128;
/// As many categories as a tree tells apart.
const MOST_LEVELS: usize = 256;

/// The same columns without gaps: a number gets the median, and a category a level of its own.
pub(crate) fn filled(data: &Dataset) -> Dataset {
    filled_with(data, |known| known.get(known.len() / 2).copied().unwrap_or(0.0))
}

/// The same, but a missing number is set below all others, so that a column's gaps count as part of what it tells.
pub(crate) fn with_gaps_apart(data: &Dataset) -> Dataset {
    filled_with(data, |known| match known {
        [least, .., most] if least < most => least - (most - least),
        _ => known.first().map_or(0.0, |only| only - only.abs().max(1.0)),
    })
}

/// `number` gets a column's known cells, ascending.
fn filled_with(data: &Dataset, number: impl Fn(&[f64]) -> f64) -> Dataset {
    let fill = |feature: usize| {
        let cells = data.column(feature);
        let levels = data.levels(feature);
        let mut known: Vec<f64> = cells.iter().copied().filter(|cell| !cell.is_nan()).collect();
        if known.len() == cells.len() {
            return (known, levels);
        }
        known.sort_by(f64::total_cmp);
        let stand_in = if levels > 0 { levels as f64 } else { number(&known) };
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

/// The quantiles of the standard normal at the known cells' middle ranks, with a mean of zero; and zero for a gap.
pub(crate) fn normal_scores(cells: &[f64]) -> Vec<f64> {
    let mut sorted = Vec::from_iter(cells.iter().copied().zip(0_usize..).filter(|(cell, _)| !cell.is_nan()));
    sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut scores = vec![0.0; cells.len()];
    let mut below = 0;
    for tied in sorted.chunk_by(|a, b| a.0 == b.0) {
        let score = normal_quantile((below as f64 + 0.5 * tied.len() as f64) / sorted.len() as f64);
        tied.iter().for_each(|&(_, row)| scores[row] = score);
        below += tied.len();
    }
    on_known(cells, scores)
}

/// `values` less their mean where `cells` are known, and zero elsewhere, so that they tell nothing of the gaps.
pub(crate) fn on_known(cells: &[f64], mut values: Vec<f64>) -> Vec<f64> {
    let share = 1.0 / cells.iter().filter(|cell| !cell.is_nan()).count() as f64;
    let known = values.iter().zip(cells).filter(|(_, cell)| !cell.is_nan());
    let mean = known.map(|(value, _)| value * share).sum::<f64>();
    values
        .iter_mut()
        .zip(cells)
        .for_each(|(value, cell)| *value = if cell.is_nan() { 0.0 } else { *value - mean });
    values
}

/// The same columns, with each one's rarest categories as one. No statistic tells those apart, and drawing a knockoff costs
/// time and memory for each.
pub(crate) fn with_rare_merged(data: Dataset, names: &[String], notes: &mut Vec<String>) -> Dataset {
    let wide: Vec<_> =
        (0..data.width()).filter(|&at| data.levels(at) > MOST_LEVELS).map(|at| &names[at]).collect();
    if wide.is_empty() {
        return data;
    }
    notes.push(format!(
        "past the {} most common categories, the others count as one: {}",
        MOST_LEVELS - 1,
        listing(&wide)
    ));
    let merged = |at: usize| {
        let cells = data.column(at);
        let levels = data.levels(at);
        if levels <= MOST_LEVELS {
            return (cells.to_vec(), levels);
        }
        let mut counts = vec![0_usize; levels];
        cells.iter().for_each(|&code| counts[code as usize] += 1);
        let mut order = Vec::from_iter(0..levels);
        order.sort_by_key(|&code| std::cmp::Reverse(counts[code]));
        let mut recoded = vec![0.0; levels];
        order.iter().enumerate().for_each(|(rank, &code)| recoded[code] = rank.min(MOST_LEVELS - 1) as f64);
        (cells.iter().map(|&code| recoded[code as usize]).collect(), MOST_LEVELS)
    };
    Dataset::from_columns((0..data.width()).map(merged))
}

/// Whether two numbers order their known cells alike. Shared gaps or one shared outlier can make any two correlated.
fn rank_alike(table: &Dataset, first: usize, second: usize) -> bool {
    if table.levels(first).max(table.levels(second)) > 0 {
        return true;
    }
    let [first, second] = [first, second].map(|at| Array1::from(normal_scores(table.column(at))));
    let squares = [&first, &second].map(|scores| scores.dot(scores));
    first.dot(&second).powi(2) >= TWIN_RANK_CORRELATION.powi(2) * squares[0] * squares[1]
        && (squares[0] == 0.0) == (squares[1] == 0.0)
}

/// For each column, the column that is tested for it: itself, an earlier twin, or none if it is constant. `data` is
/// `table` without gaps.
pub(crate) fn representatives(
    data: &Dataset,
    table: &Dataset,
    names: &[String],
    notes: &mut Vec<String>,
    run: &Run,
) -> Result<Vec<Option<usize>>> {
    let (rows, scales) = standardised(data);
    let mut stand_ins: Vec<Option<usize>> = Vec::new();
    // All correlations at once would not fit in memory for the widest tables.
    for first in (0..data.width()).step_by(BLOCK_COLUMNS) {
        run.checkpoint()?;
        let end = data.width().min(first + BLOCK_COLUMNS);
        let products = product(rows.slice(s![.., first..end]).t(), rows.slice(s![.., ..end]));
        for at in first..end {
            let least = |other: usize| {
                if data.levels(at).max(data.levels(other)) > 2 { 1.0 - 1e-12 } else { TWIN_CORRELATION }
            };
            let is_twin = |other: usize| {
                let correlation = (products[(at - first, other)] / data.rows() as f64).abs();
                correlation >= TWIN_CORRELATION && correlation >= least(other) && rank_alike(table, at, other)
            };
            let twin = (0..at).find(|&other| stand_ins[other] == Some(other) && is_twin(other));
            stand_ins.push((scales[at].1 > 0.0).then_some(twin.unwrap_or(at)));
        }
    }
    let constant: Vec<_> =
        names.iter().zip(&stand_ins).filter(|pair| pair.1.is_none()).map(|pair| pair.0).collect();
    let twins: Vec<_> = (0..names.len())
        .filter_map(|at| {
            stand_ins[at].filter(|&twin| twin != at).map(|twin| format!("{} with {}", names[at], names[twin]))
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
    Ok(stand_ins)
}
