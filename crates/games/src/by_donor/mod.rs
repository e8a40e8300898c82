//! Interventional values are the mean, over the background, of those against each single background row, or *donor*. Each
//! such game gets a sample of its own, so their errors average out, which they cannot when all share one sample.
//!
//! A *round* is one whole, unbiased estimate. Large budgets, and tolerances, take several.

mod batch;
mod donors;
mod duel;
mod round;
mod sampled_donors;

use apportion_core::{Result, Run, memory};
use ndarray::Array2;

use self::batch::Batch;
pub(crate) use self::donors::Donors;
use self::donors::Pick;
use self::duel::Duel;
pub(crate) use self::duel::Walk;
use self::round::Round;
use self::sampled_donors::Strata;
use crate::batch_check::BatchCheck;
use crate::differences::{Contrast, Differences};
use crate::lineup::{Lineup, ListWeights};
use crate::variance::{Variance, error_of_flat, least_error, standard_errors};
use crate::{EstimateOptions, Model};

/// The most players of one donor's game whose coalitions are all listed.
const MOST_LISTED: usize = 22;
/// The fewest draws of a round, if the budget allows.
pub(crate) const LEAST_DRAWS: usize = 200;
/// A round visits every donor if it can also draw one in so many of them twice.
pub(crate) const SPARE_EVERY: usize = 16;
/// Where no draw has differed from another, a tolerance takes so many rounds, each as large as all before it.
const CALM_ROUNDS: usize = 4;
/// A round's gains are held until it ends, so it takes about this many model rows at most.
pub(crate) const ROUND_ROWS: usize = 1 << 18;

/// The model rows that one donor's exact values take, or more than any budget if they are too many to list.
fn listed_cost(lineup: &Lineup) -> usize {
    Some(lineup.listed())
        .filter(|&listed| listed <= 1 << MOST_LISTED)
        .map_or(usize::MAX, |listed| listed.saturating_sub(2))
}

/// What is the same for all rows of a call.
pub(crate) struct Setting<'a> {
    pub model: &'a dyn Model,
    pub differences: Differences<'a>,
    pub donors: &'a Donors,
    /// Explained rows by outputs.
    pub predictions: &'a Array2<f64>,
    pub options: &'a EstimateOptions,
    pub walk: Walk,
    pub batch_rows: usize,
    pub batch_check: &'a BatchCheck,
}

/// One explained row, and what may be spent on it.
pub(crate) struct Job {
    pub row: usize,
    pub contrast: Contrast,
    /// In model rows.
    pub allowance: usize,
    /// The model rows that exact values take.
    pub listed: usize,
}

/// One row's values.
pub(crate) struct Outcome {
    /// The players that can matter, by outputs.
    pub values: Array2<f64>,
    pub stderr: Array2<f64>,
    pub is_exact: bool,
    pub converged: bool,
    /// The model rows that it took.
    pub spent: usize,
    /// Whether only some donors were drawn.
    pub has_drawn_donors: bool,
}

/// An estimate, or a weighted sum of some. Its players are those of the row's [`Contrast`].
struct Tally {
    /// Players by outputs.
    values: Array2<f64>,
    variances: Array2<Variance>,
    is_sampled: Vec<bool>,
    freedom: f64,
    has_drawn_donors: bool,
}

impl Tally {
    fn zeros(players: usize, outputs: usize) -> Self {
        Self {
            values: Array2::zeros((players, outputs)),
            variances: Array2::default((players, outputs)),
            is_sampled: vec![false; players],
            freedom: 0.0,
            has_drawn_donors: false,
        }
    }

    /// Whether no player has changed this output.
    fn is_flat(&self, output: usize) -> bool {
        self.values.column(output).iter().all(|&value| value == 0.0)
            && self.variances.column(output).iter().all(|variance| variance.sum() == 0.0)
    }

    fn add(&mut self, other: &Self, weight: f64) {
        self.values.scaled_add(weight, &other.values);
        self.variances.zip_mut_with(&other.variances, |variance, &other| variance.merge(other, weight));
        self.is_sampled
            .iter_mut()
            .zip(&other.is_sampled)
            .for_each(|(is_sampled, other)| *is_sampled |= other);
        self.freedom += other.freedom;
        self.has_drawn_donors |= other.has_drawn_donors;
    }
}

/// A job's rounds so far, each weighed by its size.
struct Progress<'a> {
    job: &'a Job,
    sum: Tally,
    sizes: usize,
    spent: usize,
    rounds: usize,
    is_done: bool,
}

/// What [`Setting::estimate`] works out once for all its calls.
pub(crate) struct Shared {
    weights: ListWeights,
    strata: std::cell::OnceCell<Strata>,
}

impl Shared {
    pub fn new(options: &EstimateOptions) -> Self {
        Self { weights: ListWeights::new(&options.value, MOST_LISTED), strata: std::cell::OnceCell::new() }
    }
}

