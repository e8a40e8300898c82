use apportion_core::{Column, Key, Label, Result, quoted, refuse};

use crate::pairs::Pair;

/// What a report can show besides the explanation. Each column has a cell per explained row.
#[derive(Clone, Debug, Default)]
pub struct Review<'a> {
    /// The true outcomes, by which the model is judged.
    pub target: Option<Column<'a>>,
    /// The target's labels, in the order of the model's classes. By default they are the outputs' names.
    pub classes: Option<Vec<Label>>,
    /// Named columns whose groups of rows can be compared, besides the features.
    pub cohorts: Vec<Key<'a>>,
    /// The strongest pairs, with the mean absolute joint effect. Without them, pairs are judged from the plain values.
    pub pairs: Option<Vec<Pair>>,
}

impl<'a> Review<'a> {
    /// The cohorts' columns, then the target.
    pub(crate) fn columns(&self) -> impl Iterator<Item = (&str, &Column<'a>)> {
        let cohorts = self.cohorts.iter().map(|(name, column)| (name.as_str(), column));
        cohorts.chain(self.target.iter().map(|target| ("target", target)))
    }

    pub(crate) fn check(&self, rows: usize, outputs: usize) -> Result<()> {
        // One output tells two classes apart.
        let expected = outputs.max(2);
        if let Some(listed) = self.classes.as_ref().map(Vec::len).filter(|&listed| listed != expected) {
            refuse!(
                Input,
                "the explained outputs stand for {expected} classes, so list as many, not {listed}"
            );
        }
        if let Some((name, column)) = self.columns().find(|(_, column)| column.rows() != rows) {
            let cells = column.rows();
            refuse!(
                Input,
                "{} has {cells} cells, but {rows} rows are explained; give one per row",
                quoted(name)
            );
        }
        Ok(())
    }
}
