//! LightGBM's text format, versions 2 to 4.

use std::str::FromStr;

use apportion_core::{Error, Label, Result, quoted, refuse};

use super::json::label;
use super::{item, items};
use crate::split::NEAR_ZERO;
use crate::{
    Arithmetic, ClassRule, Cut, Decision, Encoding, Forest, LinearLeaf, Link, Outputs, Schema, Source,
    SourceNode, Split, Test, Tree,
};

/// The `key=value` lines of the header or of one tree.
#[derive(Default)]
struct Section<'a>(Vec<(&'a str, &'a str)>);

impl<'a> Section<'a> {
    fn find(&self, key: &str) -> Option<&'a str> {
        self.0.iter().find(|(name, _)| *name == key).map(|(_, value)| *value)
    }

    /// An absent line counts as an empty list.
    fn list<T: FromStr>(&self, key: &str) -> Result<Vec<T>> {
        let bad =
            |word| Error::Model(format!("{key} holds {}, which is not a number in range", quoted(word)));
        self.find(key)
            .unwrap_or("")
            .split_ascii_whitespace()
            .map(|word| word.parse().map_err(|_| bad(word)))
            .collect()
    }

    /// [`list`](Self::list), but quicker for what most lists hold: short whole numbers.
    fn whole_numbers<T: FromStr + TryFrom<i32>>(&self, key: &str) -> Result<Vec<T>> {
        let line = self.find(key).unwrap_or("").as_bytes();
        let short = |word: &[u8]| {
            let digits = word.strip_prefix(b"-").unwrap_or(word);
            let is_short = (1..=9).contains(&digits.len()) && digits.iter().all(u8::is_ascii_digit);
            let size =
                is_short.then(|| digits.iter().fold(0, |size, digit| 10 * size + i32::from(digit - b'0')))?;
            T::try_from(if digits.len() < word.len() { -size } else { size }).ok()
        };
        let mut numbers = Vec::with_capacity(line.len() / 2 + 1);
        for word in line.split(|&byte| byte == b' ') {
            let Some(number) = short(word) else { return self.list(key) };
            numbers.push(number);
        }
        Ok(numbers)
    }

    fn count(&self, key: &str) -> Result<usize> {
        match self.list::<u32>(key)?[..] {
            [count] => Ok(count as usize),
            _ => refuse!(Model, "the line {key}= is missing or damaged"),
        }
    }
}

/// The trees and the footer of a file from before version 2.2, whose trees end where the importances start.
fn without_end_line(text: &str) -> Option<(&str, &str)> {
    let is_old = |body: &str| body.contains("\nversion=v2") || !body.contains("\nversion=");
    let (body, rest) = text.split_once("\nfeature importances:").filter(|(body, _)| is_old(body))?;
    Some((body, rest.find("\npandas_categorical:").map_or("", |start| &rest[start..])))
}

