//! The players that can move the output for a node or a link. All others are worth exactly zero, and need no call.
//!
//! For one of our networks that follows from its layers. For any other model, a field is put to the test: the output must stay
//! the same when what lies outside it is removed, with several sets of the players inside.

use apportion_core::{Result, Run};
use apportion_games::{Coalitions, Game};
use rand::RngExt;

use crate::graph::{Neighbours, marked};
use crate::{GraphGame, Removal};

/// A field is tested with this many coalitions of its players, as far as the calls allow.
const TRIALS: std::ops::RangeInclusive<usize> = 3..=6;
/// The calls that tell whether a model also runs on the field alone.
const CROPPING_CALLS: usize = 2;
/// Past so many failures, the radius grows faster.
const NEAR_TRIES: usize = 4;

/// A game among the players in the field.
pub(crate) struct Narrowed<'a> {
    pub game: GraphGame<'a>,
    /// Their positions among all players, ascending.
    pub reached: Vec<usize>,
    /// The calls of the model that it took to find them.
    pub calls: usize,
}

impl<'a> GraphGame<'a> {
    /// Spends at most `allowance` calls.
    pub(crate) fn narrowed(&mut self, allowance: usize, run: &Run) -> Result<Narrowed<'a>> {
        let everyone = Vec::from_iter(0..self.players());
        if self.anchors.is_empty() {
            return Ok(Narrowed { game: self.clone(), reached: everyone, calls: 0 });
        }
        let upstream = self.distances(&Neighbours::senders(&self.graph));
        let Some(network) = self.model.network() else {
            let narrowed = self.tested_field(&upstream, allowance, run)?;
            return Ok(narrowed.unwrap_or_else(|| Narrowed {
                game: self.clone(),
                reached: everyone,
                calls: self.known.len(),
            }));
        };
        // The degree of the furthest sender counts, and so do that one's own senders.
        let with_degrees = network.depth() + usize::from(network.reads_degrees());
        let changes_edges = self.links.is_some() || self.removal == Removal::Delete;
        let reached =
            self.players_within(&upstream, if changes_edges { with_degrees } else { network.depth() });
        let game = self.among(&reached).cropped(&within(&upstream, with_degrees));
        Ok(Narrowed { game, reached, calls: 0 })
    }

    /// Each node's hops from the anchors; the largest number if there is no way.
    fn distances(&self, neighbours: &Neighbours) -> Vec<usize> {
        let mut distances = vec![usize::MAX; self.graph.nodes()];
        for (node, hops) in neighbours.reach(&self.anchors, usize::MAX, &mut vec![true; self.graph.nodes()]) {
            distances[node] = hops;
        }
        distances
    }

    /// Those with a node within `radius`, or with an edge that leads from there to the anchors. There is always one.
    fn players_within(&self, distances: &[usize], radius: usize) -> Vec<usize> {
        let mut is_reached = vec![false; self.players()];
        for (at, owner) in self.owners.iter().enumerate() {
            let is_near = if self.links.is_some() {
                let [from, to] = self.graph.edges[at].map(|node| distances[node]);
                from.min(to) < radius && from.max(to) <= radius
            } else {
                distances[at] <= radius && !(self.removal == Removal::Delete && distances[at] == 0)
            };
            owner.iter().for_each(|&player| is_reached[player] |= is_near);
        }
        is_reached[0] |= !is_reached.contains(&true);
        marked(&is_reached)
    }

    /// The smallest field that passes its test, if there is one short of all players.
    fn tested_field(
        &mut self,
        upstream: &[usize],
        allowance: usize,
        run: &Run,
    ) -> Result<Option<Narrowed<'a>>> {
        // A layer may send its messages against the edges.
        let around = self.distances(&Neighbours::new(self.graph.nodes(), self.graph.edges.iter().copied()));
        let furthest =
            upstream.iter().chain(&around).copied().filter(|&hops| hops < usize::MAX).max().unwrap_or(0);
        let mut radius = self.model.rounds().unwrap_or(1);
        let mut failed = vec![Vec::from_iter(0..self.players())];
        loop {
            for distances in [upstream, &around] {
                let reached = self.players_within(distances, radius);
                if failed.contains(&reached) {
                    continue;
                }
                let spare = allowance.saturating_sub(self.known.len() + CROPPING_CALLS);
                let trials = spare.div_ceil(2).min(*TRIALS.end());
                if !TRIALS.contains(&trials) {
                    return Ok(None);
                }
                if self.ignores_all_but(&reached, trials, run)? {
                    return self.on_field(reached, &within(&around, radius + 1)).map(Some);
                }
                failed.push(reached);
            }
            if radius > furthest {
                return Ok(None);
            }
            radius += if failed.len() > NEAR_TRIES { radius } else { 1 };
        }
    }

    /// The first trial has all the `reached` and nobody else, and costs one call. The others cost two.
    fn ignores_all_but(&mut self, reached: &[usize], trials: usize, run: &Run) -> Result<bool> {
        let rng = &mut run.rng("receptive field", self.known.len());
        let players = self.players();
        for trial in 0..trials {
            let near_share = [1.0, 0.0, 0.5, 0.8, 0.2, 0.5][trial];
            let far_share = if trial < 3 { 0.0 } else { 0.5 };
            let mut with_far = vec![true; players];
            let mut thinned = Vec::from_iter((0..players).map(|_| rng.random_bool(far_share)));
            for &player in reached {
                with_far[player] = rng.random_bool(near_share);
                thinned[player] = with_far[player];
            }
            run.checkpoint()?;
            let worths = [self.remembered(&with_far)?, self.remembered(&thinned)?];
            if !self.is_same(worths[0], worths[1]) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn remembered(&mut self, is_present: &[bool]) -> Result<f64> {
        if !is_present.contains(&false) {
            return Ok(self.whole);
        }
        let mut coalition = Coalitions::new(is_present.len());
        coalition.push(marked(is_present));
        if let Some(&worth) = self.known.get(coalition.bits(0)) {
            return Ok(worth);
        }
        let worth = self.worth(|player| is_present[player])?;
        self.known.insert(coalition.bits(0).to_vec(), worth);
        Ok(worth)
    }

    /// Where only features change, the same sums are made in the same order, so any difference is real.
    fn is_same(&self, first: f64, second: f64) -> bool {
        let changes_edges = self.links.is_some() || self.removal == Removal::Delete;
        first == second || (changes_edges && differ_by_rounding(first, second, self.whole))
    }

    /// The game among the `reached`, and on the kept nodes alone if the model gives the same there.
    fn on_field(&self, reached: Vec<usize>, is_kept: &[bool]) -> Result<Narrowed<'a>> {
        let game = self.among(&reached);
        let calls = self.known.len();
        if self.model.rounds().is_none() || !is_kept.contains(&false) {
            return Ok(Narrowed { game, reached, calls });
        }
        let cropped = game.cropped(is_kept);
        let is_same = |first, second| differ_by_rounding(first, second, self.whole);
        if !cropped.runs_alike(is_same)? {
            return Ok(Narrowed { game, reached, calls: calls + 1 });
        }
        let mut without_field = Coalitions::new(self.players());
        without_field.push((0..self.players()).filter(|player| reached.binary_search(player).is_err()));
        let is_alike = is_same(cropped.worth(|_| false)?, self.known[without_field.bits(0)]);
        Ok(Narrowed { game: if is_alike { cropped } else { game }, reached, calls: calls + CROPPING_CALLS })
    }
}

fn within(distances: &[usize], radius: usize) -> Vec<bool> {
    distances.iter().map(|&hops| hops <= radius).collect()
}

/// A model adds in another order on a graph of another size. Its precision shows in the numbers that it gives.
fn differ_by_rounding(first: f64, second: f64, whole: f64) -> bool {
    let is_single = [first, second, whole].iter().all(|&number| f64::from(number as f32) == number);
    let size = first.abs().max(second.abs()).max(whole.abs());
    (first - second).abs() <= size * if is_single { 2e-6 } else { 1e-13 }
}
