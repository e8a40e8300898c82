//! What is kept of an explanation that is too large to keep.

use std::collections::BTreeMap;

use ndarray::{Array2, Array3};
use serde::{Deserialize, Serialize};

use crate::{Column, Explanation, Label, Method, Record, Result, refuse, saved};

const FORMAT: saved::Format = saved::Format { name: "summary", version: 1 };
const MOST_ROWS: usize = 5000;
/// The sample of a wide table has fewer rows.
const MOST_CELLS: usize = 1 << 20;
const MOST_BINS: usize = 64;
const MOST_CATEGORIES: usize = 1000;

/// The rows of one bin: their number, then the sum of their cells, then of their values for each output.
type Sums = Vec<f64>;

/// One feature's values by its cell. Bins are `2^power` wide, with the least power at which few enough are in use,
/// so they are the same however the rows arrive.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Dependence {
    power: i32,
    bins: BTreeMap<i64, Sums>,
    /// The first, in the order of their spelling. `None` is missing, or not finite.
    categories: BTreeMap<Option<String>, Sums>,
}

fn add(sums: &mut Sums, more: &[f64]) {
    sums.resize(more.len(), 0.0);
    sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
}

impl Dependence {
    fn widen(&mut self, power: i32) {
        let shift = (power - std::mem::replace(&mut self.power, power)).min(63);
        std::mem::take(&mut self.bins)
            .into_iter()
            .for_each(|(bin, sums)| add(self.bins.entry(bin >> shift).or_default(), &sums));
    }

    fn add_number(&mut self, sums: &[f64]) {
        // A bin's number must be a whole number that a float holds exactly.
        let least = (sums[1].to_bits() >> 52 & 0x7ff) as i32 - 1023 - 50;
        if least > self.power {
            self.widen(least);
        }
        add(
            self.bins
                .entry((sums[1] * f64::from_bits(((1023 - self.power) as u64) << 52)).floor() as i64)
                .or_default(),
            sums,
        );
        self.trim();
    }

    fn trim(&mut self) {
        while self.bins.len() > MOST_BINS {
            self.widen(self.power + 1);
        }
        while self.categories.len() > MOST_CATEGORIES {
            self.categories.pop_last();
        }
    }

