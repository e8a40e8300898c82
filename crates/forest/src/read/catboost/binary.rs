//! The `.cbm` format: a FlatBuffers core, then one more buffer per table of category counts.
//! Field numbers follow the schemas in CatBoost's `libs/model/flatbuffers`.

use std::collections::HashMap;

use apportion_core::{Result, refuse};
use serde_json::Value;

use super::flatbuffer::{Buffer, Record, damaged};
use super::{
    Element, Feature, FreeNode, Kind, Model, NO_KEY, Shape, Statistic, Table, class_names, loss_name,
    refuse_text_features,
};
use crate::Forest;
use crate::read::{item, items};

/// The fields of `TModelTrees`.
mod field {
    pub const OUTPUTS: usize = 0;
    pub const SPLITS: usize = 1;
    pub const SIZES: usize = 2;
    pub const STARTS: usize = 3;
    pub const CATEGORICALS: usize = 4;
    pub const FLOATS: usize = 5;
    pub const ONE_HOTS: usize = 6;
    pub const STATISTICS: usize = 7;
    pub const VALUES: usize = 8;
    pub const WEIGHTS: usize = 9;
    pub const STEPS: usize = 10;
    pub const LEAF_OF_NODE: usize = 11;
    pub const TEXTS: usize = 12;
    pub const SCALE: usize = 14;
    pub const BIAS: usize = 15;
    pub const BIASES: usize = 16;
    pub const EMBEDDINGS: usize = 18;
}

/// What a statistic is computed from, and how: the bytes that identify its table, and last, which target it counts.
type Identity = (u8, [Vec<u8>; 3], usize);

fn index(bytes: [u8; 4]) -> usize {
    u32::from_le_bytes(bytes) as usize
}

pub fn read(bytes: &[u8]) -> Result<Forest> {
    let mut rest = &bytes[4..];
    let buffer = Buffer::new(next_part(&mut rest)?);
    let core = buffer.root()?;
    let saved = core.record(1)?;
    if !(saved.records(field::TEXTS)?.is_empty() && saved.records(field::EMBEDDINGS)?.is_empty()) {
        return refuse_text_features();
    }
    let mut tables = Vec::new();
    let mut positions = HashMap::new();
    let statistics = saved.records(field::STATISTICS)?;
    if !statistics.is_empty() {
        for position in 0..next_length(&mut rest)? {
            let buffer = Buffer::new(next_part(&mut rest)?);
            let identity = identity(buffer.root()?.record(0)?)?;
            tables.push(table(buffer.root()?, identity.0)?);
            positions.insert(identity, position);
        }
    }
    let mut one_hots = Vec::new();
    for feature in saved.records(field::ONE_HOTS)? {
        let position = feature.scalar(0, index, usize::MAX)?;
        one_hots.extend(feature.scalars(1, i32::from_le_bytes)?.into_iter().map(|hash| (position, hash)));
    }
    let info = |key: &str| -> Result<Value> {
        let entry = core
            .records(2)?
            .into_iter()
            .find(|entry| entry.bytes(0).is_ok_and(|name| name == key.as_bytes()));
        Ok(serde_json::from_slice(entry.map_or(Ok(&[][..]), |entry| entry.bytes(1))?).unwrap_or_default())
    };
    let outputs = crate::Outputs::check_count(saved.scalar(field::OUTPUTS, index, 0)?)?;
    let biases = saved.scalars(field::BIASES, f64::from_le_bytes)?;
    let model = Model {
        floats: saved.records(field::FLOATS)?.into_iter().map(float).collect::<Result<_>>()?,
        categoricals: saved
            .records(field::CATEGORICALS)?
            .into_iter()
            .map(categorical)
            .collect::<Result<_>>()?,
        one_hots,
        statistics: statistics
            .into_iter()
            .map(|saved| statistic(saved, &positions))
            .collect::<Result<_>>()?,
        tables,
        trees: trees(saved, outputs)?,
        outputs,
        scale: saved.scalar(field::SCALE, f64::from_le_bytes, 1.0)?,
        bias: if biases.is_empty() {
            vec![saved.scalar(field::BIAS, f64::from_le_bytes, 0.0)?]
        } else {
            biases
        },
        loss: loss_name(&info("params")?["loss_function"], &info("loss_function")?),
        classes: class_names(&info("class_params")?).or(class_names(&info("multiclass_params")?)),
        threshold: info("binclass_probability_threshold")?.as_f64(),
    };
    model.into_forest()
}

