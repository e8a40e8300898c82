//! `apportion explain` by the estimators for any model: true values of a probability, and conditional values.

use std::sync::Arc;

use apportion::games::{
    EncodedBackground, EstimateOptions, Estimator, ForestModel, ModelExplainer, ModelOptions, Rule,
};
use apportion::{Background, Forest, Interactions, Output, Players, Request, Result, Run, Semivalue, Table};
use clap::Args;

#[derive(Args)]
#[command(next_help_heading = "Estimating (needs --background)")]
pub(crate) struct Estimating {
    /// Estimate the values from the model's predictions alone: auto, exact, oddshap, polyshap, leverageshap, permutation and others
    #[arg(long, value_name = "NAME")]
    estimator: Option<Estimator>,
    /// The most subsets of a row's features to try, each with every background row [default: about 32,000 predictions per row in all]
    #[arg(long, value_name = "COUNT")]
    budget: Option<usize>,
    /// Sample until every standard error is at most this
    #[arg(long)]
    tolerance: Option<f64>,
    /// How many background rows fill in each subset [default: the whole background]
    #[arg(long, value_name = "COUNT")]
    draws: Option<usize>,
}

/// What the estimators are asked, besides their own flags.
pub(crate) struct Asked {
    pub removal: Rule,
    pub value: Semivalue,
    /// For Owen values: each player's group.
    pub unions: Option<Vec<usize>>,
    pub players: Players,
    pub output: Output,
    pub pairs: bool,
}

impl Estimating {
    /// These flags' part of a request.
    pub fn request(&self) -> Request<'static> {
        let given = [
            ("budget", self.budget.is_some()),
            ("tolerance", self.tolerance.is_some()),
            ("draws", self.draws.is_some()),
        ];
        let estimator_option = given.into_iter().find_map(|(name, is_given)| is_given.then_some(name));
        Request { estimator: self.estimator, estimator_option, ..Request::default() }
    }

    pub fn explain(
        &self,
        forest: &Arc<Forest>,
        (table, background): (&Table<'_>, Background<'_>),
        Asked { removal, value, unions, players, output, pairs }: Asked,
        run: &Run,
    ) -> Result<Interactions> {
        let model = Arc::new(ForestModel::new(forest.clone(), output == Output::Probability)?);
        let cells = forest.encode(background.table)?;
        let background =
            EncodedBackground::new(cells.view(), background.weights, forest.schema().categorical())?;
        let estimate = EstimateOptions {
            estimator: self.estimator.unwrap_or_default(),
            value,
            unions,
            budget: self.budget,
            tolerance: self.tolerance,
            ..EstimateOptions::default()
        };
        let options = ModelOptions { removal, estimate, draws: self.draws, ..ModelOptions::new(players) };
        let explainer = ModelExplainer::new(model.clone(), background, options, &run.stage(0.0, 0.0))?;
        let names = forest.bind(table)?.feature_names();
        let mut interactions = explainer.explain(forest.encode(table)?.view(), &names, None, pairs, run)?;
        let explanation = &mut interactions.explanation;
        explanation.method.output = output.to_string();
        explanation.method.unit = model.unit().into();
        explanation.output_names.clone_from(&forest.outputs().names);
        Ok(interactions)
    }
}
