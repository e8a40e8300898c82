//! `why`, `verify` and `compare`.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use apportion::forest::Encoding;
use apportion::io::Originals;
use apportion::logic::{self, Constraint, Prover, ProverOptions, ReasonKind, Reasons, Route, Status};
use apportion::result_table::{Axes, Labelled};
use apportion::{Error, Forest, Key, Label, Listing, Result, Run, Tabular, listing, quoted, refuse};
use clap::Args;

use crate::destination::{Destination, print};
use crate::flags::{Budget, Model, Reading, Threads};
use crate::terminal::{tell, terminal_safe};

/// Without `-o`, so many rows are answered.
const PRINTED_ROWS: usize = 20;

#[derive(Args)]
struct Proving {
    /// auto, graph or search; the answers are the same
    #[arg(long, default_value_t)]
    route: Route,
    #[command(flatten)]
    budget: Budget,
    #[command(flatten)]
    threads: Threads,
}

impl Proving {
    fn options(&self, missing: bool) -> ProverOptions {
        ProverOptions { route: self.route, vote: self.budget.vote, missing, limits: self.budget.limits() }
    }
}

#[derive(Args)]
struct Check {
    /// Tell the verdict by the exit code: 0 if proved, 1 if refuted, 3 if unknown. Of many rows, the worst counts
    #[arg(long)]
    check: bool,
}

impl Check {
    /// The exit code, once the verdicts of these `statuses` have been `delivered`.
    fn exit_code(&self, statuses: &[Status], delivered: Result<()>) -> Result<u8> {
        match delivered {
            // A reader that stops early must not turn a refusal into success.
            Err(Error::Write { source, .. }) if source.kind() == ErrorKind::BrokenPipe => {}
            outcome => outcome?,
        }
        Ok(match self.check {
            true if statuses.contains(&Status::Refuted) => 1,
            true if statuses.contains(&Status::Unknown) => 3,
            _ => 0,
        })
    }
}

fn load(model: &Model) -> Result<Arc<Forest>> {
    let forest = model.load()?;
    forest.describe_cut().iter().for_each(|cut| tell("note", cut));
    Ok(Arc::new(forest))
}

#[derive(Args)]
struct PerRow {
    /// Answer only for this row, counted from 0; may be repeated
    #[arg(long, value_name = "NUMBER")]
    row: Vec<usize>,
    /// Save the answers as .csv, .parquet, .json or .html; - is CSV on standard output
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Copy a column to the output, to identify the rows; may be repeated
    #[arg(long, value_name = "COLUMN")]
    id: Vec<String>,
    /// Let a feature that is left free be missing too
    #[arg(long)]
    cover_missing: bool,
    #[command(flatten)]
    proving: Proving,
    #[command(flatten)]
    reading: Reading,
}

/// The rows that were asked about, in order, with an answer for each.
struct Answered<T> {
    rows: Vec<usize>,
    keys: Vec<Key<'static>>,
    typed_keys: Originals,
    answers: Vec<T>,
    /// How many are printed, if none is saved.
    printed: usize,
}

impl<T> Answered<T> {
    fn print(&self, sentence: impl Fn(&T) -> &str) -> Result<()> {
        let line = |(row, answer)| terminal_safe(&format!("row {row}: {}", sentence(answer)));
        print(|out| {
            self.rows
                .iter()
                .zip(&self.answers)
                .take(self.printed)
                .map(line)
                .try_for_each(|line| writeln!(out, "{line}"))
        })
    }
}

impl PerRow {
    /// The prover, and when it started to work.
    fn prover(&self, model: &Model) -> Result<(Prover, Instant)> {
        let forest = load(model)?;
        let started = Instant::now();
        Ok((
            Prover::new(forest, self.proving.options(self.cover_missing), &self.proving.threads.run())?,
            started,
        ))
    }

