use apportion_core::{Run, Semivalue};
use ndarray::{Array3, ArrayView2};

use super::{Found, Plan, each_series};
use crate::Coalitions;

pub(super) fn plan<'a>(players: usize, value: &Semivalue, pairs: bool) -> Plan<'a> {
    let weights = value.presence_table(players - 1);
    let solve = move |worths: ArrayView2<'_, f64>, run: &Run| {
        // The weighted mean of `gain` over the coalitions that lack `excluded`.
        let mean = |excluded: usize, gain: &dyn Fn(usize) -> f64| -> f64 {
            let weights = &weights[players - excluded.count_ones() as usize];
            (0..1_usize << players)
                .filter(|set| set & excluded == 0)
                .map(|set| weights[set.count_ones() as usize] * gain(set))
                .sum()
        };
        let singles = |game: &[f64], _: &Run| {
            Ok((
                (0..players).map(|at| mean(1 << at, &|set| game[set | 1 << at] - game[set])).collect(),
                vec![0.0; players],
            ))
        };
        let mut found: Found = each_series(worths, players << players, run, singles)?;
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
    Plan { coalitions: Coalitions::all(players), solve: Box::new(solve) }
}

/// The variance of an enumerated value, per unit of independent noise in each worth but the two ends.
pub(crate) fn noise_gain(value: &Semivalue, players: usize) -> f64 {
    let weights = value.presence_table(players - 1);
    let chances = super::size_chances(value, players);
    (0..players)
        .map(|size| {
            chances[size] * weights[players - 1][size] * (f64::from(size > 0) + f64::from(size + 1 < players))
        })
        .sum()
}
