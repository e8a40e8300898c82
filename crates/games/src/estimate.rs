//! Choosing an estimator, and spending a budget on it.

use apportion_core::{Result, Run, Semivalue, memory, named_choice, refuse};
use ndarray::{Array2, Array3};

use crate::estimators::{Found, Plan, noise_gain, plan};
use crate::game::{Game, Ledger};
use crate::lineup::Lineup;
use crate::variance::{error_of_flat, least_error};

/// The most players whose coalitions are all listed.
const MOST_ENUMERATED: usize = 26;

named_choice! {
    /// How values are found.
    Estimator as "estimator" {
        /// Enumeration if the budget allows, and else the most accurate for the value.
        #[default]
        Auto = "auto",
        /// Every coalition.
        Exact = "exact",
        /// Regression on interactions that are found, and held back, by their evidence.
        Adaptive = "adaptive",
        /// Regression on the interactions that boosted trees find.
        OddShap = "oddshap",
        /// Regression on a fixed frontier of interactions.
        PolyShap = "polyshap",
        /// Additive regression, with every size sampled alike.
        LeverageShap = "leverageshap",
        /// Additive regression, with sizes sampled by the Shapley kernel.
        KernelShap = "kernelshap",
        /// Additive regression for Banzhaf values, and with a correction for any other value.
        KernelBanzhaf = "kernel_banzhaf",
        /// Random orders and their reverses.
        Permutation = "permutation",
        /// Each player's own marginal contributions.
        MonteCarlo = "monte_carlo",
        /// Maximum sample reuse: weighted means with and without each player.
        Msr = "msr",
        /// Running means with and without each player.
        Svarm = "svarm",
        /// The same per coalition size, after a warm-up.
        StratifiedSvarm = "stratified_svarm",
        /// The same, with sizes drawn uniformly.
        StratifiedSvarmUniform = "stratified_svarm_uniform",
        /// The same without warm-up or replacement.
        StratifiedSvarmPlus = "stratified_svarm_plus",
        /// The same, with sizes drawn uniformly.
        StratifiedSvarmPlusUniform = "stratified_svarm_plus_uniform",
    }
}

/// The interactions that PolySHAP fits.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Frontier {
    /// Triples: all, or as many at random as the budget supports.
    #[default]
    Affordable,
    /// All up to this order.
    Order(usize),
    /// This many, from the lowest order up; the last order at random.
    Count(usize),
    /// These, and their subsets.
    Sets(Vec<Vec<usize>>),
}

/// What is estimated, and at what cost.
#[derive(Clone, Debug, Default)]
pub struct EstimateOptions {
    /// How values are found.
    pub estimator: Estimator,
    /// How coalitions are weighed.
    pub value: Semivalue,
    /// The most coalitions that are evaluated. By default 2,048 or ten per player; with a tolerance, 32 times that.
    pub budget: Option<usize>,
    /// Sampling stops once every standard error is at most this.
    pub tolerance: Option<f64>,
    /// For PolySHAP.
    pub frontier: Frontier,
    /// Whether pairs are wanted too.
    pub pairs: bool,
    /// For Owen values: a label for each player's union. A union's members then join one after another.
    pub unions: Option<Vec<usize>>,
}

/// A game's values.
#[derive(Clone, Debug, PartialEq)]
pub struct Estimate {
    /// Players by series.
    pub values: Array2<f64>,
    /// The same. Each is widened for its degrees of freedom, so that 1.96 of them make a 95% interval.
    pub stderr: Array2<f64>,
    /// Two by series: the worth of no player, and of all.
    pub ends: Array2<f64>,
    /// Players by players by series: half of each pair's index, with a zero diagonal.
    pub pairs: Option<Array3<f64>>,
    /// How many coalitions were evaluated.
    pub evaluations: usize,
    /// The estimator that ran.
    pub estimator: Estimator,
    /// Whether the tolerance, if any, was reached.
    pub converged: bool,
}

