//! `apportion explain`: from arguments to an explainer and its rows.

mod estimated;
mod questions;
mod streaming;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use apportion::io::{Format, LoadedTable, batch_rows};
use apportion::{
    Background, Forest, Form, Label, Output, Plan, Players, Request, Result, Route, Rows, Semivalue,
    TreeExplainer, TreeOptions, plan, refuse,
};
use clap::Args;

use self::estimated::{Asked, Estimating};
use self::questions::{Delivery, Question};
use self::streaming::{DataColumns, Explained, deliver};
use crate::destination::Destination;
use crate::flags::{Model, Reading, Seeded, Wanted, numbers, players};
use crate::terminal::tell;

const EXAMPLES: &str = "\
Examples:
  apportion explain model.json rows.csv
  apportion explain model.json rows.csv --target outcome -o report.html
  apportion explain model.json rows.csv --id customer -o values.csv
  apportion explain model.json rows.csv --background train.csv --output probability
  apportion explain model.json rows.csv --groups place=latitude,longitude --interactions
  apportion explain model.json rows.csv --value beta:4,1";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Explain {
    #[command(flatten)]
    model: Model,
    /// The rows to explain: CSV, TSV, JSON Lines, Parquet or Feather; a folder of such files; or - for standard input
    data: PathBuf,
    /// Save the result as .csv, .parquet, .json or an .html report; - is CSV on standard output. Without it, a summary is printed
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Copy a column to the output, to identify the rows; may be repeated
    #[arg(long, value_name = "COLUMN")]
    id: Vec<String>,
    /// The column of true outcomes. A report then judges the model and lists its worst rows; --output log_loss needs it too
    #[arg(long, value_name = "COLUMN")]
    target: Option<String>,
    /// For a report: the target's labels in the order of the model's classes, if the model does not name them
    #[arg(long, value_name = "LABEL,LABEL", value_delimiter = ',', allow_hyphen_values = true)]
    classes: Vec<String>,
    /// For a report: a column whose groups of rows are compared, besides the features; may be repeated
    #[arg(long, value_name = "COLUMN")]
    cohorts: Vec<String>,
    /// Give only each row's strongest features, with their values
    #[arg(long, value_name = "COUNT")]
    top: Option<NonZeroUsize>,
    /// How many rows are read, explained and written at a time [default: as many as suit the table's width]
    #[arg(long, value_name = "COUNT")]
    batch_rows: Option<NonZeroUsize>,
    #[command(flatten)]
    seeded: Seeded,
    #[command(flatten)]
    game: Game,
    #[command(flatten)]
    question: Question,
    #[command(flatten)]
    estimating: Estimating,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Args)]
#[command(next_help_heading = "Which values")]
struct Game {
    /// Rows that stand in for features that are left out; all are used
    #[arg(long, value_name = "FILE")]
    background: Option<PathBuf>,
    /// The background's column that says what each of its rows counts
    #[arg(long, value_name = "COLUMN", requires = "background")]
    weights: Option<String>,
    /// What stands in for a feature that is left out: the trees' counts of training rows (path_dependent), each
    /// background row (interventional), or rows like the explained one (leaf, leaf_normalized, discrete; or, estimated:
    /// conditional, gaussian, copula, empirical, separate, surrogate). auto picks between the first two
    #[arg(long, value_name = "RULE", default_value = "auto")]
    removal: String,
    /// How a feature's effects are averaged over the sets of other features: shapley, banzhaf, banzhaf:P, beta:A,B or probabilistic:W0,W1,...;
    /// or owen, which keeps each of the --groups together and yet gives each column a value
    #[arg(long, default_value = "shapley", value_parser = semivalue)]
    value: Value,
    /// Columns that get one value together: NAME=COLUMN,COLUMN or a JSON file of {"name": [columns]}; may be repeated
    #[arg(long, value_name = "GROUP")]
    groups: Vec<String>,
    /// What is explained: raw, margin (the score, such as log-odds), probability or log_loss. The last two need a background
    #[arg(long, default_value = "raw")]
    output: Output,
    /// For --removal discrete: how many bins a numeric column is cut into
    #[arg(long, value_name = "COUNT", default_value_t = 10)]
    bins: usize,
    /// The precision of the values: float64 or float32
    #[arg(long, default_value = "float64")]
    dtype: apportion::Precision,
}

