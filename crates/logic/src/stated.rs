//! Answers as plain data in the user's terms, which outlive their prover, and how each lies in a table.

use apportion_core::result_table::{AsJson, PerRow, Reader};
use apportion_core::{Label, Result, ResultTable, Tabular, json_fields};
use apportion_forest::{Encoding, Forest};

use crate::{Bounds, Prover, Reason, Status, Verdict};

/// An encoded cell as the user knows it.
fn decoded(forest: &Forest, feature: usize, cell: f64) -> Label {
    match forest.schema().encoding(feature) {
        Encoding::Categories { labels, .. } if (0.0..labels.len() as f64).contains(&cell) => {
            labels[cell as usize].clone()
        }
        _ => Label::number(cell),
    }
}

fn decoded_row(forest: &Forest, row: &[f64]) -> Vec<Label> {
    row.iter().enumerate().map(|(feature, &cell)| decoded(forest, feature, cell)).collect()
}

/// A small answer is whole in its header, and its columns are for people.
fn whole_in_header<'t, T: Tabular + AsJson>(answer: &T, lines: usize) -> ResultTable<'t> {
    let mut table = ResultTable::new::<T>(lines, 1);
    table.header.set(T::KIND, answer);
    table
}

/// Appends a column per feature, with a line per row of `witnesses`.
fn push_witnesses(table: &mut ResultTable<'_>, names: &[String], witnesses: &[Vec<Label>]) -> Result<()> {
    for (feature, name) in names.iter().enumerate() {
        let cells = || witnesses.iter().map(|witness| witness.get(feature).cloned());
        if cells().all(|cell| matches!(cell, Some(Label::Integer(_) | Label::Real(_)))) {
            table.push_numbers(name, cells().filter_map(|cell| cell?.as_number()))?;
        } else {
            table.push_cells(
                name,
                cells()
                    .map(|cell| cell.filter(|cell| !matches!(cell, Label::Real(number) if number.is_nan()))),
            )?;
        }
    }
    Ok(())
}

/// Facts that force a class, whatever the other features are.
#[derive(Clone, Debug, PartialEq)]
pub struct StatedReason {
    /// The positions of the features that it names, ascending.
    pub features: Vec<usize>,
    /// Their names.
    pub names: Vec<String>,
    /// By position: each number's least and greatest value, both included. NaN if it must be missing.
    pub intervals: Vec<(usize, [f64; 2])>,
    /// By position: the values that each categorical feature may have.
    pub categories: Vec<(usize, Vec<Label>)>,
    /// The class that is forced.
    pub prediction: Label,
    /// As in [`Reason`].
    pub status: Status,
    /// What a feature that is not named ranges over.
    pub coverage: String,
    /// All that, in a sentence.
    pub text: String,
}

json_fields!(StatedReason { features, names, intervals, categories, prediction, status, coverage, text });

impl Prover {
    /// One of this prover's reasons, in the user's terms.
    ///
    /// # Errors
    /// The model is no classifier.
    pub fn state(&self, reason: &Reason) -> Result<StatedReason> {
        let forest = self.forest();
        let name = |feature: usize| {
            forest
                .schema()
                .names
                .as_ref()
                .map_or_else(|| format!("x{feature}"), |names| names[feature].clone())
        };
        let mut intervals = Vec::new();
        let mut categories = Vec::new();
        for fact in &reason.facts {
            match &fact.codes {
                None => intervals.push((fact.feature, fact.interval.into())),
                Some(codes) => categories.push((
                    fact.feature,
                    codes.iter().map(|&code| decoded(forest, fact.feature, code)).collect(),
                )),
            }
        }
        Ok(StatedReason {
            features: reason.facts.iter().map(|fact| fact.feature).collect(),
            names: reason.facts.iter().map(|fact| name(fact.feature)).collect(),
            intervals,
            categories,
            prediction: forest.outputs().class_labels()?.swap_remove(reason.class),
            status: reason.status,
            coverage: self.coverage().into(),
            text: self.tell(reason),
        })
    }
}

/// A line per named feature: `feature`, `low`, `high` and `categories`.
impl Tabular for StatedReason {
    const KIND: &'static str = "reason";

    fn to_table(&self) -> Result<ResultTable<'_>> {
        let mut table = whole_in_header(self, self.features.len());
        table.push_cells("feature", self.names.iter().map(|name| Label::from(name.as_str())))?;
        for (end, title) in ["low", "high"].into_iter().enumerate() {
            let bound = |feature: &usize| {
                self.intervals.iter().find(|fact| fact.0 == *feature).map_or(f64::NAN, |fact| fact.1[end])
            };
            table.push_numbers(title, self.features.iter().map(bound))?;
        }
        let listed = |feature: &usize| {
            let (_, labels) = self.categories.iter().find(|fact| fact.0 == *feature)?;
            Some(Label::Text(Vec::from_iter(labels.iter().map(Label::to_string)).join(", ")))
        };
        table.push_cells("categories", self.features.iter().map(listed))?;
        Ok(table)
    }

    fn from_table(table: &ResultTable<'_>) -> Result<Self> {
        table.header.get(Self::KIND)
    }
}

