//! One run's folder: `run.json`, which every party has, and a key for each.

use std::fs::OpenOptions;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use apportion_core::{Error, Result, listing, named_choice, quoted, refuse};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

const VERSION: u32 = 1;
const MOST_PARTIES: usize = 32;
pub(crate) const MOST_DEPTH: usize = 12;

named_choice! {
    /// How the values are computed.
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    Protocol as "protocol" {
        /// The model's owner turns it into a polynomial first.
        #[default]
        Fast = "fast",
        /// All work is done on shares of the trees themselves.
        Paper = "paper",
        /// The same, where no row ever takes a branch of zero cover.
        PaperZeroCover = "paper_zero_cover",
    }
}

named_choice! {
    /// How the table is divided among its owners.
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    Split as "split" {
        /// Each has whole rows.
        #[default]
        Rows = "rows",
        /// Each has some columns of the same rows, in the same order.
        Columns = "columns",
    }
}

/// What all parties agree on beforehand.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// How the values are computed.
    pub protocol: Protocol,
    /// Each compute party's `HOST:PORT`. Nobody else listens.
    pub addresses: Vec<String>,
    /// How many data owners there are.
    pub owners: usize,
    /// How the table is divided among them.
    pub split: Split,
    /// Whether the compute parties hold shares of the model already, so that no model owner takes part.
    pub shared_model: bool,
    /// The deepest tree that is taken. Each level quadruples the cost.
    pub max_depth: usize,
    /// The most rows in one batch; by default as many as fit in about 1 GB.
    pub batch_rows: Option<usize>,
    /// How many seconds a party waits for another, to start or to answer.
    pub timeout: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            protocol: Protocol::Fast,
            addresses: Vec::new(),
            owners: 1,
            split: Split::Rows,
            shared_model: false,
            max_depth: 8,
            batch_rows: None,
            timeout: 120.0,
        }
    }
}

impl Settings {
    /// Gives each of `count` compute parties a port that is free now, on this computer's loopback address.
    ///
    /// # Errors
    /// There is none.
    pub fn on_loopback(self, count: usize) -> Result<Self> {
        let listeners: std::io::Result<Vec<_>> =
            (0..count.min(MOST_PARTIES + 1)).map(|_| std::net::TcpListener::bind("127.0.0.1:0")).collect();
        let addresses =
            listeners.and_then(|all| all.iter().map(|own| Ok(own.local_addr()?.to_string())).collect());
        Ok(Self {
            addresses: addresses
                .map_err(|error| Error::Peer(format!("no port is free on 127.0.0.1 ({error})")))?,
            ..self
        })
    }

    pub(crate) fn check(&self) -> Result<()> {
        if !(2..=MOST_PARTIES).contains(&self.addresses.len()) || !(1..=MOST_PARTIES).contains(&self.owners) {
            refuse!(
                Input,
                "a run takes 2 to {MOST_PARTIES} compute parties, and 1 to {MOST_PARTIES} data owners"
            );
        }
        if let Some(address) = self
            .addresses
            .iter()
            .find(|own| own.rsplit_once(':').is_none_or(|(_, port)| port.parse::<u16>().is_err()))
        {
            refuse!(Input, "the address {} must be HOST:PORT", quoted(address));
        }
        if !(1..=MOST_DEPTH).contains(&self.max_depth)
            || self.batch_rows == Some(0)
            || !(0.1..=1e6).contains(&self.timeout)
        {
            refuse!(
                Input,
                "the depth limit must be from 1 to {MOST_DEPTH}, a batch needs a row, and the time-out must be from 0.1 to a million seconds"
            );
        }
        if self.shared_model && self.protocol == Protocol::Fast {
            refuse!(
                Input,
                "the fast protocol needs the model's owner; use protocol \"paper\" for a model that exists only as shares"
            );
        }
        Ok(())
    }

    /// The compute parties come first, then the data owners, the dealer, and the model owner if there is one.
    pub(crate) fn names(&self) -> Vec<String> {
        let numbered =
            |role: &'static str, count: usize| (1..=count).map(move |number| format!("{role}-{number}"));
        let single =
            ["dealer", "model"].into_iter().take(2 - usize::from(self.shared_model)).map(String::from);
        numbered("compute", self.addresses.len()).chain(numbered("data", self.owners)).chain(single).collect()
    }
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    version: u32,
    run: String,
    pub settings: Settings,
    /// In PEM, by party.
    pub certificates: std::collections::BTreeMap<String, String>,
}

/// Creates a file that only its owner can read. An earlier one is never replaced.
pub(crate) fn write_secret(path: &Path, content: &[u8]) -> Result<()> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.write(true).create_new(true).open(path).map_err(Error::writing(path))?;
    file.write_all(content).inspect_err(|_| drop(std::fs::remove_file(path))).map_err(Error::writing(path))
}

