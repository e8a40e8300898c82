//! Facts that force a class.

use std::time::Duration;

use apportion_core::{Meter, Result, Run, named_choice};
use ndarray::ArrayView2;

use crate::budget::{Budget, settled};
use crate::space::Region;
use crate::{Prover, Status};

named_choice! {
    /// Which facts are given.
    ReasonKind as "kind" {
        /// A minimal set of features, each widened as far as the class allows.
        #[default]
        Inflated = "inflated",
        /// A minimal set of features, at the row's own values.
        Abductive = "abductive",
        /// The tests on the row's path through the graph, or through every tree.
        Path = "path",
    }
}

/// What one feature must be.
#[derive(Clone, Debug, PartialEq)]
pub struct Fact {
    /// Its position.
    pub feature: usize,
    /// For a number: its least and greatest value, both included. NaN if it must be missing.
    pub interval: (f64, f64),
    /// For a category: the codes that it may have.
    pub codes: Option<Vec<f64>>,
    cells: Vec<usize>,
}

/// Facts that force a class, whatever the other features are.
#[derive(Clone, Debug, PartialEq)]
pub struct Reason {
    /// The position of the class.
    pub class: usize,
    /// Ascending by feature.
    pub facts: Vec<Fact>,
    /// The facts always suffice. This is unknown if the budget ran out before they were shown to be minimal.
    pub status: Status,
}

impl Prover {
    /// Why a row gets its class. Features are freed, then widened, in the model's order; another order may give another reason.
    ///
    /// # Errors
    /// The row does not fit the model, or the model is no classifier.
    pub fn why(&self, row: &[f64], kind: ReasonKind, run: &Run) -> Result<Reason> {
        run.alone(1, |meter| self.reason(row, kind, meter))
    }

    /// [`why`](Self::why) for each row, on the run's threads.
    ///
    /// # Errors
    /// As for `why`.
    pub fn reasons(&self, rows: ArrayView2<'_, f64>, kind: ReasonKind, run: &Run) -> Result<Vec<Reason>> {
        self.reasons_within(rows, kind, None, run)
    }

