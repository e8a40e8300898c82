//! Least squares with weights is plain least squares on rows that are scaled by the weights' roots.

use apportion_learn::Dataset;
use ndarray::{Array1, ArrayRef1, ArrayView1};

pub(super) struct Weighting {
    /// With a mean square of one.
    pub roots: Array1<f64>,
    /// Terms that are turned down in all others and in the target, each with the share that is taken out. A sum of effects is
    /// still that sum afterwards. Taking out all of one would leave it open whether some players raise the target or all the
    /// others lower it.
    pub common: Vec<(Array1<f64>, f64)>,
}

impl Weighting {
    pub fn of(table: &Dataset) -> Self {
        Self { roots: (0..table.rows()).map(|row| table.weight(row).sqrt()).collect(), common: Vec::new() }
    }

    /// Takes the mean out of weighted cells, and turns the common terms down.
    pub fn adjust(&self, cells: &mut ArrayRef1<f64>) {
        remove(cells, self.roots.view(), 1.0);
        self.common.iter().for_each(|(term, share)| remove(cells, term.view(), *share));
    }

    /// `cells` weighted and standardised; `None` if they are constant.
    pub fn term(&self, cells: Array1<f64>) -> Option<Array1<f64>> {
        let largest = cells.fold(0.0, |largest: f64, cell| largest.max(cell.abs()));
        let mut term = cells * largest.recip() * &self.roots;
        self.adjust(&mut term);
        let spread = mean_product(term.view(), term.view()).sqrt();
        (spread > 1e-12).then(|| term * spread.recip())
    }

    /// Appends what is new in `candidate` to `terms`, which are uncorrelated. Gives the candidate as a term.
    pub fn extend(
        &self,
        terms: &mut Vec<Array1<f64>>,
        candidate: Array1<f64>,
        least_new: f64,
    ) -> Option<Array1<f64>> {
        let whole = self.term(candidate)?;
        let mut rest = whole.clone();
        terms.iter().for_each(|term| remove(&mut rest, term.view(), 1.0));
        let share = mean_product(rest.view(), rest.view());
        terms.extend((share > least_new).then(|| rest * share.sqrt().recip()));
        Some(whole)
    }
}

pub(super) fn mean_product(first: ArrayView1<'_, f64>, second: ArrayView1<'_, f64>) -> f64 {
    first.dot(&second) / first.len() as f64
}

/// Takes out of `cells` a share of their part along a term.
fn remove(cells: &mut ArrayRef1<f64>, term: ArrayView1<'_, f64>, share: f64) {
    let slope = mean_product(cells.view(), term);
    cells.scaled_add(-share * slope, &term);
}
