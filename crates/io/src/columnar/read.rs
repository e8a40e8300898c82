//! One or several files of typed columns as one table, in batches.

use std::collections::BTreeSet;

use apportion_core::{Column, Error, Label, Result, memory, quoted, refuse};
use apportion_forest::Schema;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field};
use serde_json::Value;

use super::partitions::Partition;
use super::{Opened, Originals, Purpose, column, guarded};
use crate::column_choice::{ColumnChoice, Header};
use crate::loaded::Sink;
use crate::{LoadedTable, TableOptions};

/// The wanted columns of some rows.
type Piece = Vec<ArrayRef>;

/// One of a table's files.
pub(crate) struct Part<'a> {
    /// What messages call it.
    pub place: Option<String>,
    pub file: Result<Opened<'a>>,
    pub partitions: Vec<Partition>,
}

impl<'a> Part<'a> {
    pub fn only(file: Result<Opened<'a>>) -> std::iter::Once<Self> {
        std::iter::once(Self { place: None, file, partitions: Vec::new() })
    }
}

/// Positions past the file's own columns stand for its `partitions`.
fn pieces<'a>(
    file: Opened<'a>,
    wanted: Vec<usize>,
    partitions: Vec<Partition>,
    most_rows: usize,
) -> Result<impl Iterator<Item = Result<Piece>> + use<'a>> {
    let stored = file.schema.fields().len();
    let distinct =
        Vec::from_iter(BTreeSet::from_iter(wanted.iter().copied().filter(|&position| position < stored)));
    let batches = (file.start)(&distinct, most_rows.min(1 << 16))?;
    let piece = move |batch: RecordBatch| {
        let column = |position: &usize| match distinct.binary_search(position) {
            Ok(at) => batch.column(at).clone(),
            Err(_) => partitions[position - stored].column(batch.num_rows()),
        };
        wanted.iter().map(column).collect()
    };
    Ok(batches.map(move |batch| batch.map(&piece)))
}

/// The columns in which pandas has saved a frame's index; `None` if pandas did not write the file.
fn pandas_index(file: &Opened<'_>) -> Option<Vec<String>> {
    let facts: Value = serde_json::from_str(file.schema.metadata().get("pandas")?).ok()?;
    Some(
        facts["index_columns"]
            .as_array()?
            .iter()
            .filter_map(|name| Some(name.as_str()?.to_owned()))
            .collect(),
    )
}

/// How the first file's pieces, and so all, become batches.
struct Assembly<'a> {
    schema: &'a Schema,
    options: &'a TableOptions,
    choice: ColumnChoice,
    /// The features, then the carried columns.
    fields: Vec<Field>,
    is_from_pandas: bool,
    /// Whether its dictionaries are a pandas frame's categories, in their order.
    has_frame_codes: bool,
    /// For each feature, the whole numbers that have been met as its categories.
    categories_met: Vec<BTreeSet<i64>>,
}

impl Assembly<'_> {
    fn purpose(&self, at: usize) -> Purpose {
        let is_category = matches!(self.fields[at].data_type(), DataType::Dictionary(..));
        match self.schema.width {
            _ if at >= self.choice.features.len() && self.options.carries_values(self.schema) => {
                Purpose::Value
            }
            _ if at >= self.choice.features.len() => Purpose::Key,
            0 if self.options.is_for_called_model => Purpose::TypedValue,
            _ if is_category && self.has_frame_codes => Purpose::Codes,
            _ => Purpose::Value,
        }
    }

    fn batch(&mut self, pieces: &[Piece], notes: Vec<String>) -> Result<LoadedTable> {
        let mut columns = Vec::new();
        let mut originals = [Originals::default(), Originals::default()];
        for at in 0..self.fields.len() {
            let field = &self.fields[at];
            let place = format!("column {}", quoted(field.name()));
            let parts: Vec<_> = pieces.iter().map(|piece| &piece[at]).collect();
            let purpose = self.purpose(at);
            let cells = guarded(|| Ok::<_, Error>(column(&parts, field, purpose)))?;
            // pandas gets its own integers with gaps back as those, and not as floats.
            let is_nullable_integer = self.is_from_pandas
                && field.data_type().is_integer()
                && parts.iter().any(|part| part.null_count() > 0);
            match purpose {
                Purpose::TypedValue if !field.data_type().is_numeric() || is_nullable_integer => {
                    originals[0].push(field.name(), field, &parts)
                }
                Purpose::Key => {
                    originals[1].push(&self.options.carry[at - self.choice.features.len()], field, &parts)
                }
                _ => {}
            }
            columns.push(
                cells.and_then(|cells| self.as_categories(at, cells)).map_err(|error| error.within(place))?,
            );
        }
        let [typed_features, typed_keys] = originals;
        Ok(LoadedTable { typed_features, typed_keys, ..self.choice.finish(columns, notes)? })
    }

    /// A category column of a file that has lost the codes. It is labels whatever their type, as in a data frame.
    fn as_categories(&mut self, at: usize, cells: Column<'static>) -> Result<Column<'static>> {
        let is_category = matches!(self.fields[at].data_type(), DataType::Dictionary(..));
        if !is_category || at >= self.choice.features.len() || self.purpose(at) == Purpose::TypedValue {
            return Ok(cells);
        }
        let mut cells: Column<'_> = if cells.labels().is_some() {
            cells
        } else {
            (0..cells.rows()).map(|row| cells.label(row)).collect()
        };
        let Column::Labels { labels, coded, .. } = &mut cells else { unreachable!("it was made labels") };
        if self.schema.takes_own_codes(at) && !*coded {
            // The categories 0, 1, 2 and so on are their own codes.
            let whole = |label: &Label| if let Label::Integer(number) = label { *number } else { -1 };
            let met = &mut self.categories_met[at];
            met.extend(labels.iter().map(whole));
            if met.iter().copied().ne(0..met.len() as i64) {
                refuse!(
                    Input,
                    "the model knows its categories only by their codes, which this file does not keep; save the column's \
                     .cat.codes with NaN for -1, or save the frame as Feather"
                );
            }
        } else if self.schema.rounds_integers {
            // LightGBM goes by the labels, and by which columns were categories. Without lists, it was trained on plain numbers.
            *coded = self.is_from_pandas && !self.schema.unplaced_labels.is_empty();
        }
        Ok(cells)
    }
}

