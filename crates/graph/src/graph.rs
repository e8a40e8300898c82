use std::collections::VecDeque;

use apportion_core::{Result, refuse};
use ndarray::{Array2, Axis};

/// Node features and directed edges. Self-loops and repeated edges count as PyTorch Geometric counts them.
#[derive(Clone, Debug, PartialEq)]
pub struct Graph {
    pub(crate) features: Array2<f64>,
    pub(crate) edges: Vec<[usize; 2]>,
    pub(crate) weights: Option<Vec<f64>>,
    node_origins: Vec<usize>,
    edge_origins: Vec<usize>,
}

impl Graph {
    /// `features` are nodes by columns, and each edge is a source and a target.
    ///
    /// # Errors
    /// There is no node, a feature is not finite, or an edge leads nowhere.
    pub fn new(features: Array2<f64>, edges: Vec<[usize; 2]>) -> Result<Self> {
        if features.is_empty() || features.iter().any(|cell| !cell.is_finite()) {
            refuse!(
                Input,
                "a graph needs at least one node and one feature, and features must be finite; got shape {:?}",
                features.dim()
            );
        }
        let graph = Self {
            node_origins: (0..features.nrows()).collect(),
            edge_origins: (0..edges.len()).collect(),
            features: features.as_standard_layout().into_owned(),
            edges,
            weights: None,
        };
        graph.members(graph.edges.as_flattened())?;
        Ok(graph)
    }

    /// The same graph with a weight on each edge, for the layers that take one.
    ///
    /// # Errors
    /// There is not one finite number per edge.
    pub fn with_weights(self, weights: Vec<f64>) -> Result<Self> {
        if weights.len() != self.edges.len() || weights.iter().any(|weight| !weight.is_finite()) {
            refuse!(Input, "edge_weight needs a finite number for each of the {} edges", self.edges.len());
        }
        Ok(Self { weights: Some(weights), ..self })
    }

    /// Each node's position in the graph that this one was cut from. By it, a model finds whatever else it knows of a node.
    pub fn node_origins(&self) -> &[usize] {
        &self.node_origins
    }

    /// The same for the edges.
    pub fn edge_origins(&self) -> &[usize] {
        &self.edge_origins
    }

    /// Nodes by columns.
    pub fn features(&self) -> &Array2<f64> {
        &self.features
    }

    /// Each edge's source and target.
    pub fn edges(&self) -> &[[usize; 2]] {
        &self.edges
    }

    /// The number of nodes.
    pub fn nodes(&self) -> usize {
        self.features.nrows()
    }

    /// For each node, whether it is listed.
    pub(crate) fn members(&self, nodes: &[usize]) -> Result<Vec<bool>> {
        let mut is_in = vec![false; self.nodes()];
        for &node in nodes {
            let Some(own) = is_in.get_mut(node) else {
                refuse!(Input, "node {node} is out of range: nodes count from 0 to {}", self.nodes() - 1)
            };
            *own = true;
        }
        Ok(is_in)
    }

    /// The kept nodes, in their order, with the edges among them.
    pub(crate) fn induced(&self, is_kept: &[bool]) -> Self {
        let kept = marked(is_kept);
        let mut place = vec![0; self.nodes()];
        kept.iter().enumerate().for_each(|(at, &node)| place[node] = at);
        let edges = self.edges_among(is_kept);
        Self {
            features: self.features.select(Axis(0), &kept),
            edges: edges.iter().map(|&edge| self.edges[edge].map(|node| place[node])).collect(),
            weights: self.weights.as_ref().map(|weights| picked(weights, &edges)),
            node_origins: picked(&self.node_origins, &kept),
            edge_origins: picked(&self.edge_origins, &edges),
        }
    }

    /// The positions of the edges whose two ends are kept.
    pub(crate) fn edges_among(&self, is_kept: &[bool]) -> Vec<usize> {
        (0..self.edges.len()).filter(|&edge| self.edges[edge].iter().all(|&node| is_kept[node])).collect()
    }

    /// All nodes, with only the edges at these positions.
    pub(crate) fn with_edges(&self, kept: &[usize]) -> Self {
        Self {
            features: self.features.clone(),
            edges: picked(&self.edges, kept),
            weights: self.weights.as_ref().map(|weights| picked(weights, kept)),
            node_origins: self.node_origins.clone(),
            edge_origins: picked(&self.edge_origins, kept),
        }
    }
}

fn picked<T: Copy>(items: &[T], positions: &[usize]) -> Vec<T> {
    positions.iter().map(|&at| items[at]).collect()
}

pub(crate) fn marked(flags: &[bool]) -> Vec<usize> {
    (0..flags.len()).filter(|&at| flags[at]).collect()
}

/// Who touches whom, without direction, loops or repeats.
#[derive(Clone, Debug)]
pub(crate) struct Neighbours(pub Vec<Vec<usize>>);

impl Neighbours {
    pub fn new(count: usize, pairs: impl IntoIterator<Item = [usize; 2]>) -> Self {
        let mut lists = vec![Vec::new(); count];
        for [a, b] in pairs.into_iter().filter(|[a, b]| a != b) {
            lists[a].push(b);
            lists[b].push(a);
        }
        for list in &mut lists {
            list.sort_unstable();
            list.dedup();
        }
        Self(lists)
    }

    /// With direction: for each node, those that send to it.
    pub fn senders(graph: &Graph) -> Self {
        let mut lists = vec![Vec::new(); graph.nodes()];
        graph.edges.iter().for_each(|&[from, to]| lists[to].push(from));
        Self(lists)
    }

    pub fn pairs(&self) -> impl Iterator<Item = [usize; 2]> {
        self.0
            .iter()
            .enumerate()
            .flat_map(|(a, list)| list.iter().filter(move |&&b| a < b).map(move |&b| [a, b]))
    }

    /// The open nodes within `hops` of `starts`, nearest first, with their distances. They are closed as they are met.
    pub fn reach(&self, starts: &[usize], hops: usize, is_open: &mut [bool]) -> Vec<(usize, usize)> {
        let mut queue = VecDeque::from_iter(starts.iter().map(|&start| (start, 0)));
        let mut found = Vec::new();
        while let Some((node, distance)) = queue.pop_front() {
            if std::mem::take(&mut is_open[node]) {
                found.push((node, distance));
                queue.extend(
                    self.0[node].iter().filter(|_| distance < hops).map(|&next| (next, distance + 1)),
                );
            }
        }
        found
    }

    /// The connected pieces of the kept nodes, each in breadth-first order.
    pub fn pieces(&self, mut is_kept: Vec<bool>) -> Vec<Vec<usize>> {
        let piece = |start| {
            Vec::from_iter(self.reach(&[start], usize::MAX, &mut is_kept).into_iter().map(|found| found.0))
        };
        (0..self.0.len()).map(piece).filter(|piece| !piece.is_empty()).collect()
    }
}
