//! Random classifiers, each with a row in every cell and the class that plain prediction gives it.

use std::sync::Arc;

use apportion_core::{Label, Random, Run, Table};
use apportion_forest::{
    Arithmetic, Decision, Encoding, Forest, Guard, Link, Outputs, Schema, Source, SourceNode, Split, Test,
    Tree,
};
use apportion_logic::{Prover, ProverOptions, Route};
use ndarray::Array2;
use rand::RngExt;
use rand::seq::IndexedRandom;

pub const SEEDS: u64 = 150;
pub const NUMERIC: usize = 2;
/// The third feature's categories, in the order of their codes.
pub const CATEGORIES: [f64; 4] = [30.0, 10.0, 40.0, 20.0];
/// Thresholds are whole numbers from -2 to 2 and markers 0 or 1, so these meet every cell. The two tiny ones are
/// zero to LightGBM's test, but are not the marker.
pub const NUMBERS: [f64; 15] =
    [-3.0, -2.0, -1.5, -1.0, -0.5, -1e-40, 0.0, 1e-40, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0];
/// Where a case has a guard, the first feature is refused above this.
const MOST_TAKEN: f64 = 1.0;

pub struct Case {
    pub forest: Arc<Forest>,
    /// With categories as codes.
    pub rows: Vec<Vec<f64>>,
    pub classes: Vec<usize>,
    pub rng: Random,
}

fn split(rng: &mut Random) -> Split {
    let signal = rng.random_range(0..=NUMERIC as u32);
    let edge = f64::from(rng.random_range(-2..=2_i8));
    let test = match rng.random_range(0..6) {
        _ if signal == NUMERIC as u32 => Test::codes((0..4).filter(|_| rng.random_bool(0.5))),
        0 => Test::NonzeroAtMost(edge),
        1 => Test::one_of([edge], false),
        _ => Test::AtMost(edge),
    };
    Split { signal, test, missing_left: rng.random() }
}

/// Half are symmetric, with one split per level, and so with leaves that no row reaches. Values are eighths, which add up
/// exactly and tie often.
fn tree(rng: &mut Random, width: usize, link: Link) -> Tree {
    let depth = rng.random_range(1..=3);
    let forks = (1 << depth) - 1;
    let levels = rng.random_bool(0.5).then(|| Vec::from_iter((0..depth).map(|_| split(rng))));
    let node = |at: usize, values: &mut Vec<f64>| {
        if at < forks {
            let split = levels
                .as_ref()
                .map_or_else(|| split(rng), |levels| levels[(at + 1).ilog2() as usize].clone());
            return Ok((SourceNode::Split(split, 2 * at as i64 + 1, 2 * at as i64 + 2), 1.0));
        }
        let least = if link == Link::Probability { 0 } else { -4_i8 };
        values.extend((0..width).map(|_| f64::from(rng.random_range(least..=4)) / 8.0));
        Ok((SourceNode::Leaf, 1.0))
    };
    Tree::build(Source { nodes: 2 * forks + 1, root: 0, first_output: 0, width }, node).unwrap()
}

fn forest(seed: u64, rng: &mut Random) -> Forest {
    let (width, link) =
        [(1, Link::Logistic(1.0)), (3, Link::Softmax(1.0)), (2, Link::Probability)][seed as usize % 3];
    let labels = CATEGORIES.map(Label::number).to_vec();
    let schema = Schema {
        encodings: vec![(
            NUMERIC,
            Encoding::Categories { labels, matrix_holds_codes: true, unseen_is_missing: false },
        )],
        missing_marker: *[None, None, Some(0.0), Some(1.0)].choose(rng).unwrap(),
        ..Schema::numeric(NUMERIC + 1)
    };
    let classes = (0..width.max(2)).map(Label::from).collect();
    let outputs = Outputs::numbered(vec![0.125; width], link).with_classes(classes);
    let trees = (0..rng.random_range(1..=6)).map(|_| tree(rng, width, link)).collect();
    let arithmetic =
        *[Arithmetic::Double, Arithmetic::Single, Arithmetic::SingleThenBase].choose(rng).unwrap();
    let decisions: &[Decision] = match link {
        Link::Logistic(_) => {
            &[Decision::FirstLargest, Decision::MarginAtLeastZero, Decision::SingleProbabilityAboveHalf]
        }
        Link::Softmax(_) => {
            &[Decision::FirstLargest, Decision::LargestProbability, Decision::LargestSingleProbability]
        }
        _ => &[Decision::FirstLargest],
    };
    let forest = Forest::new("random", schema, outputs, trees)
        .unwrap()
        .with_rules(arithmetic, *decisions.choose(rng).unwrap());
    let class = rng.random_range(0..2);
    let ruled = match rng.random_range(0..4) {
        0 => forest
            .with_thresholds((0..width.max(2)).map(|_| f64::from(rng.random_range(1..4_u8)) / 4.0).collect()),
        1 if width < 3 => forest.with_score_threshold(class, f64::from(rng.random_range(-2..6_i8)) / 8.0),
        2 if width < 3 => forest.with_probability_threshold(class, 0.625),
        _ => Ok(forest),
    };
    let split = Split { signal: 0, test: Test::AtMost(MOST_TAKEN), missing_left: true };
    let guard = Guard { split, refuses_left: false, objection: "it is too large".into() };
    ruled.unwrap().with_guards(seed.is_multiple_of(7).then_some(guard).into_iter().collect()).unwrap()
}

impl Case {
    pub fn new(seed: u64) -> Self {
        let mut rng = Run::default().with_seed(seed).rng("case", 0);
        let forest = Arc::new(forest(seed, &mut rng));
        let mut rows = Vec::new();
        for first in NUMBERS.into_iter().chain([f64::NAN]) {
            for second in NUMBERS.into_iter().chain([f64::NAN]) {
                rows.extend([0.0, 1.0, 2.0, 3.0, f64::NAN].map(|code| vec![first, second, code]));
            }
        }
        rows.retain(|row| forest.guards().is_empty() || row[0].is_nan() || row[0] <= MOST_TAKEN);
        Self { classes: predict(&forest, &rows), forest, rows, rng }
    }

    /// One for each route.
    pub fn provers(&self, missing: bool) -> [Prover; 2] {
        [Route::Search, Route::Graph].map(|route| {
            let options = ProverOptions { route, missing, ..ProverOptions::default() };
            Prover::new(self.forest.clone(), options, &Run::default()).unwrap()
        })
    }

    /// The classes of the rows that pass `is_inside`.
    pub fn classes_where(&self, is_inside: impl Fn(&[f64]) -> bool) -> impl Iterator<Item = usize> {
        self.rows.iter().zip(&self.classes).filter(move |(row, _)| is_inside(row)).map(|(_, &class)| class)
    }

    pub fn class_of(&self, row: &[f64]) -> usize {
        predict(&self.forest, &[row.to_vec()])[0]
    }
}

pub fn table(rows: &[Vec<f64>]) -> Table<'static> {
    Table::matrix(Array2::from_shape_vec((rows.len(), NUMERIC + 1), rows.concat()).unwrap())
}

pub fn raw(forest: &Forest, rows: &[Vec<f64>]) -> Array2<f64> {
    forest.predict(&table(rows), &Run::default().with_threads(1)).unwrap()
}

pub fn predict(forest: &Forest, rows: &[Vec<f64>]) -> Vec<usize> {
    raw(forest, rows).outer_iter().map(|raw| forest.class_of(&raw.to_vec())).collect()
}
