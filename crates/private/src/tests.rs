//! Whole runs on threads, which can look at what each party saw.

use std::cell::{Cell, RefCell};

use apportion_core::{Run, Table};
use apportion_forest::{
    Encoding, Forest, Outputs, Schema, Source, SourceNode, Split as Question, Test, Tree,
};
use apportion_treeshap::{TreeExplainer, TreeOptions};
use ndarray::{Array2, Array3};
use rand::RngExt;

use crate::frames::{Bytes, Kind};
use crate::{ModelTerms, Party, Protocol, Settings, Terms, Traffic, estimate, init};

thread_local! {
    /// What this thread's party received, and what was opened to it.
    static SEEN: RefCell<[Vec<u8>; 2]> = RefCell::default();
    /// Each frame that this thread's party sent: its recipient, its kind and its size.
    static SENT: RefCell<Vec<(usize, Kind, usize)>> = RefCell::default();
    /// How many frames this thread's party gets whole before one is damaged, and the seed of the damage.
    static DAMAGE: Cell<Option<(usize, u64)>> = Cell::default();
}

pub(crate) fn received(mut frame: Bytes) -> Bytes {
    SEEN.with_borrow_mut(|seen| seen[0].extend(frame.iter()));
    match DAMAGE.take() {
        Some((0, seed)) if !frame.is_empty() => {
            let rng = &mut Run::default().with_seed(seed).rng("damage", 1);
            let at = rng.random_range(0..frame.len());
            match rng.random_range(0..8) {
                0 => frame.truncate(at),
                1 => drop(frame.splice(at..=at, [0xff, 0xff, 0xff, 0x7f])),
                2..5 => frame[at] ^= 1 << rng.random_range(0..3),
                _ => frame[at] = rng.random(),
            }
        }
        later => DAMAGE.set(later.map(|(frames, seed)| (frames.saturating_sub(1), seed))),
    }
    frame
}

pub(crate) fn note_sent(peer: usize, kind: Kind, size: usize) {
    SENT.with_borrow_mut(|sent| sent.push((peer, kind, size)));
}

pub(crate) fn note_opened(bytes: &[u8]) {
    SEEN.with_borrow_mut(|seen| seen[1].extend(bytes));
}

/// Ragged trees with repeated features, every kind of test, and leaves of zero cover.
fn forest(seed: u64, scale: f64) -> Forest {
    let rng = &mut Run::default().with_seed(seed).rng("test", 0);
    let tree = |_| {
        let mut covers: Vec<f64> = (0..31).map(|_| f64::from(rng.random_range(0..4_u8))).collect();
        (0..15).rev().for_each(|at| covers[at] = covers[2 * at + 1] + covers[2 * at + 2]);
        let node = |at: usize, values: &mut Vec<f64>| {
            let edge = f64::from(rng.random_range(-2..3_i8)) / 2.0;
            let (signal, test) = [
                (0, Test::AtMost(edge)),
                (1, Test::NonzeroAtMost(edge)),
                (2, Test::codes([1_u32, rng.random_range(2..5)])),
            ][if at == 0 { 2 } else { rng.random_range(0..3_usize) }]
            .clone();
            if at >= 15 || (at > 7 && rng.random_bool(0.3)) {
                values.push(scale * rng.random_range(-1.0..1.0_f64));
                return Ok((SourceNode::Leaf, covers[at]));
            }
            Ok((
                SourceNode::Split(
                    Question { signal, test, missing_left: rng.random() },
                    2 * at as i64 + 1,
                    2 * at as i64 + 2,
                ),
                covers[at],
            ))
        };
        Tree::build(Source::scalar(31, 0), node).unwrap()
    };
    Forest::new(
        "test",
        Schema::numeric(4),
        Outputs::numbered(vec![scale], apportion_forest::Link::Identity),
        (0..5).map(tree).collect(),
    )
    .unwrap()
}

fn rows() -> Array2<f64> {
    let rng = &mut Run::default().rng("rows", 0);
    let cells = [
        f64::NAN,
        -0.0,
        0.0,
        1e-40,
        0.5,
        0.5_f64.next_up(),
        -0.5,
        -1.0,
        (-1.0_f64).next_down(),
        1.0,
        2.0,
        3.0,
        99.0,
    ];
    Array2::from_shape_fn((70, 4), |_| cells[rng.random_range(0..cells.len())])
}

/// What a party sent, the bytes that it saw, and its frames by recipient.
type View = (Traffic, [Vec<u8>; 2], Vec<(usize, Kind, usize)>);

/// The values, and each party's view.
fn privately(forest: &Forest, rows: &Array2<f64>, settings: &Settings) -> (Array3<f64>, Vec<View>) {
    on_terms(forest, few_categories(), rows, settings)
}

fn few_categories() -> Terms {
    ModelTerms::default().with_categories(Some(64))
}

