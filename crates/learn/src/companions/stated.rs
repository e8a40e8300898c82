//! Rules beside the model's own classes, as plain data, and how they lie in a table.

use apportion_core::result_table::{PerRow, Reader};
use apportion_core::{Explanation, Label, Result, ResultTable, Table, json_fields};
use apportion_forest::Forest;

use super::Companions;

/// One row's explanation, for where its rule cannot be trusted.
#[derive(Clone, Debug, PartialEq)]
pub struct Fallback {
    /// Features by outputs.
    pub values: Vec<Vec<f64>>,
    /// One per output.
    pub base_values: Vec<f64>,
    /// One per output.
    pub predictions: Vec<f64>,
    /// The row.
    pub cells: Vec<Option<Label>>,
    /// `None` if the model gives one plain number per row.
    pub output_names: Option<Vec<String>>,
}

json_fields!(Fallback { values, base_values, predictions, cells, output_names });

/// What a companion says of one row, and whether the model says the same.
#[derive(Clone, Debug, PartialEq)]
pub struct StatedRule {
    /// The row's cluster.
    pub cluster: usize,
    /// The tests on its path, in words.
    pub conditions: Vec<String>,
    /// The class that they lead to.
    pub prediction: Label,
    /// The share of the training rows on that path that had it.
    pub purity: f64,
    /// Whether the model gives that class too.
    pub agrees: bool,
    /// The model's class, if it is known.
    pub model_prediction: Option<Label>,
    /// If they disagree.
    pub fallback: Option<Fallback>,
}

json_fields!(StatedRule { cluster, conditions, prediction, purity, agrees, model_prediction, fallback });

/// A rule for each row.
#[derive(Clone, Debug, PartialEq)]
pub struct Rules {
    /// In the rows' order.
    pub rules: Vec<StatedRule>,
}

impl Companions {
    /// [`rules`](Self::rules), each compared with the class that `forest` gives. `explanation` is of its raw output.
    ///
    /// # Errors
    /// The rows do not fit, or the forest is no classifier.
    pub fn state(&self, forest: &Forest, explanation: &Explanation, table: &Table<'_>) -> Result<Rules> {
        let classes = forest.outputs().class_labels()?;
        let rules = self.rules(explanation, table)?;
        let columns = Vec::from_iter((0..table.width()).map(|feature| table.column(feature)));
        let fallback = |row: usize| {
            let by_output = |feature| {
                (0..explanation.outputs())
                    .map(|output| explanation.values.get((row, feature, output)))
                    .collect()
            };
            Fallback {
                values: (0..explanation.feature_names.len()).map(by_output).collect(),
                base_values: explanation.base_values.row(row).to_vec(),
                predictions: explanation.predictions.row(row).to_vec(),
                cells: columns.iter().map(|column| column.label(row)).collect(),
                output_names: explanation.output_names.clone(),
            }
        };
        let stated = rules.into_iter().enumerate().map(|(row, rule)| {
            let decided = &classes[forest.class_of(&explanation.predictions.row(row).to_vec())];
            let prediction = self.classes()[rule.class].clone();
            let agrees = prediction == *decided
                || prediction.as_number().is_some_and(|number| Some(number) == decided.as_number());
            StatedRule {
                cluster: rule.cluster,
                conditions: rule.conditions,
                prediction,
                purity: rule.purity,
                agrees,
                model_prediction: Some(decided.clone()),
                fallback: (!agrees).then(|| fallback(row)),
            }
        });
        Ok(Rules { rules: stated.collect() })
    }
}

/// `cluster`, `rule`, `agrees`, and the model's `prediction`.
impl PerRow for Rules {
    const KIND: &'static str = "rules";

    fn rows(&self) -> usize {
        self.rules.len()
    }

    fn lay_out<'t>(&'t self, _: &[String], table: &mut ResultTable<'t>) -> Result<()> {
        let words = |rule: &StatedRule| match (rule.agrees, &rule.conditions[..]) {
            (false, _) => "no rule: the tree disagrees with the model; explain this row instead".into(),
            (true, []) => "always".into(),
            (true, conditions) => Label::Text(conditions.join(" and ")),
        };
        let rules = || self.rules.iter();
        table.push_cells("cluster", rules().map(|rule| Label::from(rule.cluster)))?;
        table.push_cells("rule", rules().map(words))?;
        table.push_cells("agrees", rules().map(|rule| Label::Flag(rule.agrees)))?;
        table.push_cells("prediction", rules().map(|rule| rule.model_prediction.clone()))?;
        table.push_items("rule__parts", &self.rules)
    }

    fn restore(_: &[String], reader: &mut Reader<'_>) -> Result<Self> {
        reader.skip(4)?;
        Ok(Self { rules: reader.items()? })
    }
}
