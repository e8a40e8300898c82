use std::path::PathBuf;
use std::sync::Arc;

use apportion::graph::{
    self, Cast, Graph, GraphGame, GraphNetwork, Relevance, Removal, Rule, ShapleyOptions, SurrogateKind,
    Target,
};
use apportion::io::read_graphs;
use apportion::{Error, Label, Listing, Result, Run, listing, refuse, report};
use clap::Args;

use crate::destination::{Destination, print};
use crate::flags::Seeded;
use crate::terminal::tell;

/// Without `-o`, so many graphs are explained, and so many nodes of each are printed.
const PRINTED: usize = 10;

#[derive(Args)]
#[command(after_help = "Examples:
  apportion graph model.gnn MUTAG --graph 3
  apportion graph model.gnn MUTAG --method shapley -o nodes.csv")]
pub(crate) struct Graphs {
    /// A network that `ap.graph.Network.save` wrote
    model: PathBuf,
    /// A folder of graphs in the TU format
    folder: PathBuf,
    /// How nodes get credit
    #[arg(long, default_value = "relevance", value_parser = ["relevance", "shapley"])]
    method: String,
    /// Explain only this graph, counted from 1; may be repeated
    #[arg(long, value_name = "NUMBER")]
    graph: Vec<usize>,
    /// The node whose output is explained, counted from 0, if the network gives one per node
    #[arg(long, value_name = "NUMBER")]
    node: Option<usize>,
    /// The output to explain, counted from 0 [default: the largest]
    #[arg(long, value_name = "NUMBER")]
    target: Option<usize>,
    /// Put the node attributes before the one-hot node labels
    #[arg(long)]
    attributes: bool,
    /// For relevance: one number, or one per round of messages [default: from 3 down to 0]
    #[arg(long, value_name = "NUMBER", value_delimiter = ',')]
    gamma: Vec<f64>,
    /// For Shapley values: the most calls of the network per graph
    #[arg(long, value_name = "COUNT", default_value_t = ShapleyOptions::default().budget)]
    budget: usize,
    /// For Shapley values: mean, zeros, ones, delete or silence
    #[arg(long, default_value_t)]
    removal: Removal,
    /// For Shapley values: auto, exact, kernel, tensor, chain or coarse
    #[arg(long, default_value_t)]
    surrogate: SurrogateKind,
    /// Save a line per node as .csv, .parquet, .json or .html; - is CSV on standard output
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    seeded: Seeded,
}

struct Credit {
    values: Vec<f64>,
    target: usize,
    output: f64,
    r2: Option<f64>,
    /// Whether nodes were deleted, since the removal that was asked for changes none of them.
    is_removal_replaced: bool,
    /// Whether the output was the same for every set of nodes.
    is_flat: bool,
}

impl Graphs {
    fn credit(&self, network: &Arc<GraphNetwork>, graph: Graph, run: &Run) -> Result<Credit> {
        let target = Target { node: self.node, output: self.target, weights: Vec::new() };
        let removal = if self.removal.changes(&graph) { self.removal } else { Removal::Delete };
        let mut game = GraphGame::new(&**network, &graph, &Cast::Nodes, removal, target)?;
        let target = game.target().clone();
        if self.method == "shapley" {
            let found = graph::shapley(
                &mut game,
                ShapleyOptions {
                    budget: self.budget,
                    surrogate: self.surrogate,
                    ..ShapleyOptions::default()
                },
                run,
            )?;
            return Ok(Credit {
                values: Vec::from_iter(found.indices(&[Vec::new()], run)?),
                target: target.output.unwrap_or(0),
                output: found.ends[1],
                r2: Some(found.r2),
                is_removal_replaced: removal != self.removal,
                is_flat: found.is_flat(),
            });
        }
        let found =
            Relevance::new(network.clone(), graph, target.clone(), &Rule::Gamma(self.gamma.clone()), 0.0)?;
        Ok(Credit {
            values: found.flows().features.outer_iter().map(|node| node.sum()).collect(),
            target: target.output.unwrap_or(0),
            output: found.output(),
            r2: None,
            is_removal_replaced: false,
            is_flat: false,
        })
    }
}

