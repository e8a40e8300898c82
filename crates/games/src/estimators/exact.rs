use apportion_core::{Run, Semivalue};
use ndarray::{Array3, ArrayView2};

use super::{Found, Plan, each_series};
use crate::Coalitions;
use crate::lineup::{Lineup, ListWeights};

pub(super) fn plan<'a>(lineup: Lineup, value: &Semivalue, pairs: bool) -> Plan<'a> {
    let players = lineup.players();
    let weights = value.presence_table(players - 1);
    let list_weights = ListWeights::new(value, players);
    let mut coalitions = Coalitions::new(players);
    lineup.each_listed(|members| coalitions.push(members.iter().copied()));
    let solve = move |worths: ArrayView2<'_, f64>, run: &Run| {
        // The weighted mean of `gain` over the coalitions that lack `excluded`.
        let mean = |excluded: usize, gain: &dyn Fn(usize) -> f64| -> f64 {
            let weights = &weights[players - excluded.count_ones() as usize];
            (0..1_usize << players)
                .filter(|set| set & excluded == 0)
                .map(|set| weights[set.count_ones() as usize] * gain(set))
                .sum()
        };
        let singles =
            |game: &[f64], _: &Run| Ok((lineup.values(&list_weights, |at| game[at]), vec![0.0; players]));
        let mut found: Found = each_series(worths, players * worths.nrows(), run, singles)?;
        if pairs {
            let cells: Vec<_> = (0..worths.ncols())
                .flat_map(|series| (0..players).flat_map(move |a| (0..a).map(move |b| (a, b, series))))
                .collect();
            let halves = run.map(cells.iter(), 2 << players, |&(a, b, series), _| {
                let game = worths.column(series);
                let a = 1 << a;
                let b = 1 << b;
                Ok(0.5 * mean(a | b, &|set| game[set | a | b] - game[set | a] - game[set | b] + game[set]))
            })?;
            let matrix = found.pairs.insert(Array3::zeros((players, players, worths.ncols())));
            cells.into_iter().zip(halves).for_each(|((a, b, series), half)| {
                (matrix[(a, b, series)], matrix[(b, a, series)]) = (half, half)
            });
        }
        Ok(found)
    };
    Plan { coalitions, solve: Box::new(solve) }
}

/// The variance of each enumerated value, per unit of independent noise in each worth but the two ends.
pub(crate) fn noise_gain(lineup: &Lineup, value: &Semivalue) -> Vec<f64> {
    // The sum of the squared weights of one player's gains among so many, and the weights of the first and of the last.
    let squares = |value: &Semivalue, players: usize| {
        let weights = value.presence_table(players - 1).swap_remove(players - 1);
        let sum: f64 = super::size_chances(value, players)
            .iter()
            .zip(&weights)
            .map(|(chance, weight)| chance * weight)
            .sum();
        (sum, weights[0], weights[players - 1])
    };
    let (between, first, last) = squares(value, lineup.unions().len());
    let mut gains = vec![0.0; lineup.players()];
    for union in lineup.unions() {
        let (within, end, _) = squares(&Semivalue::Shapley, union.len());
        union.iter().for_each(|&player| {
            gains[player] = 2.0 * between * within - (first * first + last * last) * end * end
        });
    }
    gains
}
