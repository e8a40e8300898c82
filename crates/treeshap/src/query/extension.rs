use apportion_core::{Meter, Result};
use apportion_forest::Block;
use fearless_simd::{f64x4, prelude::*};
use rustc_hash::FxHashMap;

use crate::TreeExplainer;
use crate::flat::FlatTree;
use crate::path::{LANES, Passes};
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
    Trees(Vec<&'a FlatTree>, Vec<f64>),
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
        let flat = &explainer.flat;
        let source = if flat.mirrored { 1 } else { output };
        let trees: Vec<&FlatTree> = flat.trees.iter().filter(|tree| tree.output == source).collect();
        let form = match explainer.kernel.background() {
            None => {
                let mut pulls = Vec::new();
                dispatch!(explainer.simd, simd => {
                    let mut passes = Passes::new(simd, &flat.trees);
                    trees.iter().for_each(|tree| passes.append_pulls(tree, block, 0, &mut pulls));
                });
                Form::Trees(trees, pulls)
            }
            Some(kernel) => {
                // Many leaves and background rows lead to the same conditions.
                let mut terms = Vec::<(f64, Vec<u32>)>::new();
                let mut known = FxHashMap::default();
                let mut key = Vec::new();
                for tree in trees {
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
        let mut game =
            Self { explainer, meter, form, sign: if source == output { 1.0 } else { -1.0 }, offset: 0.0 };
        game.offset = explainer.expected_value()[output] - game.at(&[game.uniform(0.0)])?[0].value;
        Ok(game)
    }

    /// The point at which every used player has the same chance.
    pub fn uniform(&self, chance: f64) -> Point {
        vec![chance; self.explainer.used_players.players().len()]
    }

    /// The largest number of used players in one product.
    pub fn degree(&self) -> usize {
        match &self.form {
            Form::Trees(trees, _) => trees.iter().map(|tree| tree.distinct).max(),
            Form::Terms(terms) => terms.iter().map(|term| term.1.len()).max(),
        }
        .unwrap_or(0)
    }

    /// Evaluates the points, a vector of them at a time.
    pub fn at(&self, points: &[Point]) -> Result<Vec<Evaluation>> {
        let mut evaluations = Vec::with_capacity(points.len());
        for points in points.chunks(LANES) {
            dispatch!(self.explainer.simd, simd => self.evaluate(simd, points, &mut evaluations));
            self.meter.advance(0)?;
        }
        Ok(evaluations)
    }

    #[inline(always)]
    fn evaluate<S: Simd>(&self, simd: S, points: &[Point], evaluations: &mut Vec<Evaluation>) {
        let used_players = &self.explainer.used_players;
        let zero = f64x4::splat(simd, 0.0);
        let one = f64x4::splat(simd, 1.0);
        // A combination of columns is known with the mean of its members' chances, so they share its credit.
        let chance = |used_player: u32, point: &Point| {
            let members = used_players.members(&used_player);
            members.iter().map(|&member| point[member as usize]).sum::<f64>() / members.len() as f64
        };
        let lanes = |used_player| {
            f64x4::from_fn(simd, |lane| points.get(lane).map_or(0.5, |point| chance(used_player, point)))
        };
        let chances: Vec<f64x4<S>> = (0..used_players.count() as u32).map(lanes).collect();
        let mut value = zero;
        let mut gradient = vec![zero; used_players.count()];
        match &self.form {
            Form::Trees(trees, pulls) => {
                let mut passes = Passes::new(simd, &self.explainer.flat.trees);
                let mut pulls = &pulls[..];
                for tree in trees {
                    value += passes.run(tree, pulls, &chances, one, &mut gradient);
                    pulls = &pulls[tree.forks.len()..];
                }
            }
            Form::Terms(terms) => {
                let factors: Vec<f64x4<S>> =
                    chances.iter().flat_map(|&chance| [one - chance, chance]).collect();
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
        for &(from, to, share) in self.explainer.singles.transfers() {
            gradient[to] = gradient[from].mul_add(share, gradient[to]);
        }
        evaluations.extend((0..points.len()).map(|lane| {
            Evaluation {
                value: self.offset + self.sign * value[lane],
                gradient: gradient[..used_players.players().len()]
                    .iter()
                    .map(|slopes| self.sign * slopes[lane] + 0.0)
                    .collect(),
            }
        }));
    }
}
