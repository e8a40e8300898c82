use super::distinct::Distinct;
use crate::SimdLevel;
use crate::simd::dispatch;

/// For each explained row, a weight for each background row.
#[derive(Default)]
pub(super) struct RowWeights {
    /// One explained row after the other.
    pub by_row: Vec<f64>,
    /// One background row after the other, so that merging two is a sum of vectors.
    by_member: Vec<f64>,
    rows: usize,
}

impl RowWeights {
    pub fn new(by_row: Vec<f64>, rows: usize) -> Self {
        let mut by_member = Vec::new();
        transpose(&by_row, rows, &mut by_member);
        Self { by_row, by_member, rows }
    }

    /// Becomes the sums of `weights` over each of the `classes` of background rows.
    pub fn merge(&mut self, simd: SimdLevel, weights: &Self, classes: &Distinct) {
        let rows = weights.rows;
        let sums = &mut self.by_member;
        sums.clear();
        sums.resize(classes.patterns.len() * rows, 0.0);
        dispatch!(simd, _simd => for (&class, weights) in classes.class_of.iter().zip(weights.by_member.chunks_exact(rows)) {
            sums[class as usize * rows..][..rows].iter_mut().zip(weights).for_each(|(sum, weight)| *sum += weight);
        });
        transpose(sums, classes.patterns.len(), &mut self.by_row);
        self.rows = rows;
    }
}

fn transpose(cells: &[f64], lines: usize, out: &mut Vec<f64>) {
    let width = cells.len() / lines;
    out.clear();
    for column in 0..width {
        out.extend(cells.chunks_exact(width).map(|line| line[column]));
    }
}
