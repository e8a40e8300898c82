use std::fmt;
use std::sync::Arc;

use apportion_core::{Label, Result, Run, Table, refuse};
use apportion_forest::Forest;
use rustc_hash::FxHashMap;

use crate::budget::{Attempt, Budget, Stop};
use crate::space::{Region, Space};
use crate::{CompileOptions, Prover, ProverOptions, Route};

/// A question, and the nodes for yes and for no.
pub(crate) type Decision = [u32; 3];

/// Takes a class and a box that leads to it, and says whether it has seen enough.
type Visitor<'a> = dyn FnMut(usize, &[u64], &mut Budget<'_>) -> Attempt<bool> + 'a;

/// Makes each node once. Numbers below `ends` are the ends of the graph.
pub(crate) struct Store {
    pub ends: u32,
    pub nodes: Vec<Decision>,
    known: FxHashMap<Decision, u32>,
}

impl Store {
    pub fn new(ends: u32) -> Self {
        Self { ends, nodes: Vec::new(), known: FxHashMap::default() }
    }

    pub fn make(&mut self, decision: Decision, most: usize) -> Attempt<u32> {
        if decision[1] == decision[2] {
            return Ok(decision[1]);
        }
        if self.nodes.len() >= most.min(1 << 30) {
            return Err(Stop::OutOfBudget);
        }
        Ok(*self.known.entry(decision).or_insert_with(|| {
            self.nodes.push(decision);
            self.ends + self.nodes.len() as u32 - 1
        }))
    }
}

/// One decision graph that stands for a whole classifier. Nodes come after their children; the first are the classes.
#[derive(Clone, Debug)]
pub struct Graph {
    pub(crate) forest: Arc<Forest>,
    pub(crate) space: Arc<Space>,
    pub(crate) classes: Vec<Label>,
    pub(crate) nodes: Vec<Decision>,
    pub(crate) root: u32,
    pub(crate) covers_missing: bool,
    pub(crate) options: CompileOptions,
    /// Whether it tells all classes apart.
    pub(crate) is_whole: bool,
    pub(crate) disagreement: Option<(f64, f64)>,
}

impl fmt::Display for Graph {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "A graph of {} decisions and depth {}, ", self.size(), self.depth())?;
        let rule = if self.options.vote { "the trees' vote" } else { "the model" };
        match self.disagreement {
            Some((rows, cells)) => write!(
                out,
                "lossy: it differs from {rule} on {:.2}% of the training rows and {:.2}% of random cells",
                100.0 * rows,
                100.0 * cells
            ),
            None => write!(
                out,
                "equal to {rule} wherever each feature is {}",
                crate::verdict::coverage(self.covers_missing)
            ),
        }
    }
}

impl Graph {
    /// The model that it stands for.
    pub fn forest(&self) -> &Forest {
        &self.forest
    }

    /// The model, to be shared.
    pub fn shared_forest(&self) -> Arc<Forest> {
        self.forest.clone()
    }

    /// A prover that answers on this graph, with no free feature missing.
    ///
    /// # Errors
    /// The graph is lossy, or is one class's.
    pub fn prover(&self, run: &Run) -> Result<Prover> {
        if self.disagreement.is_some() || !self.is_whole {
            refuse!(
                Input,
                "a lossy graph, or one class's, can issue no proof; compile all classes with an exact kind of stopping"
            );
        }
        let options = ProverOptions {
            route: Route::Search,
            vote: self.options.vote,
            missing: false,
            limits: self.options.limits,
        };
        Ok(Prover { graph: Some(Arc::new(self.clone())), ..Prover::new(self.forest.clone(), options, run)? })
    }

    /// The classes.
    pub fn classes(&self) -> &[Label] {
        &self.classes
    }

    /// The number of decisions.
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    /// The node at which every row starts.
    pub fn root(&self) -> usize {
        self.root as usize
    }

    /// For a lossy graph: the share of the training rows, and of random cells, on which it differs from its model.
    pub fn disagreement(&self) -> Option<(f64, f64)> {
        self.disagreement
    }

    /// The most decisions on a path.
    pub fn depth(&self) -> usize {
        let mut depths = vec![0; self.classes.len()];
        self.nodes
            .iter()
            .for_each(|node| depths.push(1 + depths[node[1] as usize].max(depths[node[2] as usize])));
        depths[self.root as usize]
    }

    #[inline]
    pub(crate) fn decision(&self, node: u32) -> Option<Decision> {
        Some(self.nodes[(node as usize).checked_sub(self.classes.len())?])
    }

    /// A node in words, and its nodes for yes and for no unless it is a class.
    pub fn node(&self, node: usize) -> (String, Option<[usize; 2]>) {
        let Some([question, yes, no]) = self.decision(node as u32) else {
            return (self.classes[node].to_string(), None);
        };
        let mut region = self.space.domain(self.covers_missing);
        let feature = self.space.questions[question as usize].feature;
        self.space.narrow(question, 0, &mut region, &mut Vec::new());
        (
            self.space.describe(feature, &self.space.cells(&region, feature).collect::<Vec<_>>()),
            Some([yes as usize, no as usize]),
        )
    }

