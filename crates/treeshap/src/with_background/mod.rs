//! Games played against background rows.
//!
//! | Game | Trees | Module |
//! |---|---|---|
//! | interventional, leaf | plain | `leafwise`, which picks `dense` tables or `matching` per leaf |
//! | interventional | deep, with a small background | `survivors` |
//! | interventional | with linear leaves, joint splits or over 32 players on a path | `cohorts` |
//! | normalised leaf, discrete | any | `enumerated` |

mod cohorts;
mod dense;
mod distinct;
mod enumerated;
mod leafwise;
mod matching;
mod patterns;
mod rescale;
mod row_weights;
mod survivors;

use apportion_core::{Result, refuse};
use apportion_forest::{Block, Forest};

pub(crate) use self::cohorts::Cohorts;
use self::enumerated::Cells;
use self::matching::Stakes;
use self::patterns::PATTERN_BITS;
use self::rescale::Rescaling;
use self::row_weights::RowWeights;
use crate::background::Sample;
use crate::chances::Chances;
use crate::columns::UsedPlayers;
use crate::credits::Credits;
use crate::flat::{FlatForest, FlatTree};
use crate::sweep::Task;
use crate::{Output, Removal, TreeOptions};

/// The most players whose coalitions are ever listed one by one.
const MAX_ENUMERATED: usize = 20;
/// The most players that one split may read.
const MAX_JOINT: usize = 16;

/// What each background row counts.
#[derive(Clone, Copy)]
enum Weights<'a> {
    Shared(&'a [f64]),
    PerRow(&'a RowWeights),
}

impl<'a> Weights<'a> {
    fn of(self, row: usize, count: usize) -> &'a [f64] {
        match self {
            Self::Shared(weights) => weights,
            Self::PerRow(weights) => &weights.by_row[row * count..][..count],
        }
    }
}

/// One tree's work for one output.
#[derive(Clone, Copy)]
struct Job<'a> {
    kernel: &'a BackgroundKernel,
    task: &'a Task<'a>,
    tree: &'a FlatTree,
    block: &'a Block,
    weights: Weights<'a>,
    output: usize,
    /// Whether it counts as progress. A tree that serves several outputs counts once.
    counts: bool,
}

impl Job<'_> {
    fn advance(&self, forks: usize, rows: usize) -> Result<()> {
        self.task.advance(forks * usize::from(self.counts), rows)
    }
}

#[derive(Debug)]
pub(crate) struct BackgroundKernel {
    pub sample: Sample,
    chances: Chances,
    stakes: Stakes,
    removal: Removal,
    rescaling: Option<Rescaling>,
    cells: Option<Cells>,
    cliques: Vec<Vec<u32>>,
}

impl BackgroundKernel {
    pub fn new(
        sample: Sample,
        forest: &Forest,
        used_players: &UsedPlayers,
        flat: &FlatForest,
        options: &TreeOptions,
    ) -> Result<Self> {
        let removal = options.removal;
        let cliques: Vec<Vec<u32>> = match removal {
            Removal::Discrete => vec![(0..used_players.players().len() as u32).collect()],
            Removal::LeafNormalized => flat.trees.iter().map(FlatTree::used_players).collect(),
            Removal::Interventional => {
                let irregular = flat.trees.iter().filter(|tree| is_irregular(tree, forest, used_players));
                irregular.map(|tree| used_players.behind(forest.trees()[tree.source].signals())).collect()
            }
            _ => Vec::new(),
        };
        let players = cliques.iter().map(Vec::len).max().unwrap_or(0).max(flat.distinct());
        let (scope, cure) = match removal {
            Removal::Leaf => ("on a path", "use shallower trees, groups, or removal \"interventional\""),
            Removal::LeafNormalized => ("in a tree", "use groups, or removal \"leaf\""),
            _ => ("in all", "use groups, or removal \"leaf\""),
        };
        if removal != Removal::Interventional && players > MAX_ENUMERATED {
            refuse!(
                Limit,
                "removal \"{removal}\" takes time exponential in the features {scope}, so its limit is \
                 {MAX_ENUMERATED}, but here there are {players}; {cure}"
            );
        }
        if removal == Removal::Interventional && used_players.largest_joint() > MAX_JOINT {
            refuse!(
                Limit,
                "a split reads more than the limit of {MAX_JOINT} columns together; group some of them"
            );
        }
        let rescaled = options.output != Output::Raw;
        let chances = Chances::new(&options.value, players);
        Ok(Self {
            stakes: Stakes::new(&chances),
            chances,
            rescaling: rescaled.then(|| Rescaling::new(forest, options.output, &sample)).transpose()?,
            cells: (removal == Removal::Discrete)
                .then(|| Cells::new(forest, &sample, options.bins))
                .transpose()?,
            sample,
            removal,
            cliques,
        })
    }

