//! The pipeline's output for any triple, and the Shapley value of one of its three parts as a single player.

use apportion_core::{Result, Run, Semivalue, first_largest, mean_and_spread, memory, refuse};
use ndarray::{Array2, Axis};
use rand::RngExt;
use rustc_hash::FxHashMap;

use super::{COLUMNS, FEATURES, NODES, Pipeline, Triple};
use crate::model::each_call;

/// Past this many bytes, the embeddings that were kept are forgotten.
const MOST_CACHED: usize = 1 << 28;

pub(super) struct Scorer<'a> {
    pipeline: Pipeline<'a>,
    /// What takes part. Other nodes stay as they are.
    pub all: Triple,
    /// For each part and draw, which items are present if they are not kept. All triples share them.
    draws: [Vec<Vec<bool>>; 3],
    known: FxHashMap<Vec<u8>, Vec<f64>>,
    pub output: usize,
    pub calls: usize,
}

fn key(triple: &Triple) -> Vec<u8> {
    triple[NODES..]
        .iter()
        .flat_map(|flags| flags.chunks(8))
        .map(|flags| flags.iter().fold(0, |bits, &flag| bits << 1 | u8::from(flag)))
        .collect()
}

impl<'a> Scorer<'a> {
    pub fn new(pipeline: Pipeline<'a>, all: Triple, run: &Run) -> Result<Self> {
        let mut scorer = Self {
            pipeline,
            all: all.clone(),
            draws: Default::default(),
            known: FxHashMap::default(),
            output: 0,
            calls: 0,
        };
        let outputs = scorer.outputs(&[all], run)?;
        scorer.output = pipeline.output.unwrap_or_else(|| first_largest(&outputs.row(0).to_vec()));
        if scorer.output >= outputs.ncols() {
            refuse!(Input, "the target must be one of the model's {} outputs", outputs.ncols());
        }
        Ok(scorer)
    }

    /// A share is drawn, and then each item with that chance, which makes every size equally likely.
    pub fn draw(&mut self, samples: usize, stream: usize, run: &Run) -> Result<()> {
        memory::ensure_fits(
            &[samples, self.all.iter().map(Vec::len).sum::<usize>() + 100],
            64,
            "the draws",
            "lower samples",
        )?;
        let rng = &mut run.rng("pipeline draws", stream);
        let mut one = |all: &[bool]| {
            let share: f64 = rng.random();
            all.iter().map(|&plays| plays && rng.random_bool(share)).collect()
        };
        self.draws = self.all.each_ref().map(|all| (0..samples).map(|_| one(all)).collect());
        Ok(())
    }

    fn embedding(&self, triple: &Triple) -> Result<Vec<f64>> {
        let Pipeline { embedder, graph, nodes, .. } = self.pipeline;
        let mut masked = graph.clone();
        for (node, mut cells) in
            masked.features.outer_iter_mut().enumerate().filter(|found| self.all[NODES][found.0])
        {
            cells
                .iter_mut()
                .zip(&triple[FEATURES])
                .for_each(|(cell, &is_kept)| *cell *= f64::from(is_kept && triple[NODES][node]));
        }
        let found = embedder.outputs(&masked)?;
        if found.nrows() != if nodes.is_empty() { 1 } else { graph.nodes() } {
            refuse!(
                Input,
                "the graph model gave {} row(s) for {} nodes; name a node or a link exactly if it gives a row per node",
                found.nrows(),
                graph.nodes()
            );
        }
        Ok(if nodes.is_empty() { found } else { found.select(Axis(0), nodes) }.iter().copied().collect())
    }

