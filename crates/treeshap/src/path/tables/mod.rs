//! For long tables: each tree is cut into `pieces`, each piece is solved once for every kind of row, and rows then look their
//! values up, a `panel` of pieces at a time.
//!
//! Tables are kept for later calls, up to [`KEPT_BYTES`]. Beyond that, and for pieces with too many kinds of row, each chunk of
//! rows solves the kinds that it holds. That is the same arithmetic, so no bit of a result depends on what is kept.

mod costs;
mod entries;
mod lookup;
mod panels;
mod pieces;
#[cfg(test)]
mod tests;

use std::sync::OnceLock;

use apportion_core::{Result, Run};
use apportion_forest::{Bins, Block};

use self::entries::{Aligned, Quad, fill};
use self::lookup::Lookup;
use self::panels::{Member, Panel};
use self::pieces::{Cut, Piece};
use super::PathKernel;
use crate::TreeExplainer;
use crate::columns::Columns;
use crate::credits::Credits;
use crate::flat::FlatTree;
use crate::runs::runs;
use crate::sweep::Task;

/// The most memory that an explainer's tables hold, for values and again for pairs.
const KEPT_BYTES: usize = 64 << 20;
/// The most rows of a chunk. It should be many, since each chunk fetches or fills all tables.
pub(crate) const CHUNK_ROWS: usize = 8192;
/// A tile of rows goes through panels of about this many quads before the next does. With more, the tables leave the cache, and with
/// fewer, the rows' credits do.
const BAND_QUADS: usize = 16_000;
/// Below this many rows, even asking whether tables would pay is not worth its time.
const LEAST_ROWS: usize = 128;

/// An explainer's tables, from the first call that has rows enough to repay them.
#[derive(Debug, Default)]
pub(super) struct LazyTables {
    least_rows: OnceLock<f64>,
    tables: OnceLock<Option<Tables>>,
}

impl LazyTables {
    /// The tables, if they pay for `rows` rows. That depends on no earlier call, so neither do a row's last bits.
    pub fn for_rows(&self, model: Model<'_>, rows: usize, run: &Run) -> Result<Option<&Tables>> {
        if rows < LEAST_ROWS || (rows as f64) < *self.least_rows.get_or_init(|| model.least_rows()) {
            return Ok(None);
        }
        if self.tables.get().is_none() {
            // Nobody waits for another thread's work, which could not be interrupted.
            let tables = Tables::new(model, model.chooser(), KEPT_BYTES, &run.stage(0.0, 0.0))?;
            self.tables.get_or_init(|| tables);
        }
        Ok(self.tables.get().and_then(Option::as_ref))
    }
}

/// What tables are made for.
#[derive(Clone, Copy)]
pub(super) struct Model<'a> {
    pub explainer: &'a TreeExplainer,
    pub kernel: &'a PathKernel,
    pub columns: &'a Columns,
}

#[derive(Debug)]
pub(crate) struct Tables {
    bins: Bins,
    panels: Vec<Panel>,
    /// The tables of the first `kept_panels`, one after the other.
    kept: Aligned,
    kept_panels: usize,
    /// Of trees that have tables, the leaves that are too deep for them.
    rests: Vec<FlatTree>,
    /// The positions of the trees that have no tables.
    walked: Vec<usize>,
}

impl Tables {
    /// For the trees that `choose` gives a cut of; `None` if there are none.
    fn new(
        model: Model<'_>,
        mut choose: impl FnMut(&FlatTree) -> Option<Cut>,
        kept_bytes: usize,
        run: &Run,
    ) -> Result<Option<Self>> {
        let Model { explainer, columns, .. } = model;
        let mut pieces = Vec::new();
        let mut splits = Vec::new();
        let mut rests = Vec::new();
        let mut walked = Vec::new();
        for (index, tree) in explainer.flat.trees.iter().enumerate() {
            run.checkpoint()?;
            let Some(cut) = choose(tree) else {
                walked.push(index);
                continue;
            };
            splits.extend(
                cut.pieces.iter().flat_map(|piece| &piece.edges).map(|&(edge, _)| &tree.fork_of(edge).split),
            );
            pieces.extend(cut.pieces);
            rests.extend(cut.rest);
        }
        let Some((bins, tests)) = Bins::new(&splits).filter(|_| !pieces.is_empty()) else { return Ok(None) };
        let mut goes_left = tests.into_iter();
        let member = |piece: Piece| {
            let mut tests = [Vec::with_capacity(piece.edges.len()), Vec::new()];
            for (&(edge, bit), goes_left) in piece.edges.iter().zip(&mut goes_left) {
                let leaves_edge = if edge % 2 == 0 { goes_left.negated() } else { goes_left };
                tests[usize::from(bit / 16)].push((leaves_edge, 1 << (bit % 16)));
            }
            Member { columns: columns.credited_by(&piece.tree), tests, piece }
        };
        let panels = panels::gather(pieces.into_iter().map(member).collect(), columns.count());

        let mut kept_quads = 0;
        let fits = |panel: &&Panel| {
            let fits =
                !panel.is_sparse && (kept_quads + table_quads(panel)) * size_of::<Quad>() <= kept_bytes;
            kept_quads += usize::from(fits) * table_quads(panel);
            fits
        };
        let kept_panels = panels.iter().take_while(fits).count();
        let mut kept = Aligned::zeros(kept_quads);
        let mut unfilled = kept.quads_mut();
        let tasks = panels[..kept_panels].iter().map(|panel| {
            (panel, unfilled.split_off_mut(..table_quads(panel)).expect("the sizes were summed"))
        });
        run.each(tasks, 8 * kept_quads as u64, |(panel, table), meter| {
            let every_way = |member: &Member| Vec::from_iter(0..1 << member.piece.bits);
            fill(model, panel, &Vec::from_iter(panel.members.iter().map(every_way)), table);
            meter.advance(0)
        })?;
        Ok(Some(Self { bins, panels, kept, kept_panels, rests, walked }))
    }

    /// What the tables leave of `trees`.
    pub(super) fn untabled<'a>(&'a self, trees: &'a [FlatTree]) -> impl Iterator<Item = &'a FlatTree> {
        self.walked.iter().map(|&index| &trees[index]).chain(&self.rests)
    }

    /// Adds the credit of all that the tables hold.
    pub(super) fn credit(
        &self,
        model: Model<'_>,
        task: &Task<'_>,
        block: &Block,
        credits: &mut Credits,
    ) -> Result<()> {
        let flat = &model.explainer.flat;
        let forks = flat.forks() - self.untabled(&flat.trees).map(|tree| tree.forks.len()).sum::<usize>();
        let mut done = 0;
        let mut report = |panels: usize| {
            let before = forks * done / self.panels.len();
            done += panels;
            task.advance(forks * done / self.panels.len() - before, block.rows())
        };
        let mut lookup = Lookup::new(model, self.bins.read(model.explainer.simd, block), credits);
        let (kept_panels, other_panels) = self.panels.split_at(self.kept_panels);
        let mut kept = self.kept.quads();
        for band in runs(kept_panels, BAND_QUADS, table_quads) {
            let table_of =
                |panel| (panel, kept.split_off(..table_quads(panel)).expect("the sizes were summed"));
            lookup.add_kept(&Vec::from_iter(band.iter().map(table_of)));
            report(band.len())?;
        }
        for panel in other_panels {
            lookup.add_unkept(panel);
            report(1)?;
        }
        Ok(())
    }
}

/// The size of a dense panel's whole table.
fn table_quads(panel: &Panel) -> usize {
    panel.entries * panel.quads()
}
