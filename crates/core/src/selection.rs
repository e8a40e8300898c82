use crate::named_choice;

named_choice! {
    /// What can be said of a selection's errors.
    Guarantee as "guarantee" {
        /// The stated error rate holds, if the stated assumptions do.
        Exact = "exact",
        /// It holds as far as a fitted model of the features is right.
        Approximate = "approximate",
        /// No error rate is controlled.
        #[default]
        None = "none",
    }
}

/// The features that a method picked, and what that is worth.
#[derive(Clone, Debug, PartialEq)]
pub struct Selection {
    /// The method, in words.
    pub method: String,
    /// The name of every feature, or group of features.
    pub feature_names: Vec<String>,
    /// The positions of those picked, ascending.
    pub selected: Vec<usize>,
    /// Each feature's evidence; larger is stronger.
    pub statistics: Vec<f64>,
    /// Whether an error rate is controlled.
    pub guarantee: Guarantee,
    /// Why, or why not.
    pub reason: String,
    /// Further numbers per feature, such as `p_values`.
    pub columns: Vec<(String, Vec<f64>)>,
    /// Single numbers, such as `threshold`.
    pub facts: Vec<(String, f64)>,
    /// For a search: whether it proved that no subset is better.
    pub complete: Option<bool>,
    /// What a reader should know.
    pub notes: Vec<String>,
    /// What a reader must know, since it puts the result in doubt.
    pub warnings: Vec<String>,
}

impl Selection {
    /// The same, with `notes` before its own.
    #[must_use]
    pub fn with_first_notes(self, notes: Vec<String>) -> Self {
        Self { notes: [notes, self.notes].concat(), ..self }
    }

    /// A selection without further numbers or notes.
    pub fn new(
        method: &str,
        feature_names: Vec<String>,
        selected: Vec<usize>,
        statistics: Vec<f64>,
        (guarantee, reason): (Guarantee, String),
    ) -> Self {
        let (columns, facts, notes, warnings) = Default::default();
        Self {
            method: method.into(),
            feature_names,
            selected,
            statistics,
            guarantee,
            reason,
            columns,
            facts,
            complete: None,
            notes,
            warnings,
        }
    }

    /// What was done and what it is worth, a sentence each.
    pub fn statement(&self) -> Vec<String> {
        let opening = [
            format!("{} of {} features, by {}", self.selected.len(), self.feature_names.len(), self.method),
            format!("guarantee: {}; {}", self.guarantee, self.reason),
        ];
        let proof = (self.complete == Some(true))
            .then(|| "the search finished, so no subset is better by more than the tolerance".into());
        let warnings = self.warnings.iter().map(|warning| format!("warning: {warning}"));
        opening.into_iter().chain(proof).chain(self.notes.iter().cloned()).chain(warnings).collect()
    }
}
