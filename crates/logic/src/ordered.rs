//! Ordered diagrams: each tree becomes one, and they are added up one by one, with infeasible paths left out.

use rustc_hash::FxHashMap;

use crate::Order;
use crate::budget::{Attempt, Budget, MOST_DEPTH, Stop};
use crate::compile::Judge;
use crate::ensemble::{Fork, LEAF};
use crate::graph::{Decision, Store, reduced};
use crate::space::Region;

/// Numbers below this are ends: in a tree's diagram a leaf, and in the sum a class, or past those a list of sums.
const ENDS: u32 = 1 << 31;

struct Adder<'a, 'm> {
    judge: &'a Judge<'a>,
    /// Each question's place: by feature, then by how many cells answer yes.
    ranks: Vec<(usize, u32, u32)>,
    region: Region,
    trail: Vec<u64>,
    rest: Vec<usize>,
    store: Store,
    partial_sums: Vec<Vec<f64>>,
    known_partial_sums: FxHashMap<Vec<u64>, u32>,
    known_sums: FxHashMap<(u32, u32), u32>,
    budget: &'a mut Budget<'m>,
}

pub(crate) fn build(
    judge: &Judge<'_>,
    region: Region,
    order: Order,
    budget: &mut Budget<'_>,
) -> Attempt<(Vec<Decision>, u32)> {
    let Judge { space, model, .. } = judge;
    let mut uses = vec![0; judge.space.axes.len()];
    model
        .forks
        .iter()
        .filter(|fork| fork.question != LEAF && order == Order::Greedy)
        .for_each(|fork| uses[space.questions[fork.question as usize].feature] += 1);
    let rank = |(at, question): (u32, &crate::space::Question)| {
        (
            (model.forks.len() - uses[question.feature]) * uses.len() + question.feature,
            question.yes.iter().map(|cells| cells.count_ones()).sum(),
            at,
        )
    };
    let classes = model.base.len() as u32;
    let ranks = (0..).zip(&space.questions).map(rank).collect();
    let mut adder = Adder {
        judge,
        ranks,
        region,
        trail: Vec::new(),
        rest: Vec::new(),
        store: Store::new(ENDS),
        partial_sums: vec![model.first_sums()],
        known_partial_sums: FxHashMap::default(),
        known_sums: FxHashMap::default(),
        budget,
    };
    let mut sum =
        if model.roots.is_empty() { model.class_of_sums(model.first_sums()) as u32 } else { classes };
    for (at, &root) in model.roots.iter().enumerate() {
        adder.rest = (at + 1..model.roots.len()).collect();
        let tree = adder.diagram(root, 0)?;
        sum = adder.add(sum, tree, (usize::MAX, 0))?;
        let (nodes, root) = reduced(&adder.store.nodes, sum, ENDS, ENDS, |end| end);
        (adder.store, sum) = (Store::new(ENDS), root);
        nodes.into_iter().try_for_each(|node| adder.store.make(node, usize::MAX).map(drop))?;
        adder.known_sums.clear();
    }
    Ok(reduced(&adder.store.nodes, sum, ENDS, classes, |end| end))
}

impl Adder<'_, '_> {
    fn branch(
        &mut self,
        question: u32,
        depth: usize,
        mut side: impl FnMut(&mut Self) -> Attempt<u32>,
    ) -> Attempt<u32> {
        self.budget.spend(4)?;
        if depth >= MOST_DEPTH / 2
            || self.partial_sums.len() + self.known_sums.len() > self.budget.limits.nodes
        {
            return Err(Stop::OutOfBudget);
        }
        let mut decision = [question, 0, 0];
        for answer in 0..2 {
            self.judge.space.narrow(question, answer, &mut self.region, &mut self.trail);
            decision[1 + answer] = side(self)?;
            self.judge.space.widen(question, &mut self.region, &mut self.trail);
        }
        self.store.make(decision, self.budget.limits.nodes)
    }

    /// The earliest question that the box leaves open below `at`.
    fn earliest(&self, at: u32) -> Option<u32> {
        let at = self.judge.model.descend(self.judge.space, &self.region, at);
        let Fork { question, other } = self.judge.model.forks[at as usize];
        if question == LEAF {
            return None;
        }
        [Some(question), self.earliest(at + 1), self.earliest(other)]
            .into_iter()
            .flatten()
            .min_by_key(|&question| self.ranks[question as usize])
    }

    fn diagram(&mut self, root: u32, depth: usize) -> Attempt<u32> {
        let Judge { space, model, .. } = self.judge;
        match self.earliest(root) {
            Some(question) => self.branch(question, depth, |adder| adder.diagram(root, depth + 1)),
            None => Ok(model.forks[model.descend(space, &self.region, root) as usize].other),
        }
    }

    /// Follows `node` as far as the box decides, and gives the question that it stops at.
    fn follow(&self, node: &mut u32) -> Option<u32> {
        loop {
            let [question, yes, no] = self.store.nodes[node.checked_sub(ENDS)? as usize];
            *node = match self.judge.space.sides(question, &self.region) {
                [true, true] => return Some(question),
                [true, false] => yes,
                _ => no,
            };
        }
    }

    fn add(&mut self, mut sum: u32, mut tree: u32, (last_feature, depth): (usize, usize)) -> Attempt<u32> {
        let open = [self.follow(&mut sum), self.follow(&mut tree)];
        let classes = self.judge.model.base.len() as u32;
        if sum < classes {
            return Ok(sum);
        }
        let Some(question) = open.into_iter().flatten().min_by_key(|&question| self.ranks[question as usize])
        else {
            return self.end(sum - classes, tree);
        };
        // On reaching a new feature, the box says nothing of what is left to ask.
        let feature = self.judge.space.questions[question as usize].feature;
        let is_shared = feature != last_feature && !self.judge.looks_ahead(self.rest.len());
        if let Some(&known) = self.known_sums.get(&(sum, tree)).filter(|_| is_shared) {
            return Ok(known);
        }
        let found = self.branch(question, depth, |adder| adder.add(sum, tree, (feature, depth + 1)))?;
        self.known_sums.extend(is_shared.then_some(((sum, tree), found)));
        Ok(found)
    }

    fn end(&mut self, partial_sum: u32, leaf: u32) -> Attempt<u32> {
        let model = self.judge.model;
        let mut sums = self.partial_sums[partial_sum as usize].clone();
        model.add_to_sums(&mut sums, leaf);
        let (class, work) = if self.rest.is_empty() {
            (Some(model.class_of_sums(sums.clone())), 1)
        } else {
            self.judge.verdict(&model.scores_of_sums(&sums), &self.rest, &self.region)
        };
        self.budget.spend(work)?;
        let number = || {
            *self.known_partial_sums.entry(sums.iter().map(|sum| sum.to_bits()).collect()).or_insert_with(
                || {
                    self.partial_sums.push(sums);
                    (model.base.len() + self.partial_sums.len() - 1) as u32
                },
            )
        };
        Ok(class.map_or_else(number, |class| class as u32))
    }
}
