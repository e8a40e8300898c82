//! Pieces that credit nearly the same columns make a *panel*. Their entries all have its columns, so a row's entries are summed
//! in registers and written out once.

use std::ops::Range;

use apportion_forest::BinTest;

use super::pieces::{Piece, ways_taken};

/// A panel's table should stay in the second cache.
const PANEL_QUADS: usize = 30_000;
const PANEL_PIECES: usize = 16;
/// Writing a row's sums out costs as much as so many lookups, as measured.
const WRITE_COST: usize = 1;
/// A piece looks for its panel among so many of the latest.
const OPEN_PANELS: usize = 128;

#[derive(Debug, Default)]
pub(super) struct Panel {
    pub output: usize,
    pub is_sparse: bool,
    /// Ascending.
    pub columns: Vec<u32>,
    pub members: Vec<Member>,
    /// Of all members; for sparse ones, a guess.
    pub entries: usize,
}

/// A piece in its panel.
#[derive(Debug)]
pub(super) struct Member {
    pub piece: Piece,
    /// For the low sixteen bits of the way, and for the others: tests, each with the bit that it sets.
    pub tests: [Vec<(BinTest, u16)>; 2],
    /// The columns that it credits.
    pub columns: Vec<u32>,
}

/// Greedily, each piece joins the panel where it adds the least work. `columns` is the number that there are for each output.
pub(super) fn gather(mut members: Vec<Member>, columns: usize) -> Vec<Panel> {
    members.sort_by_key(|member| (member.piece.is_sparse(), member.piece.tree.output));
    let mut panels: Vec<Panel> = Vec::new();
    // By column: a bit for each open panel that has it.
    let mut holders = vec![0_u128; columns];
    let mut first_open = 0;
    for member in members {
        let output = member.piece.tree.output;
        let is_sparse = member.piece.is_sparse();
        let entries = ways_taken(member.piece.bits) as usize;
        while panels.get(first_open).is_some_and(|panel| {
            (panel.output, panel.is_sparse) != (output, is_sparse) || panels.len() - first_open >= OPEN_PANELS
        }) {
            let bit = 1 << (first_open % OPEN_PANELS);
            panels[first_open].columns.iter().for_each(|&column| holders[column as usize] &= !bit);
            first_open += 1;
        }
        let mut shared = [0; OPEN_PANELS];
        for &column in &member.columns {
            let mut open = holders[column as usize];
            while open != 0 {
                shared[open.trailing_zeros() as usize] += 1;
                open &= open - 1;
            }
        }
        let added_work = |at: usize| {
            let panel = &panels[at];
            let new_columns = member.columns.len() - shared[at % OPEN_PANELS];
            let quads = (panel.columns.len() + new_columns).div_ceil(4);
            let fits = panel.members.len() < PANEL_PIECES && (panel.entries + entries) * quads <= PANEL_QUADS;
            let work = quads + (quads - panel.quads()) * (panel.members.len() + WRITE_COST);
            fits.then_some((work, new_columns, at))
        };
        let alone = member.columns.len().div_ceil(4) * (1 + WRITE_COST);
        let at = match (first_open..panels.len()).filter_map(added_work).min() {
            Some((work, _, at)) if work <= alone => at,
            _ => {
                panels.push(Panel { output, is_sparse, ..Panel::default() });
                panels.len() - 1
            }
        };
        let panel = &mut panels[at];
        let bit = 1 << (at % OPEN_PANELS);
        for &column in &member.columns {
            if holders[column as usize] & bit == 0 {
                holders[column as usize] |= bit;
                panel.columns.push(column);
            }
        }
        panel.entries += entries;
        panel.members.push(member);
    }
    panels.iter_mut().for_each(|panel| panel.columns.sort_unstable());
    panels
}

impl Panel {
    /// The width of an entry.
    pub fn quads(&self) -> usize {
        self.columns.len().div_ceil(4)
    }

    /// The quads of an entry, in runs that are summed together. Four rows of three fill the registers.
    pub fn strips(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let quads = self.quads();
        let count = quads.div_ceil(3);
        (0..count).map(move |strip| quads * strip / count..quads * (strip + 1) / count)
    }
}
