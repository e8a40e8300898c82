//! Columns that determine each other. None of them tells anything that the others do not, so they are tested as one.

use apportion_core::{Result, Run, first_largest, listing};
use apportion_learn::Dataset;
use apportion_numeric::{Cholesky, eigen, product};
use ndarray::{Array2, Axis};

use crate::cleaning::{select, standardised};

/// A direction with less variance than this, among standardised columns, is rounding.
const EXACTLY: f64 = 1e-9;
/// A category with fewer rows per label than this would determine other columns by chance.
const FEWEST_ROWS_PER_LABEL: usize = 4;

pub(crate) struct Dependence {
    /// For each column, the first of those that it is bound up with.
    leaders: Vec<usize>,
    /// One column for each sum among complete numbers, without which the others are free.
    pub is_spare: Vec<bool>,
}

impl Dependence {
    /// Finds the complete numbers that are sums of others, as a total is of its parts, or one flag of a full one-hot block.
    pub fn among_numbers(table: &Dataset) -> Result<Self> {
        let mut dependence =
            Self { leaders: (0..table.width()).collect(), is_spare: vec![false; table.width()] };
        let numbers =
            Vec::from_iter((0..table.width()).filter(|&at| table.levels(at) == 0 && gaps(table, at) == 0));
        for spare in dependence.join_sums(table, &numbers)? {
            dependence.is_spare[spare] = true;
        }
        Ok(dependence)
    }

    /// Also finds sums of two-label categories and of numbers with gaps, and columns that a category or another's gaps fix.
    /// One of the `covariates` is not joined to what fixes it, which may well tell more.
    pub fn among_all(table: &Dataset, covariates: &[usize], run: &Run) -> Result<Self> {
        let mut dependence =
            Self { leaders: (0..table.width()).collect(), is_spare: vec![false; table.width()] };
        let mut summable = Vec::from_iter((0..table.width()).filter(|&at| table.levels(at) <= 2));
        summable.sort_by_cached_key(|&at| gaps(table, at));
        let complete = summable.partition_point(|&at| gaps(table, at) == 0);
        dependence.join_sums(table, &summable[..complete])?;
        run.checkpoint()?;

        let mut rows = Vec::from_iter(0..table.rows() as u32);
        let mut count = complete;
        for &at in &summable[complete..] {
            let known = rows.iter().copied().filter(|&row| !table.column(at)[row as usize].is_nan());
            let known = Vec::from_iter(known);
            if 2 * known.len() < table.rows() {
                break;
            }
            rows = known;
            count += 1;
        }
        if count > complete {
            dependence.join_sums(&table.take(&rows), &summable[..count])?;
        }
        dependence.join_labelled(table, covariates, run)?;
        Ok(dependence)
    }

    /// Each column's player, counted from zero, with a note on each player that has several.
    pub fn player_of(&self, names: &[&String], notes: &mut Vec<String>) -> Vec<usize> {
        let heads = Vec::from_iter((0..names.len()).filter(|&at| self.leaders[at] == at));
        let player_of =
            Vec::from_iter(self.leaders.iter().map(|leader| heads.partition_point(|head| head < leader)));
        let mut members = vec![Vec::new(); heads.len()];
        player_of.iter().zip(names).for_each(|(&player, &name)| members[player].push(name));
        notes.extend(members.iter().filter(|members| members.len() > 1).map(|members| {
            format!(
                "these columns determine each other, so they are tested and selected as one: {}",
                listing(members)
            )
        }));
        player_of
    }

    fn join(&mut self, columns: impl IntoIterator<Item = usize>) {
        let joined = Vec::from_iter(columns.into_iter().map(|column| self.leaders[column]));
        let Some(&first) = joined.iter().min() else { return };
        self.leaders.iter_mut().filter(|leader| joined.contains(leader)).for_each(|leader| *leader = first);
    }

