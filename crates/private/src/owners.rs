//! The owners of the model and of the rows.

use apportion_core::{Explanation, Method, Result, Run, Table, memory, refuse};
use apportion_forest::{Forest, Schema};
use ndarray::{Array2, Array3, Axis, s};
use zeroize::Zeroizing;

use crate::compute::SHARES;
use crate::frames::Bytes;
use crate::network::Network;
use crate::outline::Outline;
use crate::padded::Padded;
use crate::plan::{Holding, MESSAGE, Plan};
use crate::ring::{Ring, entropy, split, zeros, zip};
use crate::steps::ProtocolSteps;
use crate::{Party, Protocol, Split, Terms, Traffic, fast::Fast, gates, paper::Paper};

/// What a data owner has at the end.
pub struct Outcome<'a> {
    /// The values of its own rows and features. With only some of the features, its predictions are NaN.
    pub explanation: Explanation,
    /// Its table.
    pub table: Table<'a>,
    /// What it sent.
    pub traffic: Traffic,
}

impl Party {
    /// The outline, and for each compute party its two messages.
    fn shares(&self, forest: &Forest, terms: Terms, run: &Run) -> Result<(Outline, Vec<[Bytes; 2]>)> {
        let padded = Padded::new(forest, terms, self.settings())?;
        let count = self.computers();
        let secrets = if self.settings().protocol == Protocol::Fast {
            split(&Fast::secrets(&padded, run)?, count)?
        } else {
            split(&Paper::secrets(&padded, run)?, count)?
        };
        let messages =
            split(&gates::node_words(&padded), count)?.into_iter().zip(secrets).map(Into::into).collect();
        Ok((padded.outline, messages))
    }

    /// Takes part as the model's owner, who learns only the table's size.
    ///
    /// # Errors
    /// The terms do not suit the model, and the others go on waiting. Or the run cannot take the model, or any party
    /// fails, and all stop.
    pub fn offer(&self, forest: &Forest, terms: impl Into<Terms>, run: &Run) -> Result<Traffic> {
        self.must_be(self.dealer() + 1..self.names.len(), "the model's owner")?;
        let terms = terms.into();
        terms.check(forest, self.settings())?;
        let (outline, messages) = self
            .shares(forest, terms, &run.stage(0.0, 0.0))
            .map_err(|error| self.decline(error, None, run))?;
        let outcome = self.session(None, run, |network| {
            (0..self.computers()).try_for_each(|peer| network.tell(peer, &MESSAGE.write(&outline)))?;
            let plan = network.plan()?;
            if plan.outline != outline {
                refuse!(Peer, "the compute parties have changed the model's sizes or terms");
            }
            self.start(&plan)?;
            messages
                .iter()
                .enumerate()
                .for_each(|(peer, pair)| pair.iter().for_each(|message| network.send(peer, message)));
            Ok(())
        });
        Ok(outcome?.1)
    }

    /// For a run with a shared model: writes `compute-N.shares` into the run's folder, for each compute party.
    ///
    /// # Errors
    /// The run has a model owner, the model is not supported, or a file cannot be written.
    pub fn write_shares(&self, forest: &Forest, terms: impl Into<Terms>, run: &Run) -> Result<()> {
        if !self.settings().shared_model {
            refuse!(Input, "this run has a model owner; make one with --shared-model");
        }
        let (outline, messages) = self.shares(forest, terms.into(), run)?;
        let tag = entropy(16)?;
        let write = |(name, pair)| {
            crate::config::write_secret(
                &self.folder.join(format!("{name}.shares")),
                &Zeroizing::new(SHARES.write(&(&*tag, &outline, pair))),
            )
        };
        self.names.iter().zip(messages).try_for_each(write)
    }

