//! Questions answered from one row's multilinear extension: the expected output when each player is known with
//! a chance of its own.

mod curves;
mod extension;
mod groups;
mod layouts;
mod rank;

use apportion_core::{Meter, Result, Run, Table, memory, refuse};
use apportion_forest::Block;
use ndarray::{Array2, Array3, ArrayView2};

pub use self::curves::Curves;
use self::extension::{Extension, Point};
pub use self::groups::{BestGroups, GroupSearch};
pub use self::rank::{RankOptions, Ranking};
pub use crate::options::Optimizer;
use crate::{Output, Removal, TreeExplainer};

/// The multilinear extension at one point per row.
#[derive(Clone, Debug, PartialEq)]
pub struct Gradient {
    /// Rows by outputs.
    pub values: Array2<f64>,
    /// Rows by players by outputs.
    pub gradients: Array3<f64>,
}

impl TreeExplainer {
    /// The expected output, and its gradient, when each player is known with the chance given in `known`: rows
    /// by players, or one line for all rows. At zeros and ones it is the worth of that coalition.
    ///
    /// # Errors
    /// `known` has the wrong shape or is not within 0 and 1, or the table does not fit the model.
    pub fn gradient(&self, table: &Table<'_>, known: ArrayView2<'_, f64>, run: &Run) -> Result<Gradient> {
        let shape = (table.rows(), self.players.count());
        let Some(known) = known.broadcast(shape).filter(|_| known.ncols() == shape.1) else {
            refuse!(Input, "the chances must have shape {shape:?}, or one such row, got {:?}", known.dim());
        };
        if let Some(bad) = known.iter().find(|chance| !(0.0..=1.0).contains(*chance)) {
            refuse!(Input, "the chances must lie between 0 and 1, got {bad}");
        }
        let answers = self.each_game(table, "the gradient", 1, run, |game, row, _| {
            let point: Point =
                self.used_players.players().iter().map(|&player| known[(row, player)]).collect();
            Ok(game.at(&[point])?.remove(0))
        })?;
        Ok(Gradient {
            values: answers.scalars(|answer| answer.value),
            gradients: answers.per_player(self, |answer| &answer.gradient),
        })
    }

    /// The players' names for `table`.
    ///
    /// # Errors
    /// The table does not fit the model.
    pub fn player_names(&self, table: &Table<'_>) -> Result<Vec<String>> {
        Ok(self.players.names(&self.forest.bind(table)?.feature_names()))
    }

    /// Calls `answer` with the game of each row and output. It is to evaluate about `points` points.
    fn each_game<R: Send>(
        &self,
        table: &Table<'_>,
        question: &str,
        points: usize,
        run: &Run,
        answer: impl Fn(&mut Extension<'_>, usize, usize) -> Result<R> + Sync,
    ) -> Result<Answers<R>> {
        self.each_run_of_rows(table, question, points, 1, run, |blocks, row, output, meter| {
            Ok(vec![answer(&mut Extension::new(self, &blocks[0], output, meter)?, row, output)?])
        })
    }

    /// Calls `answer` with up to `together` rows as a block each, the first one's position, and an output. It is to give an answer
    /// for each row, and evaluate about `points` points for each.
    fn each_run_of_rows<R: Send>(
        &self,
        table: &Table<'_>,
        question: &str,
        points: usize,
        together: usize,
        run: &Run,
        answer: impl Fn(&[Block], usize, usize, &Meter<'_>) -> Result<Vec<R>> + Sync,
    ) -> Result<Answers<R>> {
        if !matches!(self.removal, Removal::PathDependent | Removal::Interventional)
            || self.output != Output::Raw
        {
            refuse!(
                Input,
                "{question} needs the raw output, and removal \"path_dependent\" or \"interventional\""
            );
        }
        let binding = self.forest.bind(table)?;
        let rows = table.rows();
        let outputs = self.outputs();
        memory::ensure_fits(
            &[rows, self.players.count() + 8, outputs],
            32,
            question,
            "pass fewer rows at a time",
        )?;
        let cost = (self.flat.forks() as u64 + 100).saturating_mul(points as u64).min(1 << 32) * 3;
        let mut items = Vec::new();
        let work = |first: usize, meter: &Meter<'_>| {
            let blocks = (first..rows.min(first + together)).map(|row| binding.read(row..row + 1));
            let blocks = blocks.collect::<Result<Vec<_>>>()?;
            let by_output = (0..outputs).map(|output| Ok(answer(&blocks, first, output, meter)?.into_iter()));
            let mut by_output = by_output.collect::<Result<Vec<_>>>()?;
            let by_row = (0..blocks.len() * outputs).filter_map(|at| by_output[at % outputs].next());
            meter.advance(cost * blocks.len() as u64).map(|()| Vec::from_iter(by_row))
        };
        run.fold((0..rows).step_by(together), rows as u64 * cost, work, |answers| items.extend(answers))?;
        Ok(Answers { items, rows, outputs })
    }
}

/// One answer per row and output.
struct Answers<R> {
    items: Vec<R>,
    rows: usize,
    outputs: usize,
}

impl<R> Answers<R> {
    fn scalars(&self, part: impl Fn(&R) -> f64) -> Array2<f64> {
        Array2::from_shape_fn((self.rows, self.outputs), |(row, output)| {
            part(&self.items[row * self.outputs + output])
        })
    }

    /// Rows by `length` by outputs.
    fn lists<T>(&self, length: usize, item: impl Fn(&R, usize) -> T) -> Array3<T> {
        Array3::from_shape_fn((self.rows, length, self.outputs), |(row, at, output)| {
            item(&self.items[row * self.outputs + output], at)
        })
    }

    /// Spreads one number per used player over the players; those that no tree reads get zero.
    fn per_player(&self, explainer: &TreeExplainer, part: impl Fn(&R) -> &[f64]) -> Array3<f64> {
        self.lists(explainer.players.count(), |answer, player| {
            explainer.used_players.of_player(player).map_or(0.0, |used_player| part(answer)[used_player])
        })
    }
}
