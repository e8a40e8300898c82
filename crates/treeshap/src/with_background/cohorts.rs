//! One row's interventional game in any tree, as a sum of terms: a coefficient that counts when some players
//! are present and some others absent.
//!
//! The walk carries a cohort of background rows as a bit set. Where the row and part of the cohort would go
//! different ways, the player is fixed: present on one branch, absent on the other.

use std::ops::Range;

use apportion_core::Result;
use apportion_forest::{Block, Counter, LinearLeaf, Split, Test, WORD_ROWS};
use rustc_hash::FxHashMap;

use super::{Job, Weights};
use crate::TreeExplainer;
use crate::credits::Credits;
use crate::flat::{Child, FlatTree};

pub(super) fn credit(job: Job<'_>, credits: &mut Credits) -> Result<()> {
    let Job { kernel, task, tree, block, output, .. } = job;
    let mut cohorts = Cohorts::new(task.explainer, tree, &kernel.sample.block);
    // Rows that answer every question alike, against every mix with the background, have the same values.
    let can_repeat =
        matches!(job.weights, Weights::Shared(_)) && !task.explainer.forest.trees()[tree.source].is_linear();
    let mut solved = FxHashMap::<Vec<usize>, Range<usize>>::default();
    let mut signature = Vec::new();
    let mut ledger = Ledger { sums: vec![None; task.columns.count()], ..Ledger::default() };
    for row in 0..block.rows() {
        if can_repeat {
            cohorts.answer_all(block, row, &mut signature);
        }
        let span = solved.get(&signature).cloned().unwrap_or_else(|| {
            let weights = job.weights.of(row, kernel.sample.rows());
            cohorts.walk(block, row, weights, &mut |coefficient, present, absent| {
                ledger.add_term(job, coefficient, present, absent);
            });
            ledger.close_row()
        });
        for &(column, amount) in &ledger.entries[span.clone()] {
            credits.column_mut(output, column)[row] += amount;
        }
        if !can_repeat {
            ledger.entries.clear();
        } else if !solved.contains_key(&signature) {
            solved.insert(signature.clone(), span);
        }
        if row % 16 == 15 || row + 1 == block.rows() || tree.forks.len() * kernel.sample.rows() > 1 << 14 {
            job.advance(tree.forks.len(), row + 1 - std::mem::replace(&mut ledger.reported, row + 1))?;
        }
    }
    Ok(())
}

/// One tree's credit, row after row.
#[derive(Default)]
struct Ledger {
    /// Columns and amounts.
    entries: Vec<(usize, f64)>,
    /// For the open row: by column its sum, and the columns that have one.
    sums: Vec<Option<f64>>,
    columns: Vec<usize>,
    /// The rows whose progress has been reported.
    reported: usize,
}

impl Ledger {
    fn add(&mut self, column: usize, amount: f64) {
        *self.sums[column].get_or_insert_with(|| {
            self.columns.push(column);
            0.0
        }) += amount;
    }

    fn add_term(
        &mut self,
        Job { kernel, task, .. }: Job<'_>,
        coefficient: f64,
        present: &[u32],
        absent: &[u32],
    ) {
        let stake = |taken| coefficient * kernel.chances.without(present.len(), absent.len(), taken);
        for (side, amount) in [(present, stake((1, 0))), (absent, -stake((0, 1)))] {
            side.iter().for_each(|&used_player| self.add(used_player as usize, amount));
        }
        if task.columns.has_pairs() {
            let kinds = [
                (present, present, stake((2, 0))),
                (absent, absent, stake((0, 2))),
                (present, absent, -stake((1, 1))),
                (absent, present, -stake((1, 1))),
            ];
            for (firsts, seconds, amount) in kinds {
                for (&a, &b) in
                    firsts.iter().flat_map(|a| seconds.iter().map(move |b| (a, b))).filter(|(a, b)| a < b)
                {
                    self.add(task.columns.of_pair(a, b), 0.5 * amount);
                }
            }
        }
    }

