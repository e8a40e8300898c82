use std::path::PathBuf;
use std::sync::Arc;

use apportion::io::write_whole;
use apportion::logic::{self, CompileOptions, Family, Order, Stopping};
use apportion::{Label, Result, refuse, report};
use clap::Args;

use crate::destination::{check_folder, print, protect};
use crate::flags::Budget;
use crate::flags::{Model, Reading, Seeded};

#[derive(Args)]
#[command(after_help = "Examples:
  apportion compile model.json -o predict.c
  apportion compile model.json --rows rows.csv -o graph.html")]
pub(crate) struct Compile {
    #[command(flatten)]
    model: Model,
    /// Save the graph as .html, .svg, .dot, .c, .java or .py. Without it, its size is printed
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Rows whose paths and reasons the page shows, and from which the lossy kinds of stopping learn
    #[arg(long, value_name = "FILE")]
    rows: Option<PathBuf>,
    /// Tell only whether the class is this one
    #[arg(long, value_name = "LABEL", allow_hyphen_values = true)]
    class: Option<String>,
    /// How the trees are merged: depth_first or ordered
    #[arg(long, default_value_t)]
    family: Family,
    /// How a path ends once its class is settled: abstract, heuristic, static, majority or none; lookup and learned can change a class
    #[arg(long, default_value_t)]
    stopping: Stopping,
    /// The order of the trees: given or greedy
    #[arg(long, default_value_t)]
    order: Order,
    /// Enter even the subtrees whose reachable leaves are all equal
    #[arg(long)]
    no_simplify: bool,
    /// Leave out missing values, which gives a smaller graph
    #[arg(long)]
    no_missing: bool,
    #[command(flatten)]
    budget: Budget,
    #[command(flatten)]
    seeded: Seeded,
    #[command(flatten)]
    reading: Reading,
}

pub(crate) fn run(arguments: &Compile) -> Result<()> {
    let &Compile { ref model, ref out, ref rows, family, stopping, order, ref budget, ref seeded, .. } =
        arguments;
    let format = out.as_ref().map(|path| path.extension().unwrap_or_default().to_string_lossy());
    if let Some((path, format)) = out.as_ref().zip(format.as_ref()) {
        report::check_graph_format(format)?;
        check_folder(path)?;
        protect(path, [&model.model].into_iter().chain(rows))?;
    }
    let forest = Arc::new(model.load()?);
    let class = arguments
        .class
        .clone()
        .map(|label| logic::class_positions(&forest, &[Label::Text(label)]))
        .transpose()?;
    let table = rows
        .as_ref()
        .map(|path| arguments.reading.read(path, &*forest, Vec::new(), &[]))
        .transpose()?
        .map(|loaded| loaded.table);
    let options = CompileOptions {
        family,
        stopping,
        order,
        simplify: !arguments.no_simplify,
        vote: budget.vote,
        missing: !arguments.no_missing,
        limits: budget.limits(),
    };
    let Some(mut graph) =
        logic::compile(forest, options, table.as_ref().filter(|_| stopping.is_lossy()), &seeded.run())?
    else {
        refuse!(
            Limit,
            "the graph outgrew --time-limit or --max-nodes; raise them, or use `why` and `verify`, which need no graph"
        );
    };
    if let Some(class) = class {
        graph = graph.class_graph(class[0])?;
    }
    let Some((path, format)) = out.as_ref().zip(format) else {
        return print(|out| writeln!(out, "{graph}."));
    };
    let text = report::graph_as(&graph, &format, table.as_ref(), &seeded.run())?;
    crate::terminal::tell("note", &graph.to_string());
    write_whole(path, |out| out.write_all(text.as_bytes()))
}
