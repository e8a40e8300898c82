use ndarray::{Array2, Array3};

use crate::Explanation;

/// Each row's strongest features: its reason codes.
#[derive(Clone, Debug, PartialEq)]
pub struct Strongest {
    /// Rows by ranks by outputs: the features' positions.
    pub features: Array3<u32>,
    /// Their values.
    pub values: Array3<f64>,
    /// Rows by outputs: the sum of the other values.
    pub rest: Array2<f64>,
}

impl Explanation {
    /// The `count` largest values of each row and output, by size. Of two equal ones, the earlier feature is first.
    pub fn strongest(&self, count: usize) -> Strongest {
        let width = self.feature_names.len();
        let count = count.min(self.feature_names.len());
        let shape = (self.rows(), count, self.outputs());
        let mut order = Vec::new();
        let mut found = Strongest {
            features: Array3::zeros(shape),
            values: Array3::zeros(shape),
            rest: Array2::zeros((shape.0, shape.2)),
        };
        let stronger = |a: &(f64, u32), b: &(f64, u32)| b.0.abs().total_cmp(&a.0.abs()).then(a.1.cmp(&b.1));
        for ((row, output), rest) in found.rest.indexed_iter_mut() {
            order.clear();
            order.extend((0..width).map(|feature| (self.values.get((row, feature, output)), feature as u32)));
            if count < width {
                order.select_nth_unstable_by(count, stronger);
            }
            order[..count].sort_unstable_by(stronger);
            *rest = order[count..].iter().fold(0.0, |sum, own| sum + own.0);
            for (rank, &(value, feature)) in order[..count].iter().enumerate() {
                (found.values[(row, rank, output)], found.features[(row, rank, output)]) = (value, feature);
            }
        }
        found
    }
}
