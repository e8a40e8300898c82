//! Layer-wise relevance of walks and subgraphs, each in one backward pass.
//!
//! The pass carries multipliers, that is relevance divided by activation. A rule is then two factors per output of a
//! layer: one for the contributions that raise it, and one for those that lower it. A walk has a node at the input
//! and one after each round of messages, and each of those levels is weighted by a mask. Where a path skips a round,
//! its walk stays in place.

use std::sync::Arc;

use apportion_core::{Result, refuse};
use apportion_numeric::product;
use ndarray::{Array2, Axis, Zip, concatenate, s};

use crate::network::{Layer, Message, Part, Spread};
use crate::{Graph, GraphNetwork, Target};

/// The most groups in one interaction.
const MOST_GROUPS: usize = 16;

/// How a layer's relevance is shared among its contributions.
#[derive(Clone, Debug, PartialEq)]
pub enum Rule {
    /// Contributions of the output's sign count `1 + gamma` times. There is one gamma, or one per round of messages,
    /// of which the readout takes the last; with none, it falls evenly from 3 to 0.
    Gamma(Vec<f64>),
    /// Those of the output's sign share `1 + beta` of it, and the others `-beta`.
    AlphaBeta(f64),
}

/// Relevance by where it arrives and by where it passes.
#[derive(Clone, Debug, PartialEq)]
pub struct Flows {
    /// Nodes by features.
    pub features: Array2<f64>,
    /// What runs along each edge, summed over the rounds.
    pub edges: Vec<f64>,
}

/// What the backward pass needs of a layer with weights.
struct Shares {
    /// Rows by the factors for raising contributions, then those for lowering ones.
    factors: Array2<f64>,
    /// Per part: from those columns to the inputs; then, if some inputs are negative, to the inputs once more.
    weights: Vec<Array2<f64>>,
}

/// One output of one network on one graph, ready for any number of questions.
pub struct Relevance {
    pub(crate) network: Arc<GraphNetwork>,
    pub(crate) graph: Graph,
    pub(crate) target: Target,
    activations: Vec<Array2<f64>>,
    shares: Vec<Option<Shares>>,
    /// Per spread and source.
    messages: Vec<Vec<Vec<Message>>>,
    output: f64,
}

impl Relevance {
    /// `epsilon` is added to each denominator, away from zero.
    ///
    /// # Errors
    /// The graph, the target or the rule does not suit the network.
    pub fn new(
        network: Arc<GraphNetwork>,
        graph: Graph,
        target: Target,
        rule: &Rule,
        epsilon: f64,
    ) -> Result<Self> {
        network.check(&graph)?;
        if network.is_weighted() && graph.weights.iter().flatten().any(|&weight| weight < 0.0) {
            refuse!(Input, "relevance needs edge weights of zero or more; Shapley values take any");
        }
        let activations = network.activations(&graph, &[]);
        let rounds = network.depth();
        let numbers = match rule {
            Rule::Gamma(gammas) => &gammas[..],
            Rule::AlphaBeta(beta) => std::slice::from_ref(beta),
        };
        if ![0, 1, rounds].contains(&numbers.len())
            || numbers.iter().chain([&epsilon]).any(|number| !(0.0..1e100).contains(number))
        {
            refuse!(
                Input,
                "give one gamma, or one for each of the {rounds} rounds of messages; gamma, beta and epsilon must not be negative"
            );
        }
        let target = target.resolved(&activations[network.layers.len()], graph.nodes())?;
        let all: Vec<_> = network.spreads.iter().map(|spread| spread.messages(&graph)).collect();
        let shares = |(at, layer): (usize, &Layer)| {
            let Layer::Mix(parts, bias) = layer else { return None };
            let stage = network.stages[at + 1];
            let outputs = &activations[at + 1];
            let round = if stage.is_pooled { rounds } else { stage.depth }.max(1) - 1;
            let strength = numbers.get(round).or(numbers.first()).copied().unwrap_or(if stage.is_pooled {
                0.0
            } else {
                3.0 - 3.0 * round as f64 / (rounds.max(2) - 1) as f64
            });
            let mut raising = Array2::zeros(outputs.dim()) + bias.mapv(|bias| bias.max(0.0));
            let mut weights = Vec::new();
            for Part { source, spread, weights: own } in parts {
                let inputs = &activations[*source];
                let own = own.as_ref()?;
                let up = own.mapv(|weight| weight.max(0.0));
                let down = own.mapv(|weight| weight.min(0.0));
                let mut sent = product(inputs.mapv(|cell| cell.max(0.0)).view(), up.view());
                let mut back = concatenate![Axis(0), up.t(), down.t()];
                if inputs.iter().any(|&cell| cell < 0.0) {
                    sent += &product(inputs.mapv(|cell| cell.min(0.0)).view(), down.view());
                    back = concatenate![Axis(1), back, concatenate![Axis(0), down.t(), up.t()]];
                }
                raising += &spread.apply(&all[network.spread_index(*spread)], &sent);
                weights.push(back);
            }
            let both = Zip::from(outputs)
                .and(&raising)
                .map_collect(|&output, &raising| factors(rule, strength, epsilon, output, raising));
            let factors = Array2::from_shape_fn((both.nrows(), 2 * both.ncols()), |(row, at)| {
                both[(row, at % both.ncols())][at / both.ncols()]
            });
            Some(Shares { factors, weights })
        };
        let shares = network.layers.iter().enumerate().map(shares).collect();
        let by_source = |messages: Vec<Message>| {
            let mut lists = vec![Vec::new(); graph.nodes()];
            messages.into_iter().for_each(|message| lists[message.0].push(message));
            lists
        };
        let output = target.read(&activations[network.layers.len()])?;
        let messages = all.into_iter().map(by_source).collect();
        Ok(Self { network, graph, target, activations, shares, messages, output })
    }

