//! A graph and a model as a game.

use std::borrow::Cow;

use apportion_core::{Players, Result, Run, named_choice, refuse};
use apportion_games::{Coalitions, Game};
use ndarray::{Array1, Array2, Axis};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::graph::{Neighbours, marked};
use crate::model::each_call;
use crate::{Graph, GraphModel, Target};

named_choice! {
    /// What becomes of an absent node.
    #[derive(Serialize, Deserialize)]
    Removal as "removal" {
        /// It gets the graph's mean features.
        #[default]
        Mean = "mean",
        /// Its features are zeros.
        Zeros = "zeros",
        /// Its features are ones.
        Ones = "ones",
        /// It goes, with its edges. The graph without nodes is worth zero.
        Delete = "delete",
        /// Its input embedding is zero.
        Silence = "silence",
    }
}

impl Removal {
    /// Whether it changes any node of `graph`. Where all nodes are alike, their mean does not, and every value would be zero.
    pub fn changes(self, graph: &Graph) -> bool {
        let features = &graph.features;
        match self {
            Self::Mean => features.outer_iter().any(|node| node != features.row(0)),
            Self::Zeros => features.iter().any(|&cell| cell != 0.0),
            Self::Ones => features.iter().any(|&cell| cell != 1.0),
            Self::Delete | Self::Silence => true,
        }
    }
}

/// Who plays.
#[derive(Clone, Debug, Default)]
pub enum Cast {
    /// Each node.
    #[default]
    Nodes,
    /// Groups of nodes.
    Motifs(Players),
    /// Each linked pair of nodes, with all edges between the two. An absent one is deleted.
    Edges,
}

/// One output of a model on one graph, as a [`Game`].
#[derive(Clone)]
pub struct GraphGame<'a> {
    pub(crate) model: &'a dyn GraphModel,
    pub(crate) graph: Cow<'a, Graph>,
    pub(crate) removal: Removal,
    target: Target,
    /// The nodes that the output is about. They are never deleted.
    pub(crate) anchors: Vec<usize>,
    /// Of the features of the graph as it was given.
    mean: Array1<f64>,
    /// Each node's player, or each edge's. One without is always present.
    pub(crate) owners: Vec<Option<usize>>,
    /// For edge players: each one's two nodes.
    pub(crate) links: Option<Vec<[usize; 2]>>,
    pub(crate) neighbours: Neighbours,
    pub(crate) whole: f64,
    /// Worths that have been paid for already, by their coalitions' bits.
    pub(crate) known: FxHashMap<Vec<u64>, f64>,
}

impl<'a> GraphGame<'a> {
    /// Calls the model on the whole graph, which is not evaluated again.
    ///
    /// # Errors
    /// The model fails, or the options do not suit it or the graph.
    pub fn new(
        model: &'a dyn GraphModel,
        graph: &'a Graph,
        cast: &Cast,
        removal: Removal,
        target: Target,
    ) -> Result<Self> {
        let outputs = model.outputs(graph)?;
        let target = target.resolved(&outputs, graph.nodes())?;
        if removal == Removal::Silence && model.network().is_none() {
            refuse!(Input, "removal \"silence\" reaches inside the model, so it needs an imported network");
        }
        let undirected = |&[a, b]: &[usize; 2]| [a.min(b), a.max(b)];
        let links = matches!(cast, Cast::Edges).then(|| {
            Vec::from_iter(graph.edges.iter().map(undirected).collect::<std::collections::BTreeSet<_>>())
        });
        let owners: Vec<usize> = match (cast, &links) {
            (_, Some(links)) => graph
                .edges
                .iter()
                .map(|edge| links.partition_point(|&link| link < undirected(edge)))
                .collect(),
            (Cast::Motifs(players), _) => (0..graph.nodes()).map(|node| players.of(node)).collect(),
            _ => (0..graph.nodes()).collect(),
        };
        let Some(players) = owners.iter().max().map(|last| last + 1) else {
            refuse!(Input, "the graph has no edges to play; let its nodes play")
        };
        let neighbours = match &links {
            None => Neighbours::new(players, graph.edges.iter().map(|edge| edge.map(|node| owners[node]))),
            Some(links) => {
                let mut meeting = vec![Vec::new(); graph.nodes()];
                links
                    .iter()
                    .enumerate()
                    .for_each(|(at, link)| link.iter().for_each(|&node| meeting[node].push(at)));
                // At a hub, each edge neighbours only the next few, which keeps the list linear in the edges.
                let pairs = meeting.iter().flat_map(|own| {
                    (0..own.len())
                        .flat_map(move |at| own[at + 1..].iter().take(8).map(move |&other| [own[at], other]))
                });
                Neighbours::new(players, pairs)
            }
        };
        Ok(Self {
            model,
            graph: Cow::Borrowed(graph),
            removal,
            whole: target.read(&outputs)?,
            anchors: target.node.into_iter().collect(),
            target,
            mean: graph.features.sum_axis(Axis(0)) / graph.nodes() as f64,
            owners: owners.into_iter().map(Some).collect(),
            links,
            neighbours,
            known: FxHashMap::default(),
        })
    }

