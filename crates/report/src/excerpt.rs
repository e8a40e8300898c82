//! The part of an explanation that a page holds. Importance is of all rows; charts are of a sample.

use std::collections::BTreeSet;

use apportion_core::{Column, Explanation, Record, first_largest};
use ndarray::{Array2, Array3, Axis};
use serde_json::{Value, json};

use crate::pairs::{MOST_PAIRS, inferred};
use crate::quality::{Miss, Quality};
use crate::review::Review;
use crate::text::{counted, shortened};

const MOST_FEATURES: usize = 200;
const MOST_OUTPUTS: usize = 100;
const MOST_ROWS: usize = 5000;
const MOST_BYTES: usize = 4_000_000;
/// A smaller share of a row's sizes is rounding, and no sign of features that were sliced away.
const ROUNDING: f64 = 1e-5;
/// Text that spells more numbers than this is a column of numbers, as a file's extra column is.
const MOST_NUMBERED_COHORTS: usize = 12;

/// What a page is made from.
pub(crate) struct Source<'a> {
    pub record: &'a Record<'a>,
    pub review: &'a Review<'a>,
    pub quality: Option<&'a Quality>,
    /// The one that a single output speaks for.
    pub class: Option<&'a str>,
    /// Of `all_rows`, of which the record may be a sample.
    pub importance: Array2<f64>,
    pub all_rows: usize,
}

pub(crate) struct Excerpt<'a> {
    pub source: Source<'a>,
    /// Most important first.
    pub features: Vec<usize>,
    pub outputs: usize,
    rows: usize,
    /// Whether the values fall short of the predictions, as those of a slice of the features do.
    pub is_slice: bool,
    /// Safe inside a script element.
    pub json: String,
}

impl<'a> Excerpt<'a> {
    pub fn new(source: Source<'a>) -> Self {
        let explanation = &source.record.explanation;
        let overall = source.importance.sum_axis(Axis(1));
        let mut features: Vec<usize> = (0..overall.len()).collect();
        features.sort_by(|&a, &b| overall[b].total_cmp(&overall[a]));
        features.truncate(MOST_FEATURES);
        let outputs = explanation.outputs().min(MOST_OUTPUTS);
        let rows = explanation.rows().min(MOST_ROWS).min(MOST_BYTES / (4 * outputs * (features.len() + 2)));
        let is_slice = explanation.method.additive && falls_short(explanation);
        let mut excerpt = Self { source, features, outputs, rows, is_slice, json: String::new() };
        loop {
            excerpt.json = excerpt.data().to_string().replace('<', "\\u003c");
            if excerpt.json.len() <= MOST_BYTES || excerpt.rows <= 1 {
                return excerpt;
            }
            excerpt.rows = (excerpt.rows * (MOST_BYTES / 100 * 95) / excerpt.json.len()).max(1);
        }
    }

