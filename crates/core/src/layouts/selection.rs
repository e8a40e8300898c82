//! A line per feature: `feature`, `selected`, `statistic`, then the method's own columns.

use ndarray::Array2;

use crate::result_table::{Bytes, Reader, damaged};
use crate::{Label, Result, ResultTable, Selection, Tabular};

impl Tabular for Selection {
    const KIND: &'static str = "selection";

    fn to_table(&self) -> Result<ResultTable<'_>> {
        let features = self.feature_names.len();
        let mut table = ResultTable::new::<Self>(features, 1);
        table.header.set("method", &self.method);
        table.header.set("guarantee", &self.guarantee);
        table.header.set("reason", &self.reason);
        table.header.set("facts", &self.facts);
        table.header.set("complete", &self.complete);
        table.header.set("notes", &self.notes);
        table.header.set("warnings", &self.warnings);
        table.header.set("columns", &Vec::from_iter(self.columns.iter().map(|(name, _)| name.clone())));
        table.push_cells("feature", self.feature_names.iter().map(|name| Label::from(name.as_str())))?;
        let is_selected = |feature| Label::Flag(self.selected.binary_search(&feature).is_ok());
        table.push_cells("selected", (0..features).map(is_selected))?;
        table.push_numbers("statistic", self.statistics.iter().copied())?;
        for (name, numbers) in &self.columns {
            table.push_numbers(name, numbers.iter().copied())?;
        }
        Ok(table)
    }

    fn from_table(table: &ResultTable<'_>) -> Result<Self> {
        TestedSelection::from_table(table).map(|tested| tested.selection)
    }
}

/// A selection, with the effects that a significance test made it from.
#[derive(Clone, Debug, PartialEq)]
pub struct TestedSelection {
    /// The features.
    pub selection: Selection,
    /// Rows by features. Other methods have none.
    pub local_effects: Option<Array2<f64>>,
}

impl Tabular for TestedSelection {
    const KIND: &'static str = Selection::KIND;

    fn to_table(&self) -> Result<ResultTable<'_>> {
        let mut table = self.selection.to_table()?;
        if let Some(effects) = &self.local_effects {
            // A table has a line per feature, so one cell holds all of a feature's rows.
            let packed = effects
                .columns()
                .into_iter()
                .map(|effects| Bytes(effects.iter().flat_map(|effect| effect.to_le_bytes()).collect()));
            table.header.set("tested_rows", &effects.nrows());
            table.push_items("local_effects", &Vec::from_iter(packed))?;
        }
        Ok(table)
    }

    fn from_table(table: &ResultTable<'_>) -> Result<Self> {
        let header = &table.header;
        let mut reader = Reader::new(table, 1)?;
        let names = reader.cells()?;
        let marks = reader.total()?;
        let statistics = reader.total()?;
        let column = |name| Ok((name, Vec::from_iter(reader.total()?)));
        let columns = header.get::<Vec<String>>("columns")?.into_iter().map(column).collect::<Result<_>>()?;
        let local_effects = header
            .get::<Option<usize>>("tested_rows")?
            .map(|rows| unpacked(&reader.items()?, rows))
            .transpose()?;
        reader.finish()?;
        let selection = Selection {
            method: header.get("method")?,
            feature_names: names
                .into_iter()
                .map(|name| name.map(|name| name.to_string()).unwrap_or_default())
                .collect(),
            selected: (0..marks.len()).filter(|&feature| marks[(feature, 0)] == 1.0).collect(),
            statistics: Vec::from_iter(statistics),
            guarantee: header.get("guarantee")?,
            reason: header.get("reason")?,
            columns,
            facts: header.get("facts")?,
            complete: header.get("complete")?,
            notes: header.get("notes")?,
            warnings: header.get("warnings")?,
        };
        Ok(Self { selection, local_effects })
    }
}

fn unpacked(features: &[Bytes], rows: usize) -> Result<Array2<f64>> {
    if features.iter().any(|Bytes(bytes)| bytes.len() / 8 != rows) || features.is_empty() {
        return Err(damaged(&"a feature lacks some of its local effects"));
    }
    let effect = |(row, feature): (usize, usize)| f64::from_le_bytes(features[feature].0.as_chunks().0[row]);
    Ok(Array2::from_shape_fn((rows, features.len()), effect))
}