impl EstimateOptions {
    /// The budget for a game of `players`.
    pub fn budget_for(&self, players: usize) -> usize {
        let pairs = if self.pairs { 3 * players * players } else { 0 };
        let usual = (10 * players).max(2048).max(pairs) * self.tolerance_factor();
        self.budget.unwrap_or(if self.estimator == Estimator::Exact {
            self.listed(players).min(1 << MOST_ENUMERATED)
        } else {
            usual
        })
    }

    /// What a default budget is multiplied by, so that a tolerance has room to be reached.
    pub(crate) fn tolerance_factor(&self) -> usize {
        if self.tolerance.is_some() { 32 } else { 1 }
    }

    /// What the values are called.
    pub fn value_name(&self) -> String {
        if self.unions.is_some() { "Owen".into() } else { self.value.to_string() }
    }

    pub(crate) fn check(&self, players: usize) -> Result<()> {
        if players == 0 || self.tolerance.is_some_and(|tolerance| tolerance.is_nan() || tolerance <= 0.0) {
            refuse!(Input, "a game needs at least one player, and a tolerance must be positive");
        }
        if let Some(unions) = &self.unions {
            if unions.len() != players || !self.value.is_efficient() {
                refuse!(Input, "Owen values need a union for each player, and take no other weights");
            }
            if self.pairs
                || !matches!(self.estimator, Estimator::Auto | Estimator::Exact | Estimator::Permutation)
            {
                refuse!(
                    Input,
                    "Owen values have no interactions, and need estimator \"auto\", \"exact\" or \"permutation\""
                );
            }
        }
        self.value.check(players)
    }

    pub(crate) fn lineup(&self, players: usize) -> Lineup {
        self.unions
            .as_ref()
            .map_or_else(|| Lineup::singles(players), |unions| Lineup::labelled(unions.iter().copied()))
    }

    /// How many coalitions exact values need.
    fn listed(&self, players: usize) -> usize {
        self.lineup(players).listed()
    }

    /// The same for the game of some of the players, ascending, where the others change nothing.
    pub(crate) fn among(&self, kept: &[usize], players: usize) -> Self {
        let mut options = self.clone();
        options.unions =
            self.unions.as_ref().map(|unions| kept.iter().map(|&player| unions[player]).collect());
        if matches!(self.value, Semivalue::Probabilistic(_)) {
            let weights = self.value.presence_table(kept.len() - 1).pop().expect("a line for so many");
            options.value = Semivalue::Probabilistic(weights);
        }
        if let Frontier::Sets(sets) = &mut options.frontier {
            // A player who does not exist is left to be refused.
            let place = |player: &usize| {
                if *player < players { kept.binary_search(player).ok() } else { Some(*player) }
            };
            sets.iter_mut().for_each(|set| *set = set.iter().filter_map(place).collect());
        }
        options
    }

    /// The estimator that runs on `budget`. Each is exact once it can list every coalition, so that is done directly.
    pub(crate) fn resolve(&self, players: usize, budget: usize) -> Estimator {
        match self.estimator {
            _ if self.listed(players) <= budget.min(1 << MOST_ENUMERATED) => Estimator::Exact,
            Estimator::Auto if self.unions.is_some() => Estimator::Permutation,
            Estimator::Auto if self.pairs => Estimator::PolyShap,
            Estimator::Auto if !self.value.is_efficient() && self.value != Semivalue::Banzhaf(0.5) => {
                Estimator::KernelBanzhaf
            }
            Estimator::Auto if self.value.is_efficient() && budget < 4 * players + 2 => {
                Estimator::Permutation
            }
            Estimator::Auto => Estimator::Adaptive,
            named => named,
        }
    }
}

/// The values of `game`. The budget is never exceeded.
///
/// # Errors
/// The options do not suit each other, the budget is too small, or the game fails.
pub fn estimate(game: &mut dyn Game, options: &EstimateOptions, run: &Run) -> Result<Estimate> {
    refined(game, options, &|found| found, run)
}

