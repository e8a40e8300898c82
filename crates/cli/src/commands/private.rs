//! `apportion private`: one command per party, and a demo that starts them all.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use apportion::forest::Schema;
use apportion::io::{check_writable, write_whole};
use apportion::private::{self, ModelTerms, Party, Protocol, Settings, Split, Terms, Traffic};
use apportion::{Error, Forest, Record, Result, listing};
use clap::{Args, Subcommand};

use crate::destination::{Destination, check_folder, print, protect};
use crate::flags::{Model, Reading};
use crate::progress::watched_run;
use crate::terminal::tell;

#[derive(Args)]
#[command(
    after_help = "Every party must follow the protocol, and the dealer must collude with nobody. The code is unaudited.

Examples:
  apportion private demo model.json rows.csv -o values.csv
  apportion private init run
  apportion private compute run --party 1      and so on, each party with run.json and its own key"
)]
pub(crate) struct Private {
    #[command(subcommand)]
    role: Role,
}

#[derive(Subcommand)]
enum Role {
    /// Write a new run's settings, and a key for each party
    Init {
        /// A new folder
        folder: PathBuf,
        #[command(flatten)]
        agreement: Agreement,
        /// A compute party's HOST:PORT; give one for each [default: free ports on 127.0.0.1]
        #[arg(long, value_name = "HOST:PORT", conflicts_with = "compute")]
        address: Vec<String>,
        /// How many data owners there are
        #[arg(long, value_name = "COUNT", default_value_t = 1)]
        owners: usize,
        /// How the table is divided among them: rows or columns
        #[arg(long, default_value_t)]
        split: Split,
        /// The compute parties hold shares of the model, from `private share`, and no model owner takes part
        #[arg(long)]
        shared_model: bool,
    },
    /// Say what a run would cost
    Estimate {
        #[command(flatten)]
        offer: Offer,
        /// How many rows would be explained
        #[arg(long, value_name = "COUNT")]
        rows: usize,
        #[command(flatten)]
        agreement: Agreement,
    },
    /// Serve as the dealer
    Dealer(Seat),
    /// Serve as a compute party
    Compute {
        #[command(flatten)]
        seat: Seat,
        /// Which one, counted from 1
        #[arg(long, value_name = "NUMBER")]
        party: usize,
        /// Listen here, and not at its address in the run
        #[arg(long, value_name = "HOST:PORT")]
        listen: Option<String>,
    },
    /// Take part as the model's owner
    Model {
        #[command(flatten)]
        seat: Seat,
        #[command(flatten)]
        offer: Offer,
    },
    /// Split a model into a file for each compute party, for a run with --shared-model
    Share {
        /// The run's folder
        folder: PathBuf,
        #[command(flatten)]
        offer: Offer,
    },
    /// Take part as a data owner, and get the values
    Data {
        #[command(flatten)]
        seat: Seat,
        #[command(flatten)]
        rows: Rows,
        /// Which one, counted from 1
        #[arg(long, value_name = "NUMBER", default_value_t = 1)]
        party: usize,
        /// This owner's features, if the table is split by columns
        #[arg(long, value_name = "NAME,NAME", value_delimiter = ',')]
        columns: Vec<String>,
    },
    /// Run every party as its own process on this computer
    Demo {
        #[command(flatten)]
        offer: Offer,
        #[command(flatten)]
        rows: Rows,
        #[command(flatten)]
        agreement: Agreement,
    },
}

#[derive(Args)]
struct Agreement {
    /// fast, paper or paper_zero_cover
    #[arg(long, default_value_t)]
    protocol: Protocol,
    /// How many compute parties there are
    #[arg(long, value_name = "COUNT", default_value_t = 2)]
    compute: usize,
    /// The deepest tree that is taken, up to 12. Each level quadruples the cost
    #[arg(long, value_name = "DEPTH", default_value_t = Settings::default().max_depth)]
    max_depth: usize,
    /// The most rows in one batch [default: as many as fit in about 1 GB]
    #[arg(long, value_name = "COUNT")]
    batch_rows: Option<usize>,
    /// How long a party waits for another, to start or to answer
    #[arg(long, value_name = "SECONDS", default_value_t = Settings::default().timeout)]
    timeout: f64,
}

