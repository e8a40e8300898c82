//! Graph networks, their relevance and Shapley values, and pipeline search.

use std::path::PathBuf;
use std::sync::Arc;

use apportion::games::Coalitions;
use apportion::graph::{
    self, Cast, Graph, GraphGame, GraphModel, GraphNetwork, Layer, NamedShapley, Part, Pipeline, Removal,
    Rule, SearchOptions, ShapleyOptions, Spread, Target,
};
use apportion::ndarray::Array2;
use apportion::{Players, Result};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;

use crate::bridge::Crossing;
use crate::errors::{OrRaise, calling};
use crate::models::PyModel;
use crate::run::PyRun;

type Matrix<'py> = Bound<'py, PyArray2<f64>>;

/// Features, a row of sources above a row of targets, and any weights of the edges.
#[derive(FromPyObject)]
pub(crate) struct PyGraph<'py>(
    PyReadonlyArray2<'py, f64>,
    PyReadonlyArray2<'py, usize>,
    Option<PyReadonlyArray1<'py, f64>>,
);

impl PyGraph<'_> {
    fn graph(&self) -> PyResult<Graph> {
        let edges = self.1.as_array().columns().into_iter().map(|edge| [edge[0], edge[1]]).collect();
        let graph = Graph::new(self.0.as_array().to_owned(), edges).or_raise()?;
        match &self.2 {
            Some(weights) => graph.with_weights(weights.as_array().to_vec()).or_raise(),
            None => Ok(graph),
        }
    }
}

fn edge_index<'py>(py: Python<'py>, edges: &[[usize; 2]]) -> Bound<'py, PyArray2<i64>> {
    Array2::from_shape_fn((2, edges.len()), |(end, edge)| edges[edge][end] as i64).into_pyarray(py)
}

/// See `CalledGraphModel` in `graph/_called.py`.
struct Called {
    model: Py<PyAny>,
    rounds: Option<usize>,
}

impl Called {
    fn call(&self, method: &str, graph: &Graph) -> Result<Option<Array2<f64>>> {
        calling(|py| {
            let origins =
                |origins: &[usize]| PyArray1::from_iter(py, origins.iter().map(|&origin| origin as i64));
            let arguments = (
                graph.features().to_pyarray(py),
                edge_index(py, graph.edges()),
                origins(graph.node_origins()),
                origins(graph.edge_origins()),
            );
            let outputs: Option<PyReadonlyArray2<'_, f64>> =
                self.model.bind(py).call_method1(method, arguments)?.extract()?;
            Ok(outputs.map(|outputs| outputs.as_array().to_owned()))
        })
    }
}

impl GraphModel for Called {
    fn outputs(&self, graph: &Graph) -> Result<Array2<f64>> {
        Ok(self.call("outputs", graph)?.unwrap_or_default())
    }

    fn rounds(&self) -> Option<usize> {
        self.rounds
    }

    fn outputs_on_part(&self, part: &Graph) -> Result<Option<Array2<f64>>> {
        self.call("outputs_on_part", part)
    }
}

fn graph_model(model: Bound<'_, PyAny>) -> PyResult<Arc<dyn GraphModel + Send>> {
    Ok(match model.cast::<Network>() {
        Ok(network) => network.get().0.clone(),
        Err(_) => Arc::new(Called { rounds: model.getattr("rounds")?.extract()?, model: model.unbind() }),
    })
}

/// Whether `removal` changes any node of the graph.
#[pyfunction]
pub(crate) fn removal_changes(removal: &str, graph: PyGraph<'_>) -> PyResult<bool> {
    Ok(removal.parse::<Removal>().or_raise()?.changes(&graph.graph()?))
}

/// The node, the output, and weights in its place.
#[derive(FromPyObject)]
pub(crate) struct PyTarget(Option<usize>, Option<usize>, Vec<f64>);

impl From<PyTarget> for Target {
    fn from(PyTarget(node, output, weights): PyTarget) -> Self {
        Self { node, output, weights }
    }
}

