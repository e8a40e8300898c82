//! Depth-first compilation: walk each tree in turn under the box so far, and stop once the class is certain.

use std::sync::Arc;

use apportion_core::{Result, Run, Table, first_largest, named_choice, refuse};
use apportion_forest::Forest;
use serde::{Deserialize, Serialize};

use crate::budget::{Attempt, Budget, Limits, MOST_DEPTH, Stop, settled};
use crate::ensemble::{Ensemble, LEAF};
use crate::graph::{Graph, Store};
use crate::lossy::Guesses;
use crate::space::{Region, Space};

named_choice! {
    /// How a graph is built.
    #[derive(Serialize, Deserialize)]
    Family as "family" {
        /// Tree after tree, under each path.
        #[default]
        DepthFirst = "depth_first",
        /// By adding ordered diagrams.
        Ordered = "ordered",
    }
}

named_choice! {
    /// When a class counts as certain.
    #[derive(Serialize, Deserialize)]
    Stopping as "stopping" {
        /// When no leaves within the box can overturn it.
        #[default]
        Abstract = "abstract",
        /// The same for the first half of the trees, then as `static`.
        Heuristic = "heuristic",
        /// When no leaves at all can overturn it.
        Static = "static",
        /// When it has over half of all hard votes.
        Majority = "majority",
        /// After the last tree.
        Never = "none",
        /// Lossy: when it always won from there on training rows.
        Lookup = "lookup",
        /// Lossy: when a model of those rows gives it 99.9%.
        Learned = "learned",
    }
}

named_choice! {
    /// What is asked first.
    #[derive(Serialize, Deserialize)]
    Order as "order" {
        /// Trees, or features, as they come.
        #[default]
        Given = "given",
        /// The tree with the fewest leaves in the box; for ordered diagrams, the feature with the most splits.
        Greedy = "greedy",
    }
}

impl Stopping {
    /// Whether the graph may differ from its model.
    pub fn is_lossy(self) -> bool {
        matches!(self, Self::Lookup | Self::Learned)
    }
}

/// How a classifier is compiled.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct CompileOptions {
    /// How the graph is built.
    pub family: Family,
    /// When a class counts as certain.
    pub stopping: Stopping,
    /// What is asked first.
    pub order: Order,
    /// Whether a subtree whose leaves in the box are all equal is skipped.
    pub simplify: bool,
    /// Whether a forest's trees vote, in place of averaging their probabilities.
    pub vote: bool,
    /// Whether the graph takes missing values, if the library does.
    pub missing: bool,
    /// What it may cost.
    pub limits: Limits,
}

impl Default for CompileOptions {
    fn default() -> Self {
        Self {
            family: Family::DepthFirst,
            stopping: Stopping::Abstract,
            order: Order::Given,
            simplify: true,
            vote: false,
            missing: true,
            limits: Limits::default(),
        }
    }
}

/// The graph, or `None` if the limits were reached. The lossy kinds of stopping learn from `training` rows.
///
/// # Errors
/// The model is no classifier, or does not suit the options.
pub fn compile(
    forest: Arc<Forest>,
    options: CompileOptions,
    training: Option<&Table<'_>>,
    run: &Run,
) -> Result<Option<Graph>> {
    let mut space = Space::new(&[&forest])?;
    let model = Ensemble::new(&forest, &mut space, options.vote)?;
    let is_lossy = options.stopping.is_lossy();
    if (is_lossy || options.stopping == Stopping::Majority)
        && (!options.vote || options.order != Order::Given || is_lossy != training.is_some())
    {
        refuse!(
            Input,
            "stopping \"{}\" needs hard voting and the given order; the lossy kinds need training rows too",
            options.stopping
        );
    }
    let points = training
        .map(|table| forest.encode(table))
        .transpose()?
        .map(|rows| rows.outer_iter().map(|row| space.point(&row.to_vec())).collect::<Vec<_>>());
    let guesses = points
        .as_ref()
        .filter(|_| is_lossy)
        .map(|points| Guesses::new(&space, &model, points, options.stopping == Stopping::Learned, run))
        .transpose()?;
    let graph = run.alone(1, |meter| {
        build(
            &forest,
            &Arc::new(space),
            &model,
            options,
            guesses.as_ref(),
            &mut Budget::new(options.limits, meter),
        )
    })?;
    Ok(graph.map(|graph| Graph {
        disagreement: points
            .filter(|_| is_lossy)
            .map(|points| crate::lossy::disagreement(&graph, &model, &points, run)),
        ..graph
    }))
}

