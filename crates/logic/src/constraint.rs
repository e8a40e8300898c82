use apportion_core::{Label, LabelIndex, Result, quoted, refuse};
use apportion_forest::Encoding;

use crate::Prover;
use crate::space::Region;

/// Each feature's least and greatest value.
pub(crate) type Ranges = Vec<(f64, f64)>;

/// What one feature may be.
#[derive(Clone, Debug)]
pub enum Constraint {
    /// From one number to another, both included.
    Between(f64, f64),
    /// One of these categories or numbers; `None` is the missing value.
    Among(Vec<Option<Label>>),
}

impl Prover {
    /// The box, each feature's limits, and a row in it.
    pub(crate) fn boxed(&self, constraints: &[(usize, Constraint)]) -> Result<(Region, Ranges, Vec<f64>)> {
        let space = &self.space;
        let width = self.space.axes.len();
        let mut region = self.domain.clone();
        let mut limits = vec![(f64::MIN, f64::MAX); width];
        let mut inside = vec![0.0; width];
        for (at, (feature, constraint)) in constraints.iter().enumerate() {
            let Some(axis) = space
                .axes
                .get(*feature)
                .filter(|_| constraints[..at].iter().all(|other| other.0 != *feature))
            else {
                refuse!(
                    Input,
                    "the box names feature {feature} twice, or it is out of range: there are {width}"
                );
            };
            let name = || quoted(&space.schema.feature_names()[*feature]);
            let listed = if let Encoding::Categories { labels, .. } = space.schema.encoding(*feature) {
                Some(LabelIndex::new(labels))
            } else {
                None
            };
            match constraint {
                Constraint::Between(low, high)
                    if low <= high
                        && *low < f64::INFINITY
                        && *high > f64::NEG_INFINITY
                        && listed.is_none() =>
                {
                    space.set(&mut region, *feature, axis.cell(*low)..axis.cell(*high) + 1);
                    limits[*feature] = (low.max(f64::MIN), high.min(f64::MAX));
                }
                Constraint::Between(low, high) => refuse!(
                    Input,
                    "the box gives {} the range {low} to {high}, but a range needs a numeric feature and low <= high",
                    name()
                ),
                Constraint::Among(labels)
                    if labels.is_empty() || (labels.iter().flatten().count() > 1 && !axis.is_category) =>
                {
                    refuse!(
                        Input,
                        "the box must give {} one value, a range, or some of its categories",
                        name()
                    )
                }
                Constraint::Among(labels) => {
                    region[axis.words.clone()].fill(0);
                    for label in labels {
                        let value = label.as_ref().map_or(
                            (!space.schema.refuses_missing).then_some(f64::NAN),
                            |label| {
                                listed
                                    .as_ref()
                                    .map_or(label.as_number().filter(|number| number.is_finite()), |index| {
                                        index.find(label).map(|code| code as f64)
                                    })
                            },
                        );
                        let Some(value) = value else {
                            let known = match space.schema.encoding(*feature) {
                                Encoding::Categories { labels, .. } => {
                                    format!("; it knows {}", apportion_core::listing(labels))
                                }
                                _ => String::new(),
                            };
                            refuse!(
                                Input,
                                "the box gives {} a value that the model does not take: {}{known}",
                                name(),
                                label.as_ref().map_or("missing".into(), Label::to_string)
                            )
                        };
                        region[axis.words.start + axis.cell(value) / 64] |= 1 << (axis.cell(value) % 64);
                        inside[*feature] = if value.is_nan() { inside[*feature] } else { value };
                    }
                }
            }
        }
        Ok((region, limits, inside))
    }
}
