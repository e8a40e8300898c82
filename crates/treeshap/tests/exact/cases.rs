//! Seeded random forests and rows.

use apportion_core::{Players, Run, Table};
use apportion_forest::{Forest, LinearLeaf, Link, Outputs, Schema, Source, SourceNode, Split, Test, Tree};
use apportion_treeshap::{Background, TreeExplainer, TreeOptions};
use ndarray::Array2;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

#[derive(Clone, Copy)]
pub struct Shape {
    pub features: usize,
    pub depth: usize,
    /// Whether each fork has at most one fork below it, and that path is as long as it can be.
    pub chain: bool,
    /// Whether all forks of a level ask the same, as in CatBoost.
    pub symmetric: bool,
    pub linear: bool,
    pub outputs: usize,
    pub rows: usize,
    pub background: usize,
    pub grouped: bool,
}

impl Shape {
    pub fn varied(seed: u64) -> Self {
        let pick = |options: &[usize]| options[seed as usize % options.len()];
        Self {
            features: pick(&[1, 2, 3, 5, 6, 7, 4]),
            depth: pick(&[3, 7, 1, 5, 0, 9]),
            chain: false,
            symmetric: false,
            linear: false,
            outputs: pick(&[1, 1, 2, 1, 3]),
            rows: pick(&[1, 3, 7, 70]),
            background: pick(&[1, 9, 67]),
            grouped: seed % 11 > 7,
        }
    }

    pub fn deep(depth: usize, features: usize) -> Self {
        Self { features, depth, chain: true, rows: 7, background: 5, ..Self::varied(0) }
    }
}

pub struct Case {
    pub forest: Forest,
    pub players: Players,
    pub rows: Array2<f64>,
    pub background: Array2<f64>,
    pub weights: Vec<f64>,
}

impl Case {
    pub fn new(seed: u64, shape: Shape) -> Self {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let trees = (0..4).map(|index| tree(rng, shape, index)).collect();
        let outputs = Outputs::numbered((0..shape.outputs).map(|_| rng.random()).collect(), Link::Identity);
        let forest = Forest::new("random", Schema::numeric(shape.features), outputs, trees).unwrap();
        let count = if shape.grouped { shape.features.div_ceil(2) + 1 } else { shape.features };
        let owners =
            (0..shape.features).map(|at| if shape.grouped { rng.random_range(0..count) } else { at });
        let players =
            Players::owning((0..count).map(|at| Some(at.to_string())).collect(), owners.collect()).unwrap();
        let mut table = |rows| {
            let cell = |()| if rng.random_bool(0.1) { f64::NAN } else { f64::from(rng.random_range(0..5)) };
            Array2::from_elem((rows, shape.features), ()).mapv(cell)
        };
        let rows = table(shape.rows);
        let background = table(shape.background);
        let weights =
            (0..shape.background).map(|row| if row == 4 { 0.0 } else { 0.1 + rng.random::<f64>() }).collect();
        Self { forest, players, rows, background, weights }
    }

    pub fn table(&self) -> Table<'_> {
        Table::matrix(self.rows.view())
    }

    pub fn explainer(&self, options: TreeOptions) -> TreeExplainer {
        let table = Table::matrix(self.background.view());
        let background = Background { table: &table, weights: Some(&self.weights) };
        let options = TreeOptions { players: Some(self.players.clone()), ..options };
        TreeExplainer::with_background(self.forest.clone(), Some(background), options, &Run::default())
            .unwrap()
    }
}

fn tree(rng: &mut ChaCha8Rng, shape: Shape, index: usize) -> Tree {
    let width = if index.is_multiple_of(2) && !shape.linear { shape.outputs } else { 1 };
    let source = Source { nodes: 1 << 12, root: 0, first_output: index % (shape.outputs - width + 1), width };
    let mut levels_left = vec![shape.depth];
    let mut by_level = vec![None; shape.depth + 1];
    Tree::build(source, |id, values| {
        let left = levels_left[id];
        if left == 0 || (!shape.chain && id > 0 && rng.random_bool(0.2)) {
            values.extend(
                (0..width).map(|_| if rng.random_bool(0.2) { 0.0 } else { rng.random_range(-1.0..1.0) }),
            );
            let cover = if id > 0 && rng.random_bool(0.15) { 0.0 } else { rng.random_range(0.01..9.0) };
            let terms = (0..2)
                .map(|_| (rng.random_range(0..shape.features as u32), rng.random::<f64>() - 0.5))
                .collect();
            let linear = SourceNode::Linear(LinearLeaf { intercept: rng.random(), terms });
            return Ok((if shape.linear { linear } else { SourceNode::Leaf }, cover));
        }
        let test = match rng.random_range(0..6) {
            0 => Test::codes((0..5).filter(|_| rng.random())),
            1 => Test::NonzeroAtMost(2.0),
            // Most rows follow a chain a long way.
            _ if shape.chain => Test::AtMost(3.0),
            _ => Test::AtMost(f64::from(rng.random_range(0..4))),
        };
        let split =
            Split { signal: rng.random_range(0..shape.features as u32), test, missing_left: rng.random() };
        let split = if shape.symmetric { by_level[left].get_or_insert(split).clone() } else { split };
        let first = levels_left.len() as i64;
        levels_left.extend([left - 1, if shape.chain { 0 } else { left - 1 }]);
        Ok((SourceNode::Split(split, first, first + 1), f64::NAN))
    })
    .unwrap()
}
