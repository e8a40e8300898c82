use std::path::PathBuf;
use std::sync::Arc;

use apportion::ReadOptions;
use apportion::forest::read::sklearn::NodeArrays;
use apportion::forest::{Encoding, Link, Outputs, Schema};
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::derived::{PyColumns, PyLink};
use crate::errors::OrRaise;
use crate::run::PyRun;
use crate::table::{PyLabel, PyTable, labels};

#[pyclass(frozen, module = "apportion._core")]
pub(crate) struct Forest(pub Arc<apportion::Forest>);

#[pymethods]
impl Forest {
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf, missing: Option<f64>) -> PyResult<Self> {
        let options = ReadOptions { missing, stop_at_best: None };
        py.detach(|| apportion::Forest::load_with(path, options)).map(Self::from).or_raise()
    }

    #[staticmethod]
    #[pyo3(signature = (content, missing=None, stop_at_best=None, classes=None))]
    fn from_bytes(
        py: Python<'_>,
        content: &[u8],
        missing: Option<f64>,
        stop_at_best: Option<bool>,
        classes: Option<Vec<PyLabel>>,
    ) -> PyResult<Self> {
        let forest = py
            .detach(|| apportion::Forest::from_bytes(content, ReadOptions { missing, stop_at_best }))
            .or_raise()?;
        Ok(Self::from(match classes {
            // XGBoost gives a classifier of several yes-or-no targets the classes 0 and 1.
            Some(_)
                if forest.outputs().class_labels().is_err()
                    && matches!(forest.outputs().link, Link::Logistic(_)) =>
            {
                forest
            }
            Some(classes) => forest.with_classes(labels(classes)),
            None => forest,
        }))
    }

    #[staticmethod]
    fn from_sklearn(py: Python<'_>, model: Ensemble<'_>, run: PyRun) -> PyResult<Self> {
        let link = link_named(&model.link, model.link_scale)?;
        let outputs =
            Outputs { base: model.base, names: model.output_names, classes: model.classes.map(labels), link };
        let schema = Schema {
            names: model.feature_names,
            encodings: encodings(model.categories),
            refuses_missing: model.refuses_missing,
            ..Schema::numeric(model.width)
        };
        let categories = |feature| match schema.encoding(feature) {
            Encoding::Categories { labels, .. } => labels.len(),
            _ => 0,
        };
        let arrays = model.trees.iter().map(TreeArrays::borrow).collect::<PyResult<Vec<_>>>()?;
        let cost = |tree: &NodeArrays<'_>| tree.left.len() as u64 * 20;
        let arithmetic = model.arithmetic.parse().or_raise()?;
        let decision = model.decision.parse().or_raise()?;
        let forest = run.detached(py, |run| {
            let mut trees = Vec::new();
            let build = |tree, meter: &apportion::Meter<'_>| {
                meter.advance(cost(tree)).and_then(|()| tree.to_tree(categories))
            };
            run.fold(arrays.iter(), arrays.iter().map(cost).sum(), build, |tree| trees.push(tree))?;
            Ok(apportion::Forest::new(model.origin, schema.clone(), outputs, trees)?
                .with_rules(arithmetic, decision))
        });
        forest.map(Self::from)
    }

    /// Each member comes with a matrix from its outputs to the sum's.
    #[staticmethod]
    fn weighted_sum(
        py: Python<'_>,
        origin: &str,
        members: Vec<(PyRef<'_, Self>, PyReadonlyArray2<'_, f64>)>,
        base: Vec<f64>,
        names: Option<Vec<String>>,
        link: &str,
    ) -> PyResult<Self> {
        let outputs = Outputs { base, names, classes: None, link: link_named(link, 1.0)? };
        let members = Vec::from_iter(members.iter().map(|(forest, matrix)| (&*forest.0, matrix.as_array())));
        py.detach(|| apportion::Forest::weighted_sum(origin, &members, outputs)).map(Self::from).or_raise()
    }

    /// The same forest with these names for its classes, and these thresholds.
    fn deciding(&self, classes: Option<Vec<PyLabel>>, thresholds: Vec<f64>) -> PyResult<Self> {
        let forest = (*self.0).clone();
        let forest = if let Some(classes) = classes { forest.with_classes(labels(classes)) } else { forest };
        forest.with_thresholds(thresholds).map(Self::from).or_raise()
    }

    /// The same classifier, giving the class at `position` when its probability, or else its score, reaches `threshold`.
    fn with_threshold(&self, position: usize, threshold: f64, is_probability: bool) -> PyResult<Self> {
        let forest = (*self.0).clone();
        match is_probability {
            true => forest.with_probability_threshold(position, threshold),
            false => forest.with_score_threshold(position, threshold),
        }
        .map(Self::from)
        .or_raise()
    }

    /// When one of two classes wins, if that is not at even odds.
    #[getter]
    fn cut(&self) -> Option<String> {
        self.0.describe_cut()
    }

    fn behind(
        &self,
        py: Python<'_>,
        columns: PyColumns,
        categories: Vec<(usize, Vec<PyLabel>)>,
        links: Vec<PyLink>,
        features: Vec<usize>,
    ) -> PyResult<Self> {
        let schema = Schema { encodings: encodings(categories), ..columns.schema() };
        let links = links.into_iter().map(PyLink::derived).collect::<PyResult<Vec<_>>>()?;
        py.detach(|| self.0.behind(schema, &links, &features)).map(Self::from).or_raise()
    }

    fn to_bytes(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| self.0.to_bytes())
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, (Vec<u8>,))> {
        Ok((py.get_type::<Self>().getattr("from_bytes")?, (self.to_bytes(py),)))
    }

    fn locate(&self, names: Option<Vec<String>>, width: usize) -> PyResult<Vec<usize>> {
        self.0.locate(names.as_deref(), width).or_raise()
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        rows: PyTable<'py>,
        run: PyRun,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let table = rows.table()?;
        Ok(run.detached(py, |run| self.0.predict(&table, run))?.into_pyarray(py))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| apportion::io::write_whole(&path, |out| out.write_all(&self.0.to_bytes()))).or_raise()
    }

    fn classes<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        self.0
            .outputs()
            .class_labels()
            .or_raise()?
            .into_iter()
            .map(|class| crate::values::label(py, class))
            .collect()
    }

    /// The position of the class chosen for each raw output.
    fn decide(&self, raw: PyReadonlyArray2<'_, f64>) -> Vec<usize> {
        raw.as_array().rows().into_iter().map(|raw| self.0.class_of(&raw.to_vec())).collect()
    }

    /// What the library predicts from each raw output: probabilities, or numbers.
    fn respond<'py>(&self, py: Python<'py>, raw: PyReadonlyArray2<'_, f64>) -> Bound<'py, PyArray2<f64>> {
        self.0.outputs().link.responses(raw.as_array()).into_pyarray(py)
    }

    #[getter]
    fn unit(&self) -> &'static str {
        self.0.outputs().link.unit()
    }

    /// The link's name, as `from_sklearn` takes it.
    #[getter]
    fn link(&self) -> &'static str {
        match self.0.outputs().link {
            Link::Identity => "identity",
            Link::Probability => "probability",
            Link::Logistic(_) => "logistic",
            Link::Softmax(_) => "softmax",
            Link::Log => "log",
            Link::PathLength => "path_length",
            Link::Score => "score",
        }
    }

    /// Each output's value before any tree.
    #[getter]
    fn base_scores(&self) -> Vec<f64> {
        self.0.outputs().base.clone()
    }

    /// How its library adds, and how it decides.
    #[getter]
    fn rules(&self) -> (String, String) {
        (self.0.arithmetic().to_string(), self.0.decision().to_string())
    }

    #[getter]
    fn absent_is_missing(&self) -> bool {
        self.0.schema().absent_is_missing
    }

    fn rounding(&self) -> f64 {
        self.0.rounding()
    }

    fn overview(&self) -> String {
        self.0.overview().to_string()
    }

    #[getter]
    fn origin(&self) -> &str {
        self.0.origin()
    }

    #[getter]
    fn categorical(&self) -> Vec<bool> {
        self.0.schema().categorical()
    }

    /// For each feature, whether a column of text may be its.
    #[getter]
    fn takes_text(&self) -> Vec<bool> {
        let schema = self.0.schema();
        let is_anywhere = schema.has_unplaced_labels();
        schema.categorical().into_iter().map(|is_category| is_category || is_anywhere).collect()
    }

    /// For each feature, whether its categories are known only by their hashes.
    #[getter]
    fn hashes(&self) -> Vec<bool> {
        (0..self.0.schema().width)
            .map(|feature| *self.0.schema().encoding(feature) == Encoding::Hashed)
            .collect()
    }

    #[getter]
    fn takes_own_codes(&self) -> Vec<bool> {
        (0..self.0.schema().width).map(|feature| self.0.schema().takes_own_codes(feature)).collect()
    }

    /// The features whose categories are listed, each with its list.
    #[getter]
    fn categories<'py>(&self, py: Python<'py>) -> PyResult<Vec<(usize, Vec<Bound<'py, PyAny>>)>> {
        let mut lists = Vec::new();
        for (feature, encoding) in &self.0.schema().encodings {
            if let Encoding::Categories { labels, .. } = encoding {
                let labels = labels.iter().map(|label| crate::values::label(py, label.clone()));
                lists.push((*feature, labels.collect::<PyResult<_>>()?));
            }
        }
        Ok(lists)
    }

    #[getter]
    fn n_trees(&self) -> usize {
        self.0.trees().len()
    }

    #[getter]
    fn n_features(&self) -> usize {
        self.0.schema().width
    }

    #[getter]
    fn feature_names(&self) -> Option<Vec<String>> {
        self.0.schema().names.clone()
    }

    #[getter]
    fn output_names(&self) -> Option<Vec<String>> {
        self.0.outputs().names.clone()
    }
}