    /// The mean over the background of each output, or of each class's loss.
    pub fn expected(&self) -> Vec<f64> {
        let Sample { predictions, .. } = &self.sample;
        match &self.rescaling {
            Some(rescaling) => rescaling.expected(&self.sample),
            None => (0..predictions.ncols())
                .map(|output| self.sample.mean(|row| predictions[(row, output)]))
                .collect(),
        }
    }

    /// Sets of used players that can all interact, though they need not share a path.
    pub fn cliques(&self) -> &[Vec<u32>] {
        &self.cliques
    }

    /// The most rows for a task. With at least as many as the background has, going through the background
    /// once per task at most doubles the work, so the cost is rows plus background, not their product.
    pub fn chunk_rows(&self) -> usize {
        match self.rescaling {
            // Every small subtree reads all the weights, so they should stay in the cache.
            Some(_) => ((1 << 18) / self.sample.rows()).min(1024),
            None => self.sample.rows().max(1 << 13),
        }
    }

    /// Very roughly the nanoseconds per row and fork.
    pub fn cost(&self) -> u64 {
        8 + self.sample.rows().min(1 << 10) as u64 / 8
    }

    pub fn credit(&self, task: &Task<'_>, block: &Block, credits: &mut Credits) -> Result<()> {
        if let Some(cells) = &self.cells {
            return cells.credit(self, task, block, credits);
        }
        let mut space = leafwise::Space::default();
        let mut run = |job: Job<'_>| {
            let forest = task.explainer.forest();
            let used_players = &task.explainer.used_players;
            match self.removal {
                Removal::LeafNormalized => enumerated::credit_normalized(job, credits),
                Removal::Interventional
                    if job.tree.distinct > PATTERN_BITS || is_irregular(job.tree, forest, used_players) =>
                {
                    cohorts::credit(job, credits)
                }
                Removal::Interventional
                    if !task.columns.has_pairs() && survivors::cost(job) < leafwise::cost(job) =>
                {
                    survivors::credit(job, credits)
                }
                _ => leafwise::credit(job, &mut space, credits),
            }
        };
        let Some(rescaling) = &self.rescaling else {
            let weights = Weights::Shared(&self.sample.weights);
            let job = |tree| Job { kernel: self, task, tree, block, weights, output: 0, counts: true };
            return task.trees.iter().try_for_each(|tree| run(Job { output: tree.output, ..job(tree) }));
        };
        let scores = rescaling.scores(task, block)?;
        for raw in 0..task.explainer.forest().outputs().base.len() {
            let trees = || task.trees.iter().filter(|tree| tree.output == raw);
            for (pass, output) in rescaling.moved_by(raw).enumerate().filter(|_| trees().next().is_some()) {
                let weights = RowWeights::new(
                    rescaling.weights(&self.sample, &scores, task, raw, output)?,
                    block.rows(),
                );
                let weights = Weights::PerRow(&weights);
                trees().try_for_each(|tree| {
                    run(Job { kernel: self, task, tree, block, weights, output, counts: pass == 0 })
                })?;
            }
        }
        Ok(())
    }
}

/// Whether a leaf's worth depends on more than which of its path's players a row satisfies.
fn is_irregular(tree: &FlatTree, forest: &Forest, used_players: &UsedPlayers) -> bool {
    forest.trees()[tree.source].is_linear()
        || (used_players.has_joint() && tree.forks.iter().any(|fork| used_players.is_joint(fork.used_player)))
}
