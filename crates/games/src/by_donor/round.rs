//! One round for one explained row: which donors play, how often, and what their draws add up to.
//!
//! Donors whose gains vary most should get most draws, and a first draw shows which those are. But a mean is biased if its
//! own draws decide how many it gets. So each donor has two streams, and the first draw of each decides for the other.

use std::cell::OnceCell;

use apportion_core::{Random, Run};
use ndarray::aview1;

use super::donors::Pick;
use super::duel::{Duel, Question, Walk};
use super::sampled_donors::{Strata, add_error_of_choice};
use super::{Job, SPARE_EVERY, Setting, Tally};

/// A donor that looked calm may have missed its event, so each counts as having this share of the mean unrest more.
const DOUBT: f64 = 0.15;

pub(super) struct Round {
    duels: Vec<Duel>,
    walk: Walk,
    /// In model rows.
    size: usize,
    rng: Random,
    has_all_donors: bool,
}

impl Round {
    pub fn new(setting: &Setting<'_>, job: &Job, size: usize, number: usize, run: &Run) -> Self {
        let mut rng = run.rng("by donor", number);
        let walk = setting.walk;
        let is_exact = job.listed <= size;
        let donors = setting.donors.count();
        let draws = size / walk.mean_cost(&job.contrast);
        // Some donors must be drawn twice, to tell the error of a draw from the differences between donors.
        let mut most = if is_exact || donors + donors.div_ceil(SPARE_EVERY) <= draws {
            donors
        } else {
            draws - draws.div_ceil(9)
        };
        let mut round = loop {
            let picks = setting.donors.pick(most.max(2), &mut rng);
            let draws_each = (draws / picks.len().max(1)).max(1);
            let begin = |pick| {
                let mut duel = Duel::new(setting, job.row, pick);
                duel.is_listed = is_exact || duel.listed <= draws_each.saturating_mul(walk.cost(duel.size()));
                duel
            };
            let duels = picks.into_iter().map(begin).collect();
            let mut round =
                Self { duels, walk, size, rng: rng.clone(), has_all_donors: most.max(2) >= donors };
            for is_certain in [true, false] {
                round.of_kind(is_certain).take(1).for_each(|duel| duel.draws[1] = 1);
            }
            // Those that were picked may cost more than the mean.
            if most <= 2 || round.spent() <= size {
                break round;
            }
            most -= most.div_ceil(16);
        };
        round.add_second_draws(
            true,
            size.saturating_sub(round.spent()) / if round.has_all_donors { 1 } else { 2 },
        );
        round.add_second_draws(false, size.saturating_sub(round.spent()));
        round
    }

    /// The sampled duels whose donors were certain to be picked, or the others. Among drawn donors the certain ones are the
    /// extreme ones, so neither kind tells how much the other's draws vary.
    fn of_kind(&mut self, is_certain: bool) -> impl Iterator<Item = &mut Duel> {
        self.duels.iter_mut().filter(move |duel| !duel.is_listed && duel.pick.is_certain() == is_certain)
    }

    /// Spreads `spare` model rows evenly over the duels of one kind that have one draw.
    fn add_second_draws(&mut self, is_certain: bool, mut spare: usize) {
        let walk = self.walk;
        let wanted: usize = self.of_kind(is_certain).skip(1).map(|duel| duel.cost(walk)).sum();
        let affordable = (spare as f64 / wanted as f64).min(1.0);
        let mut due = 0.0;
        for duel in self.of_kind(is_certain).skip(1) {
            due += affordable;
            if due >= 1.0 && duel.cost(walk) <= spare {
                duel.draws[1] = 1;
                spare -= duel.cost(walk);
                due -= 1.0;
            }
        }
    }

    fn sampled(&self) -> impl Iterator<Item = &Duel> {
        self.duels.iter().filter(|duel| !duel.is_listed)
    }

    /// The model rows of all draws that are planned.
    pub fn spent(&self) -> usize {
        self.duels.iter().map(|duel| (duel.draws[0] + duel.draws[1]) * duel.cost(self.walk)).sum()
    }

    fn questions(
        &mut self,
        count: fn([usize; 2]) -> usize,
    ) -> impl Iterator<Item = (&mut Duel, Vec<Question>)> {
        let Self { duels, walk, rng, .. } = self;
        duels.iter_mut().map(move |duel| {
            let questions = (0..count(duel.draws)).map(|_| duel.question(*walk, rng)).collect();
            (duel, questions)
        })
    }

    /// The first draw of each stream.
    pub fn pilot(&mut self) -> impl Iterator<Item = (&mut Duel, Vec<Question>)> {
        self.questions(|[first, second]| first + second)
    }

