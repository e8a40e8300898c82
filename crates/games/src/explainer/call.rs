//! One call of an explainer: its rows take their routes, and their values are gathered.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Arc;

use apportion_core::{Explanation, Interactions, Result, Run, refuse};
use ndarray::{Array2, Array3, Array4, Axis, aview1, s};

use super::effort::Effort;
use super::prepared::{Prepared, Remover, batch_rows, predict};
use super::route::{Route, choose};
use crate::batch_check::BatchCheck;
use crate::by_donor::{Job, ROUND_ROWS, Setting, Shared, Walk};
use crate::control::{Derivatives, Known, correct};
use crate::differences::Differences;
use crate::estimate::refined;
use crate::removal::{ImputedGame, Imputer, RegressedGame};
use crate::{Estimate, EstimateOptions, Estimator, Frontier, Game, Model, Place, PlacedRows, Rule, estimate};

/// Rows that share their coalitions are explained in groups whose worths are at most this many numbers.
const GROUP_WORTHS: usize = 1 << 23;

pub(super) struct Call<'a> {
    model: &'a dyn Model,
    prepared: &'a Prepared,
    rows: PlacedRows<'a>,
    /// Rows by outputs.
    predictions: Array2<f64>,
    options: EstimateOptions,
    batch_check: BatchCheck,
}

/// A row that shares its sample of coalitions with others that have as many players.
pub(super) struct Entrant {
    pub row: usize,
    /// The players who can matter to it, ascending.
    pub roster: Arc<[usize]>,
}

/// The results so far. A player who cannot matter to a row keeps its zeros.
struct Sheet {
    values: Array3<f64>,
    stderr: Array3<f64>,
    pairs: Array4<f64>,
    effort: Effort,
    rows_done: usize,
}

impl Sheet {
    /// Counts so many more rows as done, and gives the run for them.
    fn stage(&mut self, rows: usize, run: &Run) -> Run {
        self.rows_done += rows;
        let all = self.values.dim().0 as f64;
        run.stage((self.rows_done - rows) as f64 / all, self.rows_done as f64 / all)
    }

    fn enter(&mut self, group: &[Entrant], estimate: &Estimate) {
        let outputs = self.values.dim().2;
        for ((place, series), &value) in estimate.values.indexed_iter() {
            let Entrant { row, roster: ref players } = group[series / outputs];
            let output = series % outputs;
            let player = players[place];
            self.values[(row, player, output)] = value;
            self.stderr[(row, player, output)] = estimate.stderr[(place, series)];
            if let Some(halves) = estimate.pairs.as_ref().map(|pairs| pairs.slice(s![place, .., series])) {
                players
                    .iter()
                    .zip(halves)
                    .for_each(|(&other, &half)| self.pairs[(row, player, other, output)] = half);
                self.pairs[(row, player, player, output)] = value - halves.sum();
            }
        }
        self.effort.add_shared(estimate);
    }
}

impl<'a> Call<'a> {
    pub fn new(
        model: &'a dyn Model,
        prepared: &'a Prepared,
        rows: PlacedRows<'a>,
        pairs: bool,
        run: &Run,
    ) -> Result<Self> {
        let options = EstimateOptions { pairs, ..prepared.options.estimate.clone() };
        options.check(prepared.options.players.count())?;
        let outputs = prepared.base.len();
        let predictions = match rows.count() {
            0 => Array2::zeros((0, outputs)),
            _ => predict(model, rows, &prepared.options, &run.stage(0.0, 0.0))?,
        };
        if predictions.ncols() != outputs {
            refuse!(
                Input,
                "the model gave {} outputs for these rows, but {outputs} for the background",
                predictions.ncols()
            );
        }
        Ok(Self { model, prepared, rows, predictions, options, batch_check: BatchCheck::default() })
    }

    pub fn explain(
        self,
        names: &[String],
        derivatives: Option<&[Derivatives]>,
        run: &Run,
    ) -> Result<Interactions> {
        let Prepared { options, base, .. } = self.prepared;
        let shape = (self.rows.count(), options.players.count(), base.len());
        let sides = if self.options.pairs { shape.1 } else { 0 };
        let mut sheet = Sheet {
            values: Array3::zeros(shape),
            stderr: Array3::zeros(shape),
            pairs: Array4::zeros((shape.0, sides, sides, shape.2)),
            effort: Effort::default(),
            rows_done: 0,
        };
        self.fill(&mut sheet, derivatives, run)?;
        let mut method = self.prepared.describe(&sheet.effort, self.options.pairs);
        let stderr = (!method.exact).then_some(sheet.stderr);
        if let Some(note) = self.batch_check.note() {
            method.exact = false;
            method.notes.push(note);
        }
        let explanation = Explanation {
            values: sheet.values.into(),
            stderr,
            base_values: Array2::from_shape_fn(self.predictions.dim(), |(_, output)| base[output]),
            predictions: self.predictions,
            feature_names: options.players.names(names),
            output_names: (base.len() > 1)
                .then(|| (0..base.len()).map(|output| output.to_string()).collect()),
            method,
        };
        Ok(Interactions { values: sheet.pairs.into(), explanation })
    }

