use std::collections::{HashMap, HashSet};

use apportion_core::{Result, quoted, refuse};

use super::{
    Element, Feature, FreeNode, Kind, Model, NO_KEY, Shape, Statistic, Table, class_names, loss_name,
    refuse_text_features,
};
use crate::Forest;
use crate::read::document::Document;
use crate::read::with_legal_numbers;

pub fn recognises(document: &Document) -> bool {
    document.find("features_info").is_some()
}

/// `text` is what `document` was parsed from.
pub fn read(document: &Document, text: &[u8]) -> Result<Forest> {
    let features = document.get("features_info")?;
    if !(features.list("text_features")?.is_empty() && features.list("embedding_features")?.is_empty()) {
        return refuse_text_features();
    }
    let categoricals = features.list("categorical_features")?;
    let mut one_hots = Vec::new();
    for (index, feature) in categoricals.iter().enumerate() {
        one_hots.extend(feature.numbers("values")?.iter().map(|&hash| (index, hash as i64 as i32)));
    }
    let stored = document.find("ctr_data").map_or(&[][..], Document::entries);
    let positions: HashMap<&str, usize> =
        stored.iter().enumerate().map(|(at, (name, _))| (name.as_str(), at)).collect();
    let trees: Vec<Shape> = match document.find("oblivious_trees") {
        Some(_) => document.list("oblivious_trees")?.iter().map(symmetric).collect::<Result<_>>()?,
        None => document.get("trees").and(document.list("trees"))?.iter().map(free).collect::<Result<_>>()?,
    };
    let (scale, bias) = match document.find("scale_and_bias") {
        None => (1.0, Vec::new()),
        Some(Document::Numbers(pair)) if pair.len() == 2 => (pair[0], vec![pair[1]]),
        Some(_) => match document.list("scale_and_bias")? {
            [Document::Number(scale), Document::Numbers(bias)] => (*scale, bias.clone()),
            _ => refuse!(Model, "the field scale_and_bias is damaged"),
        },
    };
    let info = model_info(text);
    let model = Model {
        floats: features.list("float_features")?.iter().map(feature).collect::<Result<_>>()?,
        categoricals: categoricals.iter().map(feature).collect::<Result<_>>()?,
        one_hots,
        statistics: features
            .list("ctrs")?
            .iter()
            .map(|saved| statistic(saved, &positions))
            .collect::<Result<_>>()?,
        tables: stored.iter().map(|(name, saved)| table(name, saved)).collect::<Result<_>>()?,
        outputs: trees.first().map_or(bias.len(), width),
        trees,
        scale,
        bias,
        loss: loss_name(&info["params"]["loss_function"], &info["loss_function"]),
        classes: class_names(&info["class_params"]).or(class_names(&info["multiclass_params"])),
        threshold: document
            .find("model_info")
            .and_then(|info| info.number("binclass_probability_threshold").ok()),
    };
    check_tables(&model)?;
    model.into_forest()
}

/// The export names a table without saying which target it counts, so of such tables it keeps only one.
fn check_tables(model: &Model) -> Result<()> {
    let has_several_targets =
        ["MultiRMSE", "MultiLogloss", "MultiCrossEntropy"].iter().any(|loss| model.loss.starts_with(loss));
    let mut seen = HashSet::new();
    let is_ambiguous = |own: &Statistic| {
        let is_repeated = !seen.insert((own.table, own.class, own.prior.0.to_bits(), own.prior.1.to_bits()));
        model.tables[own.table].kind != Kind::Frequency && (has_several_targets || is_repeated)
    };
    if model.statistics.iter().any(is_ambiguous) {
        refuse!(Model, "CatBoost's JSON export loses some of this model's category counts; save it as .cbm");
    }
    Ok(())
}

/// Read apart, since a `Document` keeps no booleans.
fn model_info(text: &[u8]) -> serde_json::Value {
    #[derive(serde::Deserialize)]
    struct Top {
        model_info: serde_json::Value,
    }
    let top = serde_json::from_slice::<Top>(text)
        .or_else(|_| serde_json::from_slice(&with_legal_numbers(text, b"1e300")));
    top.map(|top| top.model_info).unwrap_or_default()
}

fn borders(saved: &Document) -> Result<Vec<f32>> {
    if matches!(saved.find("borders"), Some(Document::Number(null)) if null.is_nan()) {
        return Ok(Vec::new());
    }
    Ok(saved.numbers("borders")?.iter().map(|&border| border as f32).collect())
}

