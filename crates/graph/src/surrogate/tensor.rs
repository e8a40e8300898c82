//! A tensor network, contracted from the leaves of its tree to the root, and differentiated on the way back.
//!
//! A core is affine in a few channels, each a weighted sum of its players' shares. With one player and one channel,
//! that is the usual pair of slices for absence and presence.

use std::ops::Range;

use apportion_core::{Random, Result, memory};
use apportion_numeric::distributions::normal;
use serde::{Deserialize, Serialize};

use super::{Gate, LANES, Lanes, Shape, add_product, add_scaled, one};

/// The state of a bond of the tree that carries the sum so far. State 0 carries a one, and the others are free.
const SUM: usize = 1;

#[derive(Serialize, Deserialize)]
struct Core {
    members: Vec<usize>,
    channels: usize,
    /// Where its parameters start: members by channels, then the constant slice, then a slice per channel.
    first: usize,
    /// Its entries in the workspace.
    entries: Range<usize>,
}

/// One contraction. Each list holds offsets into the workspace.
#[derive(Serialize, Deserialize)]
struct Step {
    rows: Vec<usize>,
    columns: Vec<usize>,
    shared: Vec<[usize; 2]>,
    out: usize,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Tensor {
    cores: Vec<Core>,
    steps: Vec<Step>,
    /// The size of the workspace, and the place of the result in it.
    space: (usize, usize),
    pub(super) parameters: Vec<f64>,
    /// How fast each parameter may learn. Those that act on everything below them are held back.
    pub(super) paces: Vec<f64>,
}

/// The values of all tensors at some gates, and the result's slopes by them.
pub(super) struct Swept {
    pub value: Lanes,
    /// Per core: the factor of its constant slice, then of each channel's.
    inputs: Vec<Vec<Lanes>>,
    slopes: Vec<Lanes>,
}

impl Tensor {
    /// A network that starts near the additive game with these `effects`, centred at one half.
    pub fn new(
        shape: &Shape,
        (bond, channels): (usize, usize),
        effects: &[f64],
        rng: &mut Random,
    ) -> Result<Self> {
        // A bond of the tree has its child's number, and the loops follow.
        let count = shape.members.len();
        let mut legs: Vec<Vec<usize>> = (0..count).map(|core| vec![core]).collect();
        (1..count).for_each(|core| legs[shape.parents[core]].push(core));
        shape
            .loops
            .iter()
            .enumerate()
            .for_each(|(at, ends)| ends.iter().for_each(|&core| legs[core].push(count + at)));
        memory::ensure_fits(
            &[count, bond.pow(4), 3 * bond + 6],
            8 * LANES,
            "the tensor network",
            "lower the bond",
        )?;
        let mut tensor = Self {
            cores: Vec::new(),
            steps: Vec::new(),
            space: (0, 0),
            parameters: Vec::new(),
            paces: Vec::new(),
        };
        for (members, legs) in shape.members.iter().zip(&legs) {
            let channels = members.len().min(channels);
            let first = tensor.parameters.len();
            let entries = tensor.reserve(bond.pow(legs.len() as u32));
            for (at, channel) in
                members.iter().flat_map(|&player| (0..channels).map(move |channel| (player, channel)))
            {
                let weight = if members.len() == 1 {
                    2.0
                } else if channel == 0 {
                    effects[at]
                } else {
                    2.0 * normal(rng) / (members.len() as f64).sqrt()
                };
                tensor.parameters.push(weight);
                tensor.paces.push(1.0 / (members.len() as f64).sqrt());
            }
            for (slice, entry) in
                (0..=channels).flat_map(|slice| (0..entries.len()).map(move |entry| (slice, entry)))
            {
                let state = |leg: usize| entry / bond.pow((legs.len() - 1 - leg) as u32) % bond;
                let sums = (1..legs.len()).filter(|&leg| legs[leg] < count && state(leg) == SUM).count();
                let is_idle = (1..legs.len()).filter(|&leg| state(leg) != 0).count() == sums;
                let is_global = sums > 0
                    || (state(0) == 0 && (1..legs.len()).all(|leg| legs[leg] < count || state(leg) == 0));
                let start = match (slice, state(0)) {
                    (0, 0 | SUM) if is_idle && sums == state(0) => 1.0,
                    (1, SUM) if is_idle && sums == 0 => {
                        if let [player] = members[..] {
                            effects[player] / 2.0
                        } else {
                            1.0
                        }
                    }
                    _ if is_global => 0.0,
                    (_, SUM) => 1e-3 * normal(rng),
                    _ => {
                        0.3 * normal(rng) / (entries.len() as f64 / bond as f64).sqrt()
                            * if is_idle { 2.0 } else { 1.0 }
                    }
                };
                tensor.parameters.push(start);
                tensor.paces.push(if is_global {
                    1.0 / count as f64
                } else if state(0) == SUM {
                    1.0 / (count as f64).sqrt()
                } else {
                    1.0
                });
            }
            tensor.cores.push(Core { members: members.clone(), channels, first, entries });
        }
        let mut starts: Vec<usize> = tensor.cores.iter().map(|core| core.entries.start).collect();
        for child in (1..count).rev() {
            let parent = shape.parents[child];
            let parent_legs = &legs[parent];
            let other = &legs[child];
            let part = |of: &[usize], and: &[usize], is_shared: bool| {
                Vec::from_iter(of.iter().copied().filter(|leg| and.contains(leg) == is_shared))
            };
            let rows = part(parent_legs, other, false);
            let columns = part(other, parent_legs, false);
            let shared = part(parent_legs, other, true);
            let offsets = |which: &[usize], among: &[usize], start: usize| {
                let stride = |leg: &usize| {
                    bond.pow(among.iter().rev().position(|candidate| candidate == leg).unwrap_or(0) as u32)
                };
                which.iter().fold(vec![start], |partial, leg| {
                    partial
                        .iter()
                        .flat_map(|at| (0..bond).map(move |state| at + state * stride(leg)))
                        .collect()
                })
            };
            let step = Step {
                rows: offsets(&rows, parent_legs, starts[parent]),
                columns: offsets(&columns, other, starts[child]),
                shared: offsets(&shared, parent_legs, 0)
                    .into_iter()
                    .zip(offsets(&shared, other, 0))
                    .map(Into::into)
                    .collect(),
                out: tensor.reserve(bond.pow((rows.len() + columns.len()) as u32)).start,
            };
            (starts[parent], legs[parent]) = (step.out, [rows, columns].concat());
            tensor.steps.push(step);
        }
        tensor.space.1 = starts[0] + SUM;
        Ok(tensor)
    }

