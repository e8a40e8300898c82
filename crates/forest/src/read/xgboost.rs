//! XGBoost models, from version 1.0 on.

use apportion_core::{Label, Result, quoted, refuse};

use super::document::Document;
use super::{ReadOptions, item, items, whole};
use crate::category_encoder::LOST_LETTER;
use crate::{
    Arithmetic, ClassRule, Cut, Decision, Encoding, Forest, Link, Outputs, Schema, Source, SourceNode, Split,
    Test, Tree,
};

pub(super) fn recognises(document: &Document) -> bool {
    document.find("Model").unwrap_or(document).find("learner").is_some()
}

pub(super) fn read(document: &Document, options: ReadOptions) -> Result<Forest> {
    // A memory snapshot wraps the model together with its training configuration.
    let document = document.find("Model").unwrap_or(document);
    let learner = document.get("learner")?;
    let version = document.numbers("version")?;
    let booster = learner.get("gradient_booster")?;
    let kind = booster.text("name")?;
    if !matches!(kind, "gbtree" | "dart") {
        refuse!(
            Model,
            "the XGBoost booster {} is not made of trees; only gbtree and dart are read",
            quoted(kind)
        );
    }
    let model = booster.find("gbtree").unwrap_or(booster).get("model")?;
    let objective = learner.get("objective")?.text("name")?;
    let outputs = outputs(learner.get("learner_model_param")?, objective, version)?;

    let dropout = [booster, model].into_iter().find(|place| place.find("weight_drop").is_some());
    let dropout = dropout.map(|place| place.numbers("weight_drop")).transpose()?;
    model.get("trees")?;
    let saved = model.list("trees")?;
    let targets = model.numbers("tree_info")?;
    if saved.len() != targets.len() {
        refuse!(Model, "the model holds {} trees but lists {}", saved.len(), targets.len());
    }
    let kept = trees_kept(learner, model, outputs.base.len(), options)?;
    let trees = saved.iter().zip(targets).take(kept).enumerate().map(|(index, (saved, &target))| {
        let weight = dropout.map_or(Ok(1.0), |weights| item(weights, index, "weight_drop"))?;
        tree(saved, whole(target, "tree_info")?, single(weight))
            .map_err(|error| error.within(format!("tree {index}")))
    });
    let trees = trees.collect::<Result<_>>()?;
    let version: Vec<String> = version.iter().take(3).map(f64::to_string).collect();
    let origin = format!("XGBoost {}, {objective}", version.join("."));
    let rule = class_rule(objective, &outputs);
    Forest::new(origin, schema(learner, model, options)?, outputs, trees)?.deciding(Arithmetic::Single, rule)
}

/// `XGBClassifier` takes the second class where the booster's prediction is above one half, even if that is no probability.
pub(crate) fn class_rule(objective: &str, outputs: &Outputs) -> ClassRule {
    let predicts_margin = objective == "binary:logitraw" || objective.starts_with("rank:");
    ClassRule {
        decision: match objective {
            "multi:softprob" => Decision::LargestSingleProbability,
            _ => Decision::in_single_precision(outputs),
        },
        cut: (predicts_margin && outputs.base.len() == 1).then(|| Cut::above(0.5)),
        thresholds: Vec::new(),
    }
}

/// JSON holds the shortest decimal that identifies a single, not its exact value.
fn single(value: f64) -> f64 {
    f64::from(value as f32)
}

