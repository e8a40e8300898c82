//! Columns as their file had them, for whoever can take more types than numbers and text.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, RecordBatch, UInt32Array, new_null_array};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{DataType, Field, Schema};

/// Some of a batch's columns, each in the type that it had in a Parquet or Arrow file.
#[derive(Clone, Debug, Default)]
pub struct Originals(Vec<(Field, ArrayRef)>);

impl Originals {
    /// Adds the column that `parts` make up, unless they differ in type. A file of nulls has no say in that.
    pub(super) fn push(&mut self, name: &str, field: &Field, parts: &[&ArrayRef]) {
        let is_empty = |part: &ArrayRef| part.logical_null_count() == part.len();
        let Some(kind) =
            parts.iter().find(|part| !is_empty(part)).or(parts.first()).map(|part| part.data_type())
        else {
            return;
        };
        if matches!(kind, DataType::Null | DataType::Dictionary(..)) {
            return;
        }
        let typed =
            |&part: &&ArrayRef| if is_empty(part) { new_null_array(kind, part.len()) } else { part.clone() };
        let parts: Vec<ArrayRef> = parts.iter().map(typed).collect();
        let whole = arrow_select::concat::concat(&Vec::from_iter(parts.iter().map(AsRef::as_ref)));
        let field = Field::new(name, kind.clone(), true).with_metadata(field.metadata().clone());
        self.0.extend(whole.ok().map(|whole| (field, whole)));
    }

    /// Only these rows.
    #[must_use]
    pub fn take(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        let rows = UInt32Array::from_iter_values(rows.into_iter().map(|row| row as u32));
        let taken = |(field, array): &(Field, ArrayRef)| {
            Some((field.clone(), arrow_select::take::take(array, &rows, None).ok()?))
        };
        Self(self.0.iter().filter_map(taken).collect())
    }

    /// The column `name`, if it is here with so many rows.
    pub(crate) fn find(&self, name: &str, rows: usize) -> Option<&(Field, ArrayRef)> {
        self.0.iter().find(|(field, array)| field.name() == name && array.len() == rows)
    }

    /// The columns that an array of numbers or of text would change, as an Arrow stream; `None` if there are none.
    pub fn unusual_as_stream(&self) -> Option<Vec<u8>> {
        let is_plain = |array: &ArrayRef| match array.data_type() {
            // The upper half of the unsigned ones is text among our own columns.
            kind if kind.is_integer() => array.null_count() == 0 && *kind != DataType::UInt64,
            kind => kind.is_floating() || kind.is_string() || *kind == DataType::Boolean,
        };
        let (fields, arrays): (Vec<_>, Vec<_>) =
            self.0.iter().filter(|(_, array)| !is_plain(array)).cloned().unzip();
        let batch = RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays).ok()?;
        let mut writer = StreamWriter::try_new(Vec::new(), &batch.schema()).ok()?;
        writer.write(&batch).and_then(|()| writer.into_inner()).ok()
    }
}
