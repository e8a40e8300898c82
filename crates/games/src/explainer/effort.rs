//! What the estimators did for the rows of one call, and how a result says so.

use std::collections::BTreeMap;

use crate::by_donor::{Outcome, Walk};
use crate::{Estimate, Estimator};

#[derive(Default)]
pub(super) struct Effort {
    /// By the name of each estimator that sampled shared coalitions: whether its values add up, and the most for one row.
    shared: BTreeMap<String, (bool, usize)>,
    /// If donors got samples of their own: how, and the most model rows for one row.
    by_donor: Option<(Walk, usize)>,
    has_drawn_donors: bool,
    is_short_of_tolerance: bool,
    /// The sums of the variances before and after ControlSHAP.
    pub variances: [f64; 2],
}

impl Effort {
    pub fn add_shared(&mut self, Estimate { estimator, evaluations, converged, .. }: &Estimate) {
        use Estimator::*;
        self.is_short_of_tolerance |= !converged;
        if *estimator != Exact {
            let adds_up =
                matches!(estimator, Adaptive | OddShap | PolyShap | LeverageShap | KernelShap | Permutation);
            let most = &mut self.shared.entry(estimator.to_string()).or_insert((adds_up, 0)).1;
            *most = (*most).max(*evaluations);
        }
    }

    pub fn add_by_donor(&mut self, walk: Walk, outcome: &Outcome) {
        self.is_short_of_tolerance |= !outcome.converged;
        self.has_drawn_donors |= outcome.has_drawn_donors;
        if !outcome.is_exact {
            let most = &mut self.by_donor.get_or_insert((walk, 0)).1;
            *most = (*most).max(outcome.spent);
        }
    }

    /// Whether every coalition was listed.
    pub fn is_listed(&self) -> bool {
        self.shared.is_empty() && self.by_donor.is_none()
    }

    pub fn adds_up(&self) -> bool {
        self.shared.values().all(|&(adds_up, _)| adds_up) && !self.is_corrected()
    }

    fn is_corrected(&self) -> bool {
        self.variances[1] < (1.0 - 1e-9) * self.variances[0]
    }

    pub fn estimator_notes(&self) -> impl Iterator<Item = String> {
        let shared = self
            .shared
            .iter()
            .map(|(name, (_, most))| format!("by {name}, from up to {most} coalitions per row"));
        shared.chain(self.by_donor.map(|(walk, most)| {
            let draws = if walk == Walk::Orders { "orders" } else { "coalitions" };
            let donors =
                if self.has_drawn_donors { "a sample of the background rows" } else { "each background row" };
            // Rounded up, so that the batches of one table say the same.
            let step = 10_usize.pow(most.max(1).ilog10());
            format!(
                "by random {draws} for {donors}, from up to {} model rows per row",
                most.next_multiple_of(step)
            )
        }))
    }

    pub fn control_note(&self) -> String {
        if !self.is_corrected() {
            return "ControlSHAP changed nothing, since its expansion showed no sampling error to take out"
                .into();
        }
        let share = 100.0 * (1.0 - self.variances[1] / self.variances[0]);
        format!("corrected by ControlSHAP, which took out about {share:.0}% of the variance")
    }

    pub fn tolerance_note(&self) -> Option<String> {
        self.is_short_of_tolerance.then(|| "the budget ran out before the tolerance was reached".into())
    }
}
