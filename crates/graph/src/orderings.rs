//! Nodes in greedy order by relevance, and what the network makes of any order.

use apportion_core::{Result, Run, first_largest, named_choice, refuse};

use crate::graph::marked;
use crate::{GraphModel, Relevance};

named_choice! {
    /// How nodes are ordered.
    OrderingKind as "kind" {
        /// Most important first: add the node that makes the chosen ones most relevant.
        #[default]
        Activation = "activation",
        /// Least important first: remove the node that changes the relevance least.
        Pruning = "pruning",
    }
}

/// An order of the nodes, and its curve.
#[derive(Clone, Debug, PartialEq)]
pub struct Ordering {
    /// As they are added, or removed.
    pub nodes: Vec<usize>,
    /// For activation, the output on the first 1, 2, ... nodes. For pruning, how far it moves without the first 0, 1, ...
    pub curve: Vec<f64>,
}

impl Relevance {
    /// The greedy order, which takes a backward pass per pair of nodes.
    ///
    /// # Errors
    /// `alpha` is not from 0 to 1.
    pub fn ordering(&self, kind: OrderingKind, alpha: f64, run: &Run) -> Result<Ordering> {
        let count = self.graph.nodes();
        let is_pruning = kind == OrderingKind::Pruning;
        let mut nodes = Vec::new();
        let whole = self.subgraph(&Vec::from_iter(0..count), alpha)?;
        let mut is_in = vec![is_pruning; count];
        for step in 0..count {
            let candidates: Vec<usize> = (0..count).filter(|&node| is_in[node] == is_pruning).collect();
            let stage = run.stage(step as f64 / count as f64, (step + 1) as f64 / count as f64);
            let scores = stage.map(candidates.iter(), 2000 * count as u64, |&node, _| {
                let mut is_in = is_in.clone();
                is_in[node] = !is_pruning;
                self.subgraph(&marked(&is_in), alpha)
                    .map(|found| if is_pruning { -(found - whole).abs() } else { found })
            })?;
            nodes.push(candidates[first_largest(&scores)]);
            is_in[nodes[step]] = !is_pruning;
        }
        self.curve(kind, nodes, &run.stage(1.0, 1.0))
    }

    /// The curve of any order, on induced subgraphs. The node that is explained, if any, always stays.
    ///
    /// # Errors
    /// The order does not list each node once.
    pub fn curve(&self, kind: OrderingKind, nodes: Vec<usize>, run: &Run) -> Result<Ordering> {
        if self.graph.members(&nodes)?.contains(&false) || nodes.len() != self.graph.nodes() {
            refuse!(Input, "an order must list each of the {} nodes once", self.graph.nodes());
        }
        let curve = run.map(0..nodes.len(), 2000 * nodes.len() as u64, |step, _| {
            let kept = if kind == OrderingKind::Pruning { &nodes[step..] } else { &nodes[..=step] };
            let (graph, target) = self.target.within(&self.graph, self.graph.members(kept)?);
            let output = target.read(&self.network.outputs(&graph)?)?;
            Ok(if kind == OrderingKind::Pruning { (output - self.output()).abs() } else { output })
        })?;
        Ok(Ordering { nodes, curve })
    }
}
