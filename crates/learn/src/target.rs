use apportion_core::{Column, Label, LabelIndex, Random, Result, named_choice, quoted, refuse};
use rand::seq::SliceRandom;

use crate::data::distinct_labels;

/// A model has an output per class; more are nearly always a column of ids or amounts.
const MOST_CLASSES: usize = 1000;

named_choice! {
    /// What kind of thing is predicted.
    Task as "task" {
        /// Classes if the target is text or has two values, else numbers.
        #[default]
        Auto = "auto",
        /// Numbers.
        Regression = "regression",
        /// Classes.
        Classification = "classification",
    }
}

/// What is predicted, for each row.
#[derive(Clone, Debug)]
pub struct Target {
    /// The number, or the class's position.
    pub values: Vec<f64>,
    /// The classes, sorted; `None` for regression.
    pub classes: Option<Vec<Label>>,
}

impl Target {
    /// Reads the targets of `rows` rows.
    ///
    /// # Errors
    /// One is missing, there are not `rows`, or they do not suit the task.
    pub fn new(column: &Column<'_>, rows: usize, task: Task) -> Result<Self> {
        if column.rows() != rows {
            refuse!(Input, "there are {rows} rows but {} targets", column.rows());
        }
        if let Some(row) = (0..rows).find(|&row| !column.number(row).is_finite()) {
            refuse!(Input, "the target in row {row} is missing (NaN) or infinite; drop such rows");
        }
        let labels = distinct_labels(column);
        let cells = (0..rows).filter_map(|row| column.label(row));
        let word = labels.iter().find(|label| !label.as_number().is_some_and(f64::is_finite));
        if task == Task::Regression || (task == Task::Auto && word.is_none() && labels.len() != 2) {
            if let Some(word) = word {
                refuse!(
                    Input,
                    "regression needs numbers, but the target holds {}; use classification",
                    quoted(&word.to_string())
                );
            }
            return Ok(Self::numbers(cells.filter_map(|label| label.as_number()).collect()));
        }
        if labels.len() > MOST_CLASSES
            || (labels.len() > 2 && labels.iter().any(|label| matches!(label, Label::Real(_))))
        {
            refuse!(
                Input,
                "classes are needed, at most {MOST_CLASSES}, but the target looks continuous: it has {} values; bin it, or use a method for regression",
                labels.len()
            );
        }
        let index = LabelIndex::new(&labels);
        Ok(Self {
            values: cells.map(|label| index.find(&label).unwrap_or(0) as f64).collect(),
            classes: Some(labels),
        })
    }

    /// A target for regression.
    pub fn numbers(values: Vec<f64>) -> Self {
        Self { values, classes: None }
    }

    /// Classes given by their codes, below `levels`; with zero levels, numbers.
    pub fn coded(values: Vec<f64>, levels: usize) -> Self {
        Self { values, classes: (levels > 0).then(|| (0..levels as i64).map(Label::Integer).collect()) }
    }

    /// The number of classes; zero for regression.
    pub fn levels(&self) -> usize {
        self.classes.as_ref().map_or(0, Vec::len)
    }

    /// Whether every row has the same target.
    pub fn is_constant(&self) -> bool {
        self.values.iter().all(|&value| value == self.values[0])
    }

    /// Some of the rows.
    #[must_use]
    pub fn take(&self, rows: &[u32]) -> Self {
        Self {
            values: rows.iter().map(|&row| self.values[row as usize]).collect(),
            classes: self.classes.clone(),
        }
    }

    /// The rows in random order, class by class.
    fn shuffled(&self, rng: &mut Random) -> Vec<u32> {
        let mut rows: Vec<u32> = (0..self.values.len() as u32).collect();
        rows.shuffle(rng);
        if self.classes.is_some() {
            rows.sort_by_key(|&row| self.values[row as usize] as u32);
        }
        rows
    }

    /// The rows that are kept, and a `share` that is held out, alike in their classes. Both ascend.
    pub fn split(&self, share: f64, rng: &mut Random) -> [Vec<u32>; 2] {
        let mut parts = [Vec::new(), Vec::new()];
        for (at, row) in self.shuffled(rng).into_iter().enumerate() {
            parts[usize::from(((at + 1) as f64 * share) as usize > (at as f64 * share) as usize)].push(row);
        }
        parts.iter_mut().for_each(|part| part.sort_unstable());
        parts
    }

    /// Such a pair for each of `count` folds, or of as many as there are rows.
    pub fn folds(&self, count: usize, rng: &mut Random) -> Vec<[Vec<u32>; 2]> {
        let order = self.shuffled(rng);
        let count = count.min(self.values.len());
        let mut fold_of = vec![0; order.len()];
        order.iter().enumerate().for_each(|(at, &row)| fold_of[row as usize] = at % count);
        let pair = |fold| {
            <(Vec<u32>, Vec<u32>)>::into(
                (0..order.len() as u32).partition(|&row| fold_of[row as usize] != fold),
            )
        };
        (0..count).map(pair).collect()
    }
}