    /// The output that is explained. What the whole graph's relevance lacks of it, biases have absorbed.
    pub fn output(&self) -> f64 {
        self.output
    }

    /// Plain relevance, without masks.
    pub fn flows(&self) -> Flows {
        let mut edges = vec![0.0; self.graph.edges.len()];
        Flows {
            features: self.backward(&Vec::from_iter(0..self.graph.nodes()), |_, _| 1.0, &mut edges),
            edges,
        }
    }

    /// The relevance of one walk, from the input on.
    ///
    /// # Errors
    /// It has the wrong length, or a node is out of range.
    pub fn walk(&self, nodes: &[usize]) -> Result<f64> {
        if nodes.len() != self.network.depth() + 1 {
            refuse!(
                Input,
                "a walk through this network has {} nodes, not {}",
                self.network.depth() + 1,
                nodes.len()
            );
        }
        let active = crate::graph::marked(&self.graph.members(nodes)?);
        Ok(self.backward(&active, |level, node| f64::from(nodes[level] == node), &mut []).sum())
    }

    /// The sum over the walks that touch `nodes`, each discounted by `alpha` for every step outside.
    ///
    /// # Errors
    /// A node is out of range, or `alpha` is not from 0 to 1.
    pub fn subgraph(&self, nodes: &[usize], alpha: f64) -> Result<f64> {
        if !(0.0..=1.0).contains(&alpha) {
            refuse!(Input, "alpha must be from 0 to 1, got {alpha}");
        }
        let is_in = self.graph.members(nodes)?;
        let weighted = |inside: f64| {
            let weight = |node: usize| if is_in[node] { inside } else { alpha };
            let active: Vec<usize> = (0..is_in.len()).filter(|&node| weight(node) != 0.0).collect();
            if active.is_empty() {
                0.0
            } else {
                self.backward(&active, |_, node| weight(node), &mut []).sum()
            }
        };
        Ok(weighted(1.0) - weighted(0.0))
    }

    /// The relevance of the walks that stay within the groups, and need every one of them.
    ///
    /// # Errors
    /// A node is out of range, or there are more than 16 groups.
    pub fn interaction(&self, groups: &[Vec<usize>], run: &apportion_core::Run) -> Result<f64> {
        if groups.len() > MOST_GROUPS {
            refuse!(Limit, "an interaction has at most {MOST_GROUPS} groups, not {}", groups.len());
        }
        let terms = run.map(0..1_usize << groups.len(), 1 << 16, |set, _| {
            let nodes: Vec<usize> = (0..groups.len())
                .filter(|at| set >> at & 1 == 1)
                .flat_map(|at| &groups[at])
                .copied()
                .collect();
            Ok(self.subgraph(&nodes, 0.0)? * (-1.0_f64).powi(groups.len() as i32 - set.count_ones() as i32))
        })?;
        Ok(terms.iter().sum())
    }

