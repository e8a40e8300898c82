//! Provers and decision graphs in versioned formats. Each holds its model.

use std::sync::Arc;

use apportion_core::{Label, Result, refuse, saved};
use apportion_forest::Forest;
use apportion_forest::read::ReadOptions;
use serde::{Deserialize, Serialize};

use crate::budget::MOST_DEPTH;
use crate::ensemble::{Ensemble, LEAF};
use crate::graph::Decision;
use crate::space::Space;
use crate::{CompileOptions, Graph, Prover, ProverOptions};

const GRAPH: saved::Format = saved::Format { name: "decision graph", version: 1 };
const PROVER: saved::Format = saved::Format { name: "prover", version: 1 };

#[derive(Serialize, Deserialize)]
struct SavedGraph {
    classes: Vec<Label>,
    /// Each names a node of the forest that asks its question, so the format does not depend on how cells are cut.
    nodes: Vec<Decision>,
    root: u32,
    covers_missing: bool,
    options: CompileOptions,
    is_whole: bool,
    disagreement: Option<(f64, f64)>,
}

impl SavedGraph {
    fn of(graph: &Graph, model: &Ensemble) -> Self {
        let mut askers = vec![0; graph.space.questions.len()];
        for (at, fork) in (0..).zip(&model.forks).filter(|(_, fork)| fork.question != LEAF) {
            askers[fork.question as usize] = at;
        }
        Self {
            classes: graph.classes.clone(),
            nodes: graph
                .nodes
                .iter()
                .map(|&[question, yes, no]| [askers[question as usize], yes, no])
                .collect(),
            root: graph.root,
            covers_missing: graph.covers_missing,
            options: graph.options,
            is_whole: graph.is_whole,
            disagreement: graph.disagreement,
        }
    }

    fn restore(self, forest: Arc<Forest>, space: Arc<Space>, model: &Ensemble) -> Result<Graph> {
        let Self { classes, nodes, root, covers_missing, options, is_whole, disagreement } = self;
        let decision = |(place, [asker, yes, no]): (usize, Decision)| {
            let question = model.forks.get(asker as usize)?.question;
            (question != LEAF && (yes.max(no) as usize) < place).then_some([question, yes, no])
        };
        let nodes: Option<Vec<Decision>> = (classes.len()..).zip(nodes).map(decision).collect();
        let expected_classes = if is_whole { forest.outputs().class_labels()?.len() } else { 2 };
        let graph = nodes
            .filter(|nodes| {
                classes.len() == expected_classes && (root as usize) < classes.len() + nodes.len()
            })
            .map(|nodes| Graph {
                forest,
                space,
                classes,
                nodes,
                root,
                covers_missing,
                options,
                is_whole,
                disagreement,
            });
        match graph.filter(|graph| graph.depth() <= MOST_DEPTH) {
            Some(graph) => Ok(graph),
            None => refuse!(Model, "the saved decision graph is damaged: it does not fit its model"),
        }
    }
}

fn read_forest(bytes: &[u8]) -> Result<Arc<Forest>> {
    Forest::from_bytes(bytes, ReadOptions::default()).map(Arc::new)
}

fn prepared(forest: &Forest, vote: bool) -> Result<(Space, Ensemble)> {
    let mut space = Space::new(&[forest])?;
    let model = Ensemble::new(forest, &mut space, vote)?;
    Ok((space, model))
}

impl Graph {
    /// The graph and its model in a versioned format.
    pub fn to_bytes(&self) -> Vec<u8> {
        let (_, model) = prepared(&self.forest, self.options.vote).expect("it was compiled from them");
        GRAPH.write(&(self.forest.to_bytes(), SavedGraph::of(self, &model)))
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote, without compiling again.
    ///
    /// # Errors
    /// It is something else, or damaged.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (forest, graph): (Vec<u8>, SavedGraph) = GRAPH.read(bytes)?;
        let forest = read_forest(&forest)?;
        let (space, model) = prepared(&forest, graph.options.vote)?;
        graph.restore(forest, Arc::new(space), &model)
    }
}

impl Prover {
    /// The prover, its model and any graph in a versioned format.
    pub fn to_bytes(&self) -> Vec<u8> {
        let graph = self.graph.as_ref().map(|graph| SavedGraph::of(graph, &self.model));
        PROVER.write(&(self.forest.to_bytes(), self.options, graph))
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote, without compiling again.
    ///
    /// # Errors
    /// It is something else, or damaged.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (forest, options, graph): (Vec<u8>, ProverOptions, Option<SavedGraph>) = PROVER.read(bytes)?;
        if graph.as_ref().is_some_and(|graph| !graph.is_whole || graph.disagreement.is_some()) {
            refuse!(Model, "the saved prover is damaged: its graph can issue no proof");
        }
        let prover = Self::searching(read_forest(&forest)?, options)?;
        let restore =
            |graph: SavedGraph| graph.restore(prover.forest.clone(), prover.space.clone(), &prover.model);
        Ok(Self { graph: graph.map(restore).transpose()?.map(Arc::new), ..prover })
    }
}