pub(super) fn read(bytes: &[u8]) -> Result<Forest> {
    let text = super::as_text(bytes);
    let Some((body, footer)) = text.rsplit_once("\nend of trees").or_else(|| without_end_line(&text)) else {
        refuse!(
            Model,
            "the LightGBM file is cut short: it lacks the line \"end of trees\"; save the model again"
        );
    };
    let mut header = Section::default();
    let mut sections = Vec::<Section<'_>>::new();
    for line in body.lines() {
        // Keys are short, so a plain loop finds their end sooner than a search would start.
        match line
            .bytes()
            .position(|byte| byte == b'=')
            .map_or((line, ""), |at| (&line[..at], &line[at + 1..]))
        {
            ("Tree", _) => sections.push(Section::default()),
            entry => sections.last_mut().unwrap_or(&mut header).0.push(entry),
        }
    }
    // Up to 2.0.11 a file names no version.
    let version = header.find("version").unwrap_or("v2");
    if sections.iter().any(|section| section.find("num_cat").is_none()) && header.find("version").is_none() {
        refuse!(
            Model,
            "this file is from LightGBM 2.0.4 or earlier, whose splits follow other rules; train it again"
        );
    }
    if !matches!(version, "v2" | "v3" | "v4") {
        refuse!(Model, "the LightGBM format {} is not known; v2 to v4 are read", quoted(version));
    }
    let outputs = Outputs::check_count(header.count("num_tree_per_iteration")?)?;
    let listed = header.find("tree_sizes").map(|sizes| sizes.split_ascii_whitespace().count());
    if listed.is_some_and(|listed| listed != sections.len()) || !sections.len().is_multiple_of(outputs) {
        refuse!(
            Model,
            "the LightGBM file is damaged: its {} trees are not what its header lists",
            sections.len()
        );
    }
    let averaged = header.find("average_output").is_some();
    let weight = if averaged { outputs as f64 / sections.len() as f64 } else { 1.0 };
    let trees = sections.iter().enumerate().map(|(index, section)| {
        tree(section, index % outputs, weight).map_err(|error| error.within(format!("tree {index}")))
    });
    let trees: Vec<Tree> = trees.collect::<Result<_>>()?;
    let objective = header.find("objective").unwrap_or("custom");
    let origin = format!("LightGBM {version}, {objective}{}", if averaged { ", forest mode" } else { "" });
    let mut outputs = Outputs::numbered(vec![0.0; outputs], link(objective));
    if objective.starts_with("multiclassova") && outputs.base.len() > 1 {
        outputs.classes = Some((0..outputs.base.len()).map(Label::from).collect());
    }
    // Up to 2.2.2, the leaves of forest mode hold probabilities, and no link follows. The file does not tell which it is.
    let holds_probabilities = |tree: &Tree| {
        tree.plain_values().is_some_and(|values| values.iter().all(|value| (0.0..=weight).contains(value)))
    };
    if averaged
        && version == "v2"
        && matches!(outputs.link, Link::Logistic(_))
        && trees.iter().all(holds_probabilities)
    {
        outputs.link = Link::Identity;
    }
    // Some versions that files do not name predict counts without a link.
    if header.find("version").is_none() && outputs.link == Link::Log {
        outputs.link = Link::Score;
    }
    let rule = class_rule(objective, &outputs);
    Forest::new(origin, schema(&header, footer)?, outputs, trees)?.deciding(Arithmetic::Double, rule)
}

/// `LGBMClassifier` takes the booster's prediction for the second class's probability, whatever the objective.
pub(crate) fn class_rule(objective: &str, outputs: &Outputs) -> ClassRule {
    let words: Vec<&str> = objective.split(' ').collect();
    let second_wins = |prediction: &dyn Fn(f64) -> f64| {
        let cut = Cut::where_first(1, |score| prediction(score) > 1.0 - prediction(score));
        ClassRule { cut: Some(cut), ..ClassRule::default() }
    };
    match (outputs.link, outputs.base.len(), words[0]) {
        (Link::Logistic(_) | Link::Softmax(_), 2.., _) => {
            ClassRule { decision: Decision::LargestProbability, ..ClassRule::default() }
        }
        (Link::Logistic(slope), 1, _) => second_wins(&|score| 1.0 / (1.0 + (-slope * score).exp())),
        (Link::Score, 1, "cross_entropy_lambda" | "xentlambda") => second_wins(&|score| score.exp().ln_1p()),
        (Link::Score, 1, "lambdarank" | "rank_xendcg") => second_wins(&|score| score),
        (Link::Score, 1, _) if words.contains(&"sqrt") => second_wins(&|score| score * score.abs()),
        _ => ClassRule::default(),
    }
}

