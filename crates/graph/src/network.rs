//! A message-passing network as a list of layers, each a sum of linear maps of earlier ones, or a ReLU.

use apportion_core::{Result, memory, refuse, saved};
use apportion_numeric::product;
use ndarray::{Array1, Array2, CowArray};
use serde::{Deserialize, Serialize};

use crate::Graph;

const FORMAT: saved::Format = saved::Format { name: "graph network", version: 1 };

/// How rows are mixed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Spread {
    /// Each stays itself.
    Own,
    /// The sum of the senders, plus the node itself with this weight.
    Sum(f64),
    /// The mean of the senders.
    Mean,
    /// Each message is divided by the roots of both ends' degrees. With `true`, each node has exactly one self-loop.
    Symmetric(bool),
    /// All nodes into one row: their mean with `true`, and else their sum.
    Pool(bool),
    /// The sum of the senders, each times its edge's weight.
    WeightedSum,
    /// That sum, divided by their number.
    WeightedMean,
    /// As `Symmetric`, with the edges' weights, whose sums are the degrees.
    WeightedSymmetric(bool),
}

/// A message: its source, target and weight, and the edge that it runs along, if any.
pub(crate) type Message = (usize, usize, f64, Option<usize>);

impl Spread {
    pub(crate) fn is_message(self) -> bool {
        !matches!(self, Self::Own | Self::Pool(_))
    }

    fn is_weighted(self) -> bool {
        matches!(self, Self::WeightedSum | Self::WeightedMean | Self::WeightedSymmetric(_))
    }

    pub(crate) fn messages(self, graph: &Graph) -> Vec<Message> {
        let nodes = graph.nodes();
        let adds_loops = matches!(self, Self::Symmetric(true) | Self::WeightedSymmetric(true));
        let weights = graph.weights.as_ref().filter(|_| self.is_weighted());
        let weight = |edge: usize| weights.map_or(1.0, |weights| weights[edge]);
        let loops = |weight: f64| (0..nodes).map(move |node| (node, node, weight, None));
        let edges = graph.edges.iter().enumerate().filter(|(_, [from, to])| from != to || !adds_loops);
        let mut messages: Vec<Message> =
            edges.map(|(at, &[from, to])| (from, to, weight(at), Some(at))).collect();
        let first_loop = messages.len();
        match self {
            Self::Own => return Vec::new(),
            Self::Pool(is_mean) => {
                return (0..nodes)
                    .map(|node| (node, 0, if is_mean { 1.0 / nodes as f64 } else { 1.0 }, None))
                    .collect();
            }
            Self::Sum(own) => return messages.into_iter().chain(loops(own)).collect(),
            Self::WeightedSum => return messages,
            _ => messages.extend(loops(1.0).filter(|_| adds_loops)),
        }
        // A loop that the graph has already keeps its weight.
        for (at, &[node, _]) in
            graph.edges.iter().enumerate().filter(|(_, [from, to])| from == to && adds_loops)
        {
            messages[first_loop + node].2 = weight(at);
        }
        let is_mean = matches!(self, Self::Mean | Self::WeightedMean);
        let mut degrees = vec![0.0; nodes];
        messages.iter().for_each(|message| degrees[message.1] += if is_mean { 1.0 } else { message.2 });
        for (from, to, weight, _) in &mut messages {
            let divisor: f64 =
                if is_mean { degrees[*to] } else { degrees[*from].sqrt() * degrees[*to].sqrt() };
            *weight = if divisor == 0.0 { 0.0 } else { *weight / divisor };
        }
        messages
    }

    pub(crate) fn apply<'a>(
        self,
        messages: &[Message],
        rows: &'a Array2<f64>,
    ) -> CowArray<'a, f64, ndarray::Ix2> {
        if self == Self::Own {
            return rows.into();
        }
        let width = rows.ncols();
        let mut mixed = Array2::zeros((if self.is_message() { rows.nrows() } else { 1 }, rows.ncols()));
        let cells = rows.as_slice().expect("in standard layout");
        let sums = mixed.as_slice_mut().expect("new");
        for &(from, to, weight, _) in messages {
            sums[to * width..][..width]
                .iter_mut()
                .zip(&cells[from * width..])
                .for_each(|(sum, cell)| *sum += weight * cell);
        }
        mixed.into()
    }
}

/// One term of a layer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Part {
    /// What it reads: 0 is the input, and 1 the first layer.
    pub source: usize,
    /// How rows are mixed.
    pub spread: Spread,
    /// Inputs by outputs; `None` leaves the columns as they are. A layer's parts all have weights, or none has.
    pub weights: Option<Array2<f64>>,
}

/// One step of a network.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Layer {
    /// The sum of its parts, and a bias.
    Mix(Vec<Part>, Array1<f64>),
    /// The positive part of a source.
    Relu(usize),
}

/// What is known of the input or of a layer's output before any graph is seen.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stage {
    pub width: usize,
    /// The rounds of messages behind it.
    pub depth: usize,
    pub is_pooled: bool,
}

/// A network of ReLUs and linear messages. Its last layer is its output.
#[derive(Clone, Debug, PartialEq)]
pub struct GraphNetwork {
    pub(crate) layers: Vec<Layer>,
    pub(crate) stages: Vec<Stage>,
    /// The distinct spreads.
    pub(crate) spreads: Vec<Spread>,
}