pub(crate) fn build(
    forest: &Arc<Forest>,
    space: &Arc<Space>,
    model: &Ensemble,
    options: CompileOptions,
    guesses: Option<&Guesses>,
    budget: &mut Budget<'_>,
) -> Result<Option<Graph>> {
    let classes = forest.outputs().class_labels()?;
    // A marker is a number, so every graph covers it, and then NaN comes for free.
    let has_marker = space.schema.missing_marker.is_some();
    let covers_missing = (options.missing || has_marker) && !space.schema.refuses_missing;
    let region = space.region(|feature, cell| covers_missing || cell != space.axes[feature].missing());
    apportion_core::memory::ensure_fits(
        &[model.roots.len(), classes.len(), classes.len()],
        8,
        "the bounds between classes",
        "ask without compiling",
    )?;
    let judge = Judge::new(space, model, &region, options.stopping, guesses);
    let built = match options.family {
        Family::Ordered => crate::ordered::build(&judge, region, options.order, budget),
        Family::DepthFirst => {
            let order = (0..model.roots.len()).collect();
            let leaves = vec![0; model.roots.len()];
            let mut walk = Walk {
                judge: &judge,
                options,
                region,
                trail: Vec::new(),
                order,
                leaves,
                store: Store::new(classes.len() as u32),
                budget,
            };
            walk.from(0, None, model.base.clone(), 0).map(|root| (walk.store.nodes, root))
        }
    };
    Ok(settled(built)?.map(|(nodes, root)| Graph {
        forest: forest.clone(),
        space: space.clone(),
        classes,
        nodes,
        root,
        covers_missing,
        options,
        is_whole: true,
        disagreement: None,
    }))
}

/// Decides whether a class is certain. Both families share it.
pub(crate) struct Judge<'a> {
    pub space: &'a Space,
    pub model: &'a Ensemble,
    pub stopping: Stopping,
    guesses: Option<&'a Guesses>,
    /// Per tree and two classes: the least that the first gains on the second there.
    worst: Vec<Vec<f64>>,
}

impl<'a> Judge<'a> {
    fn new(
        space: &'a Space,
        model: &'a Ensemble,
        region: &[u64],
        stopping: Stopping,
        guesses: Option<&'a Guesses>,
    ) -> Self {
        let count = model.base.len();
        let worst = |&root: &u32| {
            let mut worst = vec![f64::INFINITY; count * count];
            model.each_leaf(space, region, root, &mut |leaf| {
                worst.iter_mut().enumerate().for_each(|(at, worst)| {
                    *worst = worst.min(model.leaf(leaf)[at / count] - model.leaf(leaf)[at % count])
                })
            });
            worst
        };
        Self { space, model, stopping, guesses, worst: model.roots.iter().map(worst).collect() }
    }

    /// Whether the answer with `rest` trees to go depends on the box.
    pub fn looks_ahead(&self, rest: usize) -> bool {
        self.stopping == Stopping::Abstract
            || (self.stopping == Stopping::Heuristic && 2 * rest > self.model.roots.len())
    }

    /// The class, if `scores` and the `rest` of the trees make it certain. Also the work done.
    pub fn verdict(&self, scores: &[f64], rest: &[usize], region: &[u64]) -> (Option<usize>, usize) {
        let Self { model, space, .. } = self;
        let count = scores.len();
        let mut work = 1 + rest.len() / 8;
        let beats = |class: usize, rival: usize, lead: f64| {
            class == rival || lead > model.margin || (model.is_voting && lead == 0.0 && class < rival)
        };
        let mut leader = first_largest(scores);
        if let Some(guess) =
            self.guesses.and_then(|guesses| guesses.guess(scores, model.roots.len() - rest.len()))
        {
            return (Some(guess), work);
        }
        let is_certain = match self.stopping {
            Stopping::Never => false,
            Stopping::Majority => 2.0 * scores[leader] > model.roots.len() as f64,
            _ if self.looks_ahead(rest.len()) => {
                // Only the class of some point in the box can be certain.
                let mut sample = scores.to_vec();
                let point = crate::search::corner(space, region);
                rest.iter().for_each(|&tree| {
                    model.add(&mut sample, model.leaf_at(space, &point, model.roots[tree]))
                });
                leader = first_largest(&sample);
                let (mut leads, mut least): (Vec<f64>, _) =
                    (sample.iter().map(|score| sample[leader] - score).collect(), vec![0.0; count]);
                work += rest.len();
                // Each tree in turn trades its leaf at that point for its worst, so the leads only fall.
                rest.iter().all(|&tree| {
                    let top = model.descend(space, region, model.roots[tree]);
                    if model.forks[top as usize].question != LEAF {
                        least.fill(f64::INFINITY);
                        model.each_leaf(space, region, top, &mut |leaf| {
                            least.iter_mut().zip(model.leaf(leaf)).for_each(|(least, value)| {
                                *least = least.min(model.leaf(leaf)[leader] - value)
                            })
                        });
                        let leaf_scores = model.leaf(model.leaf_at(space, &point, top));
                        (0..count).for_each(|rival| {
                            leads[rival] += least[rival] - (leaf_scores[leader] - leaf_scores[rival])
                        });
                        work += 4;
                    }
                    (0..count).all(|rival| beats(leader, rival, leads[rival] - model.margin))
                })
            }
            _ => (0..count).all(|rival| {
                beats(
                    leader,
                    rival,
                    scores[leader] - scores[rival]
                        + rest.iter().map(|&tree| self.worst[tree][leader * count + rival]).sum::<f64>(),
                )
            }),
        };
        ((is_certain && !rest.is_empty()).then_some(leader), work)
    }
}

