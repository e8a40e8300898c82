//! ControlSHAP: the model's Taylor expansion, whose values are known, goes through the same sample, and the error
//! seen there is taken out of the model's estimate.

use apportion_core::{Players, Result, Run, refuse};
use apportion_numeric::product;
use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2, Axis};
use rand::seq::SliceRandom;

use crate::removal::Normal;
use crate::{EncodedBackground, Estimate, Mix, Mixture, Model, Place, PlacedRows};

/// A model's derivatives at one row.
#[derive(Clone, Debug)]
pub struct Derivatives {
    /// Outputs by columns.
    pub gradient: Array2<f64>,
    /// Outputs by columns by columns. Without it, the expansion is linear.
    pub hessian: Option<Array3<f64>>,
}

impl Derivatives {
    /// At the one row of `explained`, by central differences over one standard deviation. Categories get no slope.
    pub(crate) fn measured(
        model: &dyn Model,
        background: &EncodedBackground,
        explained: PlacedRows<'_>,
        second: bool,
        run: &Run,
    ) -> Result<Self> {
        let row = explained.cells.row(0);
        let width = row.len();
        let steps = background.rows.std_axis(Axis(0), 0.0) * 0.5;
        apportion_core::memory::ensure_fits(
            &[width, width, if second { width } else { 1 }],
            32,
            "the finite differences",
            "pass the derivatives",
        )?;
        let moving: Vec<usize> =
            (0..width).filter(|&column| !background.categorical[column] && steps[column] > 0.0).collect();
        let pairs: Vec<(usize, usize)> = moving
            .iter()
            .flat_map(|&a| moving.iter().filter(move |&&b| second && b <= a).map(move |&b| (a, b)))
            .collect();
        let mut probes =
            Array2::from_shape_fn((2 * moving.len() + 4 * pairs.len() + 1, width), |(_, column)| row[column]);
        for (at, (&column, sign)) in
            moving.iter().flat_map(|column| [(column, 1.0), (column, -1.0)]).enumerate()
        {
            probes[(at, column)] += sign * steps[column];
        }
        for (at, (&(a, b), signs)) in
            (2 * moving.len()..).zip(pairs.iter().flat_map(|pair| {
                [(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)].map(|signs| (pair, signs))
            }))
        {
            probes[(at, a)] += signs.0 * steps[a];
            probes[(at, b)] += signs.1 * steps[b];
        }
        let unmoved = Vec::from_iter((0..width).filter(|column| moving.binary_search(column).is_err()));
        let mixes = Vec::from_iter((0..probes.nrows()).map(|donor| Mix { row: 0, donor, coalition: 0 }));
        let donors = PlacedRows { cells: probes.view(), place: Place::Invented };
        let predictions = model.checked_mixed(
            &Mixture { rows: explained, donors, known: &[&unmoved], mixes: &mixes },
            None,
            run,
        )?;
        let mut gradient = Array2::zeros((predictions.ncols(), width));
        let mut hessian = second.then(|| Array3::zeros((predictions.ncols(), width, width)));
        for (output, predictions) in predictions.columns().into_iter().enumerate() {
            moving.iter().enumerate().for_each(|(at, &column)| {
                gradient[(output, column)] =
                    (predictions[2 * at] - predictions[2 * at + 1]) / (2.0 * steps[column])
            });
            if let Some(hessian) = &mut hessian {
                for (at, &(a, b)) in (2 * moving.len()..).step_by(4).zip(&pairs) {
                    let curve = (predictions[at] - predictions[at + 1] - predictions[at + 2]
                        + predictions[at + 3])
                        / (4.0 * steps[a] * steps[b]);
                    (hessian[(output, a, b)], hessian[(output, b, a)]) = (curve, curve);
                }
            }
        }
        Ok(Self { gradient, hessian })
    }

    pub(crate) fn check(&self, outputs: usize, width: usize) -> Result<()> {
        let is_finite =
            self.gradient.iter().chain(self.hessian.iter().flatten()).all(|entry| entry.is_finite());
        if !is_finite
            || self.gradient.dim() != (outputs, width)
            || self.hessian.iter().any(|hessian| hessian.dim() != (outputs, width, width))
        {
            refuse!(Input, "the derivatives must be finite, for {outputs} output(s) and {width} columns");
        }
        Ok(())
    }

    /// Rows by outputs: the expansion around `centre`, less the model's output there.
    pub(crate) fn expansion(&self, centre: ArrayView1<'_, f64>, rows: ArrayView2<'_, f64>) -> Array2<f64> {
        let gaps = &rows - &centre;
        let mut expansion = product(gaps.view(), self.gradient.t());
        for (mut column, hessian) in
            expansion.columns_mut().into_iter().zip(self.hessian.iter().flat_map(|all| all.outer_iter()))
        {
            column.scaled_add(0.5, &(product(gaps.view(), hessian) * &gaps).sum_axis(Axis(1)));
        }
        expansion
    }
}

/// What the expansion's Shapley values follow from.
pub(crate) enum Known {
    /// The background's means and covariance.
    Marginal(Array1<f64>, Array2<f64>),
    /// The means, and per player the mean change of the conditional mean's map when it joins.
    Gaussian(Array1<f64>, Vec<Array2<f64>>),
}