impl GraphNetwork {
    /// For nodes with `width` features.
    ///
    /// # Errors
    /// The layers do not fit together, or hold numbers that are not finite.
    pub fn new(width: usize, layers: Vec<Layer>) -> Result<Self> {
        let mut stages = vec![Stage { width, depth: 0, is_pooled: false }];
        let mut spreads = Vec::new();
        for (at, layer) in layers.iter().enumerate() {
            let Some(stage) = stage_of(layer, &stages) else {
                refuse!(
                    Model,
                    "layer {at} of the graph network does not fit those before it, or holds numbers that are not finite"
                )
            };
            stages.push(stage);
            let Layer::Mix(parts, _) = layer else { continue };
            for part in parts {
                spreads.extend((!spreads.contains(&part.spread)).then_some(part.spread));
            }
        }
        Ok(Self { layers, stages, spreads })
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    /// It is something else, or damaged.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        FORMAT.read(bytes).and_then(|(width, layers)| Self::new(width, layers))
    }

    /// The network in a versioned format.
    pub fn to_bytes(&self) -> Vec<u8> {
        FORMAT.write(&(self.width(), &self.layers))
    }

    /// How many features a node has.
    pub fn width(&self) -> usize {
        self.stages[0].width
    }

    /// The rounds of messages.
    pub fn depth(&self) -> usize {
        self.last().depth
    }

    /// Whether it gives one row per graph, and not one per node.
    pub fn is_pooled(&self) -> bool {
        self.last().is_pooled
    }

    /// Whether any layer takes the edges' weights.
    pub fn is_weighted(&self) -> bool {
        self.spreads.iter().any(|spread| spread.is_weighted())
    }

    /// Whether a message depends on the degree of its sender.
    pub(crate) fn reads_degrees(&self) -> bool {
        self.spreads
            .iter()
            .any(|spread| matches!(spread, Spread::Symmetric(_) | Spread::WeightedSymmetric(_)))
    }

    fn last(&self) -> Stage {
        self.stages[self.layers.len()]
    }

    /// Checks that `graph` suits the network and fits in memory.
    ///
    /// # Errors
    /// It does not.
    pub fn check(&self, graph: &Graph) -> Result<()> {
        if graph.features.ncols() != self.width() {
            refuse!(
                Input,
                "the network takes {} features per node, but the graph has {}",
                self.width(),
                graph.features.ncols()
            );
        }
        if self.is_weighted() && graph.weights.is_none() {
            refuse!(Input, "the network takes a weight per edge, but the graph has none; pass edge_weight");
        }
        let width = self.stages.iter().fold(0_usize, |sum, stage| sum.saturating_add(stage.width));
        memory::ensure_fits(
            &[graph.nodes(), width],
            40,
            "the activations",
            "explain a node's neighbourhood alone",
        )
    }

    pub(crate) fn spread_index(&self, spread: Spread) -> usize {
        self.spreads.iter().position(|&own| own == spread).expect("all were listed")
    }

    /// The input, then each layer's output. Nodes that are `silent` have zeros until messages start.
    pub(crate) fn activations(&self, graph: &Graph, silent: &[usize]) -> Vec<Array2<f64>> {
        let messages: Vec<_> = self.spreads.iter().map(|spread| spread.messages(graph)).collect();
        let mut found = vec![graph.features.clone()];
        for (layer, stage) in self.layers.iter().zip(&self.stages) {
            let latest = found.last_mut().expect("the input is there");
            silent
                .iter()
                .filter(|_| stage.depth == 0 && !stage.is_pooled)
                .for_each(|&node| latest.row_mut(node).fill(0.0));
            found.push(match layer {
                Layer::Relu(source) => found[*source].mapv(|cell| cell.max(0.0)),
                Layer::Mix(parts, bias) => {
                    let term = |part: &Part| {
                        let mixed =
                            part.spread.apply(&messages[self.spread_index(part.spread)], &found[part.source]);
                        match &part.weights {
                            Some(weights) => product(mixed.view(), weights.view()),
                            None => mixed.into_owned(),
                        }
                    };
                    let mut sum =
                        parts.iter().map(term).reduce(|sum, term| sum + term).expect("a layer has a part");
                    sum.as_slice_mut()
                        .expect("in standard layout")
                        .iter_mut()
                        .zip(bias.as_slice().expect("owned").iter().cycle())
                        .for_each(|(cell, bias)| *cell += bias);
                    sum
                }
            });
        }
        found
    }
}

fn stage_of(layer: &Layer, stages: &[Stage]) -> Option<Stage> {
    let (parts, bias) = match layer {
        Layer::Relu(source) => return stages.get(*source).copied(),
        Layer::Mix(parts, bias) => (parts, bias),
    };
    let is_pooled =
        |part: &Part| Some(stages.get(part.source)?.is_pooled || matches!(part.spread, Spread::Pool(_)));
    let mut stage = Stage { width: bias.len(), depth: 0, is_pooled: is_pooled(parts.first()?)? };
    for part in parts {
        let source = stages.get(part.source)?;
        let shape = part.weights.as_ref().map_or((source.width, source.width), Array2::dim);
        let own = if let Spread::Sum(own) = &part.spread { Some(own) } else { None };
        let fits = shape == (source.width, bias.len())
            && !bias.is_empty()
            && is_pooled(part)? == stage.is_pooled
            && (part.spread == Spread::Own || !source.is_pooled)
            && part.weights.is_some() == parts[0].weights.is_some();
        (fits && part.weights.iter().flatten().chain(bias).chain(own).all(|number| number.is_finite()))
            .then_some(())?;
        stage.depth = stage.depth.max(source.depth + usize::from(part.spread.is_message()));
    }
    Some(stage)
}