/// Writes `run.json` and each party's `NAME.key` into `folder`, which must be new or empty. Returns their names.
///
/// # Errors
/// The settings are out of range, or the files cannot be written.
pub fn init(folder: &Path, settings: Settings) -> Result<Vec<String>> {
    settings.check()?;
    std::fs::create_dir_all(folder).map_err(Error::writing(folder))?;
    if std::fs::read_dir(folder).map_err(Error::reading(folder))?.next().is_some() {
        refuse!(Input, "{} is not empty; each run needs a new folder", folder.display());
    }
    let names = settings.names();
    let run = crate::ring::entropy(16)?.iter().map(|byte| format!("{byte:02x}")).collect();
    let mut config = Config { version: VERSION, run, settings, certificates: Default::default() };
    for name in &names {
        let (certificate, key) = crate::tls::identity(name)?;
        write_secret(&folder.join(format!("{name}.key")), key.as_bytes())?;
        config.certificates.insert(name.clone(), certificate);
    }
    write_secret(&folder.join("run.json"), &serde_json::to_vec_pretty(&config).expect("plain data"))?;
    Ok(names)
}

/// One participant of one run.
pub struct Party {
    pub(crate) config: Config,
    pub(crate) names: Vec<String>,
    /// Its place among the names.
    pub(crate) place: usize,
    pub(crate) folder: PathBuf,
    /// Hears what the run will cost, before any secret is sent.
    pub on_start: Box<dyn Fn(&crate::Cost) + Send + Sync>,
}

impl Party {
    /// The party `name`, such as `data-1`, of the run in `folder`.
    ///
    /// # Errors
    /// The folder holds no valid run, or no such party.
    pub fn open(folder: &Path, name: &str) -> Result<Self> {
        let path = folder.join("run.json");
        let damaged = |error| Error::Input(format!("{}: run.json is damaged ({error})", folder.display()));
        let text = std::fs::read_to_string(&path).map_err(Error::reading(&path))?;
        let found: serde_json::Value =
            serde_json::from_str(text.trim_start_matches('\u{feff}')).map_err(damaged)?;
        if found["version"] != VERSION {
            refuse!(
                Input,
                "{} is not of format version {VERSION}, the only one known; upgrade apportion",
                path.display()
            );
        }
        let config: Config = serde_json::from_value(found).map_err(damaged)?;
        config.settings.check()?;
        let names = config.settings.names();
        let Some(place) = names.iter().position(|own| own == name) else {
            refuse!(Input, "this run has no party {}; it has {}", quoted(name), listing(&names))
        };
        Ok(Self { config, names, place, folder: folder.to_owned(), on_start: Box::new(|_| ()) })
    }

    /// What all parties agreed on.
    pub fn settings(&self) -> &Settings {
        &self.config.settings
    }

    pub(crate) fn computers(&self) -> usize {
        self.settings().addresses.len()
    }

    pub(crate) fn dealer(&self) -> usize {
        self.computers() + self.settings().owners
    }

    pub(crate) fn timeout(&self) -> Duration {
        Duration::from_secs_f64(self.settings().timeout)
    }

    pub(crate) fn file(&self, extension: &str) -> PathBuf {
        self.folder.join(format!("{}.{extension}", self.names[self.place]))
    }

    pub(crate) fn key(&self) -> Result<Zeroizing<Vec<u8>>> {
        std::fs::read(self.file("key")).map(Zeroizing::new).map_err(Error::reading(&self.file("key")))
    }

    /// What two parties compare when they meet.
    pub(crate) fn greeting(&self) -> Vec<u8> {
        serde_json::to_vec(&(VERSION, &self.config.run, self.settings())).expect("plain data")
    }

    fn used_up(&self) -> Error {
        Error::Peer(format!(
            "{} has served this run before, and a run's material is used once; make a new run with `private init`",
            self.names[self.place]
        ))
    }

    /// The refusal of a party that has served the run.
    pub(crate) fn check_unused(&self) -> Result<()> {
        if self.file("used").exists() { Err(self.used_up()) } else { Ok(()) }
    }

    /// Checks that [`spend`](Self::spend) will be able to write its note.
    pub(crate) fn check_folder(&self) -> Result<()> {
        let trial = self.file(&format!("trial-{}", std::process::id()));
        write_secret(&trial, &[])?;
        std::fs::remove_file(&trial).map_err(Error::writing(&trial))
    }

    /// Notes that this party has served the run, which it does only once.
    pub(crate) fn spend(&self) -> Result<()> {
        match write_secret(&self.file("used"), self.config.run.as_bytes()) {
            Err(Error::Write { source, .. }) if source.kind() == std::io::ErrorKind::AlreadyExists => {
                Err(self.used_up())
            }
            outcome => outcome,
        }
    }
}