fn outputs(parameters: &Document, objective: &str, version: &[f64]) -> Result<Outputs> {
    let count = parameters.count_or("num_class", 0)?.max(parameters.count_or("num_target", 1)?).max(1);
    let count = Outputs::check_count(count)?;
    let text = parameters.text("base_score")?;
    let scores = text.trim_matches(['[', ']']).split(',').map(|score| score.trim().parse::<f32>().ok());
    let scores: Vec<f32> = match scores.collect::<Option<Vec<_>>>() {
        Some(scores) if scores.len() == 1 => vec![scores[0]; count],
        Some(scores) if scores.len() == count => scores,
        _ => refuse!(Model, "the base score {} is not a list of {count} numbers", quoted(text)),
    };
    let logit = |score: f32| {
        let score = if version < [3.0, 1.0].as_slice() { score } else { score.clamp(1e-6, 1.0 - 1e-6) };
        -(1.0 / score - 1.0).ln()
    };
    let each = |convert: &dyn Fn(f32) -> f32| scores.iter().map(|&score| f64::from(convert(score))).collect();
    let (base, link): (Vec<f64>, Link) = match objective {
        "binary:logistic" | "reg:logistic" => (each(&logit), Link::Logistic(1.0)),
        "binary:logitraw" if version < [1.0, 3.0].as_slice() => (each(&logit), Link::Logistic(1.0)),
        "binary:logitraw" => (each(&|score| score), Link::Logistic(1.0)),
        "count:poisson" | "reg:gamma" | "reg:tweedie" | "survival:cox" | "survival:aft" => {
            (each(&f32::ln), Link::Log)
        }
        "multi:softprob" | "multi:softmax" => (each(&|score| score), Link::Softmax(1.0)),
        "binary:hinge" | "rank:ndcg" | "rank:pairwise" | "rank:map" => (each(&|score| score), Link::Score),
        // Newer versions sort the quantiles of each row before they predict.
        "reg:quantileerror" if count > 1 && version >= [3.0, 3.0].as_slice() => {
            (each(&|score| score), Link::Score)
        }
        "reg:squarederror"
        | "reg:linear"
        | "reg:squaredlogerror"
        | "reg:pseudohubererror"
        | "reg:absoluteerror"
        | "reg:quantileerror" => (each(&|score| score), Link::Identity),
        "reg:expectileerror" => {
            let inverse_softplus = |gap: f64| gap.max(1e-6) + (-(-gap.max(1e-6)).exp_m1()).ln();
            let gaps = scores.windows(2).map(|pair| inverse_softplus(f64::from(pair[1] - pair[0] - 1e-6)));
            let base = [f64::from(scores[0])].into_iter().chain(gaps).collect();
            (base, if count == 1 { Link::Identity } else { Link::Score })
        }
        _ => refuse!(
            Model,
            "the XGBoost objective {} is not known, so its base score cannot be read; upgrade apportion",
            quoted(objective)
        ),
    };
    let outputs = Outputs::numbered(base, link);
    let predicts_classes = objective == "binary:hinge" && count == 1;
    Ok(if predicts_classes {
        outputs.with_classes(vec![Label::Integer(0), Label::Integer(1)])
    } else {
        outputs
    })
}

/// Early stopping leaves the later trees in the model.
fn trees_kept(learner: &Document, model: &Document, outputs: usize, options: ReadOptions) -> Result<usize> {
    let Some(attributes) = learner.find("attributes").filter(|all| all.find("best_iteration").is_some())
    else {
        return Ok(usize::MAX);
    };
    if !options.stop_at_best.unwrap_or(attributes.find("scikit_learn").is_some()) {
        return Ok(usize::MAX);
    }
    let rounds = attributes.count("best_iteration")? + 1;
    let starts = model.numbers("iteration_indptr")?;
    if !starts.is_empty() {
        return starts.get(rounds).map_or(Ok(usize::MAX), |&start| whole(start, "iteration_indptr"));
    }
    let parameters = model.get("gbtree_model_param")?;
    let per_output = match parameters.find("num_parallel_tree") {
        Some(_) => rounds.saturating_mul(parameters.count("num_parallel_tree")?),
        None => attributes.count_or("best_ntree_limit", rounds)?,
    };
    Ok(per_output.saturating_mul(outputs))
}

fn schema(learner: &Document, model: &Document, options: ReadOptions) -> Result<Schema> {
    let stored = model.find("cats").map_or(Ok(&[][..]), |cats| cats.list("enc"))?;
    let mut encodings = Vec::new();
    for (feature, kind) in learner.texts("feature_types")?.iter().enumerate() {
        if matches!(kind.as_str(), "c" | "categorical") {
            let labels = stored.get(feature).map_or(Ok(Vec::new()), categories)?;
            encodings.push(match labels.is_empty() {
                true => (feature, Encoding::Codes),
                false => (
                    feature,
                    Encoding::Categories { labels, matrix_holds_codes: true, unseen_is_missing: false },
                ),
            });
        }
    }
    Ok(Schema {
        names: Some(learner.texts("feature_names")?).filter(|names| !names.is_empty()),
        encodings,
        missing_marker: options.missing.filter(|marker| !marker.is_nan()).map(|marker| marker as f32),
        absent_is_missing: true,
        strict_codes: true,
        ..Schema::numeric(learner.get("learner_model_param")?.count("num_feature")?)
    })
}

