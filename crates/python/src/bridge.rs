//! Results between Rust and Python, both ways. A struct crosses as a dictionary of its fields.

use apportion::games::{Estimate, Estimator};
use apportion::graph::{Found, NamedShapley};
use apportion::learn::companions::{Fallback, Rules, StatedRule};
use apportion::logic::{Reasons, StatedBounds, StatedReason, StatedVerdict, Status};
use apportion::ndarray::{Array, Dimension};
use apportion::result_table::{Axes, Labelled};
use apportion::{
    BestGroups, Column, Curves, Gradient, Guarantee, Label, Listing, Method, Ranking, Selection, Strongest,
    StrongestPairs, Summary, TestedSelection, Top,
};
use numpy::{Element, IntoPyArray, PyReadonlyArray};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::OrRaise;
use crate::table::{PyColumn, PyLabel};
use crate::values::{PyMethod, column, label};
use crate::{graph, streaming};

type Object<'py> = Bound<'py, PyAny>;

pub(crate) trait Bridge: Sized {
    fn from_python(object: &Object<'_>) -> PyResult<Self>;
    fn into_python(self, py: Python<'_>) -> PyResult<Object<'_>>;
}

/// Implements [`Bridge`] from two expressions.
macro_rules! convert {
    ($($type:ty),+: |$object:ident| $from:expr, |$value:ident, $py:ident| $into:expr) => {$(
        impl Bridge for $type {
            fn from_python($object: &Object<'_>) -> PyResult<Self> {
                $from
            }

            fn into_python(self, $py: Python<'_>) -> PyResult<Object<'_>> {
                let $value = self;
                $into
            }
        }
    )+};
}

convert!(bool, usize, f64, String: |object| object.extract(), |value, py| value.into_bound_py_any(py));
convert!(Status, Guarantee, Estimator:
    |object| object.extract::<String>()?.parse().or_raise(),
    |choice, py| choice.to_string().into_bound_py_any(py));
convert!(Label: |object| Ok(object.extract::<PyLabel>()?.0), |value, py| label(py, value));
convert!(Method:
    |object| Ok(object.extract::<PyMethod>()?.into()),
    |method, py| PyMethod::from(method).into_bound_py_any(py));
convert!(Column<'static>:
    |object| Ok(object.extract::<PyColumn<'_>>()?.column()?.into_owned()),
    |cells, py| column(py, cells));
convert!(Summary:
    |object| Ok(object.cast::<streaming::Summary>()?.get().0.clone()),
    |summary, py| streaming::Summary(summary).into_bound_py_any(py));
convert!(NamedShapley:
    |object| Ok(object.cast::<graph::GraphShapley>()?.get().0.clone()),
    |shapley, py| graph::GraphShapley(shapley).into_bound_py_any(py));

impl<T: Element + Clone, D: Dimension> Bridge for Array<T, D> {
    fn from_python(object: &Object<'_>) -> PyResult<Self> {
        let misshapen = |_| PyValueError::new_err("an array of this result has the wrong number of axes");
        Ok(object.extract::<PyReadonlyArray<'_, T, D>>().map_err(misshapen)?.as_array().to_owned())
    }

    fn into_python(self, py: Python<'_>) -> PyResult<Object<'_>> {
        Ok(self.into_pyarray(py).into_any())
    }
}

impl<T: Bridge> Bridge for Option<T> {
    fn from_python(object: &Object<'_>) -> PyResult<Self> {
        (!object.is_none()).then(|| T::from_python(object)).transpose()
    }

    fn into_python(self, py: Python<'_>) -> PyResult<Object<'_>> {
        self.map(|value| value.into_python(py)).transpose()?.into_bound_py_any(py)
    }
}

impl<T: Bridge> Bridge for Vec<T> {
    fn from_python(object: &Object<'_>) -> PyResult<Self> {
        object.try_iter()?.map(|item| T::from_python(&item?)).collect()
    }

    fn into_python(self, py: Python<'_>) -> PyResult<Object<'_>> {
        self.into_iter().map(|item| item.into_python(py)).collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
    }
}

impl<T: Bridge, const LENGTH: usize> Bridge for [T; LENGTH] {
    fn from_python(object: &Object<'_>) -> PyResult<Self> {
        Vec::from_python(object)?
            .try_into()
            .map_err(|_| PyValueError::new_err(format!("expected {LENGTH} items")))
    }

    fn into_python(self, py: Python<'_>) -> PyResult<Object<'_>> {
        Vec::from(self).into_python(py)
    }
}

impl<A: Bridge, B: Bridge> Bridge for (A, B) {
    fn from_python(object: &Object<'_>) -> PyResult<Self> {
        Ok((A::from_python(&object.get_item(0)?)?, B::from_python(&object.get_item(1)?)?))
    }

    fn into_python(self, py: Python<'_>) -> PyResult<Object<'_>> {
        (self.0.into_python(py)?, self.1.into_python(py)?).into_bound_py_any(py)
    }
}

macro_rules! structs {
    ($($type:ty { $($field:ident),+ })+) => {$(
        convert!($type:
            |object| Ok(Self { $($field: Bridge::from_python(&object.get_item(stringify!($field))?)?),+ }),
            |value, py| {
                let fields = PyDict::new(py);
                $(fields.set_item(stringify!($field), value.$field.into_python(py)?)?;)+
                Ok(fields.into_any())
            });
    )+};
}

structs! {
    Axes<'static> { feature_names, output_names, method, keys }
    Strongest { features, values, rest }
    Top { strongest, base_values, predictions }
    StrongestPairs { pairs }
    Gradient { values, gradients }
    Ranking { scores, objective }
    Curves { insertion, deletion }
    BestGroups { players, values }
    Selection { method, feature_names, selected, statistics, guarantee, reason, columns, facts, complete, notes, warnings }
    TestedSelection { selection, local_effects }
    Estimate { values, stderr, ends, pairs, evaluations, estimator, converged }
    StatedReason { features, names, intervals, categories, prediction, status, coverage, text }
    Reasons { reasons }
    StatedVerdict { status, witness, prediction, text, distance, feature_names }
    StatedBounds { outer, reached, witnesses, status, unit, feature_names }
    Fallback { values, base_values, predictions, cells, output_names }
    StatedRule { cluster, conditions, prediction, purity, agrees, model_prediction, fallback }
    Rules { rules }
    Found { kept, values, stderr, fidelity, output, embeddings }
    Listing<'static> { title, method, columns }
}

/// It crosses as a pair.
impl<T: Bridge> Bridge for Labelled<'static, T> {
    fn from_python(object: &Object<'_>) -> PyResult<Self> {
        Bridge::from_python(object).map(|(answer, axes)| Self { answer, axes })
    }

    fn into_python(self, py: Python<'_>) -> PyResult<Object<'_>> {
        (self.answer, self.axes).into_python(py)
    }
}

/// Lets a binding return any result.
pub(crate) struct Crossing<T>(pub T);

impl<'py, T: Bridge> IntoPyObject<'py> for Crossing<T> {
    type Target = PyAny;
    type Output = Object<'py>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Object<'py>> {
        self.0.into_python(py)
    }
}
