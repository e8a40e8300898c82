use std::sync::Arc;
use std::time::Duration;

use apportion_core::{Label, LabelIndex, Result, Run, Table, named_choice, quoted, refuse};
use apportion_forest::{Forest, Schema};
use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::budget::{Attempt, Budget, Clock, Limits, settled};
use crate::constraint::Scope;
use crate::ensemble::Ensemble;
use crate::one_rival::OneRivalCache;
use crate::space::{Region, Space};
use crate::verdict::{coverage, verdict};
use crate::{CompileOptions, Constraint, Graph, Verdict};

/// With the automatic route, compilation gets this many steps: a few hundredths of a second.
const TRIAL_STEPS: u64 = 2_000_000;
/// Where rows share a time limit, each gets at least this while any time is left.
const LEAST_SHARE: Duration = Duration::from_millis(10);

named_choice! {
    /// How questions are answered. The answers are the same.
    #[derive(Serialize, Deserialize)]
    Route as "route" {
        /// On a graph if one compiles at once, else by search.
        #[default]
        Auto = "auto",
        /// On a compiled graph.
        Graph = "graph",
        /// By branch and bound on the trees.
        Search = "search",
    }
}

/// How a [`Prover`] works.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ProverOptions {
    /// How questions are answered.
    pub route: Route,
    /// Whether a forest's trees vote, in place of averaging their probabilities.
    pub vote: bool,
    /// Whether a feature that is left free may be missing too.
    pub missing: bool,
    /// What each question may cost.
    pub limits: Limits,
}

/// Answers questions about a tree ensemble with proof. Rows come from [`encode`](Self::encode).
#[derive(Clone)]
pub struct Prover {
    pub(crate) forest: Arc<Forest>,
    pub(crate) space: Arc<Space>,
    pub(crate) model: Arc<Ensemble>,
    pub(crate) domain: Region,
    pub(crate) options: ProverOptions,
    pub(crate) graph: Option<Arc<Graph>>,
    pub(crate) one_rival_cache: Arc<OneRivalCache>,
}

