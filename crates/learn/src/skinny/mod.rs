//! Skinny trees: a soft tree ensemble that selects its features while it trains.

mod descent;
mod ramps;
mod soft;
mod tuning;

use apportion_core::{
    Guarantee, Result, Run, Selection, Table, mean_and_spread, named_choice, refuse, saved,
};
use apportion_forest::{Link, Schema};
use ndarray::Array2;
use serde::{Deserialize, Serialize};

use self::soft::SoftTrees;
use crate::{Dataset, Design, Target};

const FORMAT: saved::Format = saved::Format { name: "skinny trees", version: 1 };

named_choice! {
    /// How a split's score becomes the share that goes left.
    Activation as "activation" {
        /// The logistic function.
        #[default]
        Logistic = "logistic",
        /// A cubic that is exactly 0 below -1 and exactly 1 above 1.
        SmoothStep = "smooth_step",
    }
}

/// What makes features go.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Penalty {
    /// The threshold is raised stage by stage, each time just enough to leave fewer features.
    Budget,
    /// The paper's cost per feature, rising toward `strength` at `pace` per step.
    Count {
        /// The final cost.
        strength: f64,
        /// Infinite for a fixed cost.
        pace: f64,
    },
    /// The sum of the features' norms.
    GroupLasso {
        /// Its weight.
        strength: f64,
    },
}

/// One way to train.
#[derive(Clone, Copy, Debug)]
pub struct Recipe {
    /// How many trees there are.
    pub trees: usize,
    /// Their depth.
    pub depth: usize,
    /// The step size.
    pub rate: f64,
    /// The weight of the squared hyperplanes, which shrinks idle features toward the threshold.
    pub ridge: f64,
    /// Rows per step.
    pub batch: usize,
    /// About how many steps are taken.
    pub steps: usize,
    /// How splits route.
    pub activation: Activation,
    /// What makes features go.
    pub penalty: Penalty,
}

/// A fitted model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Skinny {
    schema: Schema,
    design: Design,
    trees: SoftTrees,
    /// The target's mean and spread, for regression.
    scale: Option<(f64, f64)>,
    classes: usize,
    norms: Vec<f64>,
}

impl Skinny {
    /// Tries each of `recipes`, or a few good ones if there are none, and keeps the one that does best on
    /// held-out rows with at most `max_features` features.
    ///
    /// # Errors
    /// An option is out of range, every recipe diverged or dropped all features, or the run was cancelled.
    pub fn fit(
        data: &Dataset,
        target: &Target,
        max_features: usize,
        recipes: &[Recipe],
        run: &Run,
    ) -> Result<Self> {
        let is_sound = |recipe: &Recipe| {
            (1..=1000).contains(&recipe.trees)
                && (1..=8).contains(&recipe.depth)
                && recipe.rate > 0.0
                && recipe.ridge >= 0.0
                && recipe.batch > 0
        };
        if max_features == 0 || !recipes.iter().all(is_sound) {
            refuse!(
                Input,
                "max_features, the rate and the batch must be positive, with 1 to 1000 trees of depth 1 to 8"
            );
        }
        let scale = target.classes.is_none().then(|| mean_and_spread(&target.values));
        let truths = target
            .values
            .iter()
            .map(|value| {
                scale.map_or(
                    *value,
                    |(mean, spread)| if target.is_constant() { 0.0 } else { (value - mean) / spread },
                )
            })
            .collect();
        let (fit, design) = tuning::best_fit(data, target, truths, max_features, recipes, run)?;
        let mut norms = vec![0.0; data.width()];
        fit.norms().into_iter().for_each(|(feature, squared)| norms[feature] = squared.sqrt());
        Ok(Self {
            schema: data.schema().clone(),
            design: design.select(&fit.columns),
            trees: fit.trees,
            scale,
            classes: target.levels(),
            norms,
        })
    }

    /// Rows by outputs: the prediction, or each class's probability.
    ///
    /// # Errors
    /// The table does not fit the model, or the run was cancelled.
    pub fn predict(&self, table: &Table<'_>, run: &Run) -> Result<Array2<f64>> {
        let inputs = self.design.encode(&Dataset::like(&self.schema, table)?);
        let predict = |inputs, _: &apportion_core::Meter<'_>| {
            let raw = self.trees.predict(inputs);
            let mut chances = Vec::new();
            let finish = |raw: &[f64]| {
                Link::Softmax(1.0).probabilities(raw, &mut chances);
                self.scale.map_or_else(|| chances.clone(), |(mean, spread)| vec![mean + spread * raw[0]])
            };
            Ok(raw
                .as_slice()
                .expect("in standard layout")
                .chunks(raw.ncols())
                .flat_map(finish)
                .collect::<Vec<_>>())
        };
        let parts = run.map(
            inputs.axis_chunks_iter(ndarray::Axis(0), 512),
            5000 * self.trees.biases.len() as u64,
            predict,
        )?;
        Ok(Array2::from_shape_vec((table.rows(), self.classes.max(1)), parts.concat())
            .expect("an output per class"))
    }

    /// The features that are used. A feature's statistic is the norm of its weights.
    pub fn selection(&self) -> Selection {
        let used = (0..self.norms.len()).filter(|&feature| self.norms[feature] > 0.0).collect();
        let reason = "the features suit one model on these rows; no error rate is controlled";
        let mut selection = Selection::new(
            "skinny trees",
            self.schema.feature_names(),
            used,
            self.norms.clone(),
            (Guarantee::None, reason.into()),
        );
        selection.notes.extend(
            selection.selected.is_empty().then(|| "the target, or every feature, is constant".into()),
        );
        selection
    }

    /// The model in a versioned format.
    pub fn to_bytes(&self) -> Vec<u8> {
        FORMAT.write(self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    /// The bytes are damaged, or from a newer version.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let model: Self = FORMAT.read(bytes)?;
        model.schema.check()?;
        let features = model.design.features();
        let fits = model.trees.is_sound()
            && model.norms.len() == model.schema.width
            && (model.scale.is_none() || model.classes <= 1)
            && model.trees.planes.nrows() == features.len()
            && model.trees.leaves.ncols() == model.classes.max(1);
        if !fits || features.iter().any(|&feature| feature >= model.schema.width) {
            refuse!(Model, "the saved skinny trees are damaged");
        }
        Ok(model)
    }
}
