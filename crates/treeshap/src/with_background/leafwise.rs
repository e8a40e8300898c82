//! A tree's values as the sum of its leaves', with a cost model choosing how each is found.
//!
//! - A small subtree becomes one table: rows that answer its splits alike are solved once and then looked up.
//! - A leaf with few players uses [`dense`](super::dense) tables, whose cost is rows plus background.
//! - Any other leaf uses [`matching`](super::matching), on distinct patterns where that pays.

use apportion_core::Result;
use apportion_forest::Split;

use super::dense::{Tables, fill_worth};
use super::distinct::Distinct;
use super::matching::Matching;
use super::patterns::{Crowd, Descent, Visitor, background_start};
use super::{Job, MAX_ENUMERATED, Weights};
use crate::Removal;
use crate::credits::Credits;
use crate::flat::FlatTree;

/// Past this many index bits, a subtree's table leaves the cache.
const MAX_TABLE_BITS: usize = 12;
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
    rows: Distinct,
    background: Distinct,
    weights: Vec<f64>,
    values: Vec<f64>,
    starts: Vec<u32>,
    columns: Vec<usize>,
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
                (None, Weights::PerRow(_)) => total += matching_cost(rows, background),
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
        Weights::PerRow(_) => 0,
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
            return self.solve_by_matching(value, path_players, rows, background, false);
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
        let Job { kernel, task, output, mut weights, .. } = self.job;
        let Solver { rows: classes, background: distinct, weights: merged, values, starts, columns, .. } =
            &mut *self.solver;
        let mut background = background;
        let mut count = kernel.sample.rows();
        if grouped {
            merged.clear();
            merged.resize(distinct.patterns.len(), 0.0);
            distinct
                .class_of
                .iter()
                .zip(weights.of(0, count))
                .for_each(|(&class, weight)| merged[class as usize] += weight);
            count = merged.len();
            distinct.patterns.resize(background_start(count), 0);
            (background, weights) = (&distinct.patterns, Weights::Shared(merged));
        }
        if grouped && (count > 64 || rows.len() >> path_players.len().min(40) > 0) {
            classes.group(rows)
        } else {
            classes.keep_all(rows)
        }

        let matching =
            Matching { stakes: &kernel.stakes, players: path_players.len(), background, count, weights };
        let pairs = task.columns.has_pairs();
        values.clear();
        starts.clear();
        // Weights per row are found by position, so those rows go in one piece; their tasks are small.
        let piece =
            if matches!(weights, Weights::PerRow(_)) { usize::MAX } else { ((1 << 24) / count).max(1) };
        for (index, patterns) in classes.patterns.chunks(piece).enumerate() {
            if index > 0 {
                task.meter.advance(0)?;
            }
            matching.run(task.explainer.simd, pairs, patterns, values, starts);
        }

        columns.clear();
        columns.extend(path_players.iter().map(|&player| self.credits.start(output, player as usize)));
        for (i, &first) in path_players.iter().enumerate().filter(|_| pairs) {
            columns.extend(
                path_players[..i]
                    .iter()
                    .map(|&second| self.credits.start(output, task.columns.of_pair(first, second))),
            );
        }
        for (row, &class) in classes.class_of.iter().enumerate() {
            if let Some(amounts) = values.get(starts[class as usize] as usize..) {
                self.credits.add_to_row(row, columns, amounts, value);
            }
        }
        Ok(())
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
        let Solver { tables, spare, indices, weights: merged, .. } = &mut *self.solver;
        indices.clear();
        indices.extend(patterns);
        for (answer, split) in splits.iter().enumerate() {
            self.crowd.mark_right(simd, split, 1 << (shift + answer), indices);
        }
        let (rows, background) = indices.split_at(background_start(block.rows()));
        let size = 1 << (shift + splits.len());
        merged.clear();
        merged.resize(size, 0.0);
        background
            .iter()
            .zip(weights.of(0, kernel.sample.rows()))
            .for_each(|(&index, weight)| merged[index as usize] += weight);

        let crowd = Crowd::Answers { splits, shift };
        let inherited: Vec<u32> =
            (0..crowd.size() as u32).map(|member| member & ((1 << shift) - 1)).collect();
        let mut subtree = Subtree { job: self.job, tables, weights: merged, columns: Vec::new() };
        Descent { simd, tree, crowd, path_players: path_players.to_vec(), spare }.visit(
            index,
            &inherited,
            &mut subtree,
        )?;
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
