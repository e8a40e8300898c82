//! The one sampler: coalitions drawn size by size, without replacement. A size that would be drawn more often than
//! it has coalitions is listed in full. Each size has its own stream, so a larger sample holds a smaller one.

use apportion_core::Run;
use apportion_numeric::distributions::ln_binomial;
use rand::RngExt;
use rand::seq::index;
use rustc_hash::FxHashSet;

use crate::Coalitions;

/// The two ends, then the draws. In a paired sample each draw is followed by its complement.
pub(crate) struct Sample {
    pub coalitions: Coalitions,
    pub draws: Vec<Draw>,
}

#[derive(Clone, Copy)]
pub(crate) struct Draw {
    pub size: usize,
    /// How many of its size were drawn, or were expected to be if that is under one.
    pub peers: f64,
    /// The share of its size that was not drawn.
    pub unseen: f64,
}

impl Sample {
    /// At most `count` draws of the sizes from 1 to `players - 1`, in proportion to `appeal`, and at least `least`
    /// of each. Pairs are drawn by their smaller half, and `appeal` must then be symmetric.
    pub fn new(
        players: usize,
        appeal: impl Fn(usize) -> f64,
        (count, least): (usize, usize),
        paired: bool,
        run: &Run,
    ) -> Self {
        let sizes: Vec<usize> = (1..if paired { players / 2 + 1 } else { players }).collect();
        let share = |size: usize| if paired && 2 * size == players { 0.5 } else { 1.0 };
        let stock: Vec<f64> = sizes
            .iter()
            .map(|&size| (share(size) * ln_binomial(players as u64, size as u64).min(600.0).exp()).round())
            .collect();
        let appeals: Vec<f64> = sizes.iter().map(|&size| share(size) * appeal(size)).collect();
        let expected = |scale: f64| {
            appeals
                .iter()
                .zip(&stock)
                .map(move |(appeal, &stock)| (scale * appeal).max(least as f64).min(stock))
        };
        let mut bounds = [-300.0, 300.0];
        for _ in 0..100 {
            let middle = f64::midpoint(bounds[0], bounds[1]);
            bounds[usize::from(expected(middle.exp()).sum::<f64>() > count as f64)] = middle;
        }
        let (mut sample, mut carried) = (
            Self { coalitions: Coalitions::ends(players), draws: Vec::new() },
            run.rng("sample", 0).random_range(0.001..0.999),
        );
        for ((&size, &stock), expected) in sizes.iter().zip(&stock).zip(expected(bounds[0].exp())) {
            let drawn = ((carried + expected) as usize).min(stock as usize);
            carried += expected - drawn as f64;
            let draw = Draw {
                size,
                peers: if expected < 1.0 { expected } else { drawn as f64 },
                unseen: 1.0 - drawn as f64 / stock,
            };
            sample.draws.extend(std::iter::repeat_n(draw, drawn));
            sample.add_distinct(size, drawn, paired, run);
        }
        sample
    }

    fn add_distinct(&mut self, size: usize, count: usize, paired: bool, run: &Run) {
        let players = self.coalitions.players();
        let mut rng = run.rng("sample", size);
        let mut seen = FxHashSet::default();
        while seen.len() < count {
            // Of two halves of equal size, the one without the last player stands for the pair.
            let mut own = Coalitions::new(players);
            own.push(index::sample(&mut rng, players - usize::from(paired && 2 * size == players), size));
            if seen.insert(own.bits(0).to_vec()) {
                self.coalitions.push_bits(own.bits(0));
                if paired {
                    self.coalitions.push_complement();
                }
            }
        }
    }
}

/// The two ends, and up to `count` distinct coalitions, with every size alike and each beside its complement.
pub fn sample_by_size(players: usize, count: usize, run: &Run) -> Coalitions {
    Sample::new(players, |_| 1.0, (count / 2, 0), true, run).coalitions
}
