//! A tree's values as the sum of its leaves', with a cost model choosing how each is found.
//!
//! - A small subtree becomes one table: rows that answer its splits alike are solved once and then looked up.
//! - A leaf with few players uses [`dense`](super::dense) tables, whose cost is rows plus background.
//! - Where each row weighs the background in its own way, there are no tables. Background rows that answer a small subtree's
//!   splits alike are merged, and its leaves use matching on those.
//! - Any other leaf uses [`matching`](super::matching), on distinct patterns where that pays.

use apportion_core::Result;
use apportion_forest::Split;

use super::dense::{Tables, fill_worth};
use super::distinct::Distinct;
use super::matching::{Matcher, Matching};
use super::patterns::{Crowd, Descent, Visitor, background_start};
use super::row_weights::RowWeights;
use super::{Job, MAX_ENUMERATED, Weights};
use crate::Removal;
use crate::credits::Credits;
use crate::flat::FlatTree;

/// Past this many index bits, a subtree's table leaves the cache.
const MAX_TABLE_BITS: usize = 12;
/// Where each row has its own weights, a background of fewer rows than this is not worth merging for a subtree,
const UNMERGED_ROWS: usize = 48;
/// or than this for one leaf.
const UNMERGED_LEAF_ROWS: usize = 512;
/// A leaf with fewer players than this most likely lies in a subtree for which it is merged.
const MERGED_PLAYERS: usize = 6;
/// Progress is reported after about this many rows have passed a fork.
const REPORT_EVERY: usize = 1 << 15;

/// Buffers that outlive a tree.
#[derive(Default)]
pub(super) struct Space {
    spare: Vec<Vec<u32>>,
    solver: Solver,
}

#[derive(Default)]
struct Solver {
    tables: Tables,
    spare: Vec<Vec<u32>>,
    matcher: Matcher,
    background: Distinct,
    weights: Vec<f64>,
    row_weights: RowWeights,
    indices: Vec<u32>,
}

/// Nanoseconds, as measured, for a leaf's dense tables.
fn table_cost(rows: usize, players: usize) -> usize {
    if players > MAX_ENUMERATED { usize::MAX } else { ((players + 4) << players) / 5 + rows * players / 2 }
}

/// The same for matching.
fn matching_cost(rows: usize, background: usize) -> usize {
    rows * (10 + background / 8)
}

/// The same for the whole tree.
pub(super) fn cost(job: Job<'_>) -> f64 {
    let rows = job.task.nominal_rows;
    let background = job.kernel.sample.rows();
    let mut players = vec![0; job.tree.forks.len()];
    let mut total = 0;
    for (index, fork) in job.tree.forks.iter().enumerate() {
        let below = players[index].max(fork.position as usize + 1);
        total += 60 + (rows + background) / 2;
        for child in fork.children {
            match (players.get_mut(child.fork as usize), job.weights) {
                (Some(players), _) => *players = below,
                (None, Weights::PerRow(_)) => {
                    total += match (below < MERGED_PLAYERS, background) {
                        (true, UNMERGED_ROWS..) => {
                            matching_cost(rows, background.min(64)) + rows * background / 40
                        }
                        (false, UNMERGED_LEAF_ROWS..) => matching_cost(rows, background / 2),
                        _ => matching_cost(rows, background),
                    };
                }
                (None, Weights::Shared(_)) => {
                    total += matching_cost(rows, background).min(table_cost(rows, below))
                }
            }
        }
    }
    total as f64
}

pub(super) fn credit(job: Job<'_>, space: &mut Space, credits: &mut Credits) -> Result<()> {
    let rows = job.block.rows();
    let background = &job.kernel.sample.block;
    let nominal = job.task.nominal_rows;
    let table_bits = match job.weights {
        Weights::Shared(_) => {
            (((nominal + background.rows() / 4) / 8).max(1).ilog2() as usize).min(MAX_TABLE_BITS)
        }
        Weights::PerRow(_) => {
            if background.rows() < UNMERGED_ROWS {
                0
            } else {
                (background.rows().ilog2() as usize + 1).min(MAX_TABLE_BITS)
            }
        }
    };
    let crowd = Crowd::Rows(job.block, 0..rows, background);
    let mut visitor = Leafwise {
        job,
        crowd: crowd.clone(),
        solver: &mut space.solver,
        credits,
        nominal,
        table_bits,
        unreported: 0,
    };
    Descent {
        simd: job.task.explainer.simd,
        tree: job.tree,
        crowd,
        path_players: Vec::new(),
        spare: &mut space.spare,
    }
    .visit_all(&mut visitor)?;
    job.advance(visitor.unreported, rows)
}

struct Leafwise<'a> {
    job: Job<'a>,
    crowd: Crowd<'a>,
    solver: &'a mut Solver,
    credits: &'a mut Credits,
    nominal: usize,
    table_bits: usize,
    /// Forks done since progress was last reported.
    unreported: usize,
}