fn link(objective: &str) -> Link {
    let words: Vec<&str> = objective.split(' ').collect();
    let slope = words.iter().find_map(|word| word.strip_prefix("sigmoid:")?.parse().ok()).unwrap_or(1.0);
    match words[0] {
        _ if words.contains(&"sqrt") => Link::Score,
        "binary" | "multiclassova" | "cross_entropy" | "xentropy" => Link::Logistic(slope),
        "multiclass" => Link::Softmax(1.0),
        "poisson" | "gamma" | "tweedie" => Link::Log,
        "regression" | "regression_l1" | "huber" | "fair" | "quantile" | "mape" => Link::Identity,
        _ => Link::Score,
    }
}

fn schema(header: &Section<'_>, footer: &str) -> Result<Schema> {
    let words = |key| header.find(key).unwrap_or("").split(' ').filter(|word| !word.is_empty());
    let names: Vec<String> = words("feature_names").map(String::from).collect();
    let width = header.count("max_feature_idx")? + 1;
    if names.len() != width {
        refuse!(Model, "the model has {width} features but {} feature names", names.len());
    }
    let invented = names.iter().enumerate().all(|(feature, name)| *name == format!("Column_{feature}"));
    // The category lists come last, so a file that stops earlier may have lost them.
    let is_whole = ["\nend of parameters", "\npandas_categorical:"].iter().any(|last| footer.contains(last));
    if !is_whole && !footer.trim().is_empty() {
        refuse!(Model, "the LightGBM file is cut short after its trees; save the model again");
    }
    let lists = category_lists(footer)?;

    // A numeric feature is described as `[low:high]`, a categorical one by its codes, a constant one as `none`.
    let declared =
        footer.lines().find_map(|line| line.strip_prefix("[categorical_feature: ")?.strip_suffix(']'));
    let declared: Vec<usize> =
        declared.unwrap_or("").split(',').filter_map(|index| index.parse().ok()).collect();
    let categorical: Vec<(usize, &str)> = (words("feature_infos").take(width).enumerate())
        .filter(|(feature, info)| !info.starts_with('[') && (*info != "none" || declared.contains(feature)))
        .collect();
    let fits = |(&(_, info), list): (&(usize, &str), &Vec<Label>)| {
        info.split(':').filter_map(|code| code.parse::<usize>().ok()).all(|code| code < list.len())
    };
    let placed = categorical.len() == lists.len() && categorical.iter().zip(&lists).all(fits);
    let encodings = categorical.iter().enumerate().map(|(rank, &(feature, _))| {
        let listed = || Encoding::Categories {
            labels: lists[rank].clone(),
            matrix_holds_codes: true,
            unseen_is_missing: true,
        };
        (feature, if placed { listed() } else { Encoding::Codes })
    });
    Ok(Schema {
        names: (!invented).then_some(names),
        encodings: encodings.collect(),
        unplaced_labels: lists,
        rounds_integers: true,
        ..Schema::numeric(width)
    })
}

fn category_lists(footer: &str) -> Result<Vec<Vec<Label>>> {
    use serde_json::Value;
    let Some((_, json)) = footer.rsplit_once("\npandas_categorical:") else { return Ok(Vec::new()) };
    let lists: Option<Vec<Vec<Value>>> = serde_json::from_str(json).map_err(|error| {
        Error::Model(format!("the line pandas_categorical is cut short or damaged ({error})"))
    })?;
    Ok(lists.unwrap_or_default().into_iter().map(|list| list.into_iter().map(label).collect()).collect())
}

