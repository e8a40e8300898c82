//! Three tree searches that take turns. A move drops one item.

use apportion_core::{Result, Run, first_largest, refuse};
use rustc_hash::FxHashMap;

use super::bandit::History;
use super::scoring::Scorer;
use super::{Bandit, COLUMNS, FEATURES, Found, NODES, Pipeline, SearchOptions, Triple};
use crate::graph::{Neighbours, marked};

struct Child {
    triple: Triple,
    /// Its value among its siblings, from 0 for the worst to 1 for the best.
    prior: f64,
    visits: f64,
    rewards: f64,
}

struct Search<'a> {
    scorer: Scorer<'a>,
    options: SearchOptions,
    neighbours: Neighbours,
    /// The nodes that must stay.
    anchors: &'a [usize],
    children: FxHashMap<(Triple, usize), Vec<Child>>,
    /// The least and the greatest reward so far, which make the search blind to the output's scale.
    range: (f64, f64),
}

/// The triple with the highest score that the search meets.
///
/// # Errors
/// The options or the inputs do not fit together, or a model fails.
pub fn explain_pipeline(pipeline: Pipeline<'_>, options: SearchOptions, run: &Run) -> Result<Found> {
    let SearchOptions { sizes, total, weights, moves, rollouts, samples, exploration, children, .. } =
        options;
    let Pipeline { graph, row, nodes: anchors, .. } = pipeline;
    let least = pipeline.nodes.len().max(1);
    if row.len() != pipeline.baseline.len() {
        refuse!(Input, "the row has {} columns, but its baseline has {}", row.len(), pipeline.baseline.len());
    }
    if sizes[NODES] < least
        || sizes.contains(&0)
        || total < least + 2
        || moves.contains(&0)
        || rollouts.min(children) == 0
        || samples < 2
        || !(exploration + weights.iter().sum::<f64>()).is_finite()
    {
        refuse!(
            Input,
            "the sizes must leave room for one column, {least} node(s) and one node feature; counts must be positive, samples at least 2, and weights finite"
        );
    }
    graph.members(anchors)?;
    let neighbours = Neighbours::new(
        graph.nodes(),
        graph.edges.iter().copied().chain(anchors.windows(2).map(|link| [link[0], link[1]])),
    );
    let mut is_far = vec![!anchors.is_empty(); graph.nodes()];
    neighbours.reach(anchors, options.hops, &mut is_far);
    let all = [
        vec![true; row.len()],
        is_far.iter().map(|is_far| !is_far).collect(),
        vec![true; graph.features.ncols()],
    ];
    let mut search = Search {
        scorer: Scorer::new(pipeline, all, &run.stage(0.0, 0.0))?,
        options,
        neighbours,
        anchors,
        children: FxHashMap::default(),
        range: (f64::INFINITY, f64::NEG_INFINITY),
    };
    search.scorer.draw(samples, 0, run)?;
    let mut history = History::default();
    let rng = &mut run.rng("bandit", 0);
    let mut best = None::<(f64, Triple)>;
    for rollout in 0..rollouts {
        let run = &run.stage(rollout as f64 / rollouts as f64, rollout as f64 / rollouts as f64);
        let mut triple = search.scorer.all.clone();
        loop {
            let open: Vec<usize> = (0..3).filter(|&part| search.is_open(&triple, part)).collect();
            if open.is_empty() {
                break;
            }
            let part = history.choose(options.bandit, &open, &triple, rng)?;
            let (after, score) = search.turn(triple.clone(), part, run)?;
            let fidelity = (options.bandit == Bandit::Fidelity)
                .then(|| search.scorer.fidelity(&after, run))
                .transpose()?;
            history.record(part, &triple, fidelity.map_or(score, |([without, alone], _)| without - alone));
            triple = after;
        }
        let score = search.score(&triple, run)?.0;
        best = best.filter(|best| best.0 >= score).or(Some((score, triple)));
    }
    // The best of many noisy scores is too high, so it is measured again.
    let triple = best.expect("there was a rollout").1;
    let run = &run.stage(1.0, 1.0);
    search.scorer.draw(samples, 1, run)?;
    let estimates = search.score(&triple, run)?.1;
    let (fidelity, output) = search.scorer.fidelity(&triple, run)?;
    Ok(Found {
        kept: triple.each_ref().map(|flags| marked(flags)),
        values: estimates.map(|(value, _)| value),
        stderr: estimates.map(|(_, stderr)| stderr),
        fidelity,
        output: (search.scorer.output, output),
        embeddings: search.scorer.calls,
    })
}