impl Visitor for Leafwise<'_> {
    fn fork(&mut self, index: u32, path_players: &[u32], patterns: &[u32]) -> Result<bool> {
        if self.unreported * (patterns.len() + (1 << path_players.len().min(MAX_TABLE_BITS))) > REPORT_EVERY {
            self.job.advance(std::mem::take(&mut self.unreported), self.job.block.rows())?;
        }
        let mut splits = Vec::new();
        let forks = self
            .table_bits
            .checked_sub(path_players.len())
            .and_then(|room| list_splits(self.job.tree, index, room, &mut splits));
        self.unreported += forks.unwrap_or(1);
        forks.map_or(Ok(false), |_| self.solve_subtree(index, &splits, path_players, patterns).map(|()| true))
    }

    fn leaf(&mut self, value: f64, path_players: &[u32], patterns: &[u32]) -> Result<()> {
        if value == 0.0 {
            return Ok(());
        }
        let (rows, background) = patterns.split_at(background_start(self.job.block.rows()));
        let rows = &rows[..self.job.block.rows()];
        let Job { kernel, weights, output, .. } = self.job;
        let Weights::Shared(weights) = weights else {
            let count = kernel.sample.rows();
            if count >= UNMERGED_LEAF_ROWS {
                self.solver.background.group(&background[..count]);
            }
            return self.solve_by_matching(
                value,
                path_players,
                rows,
                background,
                count >= UNMERGED_LEAF_ROWS,
            );
        };
        let players = path_players.len();
        let table_cost = table_cost(self.nominal, players);
        let is_small = |distinct| table_cost < matching_cost(self.nominal, distinct);
        let must_table = kernel.removal != Removal::Interventional
            || is_small(0)
            || (is_small(weights.len()) && table_cost < 8 * weights.len());
        let grouped = !must_table && self.nominal >= 32 && weights.len() > 128;
        if grouped {
            self.solver.background.group(&background[..weights.len()]);
        }
        if must_table || is_small(if grouped { self.solver.background.patterns.len() } else { weights.len() })
        {
            fill_worth(self.job, &mut self.solver.tables.worth, players, background, weights);
            look_up(self.job, &mut self.solver.tables, value, path_players, |column, add| {
                add(rows, self.credits.column_mut(output, column))
            });
            return Ok(());
        }
        self.solve_by_matching(value, path_players, rows, background, grouped)
    }
}

impl Leafwise<'_> {
    fn solve_by_matching(
        &mut self,
        value: f64,
        path_players: &[u32],
        rows: &[u32],
        background: &[u32],
        grouped: bool,
    ) -> Result<()> {
        let Job { kernel, task, mut weights, .. } = self.job;
        let Solver { background: distinct, weights: merged, row_weights, matcher, .. } = &mut *self.solver;
        let mut background = background;
        let mut count = kernel.sample.rows();
        if grouped {
            count = distinct.patterns.len();
            weights = match weights {
                Weights::Shared(weights) => {
                    merged.clear();
                    merged.resize(count, 0.0);
                    distinct
                        .class_of
                        .iter()
                        .zip(weights)
                        .for_each(|(&class, weight)| merged[class as usize] += weight);
                    Weights::Shared(merged)
                }
                Weights::PerRow(weights) => {
                    row_weights.merge(task.explainer.simd, weights, distinct);
                    Weights::PerRow(row_weights)
                }
            };
            distinct.patterns.resize(background_start(count), 0);
            background = &distinct.patterns;
        }
        let is_worth_grouping = count > 64 || rows.len() >> path_players.len().min(40) > 0;
        let groups_rows = grouped && is_worth_grouping && matches!(weights, Weights::Shared(_));
        let matching =
            Matching { stakes: &kernel.stakes, players: path_players.len(), background, count, weights };
        matcher.credit(self.job, &matching, (rows, groups_rows), (value, path_players), self.credits)
    }

    /// A member's index is its pattern so far, with one more bit per split of the subtree.
    fn solve_subtree(
        &mut self,
        index: u32,
        splits: &[&Split],
        path_players: &[u32],
        patterns: &[u32],
    ) -> Result<()> {
        let Job { task, tree, block, output, weights, kernel, .. } = self.job;
        let simd = task.explainer.simd;
        let shift = path_players.len();
        let Solver { tables, spare, indices, weights: merged, row_weights, background: distinct, matcher } =
            &mut *self.solver;
        indices.clear();
        indices.extend(patterns);
        for (answer, split) in splits.iter().enumerate() {
            self.crowd.mark_right(simd, split, 1 << (shift + answer), indices);
        }
        let (rows, background) = indices.split_at(background_start(block.rows()));
        let size = 1 << (shift + splits.len());
        let background = &background[..kernel.sample.rows()];
        let crowd = Crowd::Answers { splits, shift };
        let inherited: Vec<u32> =
            (0..crowd.size() as u32).map(|member| member & ((1 << shift) - 1)).collect();
        let mut descent = Descent { simd, tree, crowd, path_players: path_players.to_vec(), spare };
        let weights = match weights {
            Weights::Shared(weights) => weights,
            Weights::PerRow(weights) => {
                distinct.group_small(background, size);
                row_weights.merge(simd, weights, distinct);
                let mut subtree = MergedSubtree {
                    job: Job { weights: Weights::PerRow(row_weights), ..self.job },
                    members: [&rows[..block.rows()], &distinct.patterns],
                    patterns: Default::default(),
                    matcher,
                    credits: self.credits,
                };
                return descent.visit(index, &inherited, &mut subtree);
            }
        };
        merged.clear();
        merged.resize(size, 0.0);
        background.iter().zip(weights).for_each(|(&index, weight)| merged[index as usize] += weight);
        let mut subtree = Subtree { job: self.job, tables, weights: merged, columns: Vec::new() };
        descent.visit(index, &inherited, &mut subtree)?;
        for (column, table) in subtree.columns {
            let table = &table[..size];
            for (out, &index) in self.credits.column_mut(output, column).iter_mut().zip(rows) {
                *out += table[index as usize & (size - 1)];
            }
        }
        Ok(())
    }
}