    fn merge(&mut self, mut other: Self) {
        let power = self.power.max(other.power);
        [&mut *self, &mut other].into_iter().for_each(|dependence| dependence.widen(power));
        other.bins.into_iter().for_each(|(bin, sums)| add(self.bins.entry(bin).or_default(), &sums));
        other
            .categories
            .into_iter()
            .for_each(|(label, sums)| add(self.categories.entry(label).or_default(), &sums));
        self.trim();
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Kept {
    /// The rows with the lowest stay.
    lot: u64,
    /// The values, any standard errors, the base values and the predictions.
    numbers: Vec<f64>,
    /// The features' cells, then the keys.
    cells: Vec<Option<Label>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Names {
    features: Vec<String>,
    outputs: Option<Vec<String>>,
    keys: Vec<String>,
}

/// The importance and dependence of all rows, and a random sample of them. Summaries of parts merge into that of the whole.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    names: Names,
    method: Method,
    rows: u64,
    /// Features by outputs, the sums of the values' sizes; then the sums of the base values, and of the predictions.
    totals: Vec<f64>,
    /// `None` for a group.
    dependence: Vec<Option<Dependence>>,
    sample: Vec<Kept>,
}

fn mixed(number: u64) -> u64 {
    let step = |number: u64, shift: u32, factor: u64| (number ^ number >> shift).wrapping_mul(factor);
    let number = step(
        step(number.wrapping_add(0x9e37_79b9_7f4a_7c15), 30, 0xbf58_476d_1ce4_e5b9),
        27,
        0x94d0_49bb_1331_11eb,
    );
    number ^ number >> 31
}

impl Summary {
    /// Of one part. Its rows are drawn by their keys, or without any, by their numbers from `first_row` on.
    pub fn of(Record { explanation, data, keys, .. }: &Record<'_>, first_row: u64) -> Self {
        let Explanation { values, stderr, base_values, predictions, .. } = explanation;
        let rows = explanation.rows();
        let outputs = explanation.outputs();
        let ends =
            [base_values, predictions].into_iter().flat_map(|per_row| per_row.sum_axis(ndarray::Axis(0)));
        let totals = (explanation.importance() * rows as f64).into_iter().chain(ends).collect();
        let dependence = |(feature, column): (usize, &Option<Column<'_>>)| {
            let column = column.as_ref()?;
            let mut dependence =
                Dependence { power: -1000, bins: BTreeMap::new(), categories: BTreeMap::new() };
            let mut sums = vec![1.0; 2 + outputs];
            let mut by_code = BTreeMap::<Option<usize>, Sums>::new();
            for row in 0..rows {
                let cell = Some(column.number(row)).filter(|cell| cell.is_finite());
                sums[1] = cell.unwrap_or(0.0) + 0.0;
                (0..outputs).for_each(|output| sums[2 + output] = values.get((row, feature, output)));
                match cell {
                    Some(_) if column.labels().is_none() => dependence.add_number(&sums),
                    code => add(by_code.entry(code.map(|code| code as usize)).or_default(), &sums),
                }
            }
            let spelled = |code: Option<usize>| Some(column.labels()?.get(code?)?.to_string());
            by_code
                .into_iter()
                .for_each(|(code, sums)| add(dependence.categories.entry(spelled(code)).or_default(), &sums));
            dependence.trim();
            Some(dependence)
        };
        let lot = |row: usize| match &keys[..] {
            [] => mixed(first_row.wrapping_add(row as u64)),
            keys => keys.iter().filter_map(|key| key.1.label(row)).fold(0, |lot, label| {
                label.to_string().bytes().fold(mixed(lot), |lot, byte| mixed(lot ^ u64::from(byte)))
            }),
        };
        let mut lots = Vec::from_iter((0..rows).map(|row| (lot(row), row)));
        let room = room(data.len() * outputs);
        if rows > room {
            lots.select_nth_unstable(room);
            lots.truncate(room);
        }
        lots.sort_unstable();
        let kept = |(lot, row): (u64, usize)| {
            let row_values =
                (0..data.len() * outputs).map(|at| values.get((row, at / outputs, at % outputs)));
            let errors =
                stderr.iter().flat_map(|errors| errors.index_axis(ndarray::Axis(0), row).into_iter());
            let cells = data
                .iter()
                .map(Option::as_ref)
                .chain(keys.iter().map(|key| Some(&key.1)))
                .map(|column| column?.label(row));
            Kept {
                lot,
                numbers: row_values
                    .chain(errors.chain(base_values.row(row)).chain(predictions.row(row)).copied())
                    .collect(),
                cells: cells.collect(),
            }
        };
        Self {
            names: Names {
                features: explanation.feature_names.clone(),
                outputs: explanation.output_names.clone(),
                keys: keys.iter().map(|key| key.0.clone()).collect(),
            },
            method: explanation.method.clone(),
            rows: rows as u64,
            totals,
            dependence: data.iter().enumerate().map(dependence).collect(),
            sample: lots.into_iter().map(kept).collect(),
        }
    }

    /// The summary of both parts.
    ///
    /// # Errors
    /// They differ in their features, outputs, keys or method.
    pub fn merged(mut self, other: Self) -> Result<Self> {
        let kind = |method: &Method| (method.value.clone(), method.removal.clone(), method.output.clone());
        if self.names != other.names || kind(&self.method) != kind(&other.method) {
            refuse!(Input, "only summaries with the same features, outputs, keys and method can be merged");
        }
        self.rows = self.rows.saturating_add(other.rows);
        add(&mut self.totals, &other.totals);
        let notes =
            Vec::from_iter(other.method.notes.into_iter().filter(|note| !self.method.notes.contains(note)));
        self.method.notes.extend(notes);
        self.method.exact &= other.method.exact;
        self.method.additive &= other.method.additive;
        self.dependence
            .iter_mut()
            .zip(other.dependence)
            .filter_map(|(dependence, other)| dependence.as_mut().zip(other))
            .for_each(|(dependence, other)| dependence.merge(other));
        self.sample.extend(other.sample);
        // Beside estimated rows, exact ones get standard errors of zero.
        let cells = self.names.features.len() * self.outputs();
        let longest = self.sample.iter().map(|kept| kept.numbers.len()).max().unwrap_or(0);
        for kept in self.sample.iter_mut().filter(|kept| kept.numbers.len() < longest) {
            kept.numbers.splice(cells..cells, std::iter::repeat_n(0.0, cells));
        }
        self.sample.sort_by_key(|kept| kept.lot);
        self.sample.truncate(room(cells));
        Ok(self)
    }

    fn outputs(&self) -> usize {
        self.names.outputs.as_ref().map_or(1, Vec::len)
    }

    /// The features' names.
    pub fn feature_names(&self) -> &[String] {
        &self.names.features
    }

    /// The outputs' names; `None` if the model gives one plain number per row.
    pub fn output_names(&self) -> Option<&[String]> {
        self.names.outputs.as_deref()
    }

    /// What the values are.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The number of rows that it covers.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// By outputs: each feature's mean absolute value, then the mean base value, then the mean prediction.
    pub fn means(&self) -> Array2<f64> {
        Array2::from_shape_fn((self.names.features.len() + 2, self.outputs()), |(line, output)| {
            self.totals[line * self.outputs() + output] / self.rows.max(1) as f64
        })
    }

    /// For each bin of a feature: its mean cell or its category, its rows, and each output's mean value.
    pub fn dependence(&self, feature: usize) -> Vec<(Option<Label>, u64, Vec<f64>)> {
        let Some(Some(dependence)) = self.dependence.get(feature) else { return Vec::new() };
        let bins = dependence.bins.values().map(|sums| (Some(Label::Real(sums[1] / sums[0])), sums));
        let all = bins
            .chain(dependence.categories.iter().map(|(label, sums)| (label.clone().map(Label::Text), sums)));
        all.map(|(cell, sums)| (cell, sums[0] as u64, sums[2..].iter().map(|sum| sum / sums[0]).collect()))
            .collect()
    }

    /// The sampled rows.
    pub fn sample(&self) -> Record<'static> {
        let Self { names, sample, .. } = self;
        let outputs = self.outputs();
        let features = names.features.len();
        let cells = names.features.len() * outputs;
        let block = |start: usize| {
            Array3::from_shape_fn((sample.len(), features, outputs), |(row, feature, output)| {
                sample[row].numbers[start + feature * outputs + output]
            })
        };
        let end = |back: usize| {
            Array2::from_shape_fn((sample.len(), outputs), |(row, output)| {
                sample[row].numbers[sample[row].numbers.len() - back * outputs + output]
            })
        };
        let labels = |at: usize| sample.iter().map(move |kept| kept.cells[at].clone());
        let column = |(at, dependence): (usize, &Option<Dependence>)| {
            let numbers = || {
                Vec::from_iter(
                    labels(at).map(|label| label.and_then(|label| label.as_number()).unwrap_or(f64::NAN)),
                )
            };
            dependence.as_ref().map(|dependence| {
                if dependence.categories.keys().any(Option::is_some) {
                    labels(at).collect()
                } else {
                    numbers().into()
                }
            })
        };
        let explanation = Explanation {
            values: block(0).into(),
            stderr: sample
                .first()
                .filter(|kept| kept.numbers.len() > cells + 2 * outputs)
                .map(|_| block(cells)),
            base_values: end(2),
            predictions: end(1),
            feature_names: names.features.clone(),
            output_names: names.outputs.clone(),
            method: self.method.clone(),
        };
        let keys = names
            .keys
            .iter()
            .zip(features..)
            .map(|(name, at)| (name.clone(), labels(at).collect()))
            .collect();
        Record {
            explanation,
            data: self.dependence.iter().enumerate().map(column).collect(),
            keys,
            dropped: [false; 3],
        }
    }

    /// The summary in a versioned format.
    pub fn to_bytes(&self) -> Vec<u8> {
        FORMAT.write(self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    /// It is something else, or damaged.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let summary: Self = FORMAT.read(bytes)?;
        let features = summary.names.features.len();
        let outputs = summary.outputs();
        let length = summary.sample.first().map(|kept| kept.numbers.len());
        let bins_fit = |dependence: &Dependence| {
            (-1000..=1022).contains(&dependence.power)
                && dependence.bins.len() <= MOST_BINS
                && dependence
                    .bins
                    .values()
                    .chain(dependence.categories.values())
                    .all(|sums| sums.len() == 2 + outputs)
        };
        let fits = outputs > 0
            && (summary.totals.len(), summary.dependence.len()) == ((features + 2) * outputs, features)
            && summary.dependence.iter().flatten().all(bins_fit)
            && length.is_none_or(|length| {
                [features, 2 * features].contains(&(length / outputs).wrapping_sub(2))
                    && length % outputs == 0
            })
            && summary.sample.iter().all(|kept| {
                Some(kept.numbers.len()) == length && kept.cells.len() == features + summary.names.keys.len()
            });
        if !fits {
            refuse!(Input, "the saved summary is damaged: its parts differ in size");
        }
        Ok(summary)
    }
}

fn room(cells: usize) -> usize {
    (MOST_CELLS / cells.max(1)).clamp(20, MOST_ROWS)
}