    fn reserve(&mut self, entries: usize) -> Range<usize> {
        self.space.0 += entries;
        self.space.0 - entries..self.space.0
    }

    pub fn is_sound(&self, players: usize) -> bool {
        let (space, result) = self.space;
        let fits_core = |core: &Core| {
            let weights = core.members.len().saturating_mul(core.channels);
            let slices = core.entries.len().saturating_mul(core.channels.saturating_add(1));
            !core.entries.is_empty()
                && core.entries.end <= space
                && core.members.iter().all(|&player| player < players)
                && core.first.saturating_add(weights).saturating_add(slices) <= self.parameters.len()
        };
        let results = |step: &Step| step.rows.len().saturating_mul(step.columns.len());
        let fits_step = |step: &Step| {
            let reach = |starts: &[usize], side: usize| {
                let offset = step.shared.iter().map(|offsets| offsets[side]).fold(0, usize::max);
                starts.iter().all(|start| start.saturating_add(offset) < space)
            };
            reach(&step.rows, 0) && reach(&step.columns, 1) && step.out.saturating_add(results(step)) <= space
        };
        let sizes = self.cores.iter().map(|core| core.entries.len()).chain(self.steps.iter().map(results));
        result < space
            && self.cores.iter().all(fits_core)
            && self.steps.iter().all(fits_step)
            && sizes.fold(0, usize::saturating_add) == space
    }