struct Walk<'a, 'm> {
    judge: &'a Judge<'a>,
    options: CompileOptions,
    region: Region,
    trail: Vec<u64>,
    /// The trees that are done, then the rest.
    order: Vec<usize>,
    /// Each finished tree's leaf.
    leaves: Vec<u32>,
    store: Store,
    budget: &'a mut Budget<'m>,
}

impl Walk<'_, '_> {
    /// The graph from the tree at place `done` on, starting at `node` in it, or else at the choice of that tree.
    fn from(
        &mut self,
        mut done: usize,
        mut node: Option<u32>,
        mut scores: Vec<f64>,
        depth: usize,
    ) -> Attempt<u32> {
        let Judge { space, model, .. } = *self.judge;
        let (at, fork) = loop {
            if done == self.order.len() {
                return Ok(model.class_of_leaves(self.leaves.iter().copied()) as u32);
            }
            let is_fresh = node.is_none();
            if is_fresh && self.options.order == Order::Greedy {
                self.bring_smallest(done)?;
            }
            let at = model.descend(space, &self.region, node.take().unwrap_or(model.roots[self.order[done]]));
            let fork = model.forks[at as usize];
            let Some(leaf) = (fork.question == LEAF).then_some(fork.other).or_else(|| self.only_value(at))
            else {
                // Trees that the box decides change no bound, so the verdict is sought only before a real choice.
                let (class, work) = if is_fresh {
                    self.judge.verdict(&scores, &self.order[done..], &self.region)
                } else {
                    (None, 1)
                };
                self.budget.spend(work)?;
                match class {
                    Some(class) => return Ok(class as u32),
                    None => break (at, fork),
                }
            };
            self.leaves[self.order[done]] = leaf;
            model.add(&mut scores, leaf);
            self.budget.spend(1)?;
            done += 1;
        };
        if depth == MOST_DEPTH {
            return Err(Stop::OutOfBudget);
        }
        let mut decision = [fork.question, 0, 0];
        for (side, child) in [at + 1, fork.other].into_iter().enumerate() {
            space.narrow(fork.question, side, &mut self.region, &mut self.trail);
            decision[1 + side] = self.from(done, Some(child), scores.clone(), depth + 1)?;
            space.widen(fork.question, &mut self.region, &mut self.trail);
        }
        self.store.make(decision, self.budget.limits.nodes)
    }

    fn only_value(&self, at: u32) -> Option<u32> {
        let Judge { space, model, .. } = self.judge;
        let mut first = None;
        let mut all_equal = self.options.simplify;
        if all_equal {
            model.each_leaf(space, &self.region, at, &mut |leaf| {
                all_equal &= model.addends(*first.get_or_insert(leaf)) == model.addends(leaf)
            });
        }
        first.filter(|_| all_equal)
    }

    fn bring_smallest(&mut self, done: usize) -> Attempt<()> {
        let leaves = |&place: &usize| {
            let Judge { space, model, .. } = self.judge;
            let mut count = 0;
            model.each_leaf(space, &self.region, model.roots[self.order[place]], &mut |_| count += 1);
            (count, self.order[place])
        };
        let smallest = (done..self.order.len()).min_by_key(leaves).unwrap_or(done);
        self.order.swap(done, smallest);
        self.budget.spend(4 * (self.order.len() - done))
    }
}
