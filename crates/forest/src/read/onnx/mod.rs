//! ONNX graphs around one tree-ensemble operator.

pub(crate) mod labels;
mod proto;
mod trees;

use std::collections::HashMap;

use apportion_core::{Error, Label, Result, quoted, refuse};
use prost::Message;

use self::labels::Labelling;
use self::proto::{DOUBLE, FLOAT, Graph, Operator};
use self::trees::Outline;
use crate::{Arithmetic, Forest, Link, Outputs, Schema};

/// Operators that pass their input on unchanged, apart from its type or container.
const TRANSPARENT: [&str; 4] = ["Identity", "Cast", "ZipMap", "Reshape"];

/// Every ONNX file starts with its version, a small number in field 1, and then has a field of its own.
pub(super) fn recognises(bytes: &[u8]) -> bool {
    matches!(bytes, [0x08, 1..=32, 0x12 | 0x1a | 0x22 | 0x28 | 0x32 | 0x3a, ..])
}

pub(super) fn read(bytes: &[u8]) -> Result<Forest> {
    let model = proto::Model::decode(bytes)
        .map_err(|error| Error::Model(format!("the ONNX file is cut short or damaged ({error})")))?;
    let graph = model.graph.unwrap_or_default();
    let is_ensemble = |node: &&Operator| {
        matches!(node.kind.as_str(), "TreeEnsemble" | "TreeEnsembleRegressor" | "TreeEnsembleClassifier")
    };
    let ensembles: Vec<&Operator> = graph.nodes.iter().filter(is_ensemble).collect();
    let [ensemble] = ensembles[..] else {
        refuse!(
            Model,
            "this ONNX graph has {} tree-ensemble operators; exactly one is needed",
            ensembles.len()
        );
    };
    let (width, single) = input(&graph, ensemble)?;
    let mut outlines = trees::outlines(ensemble, single)?;
    let labelling = Labelling::of(ensemble, &outlines)?;
    let mut outputs = outputs(ensemble, &mut outlines)?;
    let scale = match ensemble.choice("aggregate_function", &["AVERAGE", "SUM", "MIN", "MAX"], "SUM") {
        "SUM" => 1.0,
        "AVERAGE" => 1.0 / outlines.len() as f64,
        other => refuse!(Model, "the ONNX trees are combined by {}, which is not a sum", quoted(other)),
    };
    let scale = scale * fold_later_steps(&graph, ensemble, &mut outputs)?;
    let trees = outlines.iter().enumerate();
    let trees = trees.map(|(index, outline)| {
        outline.to_tree(outputs.base.len(), scale).map_err(|error| error.within(format!("tree {index}")))
    });
    let trees = trees.collect::<Result<_>>()?;
    let origin = format!("ONNX {}, from {}", ensemble.kind, model.producer);
    let arithmetic = if single { Arithmetic::SingleThenBase } else { Arithmetic::Double };
    Forest::new(origin, Schema::numeric(width), outputs, trees)?.deciding(arithmetic, labelling.rule(scale))
}

fn unsupported_step<T>(step: &Operator, place: &str) -> Result<T> {
    refuse!(
        Model,
        "this ONNX graph applies {} {place} its trees; export the tree model alone, or explain the original model",
        quoted(&step.kind)
    )
}

/// The number of features, and whether they are rounded to single precision on the way to the trees.
fn input(graph: &Graph, ensemble: &Operator) -> Result<(usize, bool)> {
    let mut name = ensemble.inputs.first();
    let mut single = false;
    // Graphs are sorted, so one backward pass follows a chain, and a cycle cannot trap it.
    for step in graph.nodes.iter().rev() {
        if name.is_some_and(|name| step.outputs.contains(name)) {
            match (step.kind.as_str(), step.find("to").map(|to| to.integer as i32)) {
                ("Identity", _) | ("Cast", Some(DOUBLE)) => {}
                ("Cast", Some(FLOAT)) => single = true,
                _ => return unsupported_step(step, "before"),
            }
            name = step.inputs.first();
        }
    }
    let declared = graph.inputs.iter().find(|input| Some(&input.name) == name);
    let tensor = declared.and_then(|input| input.kind.as_ref()?.tensor.as_ref());
    match tensor.and_then(|tensor| Some((tensor.shape.as_ref()?.axes.last()?.length, tensor.element))) {
        Some((width @ 1.., element)) => Ok((width as usize, single || element != DOUBLE)),
        _ => refuse!(
            Model,
            "the ONNX input does not declare its number of columns; export it with a fixed width"
        ),
    }
}

