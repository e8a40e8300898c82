use apportion_core::{Meter, Result, Run};

use super::{Scored, Search};

impl Search {
    /// Drops the feature whose loss costs least, the earliest of equals, until every loss makes the tree worse.
    /// Returns the tree, and how many were built.
    pub(super) fn backward(&self, incremental: bool, run: &Run) -> Result<(Scored, usize)> {
        let mut features = self.all();
        let width = self.training.data.width();
        let mut current = run.stage(0.0, 0.0).alone(1, |meter| self.build(&features, meter))?;
        let mut built = 1;
        // Per remaining feature, the tree without it, as of the round before.
        let (mut without, mut dropped): (Vec<(usize, Scored)>, _) =
            (features.iter().map(|feature| (feature, current.clone())).collect(), None);
        for round in 0..width {
            let update = |(feature, earlier): &(usize, Scored), meter: &Meter<'_>| {
                let rest = features.clone().without(*feature);
                let (tree, is_new) = match dropped {
                    _ if !incremental => (self.build(&rest, meter)?, true),
                    _ if !current.tree.uses(*feature) => (current.clone(), false),
                    Some(dropped) => {
                        (self.rebuild(earlier, &rest, dropped, meter)?, earlier.tree.uses(dropped))
                    }
                    None => (self.rebuild(&current, &rest, *feature, meter)?, true),
                };
                Ok(((*feature, tree), is_new))
            };
            let stage = run.stage(round as f64 / width as f64, (round + 1) as f64 / width as f64);
            let (updated, fresh): (Vec<_>, Vec<bool>) =
                stage.map(without.iter(), self.tree_cost(), update)?.into_iter().unzip();
            (without, built) = (updated, built + fresh.into_iter().filter(|&is_new| is_new).count());
            let best = (0..without.len()).min_by(|&a, &b| without[a].1.cost.total_cmp(&without[b].1.cost));
            let Some((feature, tree)) =
                best.filter(|&at| without[at].1.cost <= current.cost).map(|at| without.remove(at))
            else {
                break;
            };
            (features, current, dropped) = (features.without(feature), tree, Some(feature));
        }
        Ok((current, built))
    }
}
