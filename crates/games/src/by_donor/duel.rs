//! The game between one explained row and one donor, and the ways to draw each player's gain in it.

use std::ops::Range;

use apportion_core::{Random, Semivalue};
use rand::RngExt;

use super::donors::Pick;
use super::{Setting, listed_cost};
use crate::differences::Contrast;
use crate::lineup::Lineup;
use crate::variance::Variance;

/// How a draw gives every player one gain. It has two halves that mirror each other, and so cancel the effects of pairs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Walk {
    /// The players join in a random order, and then in its reverse.
    Orders,
    /// Each player in turn joins or leaves one random coalition, in which each is with this chance.
    Flips(f64),
    /// The same, where that chance has a beta distribution with these parameters.
    UrnFlips(f64, f64),
}

impl Walk {
    /// Free weights have none.
    pub fn of(value: &Semivalue) -> Option<Self> {
        match *value {
            _ if value.is_efficient() => Some(Self::Orders),
            Semivalue::Banzhaf(chance) => Some(Self::Flips(chance)),
            Semivalue::Beta(a, b) => Some(Self::UrnFlips(b, a)),
            _ => None,
        }
    }

    /// The model rows of one draw.
    pub fn cost(self, players: usize) -> usize {
        2 * if self == Self::Orders { players.saturating_sub(1) } else { players + 1 }
    }

    /// Their mean over the donors, rounded up.
    pub fn mean_cost(self, Contrast { counts, .. }: &Contrast) -> usize {
        counts.iter().map(|&players| self.cost(players)).sum::<usize>().div_ceil(counts.len()).max(1)
    }

    /// Who is in a coalition, given a uniform number for each player.
    pub(super) fn members(self, uniforms: impl Iterator<Item = f64>) -> Vec<bool> {
        let mut present = 0.0;
        let joins = |(earlier, uniform): (usize, f64)| {
            let chance = match self {
                Self::UrnFlips(inside, outside) => (inside + present) / (inside + outside + earlier as f64),
                Self::Flips(chance) => chance,
                Self::Orders => unreachable!("orders have no such coalition"),
            };
            present += f64::from(uniform < chance);
            uniform < chance
        };
        uniforms.enumerate().map(joins).collect()
    }
}

/// What is asked of the model for a duel.
pub(super) enum Question {
    /// Every coalition that exact values need.
    All,
    Order(Vec<usize>),
    /// Two coalitions.
    Flips([Vec<bool>; 2]),
}

pub(super) struct Duel {
    pub row: usize,
    pub pick: Pick,
    /// The columns that differ, each after its player.
    columns: Vec<(usize, usize)>,
    /// For each of its own players, the span of those.
    spans: Vec<Range<usize>>,
    pub lineup: Lineup,
    /// If so, its one draw holds its exact values.
    pub is_listed: bool,
    /// The model rows that those take.
    pub listed: usize,
    /// Draws by players by outputs. The first two draws open a stream each, and the first stream's others come next.
    pub gains: Vec<f64>,
    /// How many draws each stream has.
    pub draws: [usize; 2],
    /// For each stream, how unsure its first draw makes the values look.
    pub unrest: [f64; 2],
}

impl Duel {
    pub fn new(setting: &Setting<'_>, row: usize, pick: Pick) -> Self {
        let columns = setting.differences.between(row, pick.donor);
        let mut end = 0;
        let span = |player: &[(usize, usize)]| {
            end += player.len();
            end - player.len()..end
        };
        let spans = Vec::from_iter(columns.chunk_by(|a, b| a.0 == b.0).map(span));
        let lineup = match &setting.options.unions {
            Some(unions) => Lineup::labelled(spans.iter().map(|span| unions[columns[span.start].0])),
            None => Lineup::singles(spans.len()),
        };
        let listed = listed_cost(&lineup);
        Self {
            row,
            pick,
            columns,
            spans,
            lineup,
            listed,
            is_listed: false,
            gains: Vec::new(),
            draws: [1, 0],
            unrest: [0.0; 2],
        }
    }

