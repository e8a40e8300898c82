use crate::result_table::{CellType, Field, Reader, Role, damaged};
use crate::{Key, Method, Result, ResultTable, Tabular};

/// Columns that are a result as they stand, such as a verdict for each row of a file.
#[derive(Clone, Debug)]
pub struct Listing<'a> {
    /// What the lines are, in a few words.
    pub title: String,
    /// For values of a game: which one, and their unit.
    pub method: Option<Method>,
    /// Of equal length.
    pub columns: Vec<Key<'a>>,
}

impl Listing<'_> {
    /// Completes the header of a table of this kind, once it has all its columns.
    pub fn describe(table: &mut ResultTable<'_>, title: &str, method: Option<&Method>) {
        // JSON spells infinity as text, so a column's cells do not tell whether they are numbers.
        let is_float = |(.., field): &(_, _, Field<'_>)| {
            matches!(field.cell_type(), CellType::Double | CellType::Single)
        };
        let floats = Vec::from_iter(table.fields().iter().map(is_float));
        table.header.set("floats", &floats);
        table.header.set("title", &title.to_owned());
        table.header.set("method", &method.cloned());
    }
}

impl Tabular for Listing<'_> {
    const KIND: &'static str = "listing";

    fn to_table(&self) -> Result<ResultTable<'_>> {
        let mut table =
            ResultTable::new::<Self>(self.columns.first().map_or(0, |(_, column)| column.rows()), 1);
        for (name, column) in &self.columns {
            table.push(name, Role::Total, Field::PerRow(column.view()))?;
        }
        Self::describe(&mut table, &self.title, self.method.as_ref());
        Ok(table)
    }

    fn from_table(table: &ResultTable<'_>) -> Result<Self> {
        let floats: Vec<bool> = table.header.get("floats")?;
        if floats.len() != table.fields().len() {
            return Err(damaged(&"its columns do not fit its header"));
        }
        let mut reader = Reader::new(table, 1)?;
        let mut columns = Vec::new();
        for ((name, ..), is_float) in table.columns(true).into_iter().zip(floats) {
            columns.push((name, if is_float { reader.numbers()? } else { reader.labels()? }));
        }
        Ok(Self { title: table.header.get("title")?, method: table.header.get("method")?, columns })
    }
}