fn on_terms(
    forest: &Forest,
    terms: Terms,
    rows: &Array2<f64>,
    settings: &Settings,
) -> (Array3<f64>, Vec<View>) {
    let folder = tempfile::tempdir().unwrap();
    let values = std::sync::OnceLock::new();
    let run = &Run::default();
    let names = init(folder.path(), settings.clone().on_loopback(settings.addresses.len()).unwrap()).unwrap();
    let play = |name: &str| {
        let party = Party::open(folder.path(), name).unwrap();
        let traffic = match name {
            "dealer" => party.deal(run),
            "model" => party.offer(forest, terms, run),
            "data-1" => party.explain(&[], |_| Ok(Table::matrix(rows.view())), run).map(|found| {
                values.set(found.explanation.values.into_f64()).unwrap();
                found.traffic
            }),
            _ => party.compute(None, run),
        };
        let mut frames = SENT.take();
        // Who is greeted first depends on who comes first.
        frames.sort_by_key(|frame| frame.0);
        (traffic.unwrap(), SEEN.take(), frames)
    };
    let seen = std::thread::scope(|scope| {
        Vec::from_iter(names.iter().map(|name| scope.spawn(|| play(name))))
            .into_iter()
            .map(|own| own.join().unwrap())
            .collect()
    });
    (values.into_inner().unwrap(), seen)
}

fn settings(protocol: Protocol, parties: usize) -> Settings {
    Settings { protocol, ..Settings::default() }.on_loopback(parties).unwrap()
}

#[test]
fn values_are_the_plain_ones_for_any_parties_and_batches() {
    for (seed, scale) in [(0, 1.0), (1, 1.0), (2, 1e7)] {
        let forest = forest(seed, scale);
        let run = &Run::default();
        let plain = TreeExplainer::new(forest.clone(), TreeOptions::default(), run)
            .unwrap()
            .explain(&Table::matrix(rows()), run)
            .unwrap()
            .values
            .into_f64();
        for (protocol, tolerance) in [(Protocol::Fast, 1e-12), (Protocol::Paper, 1e-9)] {
            let [two, three] =
                [settings(protocol, 2), Settings { batch_rows: Some(33), ..settings(protocol, 3) }]
                    .map(|own| privately(&forest, &rows(), &own).0);
            assert!(
                [&two, &three]
                    .iter()
                    .all(|own| (*own - &plain).iter().all(|gap| gap.abs() < tolerance * scale)),
                "{protocol}, seed {seed}"
            );
            assert!(protocol != Protocol::Fast || two == three);
        }
    }
}

#[test]
fn what_parties_see_does_not_depend_on_the_inputs() {
    for protocol in [Protocol::Fast, Protocol::Paper, Protocol::PaperZeroCover] {
        let settings = settings(protocol, 2);
        let [first, second] = [(forest(0, 1.0), rows()), (forest(1, 0.0), Array2::zeros((70, 4)))]
            .map(|(forest, rows)| privately(&forest, &rows, &settings).1);
        let rest =
            |seen: &[u8]| seen[seen.windows(9).position(|own| own == b"apportion").unwrap()..].to_vec();
        assert_eq!(
            rest(&first[3].1[0]),
            rest(&second[3].1[0]),
            "after its greetings, the dealer gets the same bytes"
        );
        assert!(first.iter().zip(&second).all(|(a, b)| a.0.rounds == b.0.rounds && a.0.sent == b.0.sent));
        for opened in [&first[0].1[1], &second[0].1[1]] {
            let mut counts = vec![0.0; 8 * 256];
            let expected = opened.len() as f64 / 2048.0;
            opened.iter().enumerate().for_each(|(at, &byte)| counts[at % 8 * 256 + usize::from(byte)] += 1.0);
            // Chi-squared with 2,040 degrees of freedom passes this once in a billion runs.
            assert!(
                counts.iter().map(|count: &f64| (count - expected).powi(2) / expected).sum::<f64>() < 2460.0,
                "{protocol}"
            );
        }
        let sent = first.iter().flat_map(|own| own.0.sent.values()).map(|tally| tally.1 as f64).sum::<f64>();
        let ratio = estimate(&forest(0, 1.0), few_categories(), 70, &settings).unwrap().bytes / sent;
        assert!((0.8..1.25).contains(&ratio), "{protocol}: {ratio}");
    }
}

