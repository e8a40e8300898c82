//! Generators make knockoffs, blind to the target.

mod ddlk;
mod gan;
pub(crate) mod gaussian;
mod mixture;
mod sequential;
mod spacing;
mod whitening;

use apportion_core::{Players, Random, Result, Run, memory, named_choice, refuse, saved};
use apportion_learn::{Dataset, Target};
use ndarray::Array2;
use serde::{Deserialize, Serialize};

use self::gaussian::Gaussian;
pub use self::spacing::{Spacing, spacing};
use crate::cleaning::{filled, rescaled, standardised};

const FORMAT: saved::Format = saved::Format { name: "knockoff generator", version: 1 };
const FEWEST_ROWS: usize = 10;

named_choice! {
    /// How knockoffs are made.
    GeneratorKind as "generator" {
        /// Sequential if there are categories, else Gaussian.
        #[default]
        Auto = "auto",
        /// With the data's means and covariance.
        Gaussian = "gaussian",
        /// The same, on a covariance that is always shrunk.
        Shrunk = "shrunk",
        /// The same, on a sparse covariance.
        Sparse = "sparse",
        /// From principal components and permuted residuals.
        Components = "pca",
        /// Column by column, from linear fits and forests, with values exchanged among like rows.
        Sequential = "sequential",
        /// Column by column, from forests and permuted residuals.
        ForestScip = "forest_scip",
        /// Column by column, from linear and logistic fits.
        LinearScip = "linear_scip",
        /// Forests' fits, plus Gaussian knockoffs of their residuals.
        Residual = "residual",
        /// The same, with adversarial knockoffs of the residuals.
        ResidualGan = "residual_gan",
        /// Adversarial networks.
        Gan = "gan",
        /// Deep direct likelihood.
        Ddlk = "ddlk",
    }
}

/// How a [`Generator`] is fitted.
#[derive(Clone, Debug)]
pub struct GeneratorOptions {
    /// Which.
    pub kind: GeneratorKind,
    /// For the Gaussian kinds.
    pub spacing: Spacing,
    /// The features' true means and covariance, if they are known to be normal.
    pub known: Option<(Vec<f64>, Array2<f64>)>,
    /// For the Gaussian kinds: columns that are swapped and selected together.
    pub groups: Option<Players>,
    /// How many principal components are used.
    pub components: usize,
    /// DDLK's reward for knockoffs that differ from the data.
    pub entropy: f64,
    /// The most epochs that networks train for.
    pub epochs: usize,
}

