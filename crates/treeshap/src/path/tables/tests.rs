//! Here every tree gets tables, whether or not they pay, so that small cases reach all of the code.

#[allow(dead_code, reason = "the other tests use the rest")]
#[path = "../../../tests/exact/cases.rs"]
mod cases;
#[allow(dead_code, reason = "the other tests use the rest")]
#[path = "../../../tests/exact/oracle.rs"]
mod oracle;

use apportion_core::{Semivalue, Table};
use ndarray::s;

use self::cases::{Case, Shape};
use self::oracle::assert_near;
use super::*;
use crate::explainer::Kernel;
use crate::{Removal, SimdLevel, TreeOptions};

fn plain(case: &Case, value: &Semivalue, simd: SimdLevel) -> TreeExplainer {
    let removal = Removal::PathDependent;
    case.explainer(TreeOptions { removal, value: value.clone(), simd: Some(simd), ..TreeOptions::default() })
}

fn kernel(explainer: &TreeExplainer) -> &PathKernel {
    let Kernel::Path(kernel) = &explainer.kernel else { unreachable!("there is no background") };
    kernel
}

fn tabled(case: &Case, value: &Semivalue, simd: SimdLevel, kept_bytes: usize) -> TreeExplainer {
    let explainer = plain(case, value, simd);
    for columns in [&explainer.singles, explainer.pair_columns()] {
        let model = Model { explainer: &explainer, kernel: kernel(&explainer), columns };
        let lazy = &model.kernel.tables[usize::from(columns.has_pairs())];
        lazy.least_rows.get_or_init(|| 0.0);
        lazy.tables.get_or_init(|| {
            Tables::new(model, |tree| Some(pieces::cut(tree)), kept_bytes, &Run::default()).unwrap()
        });
    }
    explainer
}

fn tables(explainer: &TreeExplainer) -> Option<&Tables> {
    kernel(explainer).tables[0].tables.get()?.as_ref()
}

#[test]
fn tables_match_enumeration_and_no_bit_depends_on_what_is_kept() {
    let run = Run::default();
    let mut sparse_panels = 0;
    for seed in 0..48 {
        let varied = Shape { rows: 131, symmetric: seed % 5 == 4, ..Shape::varied(seed) };
        let case =
            Case::new(seed, if seed < 44 { varied } else { Shape { rows: 131, ..Shape::deep(40, 12) } });
        let value = [Semivalue::Shapley, Semivalue::Banzhaf(0.2), Semivalue::Beta(4.0, 1.0)]
            [seed as usize % 3]
            .clone();
        let output = case.forest.outputs().base.len() - 1;
        let games = [0, 77, 130].map(|row| (row, oracle::game(&case, Removal::PathDependent, row, output)));
        for simd in SimdLevel::available() {
            let [kept, unkept] = [KEPT_BYTES, 0].map(|bytes| tabled(&case, &value, simd, bytes));
            sparse_panels += tables(&kept)
                .iter()
                .flat_map(|tables| &tables.panels)
                .filter(|panel| panel.is_sparse)
                .count();
            let singles = kept.explain(&case.table(), &run).unwrap();
            let pairs = kept.interactions(&case.table(), &run).unwrap();
            assert!(singles == unkept.explain(&case.table(), &run).unwrap(), "seed {seed}");
            assert!(pairs == unkept.interactions(&case.table(), &run).unwrap(), "seed {seed}");
            for &(row, ref game) in &games {
                for player in 0..case.players.count() {
                    let expected = oracle::group_value(game, &value, 1 << player);
                    assert_near(singles.values.get((row, player, output)), expected, 1e-12);
                    assert_near(pairs.explanation.values.get((row, player, output)), expected, 1e-12);
                    for other in 0..player {
                        let expected = oracle::pair_cell(game, &value, player, other);
                        assert_near(pairs.values.get((row, player, other, output)), expected, 1e-12);
                    }
                }
            }
        }
    }
    assert!(sparse_panels > 0);
}

#[test]
fn paths_too_long_for_enumeration_match_the_one_row_kernel() {
    let run = Run::default();
    let case = Case::new(0, Shape { rows: 300, ..Shape::deep(60, 40) });
    for simd in SimdLevel::available() {
        let explainer = tabled(&case, &Semivalue::Shapley, simd, KEPT_BYTES);
        let tables = tables(&explainer).unwrap();
        assert!(!tables.rests.is_empty());
        assert!(tables.panels.iter().flat_map(|panel| &panel.members).any(|member| member.piece.bits > 16));
        let values = explainer.explain(&case.table(), &run).unwrap().values.into_f64();
        for row in 0..300 {
            let alone = explainer.explain(&Table::matrix(case.rows.slice(s![row..=row, ..])), &run).unwrap();
            for (&looked_up, &expected) in values.slice(s![row, .., ..]).iter().zip(&alone.values.into_f64())
            {
                assert_near(looked_up, expected, 1e-12);
            }
        }
    }
}

#[test]
fn long_tables_get_tables_and_no_bit_depends_on_threads_or_earlier_calls() {
    let case = Case::new(1, Shape { rows: 20_001, features: 9, depth: 8, ..Shape::varied(2) });
    let explainer = plain(&case, &Semivalue::Shapley, SimdLevel::available()[0]);
    let with = |rows: usize, threads| {
        let table = Table::matrix(case.rows.slice(s![..rows, ..]));
        explainer.explain(&table, &Run::default().with_threads(threads)).unwrap()
    };
    let short = with(150, 1);
    assert!(tables(&explainer).is_none());
    let long = with(20_001, 1);
    assert!(tables(&explainer).is_some());
    assert!(long == with(20_001, 2) && long == with(20_001, 7) && short == with(150, 1));
    for (&looked_up, &expected) in long.values.into_f64().iter().zip(&short.values.into_f64()) {
        assert_near(looked_up, expected, 1e-12);
    }
}