impl Agreement {
    fn settings(&self) -> Result<Settings> {
        let &Self { protocol, compute, max_depth, batch_rows, timeout } = self;
        Settings { protocol, max_depth, batch_rows, timeout, ..Settings::default() }.on_loopback(compute)
    }
}

#[derive(Args)]
struct Offer {
    #[command(flatten)]
    model: Model,
    /// The most rows that may be explained. Values reveal the model bit by bit
    #[arg(long, value_name = "COUNT")]
    max_rows: Option<usize>,
    /// Pad the trees to this depth, to hide their own
    #[arg(long)]
    depth: Option<usize>,
    /// Pad each feature whose categories the model does not list to this many codes; the number is public [default: 16384]
    #[arg(long, value_name = "COUNT")]
    categories: Option<usize>,
}

impl Offer {
    fn terms(&self) -> Terms {
        ModelTerms { max_rows: self.max_rows, depth: self.depth }.with_categories(self.categories)
    }

    fn load(&self) -> Result<Forest> {
        let forest = self.model.load()?;
        if self.terms().pads_to_the_limit(&forest) {
            tell(
                "note",
                "the model does not list its categories, so each such feature is padded to 16384; a lower --categories saves traffic",
            );
        }
        Ok(forest)
    }
}

/// A result must not be lost to a bad name once the run is used, nor replace one of the run's files.
fn check_output(path: &Path, folder: &Path) -> Result<()> {
    check_folder(path)?;
    check_writable(path)?;
    protect(path, [&folder.join("run.json")])
}

#[derive(Args)]
struct Seat {
    /// The folder with run.json and this party's key
    folder: PathBuf,
    /// Save the number and size of the messages that were sent, as JSON
    #[arg(long, value_name = "FILE")]
    traffic: Option<PathBuf>,
}

impl Seat {
    fn take(&self, name: &str, work: impl FnOnce(&Party) -> Result<Traffic>) -> Result<()> {
        self.traffic.iter().try_for_each(|path| check_output(path, &self.folder))?;
        let mut party = Party::open(&self.folder, name)?;
        party.on_start = Box::new(|cost| tell("note", &cost.to_string()));
        let traffic = work(&party)?;
        self.traffic
            .iter()
            .try_for_each(|path| write_whole(path, |out| Ok(serde_json::to_writer(out, &traffic)?)))
    }
}

#[derive(Args)]
struct Rows {
    /// The rows to explain
    data: PathBuf,
    /// Save the result as .csv, .parquet, .json or an .html report; - is CSV on standard output
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Copy a column to the output, to identify the rows; may be repeated
    #[arg(long, value_name = "COLUMN")]
    id: Vec<String>,
    #[command(flatten)]
    reading: Reading,
}

impl Rows {
    /// Checks all that needs no other party, and says where the values will go.
    fn check(&self, folder: &Path, columns: &[String]) -> Result<Destination> {
        let destination = Destination::of(self.out.as_deref())?;
        destination.protect([&self.data])?;
        if let Destination::Table(path, _) | Destination::Report(path, _) = &destination {
            check_output(path, folder)?;
        }
        let keys = self.id.iter().filter(|key| !columns.contains(key));
        self.reading.check(&self.data, columns.iter().chain(keys).cloned().collect())?;
        Ok(destination)
    }

    fn explain(&self, party: &Party, columns: &[String], destination: &Destination) -> Result<Traffic> {
        let mut keys = Vec::new();
        let mut typed_keys = Default::default();
        let read = |schema: &Schema| {
            let loaded = self.reading.read(&self.data, schema, self.id.clone(), &[])?;
            keys = loaded.carried;
            typed_keys = loaded.typed_keys;
            Ok(loaded.table)
        };
        let found = party.explain(columns, read, &watched_run(None))?;
        let data = (0..found.table.width()).map(|feature| Some(found.table.column(feature))).collect();
        destination
            .write_record(&Record::new(found.explanation, data, keys)?, typed_keys, &self.data)
            .map(|()| found.traffic)
    }
}

