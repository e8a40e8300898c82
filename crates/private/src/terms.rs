//! What the model's owner decides, and the public sizes that follow.

use apportion_core::{Result, quoted, refuse};
use apportion_forest::{Encoding, Forest, Test, Tree};

use crate::Settings;
use crate::outline::MOST_CODES;

/// What the model's owner decides.
#[derive(Clone, Copy, Debug, Default)]
pub struct ModelTerms {
    /// The most rows that may be explained. Values reveal the model bit by bit.
    pub max_rows: Option<usize>,
    /// The depth that the others are told; by default the true one.
    pub depth: Option<usize>,
}

/// [`ModelTerms`], and how far unlisted categories are padded.
#[derive(Clone, Copy, Debug, Default)]
pub struct Terms {
    pub(crate) model: ModelTerms,
    categories: Option<usize>,
}

impl From<ModelTerms> for Terms {
    fn from(model: ModelTerms) -> Self {
        Self { model, categories: None }
    }
}

impl ModelTerms {
    /// The same terms, where a feature whose categories the model does not list is said to have so many. By default that
    /// is the most that a run takes, which tells nothing but costs the most.
    pub fn with_categories(self, categories: Option<usize>) -> Terms {
        Terms { model: self, categories }
    }
}

fn deepest(forest: &Forest) -> usize {
    forest.trees().iter().map(Tree::depth).fold(1, usize::max)
}

/// Per feature: how many codes its splits need, which is a secret.
fn codes_in_splits(forest: &Forest) -> Vec<usize> {
    let mut needed = vec![0; forest.schema().width];
    for split in forest.splits() {
        if let (Test::Codes(set), Some(needed)) = (&split.test, needed.get_mut(split.signal as usize)) {
            *needed = set.codes().last().map_or(0, |&last| last as usize + 1).max(*needed);
        }
    }
    needed
}

/// Per feature: its number of categories, or `None` if the model does not tell.
fn listed_codes(forest: &Forest) -> Vec<Option<usize>> {
    let listed = |(feature, needed): (usize, usize)| match forest.schema().encoding(feature) {
        Encoding::Categories { labels, matrix_holds_codes, .. } => {
            (needed <= labels.len() || !matrix_holds_codes).then_some(labels.len())
        }
        Encoding::Number if needed == 0 => Some(0),
        _ => None,
    };
    codes_in_splits(forest).into_iter().enumerate().map(listed).collect()
}

impl Terms {
    /// Whether stating a number of categories could lower the cost for `forest`.
    pub fn pads_to_the_limit(self, forest: &Forest) -> bool {
        self.categories.is_none() && listed_codes(forest).contains(&None)
    }

    /// Checks the terms alone. What is wrong with them is a slip that their owner can mend while the others wait.
    pub(crate) fn check(self, forest: &Forest, settings: &Settings) -> Result<()> {
        let deepest = deepest(forest);
        match self.model.depth.filter(|_| deepest <= settings.max_depth) {
            Some(depth) if depth < deepest => refuse!(
                Limit,
                "the trees have depth {deepest}, so they cannot be padded to {depth}; raise --depth, or leave it out"
            ),
            Some(depth) if depth > settings.max_depth => refuse!(
                Limit,
                "the trees would be padded to depth {depth}, but this run takes up to {}; lower --depth, or raise --max-depth",
                settings.max_depth
            ),
            _ => {}
        }
        let Some(categories) = self.categories else { return Ok(()) };
        if categories > MOST_CODES {
            refuse!(Limit, "--categories can be up to {MOST_CODES}, got {categories}");
        }
        let features = codes_in_splits(forest).into_iter().zip(listed_codes(forest));
        for ((needed, listed), name) in features.zip(forest.schema().feature_names()) {
            if listed.is_none() && (categories + 1..=MOST_CODES).contains(&needed) {
                refuse!(
                    Limit,
                    "the trees ask about code {} of {}, and --categories must be above that; give a round number, since it is public",
                    needed - 1,
                    quoted(&name)
                );
            }
        }
        Ok(())
    }

    /// The depth to which all trees are padded.
    pub(crate) fn depth(self, forest: &Forest, settings: &Settings) -> Result<usize> {
        let deepest = deepest(forest);
        if deepest > settings.max_depth {
            refuse!(
                Limit,
                "the trees have depth {deepest}, but this run takes up to {}; each level quadruples the cost, so train \
                 shallower trees, or raise --max-depth",
                settings.max_depth
            );
        }
        Ok(self.model.depth.unwrap_or(deepest))
    }

    /// Per feature, how many codes get a flag. That must not follow from the splits, since the traffic shows it.
    pub(crate) fn codes(self, forest: &Forest) -> Result<Vec<usize>> {
        let listed = listed_codes(forest);
        let needed = codes_in_splits(forest);
        if listed.iter().zip(needed).any(|(listed, needed)| listed.unwrap_or(needed) > MOST_CODES) {
            refuse!(Limit, "private explanations take up to {MOST_CODES} categories per feature");
        }
        Ok(listed.into_iter().map(|listed| listed.or(self.categories).unwrap_or(MOST_CODES)).collect())
    }
}
