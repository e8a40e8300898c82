//! What `apportion explain` can ask of an explainer besides plain values.

use std::num::NonZeroUsize;
use std::path::Path;

use apportion::io::Originals;
use apportion::ndarray::{Array2, ArrayView3, Axis};
use apportion::report::number;
use apportion::result_table::{Axes, Labelled, Role};
use apportion::{
    Displayed, GroupSearch, Interactions, Key, Listing, Optimizer, PairedRecord, RankOptions, Result, Rows,
    Table, Tabular, TreeExplainer, refuse,
};
use clap::Args;

use super::streaming::{DataColumns, record};
use crate::destination::{Destination, print};
use crate::flags::{Seeded, positions};
use crate::terminal;

#[derive(Args)]
#[command(next_help_heading = "Other questions")]
pub(crate) struct Question {
    /// Divide the credit among pairs: a column per feature alone, then one per pair, named A:B
    #[arg(long, group = "asked")]
    interactions: bool,
    /// Order the features from those that raise the output most to those that lower it most
    #[arg(long, group = "asked")]
    rank: bool,
    /// How the search for that order moves: adam or ascent
    #[arg(long, default_value = "adam", requires = "rank")]
    optimizer: Optimizer,
    /// How many steps that search takes
    #[arg(long, value_name = "COUNT", default_value_t = 100, requires = "rank")]
    steps: usize,
    /// Its learning rate [default: one that suits any scale]
    #[arg(long, requires = "rank")]
    rate: Option<f64>,
    /// Give the output as the features are revealed, or hidden, in the order of their values; or with --rank, of their scores
    #[arg(long, conflicts_with_all = ["interactions", "best_group", "group_value"])]
    curves: bool,
    /// Find each row's best group of this many features: 1 marks a member
    #[arg(long, value_name = "SIZE", group = "asked")]
    best_group: Option<NonZeroUsize>,
    /// How many groups of each size the search keeps
    #[arg(long, value_name = "COUNT", default_value_t = 10, requires = "best_group")]
    beam: usize,
    /// Search for the group that lowers the output most
    #[arg(long, requires = "best_group")]
    lowest: bool,
    /// Give the value of these features acting as one
    #[arg(long, value_name = "COLUMN,...", value_delimiter = ',', group = "asked")]
    group_value: Vec<String>,
}

/// Where an answer goes, and what is written beside it.
pub(crate) struct Delivery<'a> {
    pub destination: &'a Destination,
    pub source: &'a Path,
    pub table: &'a Table<'a>,
    pub keys: Vec<Key<'a>>,
    pub typed_keys: Originals,
    pub columns: &'a DataColumns,
}

impl Delivery<'_> {
    fn is_printed(&self) -> bool {
        matches!(self.destination, Destination::Summary)
    }

    pub fn pairs(self, Interactions { values, explanation }: Interactions) -> Result<()> {
        let is_printed = self.is_printed();
        let singles = Displayed::from(record(explanation, self.table, self.keys, self.columns)?);
        let paired = PairedRecord { values, singles };
        if !is_printed {
            return self.destination.write_keyed(&paired, self.typed_keys, self.source);
        }
        let table = paired.to_table()?;
        let lines = table.lines(0..table.rows());
        let effects =
            table.fields().iter().filter(|(_, role, _)| *role == Role::Value).map(|(name, _, field)| {
                (
                    name.clone(),
                    lines.clone().map(|line| field.number(line).abs()).sum::<f64>()
                        / lines.clone().count() as f64,
                )
            });
        let explanation = &paired.singles.record.explanation;
        print_means(&[("base_value", &explanation.base_values), ("prediction", &explanation.predictions)])?;
        print(|out| terminal::bars("mean |effect|", effects.collect(), out))
    }
}

fn print_means(totals: &[(&str, &Array2<f64>)]) -> Result<()> {
    print(|out| {
        totals.iter().try_for_each(|(name, total)| {
            writeln!(out, "mean {name} {}", number(total.mean().unwrap_or(0.0)))
        })
    })
}

