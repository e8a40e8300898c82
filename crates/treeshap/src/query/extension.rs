use apportion_core::{Meter, Result};
use apportion_forest::Block;
use fearless_simd::{f64x4, prelude::*};
use rustc_hash::FxHashMap;

use crate::TreeExplainer;
use crate::path::{Batch, Chance, LANES, Passes};
use crate::simd::dispatch;
use crate::with_background::Cohorts;

/// Each single used player's chance of being known.
pub(super) type Point = Vec<f64>;

pub(super) struct Evaluation {
    pub value: f64,
    /// By single used player.
    pub gradient: Vec<f64>,
}

/// The game of one row and one output.
pub(super) struct Extension<'a> {
    explainer: &'a TreeExplainer,
    pub meter: &'a Meter<'a>,
    form: Form<'a>,
    /// Minus one for an output that mirrors another.
    sign: f64,
    /// What the trees that are left out, or mirrored, add.
    offset: f64,
}

enum Form<'a> {
    /// Path-dependent: the trees, and the pulls of all their forks.
    Trees(&'a [Batch], Vec<f64>),
    /// Interventional: coefficients, each with its conditions: twice a used player, plus one if it must be present.
    Terms(Vec<(f64, Vec<u32>)>),
}

impl<'a> Extension<'a> {
    /// For the first row of `block`.
    pub fn new(
        explainer: &'a TreeExplainer,
        block: &Block,
        output: usize,
        meter: &'a Meter<'a>,
    ) -> Result<Self> {
        let mut game = Self::without_offset(explainer, block, output, meter)?;
        game.offset = explainer.expected_value()[output] - game.at(&[game.uniform(0.0)])?[0].value;
        Ok(game)
    }

    /// The same up to a constant, for questions about differences.
    pub fn without_offset(
        explainer: &'a TreeExplainer,
        block: &Block,
        output: usize,
        meter: &'a Meter<'a>,
    ) -> Result<Self> {
        let flat = &explainer.flat;
        let source = if flat.mirrored { 1 } else { output };
        let form = match explainer.kernel.background() {
            None => {
                let schedule = explainer.schedule();
                let before = |output| schedule.batches.partition_point(|batch| batch.output < output);
                let batches = &schedule.batches[before(source)..before(source + 1)];
                let cells = schedule.cells(explainer.forest.layout(), block, 0);
                let mut pulls = vec![0.0; batches.iter().map(Batch::forks).sum()];
                let mut followed = Vec::new();
                let mut start = 0;
                for batch in batches {
                    batch.route(&cells, &mut followed, &mut pulls[start..]);
                    start += batch.forks();
                }
                Form::Trees(batches, pulls)
            }
            Some(kernel) => {
                // Many leaves and background rows lead to the same conditions.
                let mut terms = Vec::<(f64, Vec<u32>)>::new();
                let mut known = FxHashMap::default();
                let mut key = Vec::new();
                for tree in flat.trees.iter().filter(|tree| tree.output == source) {
                    let mut cohorts = Cohorts::new(explainer, tree, &kernel.sample.block);
                    cohorts.walk(block, 0, &kernel.sample.weights, &mut |coefficient, present, absent| {
                        key.clear();
                        key.extend(
                            present
                                .iter()
                                .map(|used_player| 2 * used_player + 1)
                                .chain(absent.iter().map(|used_player| 2 * used_player)),
                        );
                        key.sort_unstable();
                        let at = known.get(&key).copied().unwrap_or_else(|| {
                            terms.push((0.0, key.clone()));
                            *known.entry(key.clone()).or_insert(terms.len() - 1)
                        });
                        terms[at].0 += coefficient;
                    });
                    meter.advance(0)?;
                }
                Form::Terms(terms)
            }
        };
        Ok(Self { explainer, meter, form, sign: if source == output { 1.0 } else { -1.0 }, offset: 0.0 })
    }

    /// The point at which every used player has the same chance.
    pub fn uniform(&self, chance: f64) -> Point {
        vec![chance; self.explainer.used_players.players().len()]
    }

    /// The largest number of used players in one product.
    pub fn degree(&self) -> usize {
        match &self.form {
            Form::Trees(batches, _) => batches.iter().map(|batch| batch.distinct).max(),
            Form::Terms(terms) => terms.iter().map(|term| term.1.len()).max(),
        }
        .unwrap_or(0)
    }

