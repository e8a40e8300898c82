//! Putting many duels' questions to the model at once, and turning its answers into gains.

use std::ops::Range;

use apportion_core::{Result, Run};

use super::Setting;
use super::duel::{Duel, Question};
use crate::lineup::ListWeights;
use crate::{Mix, Mixture};

pub(super) struct Batch<'a> {
    setting: &'a Setting<'a>,
    weights: &'a ListWeights,
    run: &'a Run,
    /// The model rows so far, and of all the work.
    done: usize,
    expected: usize,
    /// The rows that wait for the model, each with a coalition of its own.
    mixes: Vec<Mix>,
    /// Each coalition's span of `columns`. Those of one order share their columns.
    spans: Vec<Range<usize>>,
    columns: Vec<usize>,
}

impl<'a> Batch<'a> {
    pub fn new(setting: &'a Setting<'a>, weights: &'a ListWeights, expected: usize, run: &'a Run) -> Self {
        Self {
            setting,
            weights,
            run,
            done: 0,
            expected,
            mixes: Vec::new(),
            spans: Vec::new(),
            columns: Vec::new(),
        }
    }

    /// Records a draw in each duel for each of its questions.
    pub fn play<'d>(&mut self, duels: impl Iterator<Item = (&'d mut Duel, Vec<Question>)>) -> Result<()> {
        let mut waiting = Vec::new();
        for (duel, questions) in duels {
            let mut asked = Vec::new();
            for question in questions {
                if self.mixes.len() + duel.cost(self.setting.walk) > self.setting.batch_rows {
                    let mut earlier: Vec<(&mut Duel, _)> = std::mem::take(&mut waiting);
                    earlier.push((duel, std::mem::take(&mut asked)));
                    self.flush(earlier)?;
                }
                self.ask(duel, &question);
                asked.push(question);
            }
            waiting.push((duel, asked));
        }
        self.flush(waiting)
    }

    fn push(&mut self, duel: &Duel, span: Range<usize>) {
        self.mixes.push(Mix { row: duel.row, donor: duel.pick.donor, coalition: 0 });
        self.spans.push(span);
    }

    fn push_members(&mut self, duel: &Duel, members: impl Iterator<Item = usize>) {
        let start = self.columns.len();
        members.for_each(|player| self.columns.extend(duel.columns_of(player)));
        self.push(duel, start..self.columns.len());
    }

    fn ask(&mut self, duel: &Duel, question: &Question) {
        match question {
            // The donor's and the row's own outputs are known.
            Question::All => duel.lineup.each_listed(|members| {
                if !members.is_empty() && members.len() < duel.size() {
                    self.push_members(duel, members.iter().copied());
                }
            }),
            Question::Order(order) => {
                let start = self.columns.len();
                let mut cuts = Vec::with_capacity(order.len());
                for &player in order {
                    self.columns.extend(duel.columns_of(player));
                    cuts.push(self.columns.len());
                }
                let end = cuts.pop().unwrap_or(start);
                cuts.iter().for_each(|&cut| self.push(duel, start..cut));
                cuts.iter().for_each(|&cut| self.push(duel, cut..end));
            }
            Question::Flips(coalitions) => {
                for is_member in coalitions {
                    // The last flips nobody.
                    for flipped in 0..=duel.size() {
                        self.push_members(
                            duel,
                            (0..duel.size()).filter(|&player| is_member[player] != (player == flipped)),
                        );
                    }
                }
            }
        }
    }

    /// The model's outputs for the waiting rows, row after row.
    fn outputs(&mut self) -> Result<Vec<f64>> {
        let Setting { model, differences, predictions, batch_rows, batch_check, .. } = self.setting;
        let mut outputs = Vec::with_capacity(self.mixes.len() * predictions.ncols());
        for (mixes, spans) in self.mixes.chunks_mut(*batch_rows).zip(self.spans.chunks(*batch_rows)) {
            mixes.iter_mut().zip(0..).for_each(|(mix, coalition)| mix.coalition = coalition);
            let known = Vec::from_iter(spans.iter().map(|span| &self.columns[span.clone()]));
            let mixture =
                Mixture { rows: differences.rows, donors: differences.donors, known: &known, mixes };
            let share = (self.done as f64 / self.expected.max(1) as f64).min(1.0);
            let stage = self.run.stage(share, share);
            let answers = model.checked_mixed(&mixture, Some(predictions.ncols()), &stage)?;
            batch_check.observe(*model, &mixture, answers.view(), &stage)?;
            outputs.extend_from_slice(answers.as_standard_layout().as_slice().expect("in standard layout"));
            self.done += mixes.len();
            stage.checkpoint()?;
        }
        self.mixes.clear();
        self.spans.clear();
        self.columns.clear();
        Ok(outputs)
    }

    fn flush(&mut self, duels: Vec<(&mut Duel, Vec<Question>)>) -> Result<()> {
        let outputs = self.outputs()?;
        let width = self.setting.predictions.ncols();
        let mut rest = &outputs[..];
        let mut halves = [Vec::new(), Vec::new()];
        for (duel, questions) in duels {
            let ends = [
                self.setting.donors.outputs.row(duel.pick.donor).to_vec(),
                self.setting.predictions.row(duel.row).to_vec(),
            ];
            let ends = [&ends[0][..], &ends[1][..]];
            for question in questions {
                let answers =
                    rest.split_off(..duel.cost(self.setting.walk) * width).expect("an answer for each row");
                halves.iter_mut().for_each(|half| half.resize(duel.size() * width, 0.0));
                match question {
                    Question::All => listed_values(duel, self.weights, ends, answers, &mut halves),
                    Question::Order(order) => order_gains(&order, ends, answers, &mut halves),
                    Question::Flips(coalitions) => flip_gains(&coalitions, width, answers, &mut halves),
                }
                duel.record(&halves);
            }
        }
        Ok(())
    }
}