    fn destination<'a>(&self, inputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<Destination> {
        let destination = Destination::of(self.out.as_deref())?;
        destination.protect(inputs).map(|()| destination)
    }

    /// With `takes_all`, rows that would not be printed are answered too.
    fn answer<T: Send>(
        &self,
        (prover, started): &(Prover, Instant),
        data: &Path,
        takes_all: bool,
        ask: impl Fn(&Prover, &[f64], &Run) -> Result<T> + Sync,
        status: impl Fn(&T) -> Status,
    ) -> Result<Answered<T>> {
        let time = self.proving.budget.time_left(*started);
        prover.forest().outputs().class_labels()?;
        let loaded = self.reading.read(data, prover.forest(), self.id.clone(), &[])?;
        let cells = prover.encode(&loaded.table)?;
        if let Some(row) = self.row.iter().find(|&&row| row >= cells.nrows()) {
            refuse!(Input, "there is no row {row}: there are {}, counted from 0", cells.nrows());
        }
        let is_cut_short = self.out.is_none() && self.row.is_empty() && cells.nrows() > PRINTED_ROWS;
        let all = 0..if is_cut_short && !takes_all { PRINTED_ROWS } else { cells.nrows() };
        let rows: Vec<usize> = if self.row.is_empty() { all.collect() } else { self.row.clone() };
        let run = self.proving.threads.run();
        let answers = prover.ask_each(
            rows.len(),
            time,
            &run,
            |prover, at, meter| ask(prover, &cells.row(rows[at]).to_vec(), &run.inside(meter, 0)),
            |answer| status(answer) == Status::Unknown,
        )?;
        drop(run);
        if is_cut_short {
            let all = cells.nrows();
            tell(
                "note",
                &format!(
                    "these are the first {PRINTED_ROWS} of {all} rows; -o saves all, and --row picks some"
                ),
            );
        }
        let picked = |(name, column): Key<'_>| (name, rows.iter().map(|&row| column.label(row)).collect());
        let printed = if is_cut_short { PRINTED_ROWS } else { rows.len() };
        let typed_keys = loaded.typed_keys.take(rows.iter().copied());
        Ok(Answered {
            keys: loaded.carried.into_iter().map(picked).collect(),
            typed_keys,
            rows,
            answers,
            printed,
        })
    }
}

/// An answer about the whole model is printed as its `sentence`, or saved.
fn deliver(destination: &Destination, answer: &impl Tabular, sentence: &str, model: &Model) -> Result<()> {
    match destination {
        Destination::Summary => print(|out| writeln!(out, "{}", terminal_safe(sentence))),
        _ => destination.write(answer, &model.model),
    }
}

#[derive(Args)]
#[command(after_help = "Examples:
  apportion why model.json rows.csv --row 3
  apportion why model.json rows.csv -o reasons.csv")]
pub(crate) struct Why {
    #[command(flatten)]
    model: Model,
    /// The rows to give a reason for
    data: PathBuf,
    /// inflated (few features, each as wide as can be), abductive (few features) or path (every test passed)
    #[arg(long, default_value_t)]
    kind: ReasonKind,
    #[command(flatten)]
    rows: PerRow,
}

pub(crate) fn why(Why { model, data, kind, rows }: &Why) -> Result<()> {
    let destination = rows.destination([&model.model, data])?;
    let prepared = rows.prover(model)?;
    let prover = &prepared.0;
    let ask = |prover: &Prover, row: &[f64], run: &Run| prover.state(&prover.why(row, *kind, run)?);
    let answered = rows.answer(&prepared, data, false, ask, |reason| reason.status)?;
    tell("note", &format!("a feature that is not named may be {}", prover.coverage()));
    if matches!(destination, Destination::Summary) {
        return answered.print(|reason| &reason.text);
    }
    let axes = Axes { keys: answered.keys, ..Axes::default() };
    destination.write_keyed(
        &Labelled { answer: Reasons { reasons: answered.answers }, axes },
        answered.typed_keys,
        data,
    )
}

#[derive(Args)]
#[command(after_help = "Examples:
  apportion verify model.json --box age=18:25 --box job=clerk --box job=nurse --class 0
  apportion verify model.json --box age=:25          the range of the raw output
  apportion verify model.json rows.csv --radius 0.1 --check      exit 1 if any row is refuted
  apportion verify model.json rows.csv --nearest --radius age=1 --radius income=1000")]
pub(crate) struct Verify {
    #[command(flatten)]
    model: Model,
    /// Rows whose robustness is asked
    #[arg(conflicts_with_all = ["limits", "class"])]
    data: Option<PathBuf>,
    /// A feature's range, one of its categories, or nothing for missing; may be repeated. Other features are free
    #[arg(long = "box", value_name = "NAME=LOW:HIGH|VALUE", conflicts_with_all = ["row", "id"])]
    limits: Vec<String>,
    /// A class that is allowed in the box; may be repeated. Without one, the raw outputs are bounded
    #[arg(long, value_name = "LABEL", allow_hyphen_values = true, conflicts_with_all = ["row", "id"])]
    class: Vec<String>,
    /// Bound only this raw output, counted from 0
    #[arg(long, value_name = "NUMBER", conflicts_with_all = ["data", "class"])]
    output: Option<usize>,
    /// How far every number, or the named one, may move; may be repeated
    #[arg(long, value_name = "[NAME=]NUMBER", requires = "data")]
    radius: Vec<String>,
    /// Find the least multiple of the radius at which the class changes
    #[arg(long, requires = "data")]
    nearest: bool,
    #[command(flatten)]
    check: Check,
    #[command(flatten)]
    rows: PerRow,
}