    /// Takes part as a data owner. `read` gets the schema of its features, and gives its table. If the table is split
    /// by columns, `columns` names those that it has.
    ///
    /// # Errors
    /// The table does not fit the model, or any party fails.
    pub fn explain<'t>(
        &self,
        columns: &[String],
        read: impl FnOnce(&Schema) -> Result<Table<'t>>,
        run: &Run,
    ) -> Result<Outcome<'t>> {
        self.must_be(self.computers()..self.dealer(), "a data owner")?;
        if columns.is_empty() != (self.settings().split == Split::Rows) {
            refuse!(Input, "name this owner's columns exactly if the run is split by columns");
        }
        if let Some(twice) = columns.iter().enumerate().find(|(at, column)| columns[..*at].contains(column)) {
            refuse!(Input, "the column {} is named twice", apportion_core::quoted(twice.1));
        }
        let ((explanation, table), traffic) = self.session(None, run, |network| {
            let (_, outline): (Vec<u8>, Outline) = MESSAGE.read(&network.agreed()?)?;
            outline.check(self.settings())?;
            let (features, schema) = part_of(&outline.schema, columns)?;
            let table = read(&schema)?;
            let reader = Forest::new(String::new(), schema, outline.outputs.clone(), Vec::new())?;
            let cells = reader.encode(&table)?;
            let feature_names = reader.bind(&table)?.feature_names();
            memory::ensure_fits(
                &[cells.len(), outline.outputs.base.len()],
                8,
                "the values",
                "bring fewer rows",
            )?;
            let holding = Holding { rows: cells.nrows(), features };
            (0..self.computers()).try_for_each(|peer| network.tell(peer, &MESSAGE.write(&holding)))?;
            let plan = network.plan()?;
            if plan.outline != outline || plan.holdings[self.place - self.computers()] != holding {
                refuse!(Peer, "the compute parties have changed the sizes");
            }
            self.start(&plan)?;
            let (values, base_values) = if self.settings().protocol == Protocol::Fast {
                exchange::<Fast>(network, &plan, &cells)?
            } else {
                exchange::<Paper>(network, &plan, &cells)?
            };
            let is_whole = holding.features.len() == outline.schema.width;
            let predictions = values.sum_axis(Axis(1)) + &base_values + if is_whole { 0.0 } else { f64::NAN };
            let method = self.describe(&outline, is_whole);
            Ok((
                Explanation {
                    values: values.into(),
                    stderr: None,
                    base_values,
                    predictions,
                    feature_names,
                    output_names: outline.outputs.names,
                    method,
                },
                table,
            ))
        })?;
        Ok(Outcome { explanation, table, traffic })
    }

    fn describe(&self, outline: &Outline, is_whole: bool) -> Method {
        let notes = [
            (true, "computed on secret shares"),
            (!is_whole, "the other owners' columns, and so the prediction, are not shown"),
            (self.settings().protocol == Protocol::PaperZeroCover, "no row takes a branch of zero cover"),
        ];
        Method {
            value: "Shapley".into(),
            removal: "path_dependent".into(),
            output: "raw".into(),
            unit: outline.outputs.link.unit().into(),
            exact: true,
            additive: is_whole,
            background_rows: None,
            notes: notes.into_iter().filter(|note| note.0).map(|note| note.1.into()).collect(),
        }
    }
}

/// The features that `columns` name, or else all, and their schema.
fn part_of(schema: &Schema, columns: &[String]) -> Result<(Vec<usize>, Schema)> {
    if columns.is_empty() {
        return Ok(((0..schema.width).collect(), schema.clone()));
    }
    let names = schema.feature_names();
    let features: Vec<usize> = (0..schema.width)
        .filter(|&at| {
            columns.iter().any(|column| *column == names[at] || column.replace(' ', "_") == names[at])
        })
        .collect();
    if features.len() != columns.len() || schema.has_unplaced_labels() {
        refuse!(
            Input,
            "each column must be one of the model's features, {}, and the model must say which of them are categories",
            apportion_core::listing(&names)
        );
    }
    let encodings = schema
        .encodings
        .iter()
        .filter_map(|(feature, encoding)| Some((features.binary_search(feature).ok()?, encoding.clone())))
        .collect();
    let part = Schema {
        width: features.len(),
        names: Some(features.iter().map(|&at| names[at].clone()).collect()),
        encodings,
        unplaced_labels: Vec::new(),
        ..schema.clone()
    };
    Ok((features, part))
}

/// Sends shares of the rows, batch by batch, and adds up the shares of their values and base values.
fn exchange<P: ProtocolSteps>(
    network: &mut Network<'_>,
    plan: &Plan,
    cells: &Array2<f64>,
) -> Result<(Array3<f64>, Array2<f64>)> {
    let party = network.party;
    let outputs = plan.outline.outputs.base.len();
    let unit = P::unit(&plan.outline);
    let owner = party.place - party.computers();
    let (rows, width) = cells.dim();
    let mut values = Array3::zeros((rows, width, outputs));
    let mut base_values = Array2::zeros((rows, outputs));
    for batch in plan.batches(party.settings()).filter(|batch| batch.owners.contains(&owner)) {
        let words = gates::row_words(
            &plan.outline,
            &plan.holdings[owner].features,
            cells.slice(s![batch.rows.clone(), ..]),
        );
        split(&words, party.computers())?
            .iter()
            .enumerate()
            .for_each(|(peer, message)| network.send(peer, message));
        let count = batch.rows.len();
        let mut sums = zeros::<P::Ring>((width * batch.rows.len() + 1) * outputs);
        for peer in 0..party.computers() {
            sums = zip(&sums, &network.receive(peer, sums.len())?, |sum, share| sum + share);
        }
        let number = |at: usize| sums[at].signed() as f64 * unit;
        values.slice_mut(s![batch.rows.clone(), .., ..]).indexed_iter_mut().for_each(
            |((row, feature, output), value)| *value = number((feature * outputs + output) * count + row),
        );
        base_values
            .slice_mut(s![batch.rows, ..])
            .indexed_iter_mut()
            .for_each(|((_, output), base)| *base = number(width * outputs * count + output));
        network.traffic.rounds += 1;
        network.progress(batch.done)?;
    }
    Ok((values, base_values))
}