    /// Evaluates the points, a vector of them at a time.
    pub fn at(&self, points: &[Point]) -> Result<Vec<Evaluation>> {
        let mut evaluations = Vec::with_capacity(points.len());
        let mut lanes = vec![[0.5; LANES]; self.explainer.used_players.players().len()];
        dispatch!(self.explainer.simd, simd => {
            let mut evaluator = Evaluator::new(simd, self);
            for points in points.chunks(LANES) {
                for (lane, point) in points.iter().enumerate() {
                    lanes.iter_mut().zip(point).for_each(|(chances, &chance)| chances[lane] = chance);
                }
                let values = evaluator.evaluate([self; 2], &mut lanes);
                evaluations.extend((0..points.len()).map(|lane| Evaluation {
                    value: values[lane],
                    gradient: lanes.iter().map(|slopes| slopes[lane]).collect(),
                }));
                lanes.fill([0.5; LANES]);
                self.meter.advance(0)?;
            }
            Ok(evaluations)
        })
    }

    /// Whether one vector can hold points of this game and of another row's.
    pub fn can_share(&self) -> bool {
        matches!(self.form, Form::Trees(..))
    }
}

/// Working space for the games of one output.
pub(super) struct Evaluator<S: Simd> {
    simd: S,
    passes: Passes<S>,
    chances: Vec<Chance<S>>,
    known: Vec<f64x4<S>>,
    gradient: Vec<f64x4<S>>,
}

impl<S: Simd> Evaluator<S> {
    #[inline(always)]
    pub fn new(simd: S, game: &Extension<'_>) -> Self {
        let batches = if let Form::Trees(batches, _) = game.form { batches } else { &[] };
        Self {
            simd,
            passes: Passes::new(simd, batches),
            chances: Vec::new(),
            known: Vec::new(),
            gradient: Vec::new(),
        }
    }

    /// The values at a vector of points, the lower two in the first of `games` and the upper two in the second. Those must be one
    /// game unless they [`can_share`](Extension::can_share). `lanes` has each single used player's chances, and gets its slopes.
    #[inline(always)]
    pub fn evaluate(&mut self, games: [&Extension<'_>; 2], lanes: &mut [[f64; LANES]]) -> [f64; LANES] {
        let Self { simd, ref mut passes, ref mut chances, ref mut known, ref mut gradient } = *self;
        let [game, other] = games;
        let used_players = &game.explainer.used_players;
        let zero = f64x4::splat(simd, 0.0);
        let one = f64x4::splat(simd, 1.0);
        known.clear();
        for &chances in &*lanes {
            known.push(f64x4::simd_from(simd, chances));
        }
        // A combination of columns is known with the mean of its members' chances, so they share its credit.
        for joint in lanes.len() as u32..used_players.count() as u32 {
            let members = used_players.members(&joint);
            let mut total = zero;
            for &member in members {
                total += known[member as usize];
            }
            known.push(total / members.len() as f64);
        }
        let mut value = zero;
        gradient.clear();
        gradient.resize(known.len(), zero);
        match (&game.form, &other.form) {
            (Form::Trees(batches, lower), Form::Trees(_, upper)) => {
                chances.clear();
                for &known in &*known {
                    chances.push(Chance::new(known));
                }
                let mut start = 0;
                for batch in *batches {
                    value += passes.run::<false>(
                        batch,
                        [&lower[start..], &upper[start..]],
                        chances,
                        one,
                        gradient,
                    );
                    start += batch.forks();
                }
            }
            (Form::Terms(terms), _) | (_, Form::Terms(terms)) => {
                let factors: Vec<f64x4<S>> =
                    known.iter().flat_map(|&chance| [one - chance, chance]).collect();
                let mut before = Vec::new();
                for (coefficient, conditions) in terms {
                    let mut product = one * *coefficient;
                    let mut after = one;
                    before.clear();
                    for &condition in conditions {
                        before.push(product);
                        product *= factors[condition as usize];
                    }
                    value += product;
                    for (&condition, &before) in conditions.iter().zip(&before).rev() {
                        gradient[condition as usize / 2] +=
                            before * after * (f64::from(condition % 2) * 2.0 - 1.0);
                        after *= factors[condition as usize];
                    }
                }
            }
        }
        for &(from, to, share) in game.explainer.singles.transfers() {
            gradient[to] = gradient[from].mul_add(share, gradient[to]);
        }
        for (slopes, &sum) in lanes.iter_mut().zip(&*gradient) {
            *slopes = (sum * game.sign + 0.0).to_array();
        }
        (value * game.sign + f64x4::simd_from(simd, [game.offset, game.offset, other.offset, other.offset]))
            .to_array()
    }
}
