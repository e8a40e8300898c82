//! Finding the leaves of a small tree by asking every split of a whole vector of rows, which beats a walk per row.
//!
//! A row's state is the first leaf of the subtree that it is in. The splits come in pre-order, and each moves the rows that
//! are at it and go right past the leaves on its left.

use std::ops::Range;
use std::sync::OnceLock;

use crate::{BinTest, BinnedRows, Bins, Forest, Node, SimdLevel, Split, TILE_ROWS, Tile, Tree, dispatch};

/// So many rows repay working the steps out.
const ROWS_TO_PREPARE: usize = 256;
/// Fewer rows than this leave too much of a tile empty.
const ROWS_TO_USE: usize = 24;
/// So many steps cost a row as much as one level of a walk.
const STEPS_PER_LEVEL: usize = 32;
/// A walk seldom has more levels than this, however deep the tree.
const USUAL_LEVELS: usize = 16;

#[derive(Clone, Copy, Debug)]
struct Step {
    goes_right: BinTest,
    /// The state of the rows at this split; `None` if all rows are at a split like it.
    state: Option<u16>,
    left_leaves: u16,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Steps {
    pub bins: Bins,
    steps: Vec<Step>,
    /// By tree; `None` for one that is better walked.
    spans: Vec<Option<Range<usize>>>,
}

/// A forest's steps, once a call has had rows enough. Steps and walks give the same bits, so no result shows which it was.
#[derive(Clone, Debug, Default)]
pub(crate) struct LazySteps(OnceLock<Option<Steps>>);

impl PartialEq for LazySteps {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl LazySteps {
    pub fn for_rows(&self, forest: &Forest, rows: usize) -> Option<&Steps> {
        if rows >= ROWS_TO_PREPARE && self.0.get().is_none() {
            // Nobody waits for another thread's work, which a forked process would do for ever.
            let steps = Steps::new(forest);
            self.0.get_or_init(|| steps);
        }
        self.0.get().filter(|_| rows >= ROWS_TO_USE)?.as_ref()
    }
}

impl Steps {
    fn new(forest: &Forest) -> Option<Self> {
        let mut splits = Vec::new();
        let mut steps = Vec::new();
        let mut spans = Vec::new();
        for tree in forest.trees() {
            let listed = by_level(tree).or_else(|| by_split(tree));
            spans.push(listed.as_ref().map(|listed| steps.len()..steps.len() + listed.len()));
            for (split, state, left_leaves) in listed.into_iter().flatten() {
                splits.push(split);
                steps.push(Step { goes_right: BinTest::default(), state, left_leaves });
            }
        }
        let (bins, tests) = Bins::new(&splits).filter(|_| !splits.is_empty())?;
        steps.iter_mut().zip(tests).for_each(|(step, test)| step.goes_right = test.negated());
        Some(Self { bins, steps, spans })
    }

    /// Writes each row's leaf in the tree at `index`, and returns true, unless that tree is to be walked.
    pub fn reach(&self, level: SimdLevel, index: usize, rows: &BinnedRows, leaves: &mut [Tile]) -> bool {
        let Some(span) = self.spans[index].clone() else { return false };
        dispatch!(level, _simd => for (tile, leaves) in leaves.iter_mut().enumerate() {
            let planes = rows.planes(tile);
            let mut states = [0; TILE_ROWS];
            for &Step { goes_right, state, left_leaves } in &self.steps[span.clone()] {
                match state {
                    Some(state) => goes_right.apply(planes, &mut states, |now, passes| {
                        now + (passes & left_leaves & u16::from(now == state).wrapping_neg())
                    }),
                    None => goes_right.apply(planes, &mut states, |now, passes| now + (passes & left_leaves)),
                }
            }
            *leaves = states;
        });
        true
    }
}

type Listed<'t> = Vec<(&'t Split, Option<u16>, u16)>;

/// A step for each split, if the tree is small enough.
fn by_split(tree: &Tree) -> Option<Listed<'_>> {
    if tree.leaves() > STEPS_PER_LEVEL * tree.depth().clamp(1, USUAL_LEVELS) {
        return None;
    }
    let mut leaves_before = 0;
    let mut listed = Vec::new();
    for (position, node) in tree.nodes().iter().enumerate() {
        match node {
            Node::Split { split, right } => {
                listed.push((split, Some(leaves_before), ((*right as usize - position) / 2) as u16))
            }
            Node::Leaf(_) => leaves_before += 1,
        }
    }
    Some(listed)
}