/// A bar for each of `names`, as long as the mean size of its numbers.
fn print_sizes(title: &str, names: &[String], numbers: ArrayView3<'_, f64>) -> Result<()> {
    let sizes = numbers.axis_iter(Axis(1)).map(|column| column.abs().mean().unwrap_or(0.0));
    print(|out| terminal::bars(title, names.iter().cloned().zip(sizes).collect(), out))
}

impl Question {
    /// Whether something other than plain values is asked for.
    pub fn is_asked(&self) -> bool {
        self.interactions
            || self.rank
            || self.curves
            || self.best_group.is_some()
            || !self.group_value.is_empty()
    }

    /// Whether pairs are asked for, which is all that estimators answer besides values.
    pub fn only_pairs(&self) -> Result<bool> {
        if self.is_asked() && !self.interactions {
            refuse!(
                Input,
                "rankings, curves and groups come from the exact tree kernels; drop the estimator and its removal rule"
            );
        }
        Ok(self.interactions)
    }

    /// Each run is dropped before anything is printed, since its progress bar must be gone by then.
    pub fn answer(
        &self,
        explainer: &TreeExplainer,
        rows: Rows<'_>,
        seeded: &Seeded,
        delivery: Delivery<'_>,
    ) -> Result<()> {
        let is_printed = delivery.is_printed();
        if self.interactions && is_printed {
            let pairs = explainer.strongest_pairs(rows, &seeded.run())?;
            let entries = pairs
                .into_iter()
                .map(|pair| (format!("{} : {}", pair.names.0, pair.names.1), 2.0 * pair.strength));
            return print(|out| {
                writeln!(out, "pairs, by {}", explainer.method())?;
                terminal::bars("mean |effect|", entries.collect(), out)
            });
        }
        if self.interactions {
            let interactions = explainer.interactions(rows, &seeded.run())?;
            return delivery.pairs(interactions);
        }
        let Delivery { destination, source, table, keys, typed_keys, .. } = delivery;
        let names = explainer.player_names(table)?;
        let method = Some(explainer.method().clone());
        let axes =
            Axes { feature_names: names.clone(), output_names: explainer.output_names(), method, keys };
        let ranking = RankOptions { optimizer: self.optimizer, steps: self.steps, rate: self.rate };
        if self.curves {
            let scores = match self.rank {
                true => explainer.rank(table, ranking, &seeded.run())?.scores,
                false => explainer.explain(rows, &seeded.run())?.values.into_f64(),
            };
            let answer = explainer.curves(table, scores.view(), &seeded.run())?;
            if !is_printed {
                return destination.write_keyed(&Labelled { answer, axes }, typed_keys, source);
            }
            let [insertion, deletion] = answer.scores();
            print_means(&[("insertion_score", &insertion), ("deletion_score", &deletion)])
        } else if self.rank {
            let answer = explainer.rank(table, ranking, &seeded.run())?;
            if !is_printed {
                return destination.write_keyed(&Labelled { answer, axes }, typed_keys, source);
            }
            print_means(&[("objective", &answer.objective)])?;
            print_sizes("mean |score|", &names, answer.scores.view())
        } else if let Some(size) = self.best_group {
            let search = GroupSearch { size: size.get(), beam: self.beam, lowest: self.lowest };
            let answer = explainer.best_group(table, search, &seeded.run())?;
            if !is_printed {
                return destination.write_keyed(&Labelled { answer, axes }, typed_keys, source);
            }
            print_means(&[("group_value", &answer.values)])?;
            print_sizes("share of the best groups", &names, answer.membership(names.len()).view())
        } else {
            let values =
                explainer.group_value(table, &positions(&self.group_value, &names)?, &seeded.run())?;
            if is_printed {
                return print_sizes(
                    "mean |value|",
                    &["group_value".into()],
                    values.view().insert_axis(Axis(1)),
                );
            }
            let mut listing = axes.start::<Listing<'_>>(table.rows())?;
            listing.push_total("group_value", values.view())?;
            let title = format!("values of the group {}", self.group_value.join(", "));
            Listing::describe(&mut listing, &title, axes.method.as_ref());
            destination.write_keyed_table(&listing, typed_keys, source)
        }
    }
}
