use std::path::PathBuf;
use std::sync::Arc;

use apportion::games::ForestModel;
use apportion::select::significance::{
    Correction, Mask, Score, TestOptions, effects, lack_of_skill, masks, scoring_link, shared_rows, test,
};
use apportion::{Result, TestedSelection};
use clap::Args;

use crate::destination::Destination;
use crate::flags::{Model, Reading, Seeded, Wanted};

#[derive(Args)]
#[command(
    after_help = "Example:\n  apportion test model.json held_out.csv --target y --reference train.csv --correction holm"
)]
pub(crate) struct Test {
    #[command(flatten)]
    model: Model,
    /// Rows that the model was neither trained nor tuned on
    data: PathBuf,
    /// Their column of true values
    #[arg(long, value_name = "COLUMN")]
    target: String,
    /// Training rows, from which each feature's mask is learnt: the uninformative value that hides it
    #[arg(long, value_name = "FILE")]
    reference: PathBuf,
    /// Save a line per feature as .csv, .parquet, .json or .html; - is CSV on standard output
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// The chance of calling an idle feature significant
    #[arg(long, default_value_t = 0.05)]
    alpha: f64,
    /// For testing many features: none, bonferroni, holm, bh or by
    #[arg(long, default_value = "none")]
    correction: Correction,
    /// How a prediction is scored: auto, squared, absolute, pinball or log_loss
    #[arg(long, default_value = "auto")]
    score: Score,
    /// What a masked feature is set to: auto, mean, median, quantile, mode, alternative, flip or nearest
    #[arg(long, default_value = "auto")]
    mask: Mask,
    /// For the pinball score and the quantile mask
    #[arg(long, default_value_t = 0.5)]
    quantile: f64,
    /// Mask the other features too, so that each is tested alone
    #[arg(long)]
    add_in: bool,
    /// Leave out the rows that a feature does not change, as is common with trees
    #[arg(long)]
    drop_ties: bool,
    /// Columns that are masked together: NAME=COLUMN,COLUMN or a JSON file; may be repeated
    #[arg(long, value_name = "GROUP")]
    groups: Vec<String>,
    #[command(flatten)]
    seeded: Seeded,
    #[command(flatten)]
    reading: Reading,
}

pub(crate) fn run(arguments: &Test) -> Result<()> {
    let Test { alpha, correction, score, mask, quantile, add_in, drop_ties, ref reading, .. } = *arguments;
    let destination = Destination::of(arguments.out.as_deref())?;
    destination.protect([&arguments.model.model, &arguments.data, &arguments.reference])?;
    let forest = Arc::new(arguments.model.load()?);
    let target = vec![arguments.target.clone()];
    let reference = reading.read(&arguments.reference, &*forest, Vec::new(), &target)?;
    let training = forest.encode(&reference.table)?;
    let held =
        reading.read_labelled(&arguments.data, Wanted::like(&forest, Some(&reference)), target, &[])?;
    let rows = forest.encode(&held.table)?;
    let names = forest.bind(&held.table)?.feature_names();
    let truths = forest.outputs().truths(&held.carried[0].1, rows.nrows())?;
    let players = crate::flags::players(&arguments.groups, &names)?;
    let masks = masks(rows.view(), training.view(), &forest.schema().categorical(), mask, quantile)?;
    let scorer = |outputs: &_| score.of(outputs, &truths, scoring_link(forest.outputs()), quantile);
    let effects = effects(
        &ForestModel::new(forest.clone(), false)?,
        [rows.view(), masks.view()],
        &players,
        &scorer,
        add_in,
        &arguments.seeded.run(),
    )?;
    let mut selection = test(
        &effects,
        players.names(&names),
        &TestOptions { alpha, correction, drop_ties, ..TestOptions::default() },
        &arguments.seeded.run(),
    )?;
    let run = arguments.seeded.run();
    selection.warnings.extend(lack_of_skill(&forest.predict_encoded(rows.view(), &run)?, &scorer, &run)?);
    selection.warnings.extend(shared_rows(rows.view(), training.view()));
    destination.write_selection(&TestedSelection { selection, local_effects: Some(effects) }, &arguments.data)
}