/// The same, where each round's estimate goes through `refine` before the tolerance judges it.
pub(crate) fn refined(
    game: &mut dyn Game,
    options: &EstimateOptions,
    refine: &dyn Fn(Estimate) -> Estimate,
    run: &Run,
) -> Result<Estimate> {
    let players = game.players();
    options.check(players)?;
    let budget = options.budget_for(players);
    let listed = options.listed(players);
    let mut ledger = Ledger::new(game);
    let mut best: Option<Estimate> = None;
    let mut allowance = if options.tolerance.is_some() {
        budget.min((20 * players).max(200).max(usize::from(options.pairs) * 3 * players * players))
    } else {
        budget
    };
    loop {
        let estimator = options.resolve(players, allowance);
        if estimator == Estimator::Exact && listed > budget.min(1 << MOST_ENUMERATED) {
            let count =
                if options.unions.is_some() { format!("{listed} or more") } else { format!("2^{players}") };
            refuse!(
                Input,
                "enumeration takes {count} evaluations, which is past the budget of {budget} or the limit of {MOST_ENUMERATED} players; use estimator \"auto\""
            );
        }
        let size = if estimator == Estimator::Exact { listed } else { allowance };
        memory::ensure_fits(&[size, 8 + players / 16], 8, "the coalitions", "lower the budget")?;
        let is_noisy = ledger.game.noise().is_some();
        let Plan { coalitions, solve } = plan(estimator, players, allowance, options, is_noisy, run)?;
        let stage = run.stage(ledger.spent() as f64 / budget as f64, allowance as f64 / budget as f64);
        let Some(worths) = ledger.worths(&coalitions, budget, &stage.stage(0.0, 0.8))? else { break };
        let Found { values, mut stderr, pairs } = solve(worths.view(), &stage.stage(0.8, 1.0))?;
        if let Some(noise) = ledger.game.noise().filter(|_| estimator == Estimator::Exact) {
            let gain = noise_gain(&options.lineup(players), &options.value);
            stderr =
                Array2::from_shape_fn(stderr.dim(), |(player, series)| (gain[player] * noise[series]).sqrt());
        }
        let ends = ledger
            .worths(&crate::Coalitions::ends(players), budget, run)?
            .expect("every plan holds the ends");
        let mut estimate = refine(Estimate {
            values,
            stderr,
            ends,
            pairs,
            evaluations: ledger.spent(),
            estimator,
            converged: true,
        });
        if estimator != Estimator::Exact || is_noisy {
            // ControlSHAP has more series than it leaves, and an expansion's may well be flat.
            let is_plain = worths.ncols() == estimate.stderr.ncols();
            for (series, mut errors) in estimate.stderr.columns_mut().into_iter().enumerate() {
                let [empty, full] = [0, 1].map(|end| estimate.ends[(end, series)]);
                let least = match is_plain && worths.column(series).iter().all(|&worth| worth == empty) {
                    true => error_of_flat(empty, (worths.nrows() / players) as f64),
                    false => least_error(empty.abs().max(full.abs())),
                };
                errors.mapv_inplace(|error| error.max(least));
            }
        }
        let is_flat = worths.rows().into_iter().all(|line| line == worths.row(0));
        let converged = options.tolerance.is_none_or(|tolerance| {
            // A sample that has missed a rare event looks sure of itself, so a larger one must bear it out. One in which
            // nothing has happened at all shows nothing until the budget is spent.
            let is_borne_out = |earlier: &Estimate| {
                earlier
                    .values
                    .iter()
                    .zip(&estimate.values)
                    .all(|(earlier, value)| (earlier - value).abs() <= 4.0 * tolerance)
            };
            let is_last = estimator == Estimator::Exact || allowance == budget;
            estimate.stderr.iter().all(|&error| error <= tolerance)
                && (is_last || (!is_flat && best.as_ref().is_some_and(is_borne_out)))
        });
        best = Some(Estimate { converged, ..estimate });
        // Fresh noise is paid for again, while a larger plan of a fixed game holds the smaller one.
        let next = (2 * allowance).min(if is_noisy { budget - ledger.spent() } else { budget });
        if converged || estimator == Estimator::Exact || next <= allowance {
            break;
        }
        allowance = next;
    }
    best.ok_or_else(|| apportion_core::Error::Input(format!("a budget of {budget} is too small; raise it")))
}
