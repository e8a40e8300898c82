//! Reasons, boxes, balls, nearest changes and bounds.

use std::time::Duration;

use apportion_core::{Label, Run};
use apportion_logic::{Constraint, Fact, ReasonKind, Status};
use ndarray::Array2;
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::cases::{CATEGORIES, Case, NUMBERS, NUMERIC, SEEDS, raw};

fn holds(fact: &Fact, row: &[f64]) -> bool {
    let cell = row[fact.feature];
    match &fact.codes {
        Some(codes) => codes.iter().any(|code| *code == cell || (code.is_nan() && cell.is_nan())),
        None if fact.interval.0.is_nan() => cell.is_nan(),
        None => (fact.interval.0..=fact.interval.1).contains(&cell),
    }
}

fn is_complete(row: &[f64]) -> bool {
    row.iter().all(|cell| !cell.is_nan())
}

fn complete_row(case: &mut Case) -> (Vec<f64>, usize) {
    let complete = Vec::from_iter((0..case.rows.len()).filter(|&at| is_complete(&case.rows[at])));
    let at = *complete.choose(&mut case.rng).unwrap();
    (case.rows[at].clone(), case.classes[at])
}

#[test]
fn a_reason_suffices_and_no_fact_can_go() {
    let run = &Run::default();
    for seed in 0..SEEDS {
        let mut case = Case::new(seed);
        let missing = seed % 2 == 1;
        for prover in case.provers(missing) {
            let (row, class) = complete_row(&mut case);
            let forces = |facts: &[&Fact]| {
                let is_inside =
                    |row: &[f64]| (missing || is_complete(row)) && facts.iter().all(|fact| holds(fact, row));
                case.classes_where(is_inside).all(|other| other == class)
            };
            for kind in [ReasonKind::Inflated, ReasonKind::Abductive, ReasonKind::Path] {
                let reason = prover.why(&row, kind, run).unwrap();
                let facts = Vec::from_iter(&reason.facts);
                assert_eq!((reason.class, reason.status), (class, Status::Proved), "seed {seed}");
                assert!(facts.iter().all(|fact| holds(fact, &row)) && forces(&facts), "seed {seed}, {kind}");
                for dropped in (0..facts.len()).filter(|_| kind != ReasonKind::Path) {
                    assert!(
                        !forces(&[&facts[..dropped], &facts[dropped + 1..]].concat()),
                        "seed {seed}, {kind}"
                    );
                }
            }
        }
    }
}

type Constraints = Vec<(usize, Constraint)>;

/// A random box, and a test of whether a row is in it.
fn random_box(case: &mut Case, missing: bool) -> (Constraints, impl Fn(&[f64]) -> bool + use<>) {
    let (row, _) = complete_row(case);
    let rng = &mut case.rng;
    let mut constraints = Vec::new();
    let mut ranges = [None; NUMERIC + 1];
    for feature in (0..=NUMERIC).filter(|&feature| feature == 0 || row[feature] != 2.0) {
        let (inner, ends) = if feature == NUMERIC {
            (CATEGORIES[row[feature] as usize], &CATEGORIES[..])
        } else {
            (row[feature], &NUMBERS[..])
        };
        let other = *ends.choose(rng).unwrap();
        let (low, high) =
            if rng.random_bool(0.3) { (inner, inner) } else { (inner.min(other), inner.max(other)) };
        ranges[feature] = Some((low, high));
        constraints.push((
            feature,
            if low == high {
                Constraint::Among(vec![Some(Label::number(low))])
            } else {
                Constraint::Between(low, high)
            },
        ));
    }
    let is_inside = move |row: &[f64]| {
        (0..=NUMERIC).all(|feature| match (ranges[feature], row[feature]) {
            (range, cell) if cell.is_nan() => missing && range.is_none(),
            (Some((low, high)), code) if feature == NUMERIC => {
                (low..=high).contains(&CATEGORIES[code as usize])
            }
            (Some((low, high)), cell) => (low..=high).contains(&cell),
            (None, _) => true,
        })
    };
    (constraints, is_inside)
}

