use apportion_core::{Run, Semivalue, Table};
use apportion_treeshap::{Precision, Removal, SimdLevel, TreeOptions};
use ndarray::s;

use crate::cases::{Case, Shape};
use crate::oracle::{self, assert_near};

fn semivalues(players: usize) -> [Semivalue; 6] {
    // All the weight on two sizes, which no Beta value has.
    let mut weights = vec![0.0; players];
    let middle = players / 2;
    weights[0] += 0.3;
    weights[middle] +=
        0.7 / (0..middle).map(|at| (players - 1 - at) as f64 / (at + 1) as f64).product::<f64>();
    [
        Semivalue::Shapley,
        Semivalue::Banzhaf(0.5),
        Semivalue::Banzhaf(0.2),
        Semivalue::Beta(4.0, 1.0),
        Semivalue::Beta(0.5, 2.5),
        Semivalue::Probabilistic(weights),
    ]
}

/// Values, pairs, base and prediction, at every SIMD level, for some of the rows.
fn check(case: &Case, removal: Removal, values: &[Semivalue]) {
    let run = Run::default();
    let players = case.players.count();
    let outputs = case.forest.outputs().base.len();
    let cells = (0..case.rows.nrows())
        .rev()
        .step_by(case.rows.nrows().div_ceil(3))
        .flat_map(|row| (0..outputs).map(move |output| (row, output)));
    let games: Vec<_> =
        cells.map(|(row, output)| (row, output, oracle::game(case, removal, row, output))).collect();
    for (value, simd) in
        values.iter().flat_map(|value| SimdLevel::available().into_iter().map(move |simd| (value, simd)))
    {
        let explainer = case.explainer(TreeOptions {
            removal,
            value: value.clone(),
            simd: Some(simd),
            ..TreeOptions::default()
        });
        let singles = explainer.explain(&case.table(), &run).unwrap();
        let pairs = explainer.interactions(&case.table(), &run).unwrap().values;
        for &(row, output, ref game) in &games {
            assert_near(singles.base_values[(row, output)], game[0], 1e-12);
            assert_near(singles.predictions[(row, output)], game[game.len() - 1], 1e-12);
            for player in 0..players {
                let expected = oracle::group_value(game, value, 1 << player);
                assert_near(singles.values.get((row, player, output)), expected, 1e-12);
                assert_near(
                    (0..players).map(|other| pairs.get((row, player, other, output))).sum(),
                    expected,
                    1e-12,
                );
                for other in 0..player {
                    assert_near(
                        pairs.get((row, player, other, output)),
                        oracle::pair_cell(game, value, player, other),
                        1e-12,
                    );
                }
            }
        }
    }
}

fn check_varied(removal: Removal, adjust: impl Fn(Shape) -> Shape) {
    for seed in 0..60 {
        println!("seed {seed}");
        let case = Case::new(seed, adjust(Shape::varied(seed)));
        check(&case, removal, &semivalues(case.players.count()));
    }
}

#[test]
fn path_dependent_values_match_enumeration() {
    check_varied(Removal::PathDependent, |shape| shape);
    for seed in 0..3 {
        check(
            &Case::new(seed, Shape { features: 12, depth: 8, grouped: false, ..Shape::varied(seed) }),
            Removal::PathDependent,
            &[Semivalue::Shapley],
        );
    }
}

#[test]
fn interventional_values_match_enumeration() {
    check_varied(Removal::Interventional, |shape| shape);
}

#[test]
fn linear_trees_match_enumeration() {
    check_varied(Removal::Interventional, |shape| Shape { linear: true, depth: shape.depth.min(5), ..shape });
}

#[test]
fn games_for_correlated_features_match_enumeration() {
    for removal in [Removal::Leaf, Removal::LeafNormalized, Removal::Discrete] {
        check_varied(removal, |shape| Shape {
            depth: shape.depth.min(5),
            features: shape.features.min(6),
            ..shape
        });
    }
}

