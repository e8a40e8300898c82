//! Guessing the winner of a vote before it is certain.

use apportion_core::{Result, Run};
use apportion_learn::{Bins, Booster, Dataset, Target};
use ndarray::Array3;
use rand::seq::IndexedRandom;

use crate::Graph;
use crate::ensemble::Ensemble;
use crate::space::Space;

/// By trees done, class and its votes so far: whether it is taken to win.
pub(crate) struct Guesses(Array3<bool>);

impl Guesses {
    pub fn new(
        space: &Space,
        model: &Ensemble,
        points: &[Vec<usize>],
        learned: bool,
        run: &Run,
    ) -> Result<Self> {
        let shape = (model.roots.len() + 1, model.base.len(), model.roots.len() + 1);
        apportion_core::memory::ensure_fits(
            &[shape.0, shape.1, shape.2],
            100,
            "the table of votes",
            "use an exact kind of stopping",
        )?;
        let mut outcomes = Array3::from_elem(shape, [0_usize; 2]);
        for point in points {
            let winner = model.classify(space, point);
            let mut votes = model.base.clone();
            for (done, leaf) in (1..).zip(model.leaves_at(space, point)) {
                model.add(&mut votes, leaf);
                votes.iter().enumerate().for_each(|(class, &own)| {
                    outcomes[(done, class, own as usize)][usize::from(class == winner)] += 1
                });
            }
        }
        if !learned || points.is_empty() {
            return Ok(Self(outcomes.mapv(|[lost, won]| won > 0 && lost == 0)));
        }
        let table = |states: &[(usize, usize, usize)]| {
            let column = |part: fn(&(usize, usize, usize)) -> f64| (states.iter().map(part).collect(), 0);
            Dataset::from_columns([
                column(|state| state.0 as f64),
                column(|state| state.1 as f64),
                column(|state| state.2 as f64 / state.0.max(1) as f64),
            ])
        };
        let cases = outcomes.indexed_iter().flat_map(|(state, counts)| {
            (0..2).flat_map(move |won| std::iter::repeat_n((state, won as f64), counts[won].min(50)))
        });
        let (states, wins): (Vec<_>, Vec<_>) = cases.unzip();
        let bins = Bins::new(&table(&states));
        let target = Target::coded(wins, 2);
        let rows = Vec::from_iter(0..states.len() as u32);
        let fitted = run.alone(1, |meter| {
            Booster::default().fit(&bins, &target, [&rows, &[]], run.rng("lossy", 0), meter, 0)
        })?;
        let margins = fitted.forest(&bins, &target)?.predict(
            &table(&outcomes.indexed_iter().map(|found| found.0).collect::<Vec<_>>()).table(),
            run,
        )?;
        Ok(Self(
            margins
                .mapv(|margin| margin >= 999_f64.ln())
                .into_shape_with_order(shape)
                .expect("a margin per state"),
        ))
    }

    /// The class, if exactly one is taken to win.
    pub fn guess(&self, votes: &[f64], done: usize) -> Option<usize> {
        let mut winners =
            (0..votes.len()).filter(|&class| done > 0 && self.0[(done, class, votes[class] as usize)]);
        winners.next().filter(|_| winners.next().is_none())
    }
}

/// The share of `points`, and of 10,000 random cells, on which the graph and the model differ.
pub(crate) fn disagreement(graph: &Graph, model: &Ensemble, points: &[Vec<usize>], run: &Run) -> (f64, f64) {
    let space = &graph.space;
    let rng = &mut run.rng("lossy", 1);
    let domain = graph.space.domain(false);
    let cells: Vec<Vec<usize>> =
        (0..space.axes.len()).map(|feature| space.cells(&domain, feature).collect()).collect();
    let random: Vec<Vec<usize>> = (0..10_000)
        .map(|_| cells.iter().map(|own| own.choose(rng).copied().unwrap_or(0)).collect())
        .collect();
    let share = |points: &[Vec<usize>]| {
        points
            .iter()
            .filter(|point| graph.walk(point).last() != Some(model.classify(space, point) as u32))
            .count() as f64
            / points.len().max(1) as f64
    };
    (share(points), share(&random))
}