/// Lists a subtree's distinct splits and counts its forks, unless there are more than `room` such splits.
fn list_splits<'a>(
    tree: &'a FlatTree,
    index: u32,
    room: usize,
    splits: &mut Vec<&'a Split>,
) -> Option<usize> {
    let fork = &tree.forks[index as usize];
    if !splits.contains(&&fork.split) {
        if splits.len() == room {
            return None;
        }
        splits.push(&fork.split);
    }
    let mut inner = fork.children.iter().filter(|child| !child.is_leaf());
    inner.try_fold(1, |forks, child| Some(forks + list_splits(tree, child.fork, room, splits)?))
}

/// Fills a table per column, with an entry for every way to answer a subtree's splits.
struct Subtree<'a> {
    job: Job<'a>,
    tables: &'a mut Tables,
    weights: &'a [f64],
    columns: Vec<(usize, Vec<f64>)>,
}

impl Visitor for Subtree<'_> {
    fn fork(&mut self, _: u32, path_players: &[u32], _: &[u32]) -> Result<bool> {
        if path_players.len() > 8 {
            self.job.task.meter.advance(0)?;
        }
        Ok(false)
    }

    fn leaf(&mut self, value: f64, path_players: &[u32], patterns: &[u32]) -> Result<()> {
        if value != 0.0 {
            fill_worth(self.job, &mut self.tables.worth, path_players.len(), patterns, self.weights);
            look_up(self.job, self.tables, value, path_players, |column, add| {
                let at = self.columns.iter().position(|known| known.0 == column).unwrap_or_else(|| {
                    self.columns.push((column, vec![0.0; self.weights.len()]));
                    self.columns.len() - 1
                });
                add(patterns, &mut self.columns[at].1);
            });
        }
        Ok(())
    }
}

/// Matches the rows with the kinds of background row that a subtree tells apart.
struct MergedSubtree<'a> {
    job: Job<'a>,
    /// The index of each row, and of each such kind.
    members: [&'a [u32]; 2],
    patterns: [Vec<u32>; 2],
    matcher: &'a mut Matcher,
    credits: &'a mut Credits,
}

impl Visitor for MergedSubtree<'_> {
    fn fork(&mut self, _: u32, _: &[u32], _: &[u32]) -> Result<bool> {
        Ok(false)
    }

    fn leaf(&mut self, value: f64, path_players: &[u32], patterns: &[u32]) -> Result<()> {
        if value == 0.0 {
            return Ok(());
        }
        for (picked, members) in self.patterns.iter_mut().zip(self.members) {
            picked.clear();
            picked.extend(members.iter().map(|&member| patterns[member as usize]));
        }
        let [rows, background] = &mut self.patterns;
        let count = background.len();
        background.resize(background_start(count), 0);
        let Job { kernel, weights, .. } = self.job;
        let matching =
            Matching { stakes: &kernel.stakes, players: path_players.len(), background, count, weights };
        self.matcher.credit(self.job, &matching, (rows, false), (value, path_players), self.credits)
    }
}

/// For each column that a leaf credits, offers `each` a function that adds the credit of given patterns.
fn look_up(
    job: Job<'_>,
    tables: &mut Tables,
    value: f64,
    path_players: &[u32],
    mut each: impl FnMut(usize, &dyn Fn(&[u32], &mut [f64])),
) {
    tables.prepare(job, value, 1);
    for (position, &player) in path_players.iter().enumerate() {
        each(player as usize, &|patterns, out| {
            tables.add_single(job.task.explainer.simd, position, patterns, out)
        });
    }
    if job.task.columns.has_pairs() {
        tables.prepare(job, value, 2);
        for (i, j) in (0..path_players.len()).flat_map(|i| (0..i).map(move |j| (i, j))) {
            each(job.task.columns.of_pair(path_players[i], path_players[j]), &|patterns, out| {
                tables.add_pair(i, j, patterns, out)
            });
        }
    }
}
