//! Which features act together: from interaction values, or else judged from the plain values.

use apportion_core::{Column, PairedRecord, Record};

pub(crate) const MOST_PAIRS: usize = 8;
/// Pairs are sought among so many of the most important features.
const MOST_CANDIDATES: usize = 20;
/// A partner's numbers are cut into so many bins of like size.
const BINS: usize = 4;
/// A pair is listed only if it stands out from chance by so many standard errors.
const LEAST_ERRORS: f64 = 3.5;
/// Less than this share of the strongest feature's root mean square is not worth a line.
const LEAST_SHARE: f64 = 0.02;

/// Two features' names, and the size of their joint effect.
pub type Pair = (String, String, f64);

/// Each pair's mean absolute joint effect, over the rows and outputs; the strongest first.
pub(crate) fn measured(paired: &PairedRecord<'_>) -> Vec<Pair> {
    let explanation = &paired.singles.record.explanation;
    let names = &explanation.feature_names;
    let cells = || ndarray::indices((explanation.rows(), explanation.outputs())).into_iter();
    let size = |(first, second): (usize, usize)| {
        let halves = cells().map(|(row, output)| paired.values.get((row, first, second, output)).abs());
        (first, second, 2.0 * halves.sum::<f64>() / cells().len().max(1) as f64)
    };
    strongest(all_pairs(names.len()).map(size).filter(|pair| pair.2 > 0.0).collect(), |at| &names[at])
}

fn all_pairs(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(move |first| (first + 1..count).map(move |second| (first, second)))
}

fn strongest<'n>(mut pairs: Vec<(usize, usize, f64)>, name: impl Fn(usize) -> &'n String) -> Vec<Pair> {
    pairs.sort_by(|a, b| b.2.total_cmp(&a.2));
    let named = |(first, second, size)| (name(first).clone(), name(second).clone(), size);
    pairs.into_iter().take(MOST_PAIRS).map(named).collect()
}

/// Two rows with nearly the same cell of one feature get nearly the same value for it, unless it acts together with another.
/// So a pair shows in how much more such neighbours' values differ when the partner's cells do. `features` come by importance.
pub(crate) fn inferred(record: &Record<'_>, features: &[usize], rows: &[usize], outputs: usize) -> Vec<Pair> {
    let explanation = &record.explanation;
    let with_cells = |&feature: &usize| Some((feature, Ordered::new(record.data[feature].as_ref()?, rows)));
    let candidates = Vec::from_iter(features.iter().filter_map(with_cells).take(MOST_CANDIDATES));
    let value = |at: usize, feature, output| explanation.values.get((rows[at], feature, output));
    let squared_steps = |(feature, ordered): &(usize, Ordered)| {
        let step = |&[a, b]: &[usize; 2]| {
            let squares = (0..outputs).map(|output| value(a, *feature, output) - value(b, *feature, output));
            squares.map(|difference| difference * difference).sum::<f64>() / outputs as f64
        };
        Vec::from_iter(ordered.neighbours.iter().map(step))
    };
    let steps = Vec::from_iter(candidates.iter().map(squared_steps));
    let spread = |feature: usize, partner: usize| {
        let bins = &candidates[partner].1.bins;
        let differs = candidates[feature].1.neighbours.iter().map(|&[a, b]| bins[a] != bins[b]);
        excess_spread(&steps[feature], differs)
    };
    let scale = features.first().map_or(0.0, |&feature| {
        let cells = ndarray::indices((rows.len(), outputs)).into_iter();
        let squares: f64 = cells.map(|(at, output)| value(at, feature, output).powi(2)).sum();
        (squares / (rows.len() * outputs) as f64).sqrt()
    });
    // Each of the two gets half of a joint effect, so a column that merely resembles a partner shows on one side alone.
    let size = |(first, second)| {
        let [one, other] = [spread(first, second), spread(second, first)];
        let stands_out =
            one.errors.min(other.errors) > 1.0 && one.errors + other.errors > LEAST_ERRORS * 2f64.sqrt();
        (first, second, if stands_out { 2.0 * one.deviation.min(other.deviation) } else { 0.0 })
    };
    let pairs = all_pairs(candidates.len()).map(size).filter(|pair| pair.2 > LEAST_SHARE * scale);
    strongest(pairs.collect(), |at| &explanation.feature_names[candidates[at].0])
}

/// What a partner adds to the spread of a feature's values.
struct Excess {
    deviation: f64,
    /// By how many standard errors it is above none.
    errors: f64,
}

fn excess_spread(squared_steps: &[f64], differs: impl Iterator<Item = bool>) -> Excess {
    let mut sums = [[0.0; 3]; 2];
    for (step, differs) in squared_steps.iter().zip(differs) {
        let [count, sum, squares] = &mut sums[usize::from(differs)];
        *count += 1.0;
        *sum += step;
        *squares += step * step;
    }
    let [alike, apart] = sums.map(|[count, sum, squares]: [f64; 3]| {
        let mean = sum / count;
        (mean, (squares / count - mean * mean).max(0.0) / (count - 1.0))
    });
    let excess = apart.0 - alike.0;
    Excess {
        deviation: (excess / 2.0 * sums[1][0] / squared_steps.len() as f64).sqrt(),
        errors: excess / (alike.1 + apart.1).sqrt(),
    }
}

/// One column's cells in the sampled rows, which count from zero here.
struct Ordered {
    /// Rows that are next to each other by size, or of one category.
    neighbours: Vec<[usize; 2]>,
    bins: Vec<usize>,
}

impl Ordered {
    fn new(column: &Column<'_>, rows: &[usize]) -> Self {
        let cells = Vec::from_iter(rows.iter().map(|&row| column.number(row)));
        let mut order = Vec::from_iter(0..cells.len());
        // Ties are scattered, since a table's own order may follow a partner.
        let scattered =
            |at: usize| (at as u32).wrapping_mul(0x9e37_79b9).rotate_left(13).wrapping_mul(0x85eb_ca6b);
        order.sort_by(|&a, &b| cells[a].total_cmp(&cells[b]).then(scattered(a).cmp(&scattered(b))));
        let is_tie = |a: &usize, b: &usize| cells[*a].total_cmp(&cells[*b]).is_eq();
        let ties = Vec::from_iter(order.chunk_by(is_tie));
        let are_kinds = column.labels().is_some() || ties.len() <= BINS;
        let mut bins = vec![0; cells.len()];
        let mut before = 0;
        for (kind, tie) in ties.iter().enumerate() {
            let by_rank = (before + tie.len() / 2) * BINS / cells.len();
            let bin = if are_kinds || cells[tie[0]].is_nan() { BINS + kind } else { by_rank };
            tie.iter().for_each(|&at| bins[at] = bin);
            before += tie.len();
        }
        let are_near = |[a, b]: &[usize; 2]| bins[*a] == bins[*b];
        Self { neighbours: order.windows(2).map(|two| [two[0], two[1]]).filter(are_near).collect(), bins }
    }
}