/// The outputs of the donor and of the explained row.
type Ends<'a> = [&'a [f64]; 2];

fn listed_values(
    duel: &Duel,
    weights: &ListWeights,
    ends: Ends<'_>,
    answers: &[f64],
    halves: &mut [Vec<f64>; 2],
) {
    let width = ends[0].len();
    for output in (0..width).filter(|_| duel.size() > 0) {
        let mut worths = vec![ends[0][output]];
        worths.extend(answers.iter().skip(output).step_by(width));
        worths.insert((1 << duel.lineup.unions().len()) - 1, ends[1][output]);
        for (player, value) in duel.lineup.values(weights, |at| worths[at]).into_iter().enumerate() {
            halves.iter_mut().for_each(|half| half[player * width + output] = value);
        }
    }
}

fn order_gains(order: &[usize], [donor, row]: Ends<'_>, answers: &[f64], halves: &mut [Vec<f64>; 2]) {
    let width = donor.len();
    let (joining, leaving) = answers.split_at(answers.len() / 2);
    for (half, (inner, first, last, sign)) in
        halves.iter_mut().zip([(joining, donor, row, 1.0), (leaving, row, donor, -1.0)])
    {
        let mut before = first;
        for (&player, after) in order.iter().zip(inner.chunks(width).chain([last])) {
            let steps = half[player * width..].iter_mut().zip(after.iter().zip(before));
            steps.for_each(|(gain, (after, before))| *gain = sign * (after - before));
            before = after;
        }
    }
}

fn flip_gains(coalitions: &[Vec<bool>; 2], width: usize, answers: &[f64], halves: &mut [Vec<f64>; 2]) {
    for ((half, is_member), answers) in
        halves.iter_mut().zip(coalitions).zip(answers.chunks(answers.len() / 2))
    {
        let (flipped, plain) = answers.split_at(answers.len() - width);
        for (at, (gain, flipped)) in half.iter_mut().zip(flipped).enumerate() {
            *gain =
                if is_member[at / width] { plain[at % width] - flipped } else { flipped - plain[at % width] };
        }
    }
}
