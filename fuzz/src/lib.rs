//! What each fuzz target does with its bytes. A reader may refuse them; what it accepts must be usable.
//! Each function says whether the bytes were accepted, and panics on a fault.

use std::hint::black_box;

use apportion::forest::{Encoding, Schema};
use apportion::graph::{GraphNetwork, GraphShapley};
use apportion::io::{Format, TableOptions, parse_saved, parse_table};
use apportion::learn::companions::Companions;
use apportion::learn::skinny::Skinny;
use apportion::logic;
use apportion::ndarray::Array2;
use apportion::select::Generator;
use apportion::{Background, Forest, ReadOptions, Run, Summary, Table, TreeExplainer, TreeOptions, report};

/// Each target's name and function.
pub const TARGETS: [(&str, Check); 12] = [
    ("xgboost_json", xgboost_json),
    ("xgboost_ubjson", xgboost_ubjson),
    ("lightgbm", lightgbm),
    ("catboost_binary", catboost_binary),
    ("catboost_json", catboost_json),
    ("onnx", onnx),
    ("saved_forest", saved_forest),
    ("text_table", text_table),
    ("json_lines", json_lines),
    ("saved_result", saved_result),
    ("saved_state", saved_state),
    ("frames", frames),
];

/// What a target does with its bytes.
pub type Check = fn(&[u8]) -> bool;

/// libFuzzer aborts on any panic, also on those of the Parquet library, which the readers catch. One that reaches the target
/// aborts all the same.
pub fn start() {
    drop(std::panic::take_hook());
}

fn one_thread() -> Run {
    Run::default().with_threads(1)
}

/// Keeps a target to one format, by how its files start.
fn model(bytes: &[u8], start: &[u8]) -> bool {
    let read = |bytes: &[u8]| Forest::from_bytes(bytes, ReadOptions::default());
    let Some(forest) = bytes.starts_with(start).then(|| read(bytes).ok()).flatten() else { return false };
    let saved = forest.to_bytes();
    assert!(read(&saved).is_ok_and(|again| again.to_bytes() == saved), "the forest changes when it is saved");
    black_box((forest.overview().to_string(), forest.outputs().class_labels().ok()));
    let width = forest.schema().width;
    if width * forest.outputs().base.len() > 1000 {
        return true;
    }
    let rows = Array2::from_shape_fn((3, width), |(row, column)| ((row + column) % 3) as f64);
    let table = Table::matrix(rows);
    let run = one_thread();
    if let Ok(raw) = forest.predict(&table, &run) {
        black_box(forest.class_of(&raw.row(0).to_vec()));
    }
    for background in [None, Some(Background { table: &table, weights: None })] {
        let explainer =
            TreeExplainer::with_background(forest.clone(), background, TreeOptions::default(), &run);
        black_box(explainer.and_then(|explainer| explainer.explain(&table, &run)).ok());
    }
    true
}

/// XGBoost's JSON.
pub fn xgboost_json(bytes: &[u8]) -> bool {
    model(bytes, b"{\"")
}

/// XGBoost's UBJSON.
pub fn xgboost_ubjson(bytes: &[u8]) -> bool {
    !bytes.starts_with(b"{\"") && model(bytes, b"{")
}

/// LightGBM's text.
pub fn lightgbm(bytes: &[u8]) -> bool {
    model(bytes, b"tree")
}

/// CatBoost's `.cbm`.
pub fn catboost_binary(bytes: &[u8]) -> bool {
    model(bytes, b"CBM1")
}

/// CatBoost's JSON.
pub fn catboost_json(bytes: &[u8]) -> bool {
    model(bytes, b"{")
}

/// ONNX.
pub fn onnx(bytes: &[u8]) -> bool {
    model(bytes, b"\x08")
}

/// Our own format for forests.
pub fn saved_forest(bytes: &[u8]) -> bool {
    model(bytes, b"apportion forest\n")
}

/// Reads a table for a model with names, for one with categories and no names, and for no model.
fn table(bytes: &[u8]) -> bool {
    let named = Schema { names: Some(vec!["radius".into(), "texture".into()]), ..Schema::numeric(2) };
    let colours = Encoding::Categories {
        labels: vec!["red".into(), "NA".into(), 7.into()],
        matrix_holds_codes: true,
        unseen_is_missing: true,
    };
    let categorical = Schema { encodings: vec![(1, Encoding::Hashed), (2, colours)], ..Schema::numeric(3) };
    let keyed = TableOptions { carry: vec!["note".into()], ..TableOptions::default() };
    let readings = [
        (named, keyed),
        (categorical, TableOptions::default()),
        (Schema::default(), TableOptions::default()),
    ];
    let is_read = |(schema, options): &(Schema, TableOptions)| {
        let Ok(loaded) = parse_table(bytes.to_vec(), schema, options) else { return false };
        let rows = loaded.table.rows();
        assert!(rows > 0 && (schema.width == 0 || loaded.table.width() == schema.width));
        assert!(loaded.carried.iter().all(|(_, column)| column.rows() == rows));
        black_box(apportion::select::readable(&loaded.table).ok());
        true
    };
    readings.iter().filter(|reading| is_read(reading)).count() > 0
}

/// Delimited text, in any encoding. Parquet and Arrow files are parsed by their own libraries.
pub fn text_table(bytes: &[u8]) -> bool {
    let starts: [&[u8]; 5] = [b"PAR1", b"ARROW1", b"\xff\xff\xff\xff", b"\x1f\x8b", b"\x28\xb5"];
    !starts.iter().any(|start| bytes.starts_with(start)) && table(bytes)
}

/// JSON Lines.
pub fn json_lines(bytes: &[u8]) -> bool {
    bytes.starts_with(b"{") && table(bytes)
}

/// A result of any kind, saved as JSON.
pub fn saved_result(bytes: &[u8]) -> bool {
    let Some(table) = bytes.starts_with(b"{").then(|| parse_saved(bytes.to_vec()).ok()).flatten() else {
        return false;
    };
    black_box(Format::Csv.write_table(&table, &mut Vec::new()).ok());
    black_box(report::result_page(&table, "title").ok());
    true
}

/// The binary formats inside pickles, and graph networks.
pub fn saved_state(bytes: &[u8]) -> bool {
    if let Ok(summary) = Summary::from_bytes(bytes) {
        black_box((summary.means(), report::summary_page(&summary, "title")));
        black_box(Vec::from_iter(
            (0..summary.feature_names().len()).map(|feature| summary.dependence(feature)),
        ));
        return true;
    }
    if let Ok(companions) = Companions::from_bytes(bytes) {
        (0..companions.clusters().len()).for_each(|cluster| companions.each_node(cluster, &mut |_, _, _| {}));
        return true;
    }
    Skinny::from_bytes(bytes).map(|model| black_box(model.selection())).is_ok()
        || GraphNetwork::from_bytes(bytes).map(|network| black_box(network.depth())).is_ok()
        || GraphShapley::from_bytes(bytes).map(|shapley| black_box(shapley.players())).is_ok()
        || Generator::from_bytes(bytes).is_ok()
        || logic::Graph::from_bytes(bytes).map(|graph| black_box(graph.to_string())).is_ok()
        || logic::Prover::from_bytes(bytes).map(|prover| black_box(prover.route())).is_ok()
}

/// The frames of a private run, and the plans and outlines in them.
pub fn frames(bytes: &[u8]) -> bool {
    apportion::private::fuzzing::read_frames(bytes).is_ok()
}