    /// Returns the open row's entries.
    fn close_row(&mut self) -> Range<usize> {
        let start = self.entries.len();
        self.entries
            .extend(self.columns.drain(..).filter_map(|column| Some((column, self.sums[column].take()?))));
        start..self.entries.len()
    }
}

/// Receives a coefficient, the used players that must be present, and those that must be absent.
type Emit<'a> = dyn FnMut(f64, &[u32], &[u32]) + 'a;

/// A yes-or-no question about a mix of the row and a background row.
struct Question<'a> {
    split: Split,
    /// The players that it reads.
    members: Vec<u32>,
    /// Set if it reads several.
    counter: Option<&'a Counter>,
    /// For each subset of the members taken from the row, where in `answers` the bit set of the background
    /// rows that then go left starts.
    starts: Vec<usize>,
    /// The row that `starts` is for.
    row: Option<usize>,
}

/// Where a walk goes next.
#[derive(Clone, Copy)]
enum Step<'a> {
    Node(Child),
    /// Checks whether a linear leaf's feature at this position is missing.
    Check(Child, &'a LinearLeaf, usize),
    Constant(f64),
}

/// A tree and a background, ready for rows.
pub(crate) struct Cohorts<'a> {
    explainer: &'a TreeExplainer,
    tree: &'a FlatTree,
    background: &'a Block,
    words: usize,
    questions: Vec<Question<'a>>,
    question_of_fork: Vec<usize>,
    /// The question whether a feature is present.
    question_of_feature: FxHashMap<u32, usize>,
    /// Bit sets, starting with none and with all.
    answers: Vec<u64>,
    /// Where each distinct bit set starts.
    start_of: FxHashMap<Vec<u64>, usize>,
    /// By question, subset, and the row's part of the key.
    known_answers: FxHashMap<Vec<u64>, usize>,
    /// The cohorts of the branches being walked.
    stack: Vec<u64>,
    /// Per used player, whether it is fixed, and as present.
    fixed: Vec<Option<bool>>,
    /// The absent used players, and the present ones.
    sides: [Vec<u32>; 2],
}

struct Row<'a, 'e> {
    block: &'a Block,
    index: usize,
    weights: &'a [f64],
    emit: &'a mut Emit<'e>,
}

impl<'a> Cohorts<'a> {
    pub fn new(explainer: &'a TreeExplainer, tree: &'a FlatTree, background: &'a Block) -> Self {
        let words = background.rows().div_ceil(WORD_ROWS);
        let mut cohorts = Self {
            explainer,
            tree,
            background,
            words,
            questions: Vec::new(),
            question_of_fork: Vec::new(),
            question_of_feature: FxHashMap::default(),
            answers: [vec![0; words], vec![u64::MAX; words]].concat(),
            start_of: FxHashMap::default(),
            known_answers: FxHashMap::default(),
            stack: Vec::new(),
            fixed: vec![None; explainer.used_players.count()],
            sides: Default::default(),
        };
        // A symmetric tree asks the same few questions at many forks.
        let mut by_signal = FxHashMap::<u32, Vec<usize>>::default();
        for fork in &tree.forks {
            let asked = by_signal.entry(fork.split.signal).or_default();
            let known = asked
                .iter()
                .take(16)
                .copied()
                .find(|&question| cohorts.questions[question].split == fork.split);
            let question = known.unwrap_or_else(|| cohorts.add_question(fork.split.clone()));
            asked.extend(known.is_none().then_some(question));
            cohorts.question_of_fork.push(question);
        }
        cohorts
    }

    fn add_question(&mut self, split: Split) -> usize {
        let used_players = &self.explainer.used_players;
        let background = self.background;
        let members = used_players.members(&used_players.of_signal(split.signal)).to_vec();
        let counter = self.explainer.forest.counter(split.signal).filter(|_| members.len() > 1);
        let mut starts = vec![0; 1 << members.len()];
        starts[0] = self.add_answers(|other| split.goes_left(background.get(split.signal, other)));
        self.questions.push(Question { split, members, counter, starts, row: None });
        self.questions.len() - 1
    }