    /// All later draws.
    pub fn rest(&mut self) -> impl Iterator<Item = (&mut Duel, Vec<Question>)> {
        if self.sampled().all(|duel| duel.draws[1] > 0) {
            let spare = self.size.saturating_sub(self.spent()) / 2;
            (0..2).for_each(|stream| self.allot(stream, spare));
        }
        self.questions(|[first, second]| (first + second).saturating_sub(2))
    }

    /// Gives a stream's duels `spare` more model rows, so that their draws go by weight and unrest, over the root of their cost.
    fn allot(&mut self, stream: usize, spare: usize) {
        let walk = self.walk;
        let count = self.sampled().count() as f64;
        let mean = self.sampled().map(|duel| duel.unrest[1 - stream]).sum::<f64>() / count;
        let claim = |duel: &Duel| {
            let unrest = if mean > 0.0 && mean.is_finite() { duel.unrest[1 - stream] / mean } else { 1.0 };
            let cost = duel.cost(walk) as f64;
            (duel.pick.weight * (unrest + DOUBT) / cost.sqrt(), cost)
        };
        let claims = Vec::from_iter(self.sampled().map(claim));
        let extra = |scale: f64, (claim, cost): (f64, f64)| (scale * claim - 1.0).max(0.0) * cost;
        // The spending is convex in the scale, so Newton's steps fall toward it from above.
        let slope = |scale: f64| {
            claims
                .iter()
                .filter(|claim| scale * claim.0 >= 1.0)
                .map(|(claim, cost)| claim * cost)
                .sum::<f64>()
        };
        let mut scale = (spare as f64 + claims.iter().map(|claim| claim.1).sum::<f64>()) / slope(f64::MAX);
        for _ in 0..8 {
            let excess = claims.iter().map(|&claim| extra(scale, claim)).sum::<f64>() - spare as f64;
            scale -= excess.max(0.0) / slope(scale).max(f64::MIN_POSITIVE);
        }
        let mut left = spare as f64;
        let mut due = 0.0;
        for (duel, &claim) in self.duels.iter_mut().filter(|duel| !duel.is_listed).zip(&claims) {
            due += extra(scale, claim);
            let draws = (due.min(left) / claim.1).floor().max(0.0);
            duel.draws[stream] += draws as usize;
            due -= draws * claim.1;
            left -= draws * claim.1;
        }
    }

    /// `players` are those that can matter.
    pub fn tally(self, setting: &Setting<'_>, players: &[usize], strata: &OnceCell<Strata>) -> Tally {
        let outputs = setting.predictions.ncols();
        let mut tally = Tally::zeros(players.len(), outputs);
        let place = |player: usize| players.binary_search(&player).expect("it differs");
        let places = Vec::from_iter(self.duels.iter().map(|duel| Vec::from_iter(duel.players().map(place))));
        let means = Vec::from_iter(self.duels.iter().map(Duel::means));
        // What one draw's variance adds to the estimate's. The rest of it is part of the differences between drawn donors.
        let stake = |duel: &Duel| {
            let [first, second] = duel.draws.map(|draws| draws as f64);
            duel.pick.weight.powi(2)
                * duel.pick.chance
                * if second > 0.0 { 0.25 / first + 0.25 / second } else { 1.0 }
        };
        // Donors with two draws or more answer for those of their kind with one.
        let borrowed = [false, true].map(|is_certain| {
            let of_kind = || self.sampled().filter(|duel| duel.pick.is_certain() == is_certain);
            of_kind().map(stake).sum::<f64>()
                / of_kind().filter(|duel| duel.draws[1] > 0).map(stake).sum::<f64>()
        });
        for ((duel, places), means) in self.duels.iter().zip(&places).zip(&means) {
            let Pick { weight, chance, .. } = duel.pick;
            let variances =
                duel.variances(borrowed[usize::from(duel.pick.is_certain())] * weight * weight * chance);
            for ((&place, means), variances) in
                places.iter().zip(means.chunks(outputs)).zip(variances.chunks(outputs))
            {
                tally.is_sampled[place] |= !duel.is_listed;
                tally.values.row_mut(place).scaled_add(duel.pick.weight, &aview1(means));
                tally
                    .variances
                    .row_mut(place)
                    .zip_mut_with(&aview1(variances), |sum, &variance| sum.merge(variance, 1.0));
            }
            tally.freedom += (duel.draws[0] + duel.draws[1] - 1) as f64;
        }
        if !self.has_all_donors {
            let strata = strata.get_or_init(|| Strata::new(setting));
            add_error_of_choice(&mut tally, setting, (players, strata), &self.duels, (&places, &means));
        }
        tally
    }
}