fn categories(column: &Document) -> Result<Vec<Label>> {
    if column.find("offsets").is_none() {
        // UBJSON has no unsigned 16 or 32 bits, which are XGBoost's types 12 and 14, so the upper half wraps around.
        let range = match column.count_or("type", 0)? {
            12 => 1 << 16,
            14 => 1 << 32,
            _ => 0,
        };
        let label = |value: i128| {
            let value = if value < 0 { value + range } else { value };
            i64::try_from(value).map_or_else(|_| Label::Text(value.to_string()), Label::Integer)
        };
        return Ok(column.integers("values")?.into_iter().map(label).collect());
    }
    let bytes: Vec<u8> = column.numbers("values")?.iter().map(|&signed| signed as i64 as u8).collect();
    let span = |ends: &[f64]| {
        let start = whole(ends[0], "a category offset")?;
        let length = whole(ends[1], "a category offset")?.wrapping_sub(start);
        items(&bytes, start, length, "the category text").map(|_| start..start + length)
    };
    let spans = column.numbers("offsets")?.windows(2).map(span).collect::<Result<Vec<_>>>()?;
    if spans.iter().map(ExactSizeIterator::len).sum::<usize>() > bytes.len() {
        refuse!(Model, "the categories' texts overlap; the file is damaged");
    }
    if let Ok(labels) =
        spans.iter().map(|span| str::from_utf8(&bytes[span.clone()]).map(Label::from)).collect()
    {
        return Ok(labels);
    }
    // Versions 3.1 to 3.3 count a pandas category in letters, and keep only as many bytes, so the last letters are lost.
    let mut letters: Vec<char> = String::from_utf8_lossy(&bytes).chars().collect();
    letters.resize(bytes.len(), LOST_LETTER);
    Ok(spans.into_iter().map(|span| Label::Text(letters[span].iter().collect())).collect())
}

fn tree(saved: &Document, output: usize, weight: f64) -> Result<Tree> {
    let lefts = saved.numbers("left_children")?;
    let rights = saved.numbers("right_children")?;
    let features = saved.numbers("split_indices")?;
    let conditions = saved.numbers("split_conditions")?;
    let defaults = saved.numbers("default_left")?;
    let kinds = saved.numbers("split_type")?;
    let leaf_rows = saved.numbers("leaf_weights")?;
    let node_rows = saved.numbers("base_weights")?;
    let covers = saved.numbers("sum_hessian")?;
    let categorical = saved.numbers("categories_nodes")?;
    let width = saved.get("tree_param")?.count_or("size_leaf_vector", 1)?.max(1);

    let source = Source { nodes: lefts.len(), root: 0, first_output: output, width };
    Tree::build(source, |id, values| {
        // Vector leaves had no covers before version 3.2.
        let cover =
            if covers.is_empty() && width > 1 { 0.0 } else { single(item(covers, id, "sum_hessian")?) };
        let left = lefts[id];
        let right = item(rights, id, "right_children")?;
        if left == -1.0 {
            let leaf_values = match (width, leaf_rows) {
                (1, _) => items(conditions, id, 1, "split_conditions")?,
                (_, []) => items(node_rows, id * width, width, "base_weights")?,
                _ => items(leaf_rows, whole(right, "a leaf's row")? * width, width, "leaf_weights")?,
            };
            values.extend(leaf_values.iter().map(|&value| single(value) * weight));
            return Ok((SourceNode::Leaf, cover));
        }
        let signal = whole(item(features, id, "split_indices")?, "a feature index")? as u32;
        let missing_left = item(defaults, id, "default_left")? != 0.0;
        let left = whole(left, "a child")? as i64;
        let right = whole(right, "a child")? as i64;
        if kinds.is_empty() || item(kinds, id, "split_type")? == 0.0 {
            let test = Test::single_below(single(item(conditions, id, "split_conditions")?));
            return Ok((SourceNode::Split(Split { signal, test, missing_left }, left, right), cover));
        }
        let Ok(rank) = categorical.binary_search_by(|node| node.total_cmp(&(id as f64))) else {
            refuse!(Model, "the categorical node {id} lists no categories");
        };
        let field = |name| whole(item(saved.numbers(name)?, rank, name)?, name);
        let start = field("categories_segments")?;
        let count = field("categories_sizes")?;
        let listed = items(saved.numbers("categories")?, start, count, "categories")?;
        let codes =
            listed.iter().map(|&code| Ok(whole(code, "a category")? as u32)).collect::<Result<Vec<_>>>()?;
        // XGBoost sends listed categories right, so the children change places.
        let split = Split { signal, test: Test::codes(codes), missing_left: !missing_left };
        Ok((SourceNode::Split(split, right, left), cover))
    })
}
