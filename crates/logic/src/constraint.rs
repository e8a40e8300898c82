//! The box that a question is about.

use apportion_core::{Label, LabelIndex, Result, listing, quoted, refuse};
use apportion_forest::Encoding;

use crate::Prover;
use crate::space::{Region, Space};

/// What one feature may be.
#[derive(Clone, Debug)]
pub enum Constraint {
    /// From one number to another, both included. For a feature whose categories are numbers, those in the range.
    Between(f64, f64),
    /// One of these categories or numbers; `None` is the missing value.
    Among(Vec<Option<Label>>),
}

/// A box of cells, with what it takes to find a row in it that the asker would accept.
pub(crate) struct Scope {
    pub region: Region,
    /// Each feature's least and greatest value.
    pub limits: Vec<(f64, f64)>,
    /// The row that a witness stays close to.
    pub near: Vec<f64>,
    /// The features that were given a list, each with its encoded values.
    pub listed: Vec<(usize, Vec<f64>)>,
}

impl Scope {
    /// A row in `part` of the box.
    pub fn witness(&self, space: &Space, part: &[u64]) -> Vec<f64> {
        let mut row = space.witness(part, &self.near, &self.limits);
        // A cell can hold several codes, of which only some were listed.
        for (feature, values) in &self.listed {
            let axis = &space.axes[*feature];
            let cell = axis.cell(row[*feature]);
            row[*feature] =
                values.iter().copied().find(|&value| axis.cell(value) == cell).unwrap_or(row[*feature]);
        }
        row
    }

    /// Which categories the box holds, as clauses, since a list and a range are easily taken for each other.
    pub fn categories(&self, space: &Space) -> Vec<String> {
        let names = space.schema.feature_names();
        let clause = |(feature, values): &(usize, Vec<f64>)| {
            let words = Vec::from_iter(values.iter().map(|&value| space.spell(*feature, value)));
            format!("{} is {}", names[*feature], words.join(" or "))
        };
        self.listed.iter().filter(|(_, values)| values.len() > 1).map(clause).collect()
    }
}

impl Prover {
    pub(crate) fn scope(&self, constraints: &[(usize, Constraint)]) -> Result<Scope> {
        let space = &self.space;
        let width = space.axes.len();
        let mut scope = Scope {
            region: self.domain.clone(),
            limits: vec![(f64::MIN, f64::MAX); width],
            near: vec![0.0; width],
            listed: Vec::new(),
        };
        for (at, &(feature, ref constraint)) in constraints.iter().enumerate() {
            if feature >= width || constraints[..at].iter().any(|other| other.0 == feature) {
                refuse!(
                    Input,
                    "the box names feature {feature} twice, or it is out of range: there are {width}"
                );
            }
            let axis = &space.axes[feature];
            let name = || quoted(&space.schema.feature_names()[feature]);
            let values = match (constraint, space.schema.encoding(feature)) {
                (&Constraint::Between(low, high), _)
                    if !(low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY) =>
                {
                    refuse!(
                        Input,
                        "the box gives {} the range {low} to {high}, but a range needs low <= high",
                        name()
                    )
                }
                (&Constraint::Between(low, high), Encoding::Categories { labels, .. }) => {
                    let Some(numbers) = labels.iter().map(Label::as_number).collect::<Option<Vec<f64>>>()
                    else {
                        refuse!(
                            Input,
                            "the box gives {} a range, but its categories are not numbers; list some of {}",
                            name(),
                            listing(labels)
                        )
                    };
                    let codes = (0..numbers.len()).filter(|&code| (low..=high).contains(&numbers[code]));
                    Some(codes.map(|code| code as f64).collect())
                }
                (&Constraint::Between(low, high), _) => {
                    let low = if axis.is_category { low.ceil().max(0.0) } else { low.max(f64::MIN) };
                    let high = if axis.is_category { high.floor() } else { high }.min(f64::MAX);
                    space.set_between(&mut scope.region, feature, low, high);
                    scope.limits[feature] = (low, high);
                    scope.near[feature] = if axis.is_category { low } else { 0.0 };
                    (low > high).then(Vec::new)
                }
                (Constraint::Among(labels), _) => Some(encoded(space, feature, labels)?),
            };
            if let Some(values) = values {
                scope.region[axis.words.clone()].fill(0);
                for cell in values.iter().map(|&value| axis.cell(value)).filter(|&cell| axis.takes(cell)) {
                    scope.region[axis.words.start + cell / 64] |= 1 << (cell % 64);
                }
                scope.listed.push((feature, values));
            }
            if space.cells(&scope.region, feature).next().is_none() {
                refuse!(Input, "the box gives {} no value that the model takes", name());
            }
        }
        Ok(scope)
    }
}

/// The listed values of one feature, as splits see them.
fn encoded(space: &Space, feature: usize, labels: &[Option<Label>]) -> Result<Vec<f64>> {
    let name = || quoted(&space.schema.feature_names()[feature]);
    if labels.is_empty() || (labels.iter().flatten().count() > 1 && !space.axes[feature].is_category) {
        refuse!(Input, "the box must give {} one value, a range, or some of its categories", name());
    }
    let categories = match space.schema.encoding(feature) {
        Encoding::Categories { labels, .. } => Some(labels),
        _ => None,
    };
    let index = categories.map(|categories| LabelIndex::new(categories));
    let encode = |label: &Option<Label>| {
        let value = match (label, &index) {
            (None, _) => (!space.schema.refuses_missing).then_some(f64::NAN),
            (Some(label), Some(index)) => index.find(label).map(|code| code as f64),
            (Some(label), None) => label.as_number().filter(|number| number.is_finite()),
        };
        let Some(value) = value else {
            refuse!(
                Input,
                "the box gives {} a value that the model does not take: {}{}",
                name(),
                label.as_ref().map_or("missing".into(), Label::to_string),
                categories.map_or(String::new(), |categories| format!("; it knows {}", listing(categories)))
            )
        };
        Ok(value)
    };
    labels.iter().map(encode).collect()
}
