use std::sync::{Arc, OnceLock};

use apportion_core::{Method, Players, Result, Run, Semivalue, refuse};
use apportion_forest::{Block, Forest, Link, Tree};

use crate::background::Sample;
use crate::columns::{Columns, UsedPlayers};
use crate::credits::Credits;
use crate::flat::FlatForest;
use crate::path::{FreeWeights, PathKernel, Schedule, expected_output};
use crate::sweep::Task;
use crate::with_background::BackgroundKernel;
use crate::{Background, Output, Precision, Removal, SimdLevel, TreeOptions};

/// A forest prepared for exact attributions. It can be shared between threads.
#[derive(Debug)]
pub struct TreeExplainer {
    pub(crate) forest: Arc<Forest>,
    pub(crate) players: Players,
    pub(crate) used_players: UsedPlayers,
    pub(crate) singles: Columns,
    pub(crate) flat: FlatForest,
    pub(crate) kernel: Kernel,
    pub(crate) removal: Removal,
    pub(crate) value: Semivalue,
    pub(crate) output: Output,
    pub(crate) precision: Precision,
    pub(crate) simd: SimdLevel,
    base: Vec<f64>,
    /// The players' names for a table without any.
    pub(crate) default_names: OnceLock<Vec<String>>,
    method: Method,
    schedule: OnceLock<Schedule>,
    pub(crate) pair_columns: OnceLock<Columns>,
}

#[derive(Debug)]
pub(crate) enum Kernel {
    Path(Box<PathKernel>),
    FreeWeights(FreeWeights),
    Background(Box<BackgroundKernel>),
}

impl Kernel {
    pub fn credit(&self, task: &Task<'_>, block: &Block, credits: &mut Credits) -> Result<()> {
        match self {
            Self::Path(kernel) => kernel.credit(task, block, credits),
            Self::FreeWeights(kernel) => kernel.credit(task, block, credits),
            Self::Background(kernel) => kernel.credit(task, block, credits),
        }
    }

    pub fn background(&self) -> Option<&BackgroundKernel> {
        if let Self::Background(kernel) = self { Some(kernel) } else { None }
    }
}

impl TreeExplainer {
    /// Prepares `forest` for path-dependent values.
    ///
    /// # Errors
    /// The forest or the options need a background, or do not suit each other.
    pub fn new(forest: impl Into<Arc<Forest>>, options: TreeOptions, run: &Run) -> Result<Self> {
        Self::with_background(forest, None, options, run)
    }

    /// Prepares `forest`, with a `background` if there is one.
    ///
    /// # Errors
    /// The background, the options and the forest do not suit each other.
    pub fn with_background(
        forest: impl Into<Arc<Forest>>,
        background: Option<Background<'_>>,
        mut options: TreeOptions,
        run: &Run,
    ) -> Result<Self> {
        let mut forest = forest.into();
        let players = options.players.take().unwrap_or_else(|| Players::singles(forest.schema().width));
        if options.removal == Removal::Auto {
            options.removal =
                if background.is_some() { Removal::Interventional } else { Removal::PathDependent };
        }
        if options.output == Output::Probability && forest.outputs().link == Link::Probability {
            options.output = Output::Raw;
        }
        let asked_output = options.output;
        if asked_output == Output::Margin {
            options.output = Output::Raw;
        }
        check(&forest, &players, &options, background.is_some())?;
        let TreeOptions { removal, output, precision, .. } = options;

        let simd = options.simd.map_or_else(SimdLevel::detect, Ok)?;
        let read = |background| Sample::read(&forest, background, removal == Removal::Discrete, run);
        let mut sample = background.map(read).transpose().map_err(|error| error.within("background"))?;
        let mut notes = Vec::new();
        let mut background_rows = sample.as_ref().map(Sample::rows);
        if let Some(sample) = sample.take_if(|_| removal == Removal::PathDependent) {
            if forest.has_covers() {
                background_rows = None;
                notes.push("the background is not used, since the model holds its own covers".into());
            } else {
                forest = Arc::new(forest.recounted(&sample.block, &sample.weights));
                notes.push("covers are counted from the background".into());
            }
        }
        let used_players = UsedPlayers::new(&forest, &players, removal == Removal::Discrete);
        let simplify = matches!(removal, Removal::PathDependent | Removal::Interventional);
        let mirror = simplify && output == Output::Raw;
        let flat = FlatForest::new(&forest, &used_players, simplify, mirror, run)?;
        if used_players.has_joint() && !matches!(removal, Removal::Interventional | Removal::Discrete) {
            if matches!(options.value, Semivalue::Probabilistic(_)) {
                refuse!(
                    Input,
                    "this model has splits on several columns, so free weights need removal=\"interventional\""
                );
            }
            notes.push(
                "a combination of columns in one split plays as one, and they share its credit equally"
                    .into(),
            );
        }
        let (base, kernel) = match (sample, &options.value) {
            (Some(sample), _) => {
                let kernel = BackgroundKernel::new(sample, &forest, &used_players, &flat, &options)?;
                (kernel.expected(), Kernel::Background(Box::new(kernel)))
            }
            (None, value @ Semivalue::Probabilistic(_)) => {
                (expected_output(&forest), Kernel::FreeWeights(FreeWeights::new(&flat, value)))
            }
            (None, value) => {
                (expected_output(&forest), Kernel::Path(Box::new(PathKernel::new(&flat, value, precision))))
            }
        };
        Ok(Self {
            method: Method {
                output: asked_output.to_string(),
                ..describe(&forest, &options, background_rows, notes)
            },
            simd,
            singles: Columns::singles(&used_players),
            value: options.value,
            default_names: OnceLock::new(),
            schedule: OnceLock::new(),
            pair_columns: OnceLock::new(),
            forest,
            players,
            used_players,
            flat,
            kernel,
            removal,
            output,
            precision,
            base,
        })
    }