/// Each part's columns are found by name, so their order may differ.
pub(crate) fn read<'a>(
    parts: impl ExactSizeIterator<Item = Part<'a>>,
    schema: &Schema,
    options: &TableOptions,
    most_rows: usize,
    sink: &mut Sink<'_>,
) -> Result<()> {
    let count = parts.len();
    let mut assembly = None::<Assembly<'_>>;
    let mut waiting = Vec::new();
    let mut rows = 0;
    let mut notes = Vec::new();
    for (at, Part { place, file, mut partitions }) in parts.enumerate() {
        let located = |error: Error| if let Some(place) = &place { error.within(place) } else { error };
        let file = file.map_err(located)?;
        let mut fields: Vec<Field> = file.schema.fields().iter().map(|field| (**field).clone()).collect();
        // A model without names takes the file's columns by position, and a folder's name has none.
        let is_by_position = schema.names.is_none() && schema.width > 0;
        partitions.retain(|Partition { name, .. }| {
            let is_named = options.carry.contains(name) || options.usual_names.contains(name);
            fields.iter().all(|field| field.name() != name) && (!is_by_position || is_named)
        });
        fields.extend(
            partitions
                .iter()
                .map(|partition| Field::new(&partition.name, partition.column(0).data_type().clone(), true)),
        );
        let names: Vec<String> = fields.iter().map(|field| field.name().clone()).collect();
        let index = pandas_index(&file);
        let header =
            Header { names: Some(&names), width: names.len(), index: index.as_deref().unwrap_or_default() };
        let mut later_notes = Vec::new();
        let choice =
            ColumnChoice::new(header, schema, options, if at == 0 { &mut notes } else { &mut later_notes });
        let choice = choice.map_err(located)?;
        let wanted: Vec<usize> = choice.features.iter().chain(&choice.carried).copied().collect();
        let fields: Vec<Field> = wanted.iter().map(|&position| fields[position].clone()).collect();
        let is_by_name = choice.is_by_name;
        let assembly = assembly.get_or_insert_with(|| {
            let has_frame_codes = file.keeps_codes && index.is_some() && count == 1;
            let categories_met = vec![BTreeSet::new(); fields.len()];
            Assembly {
                schema,
                options,
                choice,
                fields: fields.clone(),
                is_from_pandas: index.is_some(),
                has_frame_codes,
                categories_met,
            }
        });
        if !is_by_name && assembly.fields.iter().map(Field::name).ne(fields.iter().map(Field::name)) {
            let problem =
                "its columns differ from the first file's, and the model has no names to find them by";
            return Err(located(Error::Input(problem.into())));
        }
        for (first, field) in
            assembly.fields.iter_mut().zip(fields).filter(|(first, _)| first.data_type().is_null())
        {
            *first = field;
        }
        let total = file.rows.max(1) as f64;
        let mut taken = 0;
        for piece in pieces(file, wanted, partitions, most_rows).map_err(located)? {
            let mut piece = piece.map_err(located)?;
            while let Some(length @ 1..) = piece.first().map(|column| column.len()) {
                if rows == most_rows {
                    let batch = assembly.batch(&std::mem::take(&mut waiting), std::mem::take(&mut notes))?;
                    let share = if total > 1.0 { taken as f64 / total } else { 0.0 };
                    sink(LoadedTable { done: (at as f64 + share) / count as f64, ..batch })?;
                    rows = 0;
                }
                let fitting = length.min(most_rows - rows);
                rows += fitting;
                taken += fitting;
                memory::ensure_fits(&[rows, piece.len()], 24, "this table", "split it into several files")?;
                waiting.push(piece.iter().map(|column| column.slice(0, fitting)).collect());
                piece = piece.iter().map(|column| column.slice(fitting, length - fitting)).collect();
            }
        }
    }
    let Some(mut assembly) = assembly else { refuse!(Input, "the folder holds no table") };
    sink(LoadedTable { done: 1.0, is_last: true, ..assembly.batch(&waiting, notes)? })
}