/// Four trees of at most three levels, on a number, on codes, and on listed categories. All else is random: which features
/// are used, how deep, up to which code, and how large the leaves are.
fn forest_of_one_shape(seed: u64) -> Forest {
    let rng = &mut Run::default().with_seed(seed).rng("shape", 0);
    let codes = [2, 70, 300, 9000][seed as usize % 4];
    let features = rng.random_range(1..=3_usize);
    let scale = 10_f64.powi(rng.random_range(-3..3));
    let tree = |_| {
        let forks = (1 << rng.random_range(0..=3)) - 1;
        let node = |at: usize, values: &mut Vec<f64>| {
            let cover = f64::from(8 >> (at + 1).ilog2());
            if at >= forks {
                values.push(scale * rng.random_range(-1.0..1.0_f64));
                return Ok((SourceNode::Leaf, cover));
            }
            let (signal, test) = match rng.random_range(0..features) {
                0 => (1, Test::codes([codes - 1, rng.random_range(0..codes)])),
                1 => (0, Test::AtMost(rng.random())),
                _ => (2, Test::codes([rng.random_range(0..5)])),
            };
            let split = Question { signal, test, missing_left: rng.random() };
            Ok((SourceNode::Split(split, 2 * at as i64 + 1, 2 * at as i64 + 2), cover))
        };
        Tree::build(Source::scalar(2 * forks + 1, 0), node).unwrap()
    };
    let trees = (0..4).map(tree).collect();
    let labels = (0..5_usize).map(Into::into).collect();
    let listed = Encoding::Categories { labels, matrix_holds_codes: true, unseen_is_missing: true };
    let schema = Schema { encodings: vec![(1, Encoding::Codes), (2, listed)], ..Schema::numeric(3) };
    Forest::new("test", schema, Outputs::numbered(vec![scale], apportion_forest::Link::Identity), trees)
        .unwrap()
}

#[test]
fn every_frame_has_the_same_size_for_all_inputs_of_one_public_shape() {
    let run = &Run::default();
    for protocol in [Protocol::Fast, Protocol::Paper, Protocol::PaperZeroCover] {
        let settings = Settings { batch_rows: Some(4), ..settings(protocol, 2) };
        let frames_of = |seed: u64| {
            let rng = &mut Run::default().with_seed(seed).rng("table", 0);
            let cells = [f64::NAN, 0.0, 0.4, 1.0, 4.0, 69.0, 299.0, 8999.0];
            let rows = Array2::from_shape_fn((6, 3), |_| cells[rng.random_range(0..=seed as usize)]);
            let forest = forest_of_one_shape(seed);
            let (values, views) =
                on_terms(&forest, ModelTerms { depth: Some(3), max_rows: None }.into(), &rows, &settings);
            let plain = TreeExplainer::new(forest, TreeOptions::default(), run).unwrap();
            let plain = plain.explain(&Table::matrix(rows), run).unwrap().values.into_f64();
            assert!((values - plain).iter().all(|gap| gap.abs() < 1e-9), "{protocol}, seed {seed}");
            // The greeting holds the ports, which are public, and new in each run.
            let past_greeting = |frames: &[(usize, Kind, usize)]| frames[1..].to_vec();
            Vec::from_iter(
                views.iter().flat_map(|view| view.2.chunk_by(|a, b| a.0 == b.0).map(past_greeting)),
            )
        };
        let first = frames_of(0);
        assert!(first.iter().map(Vec::len).sum::<usize>() > 50);
        (1..8).for_each(|seed| assert_eq!(frames_of(seed), first, "{protocol}, seed {seed}"));
    }
}

/// `APPORTION_FUZZ_RUNS` sets the number of runs.
#[test]
fn a_damaged_frame_causes_no_panic() {
    let runs = std::env::var("APPORTION_FUZZ_RUNS").map_or(30, |runs| runs.parse().unwrap());
    let mut refused = 0;
    let forest = forest(0, 1.0);
    let rows = Table::matrix(Array2::<f64>::ones((3, 4)));
    let run = &Run::default();
    for seed in 0..runs {
        let folder = tempfile::tempdir().unwrap();
        let rng = &mut Run::default().with_seed(seed).rng("damage", 0);
        let protocol = if seed % 4 == 0 { Protocol::Paper } else { Protocol::Fast };
        let names = init(folder.path(), Settings { timeout: 2.0, ..settings(protocol, 2) }).unwrap();
        // The first frames hold the sizes. Later ones hold shares, for which any bytes will do.
        let victim = &names[rng.random_range(0..names.len())];
        let whole = rng.random_range(1..8);
        let play = |name: &String| {
            DAMAGE.set((name == victim).then_some((whole, seed)));
            let party = Party::open(folder.path(), name).unwrap();
            match name.as_str() {
                "dealer" => party.deal(run).is_err(),
                "model" => party.offer(&forest, few_categories(), run).is_err(),
                "data-1" => party.explain(&[], |_| Ok(rows.clone()), run).is_err(),
                _ => party.compute(None, run).is_err(),
            }
        };
        refused += std::thread::scope(|scope| {
            let parties = Vec::from_iter(names.iter().map(|name| scope.spawn(|| play(name))));
            parties.into_iter().filter_map(|own| own.join().unwrap().then_some(1)).max().unwrap_or(0)
        });
    }
    assert!(refused > runs / 10, "{refused}");
}