/// A reason for each row.
#[derive(Clone, Debug, PartialEq)]
pub struct Reasons {
    /// In the rows' order.
    pub reasons: Vec<StatedReason>,
}

/// `prediction`, `status` and `reason`.
impl PerRow for Reasons {
    const KIND: &'static str = "reasons";

    fn rows(&self) -> usize {
        self.reasons.len()
    }

    fn lay_out<'t>(&'t self, _: &[String], table: &mut ResultTable<'t>) -> Result<()> {
        let reasons = || self.reasons.iter();
        table.push_cells("prediction", reasons().map(|reason| reason.prediction.clone()))?;
        table.push_cells("status", reasons().map(|reason| Label::Text(reason.status.to_string())))?;
        table.push_cells("reason", reasons().map(|reason| Label::from(reason.text.as_str())))?;
        table.push_items("reason__parts", &self.reasons)
    }

    fn restore(_: &[String], reader: &mut Reader<'_>) -> Result<Self> {
        reader.skip(3)?;
        Ok(Self { reasons: reader.items()? })
    }
}

/// The answer to a yes-or-no question.
#[derive(Clone, Debug, PartialEq)]
pub struct StatedVerdict {
    /// How it ended.
    pub status: Status,
    /// A row against the claim.
    pub witness: Option<Vec<Label>>,
    /// The witness's class.
    pub prediction: Option<Label>,
    /// All that, in a sentence.
    pub text: String,
    /// From [`Prover::nearest`]: how far away the class changes.
    pub distance: Option<f64>,
    /// The names of the witness's cells.
    pub feature_names: Vec<String>,
}

json_fields!(StatedVerdict { status, witness, prediction, text, distance, feature_names });

impl Verdict {
    /// A verdict on `forest`, in the user's terms.
    pub fn stated(self, forest: &Forest, distance: Option<f64>) -> StatedVerdict {
        let class = |class: usize| forest.outputs().class_labels().ok()?.get(class).cloned();
        StatedVerdict {
            status: self.status,
            feature_names: if self.witness.is_some() { forest.schema().feature_names() } else { Vec::new() },
            witness: self.witness.map(|row| decoded_row(forest, &row)),
            prediction: self.class.and_then(class),
            text: self.text,
            distance,
        }
    }
}

/// One line: `status` and `verdict`, any `distance`, and with a witness, its `prediction` and its cells.
impl Tabular for StatedVerdict {
    const KIND: &'static str = "verdict";

    fn to_table(&self) -> Result<ResultTable<'_>> {
        let mut table = whole_in_header(self, 1);
        table.push_cells("status", [Label::Text(self.status.to_string())])?;
        table.push_cells("verdict", [Label::from(self.text.as_str())])?;
        if let Some(distance) = self.distance {
            table.push_numbers("distance", [distance])?;
        }
        if let Some(witness) = &self.witness {
            table.push_cells("prediction", [self.prediction.clone()])?;
            push_witnesses(&mut table, &self.feature_names, std::slice::from_ref(witness))?;
        }
        Ok(table)
    }

    fn from_table(table: &ResultTable<'_>) -> Result<Self> {
        table.header.get(Self::KIND)
    }
}

/// How far an output ranges over a box.
#[derive(Clone, Debug, PartialEq)]
pub struct StatedBounds {
    /// The output is never outside these.
    pub outer: [f64; 2],
    /// The least and the greatest that were reached.
    pub reached: [f64; 2],
    /// The rows that reach them.
    pub witnesses: [Vec<Label>; 2],
    /// Proved if the two pairs agree, up to rounding.
    pub status: Status,
    /// What the output is.
    pub unit: String,
    /// The names of the witnesses' cells.
    pub feature_names: Vec<String>,
}

json_fields!(StatedBounds { outer, reached, witnesses, status, unit, feature_names });

impl Bounds {
    /// Bounds on `forest`, in the user's terms.
    pub fn stated(&self, forest: &Forest) -> StatedBounds {
        StatedBounds {
            outer: self.outer,
            reached: self.reached.each_ref().map(|(output, _)| *output),
            witnesses: self.reached.each_ref().map(|(_, row)| decoded_row(forest, row)),
            status: if self.is_tight { Status::Proved } else { Status::Unknown },
            unit: forest.outputs().link.unit().into(),
            feature_names: forest.schema().feature_names(),
        }
    }
}

/// A line for each `end`, low and high: `bound`, `reached`, `status` and the witness's cells.
impl Tabular for StatedBounds {
    const KIND: &'static str = "bounds";

    fn to_table(&self) -> Result<ResultTable<'_>> {
        let mut table = whole_in_header(self, 2);
        table.push_cells("end", ["low", "high"].map(Label::from))?;
        table.push_numbers("bound", self.outer)?;
        table.push_numbers("reached", self.reached)?;
        table.push_cells("status", [self.status; 2].map(|status| Label::Text(status.to_string())))?;
        push_witnesses(&mut table, &self.feature_names, &self.witnesses)?;
        Ok(table)
    }

    fn from_table(table: &ResultTable<'_>) -> Result<Self> {
        table.header.get(Self::KIND)
    }
}
