//! The rows and columns that get knockoffs.

use apportion_core::{Players, Result, Run, refuse};
use apportion_learn::{Dataset, Target};

use crate::cleaning::{filled, representatives, select, with_gaps_apart, with_rare_merged};
use crate::{Statistic, StatisticOptions, statistics};

pub(crate) struct Tested {
    /// The columns, without gaps.
    pub filled: Dataset,
    /// The same, but numbers keep their gaps.
    pub with_gaps: Dataset,
    pub target: Target,
    /// Where each of them is in the table.
    pub columns: Vec<usize>,
    /// For each of the table's columns, the one that is tested for it: itself, a twin, or none.
    stand_ins: Vec<Option<usize>>,
}

impl Tested {
    /// Every column, with the median for a missing number.
    pub fn whole(data: &Dataset, target: &Target) -> Self {
        let stand_ins = (0..data.width()).map(Some).collect();
        Self::of(data, &filled(data), target, stand_ins)
    }

    /// Without constant columns and twins. With `gaps_count`, columns that differ in their gaps are neither.
    pub fn distinct(
        data: &Dataset,
        target: &Target,
        gaps_count: bool,
        notes: &mut Vec<String>,
        run: &Run,
    ) -> Result<Self> {
        let names = data.schema().feature_names();
        let complete =
            with_rare_merged(if gaps_count { with_gaps_apart(data) } else { filled(data) }, &names, notes);
        let stand_ins = representatives(&complete, data, &names, notes, run)?;
        if stand_ins.iter().all(Option::is_none) {
            refuse!(Input, "every column is constant, so there is nothing to select");
        }
        Ok(Self::of(data, &complete, target, stand_ins))
    }

    fn of(data: &Dataset, complete: &Dataset, target: &Target, stand_ins: Vec<Option<usize>>) -> Self {
        let columns = Vec::from_iter((0..data.width()).filter(|&at| stand_ins[at] == Some(at)));
        let column = |&at: &usize| {
            (if complete.levels(at) > 0 { complete } else { data }.column(at).to_vec(), complete.levels(at))
        };
        Self {
            filled: select(complete, columns.iter().copied()).weighted_like(data),
            with_gaps: Dataset::from_columns(columns.iter().map(column)).weighted_like(data),
            target: target.clone(),
            columns,
            stand_ins,
        }
    }

    /// A lasso on a third of the rows keeps `most` columns and the `covariates`, and the other rows remain.
    pub fn screened(
        self,
        most: usize,
        covariates: &[usize],
        notes: &mut Vec<String>,
        run: &Run,
    ) -> Result<Self> {
        let width = self.columns.len();
        if most >= width {
            return Ok(self);
        }
        let [kept, spent] = self.target.split(1.0 / 3.0, &mut run.rng("screen", 0));
        let entries = statistics(
            &self.filled.take(&spent),
            &Dataset::from_columns((0..width).map(|_| (vec![0.0; spent.len()], 0))),
            &self.target.take(&spent),
            &Players::singles(width),
            StatisticOptions { kind: Statistic::LassoMax, ..StatisticOptions::default() },
            run,
        )?;
        let mut order = Vec::from_iter(0..width);
        order.sort_by(|&a, &b| entries[b].total_cmp(&entries[a]));
        let passes = |&(rank, at): &(usize, usize)| rank < most || covariates.contains(&self.columns[at]);
        let passed = Vec::from_iter(order.into_iter().enumerate().filter(passes).map(|(_, at)| at));
        if passed.is_empty() {
            refuse!(Input, "screening must keep at least one column");
        }
        notes.push(format!(
            "a third of the rows went to screening down to {} columns; claims are relative to those",
            passed.len()
        ));
        let narrowed =
            |table: &Dataset| select(table, passed.iter().copied()).weighted_like(table).take(&kept);
        Ok(Self {
            filled: narrowed(&self.filled),
            with_gaps: narrowed(&self.with_gaps),
            target: self.target.take(&kept),
            columns: passed.iter().map(|&at| self.columns[at]).collect(),
            stand_ins: self.stand_ins,
        })
    }

    /// For each of the table's columns, its position among the tested ones or that of its twin.
    pub fn positions(&self) -> Vec<Option<usize>> {
        let mut positions = vec![None; self.stand_ins.len()];
        self.columns.iter().enumerate().for_each(|(position, &column)| positions[column] = Some(position));
        self.stand_ins.iter().map(|stand_in| positions[(*stand_in)?]).collect()
    }
}
