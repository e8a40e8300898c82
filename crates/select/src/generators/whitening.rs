use apportion_core::{Meter, Result};
use apportion_numeric::{Cholesky, product, square_root};
use ndarray::{Array2, Axis, concatenate, s};
use serde::{Deserialize, Serialize};

use super::Spacing;
use super::gaussian::{Gaussian, estimated_correlation};

/// A triangular map between a row with its knockoff, and coordinates in which Gaussian knockoffs are independent
/// standard normals. Networks work there, so they start at the Gaussian answer and learn only what it misses.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Whitening {
    pub colour: Array2<f64>,
    pub whiten: Array2<f64>,
}

impl Whitening {
    pub fn new(rows: &Array2<f64>, meter: &Meter<'_>) -> Result<Self> {
        let correlation = estimated_correlation(rows)?;
        let cross = product(
            correlation.view(),
            Gaussian::new(&correlation, Spacing::Mvr, None, meter)?.mean_map.view(),
        );
        let joint = concatenate![
            Axis(0),
            concatenate![Axis(1), correlation, cross],
            concatenate![Axis(1), cross.t(), correlation]
        ];
        let colour = square_root(joint.view())?;
        Ok(Self { whiten: Cholesky::tolerant(joint, 0.0)?.solve(colour.t()), colour })
    }

    pub fn width(&self) -> usize {
        self.colour.nrows() / 2
    }

    pub fn has_width(&self, width: usize) -> bool {
        [self.colour.dim(), self.whiten.dim()] == [(2 * width, 2 * width); 2]
    }

    /// The coordinates of rows, with zeros in place of their knockoffs'.
    pub fn of_rows(&self, rows: &Array2<f64>) -> Array2<f64> {
        let coordinates = product(rows.view(), self.whiten.slice(s![..self.width(), ..self.width()]));
        concatenate![Axis(1), coordinates, Array2::zeros(rows.dim())]
    }

    pub fn knockoffs(&self, coordinates: &Array2<f64>) -> Array2<f64> {
        product(coordinates.view(), self.colour.slice(s![.., self.width()..]))
    }
}

/// Exchanges each cell of the left half with its partner in the right half, as far as `swaps` says. It is its own
/// transpose, so it also carries slopes back.
pub(super) fn swapped(both: &Array2<f64>, swaps: &Array2<f64>) -> Array2<f64> {
    let width = swaps.ncols();
    Array2::from_shape_fn(both.dim(), |(row, at)| {
        both[(row, at)]
            + swaps[(row, at % width)] * (both[(row, (at + width) % (2 * width))] - both[(row, at)])
    })
}