impl Default for GeneratorOptions {
    fn default() -> Self {
        Self {
            kind: GeneratorKind::Auto,
            spacing: Spacing::Mvr,
            known: None,
            groups: None,
            components: 10,
            entropy: 0.1,
            epochs: 100,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Sampler {
    Gaussian(Gaussian),
    Gan(gan::Gan),
    Ddlk(ddlk::Ddlk),
    /// Each draw does its own fitting.
    Afresh,
    /// Each column's fit on the training rows, and the generator of the numeric residuals.
    Residual(Vec<Array2<f64>>, Option<Box<Generator>>),
}

/// A fitted generator, which serves any number of targets and draws.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Generator {
    kind: String,
    components: usize,
    scales: Vec<(f64, f64)>,
    sampler: Sampler,
}

impl Generator {
    /// Fits a generator. Gaps are filled first.
    ///
    /// # Errors
    /// The kind does not suit the columns or the options, or there are too few rows.
    pub fn fit(data: &Dataset, options: &GeneratorOptions, run: &Run) -> Result<Self> {
        use GeneratorKind as Kind;
        let width = data.width();
        let data = filled(data);
        let has_categories = (0..width).any(|at| data.levels(at) > 0);
        let kind = if options.kind != Kind::Auto {
            options.kind
        } else if has_categories {
            Kind::Sequential
        } else {
            Kind::Gaussian
        };
        ensure_enough_rows(&data)?;
        if has_categories
            && matches!(
                kind,
                Kind::Gaussian | Kind::Shrunk | Kind::Sparse | Kind::Components | Kind::Gan | Kind::Ddlk
            )
        {
            refuse!(
                Input,
                "generator \"{kind}\" needs numeric columns, but there are categories; use \"sequential\""
            );
        }
        if (options.groups.is_some() && !matches!(kind, Kind::Gaussian | Kind::Shrunk | Kind::Sparse))
            || (options.known.is_some() && kind != Kind::Gaussian)
        {
            refuse!(Input, "groups and a known covariance need generator \"gaussian\", and numeric columns");
        }
        memory::ensure_fits(&[width, width, 10], 8, "the features' covariance", "screen the features first")?;
        // A category's chances are fitted for each row, and the residual kinds keep them.
        let levels = (0..width).map(|at| data.levels(at));
        let held = if matches!(kind, Kind::Residual | Kind::ResidualGan) { levels.clone().sum() } else { 0 };
        let cure = "merge rare categories, or pass fewer rows";
        memory::ensure_fits(
            &[data.rows(), held + 8 * levels.max().unwrap_or(0)],
            8,
            "the categories' chances",
            cure,
        )?;
        let (rows, mut scales) = standardised(&data);
        let rng = &mut run.rng("generator", 0);
        let sampler = run.alone((width + options.epochs) as u64, |meter| {
            let gaussian = |correlation: Array2<f64>| {
                meter.advance(0)?;
                Gaussian::new(&correlation, options.spacing, options.groups.as_ref(), meter)
                    .map(Sampler::Gaussian)
            };
            match (kind, &options.known) {
                (_, Some((means, covariance)))
                    if means.len() == width
                        && covariance.dim() == (width, width)
                        && covariance.diag().iter().all(|&variance| variance > 0.0) =>
                {
                    scales = means
                        .iter()
                        .zip(covariance.diag())
                        .map(|(mean, variance)| (*mean, variance.sqrt()))
                        .collect();
                    gaussian(Array2::from_shape_fn((width, width), |(a, b)| {
                        covariance[(a, b)] / (scales[a].1 * scales[b].1)
                    }))
                }
                (_, Some(_)) => refuse!(
                    Input,
                    "the covariance must be {width} by {width}, with a positive diagonal and {width} means"
                ),
                (Kind::Gaussian, _) if options.kind == Kind::Auto => {
                    let estimate = gaussian::estimated_correlation(&rows)?;
                    gaussian(gaussian::without_near_copies(estimate, gaussian::LEAST_VARIANCE)?)
                }
                (Kind::Gaussian, _) => gaussian(gaussian::estimated_correlation(&rows)?),
                (Kind::Shrunk, _) => gaussian(gaussian::shrunk_correlation(&rows)),
                (Kind::Sparse, _) => gaussian(gaussian::sparse_correlation(&rows, 0.06, meter)?),
                (Kind::Gan, _) => gan::Gan::fit(&rows, 15 * options.epochs, rng, meter).map(Sampler::Gan),
                (Kind::Ddlk, _) => {
                    ddlk::Ddlk::fit(&rows, options.entropy, options.epochs, rng, meter).map(Sampler::Ddlk)
                }
                (Kind::Residual | Kind::ResidualGan, _) => Self::fit_residual(
                    &data,
                    GeneratorOptions {
                        kind: if kind == Kind::Residual { Kind::Gaussian } else { Kind::Gan },
                        ..options.clone()
                    },
                    run,
                ),
                _ => Ok(Sampler::Afresh),
            }
        })?;
        Ok(Self { kind: kind.to_string(), components: options.components, scales, sampler })
    }

    fn fit_residual(data: &Dataset, inner: GeneratorOptions, run: &Run) -> Result<Sampler> {
        let column = |at: usize| (data.column(at).to_vec(), data.levels(at));
        let fit = |at: usize| {
            let others: Vec<_> = (0..data.width()).filter(|&other| other != at).map(column).collect();
            sequential::out_of_bag(
                &others,
                &Target::coded(column(at).0, data.levels(at)),
                1,
                &run.stage(at as f64 / data.width() as f64, (at + 1) as f64 / data.width() as f64),
            )
        };
        let fits = (0..data.width()).map(fit).collect::<Result<Vec<_>>>()?;
        let residuals = residuals(data, &fits);
        Ok(Sampler::Residual(
            fits,
            (residuals.width() > 0).then(|| Self::fit(&residuals, &inner, run).map(Box::new)).transpose()?,
        ))
    }

    /// The kind that was fitted.
    pub fn kind(&self) -> GeneratorKind {
        self.kind.parse().unwrap_or_default()
    }

    /// For DDLK: the held-out divergence under swaps.
    pub fn divergence(&self) -> Option<f64> {
        if let Sampler::Ddlk(model) = &self.sampler { Some(model.divergence) } else { None }
    }

    /// One draw of knockoffs for `data`. A category past the known ones stands for missing.
    ///
    /// # Errors
    /// The data does not fit the generator, or the run was cancelled.
    pub fn sample(&self, data: &Dataset, rng: &mut Random, run: &Run) -> Result<Dataset> {
        let data = filled(data);
        let is_foreign = |(at, fit): (usize, &Array2<f64>)| {
            fit.nrows() != data.rows() || (data.levels(at) == 0 && fit.ncols() != 1)
        };
        if data.width() != self.scales.len()
            || matches!(&self.sampler, Sampler::Residual(fits, _) if fits.iter().enumerate().any(is_foreign))
        {
            refuse!(
                Input,
                "this generator was fitted on {} columns; a residual one serves only its own rows",
                self.scales.len()
            );
        }
        let restored = |drawn: Array2<f64>| {
            drawn
                .columns()
                .into_iter()
                .zip(&self.scales)
                .map(|(cells, (mean, spread))| cells.iter().map(|cell| mean + spread * cell).collect())
                .collect()
        };
        let columns: Vec<Vec<f64>> = match &self.sampler {
            Sampler::Gaussian(model) => restored(model.sample(&rescaled(&data, &self.scales), rng)),
            Sampler::Gan(model) => restored(model.sample(&rescaled(&data, &self.scales), rng)),
            Sampler::Ddlk(model) => restored(model.sample(&rescaled(&data, &self.scales), rng)),
            Sampler::Afresh if self.kind() == GeneratorKind::Components => {
                sequential::by_components(&data, self.components, rng, run)?
            }
            Sampler::Afresh => sequential::scip(self.kind(), &data, rng, run)?,
            Sampler::Residual(fits, inner) => {
                let drawn = inner
                    .as_ref()
                    .map(|inner| inner.sample(&residuals(&data, fits), rng, run))
                    .transpose()?;
                let mut numeric = 0..;
                let column = |(at, fit): (usize, &Array2<f64>)| match drawn
                    .as_ref()
                    .filter(|_| data.levels(at) == 0)
                {
                    Some(drawn) => drawn
                        .column(numeric.next().unwrap_or(0))
                        .iter()
                        .zip(fit)
                        .map(|(residual, fit)| fit + residual)
                        .collect(),
                    None => sequential::draw_classes(fit, rng),
                };
                fits.iter().enumerate().map(column).collect()
            }
        };
        Ok(Dataset::from_columns(columns.into_iter().enumerate().map(|(at, cells)| (cells, data.levels(at)))))
    }

    /// The generator in a versioned format.
    pub fn to_bytes(&self) -> Vec<u8> {
        FORMAT.write(self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    /// The bytes are damaged, or from a newer version.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let generator: Self = FORMAT.read(bytes)?;
        if !generator.is_sound() {
            refuse!(Model, "the saved knockoff generator is damaged; fit it again");
        }
        Ok(generator)
    }

    fn is_sound(&self) -> bool {
        let width = self.scales.len();
        let fits_width = match &self.sampler {
            Sampler::Gaussian(model) => [model.mean_map.dim(), model.root.dim()] == [(width, width); 2],
            Sampler::Gan(model) => model.has_width(width),
            Sampler::Ddlk(model) => model.has_width(width),
            Sampler::Afresh => true,
            Sampler::Residual(fits, inner) => {
                fits.len() == width && !fits.is_empty() && inner.as_deref().is_none_or(Self::is_sound)
            }
        };
        fits_width && self.kind.parse::<GeneratorKind>().is_ok()
    }
}

pub(crate) fn ensure_enough_rows(data: &Dataset) -> Result<()> {
    if data.rows() < FEWEST_ROWS {
        refuse!(Input, "knockoffs need at least {FEWEST_ROWS} rows, but there are {} sample(s)", data.rows());
    }
    if data.effective_rows() < FEWEST_ROWS as f64 {
        refuse!(
            Input,
            "the weights are so uneven that the table is worth only {:.1} rows, and knockoffs need {FEWEST_ROWS}; cap the largest",
            data.effective_rows()
        );
    }
    Ok(())
}

fn residuals(data: &Dataset, fits: &[Array2<f64>]) -> Dataset {
    Dataset::from_columns(
        (0..data.width())
            .filter(|&at| data.levels(at) == 0)
            .map(|at| (data.column(at).iter().zip(&fits[at]).map(|(cell, fit)| cell - fit).collect(), 0)),
    )
}
