//! What the explainers need of a graph model.

use apportion_core::{Result, Run};
use ndarray::Array2;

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

    /// The rounds of messages in a model that is not one of ours, if they could be counted. It is a hint, and is checked.
    fn rounds(&self) -> Option<usize> {
        None
    }

    /// The outputs on a part of the graph, or `None` if the model cannot run on one.
    ///
    /// # Errors
    /// The run was stopped.
    fn outputs_on_part(&self, _part: &Graph) -> Result<Option<Array2<f64>>> {
        Ok(None)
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