/// A source, a spread's name with its number, and weights.
type PyPart<'py> = (usize, String, f64, Option<PyReadonlyArray2<'py, f64>>);

#[derive(FromPyObject)]
enum PyLayer<'py> {
    Relu(usize),
    Mix(Vec<PyPart<'py>>, PyReadonlyArray1<'py, f64>),
}

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct Network(Arc<GraphNetwork>);

#[pymethods]
impl Network {
    #[new]
    fn new(width: usize, layers: Vec<PyLayer<'_>>) -> PyResult<Self> {
        let part = |(source, name, number, weights): PyPart<'_>| {
            let spread = match name.as_str() {
                "sum" => Spread::Sum(number),
                "mean" => Spread::Mean,
                "symmetric" => Spread::Symmetric(number != 0.0),
                "weighted sum" => Spread::WeightedSum,
                "weighted mean" => Spread::WeightedMean,
                "weighted symmetric" => Spread::WeightedSymmetric(number != 0.0),
                "pool" => Spread::Pool(number != 0.0),
                _ => Spread::Own,
            };
            Part { source, spread, weights: weights.map(|weights| weights.as_array().to_owned()) }
        };
        let layer = |layer| match layer {
            PyLayer::Relu(source) => Layer::Relu(source),
            PyLayer::Mix(parts, bias) => {
                Layer::Mix(parts.into_iter().map(part).collect(), bias.as_array().iter().copied().collect())
            }
        };
        GraphNetwork::new(width, layers.into_iter().map(layer).collect())
            .map(|network| Self(network.into()))
            .or_raise()
    }

    #[staticmethod]
    fn from_bytes(content: &[u8]) -> PyResult<Self> {
        GraphNetwork::from_bytes(content).map(|network| Self(network.into())).or_raise()
    }

    fn to_bytes(&self) -> Vec<u8> {
        self.0.to_bytes()
    }

    fn save(&self, path: PathBuf) -> PyResult<()> {
        apportion::io::write_whole(&path, |out| out.write_all(&self.0.to_bytes())).or_raise()
    }

    /// The features per node, the rounds of messages, and whether it pools.
    fn figures(&self) -> (usize, usize, bool) {
        (self.0.width(), self.0.depth(), self.0.is_pooled())
    }

    #[getter]
    fn is_weighted(&self) -> bool {
        self.0.is_weighted()
    }

    fn outputs<'py>(&self, py: Python<'py>, graph: PyGraph<'_>) -> PyResult<Matrix<'py>> {
        let graph = graph.graph()?;
        Ok(py.detach(|| self.0.outputs(&graph)).or_raise()?.into_pyarray(py))
    }
}

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct Relevance(graph::Relevance);

#[pymethods]
impl Relevance {
    #[new]
    fn new(
        py: Python<'_>,
        network: &Network,
        graph: PyGraph<'_>,
        target: PyTarget,
        rule: (Vec<f64>, Option<f64>, f64),
    ) -> PyResult<Self> {
        let graph = graph.graph()?;
        let (gammas, beta, epsilon) = rule;
        py.detach(|| {
            graph::Relevance::new(
                network.0.clone(),
                graph,
                target.into(),
                &beta.map_or(Rule::Gamma(gammas), Rule::AlphaBeta),
                epsilon,
            )
        })
        .map(Self)
        .or_raise()
    }

