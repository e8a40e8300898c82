use std::path::PathBuf;

use apportion::io::write_whole;
use apportion::learn::shrink::{STRENGTHS, Scheme, losses, shrink};
use apportion::{Result, first_largest, refuse};
use clap::Args;

use crate::destination::{check_folder, protect};
use crate::flags::{Model, Reading, Threads};

#[derive(Args)]
#[command(after_help = "Examples:
  apportion shrink model.json --strength 25 -o shrunk.forest
  apportion shrink model.json --validation held_out.csv --target y -o shrunk.forest
  apportion explain shrunk.forest rows.csv")]
pub(crate) struct Shrink {
    #[command(flatten)]
    model: Model,
    /// Where to save the shrunk model, in Apportion's own format
    #[arg(short, long, value_name = "FILE")]
    out: PathBuf,
    /// How many rows a node needs to keep half of its step
    #[arg(long, default_value_t = 10.0, conflicts_with = "validation")]
    strength: f64,
    /// Choose the strength on these rows, which the model must not have been trained on
    #[arg(long, value_name = "FILE", requires = "target")]
    validation: Option<PathBuf>,
    /// Their column of true values
    #[arg(long, value_name = "COLUMN")]
    target: Option<String>,
    /// Count each node's rows from this training data; XGBoost stores weights in place of counts
    #[arg(long, value_name = "FILE")]
    recount: Option<PathBuf>,
    /// hierarchical, or leaf to pull each leaf toward the root
    #[arg(long, default_value = "hierarchical")]
    scheme: Scheme,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    reading: Reading,
}

pub(crate) fn run(arguments: &Shrink) -> Result<()> {
    let Shrink { model, out, validation, recount, scheme, reading, .. } = arguments;
    check_folder(out)?;
    protect(out, [&model.model].into_iter().chain(validation).chain(recount))?;
    if out.as_os_str() == "-" {
        refuse!(Input, "a model is not text; name a file, such as shrunk.forest");
    }
    let mut forest = model.load()?;
    let mut strength = arguments.strength;
    let target = Vec::from_iter(arguments.target.clone());
    if let Some(path) = recount {
        forest = forest.counted_from(&reading.read(path, &forest, Vec::new(), &target)?.table)?;
    }
    if let Some(path) = validation {
        let held = reading.read_labelled(path, &forest, target, &[])?;
        let found =
            losses(&forest, &held.table, &held.carried[0].1, &STRENGTHS, *scheme, &arguments.threads.run())?;
        let best = first_largest(&found.iter().map(|loss| -loss).collect::<Vec<_>>());
        strength = STRENGTHS[best];
        crate::terminal::tell(
            "note",
            &format!(
                "strength {strength} takes the held-out loss from {:.5} to {:.5}",
                found[0], found[best]
            ),
        );
    }
    let bytes = shrink(&forest, strength, *scheme)?.to_bytes();
    write_whole(out, |out| out.write_all(&bytes))
}
