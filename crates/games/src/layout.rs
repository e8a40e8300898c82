//! An estimate as a table: a line per `player` and series, with `value`, `stderr`, and any pairs as `with_0` and on.

use apportion_core::result_table::{Reader, Role, damaged};
use apportion_core::{Result, ResultTable, Tabular};
use ndarray::Array2;

use crate::Estimate;

impl Tabular for Estimate {
    const KIND: &'static str = "estimate";

    fn to_table(&self) -> Result<ResultTable<'_>> {
        let (players, series) = self.values.dim();
        let mut table = ResultTable::new::<Self>(players, series);
        table.header.set("ends", &Vec::from_iter(self.ends.iter().copied()));
        table.header.set("evaluations", &self.evaluations);
        table.header.set("estimator", &self.estimator);
        table.header.set("converged", &self.converged);
        table.header.set("pairs", &self.pairs.is_some());
        table.number_rows("player");
        let outputs = (series > 1).then(|| Vec::from_iter((0..series).map(|output| output.to_string())));
        table.name_outputs(outputs.as_deref())?;
        table.push_total("value", self.values.view())?;
        table.push_total("stderr", self.stderr.view())?;
        if let Some(pairs) = &self.pairs {
            table.push_cube((0..players).map(|other| format!("with_{other}")), Role::Total, pairs.view())?;
        }
        Ok(table)
    }

    fn from_table(table: &ResultTable<'_>) -> Result<Self> {
        let header = &table.header;
        let ends: Vec<f64> = header.get("ends")?;
        let ends = Array2::from_shape_vec((2, ends.len() / 2), ends).map_err(|error| damaged(&error))?;
        let mut reader = Reader::new(table, ends.ncols())?;
        reader.skip(if ends.ncols() > 1 { 2 } else { 1 })?;
        let estimate = Self {
            values: reader.total()?,
            stderr: reader.total()?,
            pairs: header.get::<bool>("pairs")?.then(|| reader.cube(reader.rows())).transpose()?,
            ends,
            evaluations: header.get("evaluations")?,
            estimator: header.get("estimator")?,
            converged: header.get("converged")?,
        };
        reader.finish().map(|()| estimate)
    }
}
