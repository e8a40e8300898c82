//! A row matters to a leaf only through its *pattern*: bit `j` is set if the row leaves the path at a split
//! of the path's `j`th player.

use std::ops::Range;

use apportion_core::Result;
use apportion_forest::{Block, Split, WORD_ROWS};
use fearless_simd::prelude::*;

use crate::SimdLevel;
use crate::flat::{Child, FlatTree};
use crate::route::{left_bits, mark_clear};
use crate::simd::dispatch;

/// The most players on a path that a pattern can hold.
pub(super) const PATTERN_BITS: usize = u32::BITS as usize;

/// Whose patterns are followed down a tree.
#[derive(Clone)]
pub(super) enum Crowd<'a> {
    /// Some explained rows, then, from [`background_start`] on, the background rows.
    Rows(&'a Block, Range<usize>, &'a Block),
    /// Every way to answer `splits`: member `i` goes right at split `k` if bit `shift + k` of `i` is set.
    Answers { splits: &'a [&'a Split], shift: usize },
}

/// Each part of a crowd is padded to whole words.
pub(super) fn background_start(rows: usize) -> usize {
    rows.next_multiple_of(WORD_ROWS)
}

impl Crowd<'_> {
    /// Its size, with padding.
    pub fn size(&self) -> usize {
        match self {
            Self::Rows(_, rows, background) => {
                background_start(rows.len()) + background_start(background.rows())
            }
            Self::Answers { splits, shift } => background_start(1 << (shift + splits.len())),
        }
    }

    /// Sets `bit` in the pattern of each member that goes right at `split`.
    pub fn mark_right(&self, simd: SimdLevel, split: &Split, bit: u32, patterns: &mut [u32]) {
        dispatch!(simd, simd => self.mark(simd, split, bit, patterns));
    }

    #[inline(always)]
    fn mark<S: Simd>(&self, simd: S, split: &Split, bit: u32, patterns: &mut [u32]) {
        match self {
            Self::Rows(block, rows, background) => {
                let row_values = &block.column(split.signal)[rows.clone()];
                let background_values = background.column(split.signal);
                let words = row_values.chunks(WORD_ROWS).chain(background_values.chunks(WORD_ROWS));
                for (values, patterns) in words.zip(patterns.as_chunks_mut::<WORD_ROWS>().0) {
                    mark_clear(simd, left_bits(simd, split, values), bit, patterns);
                }
            }
            Self::Answers { splits, shift } => {
                let answer =
                    shift + splits.iter().position(|&known| known == split).expect("the split was listed");
                for (member, pattern) in (0_u32..).zip(patterns) {
                    *pattern |= bit * (member >> answer & 1);
                }
            }
        }
    }
}

/// What happens along a [`Descent`]. `path_players` are the used players on the path, in the order of the bits.
pub(super) trait Visitor {
    /// May deal with the whole subtree of a fork, and then returns true.
    fn fork(&mut self, index: u32, path_players: &[u32], patterns: &[u32]) -> Result<bool>;

    fn leaf(&mut self, value: f64, path_players: &[u32], patterns: &[u32]) -> Result<()>;
}

/// Takes a crowd to every leaf of a subtree.
pub(super) struct Descent<'a> {
    pub simd: SimdLevel,
    pub tree: &'a FlatTree,
    pub crowd: Crowd<'a>,
    pub path_players: Vec<u32>,
    /// Buffers that are not in use.
    pub spare: &'a mut Vec<Vec<u32>>,
}

impl Descent<'_> {
    pub fn visit_all(&mut self, visitor: &mut impl Visitor) -> Result<()> {
        self.visit(0, &vec![0; self.crowd.size()], visitor)
    }

    pub fn visit(&mut self, index: u32, patterns: &[u32], visitor: &mut impl Visitor) -> Result<()> {
        if visitor.fork(index, &self.path_players, patterns)? {
            return Ok(());
        }
        let fork = &self.tree.forks[index as usize];
        let outer = self.path_players.len();
        self.path_players.resize(outer.max(fork.position as usize + 1), fork.used_player);
        let mut marked = self.spare.pop().unwrap_or_default();
        marked.resize(2 * patterns.len(), 0);
        let (lefts, rights) = marked.split_at_mut(patterns.len());
        let bit = 1 << fork.position;
        lefts.fill(0);
        self.crowd.mark_right(self.simd, &fork.split, bit, lefts);
        for ((left, right), before) in lefts.iter_mut().zip(&mut *rights).zip(patterns) {
            (*left, *right) = (before | *left, before | (bit ^ *left));
        }
        for (child, patterns) in fork.children.into_iter().zip([lefts, rights]) {
            match child {
                Child { value, .. } if child.is_leaf() => {
                    visitor.leaf(value, &self.path_players, patterns)?
                }
                Child { fork, .. } => self.visit(fork, patterns, visitor)?,
            }
        }
        self.spare.push(marked);
        self.path_players.truncate(outer);
        Ok(())
    }
}
