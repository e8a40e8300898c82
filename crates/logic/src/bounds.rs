use apportion_core::{Result, Run, refuse};
use apportion_forest::Arithmetic;

use crate::budget::{Budget, settled};
use crate::search::{Finding, Lead, Search, corner};
use crate::{Constraint, Prover};

/// How far an output ranges over a box.
#[derive(Clone, Debug, PartialEq)]
pub struct Bounds {
    /// The output is never outside these.
    pub outer: [f64; 2],
    /// The least and the greatest that were found, each with its row.
    pub reached: [(f64, Vec<f64>); 2],
    /// Whether the two agree, up to rounding.
    pub is_tight: bool,
}

impl Prover {
    /// The range of one raw output over a box.
    ///
    /// # Errors
    /// The box is malformed, or the output is out of range.
    pub fn bounds(&self, constraints: &[(usize, Constraint)], output: usize, run: &Run) -> Result<Bounds> {
        let (region, limits, inside) = self.boxed(constraints)?;
        let outputs = self.forest.outputs().base.len();
        let model = &self.model;
        if output >= outputs {
            refuse!(Input, "output {output} is out of range: there are {outputs}");
        }
        let score = output + model.base.len() - outputs;
        let unit = if model.arithmetic == Arithmetic::Mean { model.roots.len() as f64 } else { 1.0 };
        let (divisor, offset) = model.weighing[score];
        let raw = |score: f64| (score - offset) * divisor / unit;
        let mut ends = Vec::new();
        for sign in [-1.0, 1.0] {
            let worth = |part: &[u64]| {
                sign * (model.base[score]
                    + model
                        .leaves_at(&self.space, &corner(&self.space, part))
                        .map(|leaf| model.leaf(leaf)[score])
                        .sum::<f64>())
            };
            let leads = [Lead {
                model: 0,
                plus: (sign > 0.0).then_some(score),
                minus: (sign < 0.0).then_some(score),
            }];
            let models = [model];
            let point = corner(&self.space, &region);
            let mut search = Search::new(&self.space, &models, &leads, region.clone());
            let mut best = (worth(&region), self.space.region(|feature, cell| point[feature] == cell));
            let above = |worth: f64| worth + 1e-13 * worth.abs() + f64::MIN_POSITIVE;
            let judge = |part: &[u64]| {
                best = if worth(part) > best.0 { (worth(part), part.to_vec()) } else { best.clone() };
                Finding::Floor(above(best.0))
            };
            let is_done = run
                .alone(1, |meter| {
                    settled(search.run(
                        (f64::NEG_INFINITY, f64::INFINITY),
                        &mut Budget::new(self.options.limits, meter),
                        judge,
                    ))
                })?
                .is_some();
            ends.push((
                raw(sign * (best.0.max(search.open_bound()) + model.margin)),
                (raw(sign * best.0), self.space.witness(&best.1, &inside, &limits)),
                is_done,
            ));
        }
        Ok(Bounds {
            outer: [ends[0].0, ends[1].0],
            is_tight: ends[0].2 && ends[1].2,
            reached: [0, 1].map(|end| ends[end].1.clone()),
        })
    }
}