    pub(crate) fn walk(&self, point: &[usize]) -> impl Iterator<Item = u32> {
        std::iter::successors(Some(self.root), |&node| {
            self.decision(node).map(|decision| decision[1 + self.space.answer(decision[0], point)])
        })
    }

    /// The nodes that an encoded row passes; the last is its class.
    ///
    /// # Errors
    /// It has a missing value that the graph does not cover.
    pub fn path(&self, row: &[f64]) -> Result<Vec<usize>> {
        if row.len() != self.space.axes.len()
            || (!self.covers_missing && row.iter().any(|cell| cell.is_nan()))
        {
            refuse!(
                Input,
                "a row needs a value per feature, and this graph was compiled without missing values; compile it with them"
            );
        }
        Ok(self.walk(&self.space.point(row)).map(|node| node as usize).collect())
    }

    /// The position of each row's class.
    ///
    /// # Errors
    /// The table does not fit the graph.
    pub fn predict(&self, table: &Table<'_>) -> Result<Vec<usize>> {
        self.forest
            .encode(table)?
            .outer_iter()
            .map(|row| Ok(self.path(&row.to_vec())?.pop().unwrap_or(0)))
            .collect()
    }

    /// The smaller graph that tells only whether the class is this one: its classes are "other" and it.
    ///
    /// # Errors
    /// There is no such class.
    pub fn class_graph(&self, class: usize) -> Result<Self> {
        let Some(label) = self.classes.get(class) else {
            refuse!(Input, "class {class} is out of range: there are {}", self.classes.len())
        };
        let (nodes, root) = reduced(&self.nodes, self.root, self.classes.len() as u32, 2, |end| {
            u32::from(end as usize == class)
        });
        Ok(Self {
            classes: vec![Label::Text(format!("not {label}")), label.clone()],
            nodes,
            root,
            is_whole: false,
            ..self.clone()
        })
    }

    /// Shows `visit` each class below `node` with a box that leads to it, until it says that it is done.
    pub(crate) fn explore(
        &self,
        mut node: u32,
        (region, trail): (&mut Region, &mut Vec<u64>),
        budget: &mut Budget<'_>,
        visit: &mut Visitor<'_>,
    ) -> Attempt<bool> {
        while let Some(decision @ [question, yes, no]) = self.decision(node) {
            node = match self.space.sides(question, region) {
                [true, true] => {
                    budget.spend(1)?;
                    for side in 0..2 {
                        self.space.narrow(question, side, region, trail);
                        let is_done = self.explore(decision[1 + side], (region, trail), budget, visit)?;
                        self.space.widen(question, region, trail);
                        if is_done {
                            return Ok(true);
                        }
                    }
                    return Ok(false);
                }
                [true, false] => yes,
                _ => no,
            };
        }
        visit(node as usize, region, budget)
    }

    /// A part of `region` whose class is not `allowed`.
    pub(crate) fn find_other(
        &self,
        region: &[u64],
        allowed: &[bool],
        budget: &mut Budget<'_>,
    ) -> Attempt<Option<Region>> {
        let mut found = None;
        self.explore(
            self.root,
            (&mut region.to_vec(), &mut Vec::with_capacity(64)),
            budget,
            &mut |class, part, _| {
                found = (!allowed[class]).then(|| part.to_vec());
                Ok(found.is_some())
            },
        )?;
        Ok(found)
    }
}

/// The nodes that `root` reaches, once each of the `old` ends is renamed to one of `ends`, and the new root.
pub(crate) fn reduced(
    nodes: &[Decision],
    root: u32,
    old: u32,
    ends: u32,
    rename: impl Fn(u32) -> u32,
) -> (Vec<Decision>, u32) {
    let mut is_reached = vec![false; nodes.len()];
    let mut store = Store::new(ends);
    let mut renamed = Vec::new();
    let mark = |is_reached: &mut [bool], node: u32| {
        node.checked_sub(old).into_iter().for_each(|at| is_reached[at as usize] = true)
    };
    mark(&mut is_reached, root);
    for at in (0..nodes.len()).rev() {
        if is_reached[at] {
            nodes[at][1..].iter().for_each(|&child| mark(&mut is_reached, child));
        }
    }
    let new = |renamed: &[u32], node: u32| {
        node.checked_sub(old).map_or_else(|| rename(node), |at| renamed[at as usize])
    };
    for (&[question, yes, no], is_reached) in nodes.iter().zip(is_reached) {
        renamed.push(if is_reached {
            store.make([question, new(&renamed, yes), new(&renamed, no)], usize::MAX).unwrap_or(0)
        } else {
            0
        });
    }
    (store.nodes, new(&renamed, root))
}