    fn add_answers(&mut self, goes_left: impl Fn(usize) -> bool) -> usize {
        let mut bits = vec![0; self.words];
        for other in 0..self.background.rows() {
            bits[other / WORD_ROWS] |= u64::from(goes_left(other)) << (other % WORD_ROWS);
        }
        *self.start_of.entry(bits).or_insert_with_key(|bits| {
            self.answers.extend(bits);
            self.answers.len() - self.words
        })
    }

    /// Lists all that the questions can answer for the row `index` of `block`.
    fn answer_all(&mut self, block: &Block, index: usize, signature: &mut Vec<usize>) {
        signature.clear();
        for question in 0..self.questions.len() {
            self.answer_for_row(question, block, index);
            signature.extend(&self.questions[question].starts[1..]);
        }
    }

    /// Emits every term of the game of `block`'s row `index`. Successive calls must use the same block.
    pub fn walk(&mut self, block: &Block, index: usize, weights: &[f64], emit: &mut Emit<'_>) {
        self.stack.clear();
        self.stack.extend(weights.chunks(WORD_ROWS).map(|word| u64::MAX >> (WORD_ROWS - word.len())));
        self.take(
            Step::Node(Child { fork: 0, leaf: 0, value: 0.0 }),
            0,
            &mut Row { block, index, weights, emit },
        );
    }

    fn take(&mut self, step: Step<'a>, cohort: usize, row: &mut Row<'_, '_>) {
        match step {
            Step::Node(child) if !child.is_leaf() => {
                let next = self.tree.forks[child.fork as usize].children.map(Step::Node);
                self.ask(self.question_of_fork[child.fork as usize], next, cohort, row);
            }
            Step::Node(child) => match self.explainer.forest.trees()[self.tree.source].linear(child.leaf) {
                Some(linear) => self.take(Step::Check(child, linear, 0), cohort, row),
                None => self.take(Step::Constant(child.value), cohort, row),
            },
            Step::Check(child, linear, position) => match linear.terms.get(position) {
                Some(&(signal, _)) => {
                    let question = self.question_of_feature.get(&signal).copied().unwrap_or_else(|| {
                        let question = self.add_question(Split {
                            signal,
                            test: Test::AtMost(f64::INFINITY),
                            missing_left: false,
                        });
                        *self.question_of_feature.entry(signal).or_insert(question)
                    });
                    self.ask(
                        question,
                        [Step::Check(child, linear, position + 1), Step::Constant(child.value)],
                        cohort,
                        row,
                    );
                }
                None => self.emit_linear(linear, cohort, row),
            },
            Step::Constant(0.0) => {}
            Step::Constant(value) => (row.emit)(
                value * self.sum(cohort, |other| row.weights[other]),
                &self.sides[1],
                &self.sides[0],
            ),
        }
    }

    fn emit_linear(&mut self, linear: &LinearLeaf, cohort: usize, row: &mut Row<'_, '_>) {
        let weight = self.sum(cohort, |other| row.weights[other]);
        let mut settled = linear.intercept * weight;
        for &(feature, slope) in &linear.terms {
            let used_player = self.explainer.used_players.of_signal(feature);
            let theirs = self.sum(cohort, |other| row.weights[other] * self.background.get(feature, other));
            let amounts = [slope * theirs, slope * weight * row.block.get(feature, row.index)];
            if let Some(present) = self.fixed[used_player as usize] {
                settled += amounts[usize::from(present)];
                continue;
            }
            for (side, amount) in amounts.into_iter().enumerate() {
                self.sides[side].push(used_player);
                (row.emit)(amount, &self.sides[1], &self.sides[0]);
                self.sides[side].pop();
            }
        }
        (row.emit)(settled, &self.sides[1], &self.sides[0]);
    }

    fn sum(&self, cohort: usize, amount: impl Fn(usize) -> f64) -> f64 {
        let mut total = 0.0;
        for (word, mut bits) in self.stack[cohort..][..self.words].iter().copied().enumerate() {
            while bits != 0 {
                total += amount(word * WORD_ROWS + bits.trailing_zeros() as usize);
                bits &= bits - 1;
            }
        }
        total
    }