impl Search<'_> {
    fn is_open(&self, triple: &Triple, part: usize) -> bool {
        let sizes = triple.each_ref().map(|flags| marked(flags).len());
        let least = if part == NODES { self.anchors.len().max(1) } else { 1 };
        sizes[part] > least
            && (sizes[part] > self.options.sizes[part]
                || sizes.iter().sum::<usize>() > self.options.total
                || (part == NODES && self.neighbours.pieces(triple[NODES].clone()).len() > 1))
    }

    fn score(&mut self, triple: &Triple, run: &Run) -> Result<(f64, [(f64, f64); 3])> {
        let mut estimates = [(0.0, 0.0); 3];
        for part in [COLUMNS, NODES, FEATURES] {
            estimates[part] = self.scorer.values(std::slice::from_ref(triple), part, run)?[0];
        }
        Ok((
            estimates.iter().zip(self.options.weights).map(|((value, _), weight)| value * weight).sum(),
            estimates,
        ))
    }

    /// What can be kept after one move. If the subgraph splits, the anchors' piece stays, or else the largest.
    fn moves(&self, kept: &[bool], part: usize) -> Vec<Vec<bool>> {
        let without =
            |item: usize| Vec::from_iter(kept.iter().enumerate().map(|(at, &flag)| flag && at != item));
        let mut items = marked(kept);
        if part != NODES {
            return items.into_iter().map(without).collect();
        }
        let only = |piece: &Vec<usize>| {
            let mut flags = vec![false; kept.len()];
            piece.iter().for_each(|&node| flags[node] = true);
            flags
        };
        let pieces = self.neighbours.pieces(kept.to_vec());
        if pieces.len() > 1 {
            return pieces.iter().map(only).collect();
        }
        items.retain(|node| !self.anchors.contains(node));
        items.sort_by_key(|&node| self.neighbours.0[node].iter().filter(|&&next| kept[next]).count());
        let survivor = |item| {
            self.neighbours
                .pieces(without(item))
                .iter()
                .max_by_key(|piece| (self.anchors.iter().any(|node| piece.contains(node)), piece.len()))
                .map(only)
        };
        items.into_iter().take(self.options.children).filter_map(survivor).collect()
    }

    /// Makes one part's moves, and credits each with the score at their end.
    fn turn(&mut self, mut triple: Triple, part: usize, run: &Run) -> Result<(Triple, f64)> {
        let mut path = Vec::new();
        let scaled =
            |value: f64, (low, high): (f64, f64)| if high > low { (value - low) / (high - low) } else { 0.5 };
        while path.len() < self.options.moves[part] && self.is_open(&triple, part) {
            let key = (triple.clone(), part);
            if !self.children.contains_key(&key) {
                let with = |kept: Vec<bool>| {
                    std::array::from_fn(|at| if at == part { kept.clone() } else { triple[at].clone() })
                };
                let triples: Vec<Triple> = self.moves(&triple[part], part).into_iter().map(with).collect();
                let mut values = self.scorer.values(&triples, part, run)?;
                values.iter_mut().for_each(|estimate| estimate.0 *= self.options.weights[part].signum());
                let range =
                    values.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), estimate| {
                        (low.min(estimate.0), high.max(estimate.0))
                    });
                let child = |(triple, estimate): (Triple, (f64, f64))| Child {
                    triple,
                    prior: scaled(estimate.0, range),
                    visits: 0.0,
                    rewards: 0.0,
                };
                self.children.insert(key.clone(), triples.into_iter().zip(values).map(child).collect());
            }
            let children = &self.children[&key];
            let exploration_scale = self.options.exploration
                * children.iter().map(|child| child.visits).sum::<f64>().max(1.0).sqrt();
            let appeal = |child: &Child| {
                exploration_scale * child.prior / (1.0 + child.visits)
                    + if child.visits > 0.0 { scaled(child.rewards / child.visits, self.range) } else { 0.0 }
            };
            let chosen = first_largest(&Vec::from_iter(children.iter().map(appeal)));
            triple = children[chosen].triple.clone();
            path.push((key, chosen));
        }
        let score = self.score(&triple, run)?.0;
        self.range = (self.range.0.min(score), self.range.1.max(score));
        for (key, chosen) in path {
            let child = &mut self.children.get_mut(&key).expect("it was expanded")[chosen];
            (child.visits, child.rewards) = (child.visits + 1.0, child.rewards + score);
        }
        Ok((triple, score))
    }
}
