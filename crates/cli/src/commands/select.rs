use std::path::PathBuf;
use std::time::Duration;

use apportion::forest::Schema;
use apportion::learn::search::{Search, SearchOptions};
use apportion::learn::skinny::Skinny;
use apportion::learn::{Dataset, Target, Task};
use apportion::select::{
    GeneratorKind, GeneratorOptions, KnockoffOptions, Readable, Statistic, StatisticOptions, knockoffs,
    readable,
};
use apportion::{Result, TestedSelection, refuse};
use clap::Args;

use crate::destination::Destination;
use crate::flags::{Reading, Seeded, numbers, seconds};

#[derive(Args)]
#[command(after_help = "Examples:
  apportion select data.csv --target y --fdr 0.1 -o features.html
  apportion select data.csv --target y --method backward
  apportion select data.csv --target y --method skinny --max-features 8 -o features.csv")]
pub(crate) struct Select {
    /// The features and the target; leave out other columns with --ignore
    data: PathBuf,
    /// The column to predict
    #[arg(long, value_name = "COLUMN")]
    target: String,
    /// How features are chosen
    #[arg(long, default_value = "knockoffs", value_parser = ["knockoffs", "backward", "exact", "skinny"])]
    method: String,
    /// regression, classification, or auto: classes if the target is text or has two values
    #[arg(long, default_value = "auto")]
    task: Task,
    /// Save a line per feature as .csv, .parquet, .json or .html; - is CSV on standard output
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    seeded: Seeded,
    /// The false discovery rate: the share of the selected features that may be false finds, on average
    #[arg(long, default_value_t = 0.1, help_heading = "Knockoffs")]
    fdr: f64,
    /// How each column's fake twin, its knockoff, is made: auto, gaussian, sequential, ddlk and others
    #[arg(long, default_value = "auto", help_heading = "Knockoffs")]
    generator: GeneratorKind,
    /// How a column is compared with its knockoff: auto, lasso, shap, mald_forest and others
    #[arg(long, default_value = "auto", help_heading = "Knockoffs")]
    statistic: Statistic,
    /// How many knockoffs are drawn; more steady the selection
    #[arg(long, value_name = "COUNT", default_value_t = 1, help_heading = "Knockoffs")]
    draws: usize,
    /// A column that says how much each row counts
    #[arg(long, value_name = "COLUMN", help_heading = "Knockoffs")]
    weights: Option<String>,
    /// The most features that skinny trees keep
    #[arg(long, value_name = "COUNT", help_heading = "Subsets for one model")]
    max_features: Option<usize>,
    /// What each used feature adds to a tree's error
    #[arg(long, default_value_t = 0.0, help_heading = "Subsets for one model")]
    penalty: f64,
    /// How far above the least error the exact search may stop
    #[arg(long, default_value_t = 0.0, help_heading = "Subsets for one model")]
    tolerance: f64,
    /// About the most trees that the exact search builds
    #[arg(long, value_name = "COUNT", default_value_t = SearchOptions::default().max_trees, help_heading = "Subsets for one model")]
    max_trees: usize,
    /// How long the exact search may take
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Subsets for one model")]
    time_limit: Option<Duration>,
    #[command(flatten)]
    reading: Reading,
}

pub(crate) fn run(arguments: &Select) -> Result<()> {
    let Select { penalty, tolerance, max_trees, .. } = *arguments;
    let destination = Destination::of(arguments.out.as_deref())?;
    destination.protect([&arguments.data])?;
    if arguments.weights.is_some() && arguments.method != "knockoffs" {
        refuse!(Input, "only knockoffs take --weights; leave it out, or leave out --method");
    }
    let carried = [&arguments.target].into_iter().chain(&arguments.weights).cloned().collect();
    let loaded = arguments.reading.read(&arguments.data, &Schema::default(), carried, &[])?;
    let Readable { table, notes } = readable(&loaded.table)?;
    let mut data = Dataset::new(&table)?;
    if let Some((name, column)) = loaded.carried.get(1) {
        data = data.with_weights(&numbers(name, column)?)?;
    }
    let method = arguments.method.as_str();
    let task = if matches!(method, "backward" | "exact") { Task::Classification } else { arguments.task };
    let target = Target::new(&loaded.carried[0].1, data.rows(), task)?;
    let run = arguments.seeded.run();
    let selection = match (method, arguments.max_features) {
        ("knockoffs", _) => {
            let generator = GeneratorOptions { kind: arguments.generator, ..GeneratorOptions::default() };
            let statistic = StatisticOptions { kind: arguments.statistic, ..StatisticOptions::default() };
            knockoffs(
                &data,
                &target,
                &[],
                &KnockoffOptions {
                    fdr: arguments.fdr,
                    generator,
                    statistic,
                    draws: arguments.draws,
                    ..KnockoffOptions::default()
                },
                &run,
            )?
        }
        ("skinny", Some(most)) => Skinny::fit(&data, &target, most, &[], &run)?.selection(),
        ("skinny", None) => refuse!(Input, "skinny trees need a budget; pass --max-features"),
        _ => {
            let options = SearchOptions {
                penalty,
                tolerance,
                max_trees,
                time_limit: arguments.time_limit.unwrap_or(Duration::MAX),
                ..SearchOptions::default()
            };
            Search::new(&data, &target, options, &run)?.select(method.parse()?, &run)?
        }
    };
    drop(run);
    let selection = selection.with_first_notes(notes);
    destination.write_selection(&TestedSelection { selection, local_effects: None }, &arguments.data)
}