pub(crate) fn run(arguments: &Private, launcher: &[OsString]) -> Result<()> {
    match &arguments.role {
        &Role::Init { ref folder, ref agreement, ref address, owners, split, shared_model } => {
            let settings = agreement.settings()?;
            let addresses = if address.is_empty() { &settings.addresses } else { address }.clone();
            let names =
                private::init(folder, Settings { addresses, owners, split, shared_model, ..settings })?;
            print(|out| {
                writeln!(
                    out,
                    "Give each party run.json and its own key, and keep no other key: {}.",
                    listing(&names)
                )
            })
        }
        Role::Estimate { offer, rows, agreement } => {
            let cost = private::estimate(&offer.load()?, offer.terms(), *rows, &agreement.settings()?)?;
            print(|out| writeln!(out, "{cost}."))
        }
        Role::Dealer(seat) => seat.take("dealer", |party| party.deal(&watched_run(None))),
        Role::Compute { seat, party, listen } => seat
            .take(&format!("compute-{party}"), |party| party.compute(listen.as_deref(), &watched_run(None))),
        Role::Model { seat, offer } => {
            seat.traffic.iter().try_for_each(|path| protect(path, [&offer.model.model]))?;
            seat.take("model", |party| party.offer(&offer.load()?, offer.terms(), &watched_run(None)))
        }
        Role::Share { folder, offer } => {
            Party::open(folder, "dealer")?.write_shares(&offer.load()?, offer.terms(), &watched_run(None))
        }
        Role::Data { seat, rows, party, columns } => {
            seat.traffic.iter().try_for_each(|path| protect(path, [&rows.data]))?;
            let destination = rows.check(&seat.folder, columns)?;
            seat.take(&format!("data-{party}"), |party| rows.explain(party, columns, &destination))
        }
        Role::Demo { offer, rows, agreement } => demo(offer, rows, agreement, launcher),
    }
}

/// A party's process, which does not outlive the demo.
struct Spawned(Child);

impl Drop for Spawned {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// This process is the data owner.
fn demo(offer: &Offer, rows: &Rows, agreement: &Agreement, launcher: &[OsString]) -> Result<()> {
    let settings = agreement.settings()?;
    let folder = tempfile::tempdir().map_err(Error::writing(Path::new("a temporary folder")))?;
    let destination = rows.check(folder.path(), &[])?;
    destination.protect([&offer.model.model])?;
    // The model owner's own messages are not shown.
    private::estimate(&offer.load()?, offer.terms(), 0, &settings)?;
    private::init(folder.path(), settings)?;
    let spawn = |role: &str, rest: Vec<OsString>| {
        let mut command = Command::new(&launcher[0]);
        command
            .args(&launcher[1..])
            .args(["private", role])
            .arg(folder.path())
            .args(rest)
            .stdin(Stdio::null())
            .stderr(Stdio::null());
        command
            .spawn()
            .map(Spawned)
            .map_err(|error| Error::Peer(format!("cannot start a process for the {role} ({error})")))
    };
    let terms = [
        offer.max_rows.map(|rows| format!("--max-rows={rows}")),
        offer.depth.map(|depth| format!("--depth={depth}")),
        offer.categories.map(|categories| format!("--categories={categories}")),
        offer.model.missing.map(|mark| format!("--missing={mark}")),
    ];
    let terms = terms.into_iter().flatten().chain(["--".into()]).map(OsString::from).chain([offer
        .model
        .model
        .clone()
        .into()]);
    let computers =
        (1..=agreement.compute).map(|party| spawn("compute", vec![format!("--party={party}").into()]));
    let _parties = computers
        .chain([spawn("dealer", Vec::new()), spawn("model", terms.collect())])
        .collect::<Result<Vec<_>>>()?;
    Seat { folder: folder.path().to_owned(), traffic: None }
        .take("data-1", |party| rows.explain(party, &[], &destination))
}
