//! What is public: the model's outline and the table's size. Every message's length follows from them.

use apportion_core::{Result, refuse, saved};
use serde::{Deserialize, Serialize};

use crate::outline::Outline;
use crate::{Settings, Split};

pub(crate) const MESSAGE: saved::Format = saved::Format { name: "private message", version: 1 };

/// A batch holds about so many bytes per list, of which a party has several.
const BATCH_BYTES: usize = 1 << 26;

/// What one data owner brings.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Holding {
    pub rows: usize,
    /// Ascending.
    pub features: Vec<usize>,
}

/// Rows that are explained together.
pub(crate) struct Batch {
    pub owners: std::ops::Range<usize>,
    /// Among its owners' rows.
    pub rows: std::ops::Range<usize>,
    /// The share of all rows that is done after it.
    pub done: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub outline: Outline,
    pub holdings: Vec<Holding>,
}

impl Plan {
    pub fn check(&self, settings: &Settings) -> Result<()> {
        let Self { outline, holdings } = self;
        outline.check(settings)?;
        let all = Vec::from_iter(0..outline.schema.width);
        let mut features: Vec<usize> =
            holdings.iter().flat_map(|holding| &holding.features).copied().collect();
        features.sort_unstable();
        let fits = match settings.split {
            Split::Rows => holdings.iter().all(|holding| holding.features == all),
            Split::Columns => {
                features == all && holdings.iter().all(|holding| holding.rows == holdings[0].rows)
            }
        };
        if !fits || holdings.len() != settings.owners {
            let sizes: Vec<String> = holdings
                .iter()
                .map(|holding| format!("{} rows of {} features", holding.rows, holding.features.len()))
                .collect();
            refuse!(
                Peer,
                "the data owners' sizes differ: they have {}, but must have the same rows, and each of the {} features once",
                sizes.join(" and "),
                all.len()
            );
        }
        if let Some(most) = outline.max_rows.filter(|&most| self.rows(settings) > most) {
            refuse!(Peer, "{} rows were brought, but the model's owner allows {most}", self.rows(settings));
        }
        Ok(())
    }

    pub fn rows(&self, settings: &Settings) -> usize {
        self.holdings
            .iter()
            .take(if settings.split == Split::Rows { usize::MAX } else { 1 })
            .fold(0, |sum, holding| holding.rows.saturating_add(sum))
    }

    pub fn batches(&self, settings: &Settings) -> impl Iterator<Item = Batch> {
        let size = (BATCH_BYTES / self.outline.row_bytes(settings.protocol))
            .clamp(1, settings.batch_rows.unwrap_or(usize::MAX));
        let together = if settings.split == Split::Rows { 1 } else { self.holdings.len() };
        let all = self.rows(settings);
        let mut done = 0;
        let cuts = (0..self.holdings.len()).step_by(together).flat_map(move |first| {
            (0..self.holdings[first].rows).step_by(size).map(move |start| (first, start))
        });
        cuts.map(move |(first, start)| {
            let rows = start..self.holdings[first].rows.min(start + size);
            done += rows.len();
            Batch { owners: first..first + together, rows, done: done as f64 / all as f64 }
        })
    }
}