/// Lengths take 32 bits, or 64 after a marker of all ones.
fn next_length(rest: &mut &[u8]) -> Result<usize> {
    let mut take = |count| {
        let bytes = rest.split_off(..count).ok_or_else(damaged)?;
        Ok(bytes.iter().rev().fold(0_u64, |sum, &byte| sum << 8 | u64::from(byte)))
    };
    let short = take(4)?;
    usize::try_from(if short == u64::from(u32::MAX) { take(8)? } else { short }).map_err(|_| damaged())
}

fn next_part<'a>(rest: &mut &'a [u8]) -> Result<&'a [u8]> {
    let length = next_length(rest)?;
    rest.split_off(..length).ok_or_else(damaged)
}

fn float(saved: Record<'_>) -> Result<Feature> {
    Ok(Feature {
        column: saved.scalar(2, index, usize::MAX)?,
        borders: saved.scalars(3, f32::from_le_bytes)?,
        name: String::from_utf8_lossy(saved.bytes(4)?).into_owned(),
        nan_is_high: saved.scalar(5, u8::from_le_bytes, 0)? == 2,
    })
}

fn categorical(saved: Record<'_>) -> Result<Feature> {
    let name = String::from_utf8_lossy(saved.bytes(2)?).into_owned();
    Ok(Feature { column: saved.scalar(1, index, usize::MAX)?, name, borders: Vec::new(), nan_is_high: false })
}

fn identity(base: Record<'_>) -> Result<Identity> {
    let combination = base.record(0)?;
    let categories = combination.scalars(0, |bytes: [u8; 4]| bytes)?.concat();
    let pairs = |field| combination.scalars(field, |bytes: [u8; 8]| bytes).map(|pairs| pairs.concat());
    Ok((base.scalar(1, u8::from_le_bytes, 0)?, [categories, pairs(1)?, pairs(2)?], base.scalar(2, index, 0)?))
}

fn statistic(saved: Record<'_>, tables: &HashMap<Identity, usize>) -> Result<Statistic> {
    let formula = saved.record(0)?;
    let identity = identity(formula.record(0)?)?;
    let Some(&table) = tables.get(&identity) else {
        refuse!(Model, "the model lacks the counts of its categories; save it again with them");
    };
    let [categories, borders, values] = identity.1.each_ref().map(|bytes| bytes.as_chunks::<4>().0);
    let elements = (categories.iter().map(|&feature| Element::Category(index(feature))))
        .chain(borders.chunks(2).map(|pair| Element::Above(index(pair[0]), f32::from_le_bytes(pair[1]))))
        .chain(values.chunks(2).map(|pair| Element::Equal(index(pair[0]), i32::from_le_bytes(pair[1]))));
    let single = |field, default| formula.scalar(field, f32::from_le_bytes, default);
    Ok(Statistic {
        elements: elements.collect(),
        table,
        class: formula.scalar(1, index, 0)?,
        prior: (single(2, 0.0)?, single(3, 1.0)?),
        shift: single(4, 0.0)?,
        scale: single(5, 1.0)?,
        borders: saved.scalars(1, f32::from_le_bytes)?,
    })
}