    /// The same, with one `time` for all rows together. See [`ask_each`](Self::ask_each).
    ///
    /// # Errors
    /// As for `why`.
    pub fn reasons_within(
        &self,
        rows: ArrayView2<'_, f64>,
        kind: ReasonKind,
        time: Option<Duration>,
        run: &Run,
    ) -> Result<Vec<Reason>> {
        let ask = |prover: &Self, row: usize, meter: &Meter<'_>| {
            prover.reason(&rows.row(row).to_vec(), kind, meter)
        };
        self.ask_each(rows.nrows(), time, run, ask, |reason| reason.status == Status::Unknown)
    }

    fn reason(&self, row: &[f64], kind: ReasonKind, meter: &Meter<'_>) -> Result<Reason> {
        let space = &self.space;
        let point = self.point(row)?;
        let classes = self.model.base.len();
        if self.graph.is_none() {
            self.forest.outputs().class_labels()?;
        }
        let mut region = self.domain.clone();
        point.iter().enumerate().for_each(|(feature, &cell)| space.set(&mut region, feature, cell..cell + 1));
        let own = region.clone();
        let graph = self.graph_for(&region);
        let class = graph
            .and_then(|graph| graph.walk(&point).last())
            .map_or_else(|| self.model.classify(space, &point), |class| class as usize);
        let free: Region = self.domain.iter().zip(&own).map(|(domain, own)| domain | own).collect();
        let (allowed, mut is_sure): (Vec<bool>, _) =
            ((0..classes).map(|other| other == class).collect(), true);
        let mut budget = Budget::new(self.options.limits, meter);
        let mut holds = |region: &[u64]| {
            let found = settled(self.find_other(region, &allowed, &mut budget))?;
            is_sure &= found.is_some();
            Ok(found == Some(None))
        };
        if kind == ReasonKind::Path {
            region = self.path_box(&point, free.clone());
        } else {
            let mut needed = Vec::new();
            for (feature, words) in space.axes.iter().map(|axis| axis.words.clone()).enumerate() {
                // The row's own cell is settled already, so only the others are searched, and those above and below it apart.
                let cell = point[feature];
                let axis = &space.axes[feature];
                let mut is_free = true;
                for cells in [0..cell, cell + 1..axis.missing() + 1] {
                    space.set(&mut region, feature, cells);
                    words.clone().for_each(|word| region[word] &= free[word]);
                    is_free =
                        is_free && (region[words.clone()].iter().all(|&cells| cells == 0) || holds(&region)?);
                }
                region[words.clone()].copy_from_slice(&if is_free { &free } else { &own }[words]);
                needed.extend((!is_free).then_some(feature));
            }
            for feature in needed.into_iter().filter(|_| kind == ReasonKind::Inflated) {
                self.inflate(&mut region, feature, point[feature], &mut holds)?;
            }
        }
        let fact = |(feature, axis): (usize, &crate::space::Axis)| {
            let cells: Vec<usize> = (region[axis.words.clone()] != free[axis.words.clone()])
                .then(|| space.cells(&region, feature).collect())?;
            let known = cells.strip_suffix(&[axis.missing()]).unwrap_or(&cells);
            let interval = known
                .first()
                .zip(known.last())
                .map_or((f64::NAN, f64::NAN), |(&first, &last)| (axis.ends(first).0, axis.ends(last).1));
            Some(Fact {
                feature,
                interval,
                codes: axis
                    .is_category
                    .then(|| cells.iter().flat_map(|&cell| axis.codes(cell, row[feature])).collect()),
                cells,
            })
        };
        Ok(Reason {
            class,
            facts: space.axes.iter().enumerate().filter_map(fact).collect(),
            status: if is_sure { Status::Proved } else { Status::Unknown },
        })
    }

    fn path_box(&self, point: &[usize], mut region: Region) -> Region {
        let questions: Vec<u32> = match self.graph_for(&region) {
            Some(graph) => graph.walk(point).filter_map(|node| Some(graph.decision(node)?[0])).collect(),
            None => self
                .model
                .roots
                .iter()
                .flat_map(|&root| self.model.walk(&self.space, point, root))
                .map(|fork| fork.question)
                .filter(|&question| question != crate::ensemble::LEAF)
                .collect(),
        };
        questions.into_iter().for_each(|question| {
            self.space.narrow(question, self.space.answer(question, point), &mut region, &mut Vec::new())
        });
        // A number that goes with the missing values can leave a gap, and a fact is one interval.
        for (feature, axis) in self.space.axes.iter().enumerate().filter(|(_, axis)| !axis.is_category) {
            let cells: Vec<usize> =
                self.space.cells(&region, feature).filter(|&cell| cell != axis.missing()).collect();
            let runs = Vec::from_iter(cells.chunk_by(|a, b| a + 1 == *b));
            if runs.len() > 1 {
                let alone = [point[feature]];
                let run = runs.into_iter().find(|run| run.contains(&point[feature])).unwrap_or(&alone);
                self.space.set(&mut region, feature, run[0]..run[run.len() - 1] + 1);
            }
        }
        region
    }

    /// Adds categories one by one; pushes a number's lower and then its upper end outward, by bisection.
    fn inflate(
        &self,
        region: &mut Region,
        feature: usize,
        own: usize,
        holds: &mut dyn FnMut(&[u64]) -> Result<bool>,
    ) -> Result<()> {
        let space = &self.space;
        let axis = &self.space.axes[feature];
        if axis.is_category {
            for cell in space.cells(&self.domain, feature).filter(|&cell| cell != own) {
                region[axis.words.start + cell / 64] |= 1 << (cell % 64);
                region[axis.words.start + cell / 64] ^= u64::from(!holds(region)?) << (cell % 64);
            }
        } else if own != axis.missing() {
            let mut reach = [0, 0];
            for (side, room) in [own, axis.edges.len() - own].into_iter().enumerate() {
                let mut safe = 0;
                let mut most = room;
                while safe < most {
                    // Only the cells beyond those that are settled are searched.
                    let tried = (safe + most).div_ceil(2);
                    space.set(
                        region,
                        feature,
                        if side == 0 { own - tried..own - safe } else { own + safe + 1..own + tried + 1 },
                    );
                    if holds(region)? { safe = tried } else { most = tried - 1 }
                }
                reach[side] = safe;
            }
            space.set(region, feature, own - reach[0]..own + reach[1] + 1);
        }
        Ok(())
    }

    /// The reason as a sentence, in the user's names.
    pub fn tell(&self, reason: &Reason) -> String {
        let class = self
            .forest
            .outputs()
            .class_labels()
            .map_or_else(|_| reason.class.to_string(), |labels| labels[reason.class].to_string());
        let facts: Vec<String> =
            reason.facts.iter().map(|fact| self.space.describe(fact.feature, &fact.cells)).collect();
        let doubt = if reason.status == Status::Unknown {
            " (the budget ran out, so fewer or wider facts may do)"
        } else {
            ""
        };
        if facts.is_empty() {
            format!("the class is always {class}")
        } else {
            format!("the class is {class} because {}{doubt}", facts.join(", and "))
        }
    }
}