/// A step for each level, if the tree is complete and each level asks one question, as CatBoost's do.
fn by_level(tree: &Tree) -> Option<Listed<'_>> {
    let depth = tree.depth();
    if depth > 16 || tree.leaves() != 1 << depth {
        return None;
    }
    let mut levels: Vec<&Split> = Vec::new();
    for (position, node) in tree.nodes().iter().enumerate() {
        if let Node::Split { split, right } = node {
            // In a complete tree, the size of a subtree tells its level.
            let level = depth - (*right as usize - position).ilog2() as usize;
            match levels.get(level) {
                Some(&asked) if asked != split => return None,
                Some(_) => {}
                None => levels.push(split),
            }
        }
    }
    Some(levels.into_iter().zip((0..depth).rev()).map(|(split, below)| (split, None, 1 << below)).collect())
}

#[cfg(test)]
mod tests {
    use apportion_core::Run;
    use ndarray::Array2;
    use proptest::prelude::*;

    use super::*;
    use crate::{Link, Outputs, Schema, Source, SourceNode, Test};

    /// `picks` are the random choices. With `is_symmetric`, the nodes of a level share theirs.
    fn tree(depth: u32, is_symmetric: bool, width: usize, picks: &[u8]) -> Tree {
        let source = Source { nodes: 2 << depth, root: 1, first_output: 2 - width, width };
        let built = Tree::build(source, |id, values| {
            let pick = picks[if is_symmetric { id.ilog2() as usize } else { id } % picks.len()];
            if id >> depth > 0 || (!is_symmetric && pick < 25) {
                values.extend((0..width).map(|output| (id + output) as f64 / 7.0));
                return Ok((SourceNode::Leaf, 1.0));
            }
            let test = match pick % 5 {
                0 => Test::codes([u32::from(pick % 3), 4]),
                1 => Test::NonzeroAtMost(2.0),
                _ => Test::AtMost(f64::from(pick % 4)),
            };
            let split = Split { signal: u32::from(pick % 3), test, missing_left: pick % 7 < 3 };
            Ok((SourceNode::Split(split, 2 * id as i64, 2 * id as i64 + 1), f64::NAN))
        });
        built.unwrap()
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 40, rng_seed: prop::test_runner::RngSeed::Fixed(0), ..ProptestConfig::default() })]

        #[test]
        fn steps_give_the_bits_of_a_walk(
            shapes in prop::collection::vec((0..12_u32, any::<bool>(), 1..3_usize, prop::collection::vec(any::<u8>(), 97)), 1..5),
            cells in prop::collection::vec(0..6_u8, 900),
        ) {
            let trees = shapes.iter().map(|(depth, is_symmetric, width, picks)| tree(*depth, *is_symmetric, *width, picks));
            let outputs = Outputs::numbered(vec![0.1, 0.2], Link::Identity);
            let forest = Forest::new("random", Schema::numeric(3), outputs, trees.collect()).unwrap();
            let cells = cells.into_iter().map(|cell| if cell == 5 { f64::NAN } else { f64::from(cell) });
            let rows = Array2::from_shape_vec((300, 3), cells.collect()).unwrap();
            let mut expected = [0.1, 0.2].repeat(300);
            for (row, sums) in rows.outer_iter().zip(expected.chunks_mut(2)) {
                for tree in forest.trees() {
                    let values = tree.values(tree.reach(|signal| row[signal as usize]).1);
                    sums[tree.outputs()].iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
                }
            }
            for level in SimdLevel::available() {
                let mut predictions = vec![0.0; 600];
                let block = forest.block_of(rows.view());
                Run::default().alone(1, |meter| forest.predict_block_at(level, &block, &mut predictions, meter, 0)).unwrap();
                prop_assert_eq!(&predictions, &expected);
            }
        }
    }
}