    /// The relevance at the input of the `active` nodes, which ascend and hold all that `mask(level, node)` lets through.
    fn backward(
        &self,
        active: &[usize],
        mask: impl Fn(usize, usize) -> f64,
        edges: &mut [f64],
    ) -> Array2<f64> {
        let GraphNetwork { layers, stages, .. } = &*self.network;
        let rounds = self.network.depth();
        let mut place = vec![None; self.graph.nodes()];
        active.iter().enumerate().for_each(|(at, &node)| place[node] = Some(at));
        let rows_of = |stage: usize| if stages[stage].is_pooled { &[0][..] } else { active };
        let mut multipliers: Vec<Array2<f64>> =
            (0..stages.len()).map(|at| Array2::zeros((rows_of(at).len(), stages[at].width))).collect();
        if let Some(row) = self.target.node.map_or(Some(0), |node| place[node]) {
            multipliers[layers.len()].row_mut(row).assign(&ndarray::aview1(&self.target.weights));
        }
        for (at, layer) in layers.iter().enumerate().rev() {
            let mut own = std::mem::take(&mut multipliers[at + 1]);
            let parts = match layer {
                Layer::Mix(parts, _) => parts,
                Layer::Relu(source) => {
                    for (row, &node) in rows_of(at + 1).iter().enumerate() {
                        Zip::from(multipliers[*source].row_mut(row))
                            .and(own.row(row))
                            .and(self.activations[at + 1].row(node))
                            .for_each(|sum, own, &output| *sum += if output > 0.0 { *own } else { 0.0 });
                    }
                    continue;
                }
            };
            if let Some(Shares { factors, .. }) = &self.shares[at] {
                let mut both = factors.select(Axis(0), rows_of(at + 1));
                both.axis_chunks_iter_mut(Axis(1), own.ncols()).for_each(|mut half| half *= &own);
                own = both;
            }
            for (index, &Part { source, spread, .. }) in parts.iter().enumerate() {
                let sent =
                    self.shares[at].as_ref().map(|shares| product(own.view(), shares.weights[index].view()));
                let sent = sent.as_ref().unwrap_or(&own);
                let width = stages[source].width;
                let level = if stages[at + 1].is_pooled { rounds } else { stages[at + 1].depth };
                let stays = stages[source].depth + 1..if stages[source].is_pooled {
                    0
                } else {
                    level + usize::from(!spread.is_message())
                };
                for (row, &node) in rows_of(source).iter().enumerate() {
                    let itself = [(node, node, 1.0, None)];
                    let inputs = self.activations[source].row(node);
                    let staying: f64 = stays.clone().map(|level| mask(level, node)).product();
                    for &(_, to, weight, edge) in if spread == Spread::Own {
                        &itself[..]
                    } else {
                        &self.messages[self.network.spread_index(spread)][node]
                    } {
                        let Some(target) = (if stages[at + 1].is_pooled { Some(0) } else { place[to] })
                        else {
                            continue;
                        };
                        let weight =
                            weight * staying * if spread.is_message() { mask(level, to) } else { 1.0 };
                        let mut flow = 0.0;
                        let sent = sent.row(target);
                        Zip::from(multipliers[source].row_mut(row))
                            .and(inputs)
                            .and(sent.slice(s![..width]))
                            .and(sent.slice(s![sent.len() - width..]))
                            .for_each(|sum, &input, positive, negative| {
                                let share = weight * if input < 0.0 { negative } else { positive };
                                (*sum, flow) = (*sum + share, flow + share * input);
                            });
                        edge.and_then(|edge| edges.get_mut(edge)).into_iter().for_each(|sum| *sum += flow);
                    }
                }
            }
        }
        let mut found = multipliers.swap_remove(0) * self.graph.features.select(Axis(0), active);
        found.outer_iter_mut().zip(active).for_each(|(mut row, &node)| row *= mask(0, node));
        found
    }
}

/// The factors for raising and for lowering contributions, where the first sum to `raising`.
fn factors(rule: &Rule, strength: f64, epsilon: f64, output: f64, raising: f64) -> [f64; 2] {
    let (with, against) =
        if output < 0.0 { (output - raising, raising) } else { (raising, output - raising) };
    let over = |sum: f64| if sum == 0.0 { 0.0 } else { output / (sum + epsilon.copysign(sum)) };
    let [with, against] = match rule {
        Rule::Gamma(_) if strength == 0.0 && epsilon == 0.0 => [1.0; 2],
        Rule::Gamma(_) => [1.0 + strength, 1.0].map(|weight| weight * over(output + strength * with)),
        // With nothing against, the one side has it all.
        Rule::AlphaBeta(_) if against.abs() <= 1e-12 * with.abs() => [over(with), 0.0],
        Rule::AlphaBeta(_) => [(1.0 + strength) * over(with), -strength * over(against)],
    };
    if output < 0.0 { [against, with] } else { [with, against] }
}
