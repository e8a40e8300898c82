use apportion_core::{Result, Run, Table, quoted, refuse};
use apportion_logic::{Graph, ReasonKind};
use serde_json::json;

use crate::diagram::{MOST_DECISIONS, graph_svg};
use crate::page::plain_page;
use crate::text::{counted, escaped, shortened};

const MOST_ROWS: usize = 200;
const MOST_CLASS_GRAPHS: usize = 30;

/// One offline page with the graph and each class's graph. For a row of `table` it shows the path and the reason.
///
/// # Errors
/// The table does not fit the graph.
pub fn graph_page(graph: &Graph, table: Option<&Table<'_>>, run: &Run) -> Result<String> {
    let mut views = vec![("all classes".to_owned(), graph.clone())];
    let classes = graph.classes();
    for (class, label) in classes.iter().enumerate().take(MOST_CLASS_GRAPHS) {
        views.push((format!("class {}", shortened(&label.to_string())), graph.class_graph(class)?));
    }
    let all_rows = table.map(|table| graph.forest().encode(table)).transpose()?.unwrap_or_default();
    let rows = all_rows.slice(ndarray::s![..all_rows.nrows().min(MOST_ROWS), ..]);
    let reasons: Vec<String> = match graph.prover(run) {
        Ok(prover) => prover
            .reasons(rows, ReasonKind::Inflated, run)?
            .iter()
            .map(|reason| prover.tell(reason))
            .collect(),
        Err(refusal) => vec![refusal.to_string(); rows.nrows()],
    };
    let mut traced = Vec::new();
    for (row, reason) in rows.outer_iter().zip(reasons) {
        let paths = views.iter().map(|view| view.1.path(&row.to_vec())).collect::<Result<Vec<_>>>()?;
        let step = |pair: &[usize]| {
            let (words, children) = graph.node(pair[0]);
            format!(
                "{words}? {}",
                if children.is_some_and(|[yes, _]| yes == pair[1]) { "Yes." } else { "No." }
            )
        };
        traced.push(json!({"reason": reason, "steps": paths[0].windows(2).map(step).collect::<Vec<_>>(), "paths": paths}));
    }

    let mut statement = vec![format!("{graph}. A solid line is yes, and a dashed one no.")];
    statement.extend(
        (all_rows.nrows() > MOST_ROWS)
            .then(|| format!("The first {MOST_ROWS} of {} are offered.", counted(all_rows.nrows(), "row"))),
    );
    statement.extend(
        (classes.len() > MOST_CLASS_GRAPHS)
            .then(|| format!("The first {MOST_CLASS_GRAPHS} classes have a graph of their own here.")),
    );
    let options = |names: &mut dyn Iterator<Item = String>| {
        names.map(|name| format!("<option>{}</option>", escaped(&name))).collect::<String>()
    };
    let picture = |(at, (_, view)): (usize, &(String, Graph))| {
        let too_large = || {
            format!(
                "<p>This graph has {}; at most {MOST_DECISIONS} are drawn.</p>",
                counted(view.size(), "decision")
            )
        };
        format!(
            "<div class=\"view scrolls\" tabindex=\"0\"{}>{}</div>",
            if at > 0 { " hidden" } else { "" },
            graph_svg(view).unwrap_or_else(|_| too_large())
        )
    };
    let sections = format!(
        "<section class=\"wide\"><div class=\"controls\"><label>Graph <select id=\"view\">{}</select></label>\
         <label{}>Row <select id=\"row\">{}</select></label></div><p id=\"reason\" aria-live=\"polite\"></p>{}<ol id=\"steps\"></ol></section>",
        options(&mut views.iter().map(|view| view.0.clone())),
        if traced.is_empty() { " hidden" } else { "" },
        options(&mut (1..=traced.len()).map(|row| row.to_string())),
        views.iter().enumerate().map(picture).collect::<String>(),
    );
    let script = format!(
        "const ROWS = {};\n{}",
        json!(traced).to_string().replace('<', "\\u003c"),
        include_str!("../assets/graph.js")
    );
    Ok(plain_page("Decision graph", &statement, &sections, &script))
}

const FORMATS: [&str; 6] = ["html", "svg", "dot", "c", "java", "py"];

/// Checks a format of [`graph_as`] before any work is done.
///
/// # Errors
/// It is unknown.
pub fn check_graph_format(format: &str) -> Result<()> {
    if !FORMATS.contains(&format.to_ascii_lowercase().as_str()) {
        refuse!(Input, "a graph cannot be written as {}; use one of {}", quoted(format), FORMATS.join(", "));
    }
    Ok(())
}

/// The graph in the format that a file's extension names. Only the page uses `table`.
///
/// # Errors
/// The format is unknown, the picture would be too large, or the table does not fit the graph.
pub fn graph_as(graph: &Graph, format: &str, table: Option<&Table<'_>>, run: &Run) -> Result<String> {
    check_graph_format(format)?;
    match format.to_ascii_lowercase().as_str() {
        "html" => graph_page(graph, table, run),
        "svg" => graph_svg(graph),
        language => Ok(graph.export(language.parse()?)),
    }
}
