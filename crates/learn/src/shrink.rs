//! Hierarchical shrinkage: each node's value is pulled toward its ancestors', and every split stays.

use apportion_core::{Column, Result, Run, Table, memory, named_choice, refuse};
use apportion_forest::{Arithmetic, Decision, Forest, Node, Tree};

/// The paper's grid, with none at all and two stronger ones.
pub const STRENGTHS: [f64; 9] = [0.0, 0.1, 1.0, 10.0, 25.0, 50.0, 100.0, 250.0, 1000.0];

named_choice! {
    /// What a value is pulled toward.
    Scheme as "scheme" {
        /// Each step down the tree shrinks by the size of the node that it leaves.
        #[default]
        Hierarchical = "hierarchical",
        /// Each leaf shrinks toward the root by its own size.
        Leaf = "leaf",
    }
}

/// The shrunk forest. `strength` is on the scale of the covers.
///
/// # Errors
/// The strength is negative, or the forest has no covers or has linear leaves.
pub fn shrink(forest: &Forest, strength: f64, scheme: Scheme) -> Result<Forest> {
    if strength.is_nan() || strength < 0.0 {
        refuse!(Input, "strength must not be negative, got {strength}");
    }
    check(forest)?;
    let origin = format!("{}, shrunk ({scheme}, {strength})", forest.origin());
    let trees = forest.trees().iter().map(|tree| shrink_tree(tree, strength, scheme)).collect();
    // No library runs a shrunk forest but ours.
    Ok(forest.with_trees(origin, trees)?.with_rules(Arithmetic::Double, Decision::FirstLargest))
}

fn check(forest: &Forest) -> Result<()> {
    if forest.trees().iter().any(Tree::is_linear) {
        refuse!(Input, "this model has linear leaves, which have no one value to shrink");
    }
    if !forest.has_covers() {
        refuse!(
            Input,
            "this model holds no covers (training counts); pass its training rows, so that they can be counted"
        );
    }
    Ok(())
}

fn shrink_tree(tree: &Tree, strength: f64, scheme: Scheme) -> Tree {
    if strength == 0.0 {
        return tree.clone();
    }
    let width = tree.outputs().len();
    let means = tree.node_means();
    let covers = tree.covers();
    let kept = |cover: f64| cover / (cover + strength);
    let mut shrunk = means.clone();
    let mut leaves = Vec::new();
    for (at, node) in tree.nodes().iter().enumerate() {
        for output in 0..width {
            let mean = |node: usize| means[node * width + output];
            match (node, scheme) {
                (Node::Split { right, .. }, _) => {
                    for child in [at + 1, *right as usize] {
                        shrunk[child * width + output] =
                            shrunk[at * width + output] + (mean(child) - mean(at)) * kept(covers[at]);
                    }
                }
                (Node::Leaf(_), Scheme::Hierarchical) => leaves.push(shrunk[at * width + output]),
                (Node::Leaf(_), Scheme::Leaf) => {
                    leaves.push(mean(0) + (mean(at) - mean(0)) * kept(covers[at]))
                }
            }
        }
    }
    tree.with_values(leaves)
}

/// The mean loss on held-out rows at each strength: squared error, the Brier score for probabilities, or the log
/// loss for a classifier's margins.
///
/// # Errors
/// The forest cannot be shrunk, or the rows or their targets do not fit it.
pub fn losses(
    forest: &Forest,
    table: &Table<'_>,
    truth: &Column<'_>,
    strengths: &[f64],
    scheme: Scheme,
    run: &Run,
) -> Result<Vec<f64>> {
    let truth = forest.outputs().truths(truth, table.rows())?;
    let loss = |&strength: &f64| {
        let raw = shrink(forest, strength, scheme)?.predict(table, run)?;
        let labelled_rows = raw.as_slice().expect("freshly made").chunks(raw.ncols()).zip(&truth);
        Ok(labelled_rows.map(|(raw, &truth)| forest.outputs().link.loss(raw, truth)).sum::<f64>()
            / truth.len().max(1) as f64)
    };
    strengths.iter().map(loss).collect()
}