    /// The same game, for a model whose one row of outputs is about the link between two nodes. Neither is ever deleted; the
    /// model finds them by [`Graph::node_origins`].
    ///
    /// # Errors
    /// A node is out of range.
    pub fn about_link(mut self, ends: [usize; 2]) -> Result<Self> {
        self.graph.members(&ends)?;
        self.anchors.extend(ends);
        Ok(self)
    }

    /// What is explained.
    pub fn target(&self) -> &Target {
        &self.target
    }

    /// The game among the `reached` players, which ascend, while all others stay present.
    pub(crate) fn among(&self, reached: &[usize]) -> Self {
        let place = |player: usize| reached.binary_search(&player).ok();
        let pairs = self.neighbours.pairs().filter_map(|[a, b]| Some([place(a)?, place(b)?]));
        Self {
            owners: self.owners.iter().map(|owner| owner.and_then(place)).collect(),
            neighbours: Neighbours::new(reached.len(), pairs),
            known: FxHashMap::default(),
            ..self.clone()
        }
    }

    /// The same game, played on the kept nodes alone. They must hold the anchors.
    pub(crate) fn cropped(&self, is_kept: &[bool]) -> Self {
        let (graph, target) = self.target.within(&self.graph, is_kept.to_vec());
        let owned = if self.links.is_some() { self.graph.edges_among(is_kept) } else { marked(is_kept) };
        Self {
            graph: Cow::Owned(graph),
            target,
            anchors: self.anchors.iter().map(|&node| marked(&is_kept[..node]).len()).collect(),
            owners: owned.into_iter().map(|at| self.owners[at]).collect(),
            ..self.clone()
        }
    }

    /// Whether a model that is not one of ours gives the whole graph's output on this game's part of it.
    pub(crate) fn runs_alike(&self, is_same: impl Fn(f64, f64) -> bool) -> Result<bool> {
        let outputs = self.model.outputs_on_part(&self.graph)?;
        let fits =
            |outputs: &Array2<f64>| self.target.node.is_none() || outputs.nrows() == self.graph.nodes();
        let worth = outputs.filter(fits).and_then(|outputs| self.target.read(&outputs).ok());
        Ok(worth.is_some_and(|worth| is_same(worth, self.whole)))
    }

    pub(crate) fn worth(&self, is_present: impl Fn(usize) -> bool) -> Result<f64> {
        let mut is_kept = Vec::from_iter(self.owners.iter().map(|owner| owner.is_none_or(&is_present)));
        let absent: Vec<usize> = (0..is_kept.len()).filter(|&at| !is_kept[at]).collect();
        let graph = match (self.removal, self.model.network()) {
            _ if absent.is_empty() => return Ok(self.whole),
            _ if self.links.is_some() => self.graph.with_edges(&marked(&is_kept)),
            (Removal::Silence, Some(network)) => {
                return self.target.read(&network.activations(&self.graph, &absent)[network.layers.len()]);
            }
            (Removal::Delete, _) => {
                self.anchors.iter().for_each(|&node| is_kept[node] = true);
                let (graph, target) = self.target.within(&self.graph, is_kept);
                return if graph.nodes() == 0 { Ok(0.0) } else { target.read(&self.model.outputs(&graph)?) };
            }
            (removal, _) => {
                let mut graph = Graph::clone(&self.graph);
                for node in absent {
                    let mut features = graph.features.row_mut(node);
                    match removal {
                        Removal::Mean => features.assign(&self.mean),
                        _ => features.fill(f64::from(removal == Removal::Ones)),
                    }
                }
                graph
            }
        };
        self.target.read(&self.model.outputs(&graph)?)
    }
}

impl Game for GraphGame<'_> {
    fn players(&self) -> usize {
        self.neighbours.0.len()
    }

    fn evaluate(&mut self, coalitions: &Coalitions, run: &Run) -> Result<Array2<f64>> {
        let worths = each_call(self.model, &self.graph, coalitions.count(), run, |at| {
            let known = self.known.get(coalitions.bits(at));
            known.map_or_else(|| self.worth(|player| coalitions.has(at, player)), |&worth| Ok(worth))
        })?;
        Ok(Array1::from(worths).insert_axis(Axis(1)))
    }
}