pub(crate) fn run(arguments: &Explain) -> Result<()> {
    let Explain { game, reading, seeded, question, estimating, target, classes, cohorts, .. } = arguments;
    let mut destination = Destination::of(arguments.out.as_deref())?;
    destination.protect([&arguments.model.model, &arguments.data].into_iter().chain(&game.background))?;
    if question.is_asked() && arguments.top.is_some() {
        refuse!(Input, "--top picks among plain values, so it goes with no other question");
    }
    if game.output == Output::LogLoss && target.is_none() {
        refuse!(Input, "--output log_loss needs the true labels; name their column with --target");
    }
    let is_report = matches!(destination, Destination::Report(..));
    let is_reviewed = is_report && arguments.top.is_none() && question.only_pairs().is_ok();
    let shown_where = "in a report of values or interactions, which -o report.html writes without --top";
    let has_review_flags = !cohorts.is_empty() || !classes.is_empty();
    if has_review_flags && !is_reviewed {
        refuse!(
            Input,
            "--cohorts and --classes are shown {shown_where}; --id copies a column to other outputs"
        );
    }
    if !is_reviewed && target.is_some() && game.output != Output::LogLoss {
        tell("note", &format!("--target is not used here; the model is judged {shown_where}"));
    }
    let sampling = estimating.request();
    let request = Request {
        estimator_option: sampling.estimator_option.or(game.value.is_owen.then_some("--value owen")),
        removal: Some(&game.removal),
        output: game.output,
        has_background: game.background.is_some(),
        ..sampling
    };
    let Plan { route, reason } = plan(Form::Trees, &request)?;
    let forest = Arc::new(arguments.model.load()?);
    let carry: Vec<String> = arguments.id.iter().chain(cohorts).chain(target).cloned().collect();
    // Only exact values in a format that grows by rows are worth streaming.
    let is_whole = question.is_asked()
        || !matches!(route, Route::TreeKernel(_))
        || (is_report && (arguments.top.is_some() || target.is_some() || has_review_flags))
        || matches!(destination, Destination::Table(_, Format::Json));
    let rows = arguments
        .batch_rows
        .map_or(batch_rows(forest.schema().width, forest.outputs().base.len()), NonZeroUsize::get);
    let read = |path: &PathBuf| {
        reading.read_labelled(path, &*forest, game.weights.iter().cloned().collect(), &carry)
    };
    let background = game.background.as_ref().map(read).transpose()?;
    let wanted = Wanted::like(&forest, background.as_ref());
    let mut batches =
        reading.batches(&arguments.data, wanted, carry.clone(), if is_whole { usize::MAX } else { rows });
    let mut first = batches.next().expect("a table without rows is refused")?;
    if let Destination::Report(_, review) = &mut destination {
        review.cohorts = first.carried[arguments.id.len()..].to_vec();
        review.target = review.cohorts.pop_if(|_| target.is_some()).map(|(_, outcomes)| outcomes);
        let listed = Vec::from_iter(classes.iter().map(|class| Label::from(class.as_str())));
        review.classes = if listed.is_empty() { named_sides(&forest, game.output) } else { Some(listed) };
    }
    let labels_of = |batch: &mut LoadedTable| {
        batch
            .carried
            .split_off(arguments.id.len())
            .pop()
            .map(|(_, labels)| labels)
            .filter(|_| game.output == Output::LogLoss)
    };

    let weights = background.as_ref().and_then(|loaded| loaded.carried.first());
    let weights = weights.map(|(name, column)| numbers(name, column)).transpose()?;
    let background =
        background.as_ref().map(|loaded| Background { table: &loaded.table, weights: weights.as_deref() });

    let mut players = players(&game.groups, &forest.bind(&first.table)?.feature_names())?;
    let unions = game.value.is_owen.then(|| {
        let groups = std::mem::replace(&mut players, Players::singles(forest.schema().width));
        (0..groups.columns()).map(|column| groups.of(column)).collect()
    });
    let columns = &DataColumns::new(&forest, &first.table, &players)?;
    let tell_method = |method: &apportion::Method| {
        if !method.exact && (arguments.top.is_some() || !matches!(destination, Destination::Summary)) {
            tell("note", &method.to_string());
        }
    };
    let top = arguments.top.map(NonZeroUsize::get);
    let source = &arguments.model.model;
    let value = game.value.weights.clone();
    let removal = match (route, background) {
        (Route::TreeKernel(removal), _) => removal,
        (Route::Estimator(removal), Some(background)) => {
            let pairs = question.only_pairs()?;
            // A target that was named is no key.
            labels_of(&mut first);
            let asked = Asked { removal, value, unions, players, output: game.output, pairs };
            let mut interactions =
                estimating.explain(&forest, (&first.table, background), asked, &seeded.run())?;
            let method = &mut interactions.explanation.method;
            method.notes.splice(..0, reason);
            if pairs {
                tell("note", &method.to_string());
                let delivery = Delivery {
                    destination: &destination,
                    source,
                    table: &first.table,
                    keys: first.carried,
                    typed_keys: first.typed_keys,
                    columns,
                };
                return delivery.pairs(interactions);
            }
            tell_method(method);
            let explained = Explained { explanation: interactions.explanation, batch: first };
            return deliver([Ok(explained)].into_iter(), columns, top, &destination, source);
        }
        _ => unreachable!("trees are not linear, and the plan asks for a background"),
    };
    let options = TreeOptions {
        removal,
        value,
        players: Some(players),
        output: game.output,
        precision: game.dtype,
        bins: game.bins,
        simd: None,
    };
    let explainer = TreeExplainer::with_background(forest.clone(), background, options, &seeded.run())?;
    if question.is_asked() {
        let labels = labels_of(&mut first);
        let delivery = Delivery {
            destination: &destination,
            source,
            table: &first.table,
            keys: first.carried,
            typed_keys: first.typed_keys,
            columns,
        };
        return question.answer(
            &explainer,
            Rows { table: &first.table, labels: labels.as_ref() },
            seeded,
            delivery,
        );
    }
    tell_method(explainer.method());
    let mut run = Some(seeded.run());
    let mut done = 0.0;
    let mut before = 0;
    let explain = |batch: Result<LoadedTable>| {
        let mut batch = batch?;
        let labels = labels_of(&mut batch);
        let reached = if batch.is_last { 1.0 } else { batch.done };
        let stage = run
            .as_ref()
            .expect("no batch follows the last")
            .stage(std::mem::replace(&mut done, reached), reached);
        // The bar must be gone before anything is printed.
        run.take_if(|_| batch.is_last);
        let outcome = explainer.explain(Rows { table: &batch.table, labels: labels.as_ref() }, &stage);
        let explanation = outcome.map_err(|error| {
            if before == 0 { error } else { error.within(format!("after the first {before} rows")) }
        })?;
        before += explanation.rows();
        Ok(Explained { explanation, batch })
    };
    deliver([Ok(first)].into_iter().chain(batches).map(explain), columns, top, &destination, source)
}

/// The two classes of a model that has one output for both, unless it only numbers them.
fn named_sides(forest: &Forest, output: Output) -> Option<Vec<Label>> {
    let is_single = forest.outputs().base.len() == 1 && output != Output::LogLoss;
    let are_named = |classes: &Vec<Label>| !classes.iter().map(Label::as_number).eq([Some(0.0), Some(1.0)]);
    forest.outputs().classes.clone().filter(|classes| is_single && classes.len() == 2 && are_named(classes))
}

#[derive(Clone)]
struct Value {
    weights: Semivalue,
    is_owen: bool,
}

fn semivalue(text: &str) -> std::result::Result<Value, Box<dyn std::error::Error + Send + Sync>> {
    if text.eq_ignore_ascii_case("owen") {
        return Ok(Value { weights: Semivalue::Shapley, is_owen: true });
    }
    let (name, parameters) = text.split_once(':').unwrap_or((text, ""));
    let parameters = parameters.split_terminator(',').map(|number| number.trim().parse());
    Ok(Value {
        weights: Semivalue::named(name, parameters.collect::<std::result::Result<_, _>>()?)?,
        is_owen: false,
    })
}
