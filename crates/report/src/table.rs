//! Any result's table, for a notebook or as a page.

use apportion_core::result_table::{CellType, Field, Line};
use apportion_core::{Method, ResultTable};

use crate::page::plain_page;
use crate::text::{counted, escaped, number, shortened};

/// A page holds up to so many lines and columns; more would swell it.
const PAGE: (usize, usize) = (5000, 200);

fn cell(field: &Field<'_>, cell_type: CellType, line: Line) -> String {
    let (side, text) = match cell_type {
        CellType::Double | CellType::Single => {
            ("right", Some(field.number(line)).filter(|value| !value.is_nan()).map(number))
        }
        CellType::Integer => ("right", field.label(line).map(|label| label.to_string())),
        _ => ("left", field.label(line).map(|label| label.to_string())),
    };
    // Reasons and rules are sentences, which must stay whole to stay true, unless they are absurdly long.
    let text: String = text
        .iter()
        .flat_map(|text| text.chars().take(2000).chain(text.chars().nth(2000).map(|_| '…')))
        .collect();
    format!("<td style=\"text-align:{side}\">{}</td>", escaped(&text))
}

/// The first lines and columns of `table`, as HTML that needs no style sheet or script. `all_rows` is the number of rows
/// of the result, of which `table` may hold only the first.
pub fn table_html(
    table: &ResultTable<'_>,
    caption: &str,
    all_rows: usize,
    (most_lines, most_columns): (usize, usize),
) -> String {
    let columns = table.columns(false);
    let shown = &columns[..columns.len().min(most_columns)];
    let cell_types = Vec::from_iter(shown.iter().map(|(.., field)| field.cell_type()));
    let titles: String = shown
        .iter()
        .map(|(name, ..)| format!("<th scope=\"col\">{}</th>", escaped(&shortened(name))))
        .collect();
    let lines = Vec::from_iter(table.lines(0..table.rows()).take(most_lines));
    let html_line = |&line: &Line| {
        let cells: String = shown
            .iter()
            .zip(&cell_types)
            .map(|((.., field), &cell_type)| cell(field, cell_type, line))
            .collect();
        format!("<tr>{cells}</tr>")
    };
    let body: String = lines.iter().map(html_line).collect();
    let left_out = [
        (all_rows * table.outputs() - lines.len(), "more line"),
        (columns.len() - shown.len(), "more column"),
    ];
    let omissions = Vec::from_iter(
        left_out.iter().filter(|(count, _)| *count > 0).map(|&(count, noun)| counted(count, noun)),
    );
    let closing =
        if omissions.is_empty() { String::new() } else { format!("<p>and {}</p>", omissions.join(" and ")) };
    format!(
        "<table class=\"listing\"><caption style=\"text-align:left;white-space:pre-line\">{}</caption>\
         <thead><tr>{titles}</tr></thead><tbody>{body}</tbody></table>{closing}",
        escaped(caption)
    )
}

/// A result's table as one HTML page.
pub fn table_page(table: &ResultTable<'_>) -> String {
    let title = table.header.get::<String>("title").unwrap_or_else(|_| table.header.kind().replace('_', " "));
    let mut letters = title.chars();
    let title: String = letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect();
    let method = table.header.get::<Method>("method").ok().map(|method| format!("From {method}."));
    let listing = table_html(table, "", table.rows(), PAGE);
    plain_page(
        &title,
        method.as_slice(),
        &format!("<section class=\"wide scrolls\" tabindex=\"0\">{listing}</section>"),
        "",
    )
}
