//! Each game and each value, straight from its definition. Nothing here is shared with the kernels.

use apportion_core::Semivalue;
use apportion_forest::{Node, Split, Tree};
use apportion_treeshap::Removal;
use ndarray::ArrayView1;

use super::cases::Case;

type Row<'a> = ArrayView1<'a, f64>;
/// The splits on the way to a leaf, each with whether the way goes left.
type Path<'a> = Vec<(&'a Split, bool)>;

/// The worth of every coalition, indexed by its bits.
pub fn game(case: &Case, removal: Removal, row: usize, output: usize) -> Vec<f64> {
    let row = case.rows.row(row);
    let trees = || case.forest.trees().iter().filter(|tree| tree.outputs().contains(&output));
    let base = case.forest.outputs().base[output];
    let predict = |cell: &dyn Fn(u32) -> f64| {
        let value = |tree: &Tree| {
            let leaf = tree.reach(cell).1;
            tree.linear(leaf).and_then(|linear| linear.value(cell)).unwrap_or(leaf_value(tree, leaf, output))
        };
        base + trees().map(value).sum::<f64>()
    };
    let worth = |set: usize| {
        let known = |feature: u32| set >> case.players.of(feature as usize) & 1 == 1;
        match removal {
            Removal::Interventional => {
                mass(case, |other| {
                    predict(&|at| if known(at) { row[at as usize] } else { other[at as usize] })
                }) / mass(case, |_| 1.0)
            }
            Removal::Discrete => {
                let same = |other: Row<'_>| {
                    f64::from(
                        (0..row.len())
                            .all(|at| !known(at as u32) || row[at].to_bits() == other[at].to_bits()),
                    )
                };
                match mass(case, same) {
                    total if total == 0.0 || set + 1 == 1 << case.players.count() => {
                        predict(&|at| row[at as usize])
                    }
                    total => mass(case, |other| same(other) * predict(&|at| other[at as usize])) / total,
                }
            }
            Removal::Leaf | Removal::LeafNormalized => {
                base + trees().map(|tree| by_leaves(case, tree, removal, row, &known, output)).sum::<f64>()
            }
            _ => base + trees().map(|tree| by_covers(tree, 0, row, &known, output)).sum::<f64>(),
        }
    };
    (0..1 << case.players.count()).map(worth).collect()
}

