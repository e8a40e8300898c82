//! Decision graphs, their saved form, and the comparison of two models.

use std::sync::Arc;

use apportion_core::Run;
use apportion_logic::{
    CompileOptions, Family, Graph, Order, Prover, ProverOptions, ReasonKind, Route, Status, Stopping,
    compile, equivalent,
};

use crate::cases::{Case, SEEDS, predict, table};

fn compiled(case: &Case, options: CompileOptions) -> Graph {
    compile(case.forest.clone(), options, None, &Run::default()).unwrap().unwrap()
}

#[test]
fn every_exact_graph_gives_every_row_its_class() {
    for seed in 0..SEEDS {
        let case = Case::new(seed);
        let order = [Order::Given, Order::Greedy][seed as usize / 3 % 2];
        for family in [Family::DepthFirst, Family::Ordered] {
            for stopping in [Stopping::Abstract, Stopping::Heuristic, Stopping::Static, Stopping::Never] {
                let options = CompileOptions {
                    family,
                    stopping,
                    order,
                    simplify: seed % 5 > 0,
                    ..CompileOptions::default()
                };
                let classes = compiled(&case, options).predict(&table(&case.rows)).unwrap();
                assert_eq!(classes, case.classes, "seed {seed}, {family}, {stopping}");
            }
        }
    }
}

#[test]
fn saved_graphs_and_provers_answer_as_before() {
    let run = &Run::default();
    for seed in 0..SEEDS / 5 {
        let case = Case::new(seed);
        let graph = Graph::from_bytes(&compiled(&case, CompileOptions::default()).to_bytes()).unwrap();
        assert_eq!(graph.predict(&table(&case.rows)).unwrap(), case.classes, "seed {seed}");
        let of_one_class = Graph::from_bytes(&graph.class_graph(1).unwrap().to_bytes()).unwrap();
        let flags = Vec::from_iter(case.classes.iter().map(|&class| usize::from(class == 1)));
        assert_eq!(of_one_class.predict(&table(&case.rows)).unwrap(), flags, "seed {seed}");
        assert!(of_one_class.prover(run).is_err());
        for prover in case.provers(true) {
            let again = Prover::from_bytes(&prover.to_bytes()).unwrap();
            let answers = |prover: &Prover| {
                (
                    prover.route(),
                    prover.tell(&prover.why(&case.rows[seed as usize], ReasonKind::Path, run).unwrap()),
                )
            };
            assert_eq!(answers(&again), answers(&prover), "seed {seed}");
        }
    }
}

#[test]
fn a_damaged_graph_is_refused_or_usable() {
    let case = Case::new(4);
    let bytes = compiled(&case, CompileOptions::default()).to_bytes();
    let mut refused = 0;
    for at in case.forest.to_bytes().len()..bytes.len() {
        let mut damaged = bytes.clone();
        damaged[at] ^= 0x25;
        assert!(Graph::from_bytes(&bytes[..at]).is_err());
        match Graph::from_bytes(&damaged) {
            Ok(graph) => drop(graph.predict(&table(&case.rows))),
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 10, "{refused}");
}

#[test]
fn two_models_are_equivalent_exactly_if_no_row_tells_them_apart() {
    let mut counts = [0, 0];
    for seed in (0..SEEDS).filter(|seed| !(seed + 3).is_multiple_of(7)) {
        let case = Case::new(seed);
        let with_trees = |trees| Arc::new(case.forest.with_trees("other".into(), trees).unwrap());
        let trees = case.forest.trees();
        let others = [
            with_trees(trees.iter().rev().cloned().collect()),
            with_trees(trees[1..].to_vec()),
            Case::new(seed + 3).forest,
        ];
        for other in others {
            let is_same = predict(&other, &case.rows) == case.classes;
            counts[usize::from(is_same)] += 1;
            for route in [Route::Search, Route::Graph] {
                let options = ProverOptions { route, missing: true, ..ProverOptions::default() };
                let verdict = equivalent([&case.forest, &other], options, &Run::default()).unwrap();
                assert_eq!(
                    verdict.status,
                    if is_same { Status::Proved } else { Status::Refuted },
                    "seed {seed}"
                );
                if let Some(witness) = verdict.witness {
                    assert_ne!(case.class_of(&witness), predict(&other, &[witness])[0], "seed {seed}");
                }
            }
        }
    }
    assert!(counts.iter().all(|&count| count > SEEDS / 2), "{counts:?}");
}
