use apportion_core::{Result, Run, refuse};

use crate::budget::{Budget, Clock, settled};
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
        let clock = Clock::start(self.options.limits);
        let scope = self.scope(constraints)?;
        let region = &scope.region;
        let outputs = self.forest.outputs().base.len();
        if output >= outputs {
            refuse!(Input, "output {output} is out of range: there are {outputs}");
        }
        let model = &(*self.model).clone().with_raw_scores();
        let raw = |sum: f64| sum / model.unit();
        let mut ends = Vec::new();
        for (sign, ends_left) in [(-1.0, 2), (1.0, 1)] {
            let worth = |part: &[u64]| {
                sign * (model.base[output]
                    + model
                        .leaves_at(&self.space, &corner(&self.space, part))
                        .map(|leaf| model.leaf(leaf)[output])
                        .sum::<f64>())
            };
            let leads = [Lead {
                model: 0,
                plus: (sign > 0.0).then_some(output),
                minus: (sign < 0.0).then_some(output),
            }];
            let models = [model];
            let point = corner(&self.space, region);
            let mut search = Search::new(&self.space, &models, &leads, region.clone());
            let mut best = (worth(region), self.space.region(|feature, cell| point[feature] == cell));
            let above = |worth: f64| worth + 1e-13 * worth.abs() + f64::MIN_POSITIVE;
            let judge = |part: &[u64]| {
                best = if worth(part) > best.0 { (worth(part), part.to_vec()) } else { best.clone() };
                Finding::Floor(above(best.0))
            };
            let is_done = run
                .alone(1, |meter| {
                    settled(search.run(
                        (f64::NEG_INFINITY, f64::INFINITY),
                        &mut Budget::new(clock.share(ends_left), meter),
                        judge,
                    ))
                })?
                .is_some();
            ends.push((
                raw(sign * (best.0.max(search.open_bound()) + model.margin)),
                (raw(sign * best.0), scope.witness(&self.space, &best.1)),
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