    pub fn size(&self) -> usize {
        self.parameters.len()
            + self
                .steps
                .iter()
                .map(|step| step.rows.len() * step.columns.len() * step.shared.len())
                .sum::<usize>()
    }

    /// A core's weights of members by channels, and its slices.
    fn parts(&self, core: &Core) -> (&[f64], std::slice::ChunksExact<'_, f64>) {
        let (weights, rest) = self.parameters[core.first..].split_at(core.members.len() * core.channels);
        (weights, rest[..(1 + core.channels) * core.entries.len()].chunks_exact(core.entries.len()))
    }

    fn inputs<const SERIES: bool>(&self, core: &Core, gates: &[Gate]) -> Vec<Lanes> {
        let mut inputs = vec![[0.0; LANES]; 1 + core.channels];
        let differentiated = core.members.iter().filter(|&&player| gates[player].is_none()).count();
        inputs[0] = if differentiated == 0 { one::<SERIES>() } else { inputs[0] };
        for (&player, weights) in core.members.iter().zip(self.parts(core).0.chunks(core.channels.max(1))) {
            let share = match (gates[player], differentiated) {
                (Some(share), 0) => add_scaled(share, -0.5, &one::<SERIES>()),
                (None, 1) => one::<SERIES>(),
                _ => continue,
            };
            inputs[1..]
                .iter_mut()
                .zip(weights)
                .for_each(|(input, &weight)| *input = add_scaled(*input, weight, &share));
        }
        inputs
    }

    /// Contracts. `seed` turns the value into the weight of the slopes, or `None` if none are wanted.
    pub(super) fn contract<const SERIES: bool>(
        &self,
        gates: &[Gate],
        seed: impl Fn(&Lanes) -> Option<Lanes>,
    ) -> Swept {
        let (mut values, inputs): (_, Vec<_>) = (
            vec![[0.0; LANES]; self.space.0],
            self.cores.iter().map(|core| self.inputs::<SERIES>(core, gates)).collect(),
        );
        for (core, inputs) in self.cores.iter().zip(&inputs) {
            for (slice, input) in self.parts(core).1.zip(inputs) {
                values[core.entries.clone()]
                    .iter_mut()
                    .zip(slice)
                    .for_each(|(value, &entry)| *value = add_scaled(*value, entry, input));
            }
        }
        let cells = |step: &'_ Step, visit: &mut dyn FnMut(usize, usize, usize)| {
            step.rows
                .iter()
                .flat_map(|&row| step.columns.iter().map(move |&column| (row, column)))
                .zip(step.out..)
                .for_each(|((row, column), out)| visit(row, column, out));
        };
        for step in &self.steps {
            cells(step, &mut |row, column, out| {
                values[out] = step.shared.iter().fold([0.0; LANES], |sum, [a, b]| {
                    add_product::<SERIES>(sum, &values[row + a], &values[column + b])
                })
            });
        }
        let value = values[self.space.1];
        let Some(seed) = seed(&value) else { return Swept { value, inputs, slopes: Vec::new() } };
        let mut slopes = vec![[0.0; LANES]; self.space.0];
        slopes[self.space.1] = seed;
        for step in self.steps.iter().rev() {
            cells(step, &mut |row, column, out| {
                let slope = slopes[out];
                for [a, b] in step.shared.iter().map(|[a, b]| [row + a, column + b]) {
                    slopes[a] = add_product::<SERIES>(slopes[a], &slope, &values[b]);
                    slopes[b] = add_product::<SERIES>(slopes[b], &slope, &values[a]);
                }
            });
        }
        Swept { value, inputs, slopes }
    }