#[test]
fn large_tables_take_other_kernels_to_the_same_values() {
    for (seed, (rows, background, depth)) in
        (0..).zip([(9000, 700, 4), (3000, 3000, 9), (40, 2000, 9), (2000, 3, 9)])
    {
        let case = Case::new(seed, Shape { rows, background, depth, features: 8, ..Shape::varied(0) });
        check(&case, Removal::Interventional, &[Semivalue::Shapley]);
    }
}

#[test]
fn symmetric_trees_are_looked_up_to_the_same_values() {
    for (seed, depth) in (0..).zip([3, 5, 6, 7, 8]) {
        let case =
            Case::new(seed, Shape { rows: 700, depth, symmetric: true, features: 6, ..Shape::varied(seed) });
        check(&case, Removal::PathDependent, &[Semivalue::Shapley, Semivalue::Banzhaf(0.2)]);
    }
}

#[test]
fn bushy_trees_with_few_surviving_pairs_match_enumeration() {
    for (seed, (rows, background, features)) in (0..).zip([(1, 150, 6), (300, 2, 10), (5, 20, 10)]) {
        let case = Case::new(seed, Shape { rows, background, features, depth: 11, ..Shape::varied(seed) });
        check(&case, Removal::Interventional, &[Semivalue::Shapley, Semivalue::Beta(4.0, 1.0)]);
    }
}

#[test]
fn deep_trees_lose_no_digits() {
    for (seed, removal) in
        (0..).zip([Removal::PathDependent, Removal::Interventional, Removal::Leaf, Removal::LeafNormalized])
    {
        check(&Case::new(seed, Shape::deep(60, 8)), removal, &semivalues(8));
    }
    check(&Case::new(9, Shape::deep(100, 12)), Removal::PathDependent, &[Semivalue::Shapley]);
}

#[test]
fn paths_with_a_hundred_features_add_up() {
    let case = Case::new(0, Shape::deep(300, 100));
    let run = Run::default();
    let predictions = case.forest.predict(&case.table(), &run).unwrap();
    for removal in [Removal::PathDependent, Removal::Interventional] {
        let found = case
            .explainer(TreeOptions { removal, ..TreeOptions::default() })
            .explain(&case.table(), &run)
            .unwrap();
        found
            .predictions
            .iter()
            .zip(&predictions)
            .for_each(|(sum, expected)| assert_near(*sum, *expected, 1e-12));
    }
}

#[test]
fn single_precision_keeps_five_digits() {
    let case = Case::new(3, Shape { rows: 200, ..Shape::varied(1) });
    let run = Run::default();
    for simd in SimdLevel::available() {
        let values = |precision| {
            let options = TreeOptions {
                removal: Removal::PathDependent,
                precision,
                simd: Some(simd),
                ..TreeOptions::default()
            };
            case.explainer(options).explain(&case.table(), &run).unwrap().values.into_f64()
        };
        values(Precision::F32)
            .iter()
            .zip(&values(Precision::F64))
            .for_each(|(single, double)| assert_near(*single, *double, 1e-5));
    }
}

#[test]
fn threads_change_no_bit() {
    let case = Case::new(1, Shape { rows: 2500, background: 80, features: 9, depth: 10, ..Shape::varied(2) });
    for removal in [Removal::PathDependent, Removal::Interventional, Removal::Leaf] {
        let explainer = case.explainer(TreeOptions { removal, ..TreeOptions::default() });
        for rows in [1, 64, 130, 2500] {
            let table = Table::matrix(case.rows.slice(s![..rows, ..]));
            let with = |threads| {
                let run = Run::default().with_threads(threads);
                (explainer.explain(&table, &run).unwrap(), explainer.strongest_pairs(&table, &run).unwrap())
            };
            assert!(with(1) == with(2) && with(1) == with(7), "{removal}, {rows} rows");
        }
    }
}
