use apportion_core::{Error, Meter, Result};
use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::{Accum, MatMut, MatRef, Par, Side};
use ndarray::{Array1, Array2, ArrayView2, Axis, s};

/// Lends `array` to faer, copying only if it is not contiguous.
fn borrowed<R>(array: ArrayView2<'_, f64>, work: impl FnOnce(MatRef<'_, f64>) -> R) -> R {
    let (rows, columns) = array.dim();
    if let Some(cells) = array.t().to_slice() {
        return work(MatRef::from_column_major_slice(cells, rows, columns));
    }
    work(MatRef::from_row_major_slice(
        array.as_standard_layout().as_slice().expect("in standard layout"),
        rows,
        columns,
    ))
}

fn owned(matrix: MatRef<'_, f64>) -> Array2<f64> {
    Array2::from_shape_fn((matrix.nrows(), matrix.ncols()), |(row, column)| matrix[(row, column)])
}

/// The matrix product, in standard layout.
pub fn product(left: ArrayView2<'_, f64>, right: ArrayView2<'_, f64>) -> Array2<f64> {
    let rows = left.nrows();
    let columns = right.ncols();
    let mut cells = vec![0.0; rows * columns];
    let out = MatMut::from_row_major_slice_mut(&mut cells, rows, columns);
    borrowed(left, |left| {
        borrowed(right, |right| faer::linalg::matmul::matmul(out, Accum::Replace, left, right, 1.0, Par::Seq))
    });
    Array2::from_shape_vec((rows, columns), cells).expect("sized above")
}

/// `rows` times their transpose, in steps between which the work can be stopped.
///
/// # Errors
/// The run was cancelled.
pub fn gram(rows: ArrayView2<'_, f64>, meter: &Meter<'_>) -> Result<Array2<f64>> {
    const STEP: usize = 128;
    let mut gram = Array2::zeros((rows.nrows(), rows.nrows()));
    for start in (0..rows.nrows()).step_by(STEP) {
        let end = rows.nrows().min(start + STEP);
        let strip = product(rows.slice(s![start..end, ..]), rows.slice(s![..end, ..]).t());
        gram.slice_mut(s![..end, start..end]).assign(&strip.t());
        gram.slice_mut(s![start..end, ..end]).assign(&strip);
        meter.advance(0)?;
    }
    Ok(gram)
}

/// The factors of a symmetric, positive definite matrix.
pub struct Cholesky(Llt<f64>);

impl Cholesky {
    /// `None` unless `matrix` is positive definite.
    pub fn new(matrix: ArrayView2<'_, f64>) -> Option<Self> {
        borrowed(matrix, |matrix| matrix.llt(Side::Lower).ok().map(Self))
    }

    /// For a matrix that may be singular: its diagonal is raised by a share that starts at `least`.
    ///
    /// # Errors
    /// The matrix is not finite, or far from positive.
    pub fn tolerant(mut matrix: Array2<f64>, least: f64) -> Result<Self> {
        let attempt = |share: f64| {
            matrix.diag_mut().mapv_inplace(|entry| entry * (1.0 + share) + 1e-100);
            Self::new(matrix.view())
        };
        [least, 1e-10, 1e-7, 1e-4].into_iter().find_map(attempt).ok_or_else(overflow)
    }

    /// The matrix's inverse times `right`.
    pub fn solve(&self, right: ArrayView2<'_, f64>) -> Array2<f64> {
        borrowed(right, |right| owned(self.0.solve(right).as_ref()))
    }

    /// The matrix's inverse.
    pub fn inverse(&self) -> Array2<f64> {
        owned(self.0.inverse().as_ref())
    }

    /// The diagonal of its inverse, in half the time.
    pub fn inverse_diagonal(&self) -> Vec<f64> {
        let size = self.0.L().nrows();
        let mut inverse = faer::Mat::zeros(size, size);
        faer::linalg::triangular_inverse::invert_lower_triangular(inverse.as_mut(), self.0.L(), Par::Seq);
        (0..size)
            .map(|column| inverse.col_as_slice(column)[column..].iter().map(|entry| entry * entry).sum())
            .collect()
    }

    /// For each row `x` of `rows`, `x` times the inverse times `x`.
    pub fn inverse_forms(&self, rows: ArrayView2<'_, f64>) -> Vec<f64> {
        let mut solved = borrowed(rows, |rows| rows.transpose().to_owned());
        faer::linalg::triangular_solve::solve_lower_triangular_in_place(
            self.0.L(),
            solved.as_mut(),
            Par::Seq,
        );
        (0..solved.ncols())
            .map(|row| solved.col_as_slice(row).iter().map(|entry| entry * entry).sum())
            .collect()
    }

    /// The logarithm of the determinant.
    pub fn log_determinant(&self) -> f64 {
        (0..self.0.L().nrows()).map(|at| 2.0 * self.0.L()[(at, at)].ln()).sum()
    }
}

fn overflow() -> Error {
    Error::Input("the numbers are too large or too small to compute with; rescale them".into())
}

/// A symmetric matrix's eigenvalues, ascending, and its eigenvectors as columns.
///
/// # Errors
/// The matrix is not finite.
pub fn eigen(matrix: ArrayView2<'_, f64>) -> Result<(Vec<f64>, Array2<f64>)> {
    let found = borrowed(matrix, |matrix| matrix.self_adjoint_eigen(Side::Lower)).map_err(|_| overflow())?;
    Ok((found.S().column_vector().iter().copied().collect(), owned(found.U())))
}

/// A matrix `R` whose `R' R` is `matrix`, which may be singular. Rows of standard normals times it have that covariance.
///
/// # Errors
/// The matrix is not finite.
pub fn square_root(matrix: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    if let Some(factors) = Cholesky::new(matrix) {
        return Ok(owned(factors.0.L().transpose()));
    }
    let (values, vectors) = eigen(matrix)?;
    Ok(Array2::from_shape_fn(matrix.dim(), |(row, column)| {
        values[row].max(0.0).sqrt() * vectors[(column, row)]
    }))
}

/// The columns' means, and their covariance with divisor `n`.
pub fn covariance(rows: ArrayView2<'_, f64>) -> (Array1<f64>, Array2<f64>) {
    let count = rows.nrows().max(1) as f64;
    let means = rows.sum_axis(Axis(0)) / count;
    let centred = &rows - &means;
    (means, product(centred.t(), centred.view()) / count)
}

#[cfg(test)]
mod tests {
    use apportion_core::Run;

    use super::*;
    use crate::distributions::normals;

    #[test]
    fn a_gram_matrix_in_steps_is_the_product() {
        let run = Run::default();
        let rows = normals((300, 7), &mut Run::default().rng("rows", 0));
        let gap = run.alone(1, |meter| gram(rows.view(), meter)).unwrap() - rows.dot(&rows.t());
        assert!(gap.iter().all(|entry| entry.abs() < 1e-12));
    }
}
