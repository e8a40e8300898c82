use ndarray::{Array2, Array4, Axis, Ix4, s};

use super::explanation::{Displayed, push_floats, push_rest, read_rest, start, suffixed};
use crate::result_table::{Axes, Field, PerRow, Reader, Role, damaged};
use crate::{Floats, Label, Numbers, Result, ResultTable, Tabular, memory, refuse};

/// Interactions with the rows that they explain.
///
/// The table has a column per feature alone, then one per pair, named `A:B`. That holds both of the pair's cells, so
/// that each line still adds up to the prediction.
#[derive(Clone, Debug)]
pub struct PairedRecord<'a> {
    /// As in [`Interactions`](crate::Interactions).
    pub values: Floats<Ix4>,
    /// The values per feature.
    pub singles: Displayed<'a>,
}

/// The diagonal, then the upper triangle.
fn cells(features: usize) -> impl Iterator<Item = (usize, usize)> {
    let pairs = (0..features).flat_map(move |first| (first + 1..features).map(move |second| (first, second)));
    (0..features).map(|feature| (feature, feature)).chain(pairs)
}

impl PairedRecord<'_> {
    fn effects(&self, first: usize, second: usize) -> Array2<f64> {
        let factor = if first == second { 1.0 } else { 2.0 };
        match &self.values {
            Floats::F64(values) => values.slice(s![.., first, second, ..]).mapv(|cell| factor * cell),
            Floats::F32(values) => {
                values.slice(s![.., first, second, ..]).mapv(|cell| factor * f64::from(cell))
            }
        }
    }
}

impl Tabular for PairedRecord<'_> {
    const KIND: &'static str = "interactions";

    fn to_table(&self) -> Result<ResultTable<'_>> {
        let record = &self.singles.record;
        let names = &record.explanation.feature_names;
        let shape = [record.explanation.rows(), names.len(), names.len(), record.explanation.outputs()];
        if self.values.shape() != shape {
            refuse!(
                Input,
                "the interactions have shape {:?}, but their explanation needs {shape:?}",
                self.values.shape()
            );
        }
        memory::ensure_fits(&shape, 4, "the table of pairs", "take fewer rows at a time")?;
        let mut table = start::<Self>(record)?;
        for (first, second) in cells(names.len()) {
            let name = if first == second {
                names[first].clone()
            } else {
                format!("{}:{}", names[first], names[second])
            };
            table.push(name, Role::Value, Field::PerLine(Numbers::from(self.effects(first, second))))?;
        }
        push_rest(&mut table, record, Role::Detail)?;
        push_floats(&mut table, suffixed(names, "__value"), Role::Detail, &record.explanation.values)?;
        self.singles.push_display(&mut table)?;
        Ok(table)
    }

    fn from_table(table: &ResultTable<'_>) -> Result<Self> {
        let (axes, mut reader) = Axes::read(table)?;
        let features = axes.feature_names.len();
        let effects = reader.cube(features * (features + 1) / 2)?;
        let mut values = Array4::zeros((reader.rows(), features, features, effects.dim().2));
        for ((first, second), effect) in cells(features).zip(effects.axis_iter(Axis(1))) {
            let cell = &effect / if first == second { 1.0 } else { 2.0 };
            values.slice_mut(s![.., first, second, ..]).assign(&cell);
            values.slice_mut(s![.., second, first, ..]).assign(&cell);
        }
        let record = read_rest(axes, &mut reader, |reader| reader.cube(features))?;
        let values = match record.explanation.values {
            Floats::F64(_) => values.into(),
            Floats::F32(_) => values.mapv(|cell| cell as f32).into(),
        };
        Ok(Self { values, singles: Displayed::read_display(record, reader)? })
    }
}

/// Pairs of features by name, each with the mean absolute value of one of its two cells.
#[derive(Clone, Debug, PartialEq)]
pub struct StrongestPairs {
    /// Strongest first.
    pub pairs: Vec<([String; 2], f64)>,
}

impl PerRow for StrongestPairs {
    const KIND: &'static str = "pairs";

    fn rows(&self) -> usize {
        self.pairs.len()
    }

    fn lay_out<'t>(&'t self, _: &[String], table: &mut ResultTable<'t>) -> Result<()> {
        for (side, title) in ["first", "second"].into_iter().enumerate() {
            table.push_cells(title, self.pairs.iter().map(|(names, _)| Label::from(names[side].as_str())))?;
        }
        table.push_numbers("strength", self.pairs.iter().map(|(_, strength)| *strength))
    }

    fn restore(_: &[String], reader: &mut Reader<'_>) -> Result<Self> {
        let firsts = reader.labels()?;
        let seconds = reader.labels()?;
        let strengths = reader.total()?;
        let pair = |row| {
            Some(([firsts.label(row)?.to_string(), seconds.label(row)?.to_string()], strengths[(row, 0)]))
        };
        let pairs = (0..reader.rows()).map(pair).collect::<Option<_>>();
        Ok(Self { pairs: pairs.ok_or_else(|| damaged(&"a pair lacks a name"))? })
    }
}
