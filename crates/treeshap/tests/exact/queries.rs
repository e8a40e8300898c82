use apportion_core::{Run, Semivalue};
use apportion_treeshap::{
    GroupSearch, Optimizer, RankOptions, Removal, SimdLevel, TreeExplainer, TreeOptions,
};
use ndarray::{Array2, Array3, s};

use crate::cases::{Case, Shape};
use crate::oracle::{self, assert_near};

/// Calls `check` with the explainer and the last output's game of each case's first row.
fn each_game(value: &Semivalue, check: impl Fn(&Case, &TreeExplainer, &[f64], usize)) {
    let shapes = (0..25).map(|seed| Shape { rows: 2, ..Shape::varied(seed) }).chain([Shape::deep(60, 7)]);
    for (seed, shape) in (0..).zip(shapes) {
        for (removal, linear) in [
            (Removal::PathDependent, false),
            (Removal::Interventional, false),
            (Removal::Interventional, true),
        ] {
            let case = Case::new(seed, Shape { linear, ..shape });
            let game = oracle::game(&case, removal, 0, shape.outputs - 1);
            for simd in SimdLevel::available() {
                let options =
                    TreeOptions { removal, value: value.clone(), simd: Some(simd), ..TreeOptions::default() };
                check(&case, &case.explainer(options), &game, shape.outputs - 1);
            }
        }
    }
}

#[test]
fn the_extension_and_its_gradient_hold_inside_the_cube_and_at_its_corners() {
    each_game(&Semivalue::Shapley, |case, explainer, game, output| {
        for pattern in [[0.3, 0.9, 0.5], [1.0, 0.0, 1.0], [0.0, 0.4, 1.0], [0.0; 3], [1.0; 3]] {
            let known = Array2::from_shape_fn((1, case.players.count()), |(_, at)| pattern[at % 3]);
            let found = explainer.gradient(&case.table(), known.view(), &Run::default()).unwrap();
            let known = known.as_slice().unwrap();
            assert_near(found.values[(0, output)], oracle::extension(game, known), 1e-12);
            for (player, slope) in oracle::gradient(game, known).into_iter().enumerate() {
                assert_near(found.gradients[(0, player, output)], slope, 1e-12);
            }
        }
    });
}

#[test]
fn plain_ascent_follows_its_definition() {
    each_game(&Semivalue::Shapley, |case, explainer, game, output| {
        let options = RankOptions { optimizer: Optimizer::Ascent, steps: 6, rate: Some(0.7) };
        let found = explainer.rank(&case.table(), options, &Run::default()).unwrap();
        let mut known = vec![0.5; case.players.count()];
        let mut scores = vec![0.0; case.players.count()];
        for _ in 0..6 {
            let opposite: Vec<f64> = known.iter().map(|chance| 1.0 - chance).collect();
            for (player, (a, b)) in
                oracle::gradient(game, &known).into_iter().zip(oracle::gradient(game, &opposite)).enumerate()
            {
                scores[player] += (a + b) / 12.0;
                known[player] = (known[player] + 0.35 * (a + b)).clamp(0.0, 1.0);
            }
        }
        scores
            .iter()
            .enumerate()
            .for_each(|(player, score)| assert_near(found.scores[(0, player, output)], *score, 1e-11));
    });
}

#[test]
fn curves_list_the_worth_of_growing_coalitions() {
    each_game(&Semivalue::Shapley, |case, explainer, game, output| {
        let players = case.players.count();
        let scores = Array3::from_shape_fn((case.rows.nrows(), players, output + 1), |(_, at, _)| at as f64);
        let curves = explainer.curves(&case.table(), scores.view(), &Run::default()).unwrap();
        for known in 0..=players {
            let lowest = (1 << known) - 1;
            assert_near(curves.deletion[(0, known, output)], game[lowest], 1e-12);
            assert_near(curves.insertion[(0, known, output)], game[lowest << (players - known)], 1e-12);
        }
    });
}

#[test]
fn a_full_beam_finds_the_best_group() {
    for value in [Semivalue::Shapley, Semivalue::Beta(3.0, 1.0)] {
        each_game(&value, |case, explainer, game, output| {
            let size = case.players.count().div_ceil(2);
            let run = Run::default();
            let worth = |group| oracle::group_value(game, &value, group);
            let all = || (0..game.len()).filter(|group| group.count_ones() as usize == size).map(worth);
            for (lowest, best) in
                [(false, all().fold(f64::MIN, f64::max)), (true, all().fold(f64::MAX, f64::min))]
            {
                let found = explainer
                    .best_group(&case.table(), GroupSearch { size, beam: 100, lowest }, &run)
                    .unwrap();
                let group = found.players.slice(s![0, .., output]).to_vec();
                assert_near(found.values[(0, output)], best, 1e-12);
                assert_near(worth(group.iter().map(|player| 1 << player).sum()), best, 1e-12);
                assert_near(
                    explainer.group_value(&case.table(), &group, &run).unwrap()[(0, output)],
                    best,
                    1e-12,
                );
            }
        });
    }
}

#[test]
fn a_rows_ranking_does_not_depend_on_the_row_beside_it() {
    let run = Run::default().with_threads(1);
    let case = Case::new(2, Shape { rows: 21, features: 7, depth: 6, outputs: 2, ..Shape::varied(0) });
    for simd in SimdLevel::available() {
        let removal = Removal::PathDependent;
        let explainer = case.explainer(TreeOptions { removal, simd: Some(simd), ..TreeOptions::default() });
        let together = explainer.rank(&case.table(), RankOptions::default(), &run).unwrap();
        for row in 0..21 {
            let table = apportion_core::Table::matrix(case.rows.slice(ndarray::s![row..=row, ..]));
            let alone = explainer.rank(&table, RankOptions::default(), &run).unwrap();
            assert_eq!(alone.scores, together.scores.slice(ndarray::s![row..=row, .., ..]));
            assert_eq!(alone.objective.row(0), together.objective.row(row));
        }
    }
}