fn table(saved: Record<'_>, kind: u8) -> Result<Table> {
    let classes = saved.scalar(4, index, 0)?;
    let (kind, stride) = match kind {
        0 => (Kind::Borders, classes),
        1 => (Kind::Buckets, classes),
        2 | 3 => (Kind::Mean, 2),
        4 | 5 => (Kind::Frequency, 1),
        _ => refuse!(Model, "the category statistic of kind {kind} is not known"),
    };
    let words = saved.bytes(2)?.as_chunks::<4>().0;
    let mut rows = Vec::new();
    // A slot is a key of eight bytes and a row number of four.
    for slot in saved.bytes(1)?.as_chunks::<12>().0 {
        let (key, row) = slot.split_at(8);
        let key = u64::from_le_bytes(key.try_into().expect("eight bytes"));
        if key != NO_KEY {
            let start = index(row.try_into().expect("four bytes")).saturating_mul(stride);
            let count = |(position, &word): (usize, &[u8; 4])| match kind {
                Kind::Mean if position == 0 => f64::from(f32::from_le_bytes(word)),
                _ => f64::from(i32::from_le_bytes(word)),
            };
            rows.push((
                key,
                items(words, start, stride, "a table of counts")?.iter().enumerate().map(count).collect(),
            ));
        }
        if rows.len().saturating_mul(stride) > words.len() {
            return Err(damaged());
        }
    }
    Ok(Table { kind, rows, denominator: saved.scalar(3, i32::from_le_bytes, 0)? as f32 })
}

fn trees(saved: Record<'_>, outputs: usize) -> Result<Vec<Shape>> {
    let splits = saved.scalars(field::SPLITS, index)?;
    let sizes = saved.scalars(field::SIZES, index)?;
    let values = saved.scalars(field::VALUES, f64::from_le_bytes)?;
    let weights = saved.scalars(field::WEIGHTS, f64::from_le_bytes)?;
    let steps = saved.scalars(field::STEPS, |[a, b, c, d]| {
        [[a, b], [c, d]].map(|step| usize::from(u16::from_le_bytes(step)))
    })?;
    let starts = saved.scalars(field::STARTS, index)?;
    let leaf_of = saved.scalars(field::LEAF_OF_NODE, index)?;
    if starts.len() != sizes.len()
        || sizes.iter().fold(0_usize, |sum, &size| sum.saturating_add(size)) > splits.len()
    {
        return Err(damaged());
    }
    let weights_of = |first, count| {
        if weights.is_empty() { Ok(&[][..]) } else { items(&weights, first, count, "the leaf weights") }
    };
    // Leaves taken so far. Each takes its own values, so a sound file never asks for more than it holds.
    let mut taken = 0;
    let mut trees = Vec::new();
    for (&start, &size) in starts.iter().zip(&sizes) {
        let tests = items(&splits, start, size, "the list of splits")?;
        if steps.is_empty() {
            let leaves = 1 << size.min(40);
            let values = items(&values, taken * outputs, leaves * outputs, "the leaf values")?.to_vec();
            trees.push(Shape::Symmetric {
                tests: tests.to_vec(),
                values,
                weights: weights_of(taken, leaves)?.to_vec(),
            });
            taken += leaves;
            continue;
        }
        let mut leaf = |node: usize| {
            let first = item(&leaf_of, start + node, "the list of leaves")?;
            taken += 1;
            items(&values, 0, taken * outputs, "the leaf values")?;
            let weight = weights_of(first / outputs, 1)?.first().copied().unwrap_or(0.0);
            Ok(FreeNode::Leaf { values: items(&values, first, outputs, "the leaf values")?.to_vec(), weight })
        };
        // A step of zero ends the walk, so a split can also hold the leaf on one of its sides.
        let mut nodes = Vec::new();
        let mut side_leaves = Vec::new();
        for (node, step) in items(&steps, start, size, "the list of nodes")?.iter().enumerate() {
            let [left, right] =
                step.map(|step| if step == 0 { size + side_leaves.len() } else { node + step });
            nodes.push(if *step == [0, 0] {
                leaf(node)?
            } else {
                FreeNode::Split { test: tests[node], left, right }
            });
            if (step[0] == 0) != (step[1] == 0) {
                side_leaves.push(leaf(node)?);
            }
        }
        nodes.append(&mut side_leaves);
        trees.push(Shape::Free(nodes));
    }
    Ok(trees)
}