    fn flows<'py>(&self, py: Python<'py>) -> (f64, Matrix<'py>, Vec<f64>) {
        let flows = py.detach(|| self.0.flows());
        (self.0.output(), flows.features.into_pyarray(py), flows.edges)
    }

    fn walk(&self, nodes: Vec<usize>) -> PyResult<f64> {
        self.0.walk(&nodes).or_raise()
    }

    fn subgraph(&self, py: Python<'_>, nodes: Vec<usize>, alpha: f64) -> PyResult<f64> {
        py.detach(|| self.0.subgraph(&nodes, alpha)).or_raise()
    }

    fn interaction(&self, py: Python<'_>, groups: Vec<Vec<usize>>, run: PyRun) -> PyResult<f64> {
        run.detached(py, |run| self.0.interaction(&groups, run))
    }

    fn ordering(
        &self,
        py: Python<'_>,
        kind: &str,
        alpha: f64,
        nodes: Option<Vec<usize>>,
        run: PyRun,
    ) -> PyResult<(Vec<usize>, Vec<f64>)> {
        let kind = kind.parse().or_raise()?;
        let ordering = run.detached(py, |run| {
            nodes.map_or_else(|| self.0.ordering(kind, alpha, run), |nodes| self.0.curve(kind, nodes, run))
        })?;
        Ok((ordering.nodes, ordering.curve))
    }
}

/// See `shapley` in `graph/_shapley.py`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct PyShapleyOptions {
    budget: usize,
    surrogate: String,
    sampling: String,
    removal: String,
    bond: usize,
    regions: (usize, usize),
    myerson: bool,
    edges: bool,
    motifs: Option<(Vec<Option<String>>, Vec<usize>)>,
    target: PyTarget,
    link: Option<[usize; 2]>,
}

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct GraphShapley(pub NamedShapley);

#[pymethods]
impl GraphShapley {
    #[new]
    fn new(
        py: Python<'_>,
        model: Bound<'_, PyAny>,
        graph: PyGraph<'_>,
        given: PyShapleyOptions,
        run: PyRun,
    ) -> PyResult<Self> {
        let model = graph_model(model)?;
        let graph = graph.graph()?;
        let PyShapleyOptions { budget, bond, regions, myerson, .. } = &given;
        let options = ShapleyOptions {
            budget: *budget,
            surrogate: given.surrogate.parse().or_raise()?,
            sampling: given.sampling.parse().or_raise()?,
            bond: *bond,
            regions: *regions,
            myerson: *myerson,
        };
        run.detached(py, |run| {
            let names = given.motifs.as_ref().map(|(names, _)| names.iter().flatten().cloned().collect());
            let motifs = given.motifs.map(|(names, owners)| Players::owning(names, owners)).transpose()?;
            let cast = motifs.map_or(if given.edges { Cast::Edges } else { Cast::Nodes }, Cast::Motifs);
            let mut game =
                GraphGame::new(&*model, &graph, &cast, given.removal.parse()?, given.target.into())?;
            if let Some(ends) = given.link {
                game = game.about_link(ends)?;
            }
            let fit = graph::shapley(&mut game, options, run)?;
            let values = Vec::from_iter(fit.indices(&[Vec::new()], &run.stage(1.0, 1.0))?);
            Ok(Self(NamedShapley { fit: fit.into(), values, names, target: game.target().output }))
        })
    }

    fn figures(&self) -> impl for<'py> IntoPyObject<'py> + use<> {
        let NamedShapley { fit, target, .. } = &self.0;
        (fit.kind.to_string(), fit.ends, fit.r2, fit.evaluations, *target)
    }

    /// The players that can move the output, the removal rule, and whether no coalition moved it.
    fn setting(&self) -> (Vec<usize>, Option<String>, bool) {
        let fit = &self.0.fit;
        (fit.reached().to_vec(), fit.removal().map(|removal| removal.to_string()), fit.is_flat())
    }

    /// The values, the motifs' names, and each edge's two nodes.
    fn players(&self) -> impl for<'py> IntoPyObject<'py> + use<> {
        (self.0.values.clone(), self.0.names.clone(), self.0.fit.links.clone())
    }

    fn to_bytes(&self) -> Vec<u8> {
        self.0.fit.to_bytes()
    }

    #[staticmethod]
    fn from_bytes(
        content: &[u8],
        values: Vec<f64>,
        names: Option<Vec<String>>,
        target: Option<usize>,
    ) -> PyResult<Self> {
        Ok(Self(NamedShapley {
            fit: graph::GraphShapley::from_bytes(content).or_raise()?.into(),
            values,
            names,
            target,
        }))
    }

