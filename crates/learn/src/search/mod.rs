//! The feature subset on which a greedy tree errs least.

mod backward;
mod complete;
mod features;
mod scoring;
mod tree;

use std::sync::Arc;
use std::time::{Duration, Instant};

use apportion_core::{Guarantee, Meter, Result, Run, Selection, named_choice, refuse};

use self::features::Features;
use self::scoring::Training;
use self::tree::{Builder, Node};
use crate::{Dataset, Target};

named_choice! {
    /// How a split is scored.
    Criterion as "criterion" {
        /// Information gain.
        #[default]
        Gain = "gain",
        /// Information gain over the split's own information.
        GainRatio = "gain_ratio",
        /// The fall in Gini impurity.
        Gini = "gini",
    }
}

named_choice! {
    /// How subsets are searched.
    Strategy as "method" {
        /// Backward elimination that regrows only what a dropped feature changes.
        #[default]
        Backward = "backward",
        /// The same result, with every tree grown afresh.
        PlainBackward = "plain_backward",
        /// Branch and bound over all distinct trees.
        Exact = "exact",
    }
}

/// How each tree is grown.
#[derive(Clone, Copy, Debug)]
pub struct TreeOptions {
    /// How a split is scored.
    pub criterion: Criterion,
    /// The fewest rows in two of a split's branches.
    pub min_rows: usize,
    /// The most splits on a path.
    pub max_depth: usize,
    /// The gain, per row, that a split must exceed.
    pub min_gain: f64,
}

impl Default for TreeOptions {
    fn default() -> Self {
        Self { criterion: Criterion::Gain, min_rows: 2, max_depth: 500, min_gain: 0.0 }
    }
}

/// What is searched for, and for how long.
#[derive(Clone, Copy, Debug)]
pub struct SearchOptions {
    /// How each tree is grown.
    pub tree: TreeOptions,
    /// The share of the rows on which errors are counted. With zero, they are counted on the training rows.
    pub holdout: f64,
    /// How far above the least error the exact search may stop.
    pub tolerance: f64,
    /// What each used feature adds to the error.
    pub penalty: f64,
    /// About the most trees that the exact search builds.
    pub max_trees: usize,
    /// How long it may take. A search that this cuts short can differ from run to run.
    pub time_limit: Duration,
}

impl Default for SearchOptions {
    fn default() -> Self {
        Self {
            tree: TreeOptions::default(),
            holdout: 0.3,
            tolerance: 0.0,
            penalty: 0.0,
            max_trees: 100_000,
            time_limit: Duration::MAX,
        }
    }
}

/// Rows to build trees on, and rows to judge them by.
pub struct Search {
    training: Training,
    judged: (Dataset, Target),
    options: SearchOptions,
    started: Instant,
}

/// A tree, and its error plus the penalty, counted in rows.
#[derive(Clone)]
struct Scored {
    tree: Arc<Node>,
    cost: f64,
}

impl Search {
    /// Holds out some rows at random, alike in their classes.
    ///
    /// # Errors
    /// The target is not classes, there are too few rows, or an option is out of range.
    pub fn new(data: &Dataset, target: &Target, options: SearchOptions, run: &Run) -> Result<Self> {
        if !(0.0..1.0).contains(&options.holdout) {
            refuse!(Input, "holdout must be at least 0 and below 1, got {}", options.holdout);
        }
        let [kept, held] = target.split(options.holdout, &mut run.rng("search", 0));
        let judged = if options.holdout == 0.0 { &kept } else { &held };
        Self::with_rows(
            (data.take(&kept), target.take(&kept)),
            (data.take(judged), target.take(judged)),
            options,
        )
    }

    /// Takes the rows to build on and to judge by as given. Both must have one schema and one list of classes.
    ///
    /// # Errors
    /// The target is not classes, there are too few rows, or an option is out of range.
    pub fn with_rows(
        training: (Dataset, Target),
        judged: (Dataset, Target),
        options: SearchOptions,
    ) -> Result<Self> {
        if training.1.classes.is_none() {
            refuse!(Input, "subset search needs classes as its target");
        }
        if judged.0.rows() == 0 {
            refuse!(
                Input,
                "{} sample(s) are too few to hold some out; pass more rows, or a holdout of 0",
                training.0.rows()
            );
        }
        if ![options.tolerance, options.penalty, options.tree.min_gain]
            .iter()
            .all(|amount| (0.0..=1e6).contains(amount))
        {
            refuse!(Input, "tolerance, penalty and min_gain must be finite and not negative");
        }
        let tree = TreeOptions {
            max_depth: options.tree.max_depth.min(TreeOptions::default().max_depth),
            min_rows: options.tree.min_rows.max(1),
            ..options.tree
        };
        Ok(Self {
            training: Training::new(training.0, training.1, tree),
            judged,
            options,
            started: Instant::now(),
        })
    }

