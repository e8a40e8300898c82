//! How the answers to queries lie in a table.

use apportion_core::result_table::{Field, PerRow, Reader, Role, damaged};
use apportion_core::{Result, ResultTable, refuse};
use ndarray::{Array2, Array3, Axis, s};

use super::{BestGroups, Curves, Gradient, Ranking};

/// A column per feature, then `expected_output`.
impl PerRow for Gradient {
    const KIND: &'static str = "gradient";

    fn rows(&self) -> usize {
        self.values.nrows()
    }

    fn lay_out<'t>(&'t self, feature_names: &[String], table: &mut ResultTable<'t>) -> Result<()> {
        table.push_cube(feature_names.iter(), Role::Value, self.gradients.view())?;
        table.push_total("expected_output", self.values.view())
    }

    fn restore(feature_names: &[String], reader: &mut Reader<'_>) -> Result<Self> {
        Ok(Self { gradients: reader.cube(feature_names.len())?, values: reader.total()? })
    }
}

/// A column per feature, then `objective`.
impl PerRow for Ranking {
    const KIND: &'static str = "ranking";

    fn rows(&self) -> usize {
        self.objective.nrows()
    }

    fn lay_out<'t>(&'t self, feature_names: &[String], table: &mut ResultTable<'t>) -> Result<()> {
        table.push_cube(feature_names.iter(), Role::Value, self.scores.view())?;
        table.push_total("objective", self.objective.view())
    }

    fn restore(feature_names: &[String], reader: &mut Reader<'_>) -> Result<Self> {
        Ok(Self { scores: reader.cube(feature_names.len())?, objective: reader.total()? })
    }
}

impl Curves {
    /// Rows by outputs: the mean of the insertion curve, then of the deletion curve, from one feature known to all.
    pub fn scores(&self) -> [Array2<f64>; 2] {
        [&self.insertion, &self.deletion]
            .map(|curve| curve.slice(s![.., 1.., ..]).sum_axis(Axis(1)) / (curve.dim().1 - 1) as f64)
    }
}

/// `insertion_0` and on, `deletion_0` and on, then the two scores.
impl PerRow for Curves {
    const KIND: &'static str = "curves";

    fn rows(&self) -> usize {
        self.insertion.dim().0
    }

    fn lay_out<'t>(&'t self, _: &[String], table: &mut ResultTable<'t>) -> Result<()> {
        let points = self.insertion.dim().1;
        if points == 0 {
            refuse!(Input, "a curve needs at least one point");
        }
        table.header.set("points", &points);
        for (name, curve) in [("insertion", &self.insertion), ("deletion", &self.deletion)] {
            table.push_cube((0..points).map(|known| format!("{name}_{known}")), Role::Value, curve.view())?;
        }
        let [insertion, deletion] = self.scores();
        table.push_total("insertion_score", insertion)?;
        table.push_total("deletion_score", deletion)
    }

    fn restore(_: &[String], reader: &mut Reader<'_>) -> Result<Self> {
        let points = reader.header().get("points")?;
        let curves = Self { insertion: reader.cube(points)?, deletion: reader.cube(points)? };
        reader.skip(2).map(|()| curves)
    }
}

impl BestGroups {
    /// Rows by `players` by outputs: one for a member of the group, and else zero.
    ///
    /// # Panics
    /// A member is out of range.
    pub fn membership(&self, players: usize) -> Array3<f64> {
        let (rows, _, outputs) = self.players.dim();
        let mut marks = Array3::zeros((rows, players, outputs));
        self.players
            .indexed_iter()
            .for_each(|((row, _, output), &player)| marks[(row, player, output)] = 1.0);
        marks
    }
}

/// A column per feature, where 1 marks a member, then `group_value`.
impl PerRow for BestGroups {
    const KIND: &'static str = "best_group";

    fn rows(&self) -> usize {
        self.values.nrows()
    }

    fn lay_out<'t>(&'t self, feature_names: &[String], table: &mut ResultTable<'t>) -> Result<()> {
        if self.players.iter().any(|&player| player >= feature_names.len()) {
            refuse!(Input, "each member of a group needs a name");
        }
        table.header.set("size", &self.players.dim().1);
        for (name, marks) in feature_names.iter().zip(self.membership(feature_names.len()).axis_iter(Axis(1)))
        {
            table.push(name, Role::Value, Field::PerLine(marks.to_owned().into()))?;
        }
        table.push_total("group_value", self.values.view())
    }

    fn restore(feature_names: &[String], reader: &mut Reader<'_>) -> Result<Self> {
        let size = reader.header().get::<usize>("size")?.min(feature_names.len());
        let marks = reader.cube(feature_names.len())?;
        let mut players = Array3::zeros((marks.dim().0, size, marks.dim().2));
        for (mut group, marks) in players.lanes_mut(Axis(1)).into_iter().zip(marks.lanes(Axis(1))) {
            let members = Vec::from_iter((0..marks.len()).filter(|&player| marks[player] == 1.0));
            if members.len() != size {
                return Err(damaged(&"a group does not have the size in its header"));
            }
            group.assign(&ndarray::aview1(&members));
        }
        Ok(Self { players, values: reader.total()? })
    }
}