/// The feature that `text` starts with, and what follows the equals sign.
fn named<'t>(text: &'t str, forest: &Forest) -> Result<(usize, &'t str)> {
    let names = forest.schema().feature_names();
    let feature = |end: usize| {
        names.iter().position(|name| *name == text[..end] || *name == text[..end].replace(' ', "_"))
    };
    match text.match_indices('=').find_map(|(end, _)| Some((feature(end)?, &text[end + 1..]))) {
        Some(parts) => Ok(parts),
        None => {
            refuse!(Input, "{} must be NAME=..., where the name is one of {}", quoted(text), listing(&names))
        }
    }
}

fn number(text: &str, empty: f64) -> Result<f64> {
    match text.trim().parse() {
        Ok(number) => Ok(number),
        Err(_) if text.trim().is_empty() => Ok(empty),
        Err(_) => refuse!(Input, "{} is not a number; write it like 1234.5", quoted(text)),
    }
}

/// Where categories are words, a colon is part of one.
fn takes_ranges(encoding: &Encoding) -> bool {
    !matches!(encoding, Encoding::Categories { labels, .. } if labels.iter().any(|label| label.as_number().is_none()))
}

fn constraints(limits: &[String], forest: &Forest) -> Result<Vec<(usize, Constraint)>> {
    let mut constraints = Vec::new();
    for limit in limits {
        let (feature, value) = named(limit, forest)?;
        let label = (!value.is_empty()).then(|| Label::Text(value.into()));
        match (
            value.split_once(':').filter(|_| takes_ranges(forest.schema().encoding(feature))),
            constraints.iter_mut().find(|(bounded, _)| *bounded == feature),
        ) {
            (Some((low, high)), _) => constraints.push((
                feature,
                Constraint::Between(number(low, f64::NEG_INFINITY)?, number(high, f64::INFINITY)?),
            )),
            (None, Some((_, Constraint::Among(labels)))) => labels.push(label),
            (None, _) => constraints.push((feature, Constraint::Among(vec![label]))),
        }
    }
    Ok(constraints)
}

fn radii(given: &[String], forest: &Forest) -> Result<Vec<f64>> {
    let mut radii = vec![if given.is_empty() { 1.0 } else { 0.0 }; forest.schema().width];
    for text in given.iter().filter(|text| !text.contains('=')) {
        radii.fill(number(text, f64::NAN)?);
    }
    for text in given.iter().filter(|text| text.contains('=')) {
        let (feature, radius) = named(text, forest)?;
        radii[feature] = number(radius, f64::NAN)?;
    }
    Ok(radii)
}

/// What is proved around one row.
struct RowVerdict {
    class: Label,
    status: Status,
    sentence: String,
    distance: Option<f64>,
}

fn verify_rows(Verify { model, radius, nearest, check, rows, .. }: &Verify, data: &PathBuf) -> Result<u8> {
    if radius.is_empty() && !nearest {
        refuse!(Input, "say what to ask about the rows: --radius or --nearest");
    }
    let destination = rows.destination([&model.model, data])?;
    let prepared = rows.prover(model)?;
    let prover = &prepared.0;
    let classes = prover.forest().outputs().class_labels()?;
    let radii = radii(radius, prover.forest())?;
    let ask = |prover: &Prover, row: &[f64], run: &Run| {
        let (distance, verdict) = match nearest {
            true => prover.nearest(row, &radii, run).map(|(distance, verdict)| (Some(distance), verdict))?,
            false => (None, prover.robust(row, &radii, run)?),
        };
        let sentence = match distance.filter(|_| verdict.witness.is_some()) {
            Some(distance) => format!("{verdict}, at distance {distance:.4e}"),
            None => verdict.to_string(),
        };
        Ok(RowVerdict {
            class: classes[prover.classify(row)?].clone(),
            status: verdict.status,
            sentence,
            distance,
        })
    };
    let answered = rows.answer(&prepared, data, check.check, ask, |verdict| verdict.status)?;
    let statuses = Vec::from_iter(answered.answers.iter().map(|verdict| verdict.status));
    if check.check {
        if statuses.is_empty() {
            refuse!(Input, "{} has no rows, so there is nothing to check", data.display());
        }
        let [proved, refuted, unknown] = [Status::Proved, Status::Refuted, Status::Unknown]
            .map(|status| statuses.iter().filter(|&&other| other == status).count());
        tell("note", &format!("of all rows, {proved} proved, {refuted} refuted and {unknown} unknown"));
    }
    if matches!(destination, Destination::Summary) {
        return check.exit_code(&statuses, answered.print(|verdict| &verdict.sentence));
    }
    let Answered { keys: mut columns, typed_keys, answers, .. } = answered;
    let column = |name: &str, cell: fn(&RowVerdict) -> Label| {
        (name.to_owned(), answers.iter().map(cell).map(Some).collect())
    };
    columns.extend([
        column("prediction", |verdict| verdict.class.clone()),
        column("status", |verdict| Label::Text(verdict.status.to_string())),
        column("verdict", |verdict| Label::Text(verdict.sentence.clone())),
    ]);
    let distances = || Vec::from_iter(answers.iter().filter_map(|verdict| verdict.distance));
    columns.extend(nearest.then(|| ("distance".into(), distances().into())));
    let listing = Listing { title: "verdicts".into(), method: None, columns };
    check.exit_code(&statuses, destination.write_keyed(&listing, typed_keys, data))
}