    fn all(&self) -> Features {
        (0..self.training.data.width()).collect()
    }

    fn rows(&self) -> f64 {
        self.judged.0.rows() as f64
    }

    fn score(&self, tree: Arc<Node>) -> Scored {
        let mistakes = tree.mistakes(&self.judged.0, &self.judged.1) as f64;
        Scored { cost: mistakes + self.options.penalty * self.rows() * tree.used().count() as f64, tree }
    }

    fn build(&self, features: &Features, meter: &Meter<'_>) -> Result<Scored> {
        Ok(self.score(Builder::new(&self.training, features, meter).build()?))
    }

    /// `from` was built on `features` and `dropped`.
    fn rebuild(
        &self,
        from: &Scored,
        features: &Features,
        dropped: usize,
        meter: &Meter<'_>,
    ) -> Result<Scored> {
        if !from.tree.uses(dropped) {
            return Ok(from.clone());
        }
        Ok(self.score(Builder::new(&self.training, features, meter).rebuild(&from.tree, dropped)?))
    }

    /// Roughly the nanoseconds to rebuild a tree.
    fn tree_cost(&self) -> u64 {
        (self.training.data.rows() * self.training.data.width() * 10) as u64
    }

    /// The error of the tree on `features`, after error-based pruning if `prune`, and the features that it uses.
    ///
    /// # Errors
    /// A feature is out of range, or the run was cancelled.
    pub fn evaluate(&self, features: &[usize], prune: bool, run: &Run) -> Result<(f64, Vec<usize>)> {
        if let Some(feature) = features.iter().find(|&&feature| feature >= self.training.data.width()) {
            refuse!(Input, "feature {feature} is out of range: there are {}", self.training.data.width());
        }
        let tree = run.alone(1, |meter| self.build(&features.iter().copied().collect(), meter))?.tree;
        let tree = if prune { tree.pruned().0 } else { tree };
        Ok((self.error(&tree), tree.used().iter().collect()))
    }

    fn error(&self, tree: &Node) -> f64 {
        tree.mistakes(&self.judged.0, &self.judged.1) as f64 / self.rows()
    }

    /// The features that the best tree found uses. A feature's statistic is the rise in error without it.
    ///
    /// # Errors
    /// The run was cancelled.
    pub fn select(&self, strategy: Strategy, run: &Run) -> Result<Selection> {
        let is_exact = strategy == Strategy::Exact;
        let (mut best, mut built) = self.backward(
            strategy != Strategy::PlainBackward,
            &run.stage(0.0, if is_exact { 0.05 } else { 1.0 }),
        )?;
        let mut finished = true;
        if is_exact {
            let more;
            (more, finished) = self.optimise(&mut best, &run.stage(0.05, 1.0))?;
            built += more;
        }
        let used = best.tree.used();
        let error = self.error(&best.tree);
        let rise = |feature, meter: &Meter<'_>| {
            Ok(self.error(&self.rebuild(&best, &used.clone().without(feature), feature, meter)?.tree) - error)
        };
        let statistics = run.stage(1.0, 1.0).map(0..self.training.data.width(), self.tree_cost(), rise)?;
        let method = if is_exact {
            "complete search for a decision tree"
        } else {
            "backward elimination for a decision tree"
        };
        let reason = "the subset suits one tree on these rows; no error rate is controlled, and the search error is optimistic";
        let mut selection = Selection::new(
            method,
            self.training.data.schema().feature_names(),
            used.iter().collect(),
            statistics,
            (Guarantee::None, reason.into()),
        );
        selection.facts = vec![("error".into(), error), ("trees_built".into(), built as f64)];
        selection.complete = Some(finished && is_exact);
        if !finished {
            selection.notes.push("the budget ran out before the proof, so a better subset may exist".into());
        }
        if used.count() == 0 {
            selection
                .notes
                .push("no feature makes the tree better than always naming the commonest class".into());
        }
        Ok(selection)
    }
}
