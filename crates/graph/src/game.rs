//! A graph and a model as a game.

use apportion_core::{Players, Result, Run, first_largest, named_choice, refuse};
use apportion_games::{Coalitions, Game};
use ndarray::{Array2, Axis, aview1};

use crate::graph::{Neighbours, marked};
use crate::{Graph, GraphNetwork};

/// Anything that maps a graph to numbers.
pub trait GraphModel: Sync {
    /// One row for the graph, or one per node.
    ///
    /// # Errors
    /// Whatever stops the model.
    fn outputs(&self, graph: &Graph) -> Result<Array2<f64>>;

    /// The network, if it is one of ours. Any other model is called from one thread.
    fn network(&self) -> Option<&GraphNetwork> {
        None
    }
}

impl GraphModel for GraphNetwork {
    fn outputs(&self, graph: &Graph) -> Result<Array2<f64>> {
        self.check(graph)?;
        Ok(self.activations(graph, &[]).swap_remove(self.layers.len()))
    }

    fn network(&self) -> Option<&GraphNetwork> {
        Some(self)
    }
}

/// Does `work` for each task, on as many threads as `model` allows.
pub(crate) fn each_call<R: Send>(
    model: &dyn GraphModel,
    graph: &Graph,
    tasks: usize,
    run: &Run,
    work: impl Fn(usize) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let (threads, cost) =
        if model.network().is_some() { (run.threads(), 2000 * graph.nodes() as u64) } else { (1, 1 << 22) };
    run.clone().with_threads(threads).map(0..tasks, cost, |task, _| work(task))
}

/// The one number that is explained.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Target {
    /// Whose row is read, if the model gives one per node.
    pub node: Option<usize>,
    /// The output that is read; by default the largest on the whole graph.
    pub output: Option<usize>,
    /// In its place, a weight for each output.
    pub weights: Vec<f64>,
}

impl Target {
    /// The same with its weights set, given the outputs on a whole graph of `nodes`.
    pub(crate) fn resolved(mut self, outputs: &Array2<f64>, nodes: usize) -> Result<Self> {
        if outputs.nrows() != if self.node.is_some() { nodes } else { 1 }
            || self.node.is_some_and(|node| node >= nodes)
        {
            refuse!(
                Input,
                "the model gives {} row(s) for {nodes} nodes; name a node, below {nodes}, exactly if it gives a row per node",
                outputs.nrows()
            );
        }
        let row = outputs.row(self.node.unwrap_or(0)).to_vec();
        let width = outputs.ncols();
        if width == 0
            || self.output.is_some_and(|output| output >= width)
            || ![0, width].contains(&self.weights.len())
        {
            refuse!(Input, "the target must be one of the model's {width} outputs, or a weight for each");
        }
        if self.weights.is_empty() {
            let output = *self.output.get_or_insert(first_largest(&row));
            self.weights = (0..width).map(|at| f64::from(at == output)).collect();
        }
        Ok(self)
    }

    pub(crate) fn read(&self, outputs: &Array2<f64>) -> Result<f64> {
        let row =
            outputs.outer_iter().nth(self.node.unwrap_or(0)).filter(|row| row.len() == self.weights.len());
        match row.map(|row| row.dot(&aview1(&self.weights))) {
            Some(number) if number.is_finite() => Ok(number),
            _ => refuse!(
                Input,
                "the model must give finite outputs of one shape, with any nodes or edges absent; it gave {outputs:.3}"
            ),
        }
    }

    /// The induced subgraph, in which the target's node stays, and the target there.
    pub(crate) fn within(&self, graph: &Graph, mut is_kept: Vec<bool>) -> (Graph, Self) {
        self.node.into_iter().for_each(|node| is_kept[node] = true);
        (
            graph.induced(&is_kept),
            Self { node: self.node.map(|node| marked(&is_kept[..node]).len()), ..self.clone() },
        )
    }
}

named_choice! {
    /// What becomes of an absent node.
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
pub struct GraphGame<'a> {
    model: &'a dyn GraphModel,
    graph: &'a Graph,
    removal: Removal,
    target: Target,
    /// Each node's player, or each edge's.
    owners: Vec<usize>,
    /// For edge players: each one's two nodes.
    pub(crate) links: Option<Vec<[usize; 2]>>,
    pub(crate) neighbours: Neighbours,
    whole: f64,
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
        Ok(Self { model, graph, removal, whole: target.read(&outputs)?, target, owners, links, neighbours })
    }

    /// What is explained.
    pub fn target(&self) -> &Target {
        &self.target
    }

    fn worth(&self, is_present: impl Fn(usize) -> bool) -> Result<f64> {
        let (is_kept, mut graph): (Vec<bool>, _) =
            (self.owners.iter().map(|&player| is_present(player)).collect(), self.graph.clone());
        let absent: Vec<usize> = (0..is_kept.len()).filter(|&at| !is_kept[at]).collect();
        match (self.removal, self.model.network()) {
            _ if absent.is_empty() => return Ok(self.whole),
            _ if self.links.is_some() => {
                graph.edges = marked(&is_kept).into_iter().map(|edge| self.graph.edges[edge]).collect()
            }
            (Removal::Silence, Some(network)) => {
                return self.target.read(&network.activations(&graph, &absent)[network.layers.len()]);
            }
            (Removal::Delete, _) => {
                let (graph, target) = self.target.within(&graph, is_kept);
                return if graph.nodes() == 0 { Ok(0.0) } else { target.read(&self.model.outputs(&graph)?) };
            }
            (Removal::Mean, _) => {
                let mean = graph.features.sum_axis(Axis(0)) / graph.nodes() as f64;
                absent.iter().for_each(|&node| graph.features.row_mut(node).assign(&mean));
            }
            (removal, _) => absent
                .iter()
                .for_each(|&node| graph.features.row_mut(node).fill(f64::from(removal == Removal::Ones))),
        }
        self.target.read(&self.model.outputs(&graph)?)
    }
}

impl Game for GraphGame<'_> {
    fn players(&self) -> usize {
        self.neighbours.0.len()
    }

    fn evaluate(&mut self, coalitions: &Coalitions, run: &Run) -> Result<Array2<f64>> {
        let worths = each_call(self.model, self.graph, coalitions.count(), run, |at| {
            self.worth(|player| coalitions.has(at, player))
        })?;
        Ok(ndarray::Array1::from(worths).insert_axis(Axis(1)))
    }
}