impl From<apportion::Forest> for Forest {
    fn from(forest: apportion::Forest) -> Self {
        Self(Arc::new(forest))
    }
}

fn link_named(name: &str, scale: f64) -> PyResult<Link> {
    Ok(match name {
        "identity" => Link::Identity,
        "probability" => Link::Probability,
        "logistic" => Link::Logistic(scale),
        "softmax" => Link::Softmax(scale),
        "log" => Link::Log,
        "path_length" => Link::PathLength,
        "score" => Link::Score,
        other => return Err(PyValueError::new_err(format!("unknown link {other}"))),
    })
}

fn encodings(categories: Vec<(usize, Vec<PyLabel>)>) -> Vec<(usize, Encoding)> {
    let listed = |known| Encoding::Categories {
        labels: labels(known),
        matrix_holds_codes: false,
        unseen_is_missing: true,
    };
    categories.into_iter().map(|(feature, known)| (feature, listed(known))).collect()
}

#[pyfunction]
pub(crate) fn check_same_order(names: Vec<String>, usual: Vec<String>) -> PyResult<()> {
    apportion::forest::check_same_order(&names, &usual).or_raise()
}

/// See `Ensemble` in `_models/arrays.py`.
#[derive(FromPyObject)]
struct Ensemble<'py> {
    origin: String,
    width: usize,
    feature_names: Option<Vec<String>>,
    categories: Vec<(usize, Vec<PyLabel>)>,
    refuses_missing: bool,
    base: Vec<f64>,
    output_names: Option<Vec<String>>,
    classes: Option<Vec<PyLabel>>,
    link: String,
    link_scale: f64,
    arithmetic: String,
    decision: String,
    trees: Vec<TreeArrays<'py>>,
}

#[derive(FromPyObject)]
struct TreeArrays<'py> {
    left: PyReadonlyArray1<'py, i64>,
    right: PyReadonlyArray1<'py, i64>,
    feature: PyReadonlyArray1<'py, i64>,
    threshold: PyReadonlyArray1<'py, f64>,
    missing_left: PyReadonlyArray1<'py, u8>,
    kind: PyReadonlyArray1<'py, u8>,
    sets: PyReadonlyArray2<'py, u32>,
    cover: PyReadonlyArray1<'py, f64>,
    values: PyReadonlyArray2<'py, f64>,
    first_output: usize,
    single: bool,
}

impl TreeArrays<'_> {
    fn borrow(&self) -> PyResult<NodeArrays<'_>> {
        Ok(NodeArrays {
            left: self.left.as_slice()?,
            right: self.right.as_slice()?,
            feature: self.feature.as_slice()?,
            threshold: self.threshold.as_slice()?,
            missing_left: self.missing_left.as_slice()?,
            kind: self.kind.as_slice()?,
            sets: self.sets.as_slice()?,
            cover: self.cover.as_slice()?,
            values: self.values.as_slice()?,
            width: self.values.shape()[1],
            first_output: self.first_output,
            single: self.single,
        })
    }
}
