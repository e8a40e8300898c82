//! Arrow arrays as columns.

use std::collections::HashMap;

use apportion_core::{Column, Label, Numbers, Result, refuse};
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, types};
use arrow_schema::{DataType, Field};
use ndarray::{Array1, Ix1};

use super::printed::printed;

type Cells<'a, T> = Box<dyn Iterator<Item = Option<T>> + 'a>;

/// What a column is read for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Purpose {
    /// To identify rows, so no digit may go.
    Key,
    /// To compute with.
    Value,
    /// The same, in the type of number that the file has, since a model's steps may compute in that.
    TypedValue,
    /// As a data frame's categories, with their codes.
    Codes,
}

/// One column from its consecutive `parts`. Those of different files may differ in type.
pub(crate) fn column(parts: &[&ArrayRef], field: &Field, purpose: Purpose) -> Result<Column<'static>> {
    if let Some(numbers) = (purpose == Purpose::TypedValue).then(|| in_stored_type(parts)).flatten() {
        return Ok(Column::Numbers(numbers));
    }
    let whole: Option<Vec<_>> =
        parts.iter().map(|&part| integers(part).filter(|_| part.null_count() == 0)).collect();
    if let Some(parts) = whole {
        return Ok(Column::Numbers(Array1::from_iter(parts.into_iter().flatten().flatten()).into()));
    }
    let mut numbers = Vec::with_capacity(parts.iter().map(|part| part.len()).sum());
    // Whole keys stay whole beside a gap, as in the other batches.
    let may_round = |part: &ArrayRef| purpose != Purpose::Key || part.data_type().is_floating();
    if parts.iter().all(|&part| may_round(part) && append_numbers(part, field, &mut numbers)) {
        return Ok(numbers.into());
    }
    let mut coder = Coder::default();
    for part in parts {
        if coder.append(part, field, purpose).is_none() {
            refuse!(
                Input,
                "cannot read values of type {}; convert them to numbers or text",
                part.data_type()
            );
        }
    }
    Ok(Column::Labels { codes: coder.codes.into(), labels: coder.labels, coded: purpose == Purpose::Codes })
}

fn in_stored_type(parts: &[&ArrayRef]) -> Option<Numbers<'static, Ix1>> {
    fn gathered<P: ArrowPrimitiveType>(
        parts: &[&ArrayRef],
        gap: Option<P::Native>,
    ) -> Option<Array1<P::Native>> {
        let arrays = parts.iter().map(|part| part.as_primitive_opt::<P>()).collect::<Option<Vec<_>>>()?;
        arrays.into_iter().flatten().map(|cell| cell.or(gap)).collect()
    }
    Some(match parts.first()?.data_type() {
        DataType::Float32 => gathered::<types::Float32Type>(parts, Some(f32::NAN))?.into(),
        DataType::Int32 => gathered::<types::Int32Type>(parts, None)?.into(),
        DataType::Int16 => gathered::<types::Int16Type>(parts, None)?.into(),
        DataType::Int8 => gathered::<types::Int8Type>(parts, None)?.into(),
        DataType::UInt64 => gathered::<types::UInt64Type>(parts, None)?.into(),
        DataType::UInt32 => gathered::<types::UInt32Type>(parts, None)?.into(),
        DataType::UInt16 => gathered::<types::UInt16Type>(parts, None)?.into(),
        DataType::UInt8 => gathered::<types::UInt8Type>(parts, None)?.into(),
        _ => return None,
    })
}

fn each<'a, P: ArrowPrimitiveType, T>(
    array: &'a dyn Array,
    convert: impl Fn(P::Native) -> T + 'a,
) -> Cells<'a, T> {
    Box::new(array.as_primitive::<P>().iter().map(move |cell| cell.map(&convert)))
}

fn integers(array: &dyn Array) -> Option<Cells<'_, i64>> {
    Some(match array.data_type() {
        DataType::Int64 => each::<types::Int64Type, _>(array, i64::from),
        DataType::Int32 => each::<types::Int32Type, _>(array, i64::from),
        DataType::Int16 => each::<types::Int16Type, _>(array, i64::from),
        DataType::Int8 => each::<types::Int8Type, _>(array, i64::from),
        DataType::UInt64
            if array.as_primitive::<types::UInt64Type>().values().iter().all(|&cell| cell >> 63 == 0) =>
        {
            each::<types::UInt64Type, _>(array, u64::cast_signed)
        }
        DataType::UInt32 => each::<types::UInt32Type, _>(array, i64::from),
        DataType::UInt16 => each::<types::UInt16Type, _>(array, i64::from),
        DataType::UInt8 => each::<types::UInt8Type, _>(array, i64::from),
        _ => return None,
    })
}