#[test]
fn a_box_is_proved_exactly_if_no_row_in_it_objects() {
    let mut counts = [0, 0];
    for seed in 0..SEEDS {
        let mut case = Case::new(seed);
        let missing = seed % 2 == 1;
        let provers = case.provers(missing);
        for _ in 0..10 {
            let (constraints, is_inside) = random_box(&mut case, missing);
            let classes = case.forest.outputs().class_labels().unwrap().len();
            let allowed = Vec::from_iter((1..classes).map(|_| case.rng.random_range(0..classes)));
            let is_true = case.classes_where(&is_inside).all(|class| allowed.contains(&class));
            counts[usize::from(is_true)] += 1;
            for prover in &provers {
                let verdict = prover.verify(&constraints, &allowed, &Run::default()).unwrap();
                assert_eq!(
                    verdict.status,
                    if is_true { Status::Proved } else { Status::Refuted },
                    "seed {seed}"
                );
                if let Some(witness) = verdict.witness {
                    assert!(
                        is_inside(&witness) && !allowed.contains(&case.class_of(&witness)),
                        "seed {seed}"
                    );
                    assert_eq!(verdict.class, Some(case.class_of(&witness)), "seed {seed}");
                }
            }
        }
    }
    assert!(counts.iter().all(|&count| count > 2 * SEEDS), "{counts:?}");
}

#[test]
fn the_nearest_change_is_where_robustness_ends() {
    let run = &Run::default();
    for seed in 0..SEEDS {
        let mut case = Case::new(seed);
        let (row, class) = complete_row(&mut case);
        let distance_to =
            |other: &[f64]| (0..NUMERIC).map(|at| (other[at] - row[at]).abs()).fold(0.0, f64::max);
        let changes_within = |radius: f64| {
            let is_near = |other: &[f64]| {
                is_complete(other) && other[NUMERIC] == row[NUMERIC] && distance_to(other) <= radius
            };
            case.classes_where(is_near).any(|other| other != class)
        };
        for prover in case.provers(false) {
            let (distance, verdict) = prover.nearest(&row, &[1.0; NUMERIC + 1], run).unwrap();
            // The grid's row in a cell is at most one from the cell's edge.
            assert!(!changes_within(distance.min(99.0) - 1e-6), "seed {seed}");
            assert_eq!(verdict.witness.is_some(), changes_within(distance.min(99.0) + 1.0), "seed {seed}");
            if let Some(witness) = verdict.witness {
                assert!(
                    case.class_of(&witness) != class && distance_to(&witness) <= distance + 1e-9,
                    "seed {seed}"
                );
                let status = |radius: f64| prover.robust(&row, &[radius; NUMERIC + 1], run).unwrap().status;
                assert_eq!(status(distance + 1e-6), Status::Refuted, "seed {seed}");
                assert!(distance < 1e-6 || status(distance - 1e-6) == Status::Proved, "seed {seed}");
            }
        }
    }
}

#[test]
fn bounds_are_the_extremes_of_the_raw_output_under_any_rule() {
    for seed in 0..SEEDS {
        let mut case = Case::new(seed);
        let [prover, _] = case.provers(true);
        let (constraints, is_inside) = random_box(&mut case, true);
        let output = case.rng.random_range(0..case.forest.outputs().base.len());
        let inside = Vec::from_iter(case.rows.iter().filter(|row| is_inside(row)).cloned());
        let outputs = raw(&case.forest, &inside).column(output).to_vec();
        let extremes = [f64::min, f64::max].map(|pick| outputs.iter().copied().reduce(pick).unwrap());
        let bounds = prover.bounds(&constraints, output, &Run::default()).unwrap();
        assert!(
            bounds.is_tight && bounds.outer[0] <= extremes[0] && extremes[1] <= bounds.outer[1],
            "seed {seed}"
        );
        for ((reached, witness), extreme) in bounds.reached.into_iter().zip(extremes) {
            assert!(is_inside(&witness), "seed {seed}");
            assert_eq!([reached, raw(&case.forest, &[witness])[(0, output)]], [extreme; 2], "seed {seed}");
        }
    }
}

#[test]
fn without_time_nothing_is_proved_and_a_reason_still_suffices() {
    let run = &Run::default();
    let mut case = Case::new(1);
    let (row, class) = complete_row(&mut case);
    let rows = Array2::from_shape_fn((3, NUMERIC + 1), |(_, feature)| row[feature]);
    for prover in case.provers(false) {
        let hurried = prover.with_time(Duration::ZERO);
        assert_eq!(hurried.verify(&[], &[class], run).unwrap().status, Status::Unknown);
        assert_eq!(hurried.nearest(&row, &[1.0; NUMERIC + 1], run).unwrap().1.status, Status::Unknown);
        let within =
            |time| prover.reasons_within(rows.view(), ReasonKind::Inflated, Some(time), run).unwrap();
        for reason in within(Duration::ZERO) {
            assert_eq!(reason.status, Status::Unknown);
            let is_inside =
                |row: &[f64]| is_complete(row) && reason.facts.iter().all(|fact| holds(fact, row));
            assert!(case.classes_where(is_inside).all(|other| other == class));
        }
        assert_eq!(within(Duration::MAX), prover.reasons(rows.view(), ReasonKind::Inflated, run).unwrap());
    }
}