    pub fn size(&self) -> usize {
        self.spans.len()
    }

    /// Which of the explained players each of its own is.
    pub fn players(&self) -> impl Iterator<Item = usize> {
        self.spans.iter().map(|span| self.columns[span.start].0)
    }

    pub fn columns_of(&self, player: usize) -> impl Iterator<Item = usize> {
        self.columns[self.spans[player].clone()].iter().map(|&(_, column)| column)
    }

    /// The model rows of one draw.
    pub fn cost(&self, walk: Walk) -> usize {
        if self.is_listed { self.listed } else { walk.cost(self.size()) }
    }

    pub fn question(&self, walk: Walk, rng: &mut Random) -> Question {
        match walk {
            _ if self.is_listed => Question::All,
            Walk::Orders => Question::Order(self.lineup.random_order(rng)),
            _ => {
                let uniforms = Vec::from_iter((0..self.size()).map(|_| rng.random::<f64>()));
                Question::Flips([
                    walk.members(uniforms.iter().copied()),
                    walk.members(uniforms.iter().map(|uniform| 1.0 - uniform)),
                ])
            }
        }
    }

    /// Takes one draw's two halves, each as players by outputs.
    pub fn record(&mut self, [first, second]: &[Vec<f64>; 2]) {
        let draw = self.gains.len() / first.len().max(1);
        self.gains.extend(first.iter().zip(second).map(|(first, second)| 0.5 * (first + second)));
        if let Some(unrest) = self.unrest.get_mut(draw) {
            // Draws vary with the gap between the halves, and behind a link such as the logistic, with their size too.
            let length = |sign: f64| {
                first
                    .iter()
                    .zip(second)
                    .map(|(first, second)| (first + sign * second).powi(2))
                    .sum::<f64>()
                    .sqrt()
            };
            *unrest = (length(1.0) * length(-1.0)).sqrt();
        }
    }

    /// Each draw's gains, as players by outputs, with what it counts in their mean. The streams count alike, whatever their draws.
    pub fn weighted_draws(&self) -> impl Iterator<Item = (&[f64], f64)> {
        let [first, second] = self.draws;
        let streams = if second > 0 { 2 } else { 1 };
        let share = move |draw: usize| {
            let peers = if draw == 0 || (2..=first).contains(&draw) { first } else { second };
            1.0 / (streams * peers) as f64
        };
        self.gains.chunks((self.gains.len() / (first + second)).max(1)).zip((0..).map(share))
    }

    /// The mean gains, as players by outputs.
    pub fn means(&self) -> Vec<f64> {
        let mut means = vec![0.0; self.gains.len() / (self.draws[0] + self.draws[1])];
        for (gains, share) in self.weighted_draws() {
            means.iter_mut().zip(gains).for_each(|(mean, gain)| *mean += gain * share);
        }
        means
    }

    /// The variances of those means, times `scale`. Each draw adds by its own weight: an event in a stream that has few draws
    /// moves the mean much, however calm the other stream is.
    pub fn variances(&self, scale: f64) -> Vec<Variance> {
        let draws = self.draws[0] + self.draws[1];
        let mut centres = vec![0.0; self.gains.len() / draws];
        let mut variances = vec![Variance::default(); centres.len()];
        if draws < 2 {
            return variances;
        }
        let each = 1.0 / draws as f64;
        for (gains, _) in self.weighted_draws() {
            centres.iter_mut().zip(gains).for_each(|(centre, gain)| *centre += gain * each);
        }
        // Two draws are equally far from their centre, so they are one piece of evidence.
        let (pieces, copies) = if draws == 2 { (1, 2.0) } else { (draws, 1.0) };
        for (gains, share) in self.weighted_draws().take(pieces) {
            let scale = copies * scale * share * share / (1.0 - each);
            let gaps = variances.iter_mut().zip(gains.iter().zip(&centres));
            gaps.for_each(|(variance, (gain, centre))| variance.add(scale * (gain - centre).powi(2)));
        }
        variances
    }
}
