//! A line per feature and output, with its importance. The summary itself is in the header.

use ndarray::s;

use crate::result_table::Bytes;
use crate::{Label, Result, ResultTable, Summary, Tabular};

impl Tabular for Summary {
    const KIND: &'static str = "summary";

    fn to_table(&self) -> Result<ResultTable<'_>> {
        let importance = self.means().slice_move(s![..-2, ..]);
        let mut table = ResultTable::new::<Self>(importance.nrows(), importance.ncols());
        table.header.set("method", self.method());
        table.header.set("rows", &self.rows());
        table.header.set("state", &Bytes(self.to_bytes()));
        table.push_cells("feature", self.feature_names().iter().map(|name| Label::from(name.as_str())))?;
        table.name_outputs(self.output_names())?;
        table.push_total("importance", importance)?;
        Ok(table)
    }

    fn from_table(table: &ResultTable<'_>) -> Result<Self> {
        Self::from_bytes(&table.header.get::<Bytes>("state")?.0)
    }
}