pub(crate) fn verify(arguments: &Verify) -> Result<u8> {
    let Verify { model, rows, class, check, .. } = arguments;
    if let Some(data) = &arguments.data {
        return verify_rows(arguments, data);
    }
    if check.check && class.is_empty() {
        refuse!(Input, "--check needs a claim to check; name the classes that the box allows with --class");
    }
    let destination = rows.destination([&model.model])?;
    let (prover, started) = rows.prover(model)?;
    let for_one_of = |questions: usize| match rows.proving.budget.time_left(started) {
        Some(time) => prover.with_time(time / questions as u32),
        None => prover.clone(),
    };
    let forest = prover.forest();
    let given = constraints(&arguments.limits, forest)?;
    if !class.is_empty() {
        let classes =
            logic::class_positions(forest, &Vec::from_iter(class.iter().cloned().map(Label::Text)))?;
        let verdict = for_one_of(1).verify(&given, &classes, &rows.proving.threads.run())?;
        let delivered =
            deliver(&destination, &verdict.clone().stated(forest, None), &verdict.to_string(), model);
        return check.exit_code(&[verdict.status], delivered);
    }
    let outputs = forest.outputs();
    let bounded = arguments.output.map_or(0..outputs.base.len(), |output| output..output.saturating_add(1));
    if bounded.len() > 1 && rows.out.is_some() {
        refuse!(
            Input,
            "a file holds the bounds of one output, but there are {}; pick one with --output",
            bounded.len()
        );
    }
    for output in bounded.clone() {
        let bounds = for_one_of(bounded.end - output).bounds(&given, output, &rows.proving.threads.run())?;
        let name = outputs.names.as_ref().map_or(String::new(), |names| format!(" for {}", names[output]));
        let doubt = if bounds.is_tight { "" } else { "; the budget ran out, so these may be wide" };
        let [low, high] = bounds.outer;
        let sentence = format!(
            "the {}{name} is from {low} to {high}, where a free feature is {}{doubt}",
            outputs.link.unit(),
            prover.coverage()
        );
        deliver(&destination, &bounds.stated(forest), &sentence, model)?;
    }
    Ok(0)
}

#[derive(Args)]
#[command(after_help = "Example:\n  apportion compare old.json new.json")]
pub(crate) struct Compare {
    #[command(flatten)]
    model: Model,
    /// The model to compare it with
    other: PathBuf,
    /// Leave out rows with missing values
    #[arg(long)]
    no_missing: bool,
    /// Save the verdict as .csv, .parquet, .json or .html; - is CSV on standard output
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    check: Check,
    #[command(flatten)]
    proving: Proving,
}

pub(crate) fn compare(arguments: &Compare) -> Result<u8> {
    let Compare { model, other, no_missing, out, check, proving } = arguments;
    let destination = Destination::of(out.as_deref())?;
    destination.protect([&model.model, other])?;
    let [first, second] = [model.load()?, model.load_alike(other)?].map(Arc::new);
    let verdict = logic::equivalent([&first, &second], proving.options(!no_missing), &proving.threads.run())?;
    let delivered = deliver(&destination, &verdict.clone().stated(&first, None), &verdict.to_string(), model);
    check.exit_code(&[verdict.status], delivered)
}
