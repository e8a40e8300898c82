//! A column per feature, then `base_value` and `prediction`, the standard errors, and the explained cells.

use ndarray::{Array3, Ix3};

use crate::result_table::{Axes, Field, Reader, Role, damaged};
use crate::{Column, Explanation, Floats, Passage, Record, Result, ResultTable, Tabular, named_choice};

named_choice! {
    /// What a column of the user's cells holds.
    Content as "content" {
        #[default]
        Numbers = "numbers",
        Labels = "labels",
    }
}

/// A record, with the cells that people should see in place of scaled or encoded ones.
#[derive(Clone, Debug)]
pub struct Displayed<'a> {
    /// The values, with the cells that the model got.
    pub record: Record<'a>,
    /// Empty, or for each feature: what to show, if not its data.
    pub display: Vec<Option<Column<'a>>>,
    /// If the features are the words of a text: that text.
    pub passage: Option<Passage>,
}

impl<'a> From<Record<'a>> for Displayed<'a> {
    fn from(record: Record<'a>) -> Self {
        Self { record, display: Vec::new(), passage: None }
    }
}

impl<'a> Displayed<'a> {
    /// Puts the parts together.
    ///
    /// # Errors
    /// The cells to show, or the text, do not fit the record.
    pub fn new(
        record: Record<'a>,
        display: Vec<Option<Column<'a>>>,
        passage: Option<Passage>,
    ) -> Result<Self> {
        if ![0, record.data.len()].contains(&display.len()) {
            return Err(damaged(&"it does not say of each feature what to show"));
        }
        passage.iter().try_for_each(|passage| passage.check(record.explanation.rows(), record.data.len()))?;
        Ok(Self { record, display, passage })
    }

    /// The record as people should see it.
    pub fn into_shown(self) -> Record<'a> {
        let Self { mut record, display, .. } = self;
        for (data, shown) in record.data.iter_mut().zip(display).filter(|(_, shown)| shown.is_some()) {
            *data = shown;
        }
        record
    }
}

pub(super) fn suffixed<'n>(
    names: &'n [String],
    suffix: &'n str,
) -> impl ExactSizeIterator<Item = String> + 'n {
    names.iter().map(move |name| format!("{name}{suffix}"))
}

pub(super) fn push_floats<'t>(
    table: &mut ResultTable<'t>,
    names: impl ExactSizeIterator<Item = String>,
    role: Role,
    values: &'t Floats<Ix3>,
) -> Result<()> {
    table.header.set("float32", &matches!(values, Floats::F32(_)));
    match values {
        Floats::F64(values) => table.push_cube(names, role, values.view()),
        Floats::F32(values) => table.push_cube(names, role, values.view()),
    }
}

/// A table of the kind `T` with the record's axes.
pub(super) fn start<'t, T: Tabular>(record: &'t Record<'_>) -> Result<ResultTable<'t>> {
    let explanation = &record.explanation;
    let mut table =
        ResultTable::with_rows::<T>(explanation.rows(), &record.keys, explanation.output_names.as_deref())?;
    table.header.set("feature_names", &explanation.feature_names);
    table.header.set("method", &explanation.method);
    table.header.set("dropped_axes", &record.dropped);
    Ok(table)
}

/// The columns that follow the values. The standard errors take `role`.
pub(super) fn push_rest<'t>(table: &mut ResultTable<'t>, record: &'t Record<'_>, role: Role) -> Result<()> {
    let Explanation { stderr, base_values, predictions, feature_names, .. } = &record.explanation;
    table.push_total("base_value", base_values.view())?;
    table.push_total("prediction", predictions.view())?;
    table.header.set("stderr", &stderr.is_some());
    if let Some(stderr) = stderr {
        table.push_cube(suffixed(feature_names, "__stderr"), role, stderr.view())?;
    }
    push_cells(table, "data", feature_names, &record.data)
}