impl Known {
    pub fn marginal(background: &EncodedBackground) -> Self {
        let means = Array1::from(background.weights.clone()).dot(&background.rows);
        let roots =
            Array1::from_iter(background.weights.iter().map(|weight| weight.sqrt())).insert_axis(Axis(1));
        let scaled = (&background.rows - &means) * &roots;
        Self::Marginal(means, product(scaled.t(), scaled.view()))
    }

    /// Exact up to 12 players; past that, from sampled orders.
    pub fn gaussian(normal: &Normal, players: &Players, run: &Run) -> Result<Self> {
        let width = players.columns();
        let count = players.count();
        apportion_core::memory::ensure_fits(
            &[count, width, width],
            8,
            "ControlSHAP's maps",
            "use fewer features",
        )?;
        let mut maps = vec![Array2::zeros((width, width)); count];
        let mut add = |inside: &dyn Fn(usize) -> bool, stakes: &[(usize, f64)]| {
            let known: Vec<usize> = (0..width).filter(|&column| inside(players.of(column))).collect();
            for (&column, pull) in known.iter().zip(normal.pulls(&known)?.rows()) {
                stakes
                    .iter()
                    .for_each(|&(player, stake)| maps[player].row_mut(column).scaled_add(stake, &pull));
            }
            run.checkpoint()
        };
        if count <= EXACT_MAPS {
            let weights = &apportion_core::Semivalue::Shapley.presence_table(count - 1)[count - 1];
            for set in 1..1_usize << count {
                let size = set.count_ones() as usize;
                let inside = |player: usize| set >> player & 1 == 1;
                add(
                    &inside,
                    &(0..count)
                        .map(|player| {
                            (player, if inside(player) { weights[size - 1] } else { -weights[size] })
                        })
                        .collect::<Vec<_>>(),
                )?;
            }
        } else {
            let mut order = Vec::from_iter(0..count);
            let mut rng = run.rng("control", 0);
            for at in 0..MAP_ORDERS {
                if at % 2 == 0 {
                    order.shuffle(&mut rng)
                } else {
                    order.reverse()
                }
                for size in 1..=count {
                    let stakes: Vec<_> = order[size - 1..]
                        .iter()
                        .copied()
                        .zip([1.0, -1.0].map(|sign| sign / MAP_ORDERS as f64))
                        .collect();
                    add(&|player| order[..size].contains(&player), &stakes)?;
                }
            }
        }
        Ok(Self::Gaussian(normal.means.clone(), maps))
    }

    /// Players by outputs.
    pub fn values(
        &self,
        derivatives: &Derivatives,
        row: ArrayView1<'_, f64>,
        players: &Players,
    ) -> Array2<f64> {
        let mut values = Array2::zeros((players.count(), derivatives.gradient.nrows()));
        for (output, gradient) in derivatives.gradient.outer_iter().enumerate() {
            match self {
                Self::Gaussian(means, maps) => maps.iter().enumerate().for_each(|(player, map)| {
                    values[(player, output)] = (&row - means).dot(map).dot(&gradient)
                }),
                Self::Marginal(means, spread) => {
                    let gaps = &row - means;
                    for (column, gap) in gaps.iter().enumerate() {
                        let curve = derivatives.hessian.as_ref().map_or(0.0, |hessian| {
                            (0..gaps.len())
                                .map(|other| {
                                    hessian[(output, column, other)]
                                        * (gap * gaps[other] + spread[(column, other)])
                                })
                                .sum()
                        });
                        values[(players.of(column), output)] += gradient[column] * gap - 0.5 * curve;
                    }
                }
            }
        }
        values
    }
}

/// The most players whose maps are enumerated.
pub(crate) const EXACT_MAPS: usize = 12;
const MAP_ORDERS: usize = 1000;

/// The corrected value and its standard error, from the estimates and standard errors of the model, of its
/// expansion, and of their sum, which gives away their covariance.
fn corrected(estimates: [f64; 2], known: f64, errors: [f64; 3]) -> (f64, f64) {
    let [plain, control, both] = errors.map(|error| error * error);
    if control <= 1e-16 * plain || control == 0.0 {
        return (estimates[0], errors[0]);
    }
    let shared = (0.5 * (both - plain - control)).clamp(-errors[0] * errors[1], errors[0] * errors[1]);
    (
        estimates[0] - shared / control * (estimates[1] - known),
        (plain - shared * shared / control).max(0.0).sqrt(),
    )
}

/// Turns an estimate whose series are, row by row, the outputs, their expansions and the sums of the two, into one of the
/// outputs. `exact` holds each row's expansion's values. Beside it comes the sum of the variances before the correction.
pub(crate) fn correct(estimate: Estimate, exact: &[Array2<f64>]) -> (Estimate, f64) {
    let outputs = exact[0].ncols();
    let plain = Vec::from_iter((0..exact.len()).flat_map(|row| 3 * row * outputs..(3 * row + 1) * outputs));
    let both = Array2::from_shape_fn((estimate.values.nrows(), plain.len()), |(player, series)| {
        let estimates = [0, 1].map(|part| estimate.values[(player, plain[series] + part * outputs)]);
        let errors = [0, 1, 2].map(|part| estimate.stderr[(player, plain[series] + part * outputs)]);
        corrected(estimates, exact[series / outputs][(player, series % outputs)], errors)
    });
    let variance = estimate.stderr.select(Axis(1), &plain).pow2().sum();
    let ends = estimate.ends.select(Axis(1), &plain);
    (
        Estimate { values: both.mapv(|both| both.0), stderr: both.mapv(|both| both.1), ends, ..estimate },
        variance,
    )
}