fn floats(array: &dyn Array) -> Option<Cells<'_, f64>> {
    Some(match array.data_type() {
        DataType::Float64 => each::<types::Float64Type, _>(array, f64::from),
        DataType::Float32 => each::<types::Float32Type, _>(array, f64::from),
        DataType::Float16 => each::<types::Float16Type, _>(array, f64::from),
        DataType::Null => Box::new(std::iter::repeat_n(None, array.len())),
        _ => return None,
    })
}

/// False if the array holds no numbers, or integers that a float cannot hold.
fn append_numbers(array: &dyn Array, field: &Field, numbers: &mut Vec<f64>) -> bool {
    if let Some(doubles) = array.as_primitive_opt::<types::Float64Type>().filter(|_| array.null_count() == 0)
    {
        numbers.extend_from_slice(doubles.values());
        return true;
    }
    let is_exact =
        || integers(array).into_iter().flatten().flatten().all(|cell| cell.unsigned_abs() >> 53 == 0);
    let cells: Cells<'_, f64> = match (floats(array), integers(array)) {
        (Some(cells), _) => cells,
        (_, Some(cells)) if is_exact() => Box::new(cells.map(|cell| cell.map(|integer| integer as f64))),
        // By way of text, which gives the nearest double.
        _ if array.data_type().is_decimal() => Box::new(
            (0..array.len())
                .map(|row| array.is_valid(row).then(|| printed(array, field, row)?.parse().ok())?),
        ),
        _ => return false,
    };
    numbers.extend(cells.map(|cell| cell.unwrap_or(f64::NAN)));
    true
}

/// Numbers labels in the order in which they first appear; those of a dictionary, in its order.
#[derive(Default)]
struct Coder {
    codes: Vec<i32>,
    labels: Vec<Label>,
    /// Apart from the others, so that a cell of text is found without a copy.
    texts: HashMap<String, i32>,
    others: HashMap<String, i32>,
}

impl Coder {
    fn text_code(&mut self, text: &str) -> i32 {
        self.texts.get(text).copied().unwrap_or_else(|| {
            self.labels.push(text.into());
            *self.texts.entry(text.into()).or_insert(self.labels.len() as i32 - 1)
        })
    }

    fn code(&mut self, label: Option<Label>) -> i32 {
        match label {
            None => -1,
            Some(Label::Text(text)) => self.text_code(&text),
            Some(label) => *self.others.entry(label.to_string()).or_insert_with(|| {
                self.labels.push(label);
                self.labels.len() as i32 - 1
            }),
        }
    }

    /// `None` if the array's type cannot be read.
    fn append(&mut self, array: &dyn Array, field: &Field, purpose: Purpose) -> Option<()> {
        let codes = self.codes_of(array, field, purpose)?;
        self.codes.extend(codes);
        Some(())
    }

    fn codes_of(&mut self, array: &dyn Array, field: &Field, purpose: Purpose) -> Option<Vec<i32>> {
        if let Some(texts) = array.as_string_opt::<i32>() {
            return Some(texts.iter().map(|cell| cell.map_or(-1, |text| self.text_code(text))).collect());
        }
        if let Some(texts) = array.as_string_opt::<i64>() {
            return Some(texts.iter().map(|cell| cell.map_or(-1, |text| self.text_code(text))).collect());
        }
        if let Some(dictionary) = array.as_any_dictionary_opt() {
            let known = self.codes_of(dictionary.values(), field, purpose)?;
            let code = |key: Option<i64>| key.and_then(|key| known.get(key as usize)).copied().unwrap_or(-1);
            return Some(integers(dictionary.keys())?.map(code).collect());
        }
        let labels: Cells<'_, Label> = match (array.as_boolean_opt(), integers(array), floats(array)) {
            (Some(flags), ..) => Box::new(flags.iter().map(|cell| cell.map(Label::Flag))),
            (_, Some(cells), _) => Box::new(cells.map(|cell| cell.map(Label::Integer))),
            (.., Some(cells)) => {
                Box::new(cells.map(|cell| cell.filter(|cell| !cell.is_nan()).map(Label::number)))
            }
            // A list or a record can identify a row, but is no category.
            _ if array.data_type().is_nested() && matches!(purpose, Purpose::Value | Purpose::Codes) => {
                return None;
            }
            _ => {
                let code = |row| {
                    if array.is_null(row) {
                        Some(-1)
                    } else {
                        Some(self.text_code(&printed(array, field, row)?))
                    }
                };
                return (0..array.len()).map(code).collect();
            }
        };
        Some(labels.map(|label| self.code(label)).collect())
    }
}