    fn indices<'py>(&self, py: Python<'py>, sets: Vec<Vec<usize>>, run: PyRun) -> PyResult<Matrix<'py>> {
        Ok(run.detached(py, |run| self.0.fit.indices(&sets, run))?.into_pyarray(py))
    }

    fn up_to(
        &self,
        py: Python<'_>,
        order: usize,
        efficient: bool,
        run: PyRun,
    ) -> PyResult<Vec<(Vec<usize>, f64)>> {
        run.detached(py, |run| Ok(self.0.fit.up_to(order, efficient, run)?.into_iter().collect()))
    }

    fn profile<'py>(&self, py: Python<'py>) -> Matrix<'py> {
        py.detach(|| self.0.fit.profile()).into_pyarray(py)
    }

    fn worths(&self, py: Python<'_>, known: PyReadonlyArray2<'_, bool>, run: PyRun) -> PyResult<Vec<f64>> {
        let mut coalitions = Coalitions::new(known.as_array().ncols());
        known
            .as_array()
            .outer_iter()
            .for_each(|row| coalitions.push((0..row.len()).filter(|&player| row[player])));
        run.detached(py, |run| self.0.fit.worths(&coalitions, run))
    }
}

/// See `explain_pipeline` in `graph/_pipeline.py`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct PySearch {
    row: Vec<f64>,
    baseline: Vec<f64>,
    nodes: Vec<usize>,
    output: Option<usize>,
    sizes: [usize; 3],
    total: Option<usize>,
    weights: [f64; 3],
    moves: [usize; 3],
    rollouts: usize,
    samples: usize,
    exploration: f64,
    children: usize,
    hops: usize,
    bandit: String,
}

#[pyfunction]
pub(crate) fn explain_pipeline<'py>(
    py: Python<'py>,
    embedder: Bound<'py, PyAny>,
    scorer: Option<PyModel<'py>>,
    graph: PyGraph<'py>,
    given: PySearch,
    run: PyRun,
) -> PyResult<Crossing<graph::Found>> {
    let embedder = graph_model(embedder)?;
    let scorer = scorer.map(|scorer| scorer.model(0)).transpose()?;
    let graph = graph.graph()?;
    let PySearch {
        ref row,
        ref baseline,
        ref nodes,
        output,
        sizes,
        weights,
        moves,
        rollouts,
        samples,
        exploration,
        children,
        hops,
        ..
    } = given;
    let options = SearchOptions {
        sizes,
        total: given.total.unwrap_or(usize::MAX),
        weights,
        moves,
        rollouts,
        samples,
        exploration,
        children,
        hops,
        bandit: given.bandit.parse().or_raise()?,
    };
    let pipeline = Pipeline {
        embedder: &*embedder,
        scorer: scorer.as_deref(),
        graph: &graph,
        row,
        baseline,
        nodes,
        output,
    };
    run.detached(py, |run| graph::explain_pipeline(pipeline, options, run)).map(Crossing)
}

#[pyfunction]
pub(crate) fn read_graphs(
    py: Python<'_>,
    folder: PathBuf,
    width: Option<usize>,
    attributes: bool,
) -> PyResult<Vec<impl IntoPyObject<'_>>> {
    let stored = py.detach(|| apportion::io::read_graphs(&folder)).or_raise()?;
    let width =
        width.unwrap_or_else(|| stored.iter().map(|graph| graph.width(attributes)).fold(1, usize::max));
    let convert = |graph: apportion::io::StoredGraph| {
        Ok((
            graph.features(width, attributes).or_raise()?.into_pyarray(py),
            edge_index(py, &graph.edges),
            graph.label,
            graph.edge_truth.into_pyarray(py),
        ))
    };
    stored.into_iter().map(convert).collect()
}
