//! Exact values of a kernel machine whose kernel is a product over the features, as the Gaussian and the Laplacian are.
//!
//! Between a row and one background row, a centre's kernel is a product with one factor for each player: the row's if the
//! player is present, and else the background row's. With each present by the chance `t`, its mean is the product of the
//! mixed factors. A value is that product's slope in the player's own chance, averaged over `t`. It is a polynomial in `t`,
//! so Gauss's quadrature gives the average.

use apportion_core::{
    Explanation, Meter, Players, Quadrature, Result, Run, Semivalue, Table, memory, refuse, row_shares,
};
use apportion_forest::{SimdLevel, dispatch};
use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2, Axis, aview1, s};

use crate::numbers::{check_width, dense_columns, each_cell, exact_explanation};

/// So many centres go side by side.
const LANES: usize = 16;
/// So many rows share the factors of each background row, and so many centres make a task with them.
const TASK_ROWS: usize = 16;
const TASK_CENTRES: usize = 4 * LANES;

type Lanes = [f64; LANES];

/// Outputs that are weighted sums of `exp(-distance)` from some centres.
#[derive(Clone, Debug, PartialEq)]
pub struct KernelMachine {
    /// Centres by columns.
    pub centres: Array2<f64>,
    /// What each column's gap is multiplied by in the distance.
    pub scales: Array1<f64>,
    /// Whether the gaps are squared, as in the Gaussian kernel. If not, their sizes count, as in the Laplacian.
    pub is_squared: bool,
    /// Centres by outputs.
    pub weights: Array2<f64>,
}

/// Exact interventional values of a [`KernelMachine`].
#[derive(Clone, Debug)]
pub struct KernelExplainer {
    machine: KernelMachine,
    background: Array2<f64>,
    shares: Vec<f64>,
    base: Vec<f64>,
    players: Players,
    value: Semivalue,
    level: SimdLevel,
}

/// One row against some centres.
struct Factors {
    /// One per player.
    factors: Vec<Lanes>,
    /// The largest of the distances.
    reach: f64,
}

fn matrix(table: &Table<'_>, width: usize) -> Result<Array2<f64>> {
    check_width(table, width)?;
    memory::ensure_fits(&[table.rows(), width], 8, "the rows", "pass fewer")?;
    let mut cells = Array2::zeros((table.rows(), width));
    each_cell((table, &dense_columns(table)), 0..table.rows(), "a kernel machine", |row, column, cell| {
        cells[(row, column)] += cell
    })?;
    Ok(cells)
}

/// How many points make the quadrature exact to double precision. The product is at most `exp(reach * |t - 1/2|)` times its
/// middle, so its terms of high degree vanish long before there are as many as players.
fn points_for(reach: f64, players: usize) -> usize {
    let quarter = reach.min(2.0 * players as f64) / 4.0;
    let mut log_error = quarter + 4_f64.ln();
    let is_enough = |points: &usize| {
        log_error += 2.0 * quarter.ln() - ((2 * points - 1) as f64 * (2 * points) as f64).ln();
        log_error < (0.01 * f64::EPSILON).ln()
    };
    let most = players.div_ceil(2);
    (1..most).find(is_enough).unwrap_or(most)
}

impl KernelExplainer {
    /// # Errors
    /// The machine, the background and the players differ in width, a cell is no finite number, or the value has free weights.
    pub fn new(
        machine: KernelMachine,
        (background, weights): (&Table<'_>, Option<&[f64]>),
        players: Players,
        value: Semivalue,
        run: &Run,
    ) -> Result<Self> {
        let KernelMachine { centres, scales, weights: centre_weights, .. } = &machine;
        let is_sound =
            scales.iter().all(|scale| (0.0..f64::INFINITY).contains(scale)) && centre_weights.ncols() > 0;
        if centres.dim() != (centre_weights.nrows(), players.columns())
            || scales.len() != players.columns()
            || !is_sound
        {
            refuse!(
                Input,
                "a kernel machine needs a scale of zero or more for each column, and weights for each centre"
            );
        }
        value.check(players.count())?;
        if matches!(value, Semivalue::Probabilistic(_)) {
            refuse!(Input, "a kernel machine's closed form takes no free weights; name an estimator");
        }
        let read = || Ok((matrix(background, players.columns())?, row_shares(background.rows(), weights)?));
        let (background, shares) =
            read().map_err(|error: apportion_core::Error| error.within("background"))?;
        let mut explainer = Self {
            machine,
            background,
            shares,
            base: Vec::new(),
            players,
            value,
            level: SimdLevel::detect()?,
        };
        explainer.base =
            aview1(&explainer.shares).dot(&explainer.predict(explainer.background.view(), run)?).to_vec();
        Ok(explainer)
    }

    /// Each output's mean over the background.
    pub fn expected_value(&self) -> &[f64] {
        &self.base
    }

    fn distance(&self, column: usize, cell: f64, centre: f64) -> f64 {
        let gap = cell - centre;
        self.machine.scales[column] * if self.machine.is_squared { gap * gap } else { gap.abs() }
    }

    fn predict(&self, rows: ArrayView2<'_, f64>, run: &Run) -> Result<Array2<f64>> {
        let KernelMachine { centres, weights, .. } = &self.machine;
        let outputs = run.map(rows.outer_iter(), centres.len() as u64, |row, _| {
            let kernel = |centre: ArrayView1<'_, f64>| {
                let parts = row
                    .iter()
                    .zip(centre)
                    .enumerate()
                    .map(|(column, (&cell, &centre))| self.distance(column, cell, centre));
                (-parts.sum::<f64>()).exp()
            };
            Ok(centres.map_axis(Axis(1), kernel).dot(weights))
        })?;
        Ok(Array2::from_shape_fn((rows.nrows(), weights.ncols()), |(row, output)| outputs[row][output]))
    }

