//! Cells of any Arrow type as text, with every digit, so that two cells that differ are printed differently.

use std::fmt::Write;

use arrow_array::cast::AsArray;
use arrow_array::types::{self, ArrowTemporalType, DecimalType};
use arrow_array::{Array, downcast_integer_array};
use arrow_schema::{DataType, Field, IntervalUnit, TimeUnit};

/// The cell in `row`, which is not null. `None` if its type has no text.
pub(super) fn printed(array: &dyn Array, field: &Field, row: usize) -> Option<String> {
    use TimeUnit::{Microsecond, Millisecond, Nanosecond, Second};
    Some(match array.data_type() {
        DataType::Utf8 => array.as_string::<i32>().value(row).into(),
        DataType::LargeUtf8 => array.as_string::<i64>().value(row).into(),
        DataType::Utf8View => array.as_string_view().value(row).into(),
        DataType::Binary => escaped(array.as_binary::<i32>().value(row)),
        DataType::LargeBinary => escaped(array.as_binary::<i64>().value(row)),
        DataType::BinaryView => escaped(array.as_binary_view().value(row)),
        DataType::FixedSizeBinary(_) => hexadecimal(
            array.as_fixed_size_binary().value(row),
            field.extension_type_name() == Some("arrow.uuid"),
        ),
        DataType::Boolean => array.as_boolean().value(row).to_string(),
        DataType::Float16 => array.as_primitive::<types::Float16Type>().value(row).to_string(),
        DataType::Float32 => array.as_primitive::<types::Float32Type>().value(row).to_string(),
        DataType::Float64 => array.as_primitive::<types::Float64Type>().value(row).to_string(),
        DataType::Decimal32(..) => decimal::<types::Decimal32Type>(array, row),
        DataType::Decimal64(..) => decimal::<types::Decimal64Type>(array, row),
        DataType::Decimal128(..) => decimal::<types::Decimal128Type>(array, row),
        DataType::Decimal256(..) => decimal::<types::Decimal256Type>(array, row),
        DataType::Date32 => time::<types::Date32Type>(array, row),
        DataType::Date64 => time::<types::Date64Type>(array, row),
        DataType::Timestamp(Second, _) => time::<types::TimestampSecondType>(array, row),
        DataType::Timestamp(Millisecond, _) => time::<types::TimestampMillisecondType>(array, row),
        DataType::Timestamp(Microsecond, _) => time::<types::TimestampMicrosecondType>(array, row),
        DataType::Timestamp(Nanosecond, _) => time::<types::TimestampNanosecondType>(array, row),
        DataType::Time32(Second) => time::<types::Time32SecondType>(array, row),
        DataType::Time32(_) => time::<types::Time32MillisecondType>(array, row),
        DataType::Time64(Microsecond) => time::<types::Time64MicrosecondType>(array, row),
        DataType::Time64(_) => time::<types::Time64NanosecondType>(array, row),
        DataType::Duration(Second) => time::<types::DurationSecondType>(array, row),
        DataType::Duration(Millisecond) => time::<types::DurationMillisecondType>(array, row),
        DataType::Duration(Microsecond) => time::<types::DurationMicrosecondType>(array, row),
        DataType::Duration(Nanosecond) => time::<types::DurationNanosecondType>(array, row),
        DataType::Interval(IntervalUnit::YearMonth) => {
            format!("P{}M", array.as_primitive::<types::IntervalYearMonthType>().value(row))
        }
        DataType::Interval(IntervalUnit::DayTime) => {
            let span = array.as_primitive::<types::IntervalDayTimeType>().value(row);
            format!("P{}DT{}S", span.days, f64::from(span.milliseconds) / 1e3)
        }
        DataType::List(item) => items(&array.as_list::<i32>().value(row), item)?,
        DataType::LargeList(item) => items(&array.as_list::<i64>().value(row), item)?,
        DataType::FixedSizeList(item, _) => items(&array.as_fixed_size_list().value(row), item)?,
        DataType::Map(entry, _) => items(&array.as_map().value(row), entry)?,
        DataType::Struct(fields) => {
            let member = |(column, field): (&arrow_array::ArrayRef, &arrow_schema::FieldRef)| {
                Some(format!("{}:{}", serde_json::Value::from(&**field.name()), as_json(column, field, row)?))
            };
            let members = array.as_struct().columns().iter().zip(fields).map(member);
            format!("{{{}}}", members.collect::<Option<Vec<_>>>()?.join(","))
        }
        DataType::Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            let code = printed(dictionary.keys(), field, row)?.parse().ok()?;
            printed(dictionary.values(), field, code)?
        }
        _ => downcast_integer_array!(array => array.value(row).to_string(), _ => return None),
    })
}

fn as_json(array: &dyn Array, field: &Field, row: usize) -> Option<String> {
    if array.is_null(row) || *array.data_type() == DataType::Null {
        return Some("null".into());
    }
    let text = printed(array, field, row)?;
    let kind = array.data_type();
    let is_bare = kind.is_numeric() || kind.is_nested() || *kind == DataType::Boolean;
    Some(if is_bare { text } else { serde_json::Value::from(text).to_string() })
}

fn items(list: &dyn Array, item: &Field) -> Option<String> {
    let items = (0..list.len()).map(|row| as_json(list, item, row));
    Some(format!("[{}]", items.collect::<Option<Vec<_>>>()?.join(",")))
}

/// Older writers store text as plain bytes.
fn escaped(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        chunk.invalid().iter().for_each(|byte| _ = write!(text, "\\x{byte:02x}"));
    }
    text
}

fn hexadecimal(bytes: &[u8], is_uuid: bool) -> String {
    let mut text = String::new();
    for (at, byte) in bytes.iter().enumerate() {
        _ = write!(text, "{}{byte:02x}", if is_uuid && matches!(at, 4 | 6 | 8 | 10) { "-" } else { "" });
    }
    text
}

fn decimal<T: DecimalType>(array: &dyn Array, row: usize) -> String {
    array.as_primitive::<T>().value_as_string(row)
}

/// A time with a zone is written in UTC, and one past the calendar's range as its count.
fn time<T: ArrowTemporalType>(array: &dyn Array, row: usize) -> String
where
    i64: From<T::Native>,
{
    let times = array.as_primitive::<T>();
    let text = match T::DATA_TYPE {
        DataType::Timestamp(..) => times.value_as_datetime(row).map(|time| time.to_string()),
        DataType::Date32 | DataType::Date64 => times.value_as_date(row).map(|date| date.to_string()),
        DataType::Duration(_) => times.value_as_duration(row).map(|span| span.to_string()),
        _ => times.value_as_time(row).map(|time| time.to_string()),
    };
    text.unwrap_or_else(|| i64::from(times.value(row)).to_string())
}
