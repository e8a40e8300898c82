//! CatBoost models. Both file formats are read into one [`Model`], which then becomes a forest.

mod binary;
mod flatbuffer;
mod json;

use std::collections::HashMap;
use std::sync::Arc;

use apportion_core::{Error, Label, Result, refuse};
use serde_json::Value;

pub(super) use self::binary::read as read_binary;
pub(super) use self::json::{read as read_json, recognises};
use super::{item, items};
use crate::{Counter, CounterPart, CounterTable, Encoding, Forest, Link, Outputs, Schema};
use crate::{Source, SourceNode, Split, Test, Tree};

/// Marks an empty slot in CatBoost's hash tables.
const NO_KEY: u64 = u64::MAX;

struct Model {
    /// Numeric and categorical features are each numbered among their own kind.
    floats: Vec<Feature>,
    categoricals: Vec<Feature>,
    /// The categorical feature and the hash of each one-hot test.
    one_hots: Vec<(usize, i32)>,
    statistics: Vec<Statistic>,
    tables: Vec<Table>,
    trees: Vec<Shape>,
    outputs: usize,
    scale: f64,
    bias: Vec<f64>,
    loss: String,
    classes: Option<Vec<Label>>,
    /// The probability above which the second of two classes is chosen, if the user set one.
    threshold: Option<f64>,
}

struct Feature {
    column: usize,
    name: String,
    borders: Vec<f32>,
    nan_is_high: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Borders,
    Buckets,
    Mean,
    Frequency,
}

enum Element {
    Category(usize),
    Above(usize, f32),
    Equal(usize, i32),
}

/// What CatBoost calls a CTR.
struct Statistic {
    elements: Vec<Element>,
    table: usize,
    class: usize,
    prior: (f32, f32),
    shift: f32,
    scale: f32,
    borders: Vec<f32>,
}

struct Table {
    kind: Kind,
    /// Per key: a count per class, a sum and a count, or one count, as `kind` says.
    rows: Vec<(u64, Vec<f64>)>,
    denominator: f32,
}

/// A tree whose splits are still positions in the list of all tests.
enum Shape {
    Symmetric { tests: Vec<usize>, values: Vec<f64>, weights: Vec<f64> },
    Free(Vec<FreeNode>),
}

enum FreeNode {
    Split { test: usize, left: usize, right: usize },
    Leaf { values: Vec<f64>, weight: f64 },
}

fn refuse_text_features<T>() -> Result<T> {
    refuse!(
        Model,
        "this CatBoost model has text or embedding features, which are not plain splits and are not read"
    )
}

/// A sum of models has no training parameters, and names its loss apart.
fn loss_name(in_parameters: &Value, apart: &Value) -> String {
    let parsed: Value = apart.as_str().and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
    [in_parameters, apart, &parsed]
        .iter()
        .find_map(|loss| loss["type"].as_str())
        .unwrap_or("unknown loss")
        .into()
}

/// The class of each output, from CatBoost's `class_params`. A class that was named but absent from training has no output.
fn class_names(parameters: &Value) -> Option<Vec<Label>> {
    let list = |key| parameters.get(key).and_then(Value::as_array).filter(|list| !list.is_empty());
    let names = list("class_names");
    let class = |position: &Value| match names {
        Some(names) => names.get(position.as_f64()? as usize).cloned(),
        None => Some(position.clone()),
    };
    let classes = list("class_to_label").and_then(|positions| positions.iter().map(class).collect());
    Some(classes.or_else(|| names.cloned())?.into_iter().map(super::json::label).collect())
}