    /// The slope by each of a core's channels.
    fn channel_slopes(&self, core: &Core, swept: &Swept) -> Vec<Lanes> {
        let dot = |slice: &[f64]| {
            slice
                .iter()
                .zip(&swept.slopes[core.entries.clone()])
                .fold([0.0; LANES], |sum, (&entry, slope)| add_scaled(sum, entry, slope))
        };
        self.parts(core).1.skip(1).map(dot).collect()
    }

    pub fn sweep<const SERIES: bool>(&self, gates: &[Gate]) -> (Lanes, Vec<Lanes>) {
        let swept = self.contract::<SERIES>(gates, |_| Some(one::<SERIES>()));
        let mut slopes = vec![[0.0; LANES]; gates.len()];
        // A core is affine, so two of its players never interact.
        for core in
            self.cores.iter().filter(|core| core.members.iter().all(|&player| gates[player].is_some()))
        {
            let channels = self.channel_slopes(core, &swept);
            for (&player, weights) in core.members.iter().zip(self.parts(core).0.chunks(core.channels.max(1)))
            {
                slopes[player] = weights
                    .iter()
                    .zip(&channels)
                    .fold([0.0; LANES], |sum, (&weight, slope)| add_scaled(sum, weight, slope));
            }
        }
        (swept.value, slopes)
    }

    /// Adds the slopes by the parameters, summed over the lanes, to `sums`.
    pub(super) fn add_gradient(&self, gates: &[Gate], swept: &Swept, sums: &mut [f64]) {
        let dot = |a: &Lanes, b: &Lanes| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        for (core, inputs) in self.cores.iter().zip(&swept.inputs) {
            let channels = self.channel_slopes(core, swept);
            let shares =
                core.members.iter().map(|&player| gates[player].unwrap_or_default().map(|share| share - 0.5));
            let by_weights = shares.flat_map(|share| channels.iter().map(move |slope| dot(&share, slope)));
            let by_entries = inputs.iter().flat_map(|input| {
                swept.slopes[core.entries.clone()].iter().map(move |slope| dot(input, slope))
            });
            let mut at = core.first;
            by_weights.chain(by_entries).for_each(|slope| (sums[at], at) = (sums[at] + slope, at + 1));
        }
    }
}

#[cfg(test)]
mod tests {
    use apportion_core::Run;

    use super::*;
    use crate::graph::Neighbours;

    #[test]
    fn it_starts_additive_and_its_gradient_matches_finite_differences() {
        let run = Run::default();
        let effects = [0.3, -1.0, 0.5, 2.0, 0.1, 0.7, -0.2, 0.9];
        let neighbours = Neighbours::new(8, [[0, 1], [1, 2], [2, 0], [0, 3], [0, 4], [0, 5], [2, 3]]);
        let gates: Vec<Gate> = (0..8).map(|player| Some([0.1 * f64::from(player); LANES])).collect();
        for shape in [
            Shape::of(&neighbours),
            Shape::coarse(&neighbours, 3, &run).unwrap(),
            Shape::chain((0..8).collect()),
        ] {
            let rng = &mut run.rng("test", 0);
            let mut tensor = Tensor::new(&shape, (3, 2), &effects, rng).unwrap();
            tensor
                .sweep::<false>(&gates)
                .1
                .iter()
                .zip(effects)
                .for_each(|(slope, effect)| assert!((slope[0] - effect).abs() < 0.02));
            tensor.parameters.iter_mut().for_each(|parameter| *parameter += 0.1 * normal(rng));
            let mut sums = vec![0.0; tensor.parameters.len()];
            tensor.add_gradient(
                &gates,
                &tensor.contract::<false>(&gates, |_| Some([1.0 / 8.0; LANES])),
                &mut sums,
            );
            for (at, slope) in sums.into_iter().enumerate() {
                let [below, above] = [-1.0, 1.0].map(|step| {
                    tensor.parameters[at] += step;
                    let value = tensor.sweep::<false>(&gates).0[0];
                    tensor.parameters[at] -= step;
                    value
                });
                assert!(((above - below) / 2.0 - slope).abs() < 1e-10);
            }
        }
    }
}