    /// `centres` holds each column's cells of some centres.
    fn factors(&self, row: ArrayView1<'_, f64>, centres: &[Lanes]) -> Factors {
        let mut distances = vec![[0.0; LANES]; self.players.count()];
        for (column, (&cell, centres)) in row.iter().zip(centres).enumerate() {
            let sums = distances[self.players.of(column)].iter_mut().zip(centres);
            sums.for_each(|(sum, &centre)| *sum += self.distance(column, cell, centre));
        }
        let reach =
            (0..LANES).map(|lane| distances.iter().map(|lanes| lanes[lane]).sum()).fold(0.0, f64::max);
        Factors {
            factors: distances.iter().map(|lanes| lanes.map(|distance| (-distance).exp())).collect(),
            reach,
        }
    }

    /// Rows by players by outputs: the values that the centres from `first` on, up to a task's worth, give.
    fn credit(
        &self,
        rows: ArrayView2<'_, f64>,
        first: usize,
        rules: &Rules,
        meter: &Meter<'_>,
    ) -> Result<Array3<f64>> {
        let KernelMachine { centres, weights, .. } = &self.machine;
        let players = self.players.count();
        let mut values = Array3::zeros((rows.nrows(), players, weights.ncols()));
        let mut scratch = vec![[0.0; LANES]; 2 * players];
        for start in (first..centres.nrows().min(first + TASK_CENTRES)).step_by(LANES) {
            let end = centres.nrows().min(start + LANES);
            let lanes =
                |cells: ArrayView1<'_, f64>| std::array::from_fn(|lane| cells[(start + lane).min(end - 1)]);
            let block = Vec::from_iter(centres.columns().into_iter().map(lanes));
            let explained = Vec::from_iter(rows.outer_iter().map(|row| self.factors(row, &block)));
            let mut slopes = vec![vec![[0.0; LANES]; players]; rows.nrows()];
            for (donor, &share) in self.background.outer_iter().zip(&self.shares) {
                let donor = self.factors(donor, &block);
                for (row, slopes) in explained.iter().zip(&mut slopes) {
                    let points = points_for(row.reach + donor.reach, players);
                    let rule = rules[points]
                        .get_or_init(|| self.value.quadrature(2 * points).expect("no free weights"));
                    dispatch!(self.level, _simd => add_slopes([&row.factors, &donor.factors], rule, share, &mut scratch, slopes));
                }
                meter.advance(cost(rows.nrows(), players))?;
            }
            for (mut values, slopes) in values.outer_iter_mut().zip(&slopes) {
                values += &ndarray::aview2(slopes)
                    .slice(s![.., ..end - start])
                    .dot(&weights.slice(s![start..end, ..]));
            }
        }
        Ok(values)
    }

    /// Each player's credit for each row. `names` are the columns'.
    ///
    /// # Errors
    /// The table does not fit, or a cell is no finite number.
    pub fn explain(&self, table: &Table<'_>, names: &[String], run: &Run) -> Result<Explanation> {
        let rows = matrix(table, self.players.columns())?;
        let players = self.players.count();
        let centres = self.machine.centres.nrows();
        memory::ensure_fits(
            &[rows.nrows(), players, self.base.len()],
            8,
            "the values",
            "explain fewer rows at a time",
        )?;
        let mut values = Array3::zeros((rows.nrows(), players, self.base.len()));
        let rules = vec![std::sync::OnceLock::new(); players.div_ceil(2) + 1];
        let parts = centres.div_ceil(TASK_CENTRES);
        let span = |task: usize| task / parts * TASK_ROWS..rows.nrows().min((task / parts + 1) * TASK_ROWS);
        run.fold(
            0..rows.nrows().div_ceil(TASK_ROWS) * parts,
            cost(rows.nrows(), players).saturating_mul((centres.div_ceil(LANES) * self.shares.len()) as u64),
            |task, meter| {
                Ok((
                    task,
                    self.credit(rows.slice(s![span(task), ..]), task % parts * TASK_CENTRES, &rules, meter)?,
                ))
            },
            |(task, part)| values.slice_mut(s![span(task), .., ..]).scaled_add(1.0, &part),
        )?;
        let predictions = self.predict(rows.view(), &run.stage(1.0, 1.0))?;
        Ok(exact_explanation(
            values,
            (&self.base, predictions),
            self.players.names(names),
            (&self.value, self.shares.len()),
        ))
    }
}

