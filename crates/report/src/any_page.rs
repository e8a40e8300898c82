use apportion_core::{Displayed, PairedRecord, Result, ResultTable, Selection, Summary, Tabular};

use crate::pairs::measured;
use crate::{Review, displayed_page, selection_page, summary_page, table_page};

/// The best page for a result of any kind: a report if its kind has one, and else its table. `title` is a report's.
///
/// # Errors
/// The table is damaged.
pub fn result_page(table: &ResultTable<'_>, title: &str) -> Result<String> {
    reviewed_page(table, &Review::default(), title)
}

/// The same, where the report of an explanation or of interactions also shows the `review`.
///
/// # Errors
/// The table is damaged, or the review does not fit it.
pub fn reviewed_page(table: &ResultTable<'_>, review: &Review<'_>, title: &str) -> Result<String> {
    Ok(match table.header.kind() {
        Displayed::KIND => displayed_page(Displayed::from_table(table)?, review, title)?,
        PairedRecord::KIND => {
            let paired = PairedRecord::from_table(table)?;
            let review = Review { pairs: Some(measured(&paired)), ..review.clone() };
            displayed_page(paired.singles, &review, title)?
        }
        Summary::KIND => summary_page(&Summary::from_table(table)?, title),
        Selection::KIND => selection_page(&Selection::from_table(table)?),
        _ => table_page(table),
    })
}