    fn outputs(&mut self, triples: &[Triple], run: &Run) -> Result<Array2<f64>> {
        let Pipeline { embedder, scorer, graph, row, baseline, .. } = self.pipeline;
        if self
            .known
            .iter()
            .next()
            .is_some_and(|(key, cells)| self.known.len() * (100 + key.len() + 8 * cells.len()) > MOST_CACHED)
        {
            self.known.clear();
        }
        let keys: Vec<_> = triples.iter().map(key).collect();
        let fresh: std::collections::BTreeMap<_, _> =
            keys.iter().zip(triples).filter(|pair| !self.known.contains_key(pair.0)).collect();
        let fresh = Vec::from_iter(fresh);
        let found = each_call(embedder, graph, fresh.len(), run, |at| self.embedding(fresh[at].1))?;
        self.calls += found.len();
        self.known.extend(fresh.iter().map(|pair| pair.0.clone()).zip(found));
        let cells = triples.iter().zip(&keys).flat_map(|(triple, key)| {
            (0..row.len())
                .map(|at| if triple[COLUMNS][at] { row[at] } else { baseline[at] })
                .chain(self.known[key].iter().copied())
        });
        let Ok(rows) =
            Array2::from_shape_vec((triples.len(), row.len() + self.known[&keys[0]].len()), cells.collect())
        else {
            refuse!(Input, "the graph model must give embeddings of one length")
        };
        let outputs = scorer.map_or_else(|| Ok(rows.clone()), |scorer| scorer.predict(rows.view(), run))?;
        if outputs.nrows() != triples.len()
            || outputs.ncols() <= self.output
            || outputs.iter().any(|output| !output.is_finite())
        {
            refuse!(
                Input,
                "the pipeline must give finite outputs, as many for each row; it gave shape {:?} for {} rows",
                outputs.dim(),
                triples.len()
            );
        }
        Ok(outputs)
    }

    pub fn worths(&mut self, triples: &[Triple], run: &Run) -> Result<Vec<f64>> {
        Ok(self.outputs(triples, run)?.column(self.output).to_vec())
    }

    /// For each triple, the value of what it keeps of `part`, and that value's standard error.
    pub fn values(&mut self, triples: &[Triple], part: usize, run: &Run) -> Result<Vec<(f64, f64)>> {
        let mut asked = Vec::new();
        let mut weights = Vec::new();
        let samples = self.draws[part].len();
        for triple in triples {
            let kept = &triple[part];
            let all = &self.all[part];
            let dropped: Vec<usize> = (0..all.len()).filter(|&at| all[at] && !kept[at]).collect();
            let table = (dropped.len() <= samples.ilog2() as usize)
                .then(|| Semivalue::default().presence_table(dropped.len()).swap_remove(dropped.len()));
            let count = table.as_ref().map_or(samples, |_| 1 << dropped.len());
            for draw in 0..count {
                let mut without = triple.clone();
                without[part].fill(false);
                dropped.iter().enumerate().for_each(|(bit, &at)| {
                    without[part][at] =
                        if table.is_some() { draw >> bit & 1 == 1 } else { self.draws[part][draw][at] }
                });
                let mut with = without.clone();
                with[part].iter_mut().zip(kept).for_each(|(flag, kept)| *flag |= kept);
                asked.extend([without, with]);
            }
            weights.push(
                table.map(|table| Vec::from_iter((0..count).map(|draw| table[draw.count_ones() as usize]))),
            );
        }
        let worths = self.worths(&asked, run)?;
        let mut gains = worths.chunks(2).map(|pair| pair[1] - pair[0]);
        let value = |weights: Option<Vec<f64>>| match weights {
            Some(weights) => {
                (weights.iter().zip(gains.by_ref()).map(|(weight, gain)| weight * gain).sum(), 0.0)
            }
            None => {
                let (mean, spread) = mean_and_spread(&Vec::from_iter(gains.by_ref().take(samples)));
                (mean, spread / (samples as f64 - 1.0).sqrt())
            }
        };
        Ok(weights.into_iter().map(value).collect())
    }

    /// How far the output moves without the triple, and with it alone; then the output.
    pub fn fidelity(&mut self, triple: &Triple, run: &Run) -> Result<([f64; 2], f64)> {
        let rest = [COLUMNS, NODES, FEATURES]
            .map(|part| self.all[part].iter().zip(&triple[part]).map(|(all, kept)| all & !kept).collect());
        let worths = self.worths(&[self.all.clone(), rest, triple.clone()], run)?;
        Ok(([1, 2].map(|at| (worths[at] - worths[0]).abs()), worths[0]))
    }
}
