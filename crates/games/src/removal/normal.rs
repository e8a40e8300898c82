use apportion_core::{Random, Result, refuse};
use apportion_numeric::distributions::{normal_cdf, normal_quantile, normals};
use apportion_numeric::{Cholesky, covariance, product, square_root};
use ndarray::{Array1, Array2, ArrayView2, Axis};

/// A normal distribution fitted to the background, or to its normal scores.
pub(crate) struct Normal {
    pub means: Array1<f64>,
    covariance: Array2<f64>,
    root: Array2<f64>,
    /// For a copula: each column's values, ascending.
    margins: Option<Vec<Vec<f64>>>,
}

impl Normal {
    pub fn new(rows: ArrayView2<'_, f64>, is_copula: bool) -> Result<Self> {
        let sorted = |column: ndarray::ArrayView1<'_, f64>| {
            let mut values = column.to_vec();
            values.sort_by(f64::total_cmp);
            values
        };
        let margins = is_copula.then(|| rows.columns().into_iter().map(sorted).collect());
        let mut normal = Self {
            means: Array1::zeros(0),
            covariance: Array2::zeros((0, 0)),
            root: Array2::zeros((0, 0)),
            margins,
        };
        (normal.means, normal.covariance) = covariance(normal.scores(rows)?.view());
        Ok(Self { root: square_root(normal.covariance.view())?, ..normal })
    }

    /// `rows` on the scale on which they are normal.
    pub fn scores(&self, rows: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        if rows.iter().any(|cell| !cell.is_finite()) {
            refuse!(
                Input,
                "a normal distribution cannot hold missing or infinite values; use removal \"empirical\" or \"separate\""
            );
        }
        let Some(margins) = &self.margins else { return Ok(rows.to_owned()) };
        Ok(Array2::from_shape_fn(rows.dim(), |at| {
            let values = &margins[at.1];
            let cell = rows[at];
            let rank = values.partition_point(|&value| value < cell)
                + values.partition_point(|&value| value <= cell)
                + 1;
            normal_quantile(rank as f64 / (2 * values.len() + 2) as f64)
        }))
    }

    pub fn cell(&self, column: usize, score: f64) -> f64 {
        self.margins.as_ref().map_or(score, |margins| {
            margins[column]
                [((normal_cdf(score) * margins[column].len() as f64) as usize).min(margins[column].len() - 1)]
        })
    }

    /// Known columns by all columns: how much each mean moves per unit of each known column.
    pub fn pulls(&self, known: &[usize]) -> Result<Array2<f64>> {
        let cross = self.covariance.select(Axis(0), known);
        Ok(Cholesky::tolerant(cross.select(Axis(1), known), 1e-10)?.solve(cross.view()))
    }

    /// The conditional means of `scores`, and `draws` deviations from them.
    pub fn condition(
        &self,
        known: &[usize],
        scores: ArrayView2<'_, f64>,
        draws: usize,
        rng: &mut Random,
    ) -> Result<(Array2<f64>, Array2<f64>)> {
        let pulls = self.pulls(known)?;
        let free = product(normals((draws, self.means.len()), rng).view(), self.root.view());
        let means =
            product((&scores - &self.means).select(Axis(1), known).view(), pulls.view()) + &self.means;
        let deviations = &free - &product(free.select(Axis(1), known).view(), pulls.view());
        Ok((means, deviations))
    }
}