    pub fn explanation(&self) -> &'a Explanation {
        &self.source.record.explanation
    }

    /// A sentence for each thing that is left out.
    pub fn omissions(&self) -> Vec<String> {
        let rows = self.source.all_rows;
        let features = self.explanation().feature_names.len();
        let outputs = self.explanation().outputs();
        let sentences = [
            (
                self.rows < rows,
                format!(
                    "Importance covers all {}. The other charts, the cohorts and the search use an even sample of {}.",
                    counted(rows, "row"),
                    counted(self.rows, "row")
                ),
            ),
            (
                self.features.len() < features,
                format!(
                    "Of {}, the {} most important are shown; a row's waterfall sums the rest.",
                    counted(features, "feature"),
                    self.features.len()
                ),
            ),
            (
                self.outputs < outputs,
                format!("Of {}, the first {} are shown.", counted(outputs, "output"), self.outputs),
            ),
        ];
        sentences.into_iter().filter_map(|(applies, sentence)| applies.then_some(sentence)).collect()
    }

    /// The positive class of two; the highest output of a single row; else the first.
    pub fn first_output(&self) -> usize {
        let explanation = self.explanation();
        if self.outputs == 2 && explanation.method.unit.contains("class") {
            return 1;
        }
        match explanation.rows() {
            1 => first_largest(&explanation.predictions.row(0).to_vec()[..self.outputs]),
            _ => 0,
        }
    }

    /// One row from each of equal stretches, at a scattered place, so that periodic data cannot alias.
    fn sample(&self) -> Vec<usize> {
        let start = |stretch: usize| stretch * self.explanation().rows() / self.rows;
        let scatter = |stretch: usize| ((stretch as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize;
        (0..self.rows).map(|at| start(at) + scatter(at) % (start(at + 1) - start(at))).collect()
    }

    fn per_feature(&self, part: impl Fn(usize) -> Value) -> Value {
        self.features.iter().map(|&feature| part(feature)).collect()
    }

    fn data(&self) -> Value {
        let Source { record, review, quality, class, .. } = self.source;
        let Record { explanation, data, keys, .. } = record;
        let mut rows = self.sample();
        let pairs =
            review.pairs.clone().unwrap_or_else(|| inferred(record, &self.features, &rows, self.outputs));
        let pair = |(first, second, size): &(String, String, f64)| {
            json!([shortened(first), shortened(second), rounded(*size, 4)])
        };
        // The worst rows follow the sample, since they would bias it.
        let place = |Miss { row, predicted, output }: &Miss| {
            let at = rows[..self.rows].binary_search(row).unwrap_or_else(|_| {
                rows.push(*row);
                rows.len() - 1
            });
            json!([at, predicted, (*output < self.outputs).then_some(output)])
        };
        let worst: Value = quality.iter().flat_map(|quality| &quality.worst).map(place).collect();
        let truths = quality.and_then(|quality| quality.classes.as_ref()).map(|classes| {
            let position = |row: &usize| classes.truths.binary_search_by_key(row, |truth| truth.0).ok();
            Value::from_iter(rows.iter().map(|row| position(row).map(|at| classes.truths[at].1)))
        });
        let id = |&row: &usize| match &keys[..] {
            [] => row.to_string(),
            keys => {
                let labels = keys.iter().filter_map(|key| Some(key.1.label(row)?.to_string()));
                shortened(&Vec::from_iter(labels).join(", "))
            }
        };
        let extra = |(name, column)| json!([shortened(name), cells(&as_numbers(column), &rows)]);
        json!({
            "unit": shortened(&explanation.method.unit),
            "additive": explanation.method.additive,
            "firstOutput": self.first_output(),
            "hiddenFeatures": data.len() - self.features.len(),
            "sampled": self.rows,
            "ids": rows.iter().map(id).collect::<Value>(),
            "names": self.per_feature(|feature| shortened(&explanation.feature_names[feature]).into()),
            "columns": self.per_feature(|feature| data[feature].as_ref().map(|column| cells(column, &rows)).into()),
            "extras": review.columns().map(extra).collect::<Value>(),
            "hasTarget": review.target.is_some(),
            "worst": worst,
            "class": class.map(shortened),
            "truths": truths,
            "pairs": pairs.iter().take(MOST_PAIRS).map(pair).collect::<Value>(),
            "arePairsMeasured": review.pairs.is_some(),
            "outputs": (0..self.outputs).map(|output| self.output(output, &rows)).collect::<Value>(),
        })
    }

    fn output(&self, output: usize, rows: &[usize]) -> Value {
        let explanation = self.explanation();
        let list = |digits, cell: &dyn Fn(usize) -> f64| -> Value {
            rows.iter().map(|&row| rounded(cell(row), digits)).collect()
        };
        let value = |row, feature| explanation.values.get((row, feature, output));
        let total =
            |row| (0..explanation.feature_names.len()).map(|feature| value(row, feature)).sum::<f64>();
        let hidden = |row| total(row) - self.features.iter().map(|&feature| value(row, feature)).sum::<f64>();
        let base = |row| explanation.base_values[(row, output)];
        let prediction = |row| explanation.predictions[(row, output)];
        let errors =
            |errors: &Array3<f64>| self.per_feature(|feature| list(2, &|row| errors[(row, feature, output)]));
        json!({
            "name": explanation.output_names.as_ref().map(|names| shortened(&names[output])),
            "importance": self.per_feature(|feature| rounded(self.source.importance[(feature, output)], 5)),
            "base": list(10, &base),
            "prediction": list(10, &prediction),
            "values": self.per_feature(|feature| list(4, &|row| value(row, feature))),
            "stderr": explanation.stderr.as_ref().map(errors),
            "hidden": (self.features.len() < explanation.feature_names.len()).then(|| list(4, &hidden)),
            "unselected": self.is_slice.then(|| list(4, &|row| prediction(row) - base(row) - total(row))),
        })
    }
}

fn falls_short(explanation: &Explanation) -> bool {
    explanation.predictions.indexed_iter().any(|((row, output), prediction)| {
        let base = explanation.base_values[(row, output)];
        let values = (0..explanation.feature_names.len())
            .map(|feature| explanation.values.get((row, feature, output)));
        let size = values.clone().map(f64::abs).sum::<f64>() + base.abs() / 10.0;
        (prediction - base - values.sum::<f64>()).abs() > ROUNDING * size
    })
}

fn as_numbers<'c>(column: &'c Column<'_>) -> Column<'c> {
    let labels = column.labels().unwrap_or_default();
    if labels.len() <= MOST_NUMBERED_COHORTS || labels.iter().any(|label| label.as_number().is_none()) {
        return column.view();
    }
    let number = |row| column.label(row).and_then(|label| label.as_number()).unwrap_or(f64::NAN);
    Vec::from_iter((0..column.rows()).map(number)).into()
}

/// Numbers, or positions among the labels that these rows use.
fn cells(column: &Column<'_>, rows: &[usize]) -> Value {
    let numbers = || rows.iter().map(|&row| column.number(row));
    let Column::Labels { labels, coded, .. } = column else {
        // A price keeps its cents.
        let digits = |cell: f64| (cell.abs().log10() as usize).saturating_add(3).clamp(7, 15);
        return json!({ "cells": numbers().map(|cell| rounded(cell, digits(cell))).collect::<Value>() });
    };
    let used = BTreeSet::from_iter(numbers().filter(|code| !code.is_nan()).map(|code| code as usize));
    let used = Vec::from_iter(used);
    let recoded = |code: f64| (!code.is_nan()).then(|| used.partition_point(|&other| other < code as usize));
    json!({
        "cells": numbers().map(recoded).collect::<Value>(),
        "labels": used.iter().map(|&code| shortened(&labels[code].to_string())).collect::<Value>(),
        "isOrdered": coded,
    })
}

/// Whole numbers stay whole. NaN and infinity become null.
fn rounded(value: f64, digits: usize) -> Value {
    if value.fract() == 0.0 && value.abs() < 1e15 {
        return (value as i64).into();
    }
    format!("{value:.*e}", digits - 1).parse::<f64>().ok().into()
}
