use std::fmt;

use apportion_core::named_choice;

use crate::space::{Region, Space};

named_choice! {
    /// How a question ended.
    Status as "status" {
        /// It holds for every input that is covered.
        Proved = "proved",
        /// There is a witness against it.
        Refuted = "refuted",
        /// The budget ran out.
        #[default]
        Unknown = "unknown",
    }
}

/// The answer to a yes-or-no question.
#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    /// How it ended.
    pub status: Status,
    /// An encoded row against the claim.
    pub witness: Option<Vec<f64>>,
    /// The position of its class.
    pub class: Option<usize>,
    /// All that, in a sentence.
    pub text: String,
}

impl fmt::Display for Verdict {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}: {}", self.status, self.text)
    }
}

pub(crate) fn coverage(missing: bool) -> &'static str {
    if missing {
        "any number, any known category, or missing"
    } else {
        "any number or known category, but not missing"
    }
}

/// `found` is `None` if the budget ran out, and else holds a box against the claim, if there is one.
pub(crate) fn verdict(
    found: Option<Option<Region>>,
    claim: String,
    space: &Space,
    row_in: impl Fn(&[u64]) -> Vec<f64>,
    outcome: impl Fn(&[f64]) -> (usize, String),
) -> Verdict {
    let Some(Some(region)) = found else {
        let (status, text) = if found.is_some() {
            (Status::Proved, claim)
        } else {
            (Status::Unknown, format!("the budget ran out before deciding whether {claim}"))
        };
        return Verdict { status, witness: None, class: None, text };
    };
    let witness = row_in(&region);
    let names = space.schema.feature_names();
    let (class, what) = outcome(&witness);
    let cells: Vec<String> = witness
        .iter()
        .enumerate()
        .map(|(feature, &value)| format!("{} = {}", names[feature], space.spell(feature, value)))
        .collect();
    Verdict {
        status: Status::Refuted,
        text: format!("{what} at {}", cells.join(", ")),
        witness: Some(witness),
        class: Some(class),
    }
}
