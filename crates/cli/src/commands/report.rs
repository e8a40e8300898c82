use std::path::{Path, PathBuf};

use apportion::io::load_table;
use apportion::{Displayed, Result, Tabular};
use clap::Args;

use crate::destination::Destination;

#[derive(Args)]
pub(crate) struct Report {
    /// A result saved as .parquet or .json
    saved: PathBuf,
    /// The page to write, or another format to convert to [default: the saved file's name, with .html]
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub(crate) fn run(Report { saved, out }: &Report) -> Result<()> {
    let beside = if saved == Path::new("-") { "report.html".into() } else { saved.with_extension("html") };
    let table = load_table(saved)?;
    let destination = Destination::of(Some(out.as_ref().unwrap_or(&beside)))?;
    destination.protect([saved])?;
    if table.header.kind() == Displayed::KIND {
        // The first release's headers do not say which columns CSV leaves out.
        let displayed: Displayed<'_> =
            table.clone().restore().map_err(|error| error.within(saved.display()))?;
        let mut current = displayed.to_table()?;
        current.header.keep_frame_facts_of(&table.header);
        destination.write_table(&current, saved)?;
    } else {
        destination.write_table(&table, saved)?;
    }
    if out.is_none() {
        crate::terminal::tell("note", &format!("wrote {}", beside.display()));
    }
    Ok(())
}