fn feature(saved: &Document) -> Result<Feature> {
    Ok(Feature {
        column: saved.count("flat_feature_index")?,
        name: saved.text("feature_id").unwrap_or("").to_owned(),
        borders: borders(saved)?,
        nan_is_high: saved.text("nan_value_treatment").is_ok_and(|rule| rule == "AsTrue"),
    })
}

fn statistic(saved: &Document, tables: &HashMap<&str, usize>) -> Result<Statistic> {
    let element = |part: &Document| match part.text("combination_element")? {
        "cat_feature_value" => Ok(Element::Category(part.count("cat_feature_index")?)),
        "float_feature" => {
            Ok(Element::Above(part.count("float_feature_index")?, part.number("border")? as f32))
        }
        "cat_feature_exact_value" => {
            Ok(Element::Equal(part.count("cat_feature_index")?, part.number("value")? as i64 as i32))
        }
        other => refuse!(Model, "the combination element {} is not known", quoted(other)),
    };
    let Some(&table) = tables.get(saved.text("identifier")?) else {
        refuse!(Model, "the model lacks the counts of its categories; save it again with them");
    };
    let single = |key| saved.number(key).map(|number| number as f32);
    Ok(Statistic {
        elements: saved.list("elements")?.iter().map(element).collect::<Result<_>>()?,
        table,
        class: saved.count("target_border_idx")?,
        // The spelling is CatBoost's.
        prior: (single("prior_numerator")?, single("prior_denomerator")?),
        shift: single("shift")?,
        scale: single("scale")?,
        borders: borders(saved)?,
    })
}

fn table(identifier: &str, saved: &Document) -> Result<Table> {
    let kind = match crate::read::json::parse(identifier.as_bytes())?.text("type")? {
        "Borders" => Kind::Borders,
        "Buckets" => Kind::Buckets,
        "BinarizedTargetMeanValue" | "FloatTargetMeanValue" => Kind::Mean,
        "Counter" | "FeatureFreq" => Kind::Frequency,
        other => refuse!(Model, "the category statistic {} is not known", quoted(other)),
    };
    let mut rows = Vec::new();
    for entry in saved.list("hash_map")?.chunks(saved.count("hash_stride")?.max(1)) {
        let key = if let Document::Text(key) = &entry[0] { key.parse().ok() } else { None };
        let counts = entry[1..]
            .iter()
            .map(|count| if let Document::Number(count) = count { Some(*count) } else { None });
        match (key, counts.collect()) {
            (Some(NO_KEY), _) => {}
            (Some(key), Some(counts)) => rows.push((key, counts)),
            _ => refuse!(Model, "the counts of the categories are damaged"),
        }
    }
    Ok(Table { kind, rows, denominator: saved.number("counter_denominator")? as f32 })
}

fn symmetric(saved: &Document) -> Result<Shape> {
    Ok(Shape::Symmetric {
        tests: saved.list("splits")?.iter().map(|split| split.count("split_index")).collect::<Result<_>>()?,
        values: saved.numbers("leaf_values")?.to_vec(),
        weights: saved.numbers("leaf_weights")?.to_vec(),
    })
}

fn free(root: &Document) -> Result<Shape> {
    let mut queue = vec![root];
    let mut nodes = Vec::new();
    while let Some(&saved) = queue.get(nodes.len()) {
        nodes.push(match saved.find("split") {
            Some(split) => {
                queue.extend([saved.get("left")?, saved.get("right")?]);
                FreeNode::Split {
                    test: split.count("split_index")?,
                    left: queue.len() - 2,
                    right: queue.len() - 1,
                }
            }
            None => FreeNode::Leaf {
                values: saved
                    .number("value")
                    .map(|value| vec![value])
                    .or_else(|_| saved.numbers("value").map(<[f64]>::to_vec))?,
                weight: saved.find("weight").map_or(Ok(0.0), |_| saved.number("weight"))?,
            },
        });
    }
    Ok(Shape::Free(nodes))
}

fn width(shape: &Shape) -> usize {
    match shape {
        Shape::Symmetric { tests, values, .. } => values.len() >> tests.len().min(40),
        Shape::Free(nodes) => match nodes.last() {
            Some(FreeNode::Leaf { values, .. }) => values.len(),
            _ => 0,
        },
    }
}