/// The quadrature of each number of points, once it is needed.
type Rules = Vec<std::sync::OnceLock<Quadrature>>;

/// Roughly the nanoseconds that some rows take against one background row and one block of centres.
fn cost(rows: usize, players: usize) -> u64 {
    (rows * players * LANES * 8) as u64
}

/// Adds `share` times each player's mean slope, for the product of the factors of a row and a donor.
#[inline(always)]
fn add_slopes(
    [row, donor]: [&[Lanes]; 2],
    rule: &Quadrature,
    share: f64,
    scratch: &mut [Lanes],
    slopes: &mut [Lanes],
) {
    let (earlier, others) = scratch.split_at_mut(row.len());
    others.fill([0.0; LANES]);
    for (&chance, &weight) in rule.points.iter().zip(&rule.weights) {
        let times_mixed = |product: &Lanes, row: &Lanes, donor: &Lanes| -> Lanes {
            std::array::from_fn(|lane| product[lane] * (chance * row[lane] + (1.0 - chance) * donor[lane]))
        };
        let mut product = [weight * share; LANES];
        for ((earlier, row), donor) in earlier.iter_mut().zip(row).zip(donor) {
            *earlier = product;
            product = times_mixed(&product, row, donor);
        }
        let mut later = [1.0; LANES];
        for (((others, earlier), row), donor) in others.iter_mut().zip(&*earlier).zip(row).zip(donor).rev() {
            (0..LANES).for_each(|lane| others[lane] += earlier[lane] * later[lane]);
            later = times_mixed(&later, row, donor);
        }
    }
    for (((slopes, others), row), donor) in slopes.iter_mut().zip(&*others).zip(row).zip(donor) {
        (0..LANES).for_each(|lane| slopes[lane] += (row[lane] - donor[lane]) * others[lane]);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use apportion_numeric::distributions::normals;

    use super::*;
    use crate::{EncodedBackground, Model, ModelExplainer, ModelOptions};

    impl Model for KernelMachine {
        fn predict(&self, rows: ArrayView2<'_, f64>, _: &Run) -> Result<Array2<f64>> {
            let kernel = |(row, centre): (usize, usize)| {
                let gaps = (&rows.row(row) - &self.centres.row(centre)).abs();
                (-gaps.powi(1 + i32::from(self.is_squared)).dot(&self.scales)).exp()
            };
            Ok(Array2::from_shape_fn((rows.nrows(), self.centres.nrows()), kernel).dot(&self.weights))
        }
    }

    #[test]
    fn every_level_gives_the_values_of_enumeration() {
        let run = Run::default();
        let mut rng = run.rng("test", 0);
        let names = Vec::from_iter((0..7).map(|column| column.to_string()));
        let players = Players::grouped(&names, &[("ends".into(), vec![0, 6])]).unwrap();
        let cases = [
            (Semivalue::Shapley, true, 0.2),
            (Semivalue::Beta(4.0, 1.0), false, 1.0),
            (Semivalue::Banzhaf(0.3), true, 1e-5),
        ];
        for (value, is_squared, scale) in cases {
            let scales = Array1::linspace(0.0, scale, 7);
            let machine = KernelMachine {
                centres: normals((70, 7), &mut rng),
                scales,
                is_squared,
                weights: normals((70, 2), &mut rng),
            };
            let [rows, donors] = [17, 3].map(|count| normals((count, 7), &mut rng));
            let weights = [1.0, 3.0, 2.0];
            let mut options = ModelOptions::new(players.clone());
            options.estimate.value = value.clone();
            let background = EncodedBackground::new(donors.view(), Some(&weights), vec![false; 7]).unwrap();
            let enumerated =
                ModelExplainer::new(Arc::new(machine.clone()), background, options, &run).unwrap();
            let expected = enumerated.explain(rows.view(), &names, None, false, &run).unwrap().explanation;
            let explainer = KernelExplainer::new(
                machine,
                (&Table::matrix(donors), Some(&weights)),
                players.clone(),
                value,
                &run,
            )
            .unwrap();
            for level in SimdLevel::available() {
                let closed_form = KernelExplainer { level, ..explainer.clone() }
                    .explain(&Table::matrix(rows.view()), &names, &run)
                    .unwrap();
                let gaps = closed_form.values.into_f64() - expected.values.clone().into_f64();
                let ends = (closed_form.predictions - &expected.predictions).abs()
                    + (closed_form.base_values - &expected.base_values).abs();
                assert!(gaps.iter().chain(&ends).all(|gap| gap.abs() < 1e-12), "{}", level.name());
            }
        }
    }
}
