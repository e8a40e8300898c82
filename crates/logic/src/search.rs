//! Branch and bound on the trees. A tree's bound is its best leaf in the box; the tree that varies most is split next.

use crate::budget::{Attempt, Budget};
use crate::ensemble::{Ensemble, LEAF};
use crate::space::{Region, Space};

/// One score of one ensemble, less another if there is one.
#[derive(Clone, Copy)]
pub(crate) struct Lead {
    pub model: usize,
    pub plus: Option<usize>,
    pub minus: Option<usize>,
}

impl Lead {
    #[inline]
    fn of(self, scores: &[f64]) -> f64 {
        self.plus.map_or(0.0, |at| scores[at]) - self.minus.map_or(0.0, |at| scores[at])
    }
}

#[derive(Clone)]
struct State {
    region: Region,
    /// Per tree: its first undecided node, or its leaf's.
    tops: Vec<u32>,
    /// Per tree and lead: the least and the most that it adds.
    ranges: Vec<[f64; 2]>,
    /// The same per lead, over all trees and with the base.
    totals: Vec<[f64; 2]>,
}

pub(crate) struct Search<'a> {
    space: &'a Space,
    models: &'a [&'a Ensemble],
    leads: &'a [Lead],
    /// Each tree's model.
    owners: Vec<usize>,
    /// Per tree, a bit for each feature that it reads, modulo 64.
    reads: Vec<u64>,
    pending: Vec<State>,
}

/// What the caller makes of a box in which every lead can reach the floor.
pub(crate) enum Finding {
    Done,
    /// Go on, with this floor.
    Floor(f64),
}

impl<'a> Search<'a> {
    pub fn new(space: &'a Space, models: &'a [&'a Ensemble], leads: &'a [Lead], region: Region) -> Self {
        let trees = || {
            models
                .iter()
                .enumerate()
                .flat_map(|(model, own)| own.roots.iter().map(move |&root| (model, root)))
        };
        let (owners, tops): (Vec<_>, Vec<_>) = trees().unzip();
        let reads = models.iter().flat_map(|model| &model.reads).copied().collect();
        let mut search = Self { space, models, leads, owners, reads, pending: Vec::new() };
        let mut state =
            State { region, ranges: vec![[0.0; 2]; tops.len() * leads.len()], tops, totals: Vec::new() };
        search.update(&mut state, u64::MAX);
        search.pending.push(state);
        search
    }

    /// Bounds afresh the undecided trees that read one of `changed`. Returns the work done.
    fn update(&self, state: &mut State, changed: u64) -> usize {
        let mut work = state.tops.len() / 4;
        let is_first = state.totals.is_empty();
        state.totals.clear();
        state.totals.extend(self.leads.iter().map(|lead| [lead.of(&self.models[lead.model].base); 2]));
        for (tree, (top, ranges)) in
            state.tops.iter_mut().zip(state.ranges.chunks_mut(self.leads.len())).enumerate()
        {
            let owner = self.owners[tree];
            let model = self.models[self.owners[tree]];
            if is_first || (self.reads[tree] & changed != 0 && model.forks[*top as usize].question != LEAF) {
                *top = model.descend(self.space, &state.region, *top);
                ranges.fill([f64::INFINITY, f64::NEG_INFINITY]);
                model.each_leaf(self.space, &state.region, *top, &mut |leaf| {
                    work += 1;
                    for (range, lead) in ranges.iter_mut().zip(self.leads) {
                        let value = if lead.model == owner { lead.of(model.leaf(leaf)) } else { 0.0 };
                        *range = [range[0].min(value), range[1].max(value)];
                    }
                });
            }
            state
                .totals
                .iter_mut()
                .zip(&*ranges)
                .for_each(|(total, range)| *total = [total[0] + range[0], total[1] + range[1]]);
        }
        work + 1
    }

    fn promise(state: &State) -> f64 {
        state.totals.iter().fold(f64::INFINITY, |least, total| least.min(total[1]))
    }

    /// The most that the weakest lead can be in the boxes that are still open.
    pub fn open_bound(&self) -> f64 {
        self.pending.iter().map(Self::promise).fold(f64::NEG_INFINITY, f64::max)
    }

    /// Shows `judge` each box in which every lead may reach `floor`, and either every tree is decided, or every lead
    /// is above `enough` throughout. Returns the box at which it is done.
    pub fn run(
        &mut self,
        (mut floor, enough): (f64, f64),
        budget: &mut Budget<'_>,
        mut judge: impl FnMut(&[u64]) -> Finding,
    ) -> Attempt<Option<Region>> {
        let mut work = self.owners.len();
        loop {
            budget.spend(std::mem::take(&mut work))?;
            if self.pending.len() * self.owners.len() * self.leads.len() > 4 * budget.limits.nodes {
                return Err(crate::budget::Stop::OutOfBudget);
            }
            let Some(state) = self.pending.pop() else { return Ok(None) };
            if Self::promise(&state) < floor {
                continue;
            }
            let question =
                |tree: usize| self.models[self.owners[tree]].forks[state.tops[tree] as usize].question;
            let spread = |tree: &usize| {
                state.ranges[tree * self.leads.len()..][..self.leads.len()]
                    .iter()
                    .map(|range| range[1] - range[0])
                    .sum::<f64>()
            };
            let open = (0..state.tops.len())
                .filter(|&tree| question(tree) != LEAF)
                .map(|tree| (spread(&tree), tree))
                .max_by(|a, b| a.0.total_cmp(&b.0));
            let Some(question) = open
                .filter(|_| state.totals.iter().any(|total| total[0] <= enough))
                .map(|open| question(open.1))
            else {
                match judge(&state.region) {
                    Finding::Done => return Ok(Some(state.region)),
                    Finding::Floor(higher) => floor = higher,
                }
                continue;
            };
            let mut sides = [state.clone(), state];
            for (side, state) in sides.iter_mut().enumerate() {
                self.space.narrow(question, side, &mut state.region, &mut Vec::new());
                work += self.update(state, 1 << (self.space.questions[question as usize].feature % 64));
            }
            sides.sort_by(|a, b| Self::promise(a).total_cmp(&Self::promise(b)));
            self.pending.extend(sides);
        }
    }
}

/// Each feature's first cell in the box.
pub(crate) fn corner(space: &Space, region: &[u64]) -> Vec<usize> {
    (0..space.axes.len())
        .map(|feature| space.cells(region, feature).next().expect("a box is never empty"))
        .collect()
}

/// A part of `region` in which every point has a class that is not `allowed`.
pub(crate) fn find_other(
    space: &Space,
    model: &Ensemble,
    region: &[u64],
    allowed: &[bool],
    budget: &mut Budget<'_>,
) -> Attempt<Option<Region>> {
    for rival in (0..allowed.len()).filter(|&class| !allowed[class]) {
        budget.check_time()?;
        let leads: Vec<Lead> = (0..allowed.len())
            .filter(|&class| allowed[class])
            .map(|class| Lead { model: 0, plus: Some(rival), minus: Some(class) })
            .collect();
        // Whole votes tie often, and a rival that comes later than every allowed class loses those ties.
        let loses_ties = model.is_voting && !allowed[rival..].contains(&true);
        let floor = if loses_ties { 0.5 } else { -model.margin };
        let judge = |part: &[u64]| {
            if allowed[model.classify(space, &corner(space, part))] {
                Finding::Floor(floor)
            } else {
                Finding::Done
            }
        };
        if let found @ Some(_) =
            Search::new(space, &[model], &leads, region.to_vec()).run((floor, model.margin), budget, judge)?
        {
            return Ok(found);
        }
    }
    Ok(None)
}