impl Model {
    fn into_forest(self) -> Result<Forest> {
        let schema = self.schema()?;
        let mut tests = Vec::new();
        for (index, feature) in self.floats.iter().enumerate() {
            tests.extend(
                feature.borders.iter().map(|&border| self.at_most(index, border).map(|split| (split, false))),
            );
        }
        // A true test goes right, so for equality the children change places.
        tests.extend(
            self.one_hots.iter().map(|&(index, hash)| self.equal(index, hash).map(|split| (split, true))),
        );
        for (signal, statistic) in (schema.width as u32..).zip(&self.statistics) {
            let split =
                |&border: &f32| Split { signal, test: Test::AtMost(border.into()), missing_left: true };
            tests.extend(statistic.borders.iter().map(|border| Ok((split(border), false))));
        }
        let tests: Vec<(Split, bool)> = tests.into_iter().collect::<Result<_>>()?;
        let outputs = Outputs::check_count(self.outputs)?;
        let trees = self.trees.iter().enumerate();
        let trees = trees.map(|(index, shape)| {
            self.tree(shape, &tests).map_err(|error| error.within(format!("tree {index}")))
        });
        let base = match self.bias[..] {
            [] => vec![0.0; outputs],
            [bias] => vec![bias; outputs],
            _ => items(&self.bias, 0, outputs, "the bias")?.to_vec(),
        };
        let mut outputs = Outputs::numbered(base, self.link());
        if let Some(classes) = self.classes.clone() {
            outputs = outputs.with_classes(classes);
        }
        if matches!(self.loss.as_str(), "MultiLogloss" | "MultiCrossEntropy") && outputs.base.len() > 1 {
            outputs.classes = None;
        }
        let is_binary = matches!(outputs.link, Link::Logistic(_)) && outputs.base.len() == 1;
        let threshold = self.threshold.filter(|threshold| is_binary && *threshold != 0.5);
        let origin = format!("CatBoost, {}", self.loss);
        // Trained on a frame whose columns are 0, 1 and 2, CatBoost finds them by those names in any order.
        let has_numbered_columns = self
            .floats
            .iter()
            .chain(&self.categoricals)
            .all(|feature| feature.name == feature.column.to_string());
        let forest =
            Forest::with_counters(origin, schema, outputs, trees.collect::<Result<_>>()?, self.counters()?)?;
        let thresholds = threshold.map_or(Vec::new(), |threshold| vec![1.0 - threshold, threshold]);
        forest.with_numbered_columns(has_numbered_columns).with_thresholds(thresholds)
    }

    fn link(&self) -> Link {
        match self.loss.as_str() {
            "Logloss" | "CrossEntropy" | "Focal" | "MultiLogloss" | "MultiCrossEntropy"
            | "MultiClassOneVsAll" => Link::Logistic(1.0),
            "MultiClass" => Link::Softmax(1.0),
            "Poisson" | "Tweedie" | "Cox" => Link::Log,
            "RMSE" | "MAE" | "MAPE" | "Quantile" | "Huber" | "Lq" | "Expectile" | "LogCosh" | "MultiRMSE"
            | "MultiQuantile" => Link::Identity,
            _ => Link::Score,
        }
    }

    fn schema(&self) -> Result<Schema> {
        let mut names = vec![None; self.floats.len() + self.categoricals.len()];
        for feature in self.floats.iter().chain(&self.categoricals) {
            if names.get_mut(feature.column).is_none_or(|name| name.replace(feature.name.clone()).is_some()) {
                refuse!(Model, "feature {} is listed twice or is out of range", feature.column);
            }
        }
        let names: Vec<String> = names.into_iter().flatten().collect();
        let is_named = names.iter().all(|name| !name.is_empty())
            && names.iter().enumerate().any(|(column, name)| *name != column.to_string());
        let encodings = self.categoricals.iter().map(|feature| (feature.column, Encoding::Hashed)).collect();
        Ok(Schema { width: names.len(), names: is_named.then_some(names), encodings, ..Schema::default() })
    }

    fn feature(features: &[Feature], index: usize) -> Result<&Feature> {
        features.get(index).ok_or_else(|| Error::Model(format!("feature {index} is out of range")))
    }

    fn at_most(&self, index: usize, border: f32) -> Result<Split> {
        let feature = Self::feature(&self.floats, index)?;
        let test = Test::single_at_most(border.into());
        Ok(Split { signal: feature.column as u32, test, missing_left: !feature.nan_is_high })
    }

    fn equal(&self, index: usize, hash: i32) -> Result<Split> {
        let signal = Self::feature(&self.categoricals, index)?.column as u32;
        Ok(Split { signal, test: Test::one_of([f64::from(hash as u32)], false), missing_left: false })
    }