fn tree(section: &Section<'_>, output: usize, weight: f64) -> Result<Tree> {
    let leaf_values: Vec<f64> = section.list("leaf_value")?;
    let leaves = section.count("num_leaves")?;
    if leaves == 0 || leaves != leaf_values.len() {
        refuse!(Model, "it declares {leaves} leaves but holds {} values", leaf_values.len());
    }
    let splits = leaves - 1;
    let lefts: Vec<i32> = section.whole_numbers("left_child")?;
    let rights: Vec<i32> = section.whole_numbers("right_child")?;
    let features: Vec<u32> = section.whole_numbers("split_feature")?;
    let kinds: Vec<u8> = section.whole_numbers("decision_type")?;
    let thresholds: Vec<f64> = section.list("threshold")?;
    let counts: Vec<f64> = section.whole_numbers("leaf_count")?;
    let ends: Vec<usize> = section.list("cat_boundaries")?;
    let words: Vec<u32> = section.list("cat_threshold")?;
    let linear = linear_leaves(section, weight)?;

    // Leaves are numbered after the splits.
    let child = |child: i32| match usize::try_from(child) {
        Ok(split) if split >= splits => {
            refuse!(Model, "node {split} is out of range: the tree has {splits} splits")
        }
        Ok(split) => Ok(split as i64),
        Err(_) => Ok(splits as i64 + i64::from(!child)),
    };
    Tree::build(Source::scalar(splits + leaves, output), |id, values| {
        if let Some(leaf) = id.checked_sub(splits) {
            values.push(leaf_values[leaf] * weight);
            let cover = if splits == 0 { 1.0 } else { item(&counts, leaf, "leaf_count")? };
            return Ok((linear.get(leaf).cloned().map_or(SourceNode::Leaf, SourceNode::Linear), cover));
        }
        let kind = item(&kinds, id, "decision_type")?;
        let threshold = item(&thresholds, id, "threshold")?;
        let default_left = kind & 2 != 0;
        let (test, missing_left) = match (kind & 1, kind >> 2) {
            (1, _) => {
                let ends = items(&ends, super::whole(threshold, "a category set")?, 2, "cat_boundaries")?;
                (
                    Test::code_bits(items(&words, ends[0], ends[1].wrapping_sub(ends[0]), "cat_threshold")?),
                    false,
                )
            }
            (_, 0) => (Test::AtMost(with_near_zero(threshold)), 0.0 <= threshold),
            (_, 1) => (Test::NonzeroAtMost(threshold), default_left),
            (_, 2) => (Test::AtMost(with_near_zero(threshold)), default_left),
            _ => refuse!(Model, "node {id} has the unknown decision type {kind}"),
        };
        let split = Split { signal: item(&features, id, "split_feature")?, test, missing_left };
        let left = item(&lefts, id, "left_child")?;
        let right = item(&rights, id, "right_child")?;
        Ok((SourceNode::Split(split, child(left)?, child(right)?), f64::NAN))
    })
}

/// Moves a threshold so that every value that LightGBM reads as zero goes where zero does.
fn with_near_zero(threshold: f64) -> f64 {
    match threshold {
        _ if (0.0..NEAR_ZERO).contains(&threshold) => NEAR_ZERO,
        _ if (-NEAR_ZERO..0.0).contains(&threshold) => (-NEAR_ZERO).next_down(),
        _ => threshold,
    }
}

fn linear_leaves(section: &Section<'_>, weight: f64) -> Result<Vec<LinearLeaf>> {
    if section.find("is_linear").is_none_or(|flag| flag.trim() == "0") {
        return Ok(Vec::new());
    }
    let intercepts: Vec<f64> = section.list("leaf_const")?;
    let sizes: Vec<usize> = section.list("num_features")?;
    let features: Vec<u32> = section.list("leaf_features")?;
    let slopes: Vec<f64> = section.list("leaf_coeff")?;
    let mut start = 0;
    let leaves = (0..section.count("num_leaves")?).map(|leaf| {
        let size = item(&sizes, leaf, "num_features")?;
        let terms = items(&features, start, size, "leaf_features")?.iter().zip(items(
            &slopes,
            start,
            size,
            "leaf_coeff",
        )?);
        start += size;
        let terms = terms.map(|(&feature, slope)| (feature, slope * weight)).collect();
        Ok(LinearLeaf { intercept: item(&intercepts, leaf, "leaf_const")? * weight, terms })
    });
    leaves.collect()
}
