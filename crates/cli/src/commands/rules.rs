use std::path::PathBuf;

use apportion::learn::companions::Companions;
use apportion::learn::{Dataset, Target, Task};
use apportion::result_table::{Axes, Labelled};
use apportion::{Background, Column, Explanation, Result, TreeExplainer, TreeOptions};
use clap::Args;

use crate::destination::{Destination, print};
use crate::flags::{Model, Reading, Seeded, Wanted};
use crate::terminal::terminal_safe;

#[derive(Args)]
#[command(after_help = "Examples:
  apportion rules model.json train.csv
  apportion rules model.json train.csv --rows new.csv -o rules.csv")]
pub(crate) struct Rules {
    #[command(flatten)]
    model: Model,
    /// The rows to learn the rules from
    data: PathBuf,
    /// The rows to give a rule for, and on which the rules are compared with the model [default: the same]
    #[arg(long, value_name = "FILE")]
    rows: Option<PathBuf>,
    /// Save each row's rule as .csv, .parquet or .json; - is CSV on standard output. Without it, the trees are printed
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Copy a column to the output, to identify the rows; may be repeated
    #[arg(long, value_name = "COLUMN")]
    id: Vec<String>,
    #[command(flatten)]
    seeded: Seeded,
    #[command(flatten)]
    reading: Reading,
}

pub(crate) fn run(arguments: &Rules) -> Result<()> {
    let Rules { model, data, rows, id, seeded, reading, .. } = arguments;
    let destination = Destination::of(arguments.out.as_deref())?;
    destination.protect([&model.model, data].into_iter().chain(rows))?;
    let forest = model.load()?;
    let classes = forest.outputs().class_labels()?;
    let training = reading.read(data, &forest, if rows.is_some() { Vec::new() } else { id.clone() }, id)?;
    let asked = rows
        .as_ref()
        .map(|path| reading.read(path, Wanted::like(&forest, Some(&training)), id.clone(), &[]))
        .transpose()?;
    let background = (!forest.has_covers()).then(|| Background::from(&training.table));
    let explainer =
        TreeExplainer::with_background(forest, background, TreeOptions::default(), &seeded.run())?;
    let decisions = |explanation: &Explanation| -> Column<'static> {
        explanation
            .predictions
            .rows()
            .into_iter()
            .map(|raw| Some(classes[explainer.forest().class_of(&raw.to_vec())].clone()))
            .collect()
    };

    let mut explanation = explainer.explain(&training.table, &seeded.run())?;
    let target = Target::new(&decisions(&explanation), explanation.rows(), Task::Classification)?;
    let companions = Companions::fit(&explanation, &Dataset::new(&training.table)?, &target, &seeded.run())?;
    if let Some(asked) = &asked {
        explanation = explainer.explain(&asked.table, &seeded.run())?;
    }
    let asked = asked.unwrap_or(training);
    let answer = companions.state(explainer.forest(), &explanation, &asked.table)?;
    let rules = &answer.rules;
    if matches!(destination, Destination::Summary) {
        let fidelity = 100.0 * rules.iter().filter(|rule| rule.agrees).count() as f64 / rules.len() as f64;
        let length =
            rules.iter().map(|rule| rule.conditions.len()).sum::<usize>() as f64 / rules.len() as f64;
        let seen = if rows.is_some() { "" } else { " that they were learnt from" };
        let closing = format!(
            "The rules agree with the model on {fidelity:.1}% of the rows{seen}, with {length:.1} tests on average."
        );
        return print(|out| writeln!(out, "{}\n\n{closing}", terminal_safe(&companions.to_string())));
    }
    let axes = Axes { output_names: None, ..Axes::of(&explanation, asked.carried) };
    destination.write_keyed(&Labelled { answer, axes }, asked.typed_keys, data)
}