    fn counters(&self) -> Result<Vec<Counter>> {
        let mut shared = HashMap::new();
        let counter = |statistic: &Statistic| {
            let part = |element: &Element| match *element {
                Element::Category(index) => {
                    Ok(CounterPart::Category(Self::feature(&self.categoricals, index)?.column as u32))
                }
                Element::Above(index, border) => self.at_most(index, border).map(CounterPart::Right),
                Element::Equal(index, hash) => self.equal(index, hash).map(CounterPart::Left),
            };
            let table = &self.tables[statistic.table];
            let counts = shared
                .entry((statistic.table, statistic.class))
                .or_insert_with(|| Arc::new(table.counts(statistic.class)));
            Ok(Counter {
                parts: statistic.elements.iter().map(part).collect::<Result<_>>()?,
                table: counts.clone(),
                unseen: (0.0, if table.kind == Kind::Frequency { table.denominator } else { 0.0 }),
                prior: statistic.prior,
                shift: statistic.shift,
                scale: statistic.scale,
            })
        };
        self.statistics.iter().map(counter).collect()
    }

    fn tree(&self, shape: &Shape, tests: &[(Split, bool)]) -> Result<Tree> {
        let width = self.outputs;
        let source = |nodes| Source { nodes, root: 0, first_output: 0, width };
        let split = |test: usize, left: usize, right: usize| {
            let (split, swapped) = &items(tests, test, 1, "the list of splits")?[0];
            let (left, right) = if *swapped { (right, left) } else { (left, right) };
            Ok((SourceNode::Split(split.clone(), left as i64, right as i64), f64::NAN))
        };
        let leaf = |leaf_values: &[f64], weight: f64, values: &mut Vec<f64>| {
            values.extend(leaf_values.iter().map(|value| value * self.scale));
            Ok((SourceNode::Leaf, weight))
        };
        match shape {
            Shape::Free(nodes) => Tree::build(source(nodes.len()), |id, values| match &nodes[id] {
                FreeNode::Split { test, left, right } => split(*test, *left, *right),
                FreeNode::Leaf { values: leaf_values, weight } => leaf(leaf_values, *weight, values),
            }),
            Shape::Symmetric { tests, values: leaf_values, weights } => {
                let leaves = 1_usize << tests.len().min(40);
                if leaf_values.len() != leaves * width {
                    refuse!(Model, "{} splits do not go with {} leaf values", tests.len(), leaf_values.len());
                }
                // Numbered like a heap. The last split is the root, as in CatBoost's own SHAP values.
                Tree::build(source(2 * leaves - 1), |id, values| match (id + 1).checked_sub(leaves) {
                    None => split(tests[tests.len() - 1 - (id + 1).ilog2() as usize], 2 * id + 1, 2 * id + 2),
                    Some(index) => {
                        let weight =
                            if weights.is_empty() { 0.0 } else { item(weights, index, "leaf_weights")? };
                        leaf(&leaf_values[index * width..][..width], weight, values)
                    }
                })
            }
        }
    }
}

impl Table {
    fn counts(&self, class: usize) -> CounterTable {
        let mut rows: Vec<&(u64, Vec<f64>)> = self.rows.iter().collect();
        rows.sort_by_key(|row| row.0);
        let counts = |(_, row): &&(u64, Vec<f64>)| {
            let sum = |from: usize, count: usize| row.iter().skip(from).take(count).sum::<f64>() as f32;
            match self.kind {
                Kind::Borders if row.len() == 2 => (sum(1, 1), sum(0, 2)),
                Kind::Borders => (sum(class.saturating_add(1), usize::MAX), sum(0, usize::MAX)),
                Kind::Buckets => (sum(class, 1), sum(0, usize::MAX)),
                Kind::Mean => (sum(0, 1), sum(1, 1)),
                Kind::Frequency => (sum(0, 1), self.denominator),
            }
        };
        CounterTable {
            keys: rows.iter().map(|row| row.0).collect(),
            counts: rows.iter().map(counts).collect(),
        }
    }
}
