use std::sync::Arc;

use apportion_core::{Label, LabelIndex, Result, Run, named_choice, quoted, refuse};
use apportion_forest::Forest;

use crate::budget::{Attempt, Budget, Limits, settled};
use crate::constraint::Ranges;
use crate::ensemble::Ensemble;
use crate::one_rival::OneRivalCache;
use crate::space::{Region, Space};
use crate::verdict::{coverage, verdict};
use crate::{CompileOptions, Constraint, Graph, Status, Verdict};

/// With the automatic route, compilation gets this many steps: a few hundredths of a second.
const TRIAL_STEPS: u64 = 2_000_000;

named_choice! {
    /// How questions are answered. The answers are the same.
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
#[derive(Clone, Copy, Debug, Default)]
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

/// Answers questions about a tree ensemble with proof. Rows come from [`Forest::encode`].
pub struct Prover {
    pub(crate) forest: Arc<Forest>,
    pub(crate) space: Arc<Space>,
    pub(crate) model: Ensemble,
    pub(crate) domain: Region,
    pub(crate) options: ProverOptions,
    pub(crate) graph: Option<Graph>,
    pub(crate) one_rival_cache: OneRivalCache,
}

impl Prover {
    /// Prepares `forest`.
    ///
    /// # Errors
    /// Proofs do not cover the model, or a graph was asked for and does not compile within the limits.
    pub fn new(forest: Arc<Forest>, options: ProverOptions, run: &Run) -> Result<Self> {
        let mut space = Space::new(&[&forest])?;
        let model = Ensemble::new(&forest, &mut space, options.vote)?;
        let space = Arc::new(space);
        let compiled = |meter: &apportion_core::Meter<'_>| {
            let mut budget = Budget::new(options.limits, meter);
            budget.most_steps = if options.route == Route::Auto { TRIAL_STEPS } else { u64::MAX };
            crate::compile::build(
                &forest,
                &space,
                &model,
                CompileOptions { missing: options.missing, ..CompileOptions::default() },
                None,
                &mut budget,
            )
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
        Ok(Self {
            one_rival_cache: OneRivalCache::new(&space, &model),
            domain: space.domain(options.missing),
            forest,
            space,
            model,
            options,
            graph,
        })
    }

    /// The model.
    pub fn forest(&self) -> &Forest {
        &self.forest
    }

    /// The route in use.
    pub fn route(&self) -> Route {
        if self.graph.is_some() { Route::Graph } else { Route::Search }
    }

    /// What a free feature ranges over.
    pub fn coverage(&self) -> &'static str {
        coverage(self.options.missing && !self.space.schema.refuses_missing)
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
        self.graph.as_ref().filter(|graph| graph.covers_missing || !self.space.axes.iter().any(has_missing))
    }

    pub(crate) fn find_other(
        &self,
        region: &[u64],
        allowed: &[bool],
        budget: &mut Budget<'_>,
    ) -> Attempt<Option<Region>> {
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
        let (region, limits, inside) = self.boxed(constraints)?;
        self.check(
            &region,
            classes,
            (&inside, &limits),
            &format!("in the box, where a free feature is {}", self.coverage()),
            run,
        )
    }

    fn check(
        &self,
        region: &[u64],
        classes: &[usize],
        (near, limits): (&[f64], &[(f64, f64)]),
        scope: &str,
        run: &Run,
    ) -> Result<Verdict> {
        let labels = self.forest.outputs().class_labels()?;
        if classes.is_empty() || classes.iter().any(|&class| class >= labels.len()) {
            refuse!(Input, "name at least one class, among the model's {}", labels.len());
        }
        let allowed: Vec<bool> = (0..labels.len()).map(|class| classes.contains(&class)).collect();
        let outcome = run.alone(1, |meter| {
            settled(self.find_other(region, &allowed, &mut Budget::new(self.options.limits, meter)))
        })?;
        let claim = format!(
            "the class is {} {scope}",
            classes.iter().map(|&class| labels[class].to_string()).collect::<Vec<_>>().join(" or ")
        );
        Ok(verdict(outcome, claim, &self.space, (near, limits), |row| {
            let class = self.model.classify(&self.space, &self.space.point(row));
            (class, format!("the class is {}", labels[class]))
        }))
    }

    fn ball(&self, row: &[f64], radii: &[f64], scale: f64) -> Result<(Region, Ranges)> {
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
        limits.iter().zip(&self.space.axes).enumerate().for_each(|(feature, ((low, high), axis))| {
            self.space.set(&mut region, feature, axis.cell(*low)..axis.cell(*high) + 1)
        });
        Ok((region, limits))
    }

    /// Whether the class stays when each number moves by up to its radius. Categories and missing values stay.
    ///
    /// # Errors
    /// The row or the radii do not fit the model, or it is no classifier.
    pub fn robust(&self, row: &[f64], radii: &[f64], run: &Run) -> Result<Verdict> {
        let (region, limits) = self.ball(row, radii, 1.0)?;
        self.check(
            &region,
            &[self.classify(row)?],
            (row, &limits),
            "everywhere within the radius, with categories and missing values fixed",
            run,
        )
    }

    /// The least multiple of `scales` within which the class changes, and a verdict whose witness shows it. If the
    /// budget runs out, the multiple is the least that was found. Without a witness it is infinite.
    ///
    /// # Errors
    /// As for [`robust`](Self::robust).
    pub fn nearest(&self, row: &[f64], scales: &[f64], run: &Run) -> Result<(f64, Verdict)> {
        self.ball(row, scales, 1.0)?;
        let crossings = |(feature, axis): (usize, &crate::space::Axis)| {
            // A hair further, so that rounding cannot leave the ball short of the edge.
            let distance = move |edge: &f64| {
                ((edge - row[feature]).abs()
                    + 4.0 * f64::EPSILON * (edge.abs() + row[feature].abs())
                    + f64::MIN_POSITIVE)
                    / scales[feature]
            };
            axis.edges.iter().map(distance).filter(|distance| distance.is_finite()).collect::<Vec<_>>()
        };
        let mut distances: Vec<f64> =
            self.space.axes.iter().enumerate().flat_map(crossings).chain([0.0]).collect();
        distances.sort_by(f64::total_cmp);
        let mut low = 0;
        let mut high = distances.len();
        let mut best = None;
        let mut is_sure = true;
        let class = self.classify(row)?;
        let scope = if self
            .space
            .axes
            .iter()
            .zip(scales)
            .any(|(axis, &scale)| !axis.is_category && scale == 0.0)
        {
            "whatever the numbers that have a scale, with the other numbers, categories and missing values fixed"
        } else {
            "whatever the numbers, with categories and missing values fixed"
        };
        while low < high {
            let middle = low.midpoint(high);
            let (region, limits) = self.ball(row, scales, distances[middle])?;
            let trial = self.check(&region, &[class], (row, &limits), scope, run)?;
            is_sure &= trial.status != Status::Unknown;
            if trial.status == Status::Refuted {
                high = middle
            } else {
                low = middle + 1
            }
            best = if trial.status == Status::Refuted
                || best.as_ref().is_none_or(|best: &Verdict| best.witness.is_none())
            {
                Some(trial)
            } else {
                best
            };
        }
        let best = best.expect("zero is always tried");
        Ok((
            distances.get(high).copied().unwrap_or(f64::INFINITY),
            Verdict { status: if is_sure { best.status } else { Status::Unknown }, ..best },
        ))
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
