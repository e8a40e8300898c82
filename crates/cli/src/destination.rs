use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use apportion::io::{Format, Originals, write_whole};
use apportion::{Error, Record, Result, ResultTable, Tabular, TestedSelection, refuse, report};

use crate::terminal;

/// Where `-o` sends the result, and in which format.
pub(crate) enum Destination {
    Summary,
    /// CSV on standard output.
    Piped,
    Table(PathBuf, Format),
    Report(PathBuf, Box<report::Review<'static>>),
}

impl Destination {
    /// Checks `path` before any work is done.
    pub fn of(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path else { return Ok(Self::Summary) };
        if path == Path::new("-") {
            return Ok(Self::Piped);
        }
        check_folder(path)?;
        let is_page = path
            .extension()
            .is_some_and(|end| end.eq_ignore_ascii_case("html") || end.eq_ignore_ascii_case("htm"));
        match Format::of(path) {
            Some(format) => Ok(Self::Table(path.to_owned(), format)),
            None if is_page => Ok(Self::Report(path.to_owned(), Box::default())),
            None => refuse!(
                Input,
                "cannot tell the format of {}; end its name in .csv, .parquet, .json or .html",
                path.display()
            ),
        }
    }

    /// An input is never written over.
    pub fn protect<'a>(&self, inputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
        let (Self::Table(path, _) | Self::Report(path, _)) = self else { return Ok(()) };
        protect(path, inputs)
    }

    /// Writes a result of any kind. Without `-o` that is CSV, so a subcommand that has more to say prints it itself.
    /// `source` is the file after which a report is titled.
    pub fn write<T: Tabular>(&self, result: &T, source: &Path) -> Result<()> {
        self.write_table(&result.to_table()?, source)
    }

    /// The same, where the result's `keys` keep the types that their file gave them.
    pub fn write_keyed<T: Tabular>(&self, result: &T, keys: Originals, source: &Path) -> Result<()> {
        self.write_keyed_table(&result.to_table()?, keys, source)
    }

    pub fn write_table(&self, table: &ResultTable<'_>, source: &Path) -> Result<()> {
        self.write_keyed_table(table, Originals::default(), source)
    }

    pub fn write_keyed_table(&self, table: &ResultTable<'_>, keys: Originals, source: &Path) -> Result<()> {
        match self {
            Self::Summary | Self::Piped => print(|out| Format::Csv.write_table(table, out)),
            Self::Table(path, format) => write_whole(path, |out| format.write_keyed(table, keys, out)),
            Self::Report(path, review) => {
                let page = report::reviewed_page(table, review, &title(source))?;
                write_whole(path, |out| out.write_all(page.as_bytes()))
            }
        }
    }

    pub fn write_record(&self, record: &Record<'_>, keys: Originals, source: &Path) -> Result<()> {
        match self {
            Self::Summary => print(|out| terminal::explanation(&apportion::Summary::of(record, 0), out)),
            _ => self.write_keyed(record, keys, source),
        }
    }

    pub fn write_selection(&self, tested: &TestedSelection, source: &Path) -> Result<()> {
        let selection = &tested.selection;
        match self {
            Self::Summary => return print(|out| terminal::selection(selection, out)),
            // The columns do not say what the selection is worth.
            Self::Piped | Self::Table(..) => {
                selection.statement().iter().for_each(|sentence| terminal::tell("note", sentence))
            }
            Self::Report(..) => {}
        }
        self.write(tested, source)
    }
}

pub(crate) fn check_folder(path: &Path) -> Result<()> {
    if let Some(folder) = path.parent().filter(|folder| !folder.as_os_str().is_empty() && !folder.is_dir()) {
        refuse!(Input, "the folder {} does not exist; create it first", folder.display());
    }
    Ok(())
}

pub(crate) fn protect<'a>(output: &Path, inputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    let Ok(target) = output.canonicalize() else { return Ok(()) };
    if inputs.into_iter().any(|input| input.canonicalize().is_ok_and(|input| target.starts_with(input))) {
        refuse!(Input, "{} is an input too, and would be lost; choose another name", output.display());
    }
    Ok(())
}

/// Writes to standard output.
pub(crate) fn print(write: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout());
    write(&mut out).and_then(|()| out.flush()).map_err(Error::writing(Path::new("to standard output")))
}

pub(crate) fn title(source: &Path) -> String {
    format!("Explanation of {}", source.file_name().unwrap_or_default().to_string_lossy())
}