fn push_cells<'t>(
    table: &mut ResultTable<'t>,
    part: &str,
    feature_names: &[String],
    columns: &'t [Option<Column<'_>>],
) -> Result<()> {
    let content =
        |column: &Column<'_>| if column.labels().is_some() { Content::Labels } else { Content::Numbers };
    table.header.set(part, &Vec::from_iter(columns.iter().map(|column| column.as_ref().map(content))));
    for (name, column) in feature_names.iter().zip(columns) {
        if let Some(column) = column {
            table.push(format!("{name}__{part}"), Role::Detail, Field::PerRow(column.view()))?;
        }
    }
    Ok(())
}

fn read_cells(reader: &mut Reader<'_>, part: &str) -> Result<Vec<Option<Column<'static>>>> {
    let contents: Option<Vec<Option<Content>>> = reader.header().get(part)?;
    let column = |content| match content {
        Some(Content::Numbers) => reader.numbers().map(Some),
        Some(Content::Labels) => reader.labels().map(Some),
        None => Ok(None),
    };
    contents.unwrap_or_default().into_iter().map(column).collect()
}

/// Reads what [`push_rest`] wrote. `values` is called after that, for a layout that holds them later.
pub(super) fn read_rest<'a>(
    axes: Axes<'a>,
    reader: &mut Reader<'_>,
    values: impl FnOnce(&mut Reader<'_>) -> Result<Array3<f64>>,
) -> Result<Record<'a>> {
    let header = reader.header();
    let base_values = reader.total()?;
    let predictions = reader.total()?;
    let stderr = header.get::<bool>("stderr")?.then(|| reader.cube(axes.feature_names.len())).transpose()?;
    let data = read_cells(reader, "data")?;
    let values = values(reader)?;
    let dropped: [bool; 3] = header.get("dropped_axes")?;
    if values.shape().iter().zip(dropped).any(|(&size, is_dropped)| is_dropped && size != 1) {
        return Err(damaged(&"a dropped axis has several entries"));
    }
    let explanation = Explanation {
        values: if header.get("float32")? { values.mapv(|value| value as f32).into() } else { values.into() },
        stderr,
        base_values,
        predictions,
        feature_names: axes.feature_names,
        output_names: axes.output_names,
        method: header.get("method")?,
    };
    Ok(Record { dropped, ..Record::new(explanation, data, axes.keys)? })
}

impl Tabular for Record<'_> {
    const KIND: &'static str = "explanation";

    fn to_table(&self) -> Result<ResultTable<'_>> {
        let mut table = start::<Self>(self)?;
        push_floats(
            &mut table,
            suffixed(&self.explanation.feature_names, ""),
            Role::Value,
            &self.explanation.values,
        )?;
        push_rest(&mut table, self, Role::Total)?;
        Ok(table)
    }

    fn from_table(table: &ResultTable<'_>) -> Result<Self> {
        Displayed::from_table(table).map(|displayed| displayed.record)
    }
}

impl Tabular for Displayed<'_> {
    const KIND: &'static str = Record::KIND;

    fn to_table(&self) -> Result<ResultTable<'_>> {
        let mut table = self.record.to_table()?;
        self.push_display(&mut table)?;
        Ok(table)
    }

    fn from_table(table: &ResultTable<'_>) -> Result<Self> {
        let (axes, mut reader) = Axes::read(table)?;
        let values = reader.cube(axes.feature_names.len())?;
        let record = read_rest(axes, &mut reader, |_| Ok(values))?;
        Self::read_display(record, reader)
    }
}

impl<'a> Displayed<'a> {
    pub(super) fn push_display<'t>(&'t self, table: &mut ResultTable<'t>) -> Result<()> {
        if let Some(passage) = &self.passage {
            table.header.set("passage", passage);
        }
        if self.display.is_empty() {
            return Ok(());
        }
        push_cells(table, "display", &self.record.explanation.feature_names, &self.display)
    }

    /// The cells to show are a table's last columns.
    pub(super) fn read_display(record: Record<'a>, mut reader: Reader<'_>) -> Result<Self> {
        let display = read_cells(&mut reader, "display")?;
        let displayed = Self::new(record, display, reader.header().get("passage")?)?;
        reader.finish()?;
        Ok(displayed)
    }
}