impl Setting<'_> {
    /// The model rows that a row's exact values take, or `usize::MAX` if they are more than `most`.
    pub fn listed(&self, row: usize, contrast: &Contrast, most: usize) -> usize {
        let mut total: usize = 0;
        for (donor, &players) in contrast.counts.iter().enumerate() {
            total = total.saturating_add(match self.options.unions {
                Some(_) => Duel::new(self, row, Pick { donor, weight: 0.0, chance: 1.0 }).listed,
                None if players <= MOST_LISTED => (1_usize << players).saturating_sub(2),
                None => usize::MAX,
            });
            if total > most {
                return usize::MAX;
            }
        }
        total
    }

    /// The jobs' rounds go side by side, so that small ones share the model's calls.
    pub fn estimate(&self, jobs: &[Job], shared: &Shared, run: &Run) -> Result<Vec<Outcome>> {
        let start = |job| Progress {
            job,
            sum: Tally::zeros(job.contrast.players.len(), self.predictions.ncols()),
            sizes: 0,
            spent: 0,
            rounds: 0,
            is_done: false,
        };
        let mut all = Vec::from_iter(jobs.iter().map(start));
        let expected: usize = jobs.iter().map(|job| job.allowance.min(job.listed)).sum();
        let mut batch = Batch::new(self, &shared.weights, expected, run);
        while all.iter().any(|progress| !progress.is_done) {
            let mut open = Vec::from_iter(all.iter_mut().filter(|progress| !progress.is_done));
            let sizes = Vec::from_iter(open.iter().map(|progress| self.next_size(progress)));
            let held = [sizes.iter().sum(), 1 + self.predictions.ncols()];
            memory::ensure_fits(&held, 16, "the sample", "lower the budget")?;
            let begin = |(progress, &size): (&&mut Progress<'_>, &usize)| {
                Round::new(self, progress.job, size, progress.rounds, run)
            };
            let mut rounds = Vec::from_iter(open.iter().zip(&sizes).map(begin));
            batch.play(rounds.iter_mut().flat_map(Round::pilot))?;
            batch.play(rounds.iter_mut().flat_map(Round::rest))?;
            for ((progress, round), size) in open.iter_mut().zip(rounds).zip(sizes) {
                progress.spent += round.spent();
                self.record(
                    progress,
                    round.tally(self, &progress.job.contrast.players, &shared.strata),
                    size,
                );
            }
        }
        Ok(all.iter().map(|progress| self.outcome(progress)).collect())
    }

    /// The model rows of the smallest round that is worth its while.
    fn least_size(&self, job: &Job) -> usize {
        LEAST_DRAWS * self.walk.mean_cost(&job.contrast)
    }

    fn next_size(&self, Progress { job, sizes, spent, .. }: &Progress<'_>) -> usize {
        let left = job.allowance - sizes.max(spent);
        let least = self.least_size(job);
        let wanted = if self.options.tolerance.is_some() { least.max(*sizes) } else { left };
        if job.listed == job.allowance || job.listed <= left.min(wanted.saturating_mul(2)) {
            return job.listed;
        }
        // Two draws for each donor spare the error of choosing among them.
        let size = wanted.min(ROUND_ROWS.max(least).max(2 * least / LEAST_DRAWS * job.contrast.counts.len()));
        if left < 2 * size { left } else { size }
    }

    fn record(&self, progress: &mut Progress<'_>, tally: Tally, size: usize) {
        progress.rounds += 1;
        if !tally.is_sampled.contains(&true) {
            progress.sum = tally;
            progress.sizes = 1;
            progress.is_done = true;
            return;
        }
        progress.sum.add(&tally, size as f64);
        progress.sizes += size;
        // A small sample that has missed a rare event looks sure of itself, above all if it has seen no event at all.
        let is_calm = |output: usize| {
            let rounding =
                1e-12 * progress.sum.values.column(output).fold(0.0, |size, value| value.abs().max(size));
            progress.sum.variances.column(output).iter().all(|variance| variance.sum() <= rounding * rounding)
        };
        let least_rounds = if (0..self.predictions.ncols()).any(is_calm) { CALM_ROUNDS } else { 2 };
        progress.is_done = progress.sizes.max(progress.spent) >= progress.job.allowance
            || (self.options.tolerance.is_some()
                && progress.rounds >= least_rounds
                && self.outcome(progress).converged);
    }

    fn outcome(&self, Progress { job, sum, sizes, spent, .. }: &Progress<'_>) -> Outcome {
        let values = &sum.values / *sizes as f64;
        let mut stderr = Array2::zeros(values.dim());
        let is_exact = !sum.is_sampled.contains(&true);
        for (output, mut column) in stderr.columns_mut().into_iter().enumerate().filter(|_| !is_exact) {
            let errors = standard_errors(&sum.variances.column(output).to_vec(), sum.freedom);
            let prediction = self.predictions[(job.row, output)];
            let least = if sum.is_flat(output) {
                error_of_flat(prediction, sum.freedom)
            } else {
                least_error(prediction.abs())
            };
            for (player, error) in
                errors.into_iter().enumerate().filter(|&(player, _)| sum.is_sampled[player])
            {
                column[player] = (error / *sizes as f64).max(least);
            }
        }
        let converged =
            self.options.tolerance.is_none_or(|tolerance| stderr.iter().all(|&error| error <= tolerance));
        Outcome { values, stderr, is_exact, converged, spent: *spent, has_drawn_donors: sum.has_drawn_donors }
    }
}
