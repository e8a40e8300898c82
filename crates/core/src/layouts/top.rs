use std::collections::HashMap;
use std::sync::Arc;

use ndarray::{Array2, Array3, Axis, Zip};

use crate::result_table::{Field, PerRow, Reader, Role, damaged};
use crate::{Explanation, Result, ResultTable, Strongest, refuse};

/// Each row's strongest features, with the two ends that they lie between.
#[derive(Clone, Debug, PartialEq)]
pub struct Top {
    /// The features, their values, and the sum of the other values.
    pub strongest: Strongest,
    /// Rows by outputs.
    pub base_values: Array2<f64>,
    /// Rows by outputs.
    pub predictions: Array2<f64>,
}

impl Top {
    /// The `count` strongest features of each row and output.
    pub fn of(explanation: &Explanation, count: usize) -> Self {
        Self {
            strongest: explanation.strongest(count),
            base_values: explanation.base_values.clone(),
            predictions: explanation.predictions.clone(),
        }
    }
}

impl PerRow for Top {
    const KIND: &'static str = "top";

    fn rows(&self) -> usize {
        self.predictions.nrows()
    }

    fn lay_out<'t>(&'t self, feature_names: &[String], table: &mut ResultTable<'t>) -> Result<()> {
        let Strongest { features, values, rest } = &self.strongest;
        if features.dim() != values.dim()
            || features.iter().any(|&feature| feature as usize >= feature_names.len())
        {
            refuse!(Input, "each strongest feature needs a name and a value");
        }
        let names: Arc<[String]> = feature_names.into();
        table.header.set("ranks", &values.dim().1);
        for (rank, (features, values)) in
            (1..).zip(features.axis_iter(Axis(1)).zip(values.axis_iter(Axis(1))))
        {
            table.push(
                format!("feature_{rank}"),
                Role::Value,
                Field::Names(names.clone(), features.into()),
            )?;
            table.push(format!("value_{rank}"), Role::Value, Field::PerLine(values.into()))?;
        }
        table.push_total("rest", rest.view())?;
        table.push_total("base_value", self.base_values.view())?;
        table.push_total("prediction", self.predictions.view())
    }

    fn restore(feature_names: &[String], reader: &mut Reader<'_>) -> Result<Self> {
        let positions: HashMap<&str, u32> = feature_names.iter().map(String::as_str).zip(0..).collect();
        let ranks: usize = reader.header().get("ranks")?;
        let by_rank =
            (0..ranks).map(|_| Ok((reader.cells()?, reader.total()?))).collect::<Result<Vec<_>>>()?;
        let rest = reader.total()?;
        let mut features = Array3::zeros((rest.nrows(), ranks, rest.ncols()));
        let mut values = Array3::zeros(features.dim());
        for (rank, (names, numbers)) in by_rank.iter().enumerate() {
            values.index_axis_mut(Axis(1), rank).assign(numbers);
            let are_known =
                Zip::from(features.index_axis_mut(Axis(1), rank)).and(names).all(|feature, name| {
                    let position = name.as_ref().and_then(|name| positions.get(name.to_string().as_str()));
                    position.map(|position| *feature = *position).is_some()
                });
            if !are_known {
                return Err(damaged(&"it names a feature that its header lacks"));
            }
        }
        let strongest = Strongest { features, values, rest };
        Ok(Self { strongest, base_values: reader.total()?, predictions: reader.total()? })
    }
}