fn mass(case: &Case, amount: impl Fn(Row<'_>) -> f64) -> f64 {
    case.background.rows().into_iter().zip(&case.weights).map(|(other, weight)| weight * amount(other)).sum()
}

fn leaf_value(tree: &Tree, leaf: u32, output: usize) -> f64 {
    tree.values(leaf)[output - tree.outputs().start]
}

fn by_covers(tree: &Tree, node: usize, row: Row<'_>, known: &dyn Fn(u32) -> bool, output: usize) -> f64 {
    let (split, right) = match &tree.nodes()[node] {
        Node::Leaf(leaf) => return leaf_value(tree, *leaf, output),
        Node::Split { split, right } => (split, *right as usize),
    };
    let below = |child| by_covers(tree, child, row, known, output);
    if known(split.signal) {
        return below(if split.goes_left(row[split.signal as usize]) { node + 1 } else { right });
    }
    match tree.covers()[node] {
        0.0 => 0.5 * (below(node + 1) + below(right)),
        cover => (tree.covers()[node + 1] * below(node + 1) + tree.covers()[right] * below(right)) / cover,
    }
}

fn paths(tree: &Tree, node: usize) -> Vec<(u32, Path<'_>)> {
    match &tree.nodes()[node] {
        Node::Leaf(leaf) => vec![(*leaf, Vec::new())],
        Node::Split { split, right } => {
            let extend = |(child, left)| {
                paths(tree, child)
                    .into_iter()
                    .map(move |(leaf, path)| (leaf, [path, vec![(split, left)]].concat()))
            };
            [(node + 1, true), (*right as usize, false)].into_iter().flat_map(extend).collect()
        }
    }
}

fn by_leaves(
    case: &Case,
    tree: &Tree,
    removal: Removal,
    row: Row<'_>,
    known: &dyn Fn(u32) -> bool,
    output: usize,
) -> f64 {
    let fits = |path: &Path<'_>, row: Row<'_>, known: &dyn Fn(u32) -> bool| {
        f64::from(path.iter().all(|(split, left)| {
            !known(split.signal) || split.goes_left(row[split.signal as usize]) == *left
        }))
    };
    let mut sum = 0.0;
    let mut total = 0.0;
    for (leaf, path) in paths(tree, 0).into_iter().filter(|(_, path)| fits(path, row, known) > 0.0) {
        let weight = match mass(case, |other| fits(&path, other, &|_| true)) {
            0.0 => f64::from(path.iter().all(|(split, _)| known(split.signal))),
            inside => inside / mass(case, |other| fits(&path, other, known)),
        };
        (sum, total) = (sum + weight * leaf_value(tree, leaf, output), total + weight);
    }
    match removal {
        Removal::Leaf => sum,
        _ if total > 0.0 => sum / total,
        _ => by_leaves(case, tree, removal, row, &|_| false, output),
    }
}

/// The weight of one coalition of `present` among `others` players.
pub fn weight(value: &Semivalue, present: usize, others: usize) -> f64 {
    let rising = |from: f64, count: usize| (0..count).map(|step| from + step as f64).product::<f64>();
    match *value {
        Semivalue::Shapley => rising(1.0, present) * rising(1.0, others - present) / rising(1.0, others + 1),
        Semivalue::Banzhaf(p) => p.powi(present as i32) * (1.0 - p).powi((others - present) as i32),
        Semivalue::Beta(a, b) => rising(b, present) * rising(a, others - present) / rising(a + b, others),
        Semivalue::Probabilistic(ref weights) if others + 1 == weights.len() => weights[present],
        Semivalue::Probabilistic(_) => {
            weight(value, present, others + 1) + weight(value, present + 1, others + 1)
        }
    }
}

/// The weighted mean of `gain` over the coalitions that lack `excluded`.
fn mean_gain(game: &[f64], value: &Semivalue, excluded: usize, gain: impl Fn(usize) -> f64) -> f64 {
    let others = (game.len().ilog2() - excluded.count_ones()) as usize;
    (0..game.len())
        .filter(|set| set & excluded == 0)
        .map(|set| weight(value, set.count_ones() as usize, others) * gain(set))
        .sum()
}

/// The value of the players whose bits are in `group`, acting as one.
pub fn group_value(game: &[f64], value: &Semivalue, group: usize) -> f64 {
    mean_gain(game, value, group, |set| game[set | group] - game[set])
}

/// Half the interaction index of two players.
pub fn pair_cell(game: &[f64], value: &Semivalue, first: usize, second: usize) -> f64 {
    let a = 1 << first;
    let b = 1 << second;
    0.5 * mean_gain(game, value, a | b, |set| game[set | a | b] - game[set | a] - game[set | b] + game[set])
}

/// The expected worth when each player is present with its own chance.
pub fn extension(game: &[f64], chances: &[f64]) -> f64 {
    let chance = |set: usize| {
        chances
            .iter()
            .enumerate()
            .map(|(at, p)| if set >> at & 1 == 1 { *p } else { 1.0 - p })
            .product::<f64>()
    };
    game.iter().enumerate().map(|(set, worth)| chance(set) * worth).sum()
}

pub fn gradient(game: &[f64], chances: &[f64]) -> Vec<f64> {
    let with = |player: usize, chance| {
        extension(game, &[&chances[..player], &[chance], &chances[player + 1..]].concat())
    };
    (0..chances.len()).map(|player| with(player, 1.0) - with(player, 0.0)).collect()
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "found {found}, expected {expected}");
}