    /// The forest.
    pub fn forest(&self) -> &Forest {
        &self.forest
    }

    /// Who gets credit.
    pub fn players(&self) -> &Players {
        &self.players
    }

    /// Each output's value when no feature is known. For [`Output::LogLoss`], each class's expected loss.
    pub fn expected_value(&self) -> &[f64] {
        &self.base
    }

    /// What the explainer computes.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The names of the explained outputs; `None` if there is one plain number per row.
    pub fn output_names(&self) -> Option<Vec<String>> {
        self.forest.outputs().names.clone().filter(|_| self.output != Output::LogLoss)
    }

    /// The forks, ordered for one row at a time.
    pub(crate) fn schedule(&self) -> &Schedule {
        self.schedule.get_or_init(|| Schedule::new(&self.flat.trees, self.forest.layout()))
    }

    pub(crate) fn outputs(&self) -> usize {
        if self.output == Output::LogLoss { 1 } else { self.base.len() }
    }
}

fn check(forest: &Forest, players: &Players, options: &TreeOptions, has_background: bool) -> Result<()> {
    let TreeOptions { removal, output, .. } = *options;
    if players.columns() != forest.schema().width {
        refuse!(
            Input,
            "the players own {} columns, but the model has {}",
            players.columns(),
            forest.schema().width
        );
    }
    options.value.check(players.count())?;
    if !has_background && removal != Removal::PathDependent {
        refuse!(Input, "removal \"{removal}\" needs a background: pass some rows of the training data");
    }
    if !has_background && !forest.has_covers() {
        refuse!(
            Input,
            "this model holds no covers (training counts), so it needs a background: pass some rows of the training data"
        );
    }
    if forest.trees().iter().any(Tree::is_linear)
        && !matches!(removal, Removal::Interventional | Removal::Discrete)
    {
        refuse!(
            Input,
            "this model has linear trees, whose leaves have no value without a row, so {removal} values do not \
             exist; pass a background, for interventional values"
        );
    }
    if output != Output::Raw && removal != Removal::Interventional {
        refuse!(Input, "output \"{output}\" needs a background, and interventional removal");
    }
    if output != Output::Raw && !options.value.is_efficient() {
        refuse!(
            Input,
            "output \"{output}\" rescales values that add up, so it needs Shapley values, not {}",
            options.value
        );
    }
    Ok(())
}

fn describe(
    forest: &Forest,
    options: &TreeOptions,
    background_rows: Option<usize>,
    mut notes: Vec<String>,
) -> Method {
    let exact = options.output == Output::Raw;
    if !exact {
        notes.push("a rescaling of the raw values for each background row: they add up, but are not exact Shapley values".into());
    }
    if options.removal == Removal::Discrete {
        notes.push(format!(
            "numeric columns with more than {0} distinct values are cut into {0} bins",
            options.bins
        ));
    }
    if options.precision == Precision::F32 {
        notes.push("in single precision".into());
    }
    let unit = match options.output {
        Output::Raw | Output::Margin => forest.outputs().link.unit(),
        Output::Probability => "probability",
        Output::LogLoss => "log loss",
    };
    Method {
        value: options.value.to_string(),
        removal: options.removal.to_string(),
        output: options.output.to_string(),
        unit: unit.into(),
        exact,
        additive: options.value.is_efficient(),
        background_rows,
        notes,
    }
}
