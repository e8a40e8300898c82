use apportion_core::{Displayed, Result, ResultTable, Selection, Summary, Tabular};

use crate::{displayed_page, selection_page, summary_page, table_page};

/// The best page for a result of any kind: a report if its kind has one, and else its table. `title` is a report's.
///
/// # Errors
/// The table is damaged.
pub fn result_page(table: &ResultTable<'_>, title: &str) -> Result<String> {
    Ok(match table.header.kind() {
        Displayed::KIND => displayed_page(Displayed::from_table(table)?, title),
        Summary::KIND => summary_page(&Summary::from_table(table)?, title),
        Selection::KIND => selection_page(&Selection::from_table(table)?),
        _ => table_page(table),
    })
}