    fn fill(&self, sheet: &mut Sheet, derivatives: Option<&[Derivatives]>, run: &Run) -> Result<()> {
        let Prepared { background, options, remover, donors, .. } = self.prepared;
        let differences = Differences {
            keys: self.model.keys(),
            rows: self.rows,
            donors: background.placed(),
            players: &options.players,
        };
        let takes_donors_apart =
            matches!(remover, Remover::Imputed(Imputer::Whole)) && !options.control && !self.options.pairs;
        let by_donor = Walk::of(&self.options.value).filter(|_| takes_donors_apart).map(|walk| {
            let setting = Setting {
                model: self.model,
                differences,
                donors,
                predictions: &self.predictions,
                options: &self.options,
                walk,
                batch_rows: batch_rows(self.model, options),
                batch_check: &self.batch_check,
            };
            (setting, Shared::new(&self.options))
        });
        let mut groups = BTreeMap::<_, Vec<Entrant>>::new();
        // Unions and listed sets name players, so only then must the rows of a group have the same ones.
        let names_players =
            self.options.unions.is_some() || matches!(self.options.frontier, Frontier::Sets(_));
        let mut jobs = Vec::new();
        let mut waiting_rows: usize = 0;
        for row in 0..self.rows.count() {
            let contrast = (options.removal == Rule::Interventional).then(|| differences.contrast(row));
            let route = match (contrast, &by_donor) {
                (Some(contrast), Some((setting, _))) if !contrast.players.is_empty() => {
                    choose(setting, row, contrast)
                }
                (Some(contrast), _) => {
                    Route::Shared { players: contrast.players, budget: self.options.budget }
                }
                (None, _) => Route::Shared {
                    players: (0..options.players.count()).collect(),
                    budget: self.options.budget,
                },
            };
            match route {
                Route::Shared { players, .. } if players.is_empty() => sheet.rows_done += 1,
                Route::Shared { players, budget } => {
                    let group = groups
                        .entry((players.len(), budget, names_players.then(|| players.clone())))
                        .or_default();
                    let last = group.last().filter(|last| *last.roster == players);
                    group.push(Entrant {
                        row,
                        roster: last.map_or_else(|| players.into(), |last| last.roster.clone()),
                    });
                }
                Route::ByDonor(job) => {
                    waiting_rows =
                        waiting_rows.saturating_add(job.allowance).saturating_add(job.contrast.counts.len());
                    jobs.push(job);
                }
            }
            let is_due = waiting_rows >= ROUND_ROWS / 8 || row + 1 == self.rows.count();
            if let Some((setting, shared)) = by_donor.as_ref().filter(|_| is_due) {
                enter_jobs(sheet, setting, shared, &std::mem::take(&mut jobs), run)?;
                waiting_rows = 0;
            }
            sheet.stage(0, run).checkpoint()?;
        }
        for ((_, budget, _), rows) in &groups {
            let players = &rows[0].roster;
            let options =
                EstimateOptions { budget: *budget, ..self.options.among(players, options.players.count()) };
            let worths = options.budget_for(players.len()).min(1 << players.len().min(40)).max(1)
                * self.prepared.base.len();
            // With a tolerance each row stops by itself, so that its values never depend on its neighbours.
            let most = if options.tolerance.is_some() { 1 } else { (GROUP_WORTHS / worths).max(1) };
            for rows in rows.chunks(most) {
                let stage = sheet.stage(rows.len(), run);
                self.enter_group(sheet, rows, &options, derivatives, &stage)?;
            }
        }
        Ok(())
    }