    fn ask(&mut self, question: usize, next: [Step<'a>; 2], cohort: usize, row: &mut Row<'_, '_>) {
        if self.questions[question].row != Some(row.index) {
            self.answer_for_row(question, row.block, row.index);
        }
        let mut present = 0;
        let mut free = 0;
        for (position, &used_player) in self.questions[question].members.iter().enumerate() {
            present |= usize::from(self.fixed[used_player as usize] == Some(true)) << position;
            free |= usize::from(self.fixed[used_player as usize].is_none()) << position;
        }
        self.resolve(question, (present, free), next, cohort, row);
    }

    fn answer_for_row(&mut self, question: usize, block: &Block, index: usize) {
        self.questions[question].row = Some(index);
        let Question { ref split, counter, ref starts, .. } = self.questions[question];
        let all = starts.len() - 1;
        let row_value = |signal| block.get(signal, index);
        self.questions[question].starts[all] =
            if split.goes_left(row_value(split.signal)) { self.words } else { 0 };
        let Some(counter) = counter else { return };
        let used_players = &self.explainer.used_players;
        let background = self.background;
        let mut key = Vec::new();
        let Question { split, members, .. } = &self.questions[question];
        let split = split.clone();
        let members = members.clone();
        for subset in 1..all {
            let is_from_row = |feature| {
                members.iter().enumerate().any(|(at, &used_player)| {
                    subset >> at & 1 == 1 && used_player == used_players.of_signal(feature)
                })
            };
            key.clear();
            key.extend([question as u64, subset as u64]);
            key.extend(
                counter
                    .parts
                    .iter()
                    .filter(|part| is_from_row(part.feature()))
                    .map(|part| part.element(row_value(part.feature()))),
            );
            let start = self.known_answers.get(&key).copied().unwrap_or_else(|| {
                let mixed = |other| {
                    counter.value(|feature| {
                        if is_from_row(feature) { row_value(feature) } else { background.get(feature, other) }
                    })
                };
                let start = self.add_answers(|other| split.goes_left(mixed(other)));
                *self.known_answers.entry(key.clone()).or_insert(start)
            });
            self.questions[question].starts[subset] = start;
        }
    }

    /// Fixes the `free` members one by one, each only for the background rows whose answer can depend on it.
    fn resolve(
        &mut self,
        question: usize,
        (present, free): (usize, usize),
        next: [Step<'a>; 2],
        cohort: usize,
        row: &mut Row<'_, '_>,
    ) {
        let top = self.stack.len();
        let words = self.words;
        let member = free & free.wrapping_neg();
        let rest = free ^ member;
        let starts = &self.questions[question].starts;
        self.stack.resize(top + 2 * words, 0);
        let mut any = [0, 0];
        for word in 0..words {
            let answer = |subset: usize| self.answers[starts[present | subset] + word];
            // With no member left: who goes left. Else: whose answer this member can change.
            let chosen = if free == 0 {
                answer(0)
            } else {
                subsets(rest).fold(0, |bits, subset| bits | (answer(subset) ^ answer(subset | member)))
            };
            let parts = [chosen, !chosen].map(|bits| bits & self.stack[cohort + word]);
            (self.stack[top + word], self.stack[top + words + word]) = (parts[0], parts[1]);
            any = [any[0] | parts[0], any[1] | parts[1]];
        }
        for part in (0..2).filter(|&part| any[part] != 0) {
            let cohort = top + part * words;
            if free == 0 {
                self.take(next[part], cohort, row);
            } else if part == 1 {
                self.resolve(question, (present, rest), next, cohort, row);
            } else {
                let used_player = self.questions[question].members[member.trailing_zeros() as usize];
                for side in 0..2 {
                    self.fixed[used_player as usize] = Some(side == 1);
                    self.sides[side].push(used_player);
                    self.resolve(question, (present | (side * member), rest), next, cohort, row);
                    self.sides[side].pop();
                }
                self.fixed[used_player as usize] = None;
            }
        }
        self.stack.truncate(top);
    }
}

/// Every subset of the bits of `set`, from `set` down to zero.
pub(super) fn subsets(set: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(set), move |&subset| (subset > 0).then(|| (subset - 1) & set))
}
