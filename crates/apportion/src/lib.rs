//! Why a model made a prediction: exact, fast attributions.
//!
//! ```
//! use apportion::ndarray::array;
//! use apportion::{Forest, Run, Table, TreeExplainer, TreeOptions};
//!
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples/breast_cancer.json");
//! let run = Run::default();
//! let explainer = TreeExplainer::new(Forest::load(path)?, TreeOptions::default(), &run)?;
//! let rows = Table::matrix(array![[14.0, 20.0, 0.10, 0.10, 0.09, 0.05, 0.18, 0.06]]);
//! let explanation = explainer.explain(&rows, &run)?;
//!
//! let total = explanation.base_values[(0, 0)] + explanation.values.into_f64().sum();
//! assert!((total - explainer.forest().predict(&rows, &run)?[(0, 0)]).abs() < 1e-12);
//! # Ok::<(), apportion::Error>(())
//! ```
//!
//! Each other family is a module, behind a cargo feature of its name. With `default-features = false`, only
//! the readers and the exact tree values are built.

#[cfg(feature = "games")]
mod plan;

pub use apportion_core::*;
pub use apportion_forest as forest;
pub use apportion_forest::Forest;
pub use apportion_forest::read::ReadOptions;
pub use apportion_treeshap::*;
pub use ndarray;
#[cfg(feature = "games")]
pub use plan::{Form, Plan, Request, Route, plan};

/// Estimates for any game or model.
///
/// ```
/// use apportion::games::{Coalitions, EstimateOptions, Game, estimate};
/// use apportion::ndarray::Array2;
/// use apportion::{Result, Run};
///
/// /// Of twenty players, the first two win together.
/// struct Duo;
///
/// impl Game for Duo {
///     fn players(&self) -> usize {
///         20
///     }
///
///     fn evaluate(&mut self, coalitions: &Coalitions, _: &Run) -> Result<Array2<f64>> {
///         let wins = |(at, _)| f64::from(coalitions.has(at, 0) && coalitions.has(at, 1));
///         Ok(Array2::from_shape_fn((coalitions.count(), 1), wins))
///     }
/// }
///
/// let found = estimate(&mut Duo, &EstimateOptions::default(), &Run::default())?;
/// assert!((found.values[(0, 0)] - 0.5).abs() < 1e-6);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[cfg(feature = "games")]
#[doc(inline)]
pub use apportion_games as games;

/// Graph networks.
///
/// ```
/// use apportion::graph::{Graph, GraphNetwork, Relevance, Rule, Target};
///
/// # std::env::set_current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples"))?;
/// let network = GraphNetwork::from_bytes(&std::fs::read("mutagenicity.gnn")?)?;
/// let atoms = apportion::ndarray::Array2::from_shape_fn((3, network.width()), |(node, kind)| f64::from(node == kind));
/// let molecule = Graph::new(atoms, vec![[0, 1], [1, 0], [1, 2], [2, 1]])?;
/// let relevance = Relevance::new(network.into(), molecule, Target::default(), &Rule::Gamma(vec![]), 0.0)?;
/// assert!((relevance.subgraph(&[0, 1, 2], 0.0)? - relevance.flows().features.sum()).abs() < 1e-9);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[cfg(feature = "graph")]
#[doc(inline)]
pub use apportion_graph as graph;

/// Tables and results as files.
///
/// ```
/// use apportion::Forest;
/// use apportion::io::{TableOptions, read_table};
///
/// # std::env::set_current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples"))?;
/// let forest = Forest::load("breast_cancer.json")?;
/// let loaded = read_table("breast_cancer.csv".as_ref(), forest.schema(), &TableOptions::default())?;
/// assert_eq!((loaded.table.rows(), loaded.table.width()), (569, 8));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[cfg(feature = "io")]
#[doc(inline)]
pub use apportion_io as io;

/// Readable trees, and the learners.
///
/// ```
/// use apportion::Forest;
/// use apportion::learn::shrink::{Scheme, shrink};
///
/// # std::env::set_current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples"))?;
/// let forest = Forest::load("breast_cancer.json")?;
/// let shrunk = shrink(&forest, 10.0, Scheme::Hierarchical)?;
/// assert_eq!(shrunk.trees().len(), forest.trees().len());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[cfg(feature = "learn")]
#[doc(inline)]
pub use apportion_learn as learn;

/// Proofs.
///
/// ```
/// use apportion::logic::{Prover, ProverOptions, ReasonKind, Status};
/// use apportion::{Forest, Run};
///
/// # std::env::set_current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples"))?;
/// let (run, row) = (Run::default(), [18.0, 20.0, 0.12, 0.28, 0.30, 0.15, 0.24, 0.08]);
/// let prover = Prover::new(Forest::load("breast_cancer.json")?.into(), ProverOptions::default(), &run)?;
/// println!("{}", prover.tell(&prover.why(&row, ReasonKind::Inflated, &run)?));
/// assert_eq!(prover.robust(&row, &[0.001; 8], &run)?.status, Status::Proved);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[cfg(feature = "logic")]
#[doc(inline)]
pub use apportion_logic as logic;

/// Tree values on secret shares. Each [`Party`](private::Party) runs in a process of its own.
///
/// ```
/// use apportion::Forest;
/// use apportion::private::{ModelTerms, Settings, estimate};
///
/// # std::env::set_current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples"))?;
/// let (forest, settings) = (Forest::load("breast_cancer.json")?, Settings::default().on_loopback(2)?);
/// println!("{}", estimate(&forest, ModelTerms::default(), 1000, &settings)?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[cfg(feature = "private")]
#[doc(inline)]
pub use apportion_private as private;

/// Offline pages.
///
/// ```
/// use apportion::{Forest, Record, Run, Table, TreeExplainer, TreeOptions};
///
/// # std::env::set_current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples"))?;
/// let (run, rows) = (Run::default(), Table::matrix(apportion::ndarray::Array2::<f64>::ones((5, 8))));
/// let explainer = TreeExplainer::new(Forest::load("breast_cancer.json")?, TreeOptions::default(), &run)?;
/// let data = (0..rows.width()).map(|column| Some(rows.column(column))).collect();
/// let record = Record::new(explainer.explain(&rows, &run)?, data, vec![])?;
/// assert!(apportion::report::page(&record, "Five tumours").contains("Five tumours"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[cfg(feature = "report")]
#[doc(inline)]
pub use apportion_report as report;

/// Feature selection with error control.
///
/// ```
/// use apportion::learn::{Dataset, Target};
/// use apportion::ndarray::{Array2, Axis, s};
/// use apportion::select::{KnockoffOptions, knockoffs};
/// use apportion::{Run, Table};
///
/// let rows = Array2::from_shape_fn((300, 30), |(row, column)| (((row * 30 + column) as f64).sin() * 1e5).fract());
/// let target = Target::numbers(rows.slice(s![.., ..12]).sum_axis(Axis(1)).to_vec());
/// let data = Dataset::new(&Table::matrix(rows))?;
/// let found = knockoffs(&data, &target, &[], &KnockoffOptions::default(), &Run::default())?;
/// assert!((0..12).all(|feature| found.selected.contains(&feature)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[cfg(feature = "select")]
#[doc(inline)]
pub use apportion_select as select;