    fn enter_group(
        &self,
        sheet: &mut Sheet,
        group: &[Entrant],
        options: &EstimateOptions,
        given: Option<&[Derivatives]>,
        run: &Run,
    ) -> Result<()> {
        let Prepared { background, base, known, remover, .. } = self.prepared;
        let Some(known) = known else {
            let mut estimate = self.with_game(group, None, run, |game| estimate(game, options, run))?;
            if estimate.estimator == Estimator::Exact
                && matches!(remover, Remover::Regressed(fits) if fits.are_seeded())
            {
                // All their error is that of the fit, which moves with the seed and which nothing here measures.
                estimate.stderr.fill(f64::NAN);
            }
            sheet.enter(group, &estimate);
            return Ok(());
        };
        let second = matches!(known, Known::Marginal(..));
        let derive = |&Entrant { row, .. }: &Entrant| {
            let mut derivatives = given.map_or_else(
                || Derivatives::measured(self.model, background, self.rows.slice(row..row + 1), second, run),
                |given| Ok(given[row].clone()),
            )?;
            derivatives.check(base.len(), background.width())?;
            derivatives.hessian.take_if(|_| !second);
            Ok(derivatives)
        };
        let derivatives = group.iter().map(derive).collect::<Result<Vec<_>>>()?;
        let expansion_values = |(derivatives, Entrant { row, roster }): (&Derivatives, &Entrant)| {
            known
                .values(derivatives, self.rows.cells.row(*row), &self.prepared.options.players)
                .select(Axis(0), roster)
        };
        let exact = Vec::from_iter(derivatives.iter().zip(group).map(expansion_values));
        let plain_variance = Cell::new(0.0);
        let refine = |estimate| {
            let (corrected, variance) = correct(estimate, &exact);
            plain_variance.set(variance);
            corrected
        };
        let estimate =
            self.with_game(group, Some(&derivatives), run, |game| refined(game, options, &refine, run))?;
        sheet.effort.variances[0] += plain_variance.get();
        sheet.effort.variances[1] += estimate.stderr.pow2().sum();
        sheet.enter(group, &estimate);
        Ok(())
    }

    /// With `derivatives`, each row's series are followed by those of its expansion, and by the sums of the two.
    pub fn with_game<R>(
        &self,
        group: &[Entrant],
        derivatives: Option<&[Derivatives]>,
        run: &Run,
        play: impl FnOnce(&mut dyn Game) -> Result<R>,
    ) -> Result<R> {
        let Prepared { background, options, remover, base, .. } = self.prepared;
        let members = Vec::from_iter(group.iter().map(|entrant| entrant.row));
        let rosters = Vec::from_iter(group.iter().map(|entrant| &*entrant.roster));
        let cells = self.rows.cells.select(Axis(0), &members);
        let positions = Vec::from_iter(members.iter().filter_map(|&row| self.rows.position(row)));
        let rows = PlacedRows { cells: cells.view(), place: Place::At(&positions) };
        let mut ends = [Vec::new(), Vec::new()];
        for (place, &row) in members.iter().enumerate() {
            let prediction = self.predictions.row(row);
            ends[0].extend(base);
            ends[1].extend(prediction);
            if let Some(derivatives) = derivatives {
                let expansions = derivatives[place].expansion(cells.row(place), background.rows.view());
                let mean = aview1(&background.weights).dot(&expansions);
                ends[0].extend(mean.iter().chain(&(&mean + &aview1(base))));
                ends[1].extend(std::iter::repeat_n(&0.0, base.len()).chain(prediction));
            }
        }
        let ends = Array2::from_shape_vec((2, ends[0].len()), ends.concat()).expect("two equal lines");
        let expand = |place: usize, filled: ndarray::ArrayView2<'_, f64>| {
            derivatives.map(|all| all[place].expansion(cells.row(place), filled)).unwrap_or_default()
        };
        let players = &options.players;
        match remover {
            Remover::Regressed(regressions) => {
                play(&mut RegressedGame { regressions, background, players, rows: cells.view(), ends })
            }
            Remover::Imputed(imputer) => play(&mut ImputedGame {
                model: self.model,
                background,
                imputer,
                players,
                rosters: &rosters,
                rows,
                drawn: (0, vec![0.0; ends.ncols()]),
                ends,
                outputs: base.len(),
                companion: derivatives.map(|_| &expand as _),
                batch_rows: batch_rows(self.model, options),
                batch_check: &self.batch_check,
                rng: run.rng("fill", 0),
            }),
        }
    }
}

fn enter_jobs(
    sheet: &mut Sheet,
    setting: &Setting<'_>,
    shared: &Shared,
    jobs: &[Job],
    run: &Run,
) -> Result<()> {
    let stage = sheet.stage(jobs.len(), run);
    for (job, outcome) in jobs.iter().zip(setting.estimate(jobs, shared, &stage)?) {
        for (place, &player) in job.contrast.players.iter().enumerate() {
            sheet.values.slice_mut(s![job.row, player, ..]).assign(&outcome.values.row(place));
            sheet.stderr.slice_mut(s![job.row, player, ..]).assign(&outcome.stderr.row(place));
        }
        sheet.effort.add_by_donor(setting.walk, &outcome);
    }
    Ok(())
}