/// A column per split, as compressed sparse rows. Ridge regression on a tree's columns is its shrinkage.
#[derive(Clone, Debug, Default)]
pub struct Stumps {
    /// Where each row's entries start, and at the end their number.
    pub starts: Vec<i64>,
    /// Each entry's split, counted through the trees in pre-order.
    pub columns: Vec<i64>,
    /// Each entry's value.
    pub values: Vec<f64>,
    /// The number of splits.
    pub width: usize,
}

/// The stump features of `table`.
///
/// # Errors
/// The forest cannot be shrunk, or the table does not fit it.
pub fn stumps(forest: &Forest, table: &Table<'_>) -> Result<Stumps> {
    check(forest)?;
    memory::ensure_fits(
        &[table.rows(), forest.trees().iter().map(Tree::depth).sum()],
        16,
        "the stump features",
        "pass fewer rows",
    )?;
    let block = forest.bind(table)?.read(0..table.rows())?;
    let mut stumps = Stumps { starts: vec![0], ..Stumps::default() };
    for row in 0..table.rows() {
        let mut first = 0;
        for tree in forest.trees() {
            let mut split = first;
            for (at, child, sibling) in tree.path(|signal| block.get(signal, row)) {
                let child_cover = tree.covers()[child];
                let other = tree.covers()[sibling];
                stumps.columns.push(split as i64);
                stumps.values.push(if child_cover > 0.0 {
                    (other / child_cover).sqrt().copysign(sibling as f64 - child as f64)
                } else {
                    0.0
                });
                // A subtree of 2k + 1 nodes has k splits.
                split += (child - at).div_ceil(2);
            }
            first += tree.leaves() - 1;
        }
        stumps.starts.push(stumps.values.len() as i64);
    }
    stumps.width = forest.trees().iter().map(|tree| tree.leaves() - 1).sum();
    Ok(stumps)
}

/// For one tree and its training rows: the leave-one-out and the generalised cross-validation error at
/// `strength`, without refitting. Both shrink too little, since the splits were chosen on the same targets.
///
/// # Errors
/// The forest has several trees, or the rows or their targets do not fit it.
pub fn shortcut_errors(
    forest: &Forest,
    table: &Table<'_>,
    truth: &Column<'_>,
    strength: f64,
    run: &Run,
) -> Result<(f64, f64)> {
    let [tree] = forest.trees() else {
        refuse!(Input, "leave-one-out errors exist for a single tree only; use cross-validation")
    };
    let rows = table.rows();
    let covers = tree.covers();
    let truth = forest.outputs().truths(truth, table.rows())?;
    let raw = shrink(forest, strength, Scheme::Hierarchical)?.predict(table, run)?;
    let block = forest.bind(table)?.read(0..rows)?;
    let mut left_out = 0.0;
    let mut plain = 0.0;
    let mut freedom = 0.0;
    for (row, raw) in raw.as_slice().expect("freshly made").chunks(raw.ncols()).enumerate() {
        let steps = tree
            .path(|signal| block.get(signal, row))
            .map(|(at, child, sibling)| covers[sibling] / (covers[child] * (covers[at] + strength)));
        let leverage = 1.0 / covers[0] + steps.sum::<f64>();
        let error = forest.outputs().link.loss(raw, truth[row]);
        left_out += if leverage < 1.0 - 1e-12 { error / (1.0 - leverage).powi(2) } else { f64::INFINITY };
        (plain, freedom) = (plain + error, freedom + leverage);
    }
    let slack = 1.0 - freedom / rows as f64;
    Ok((
        left_out / rows as f64,
        if slack > 1e-12 { plain / rows as f64 / slack.powi(2) } else { f64::INFINITY },
    ))
}
