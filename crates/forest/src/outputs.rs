use apportion_core::{Column, Error, Label, LabelIndex, Result, first_largest, listing, quoted, refuse};
use serde::{Deserialize, Serialize};

use crate::Link;

/// The most outputs that a model may declare.
pub(crate) const MAX_OUTPUTS: usize = 1 << 16;

/// What a forest's trees add to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outputs {
    /// Each output's value before any tree.
    pub base: Vec<f64>,
    /// Each output's name; `None` if there is one plain number per row.
    pub names: Option<Vec<String>>,
    /// A classifier's classes, if the model kept them.
    pub classes: Option<Vec<Label>>,
    /// What the outputs mean.
    pub link: Link,
}

impl Outputs {
    /// Outputs named by their position.
    pub fn numbered(base: Vec<f64>, link: Link) -> Self {
        let names = (base.len() > 1).then(|| (0..base.len()).map(|output| output.to_string()).collect());
        Self { base, names, classes: None, link }
    }

    /// Records the classes, and names the outputs after them if there is one per class.
    #[must_use]
    pub fn with_classes(mut self, classes: Vec<Label>) -> Self {
        if classes.len() == self.base.len() {
            self.names = Some(classes.iter().map(Label::to_string).collect());
        }
        Self { classes: Some(classes), ..self }
    }

    /// A classifier's classes, which are 0, 1, 2 if it kept no names for them.
    ///
    /// # Errors
    /// The model does not choose one class per row.
    pub fn class_labels(&self) -> Result<Vec<Label>> {
        let count = match (self.link, self.base.len()) {
            (Link::Logistic(_), 1) => 2,
            (Link::Softmax(_), count) => count,
            // One class against all others, for each class. A model of several yes-or-no targets has no classes.
            (Link::Logistic(_), count)
                if self.classes.as_ref().is_some_and(|classes| classes.len() == count) =>
            {
                count
            }
            (Link::Probability | Link::Score, count) if self.classes.is_some() => {
                self.classes.as_ref().map_or(count, Vec::len)
            }
            (link, count) => refuse!(
                Input,
                "this needs a classifier with one target, but the model's output is its {} ({count} per row)",
                link.unit()
            ),
        };
        Ok(self
            .classes
            .clone()
            .filter(|classes| classes.len() == count)
            .unwrap_or_else(|| (0..count as i64).map(Label::Integer).collect()))
    }

    /// The position of the first of the largest scores. A library may break ties otherwise.
    #[deprecated(note = "use `Forest::class_of`, which follows the model's library")]
    pub fn class_of(&self, raw: &[f64]) -> usize {
        match raw {
            [margin] if self.link != Link::Probability => usize::from(*margin > 0.0),
            _ => first_largest(raw),
        }
    }

    /// The true values of `rows` rows as [`Link::loss`] takes them: numbers, or the positions of classes.
    ///
    /// # Errors
    /// One is missing or is no class of the model, or the model has several targets.
    pub fn truths(&self, column: &Column<'_>, rows: usize) -> Result<Vec<f64>> {
        if column.rows() != rows {
            refuse!(Input, "there are {rows} rows but {} labels", column.rows());
        }
        let classes = self.class_labels().ok();
        if classes.is_none() && self.base.len() > 1 {
            refuse!(Input, "this model has several targets, so one column cannot hold its true values");
        }
        let index = classes.as_deref().map(LabelIndex::new);
        let truth = |row| {
            let Some(label) = column.label(row) else { refuse!(Input, "the label in row {row} is missing") };
            let number =
                index.as_ref().map_or(label.as_number().filter(|number| number.is_finite()), |index| {
                    index.find(&label).map(|class| class as f64)
                });
            let expected = || {
                classes.as_deref().map_or("a number".into(), |classes| {
                    format!("one of the model's classes, {}", listing(classes))
                })
            };
            number.ok_or_else(|| {
                Error::Input(format!(
                    "the label {} in row {row} is not {}",
                    quoted(&label.to_string()),
                    expected()
                ))
            })
        };
        (0..rows).map(truth).collect()
    }

    pub(crate) fn check_count(count: usize) -> Result<usize> {
        if count == 0 || count > MAX_OUTPUTS {
            refuse!(Model, "the model declares {count} outputs; it must have from 1 to {MAX_OUTPUTS}");
        }
        Ok(count)
    }

    pub(crate) fn check(&self) -> Result<()> {
        let count = Self::check_count(self.base.len())?;
        if self.names.as_ref().map_or(1, Vec::len) != count {
            refuse!(Model, "the model does not name each of its {count} outputs once");
        }
        if let Some(bad) = self.base.iter().find(|base| !base.is_finite()) {
            refuse!(Model, "the model's base score is {bad}; training diverged, or the file is damaged");
        }
        Ok(())
    }
}