pub(crate) fn run(arguments: &Graphs) -> Result<()> {
    let Graphs { model, folder, graph: chosen, .. } = arguments;
    let destination = Destination::of(arguments.out.as_deref())?;
    destination.protect([model])?;
    let network = Arc::new(
        GraphNetwork::from_bytes(&std::fs::read(model).map_err(Error::reading(model))?)
            .map_err(|error| error.within(model.display()))?,
    );
    let stored = read_graphs(folder)?;
    let is_summary = matches!(destination, Destination::Summary);
    if let Some(number) = chosen.iter().find(|&&number| !(1..=stored.len()).contains(&number)) {
        refuse!(Input, "there is no graph {number}: they count from 1 to {}", stored.len());
    }
    let numbers: Vec<usize> = if chosen.is_empty() {
        (1..=stored.len()).take(if is_summary { PRINTED } else { usize::MAX }).collect()
    } else {
        chosen.clone()
    };
    if chosen.is_empty() && numbers.len() < stored.len() {
        tell(
            "note",
            &format!(
                "these are the first {PRINTED} of {} graphs; -o saves all, and --graph picks some",
                stored.len()
            ),
        );
    }
    let run = arguments.seeded.run();
    let credits = run.map(numbers.iter(), 1 << 24, |&number, meter| {
        let own = &stored[number - 1];
        let graph = own
            .features(network.width(), arguments.attributes)
            .and_then(|features| Graph::new(features, own.edges.clone()));
        graph
            .and_then(|graph| arguments.credit(&network, graph, &run.inside(meter, 0).with_seed(run.seed())))
            .map_err(|error| error.within(format!("graph {number}")))
    })?;
    drop(run);
    let graphs_with = |has: fn(&Credit) -> bool| {
        let affected = numbers.iter().zip(&credits).filter(|(_, credit)| has(credit));
        let affected = Vec::from_iter(affected.map(|(number, _)| number));
        (!affected.is_empty()).then(|| listing(&affected))
    };
    if let Some(graphs) = graphs_with(|credit| credit.is_removal_replaced) {
        let removal = arguments.removal;
        tell(
            "note",
            &format!(
                "removal \"{removal}\" changes no node of the graphs {graphs}, so their nodes were deleted instead"
            ),
        );
    }
    if let Some(graphs) = graphs_with(|credit| credit.is_flat) {
        tell("note", &format!("no node moved the output for the graphs {graphs}; try another --removal"));
    }
    if is_summary {
        let line = |(number, Credit { values, target, output, r2, .. }): (&usize, &Credit)| {
            let mut order = Vec::from_iter(0..values.len());
            order.sort_by(|&a, &b| values[b].abs().total_cmp(&values[a].abs()));
            let nodes: String = order
                .iter()
                .take(PRINTED)
                .map(|&node| format!("\n  node {node:<5} {:>10}", report::number(values[node])))
                .collect();
            format!(
                "graph {number}: output {target} is {}{}{nodes}",
                report::number(*output),
                r2.map_or(String::new(), |r2| format!("; held-out R² {r2:.4}"))
            )
        };
        return print(|out| {
            numbers.iter().zip(&credits).try_for_each(|pair| writeln!(out, "{}", line(pair)))
        });
    }
    let lines = || {
        numbers
            .iter()
            .zip(&credits)
            .flat_map(|(&number, credit)| (0..credit.values.len()).map(move |node| (number, node, credit)))
    };
    let whole = |cells: Vec<usize>| cells.into_iter().map(|cell| Some(Label::Integer(cell as i64))).collect();
    let mut columns = vec![
        ("graph".into(), whole(lines().map(|line| line.0).collect())),
        ("node".into(), whole(lines().map(|line| line.1).collect())),
        ("value".into(), Vec::from_iter(lines().map(|line| line.2.values[line.1])).into()),
        ("target".into(), whole(lines().map(|line| line.2.target).collect())),
        ("output".into(), Vec::from_iter(lines().map(|line| line.2.output)).into()),
    ];
    columns.extend(
        (arguments.method == "shapley")
            .then(|| ("r2".into(), Vec::from_iter(lines().filter_map(|line| line.2.r2)).into())),
    );
    let title =
        format!("{} of each node", if arguments.method == "shapley" { "Shapley value" } else { "relevance" });
    destination.write(&Listing { title, method: None, columns }, folder)
}