impl Prover {
    /// Prepares `forest`.
    ///
    /// # Errors
    /// Proofs do not cover the model, or a graph was asked for and does not compile within the limits.
    pub fn new(forest: Arc<Forest>, options: ProverOptions, run: &Run) -> Result<Self> {
        let prover = Self::searching(forest, options)?;
        let Self { forest, space, model, .. } = &prover;
        let compiled = |meter: &apportion_core::Meter<'_>| {
            let mut budget = Budget::new(options.limits, meter);
            budget.most_steps = if options.route == Route::Auto { TRIAL_STEPS } else { u64::MAX };
            let options =
                CompileOptions { missing: options.missing, vote: options.vote, ..CompileOptions::default() };
            crate::compile::build(forest, space, model, options, None, &mut budget)
        };
        let is_tried = options.route == Route::Graph
            || (options.route == Route::Auto
                && forest.outputs().class_labels().is_ok_and(|classes| classes.len() <= 30));
        let graph = if is_tried { run.alone(1, compiled)? } else { None };
        if graph.is_none() && options.route == Route::Graph {
            refuse!(
                Limit,
                "the model does not compile within the limits; raise them, or use route \"search\""
            );
        }
        Ok(Self { graph: graph.map(Arc::new), ..prover })
    }

    /// A prover without a graph, whatever the route.
    pub(crate) fn searching(forest: Arc<Forest>, options: ProverOptions) -> Result<Self> {
        let mut space = Space::new(&[&forest])?;
        let model = Ensemble::new(&forest, &mut space, options.vote)?;
        Ok(Self {
            one_rival_cache: Arc::new(OneRivalCache::new(&space, &model)),
            domain: space.domain(options.missing),
            forest,
            space: Arc::new(space),
            model: Arc::new(model),
            options,
            graph: None,
        })
    }

    /// The same prover with another time for each question. The two share all that was prepared.
    #[must_use]
    pub fn with_time(&self, time: Duration) -> Self {
        let limits = Limits { time, ..self.options.limits };
        Self { options: ProverOptions { limits, ..self.options }, ..self.clone() }
    }

    /// Asks `count` questions on the run's threads, all within `time`; without one, each has the prover's own limit.
    /// They first get equal shares, and what the easy ones leave goes to those that are still `is_open`.
    ///
    /// # Errors
    /// Whatever `ask` refuses.
    pub fn ask_each<T: Send>(
        &self,
        count: usize,
        time: Option<Duration>,
        run: &Run,
        ask: impl Fn(&Self, usize, &apportion_core::Meter<'_>) -> Result<T> + Sync,
        is_open: impl Fn(&T) -> bool,
    ) -> Result<Vec<T>> {
        let cost = if self.graph.is_some() { 1 << 14 } else { 1 << 20 };
        let Some(time) = time else { return run.map(0..count, cost, |at, meter| ask(self, at, meter)) };
        let clock = Clock::start(Limits { time, ..self.options.limits });
        let share_of = |questions: usize| {
            let turns = questions.div_ceil(run.threads()).clamp(1, u32::MAX as usize) as u32;
            (clock.left() / turns).max(LEAST_SHARE)
        };
        let round = |questions: &[usize], share: Duration, run: &Run| {
            run.map(questions.iter(), cost, |&at, meter| {
                ask(&self.with_time(share.min(clock.left())), at, meter)
            })
        };
        let mut share = share_of(count);
        let mut answers = round(&Vec::from_iter(0..count), share, run)?;
        loop {
            let open = Vec::from_iter((0..count).filter(|&at| is_open(&answers[at])));
            let longer = share_of(open.len());
            if open.is_empty() || longer / 2 <= share {
                return Ok(answers);
            }
            share = longer;
            for (at, answer) in open.iter().zip(round(&open, share, &run.stage(1.0, 1.0))?) {
                answers[*at] = answer;
            }
        }
    }

    /// The model.
    pub fn forest(&self) -> &Forest {
        &self.forest
    }

    /// The model, to be shared.
    pub fn shared_forest(&self) -> Arc<Forest> {
        self.forest.clone()
    }

    /// The route in use.
    pub fn route(&self) -> Route {
        if self.graph.is_some() { Route::Graph } else { Route::Search }
    }

    /// What a free feature ranges over.
    pub fn coverage(&self) -> &'static str {
        coverage(self.options.missing && !self.space.schema.refuses_missing)
    }

    /// The rows as questions take them. A zero stays a number even for a model that reads it as missing, since a count of
    /// zero can move. Any other marker, such as -999, becomes the missing value.
    ///
    /// # Errors
    /// The table does not fit the model.
    pub fn encode(&self, table: &Table<'_>) -> Result<Array2<f64>> {
        let schema = self.forest.schema();
        if schema.missing_marker != Some(0.0) {
            return self.forest.encode(table);
        }
        let unmarked = Schema { missing_marker: None, ..schema.clone() };
        Forest::new("", unmarked, self.forest.outputs().clone(), Vec::new())?.encode(table)
    }

    pub(crate) fn point(&self, row: &[f64]) -> Result<Vec<usize>> {
        if row.len() != self.space.axes.len() || row.iter().any(|cell| cell.is_infinite()) {
            refuse!(
                Input,
                "a row needs a finite or missing value for each of the {} features",
                self.space.axes.len()
            );
        }
        Ok(self.space.point(row))
    }

    /// The position of a row's class.
    ///
    /// # Errors
    /// The row does not fit the model.
    pub fn classify(&self, row: &[f64]) -> Result<usize> {
        Ok(self.model.classify(&self.space, &self.point(row)?))
    }

    /// The graph, if it covers `region`.
    pub(crate) fn graph_for(&self, region: &[u64]) -> Option<&Graph> {
        let has_missing = |axis: &crate::space::Axis| {
            region[axis.words.start + axis.missing() / 64] >> (axis.missing() % 64) & 1 == 1
        };
        self.graph.as_deref().filter(|graph| graph.covers_missing || !self.space.axes.iter().any(has_missing))
    }

    pub(crate) fn find_other(
        &self,
        region: &[u64],
        allowed: &[bool],
        budget: &mut Budget<'_>,
    ) -> Attempt<Option<Region>> {
        budget.check_time()?;
        match self.graph_for(region) {
            Some(graph) => graph.find_other(region, allowed, budget),
            None => self.one_rival_cache.find_other(&self.space, &self.model, region, allowed, budget),
        }
    }

    /// Whether every row in the box has one of the `classes`. Features without a constraint are free.
    ///
    /// # Errors
    /// The box is malformed, a class is out of range, or the model is no classifier.
    pub fn verify(
        &self,
        constraints: &[(usize, Constraint)],
        classes: &[usize],
        run: &Run,
    ) -> Result<Verdict> {
        let scope = self.scope(constraints)?;
        let mut clauses = scope.categories(&self.space);
        clauses.push(format!("a free feature is {}", self.coverage()));
        self.check(
            &scope,
            classes,
            &format!("in the box, where {}", clauses.join(", and ")),
            self.options.limits,
            run,
        )
    }

    /// Whether every row in `scope`, which is `place` in words, has one of the `classes`.
    pub(crate) fn check(
        &self,
        scope: &Scope,
        classes: &[usize],
        place: &str,
        limits: Limits,
        run: &Run,
    ) -> Result<Verdict> {
        let labels = self.forest.outputs().class_labels()?;
        if classes.is_empty() || classes.iter().any(|&class| class >= labels.len()) {
            refuse!(Input, "name at least one class, among the model's {}", labels.len());
        }
        let allowed: Vec<bool> = (0..labels.len()).map(|class| classes.contains(&class)).collect();
        let outcome = run.alone(1, |meter| {
            settled(self.find_other(&scope.region, &allowed, &mut Budget::new(limits, meter)))
        })?;
        let claim = format!(
            "the class is {} {place}",
            classes.iter().map(|&class| labels[class].to_string()).collect::<Vec<_>>().join(" or ")
        );
        Ok(verdict(
            outcome,
            claim,
            &self.space,
            |part| scope.witness(&self.space, part),
            |row| {
                let class = self.model.classify(&self.space, &self.space.point(row));
                (class, format!("the class is {}", labels[class]))
            },
        ))
    }

    /// The rows within `scale` times the `radii` of `row`.
    pub(crate) fn ball(&self, row: &[f64], radii: &[f64], scale: f64) -> Result<Scope> {
        if self.point(row)?.len() != radii.len()
            || radii.iter().any(|radius| radius.is_nan() || *radius < 0.0)
        {
            refuse!(Input, "there must be one radius, or one per feature, and none may be negative");
        }
        let reach = |feature: usize| {
            if self.space.axes[feature].is_category || scale == 0.0 { 0.0 } else { scale * radii[feature] }
        };
        let limits: Vec<_> = row
            .iter()
            .enumerate()
            .map(|(feature, value)| (value - reach(feature), value + reach(feature)))
            .collect();
        let mut region = self.domain.clone();
        for (feature, &(low, high)) in limits.iter().enumerate() {
            self.space.set_between(&mut region, feature, low, high);
            if self.space.cells(&region, feature).next().is_none() {
                refuse!(Input, "the model refuses the row's value of feature {feature}");
            }
        }
        Ok(Scope { region, limits, near: row.to_vec(), listed: Vec::new() })
    }

    /// Whether the class stays when each number moves by up to its radius. Categories and missing values stay.
    ///
    /// # Errors
    /// The row or the radii do not fit the model, or it is no classifier.
    pub fn robust(&self, row: &[f64], radii: &[f64], run: &Run) -> Result<Verdict> {
        let place = "everywhere within the radius, with categories and missing values fixed";
        self.check(&self.ball(row, radii, 1.0)?, &[self.classify(row)?], place, self.options.limits, run)
    }
}

/// The positions of classes that are given by their labels.
///
/// # Errors
/// One is unknown, or the model is no classifier.
pub fn class_positions(forest: &Forest, labels: &[Label]) -> Result<Vec<usize>> {
    let classes = forest.outputs().class_labels()?;
    let index = LabelIndex::new(&classes);
    let position = |label: &Label| match index.find(label) {
        Some(position) => Ok(position),
        None => refuse!(
            Input,
            "the model has no class {}; it has {}",
            quoted(&label.to_string()),
            apportion_core::listing(&classes)
        ),
    };
    labels.iter().map(position).collect()
}