fn outputs(ensemble: &Operator, outlines: &mut [Outline]) -> Result<Outputs> {
    let transform =
        ensemble.choice("post_transform", &["NONE", "SOFTMAX", "LOGISTIC", "SOFTMAX_ZERO", "PROBIT"], "NONE");
    let numbered = ensemble.integers("classlabels_int64s").iter().map(|&class| Label::Integer(class));
    let classes: Vec<Label> =
        numbered.chain(ensemble.texts("classlabels_strings").iter().cloned().map(Label::Text)).collect();
    let votes = || outlines.iter().flat_map(Outline::votes);
    let is_share = !classes.is_empty() && votes().all(|vote| vote.1 >= 0.0);
    let link = match transform {
        "NONE" if classes.is_empty() => Link::Identity,
        "NONE" if is_share => Link::Probability,
        "LOGISTIC" => Link::Logistic(1.0),
        "SOFTMAX" => Link::Softmax(1.0),
        _ => Link::Score,
    };
    let mut base = ensemble.numbers("base_values")?;
    let mut count = ensemble.find("n_targets").map_or(classes.len(), |targets| targets.integer as usize);
    let first = votes().next().map(|vote| vote.0);
    if classes.len() == 2 && votes().all(|vote| Some(vote.0) == first) {
        // One score stands for both classes, and it is the second's.
        if base.len() > 1 {
            refuse!(
                Model,
                "this two-class ONNX model has one score but two base values, which runtimes read differently"
            );
        }
        let score = base.first().copied().unwrap_or(0.0);
        (count, base) =
            if link == Link::Probability { (2, vec![1.0 - score, score]) } else { (1, vec![score]) };
        outlines
            .iter_mut()
            .for_each(|outline| outline.spread_votes(if count == 2 { &[-1.0, 1.0] } else { &[1.0] }));
    }
    Outputs::check_count(count)?;
    match base.len() {
        0 => base = vec![0.0; count],
        given if given != count => {
            refuse!(Model, "the ONNX model has {count} outputs but {given} base values")
        }
        _ => {}
    }
    let outputs = Outputs::numbered(base, link);
    Ok(if classes.is_empty() { outputs } else { outputs.with_classes(classes) })
}

/// Takes in what converters put after the trees, and returns the factor for the leaves.
fn fold_later_steps(graph: &Graph, ensemble: &Operator, outputs: &mut Outputs) -> Result<f64> {
    let constants: HashMap<&String, _> =
        graph.constants.iter().map(|tensor| (&tensor.name, tensor)).collect();
    let mut names = std::collections::HashSet::<&String>::from_iter(ensemble.outputs.last());
    let mut scale = 1.0;
    let is_linear = |link| matches!(link, Link::Identity | Link::Probability);
    for step in &graph.nodes {
        if !step.inputs.iter().any(|input| names.contains(input)) {
            continue;
        }
        let constant = step.inputs.get(1).and_then(|name| constants.get(name)?.numbers().ok());
        match (step.kind.as_str(), constant.as_deref()) {
            (kind, _) if TRANSPARENT.contains(&kind) => {}
            ("Mul" | "Div", Some([1.0])) => {}
            (kind @ ("Mul" | "Div"), Some(&[number])) if is_linear(outputs.link) => {
                let factor = if kind == "Mul" { number } else { number.recip() };
                outputs.base.iter_mut().for_each(|base| *base *= factor);
                scale *= factor;
            }
            ("Mul", Some(&[factor])) if outputs.link == Link::Log && factor > 0.0 => {
                outputs.base.iter_mut().for_each(|base| *base += factor.ln());
            }
            ("Exp", _) if outputs.link == Link::Identity => outputs.link = Link::Log,
            ("Sigmoid", _) if outputs.link == Link::Identity => outputs.link = Link::Logistic(1.0),
            _ => return unsupported_step(step, "after"),
        }
        names.extend(&step.outputs);
    }
    Ok(scale)
}
