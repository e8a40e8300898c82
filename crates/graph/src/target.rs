//! Which of a graph model's outputs is explained.

use apportion_core::{Result, first_largest, refuse};
use ndarray::{Array2, aview1};

use crate::Graph;
use crate::graph::marked;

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
