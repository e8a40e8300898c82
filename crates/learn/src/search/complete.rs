//! Listing every distinct tree, and branch and bound over them.

use apportion_core::{Meter, Result, Run};

use super::tree::Node;
use super::{Features, Scored, Search};

/// A tree's features, and its error.
type ScoredSubset = (Vec<usize>, f64);

/// Branches are expanded this many at a time against one best cost, so threads cannot change the result.
const WAVE: usize = 32;

/// The subsets of `available` that hold all of `required`.
struct Branch {
    required: Features,
    available: Features,
    /// The tree on `available` and one more feature.
    parent: Scored,
    dropped: usize,
}

impl Search {
    /// The used features and the error of every distinct tree, and whether the list is whole.
    ///
    /// # Errors
    /// The run was cancelled.
    pub fn distinct_trees(&self, run: &Run) -> Result<(Vec<ScoredSubset>, bool)> {
        let mut trees = Vec::new();
        let (_, finished) = self.explore(run, f64::INFINITY, |scored| {
            let used: Vec<usize> = scored.tree.used().iter().collect();
            let error = scored.cost / self.rows() - self.options.penalty * used.len() as f64;
            trees.push((used, error));
            f64::INFINITY
        })?;
        Ok((trees, finished))
    }

    /// Improves `best`. Returns how many trees were built, and whether none can be better.
    pub(super) fn optimise(&self, best: &mut Scored, run: &Run) -> Result<(usize, bool)> {
        self.explore(run, best.cost, |scored| {
            if (scored.cost, scored.tree.used().count()) < (best.cost, best.tree.used().count()) {
                *best = scored.clone();
            }
            best.cost
        })
    }

    /// `visit` sees each distinct tree once, and returns the cost to beat.
    fn explore(
        &self,
        run: &Run,
        mut to_beat: f64,
        mut visit: impl FnMut(&Scored) -> f64,
    ) -> Result<(usize, bool)> {
        let parent = run.stage(0.0, 0.0).alone(1, |meter| self.build(&self.all(), meter))?;
        let mut stack = vec![Branch {
            required: Features::default(),
            available: self.all(),
            parent,
            dropped: usize::MAX,
        }];
        let mut built = 0;
        while !stack.is_empty() {
            let spent = (built as f64 / self.options.max_trees as f64)
                .max(self.started.elapsed().div_duration_f64(self.options.time_limit));
            if spent >= 1.0 {
                return Ok((built, false));
            }
            let wave = stack.split_off(stack.len().saturating_sub(WAVE));
            built += wave.len();
            let expand = |branch: &Branch, meter: &Meter<'_>| {
                let scored = self.rebuild(&branch.parent, &branch.available, branch.dropped, meter)?;
                Ok((
                    self.children(branch, &scored, to_beat),
                    branch.required.count_outside(&scored.tree.used()) == 0,
                    scored,
                ))
            };
            for (children, is_new, scored) in
                run.stage(spent, spent).map(wave.iter(), self.tree_cost(), expand)?
            {
                stack.extend(children);
                if is_new {
                    to_beat = visit(&scored);
                }
            }
        }
        Ok((built, true))
    }

    fn children(&self, branch: &Branch, scored: &Scored, to_beat: f64) -> Vec<Branch> {
        let mut open = ranked(&scored.tree, &branch.required);
        if to_beat.is_finite() {
            let mut mistakes: Vec<Features> = Vec::new();
            scored.tree.each_mistake(&self.judged.0, &self.judged.1, |touched| {
                mistakes.push(touched.iter().copied().collect())
            });
            let mut kept = branch.required.count() + open.len();
            // A subset that drops only features left alone here keeps every mistake that touches none of them.
            open.retain(|&feature| {
                let certain = mistakes.iter().filter(|touched| !touched.has(feature)).count() as f64;
                let is_hopeless = to_beat
                    <= certain
                        + self.rows() * (self.options.tolerance + self.options.penalty * (kept - 1) as f64);
                if is_hopeless {
                    mistakes.retain(|touched| !touched.has(feature));
                    kept -= 1;
                }
                !is_hopeless
            });
        }
        let child = |(at, &dropped): (usize, &usize)| Branch {
            required: open[at + 1..].iter().copied().fold(branch.required.clone(), Features::with),
            available: branch.available.clone().without(dropped),
            parent: scored.clone(),
            dropped,
        };
        open.iter().enumerate().map(child).collect()
    }
}

/// The used features that are not required. Those with most others below them come last, where dropping them
/// requires fewest, so that hardly any tree is built twice.
fn ranked(tree: &Node, required: &Features) -> Vec<usize> {
    let mut placed = required.clone();
    let mut order = Vec::new();
    let mut frontier = vec![tree];
    loop {
        let mut waiting = Vec::new();
        let mut below = std::collections::BTreeMap::<usize, Features>::new();
        while let Some(node) = frontier.pop() {
            match node.fork.as_ref().filter(|fork| fork.used.count_outside(&placed) > 0) {
                Some(fork) if placed.has(fork.question.feature) => {
                    frontier.extend(fork.branches.iter().map(|branch| &*branch.0))
                }
                Some(fork) => {
                    below.entry(fork.question.feature).or_default().extend(&fork.used);
                    waiting.push(node);
                }
                None => {}
            }
        }
        let Some((&feature, _)) = below.iter().max_by_key(|(_, used)| used.count_outside(&placed)) else {
            break;
        };
        (placed, frontier) = (placed.with(feature), waiting);
        order.push(feature);
    }
    order.reverse();
    order
}
