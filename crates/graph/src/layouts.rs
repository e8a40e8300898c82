//! How this crate's results lie in a table.

use std::sync::Arc;

use apportion_core::result_table::{Bytes, Reader, damaged};
use apportion_core::{Label, Result, ResultTable, Tabular, json_fields};

use crate::{Found, GraphShapley};

json_fields!(Found { kept, values, stderr, fidelity, output, embeddings });

/// A line for each `part` of the input: what is `kept` of it, its `value` and its `stderr`.
impl Tabular for Found {
    const KIND: &'static str = "pipeline_explanation";

    fn to_table(&self) -> Result<ResultTable<'_>> {
        let mut table = ResultTable::new::<Self>(3, 1);
        table.header.set(Self::KIND, self);
        let listed = |positions: &Vec<usize>| {
            Label::Text(Vec::from_iter(positions.iter().map(usize::to_string)).join(", "))
        };
        table.push_cells("part", ["columns", "nodes", "node_features"].map(Label::from))?;
        table.push_cells("kept", self.kept.iter().map(listed))?;
        table.push_numbers("value", self.values)?;
        table.push_numbers("stderr", self.stderr)?;
        Ok(table)
    }

    fn from_table(table: &ResultTable<'_>) -> Result<Self> {
        table.header.get(Self::KIND)
    }
}

/// Shapley values on one graph, with the surrogate that answers further questions.
#[derive(Clone)]
pub struct NamedShapley {
    /// The surrogate.
    pub fit: Arc<GraphShapley>,
    /// One per player.
    pub values: Vec<f64>,
    /// If motifs play: the players' names.
    pub names: Option<Vec<String>>,
    /// The position of the explained output.
    pub target: Option<usize>,
}

/// A line per player, which is a `node`, a named `player`, or an edge's `source` and `destination`; then its `value`.
impl Tabular for NamedShapley {
    const KIND: &'static str = "graph_shapley";

    fn to_table(&self) -> Result<ResultTable<'_>> {
        let mut table = ResultTable::new::<Self>(self.fit.players(), 1);
        table.header.set("names", &self.names);
        table.header.set("target", &self.target);
        table.header.set("r2", &self.fit.r2);
        table.header.set("state", &Bytes(self.fit.to_bytes()));
        match (&self.names, &self.fit.links) {
            (Some(names), _) => {
                table.push_cells("player", names.iter().map(|name| Label::from(name.as_str())))?
            }
            (None, Some(links)) => {
                table.push_cells("source", links.iter().map(|[source, _]| Label::from(*source)))?;
                table.push_cells(
                    "destination",
                    links.iter().map(|[_, destination]| Label::from(*destination)),
                )?;
            }
            (None, None) => table.number_rows("node"),
        }
        table.push_numbers("value", self.values.iter().copied())?;
        Ok(table)
    }

    fn from_table(table: &ResultTable<'_>) -> Result<Self> {
        let fit = GraphShapley::from_bytes(&table.header.get::<Bytes>("state")?.0)?;
        let names: Option<Vec<String>> = table.header.get("names")?;
        let mut reader = Reader::new(table, 1)?;
        reader.skip(if names.is_none() && fit.links.is_some() { 2 } else { 1 })?;
        let values = Vec::from_iter(reader.total()?);
        if values.len() != fit.players() || names.as_ref().is_some_and(|names| names.len() != values.len()) {
            return Err(damaged(&"it does not have a line for each player"));
        }
        Ok(Self { fit: fit.into(), values, names, target: table.header.get("target")? })
    }
}
