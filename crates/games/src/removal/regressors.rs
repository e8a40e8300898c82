use apportion_core::{Error, Result, Run, mean_and_spread, named_choice};
use apportion_forest::Forest;
use apportion_learn::{Bins, Booster, Dataset, Design, Growth, Target};
use apportion_numeric::{Adam, Cholesky, Network, product};
use ndarray::{Array1, Array2, Axis, aview1};
use rand::seq::SliceRandom;

/// Anything that learns a number from features.
pub trait Regressor: Send + Sync {
    /// Whether a fit draws on the run's random numbers.
    fn is_seeded(&self) -> bool {
        false
    }

    /// Fits a fresh copy.
    ///
    /// # Errors
    /// Whatever stops the fit.
    fn fit(&self, data: &Dataset, targets: &[f64], run: &Run) -> Result<Box<dyn Fitted>>;

    /// The same for rows that come many times, each time with other cells masked.
    ///
    /// # Errors
    /// Whatever stops the fit.
    fn fit_masked(&self, data: &Dataset, targets: &[f64], run: &Run) -> Result<Box<dyn Fitted>> {
        self.fit(data, targets, run)
    }

    /// Whether fits may run on several threads at once.
    fn is_parallel(&self) -> bool {
        false
    }
}

/// A fitted [`Regressor`].
pub trait Fitted: Send + Sync {
    /// A prediction per row.
    ///
    /// # Errors
    /// Whatever stops the prediction.
    fn predict(&self, data: &Dataset, run: &Run) -> Result<Vec<f64>>;
}

named_choice! {
    /// Our own regressors.
    Embedded as "regressor" {
        /// Least squares, a network if rows are masked, then boosted trees, each kept if it helps on held-out rows.
        #[default]
        Auto = "auto",
        /// Least squares, with categories one-hot.
        Linear = "linear",
        /// Boosted trees, stopped early.
        Boosting = "boosting",
    }
}

const NETWORK_STEPS: usize = 3000;

struct Sum {
    design: Design,
    intercept: f64,
    slopes: Array1<f64>,
    /// With the unit of its output.
    network: Option<(Network, f64)>,
    trees: Option<Forest>,
}

impl Embedded {
    fn in_stages(
        self,
        data: &Dataset,
        targets: &[f64],
        is_masked: bool,
        run: &Run,
    ) -> Result<Box<dyn Fitted>> {
        let design = if self == Self::Boosting { Design::new(data).select(&[]) } else { Design::new(data) };
        let inputs = design.encode(data);
        let intercept = targets.iter().sum::<f64>() / targets.len() as f64;
        let mut gram = product(inputs.t(), inputs.view());
        gram.diag_mut().mapv_inplace(|entry| entry + if self == Self::Auto { 1.0 } else { 1e-8 });
        let moments = product(inputs.t(), aview1(targets).insert_axis(Axis(1)));
        let slopes = Cholesky::tolerant(gram, 0.0)?.solve(moments.view()).remove_axis(Axis(1));
        let mut sum = Sum { design, intercept, slopes, network: None, trees: None };
        if self == Self::Linear || data.rows() < 20 {
            return Ok(Box::new(sum));
        }
        let rest =
            |sum: &Sum| Ok::<_, Error>((&aview1(targets) - &aview1(&sum.predict(data, run)?)).to_vec());
        let [kept, held] = hold_out(targets, run);
        if is_masked && self == Self::Auto {
            // A mask changes the slopes of the other features, which trees are slow to learn.
            let before = rest(&sum)?;
            sum.network = Some(fit_network(&inputs, &before, &kept, run)?);
            let error = |rest: &[f64]| held.iter().map(|&row| rest[row as usize].powi(2)).sum::<f64>();
            let helps = error(&rest(&sum)?) < error(&before);
            sum.network = sum.network.filter(|_| helps);
        }
        let rest = Target::numbers(rest(&sum)?);
        let bins = Bins::new(data);
        let growth =
            Growth { max_leaves: (data.rows() / 60).clamp(4, 48), min_rows: 10, ..Booster::default().growth };
        let booster = Booster { rounds: 400, rate: 0.15, patience: 8, growth, ..Booster::default() };
        let boosted = run
            .alone(1, |meter| booster.fit(&bins, &rest, [&kept, &held], run.rng("regressor", 1), meter, 0))?;
        sum.trees = Some(boosted.forest(&bins, &rest)?);
        Ok(Box::new(sum))
    }
}

/// A surrogate sees each row many times. Its copies share a target, and must be held out together.
fn hold_out(targets: &[f64], run: &Run) -> [Vec<u32>; 2] {
    let is_kept =
        |&row: &u32| targets[row as usize].to_bits().wrapping_mul(0x9e37_79b9_7f4a_7c15) > u64::MAX / 5;
    let (kept, held): (Vec<u32>, Vec<u32>) = (0..targets.len() as u32).partition(is_kept);
    if (0.14..0.26).contains(&(held.len() as f64 / targets.len() as f64)) {
        return [kept, held];
    }
    Target::numbers(targets.to_vec()).split(0.2, &mut run.rng("regressor", 0))
}

fn fit_network(inputs: &Array2<f64>, targets: &[f64], rows: &[u32], run: &Run) -> Result<(Network, f64)> {
    let rng = &mut run.rng("regressor", 2);
    let unit = mean_and_spread(targets).1.max(f64::MIN_POSITIVE);
    let mut network = Network::new(&[inputs.ncols(), 32, 32, 1], &[], rng);
    let mut adam = Adam::new(&network);
    let mut order = Vec::from_iter(rows.iter().map(|&row| row as usize));
    run.alone(1, |meter| {
        (0..NETWORK_STEPS).try_for_each(|step| {
            let batch = &*order.partial_shuffle(rng, 128).0;
            let tape = network.forward(inputs.select(Axis(0), batch).view());
            let slopes = tape.output() - aview1(targets).select(Axis(0), batch).insert_axis(Axis(1)) / unit;
            network.backward(&tape, &slopes, Some(&mut adam.slopes));
            adam.step(&mut network, 0.01 * (1.0 - step as f64 / NETWORK_STEPS as f64), 0.1);
            meter.advance(0)
        })
    })?;
    Ok((network, unit))
}

impl Regressor for Embedded {
    fn is_seeded(&self) -> bool {
        *self != Self::Linear
    }

    fn fit(&self, data: &Dataset, targets: &[f64], run: &Run) -> Result<Box<dyn Fitted>> {
        self.in_stages(data, targets, false, run)
    }

    fn fit_masked(&self, data: &Dataset, targets: &[f64], run: &Run) -> Result<Box<dyn Fitted>> {
        self.in_stages(data, targets, true, run)
    }

    fn is_parallel(&self) -> bool {
        true
    }
}

impl Fitted for Sum {
    fn predict(&self, data: &Dataset, run: &Run) -> Result<Vec<f64>> {
        let inputs = self.design.encode(data);
        let mut predictions = inputs.dot(&self.slopes) + self.intercept;
        if let Some((network, unit)) = &self.network {
            predictions.scaled_add(*unit, &network.forward(inputs.view()).output().column(0));
        }
        if let Some(trees) = &self.trees {
            predictions += &trees.predict(&data.table(), run)?.column(0);
        }
        Ok(predictions.to_vec())
    }
}
