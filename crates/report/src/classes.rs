//! Which of a classifier's classes each row's target is.

use apportion_core::{Label, LabelIndex, Result, quoted, refuse};

/// How to say which label belongs to which output.
pub(crate) const CURE: &str = "list the target's labels in the model's order, with classes= or --classes";

/// A row that has a target.
pub(crate) type Outcome = (usize, Label);

pub(crate) struct Classes {
    /// In the model's order, as the target spells them.
    pub names: Vec<String>,
    /// Each row whose target is one of them, with that one's position.
    pub truths: Vec<(usize, usize)>,
    /// Whether the model only numbers its classes, and the sorted labels were taken for them.
    pub is_guessed: bool,
}

impl Classes {
    /// `stated` are the user's classes, and `names` the model's.
    pub fn new(outcomes: &[Outcome], stated: Option<&[Label]>, names: &[String]) -> Result<Self> {
        let named = Vec::from_iter(names.iter().map(|name| Label::from(name.as_str())));
        let classes = stated.unwrap_or(&named);
        let matched = Self::matched(outcomes, classes);
        let are_numbered =
            stated.is_none() && names.iter().enumerate().all(|(at, name)| *name == at.to_string());
        if matched.truths.len() == outcomes.len() || !(are_numbered || matched.truths.is_empty()) {
            return Ok(matched);
        }
        let labels = distinct(outcomes, names.len() + 1);
        if are_numbered && labels.len() == names.len() {
            return Ok(Self { is_guessed: true, ..Self::matched(outcomes, &labels) });
        }
        let index = LabelIndex::new(classes);
        let stranger = outcomes.iter().map(|(_, label)| label).find(|label| index.find(label).is_none());
        refuse!(
            Input,
            "the target holds {}, but the explained classes are {}; {CURE}",
            quoted(&stranger.map(Label::to_string).unwrap_or_default()),
            listed(&matched.names)
        )
    }

    /// One class against all the others, which come first.
    pub fn against_the_rest(outcomes: &[Outcome], class: &str) -> Result<Self> {
        let index = LabelIndex::new(&[Label::from(class)]);
        let side = |(row, label): &Outcome| (*row, usize::from(index.find(label).is_some()));
        let truths = Vec::from_iter(outcomes.iter().map(side));
        if truths.iter().all(|&(_, side)| side == 0) {
            refuse!(
                Input,
                "no row's target is the explained class {}; name it as the model does",
                quoted(class)
            );
        }
        Ok(Self { names: vec![format!("not {class}"), class.into()], truths, is_guessed: false })
    }

    fn matched(outcomes: &[Outcome], classes: &[Label]) -> Self {
        let index = LabelIndex::new(classes);
        let mut spellings = Vec::from_iter(classes);
        let mut truths = Vec::new();
        for (row, label) in outcomes {
            if let Some(class) = index.find(label) {
                spellings[class] = label;
                truths.push((*row, class));
            }
        }
        Self { names: spellings.into_iter().map(Label::to_string).collect(), truths, is_guessed: false }
    }

    /// How many rows each has.
    pub fn sizes(&self) -> Vec<usize> {
        let mut sizes = vec![0; self.names.len()];
        self.truths.iter().for_each(|&(_, class)| sizes[class] += 1);
        sizes
    }
}

/// The first few names.
pub(crate) fn listed(names: &[String]) -> String {
    let shown = Vec::from_iter(names.iter().take(8).map(|name| quoted(name))).join(", ");
    if names.len() > 8 { shown + " and more" } else { shown }
}

/// Up to `most` of the labels, in the order in which classifiers number them.
pub(crate) fn distinct(outcomes: &[Outcome], most: usize) -> Vec<Label> {
    let mut labels = Vec::<Label>::new();
    for (_, label) in outcomes {
        if labels.len() < most && !labels.contains(label) {
            labels.push(label.clone());
        }
    }
    match labels.iter().all(|label| label.as_number().is_some()) {
        true => labels.sort_by(|a, b| a.as_number().unwrap_or(0.0).total_cmp(&b.as_number().unwrap_or(0.0))),
        false => labels.sort_by_key(Label::to_string),
    }
    labels
}