    /// Joins the `columns` of each linear relation, and gives one column of each.
    fn join_sums(&mut self, table: &Dataset, columns: &[usize]) -> Result<Vec<usize>> {
        // With few rows, any columns determine each other.
        if columns.len() < 3 || table.rows() < 2 * columns.len() {
            return Ok(Vec::new());
        }
        let rows = standardised(&select(table, columns.iter().copied())).0;
        let mut correlation = product(rows.t(), rows.view()) / table.rows() as f64;
        // A column that is constant on these rows is in no relation.
        correlation.diag_mut().fill(1.0);
        let is_free =
            |factors: Cholesky| factors.inverse_diagonal().iter().all(|precision| precision * EXACTLY < 1e-3);
        if Cholesky::new(correlation.view()).is_some_and(is_free) {
            return Ok(Vec::new());
        }
        let (variances, directions) = eigen(correlation.view())?;
        let relations = Vec::from_iter((0..columns.len()).filter(|&at| variances[at] < EXACTLY));
        let mut relations: Array2<f64> = directions.select(Axis(1), &relations).reversed_axes();
        let mut spares = Vec::new();
        // Elimination leaves each relation with a column of its own, and with no columns of unrelated ones.
        for at in 0..relations.nrows() {
            let spare = first_largest(&relations.row(at).abs().to_vec());
            let relation = &relations.row(at) / relations[(at, spare)];
            for mut other in relations.rows_mut() {
                let factor = other[spare];
                other.scaled_add(-factor, &relation);
            }
            relations.row_mut(at).assign(&relation);
            spares.push(columns[spare]);
        }
        for relation in relations.rows() {
            let bound = relation.iter().zip(columns).filter(|(weight, _)| weight.abs() > 1e-4);
            self.join(bound.map(|(_, &column)| column));
        }
        Ok(spares)
    }

    /// Joins each column to the first category, or pattern of gaps, that fixes its every cell.
    fn join_labelled(&mut self, table: &Dataset, covariates: &[usize], run: &Run) -> Result<()> {
        let mut is_joined = vec![false; table.width()];
        for source in 0..table.width() {
            let levels = table.levels(source);
            if (levels == 0 && gaps(table, source) == 0) || levels * FEWEST_ROWS_PER_LABEL > table.rows() {
                continue;
            }
            run.checkpoint()?;
            let label = |cell: &f64| match levels {
                _ if cell.is_nan() => levels.max(1),
                0 => 0,
                _ => *cell as usize,
            };
            let labels = Vec::from_iter(table.column(source).iter().map(label));
            let mut first_rows = vec![0; levels + 2];
            labels.iter().enumerate().rev().for_each(|(row, &label)| first_rows[label] = row);
            for at in (0..table.width()).filter(|at| *at != source && !covariates.contains(at)) {
                let cells = table.column(at);
                let is_fixed = |(cell, &label): (&f64, &usize)| {
                    let first = cells[first_rows[label]];
                    *cell == first || (cell.is_nan() && first.is_nan())
                };
                if !is_joined[at] && cells.iter().zip(&labels).all(is_fixed) {
                    is_joined[at] = true;
                    self.join([source, at]);
                }
            }
        }
        Ok(())
    }
}

fn gaps(table: &Dataset, column: usize) -> usize {
    table.column(column).iter().filter(|cell| cell.is_nan()).count()
}

#[cfg(test)]
mod tests {
    use apportion_numeric::distributions::normals;

    use super::*;

    #[test]
    fn sums_with_gaps_labels_and_flags_of_gaps_are_found() {
        let run = Run::default();
        let free = normals((5, 120), &mut run.rng("cells", 0));
        let number = |at: usize| (free.row(at).to_vec(), 0);
        let by_row =
            |cell: fn(usize) -> usize, levels| ((0..120).map(|row| cell(row) as f64).collect(), levels);
        let mut columns: Vec<(Vec<f64>, usize)> = vec![
            number(0),
            number(1),
            ((&free.row(0) - &free.row(1)).to_vec(), 0),
            by_row(|row| row % 7, 7),
            by_row(|row| (row % 7).pow(2) % 5, 0),
            number(2),
            by_row(|row| usize::from(row % 11 == 0), 2),
            number(3),
            by_row(|row| row % 3, 3),
        ];
        for (column, every) in [(1, 13), (2, 13), (5, 11)] {
            columns[column].0.iter_mut().step_by(every).for_each(|cell| *cell = f64::NAN);
        }
        let table = Dataset::from_columns(columns);
        assert_eq!(Dependence::among_all(&table, &[], &run).unwrap().leaders, [0, 0, 0, 3, 3, 5, 5, 7, 8]);
    }
}
