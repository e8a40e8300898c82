//! The part of an explanation that a page holds. Importance is of all rows; charts are of a sample.

use std::collections::BTreeSet;

use apportion_core::{Column, Record, first_largest};
use ndarray::{Array2, Axis};
use serde_json::{Value, json};

use crate::text::{counted, shortened};

const MOST_FEATURES: usize = 200;
const MOST_OUTPUTS: usize = 100;
const MOST_ROWS: usize = 5000;
const MOST_BYTES: usize = 4_000_000;

pub(crate) struct Excerpt<'a> {
    record: &'a Record<'a>,
    pub importance: Array2<f64>,
    /// Most important first.
    pub features: Vec<usize>,
    pub outputs: usize,
    rows: usize,
    pub all_rows: usize,
    /// Safe inside a script element.
    pub json: String,
}

impl<'a> Excerpt<'a> {
    /// `importance` is of `all_rows`, of which `record` may be a sample.
    pub fn new(record: &'a Record<'a>, importance: Array2<f64>, all_rows: usize) -> Self {
        let overall = importance.sum_axis(Axis(1));
        let mut features: Vec<usize> = (0..overall.len()).collect();
        features.sort_by(|&a, &b| overall[b].total_cmp(&overall[a]));
        features.truncate(MOST_FEATURES);
        let outputs = record.explanation.outputs().min(MOST_OUTPUTS);
        let rows =
            record.explanation.rows().min(MOST_ROWS).min(MOST_BYTES / (4 * outputs * (features.len() + 2)));
        let mut excerpt = Self { record, importance, features, outputs, rows, all_rows, json: String::new() };
        loop {
            excerpt.json = excerpt.data().to_string().replace('<', "\\u003c");
            if excerpt.json.len() <= MOST_BYTES || excerpt.rows <= 1 {
                return excerpt;
            }
            excerpt.rows = (excerpt.rows * (MOST_BYTES / 100 * 95) / excerpt.json.len()).max(1);
        }
    }

    /// A sentence for each thing that is left out.
    pub fn omissions(&self) -> Vec<String> {
        let explanation = &self.record.explanation;
        let rows = self.all_rows;
        let features = explanation.feature_names.len();
        let outputs = explanation.outputs();
        let sentences = [
            (
                self.rows < rows,
                format!(
                    "Importance covers all {}. The charts and the row list show an even sample of {}.",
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
        let explanation = &self.record.explanation;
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
        let start = |stretch: usize| stretch * self.record.explanation.rows() / self.rows;
        let scatter = |stretch: usize| ((stretch as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize;
        (0..self.rows).map(|at| start(at) + scatter(at) % (start(at + 1) - start(at))).collect()
    }

    fn data(&self) -> Value {
        let Record { explanation, data, keys, .. } = self.record;
        let rows = self.sample();
        let list = |digits, cell: &dyn Fn(usize) -> f64| -> Value {
            rows.iter().map(|&row| rounded(cell(row), digits)).collect()
        };
        let per_feature = |part: &dyn Fn(usize) -> Value| -> Value {
            self.features.iter().map(|&feature| part(feature)).collect()
        };
        let output = |output: usize| {
            let errors = |errors: &ndarray::Array3<f64>| {
                per_feature(&|feature| list(2, &|row| errors[(row, feature, output)]))
            };
            let hidden = |row| {
                let value = |feature| explanation.values.get((row, feature, output));
                (0..data.len()).map(value).sum::<f64>()
                    - self.features.iter().copied().map(value).sum::<f64>()
            };
            json!({
                "name": explanation.output_names.as_ref().map(|names| shortened(&names[output])),
                "importance": per_feature(&|feature| rounded(self.importance[(feature, output)], 5)),
                "base": list(7, &|row| explanation.base_values[(row, output)]),
                "prediction": list(7, &|row| explanation.predictions[(row, output)]),
                "values": per_feature(&|feature| list(4, &|row| explanation.values.get((row, feature, output)))),
                "stderr": explanation.stderr.as_ref().map(errors),
                "hidden": (self.features.len() < data.len()).then(|| list(4, &hidden)),
            })
        };
        let cells = |column: &Column<'_>| {
            let Some(labels) = column.labels() else {
                return json!({ "cells": list(7, &|row| column.number(row)) });
            };
            let codes = || rows.iter().map(|&row| column.number(row)).filter(|code| !code.is_nan());
            let used = Vec::from_iter(codes().map(|code| code as usize).collect::<BTreeSet<_>>());
            let recoded = |code: f64| {
                if code.is_nan() { code } else { used.partition_point(|&other| other < code as usize) as f64 }
            };
            let labels: Vec<String> = used.iter().map(|&code| shortened(&labels[code].to_string())).collect();
            json!({ "cells": list(7, &|row| recoded(column.number(row))), "labels": labels })
        };
        let id = |&row: &usize| match &keys[..] {
            [] => row.to_string(),
            keys => shortened(
                &keys
                    .iter()
                    .filter_map(|key| Some(key.1.label(row)?.to_string()))
                    .collect::<Vec<_>>()
                    .join(", "),
            ),
        };
        json!({
            "unit": shortened(&explanation.method.unit),
            "additive": explanation.method.additive,
            "firstOutput": self.first_output(),
            "hiddenFeatures": data.len() - self.features.len(),
            "ids": rows.iter().map(id).collect::<Value>(),
            "names": per_feature(&|feature| shortened(&explanation.feature_names[feature]).into()),
            "columns": per_feature(&|feature| data[feature].as_ref().map(cells).into()),
            "outputs": (0..self.outputs).map(output).collect::<Value>(),
        })
    }
}

/// Whole numbers stay whole. NaN and infinity become null.
fn rounded(value: f64, digits: usize) -> Value {
    if value.fract() == 0.0 && value.abs() < 1e15 {
        return (value as i64).into();
    }
    format!("{value:.*e}", digits - 1).parse::<f64>().ok().into()
}
