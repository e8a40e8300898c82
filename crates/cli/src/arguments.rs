use clap::{Parser, Subcommand};

use crate::commands::compile::Compile;
use crate::commands::explain::Explain;
use crate::commands::graph::Graphs;
use crate::commands::private::Private;
use crate::commands::proofs::{Compare, Verify, Why};
use crate::commands::report::Report;
use crate::commands::rules::Rules;
use crate::commands::select::Select;
use crate::commands::shrink::Shrink;
use crate::commands::test::Test;
use crate::flags::Model;

const EXAMPLES: &str = "\
Examples:
  apportion inspect model.json
  apportion explain model.json rows.csv
  apportion explain model.json rows.csv -o values.parquet
  apportion report values.parquet -o report.html

Data goes to standard output and messages to standard error.
The exit code is 0 on success, 2 for bad input and 1 otherwise.";

/// Tells why a model made its predictions.
#[derive(Parser)]
#[command(name = "apportion", bin_name = "apportion", version, after_help = EXAMPLES, max_term_width = 110)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Give each feature its share of each row's prediction
    Explain(Box<Explain>),
    /// Describe a model file
    Inspect(Model),
    /// Find the features that matter
    Select(Box<Select>),
    /// Test which features improve a model's score on held-out rows
    Test(Box<Test>),
    /// Pull a tree model's noisy leaves toward their ancestors
    Shrink(Box<Shrink>),
    /// Mimic a classifier with a few small trees, and give a short rule for each row
    Rules(Box<Rules>),
    /// Give the few facts that force each row's class, with proof
    Why(Box<Why>),
    /// Prove what a model does over a box of inputs, or around rows
    Verify(Box<Verify>),
    /// Prove that two classifiers agree everywhere, or find a row on which they differ
    Compare(Box<Compare>),
    /// Turn a classifier into one decision graph: a picture, a page or stand-alone code
    Compile(Box<Compile>),
    /// Give the nodes of graphs their credit for a graph network's output
    Graph(Box<Graphs>),
    /// Explain rows that the model's owner may not see, with a model that their owners may not see
    Private(Box<Private>),
    /// Draw the page of a saved result, or convert it to another format
    Report(Report),
    /// Print a script that completes this command in a shell
    #[command(
        after_help = "Example:\n  apportion completions bash > ~/.local/share/bash-completion/completions/apportion"
    )]
    Completions { shell: clap_complete::Shell },
}
