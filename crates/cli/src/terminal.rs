//! Results and messages for a terminal.

use std::io::{self, Write};

use apportion::ndarray::Axis;
use apportion::report::number;
use apportion::{Selection, Summary};
use unicode_width::UnicodeWidthStr;

const SHOWN: usize = 20;
const BAR_CELLS: f64 = 36.0;
const LONGEST_NAME: usize = 48;

/// Writes a message to standard error. If that is closed, there is nobody to tell.
pub(crate) fn tell(kind: &str, message: &str) {
    let _ = writeln!(io::stderr(), "{kind}: {message}");
}

pub(crate) fn explanation(summary: &Summary, out: &mut dyn Write) -> io::Result<()> {
    let rows = summary.rows();
    let means = summary.means();
    let features = summary.feature_names().len();
    let outputs = means.ncols();
    writeln!(out, "{rows} row{}: {}", if rows == 1 { "" } else { "s" }, summary.method())?;
    if outputs == 1 {
        writeln!(
            out,
            "base value {}, mean prediction {}",
            number(means[(features, 0)]),
            number(means[(features + 1, 0)])
        )?;
    }
    let importance = means.sum_axis(Axis(1)) / outputs as f64;
    let title =
        if outputs == 1 { "mean |value|".into() } else { format!("mean |value| over {outputs} outputs") };
    bars(&title, summary.feature_names().iter().cloned().zip(importance).collect(), out)
}

pub(crate) fn selection(selection: &Selection, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "{}", terminal_safe(&selection.statement().join("\n")))?;
    selection
        .facts
        .iter()
        .try_for_each(|(name, value)| writeln!(out, "{}: {}", name.replace('_', " "), number(*value)))?;
    let entries: Vec<_> = selection
        .selected
        .iter()
        .map(|&at| (selection.feature_names[at].clone(), selection.statistics[at]))
        .collect();
    if entries.is_empty() { Ok(()) } else { bars("statistic", entries, out) }
}

/// Lines of users' text, without the characters that could move the cursor or change the terminal's colours.
pub(crate) fn terminal_safe(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

/// The largest of `entries`, by size.
pub(crate) fn bars(title: &str, mut entries: Vec<(String, f64)>, out: &mut dyn Write) -> io::Result<()> {
    entries.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
    let shown: Vec<(String, f64)> =
        entries.iter().take(SHOWN).map(|(name, size)| (printable(name), *size)).collect();
    let width = shown.iter().map(|(name, _)| name.width()).max().unwrap_or(0);
    writeln!(out, "\n{:width$}  {title}", "")?;
    for (name, size) in &shown {
        let eighths = (size.abs() / shown[0].1.abs() * BAR_CELLS * 8.0).round() as usize;
        let bar = "█".repeat(eighths / 8) + ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"][eighths % 8];
        writeln!(out, "{name}{}  {:>9}  {bar}", " ".repeat(width - name.width()), number(*size))?;
    }
    match entries.len() - shown.len() {
        0 => Ok(()),
        rest => writeln!(out, "and {rest} more; -o FILE saves them all"),
    }
}

fn printable(name: &str) -> String {
    terminal_safe(name)
        .replace('\n', " ")
        .chars()
        .take(LONGEST_NAME)
        .chain(name.chars().nth(LONGEST_NAME).map(|_| '…'))
        .collect()
}
