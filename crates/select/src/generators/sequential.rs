//! Knockoffs drawn column by column from fitted conditionals.

use apportion_core::{Random, Result, Run};
use apportion_learn::{Bagging, Bins, Dataset, Design, Target};
use apportion_numeric::distributions::normal;
use apportion_numeric::{Cholesky, Lasso, eigen, product};
use ndarray::{Array2, Axis};
use rand::RngExt;
use rand::seq::SliceRandom;

use super::GeneratorKind;
use crate::cleaning::standardised;

type Column = (Vec<f64>, usize);

/// Rows by outputs, by the trees that did not see each row.
pub(super) fn out_of_bag(
    given: &[Column],
    target: &Target,
    least_rows: usize,
    run: &Run,
) -> Result<Array2<f64>> {
    let rows = target.values.len();
    let mut forest = Bagging::forest(60, given.len(), target);
    forest.growth.min_rows = forest.growth.min_rows.max(least_rows);
    forest.growth.features_per_split = Some(given.len().div_ceil(3).max(1));
    let data =
        Dataset::from_columns(given.iter().cloned().chain(given.is_empty().then(|| (vec![0.0; rows], 0))));
    Ok(forest.fit(&Bins::new(&data), &Vec::from_iter(0..data.width()), target, run)?.out_of_bag)
}

/// Rows by outputs: ridge regression's prediction of each row from the other rows, at the best of a few ridges.
fn left_out_ridge(given: &[Column], target: &Target) -> Result<Array2<f64>> {
    let data = Dataset::from_columns(given.iter().cloned());
    let rows = target.values.len();
    let truth = Array2::from_shape_fn((rows, target.levels().max(1)), |(row, class)| {
        if target.classes.is_some() {
            f64::from(target.values[row] == class as f64)
        } else {
            target.values[row]
        }
    });
    let centred = &truth - &(truth.sum_axis(Axis(0)) / rows as f64);
    let inputs = if given.is_empty() { Array2::zeros((rows, 0)) } else { Design::new(&data).encode(&data) };
    let gram = product(inputs.t(), inputs.view());
    let mut best = centred.clone();
    for ridge in [1e-4, 0.03, 0.3].into_iter().filter(|_| inputs.ncols() > 0) {
        let factors = Cholesky::tolerant(gram.clone(), ridge)?;
        let fitted = product(inputs.view(), factors.solve(product(inputs.t(), centred.view()).view()).view());
        let slack = ndarray::Array1::from(factors.inverse_forms(inputs.view()))
            .mapv(|leverage| (1.0 - leverage).max(1e-3));
        let errors = (&centred - &fitted) / &slack.insert_axis(Axis(1));
        if errors.pow2().sum() < best.pow2().sum() {
            best = errors;
        }
    }
    Ok(truth - best)
}

pub(super) fn draw_classes(chances: &Array2<f64>, rng: &mut Random) -> Vec<f64> {
    let draw = |chances: ndarray::ArrayView1<'_, f64>| {
        let mut left = rng.random::<f64>() * chances.iter().map(|chance| chance.max(0.0)).sum::<f64>();
        let is_reached = |chance: &f64| {
            left -= chance.max(0.0);
            left < 0.0
        };
        chances.iter().position(is_reached).unwrap_or(0) as f64
    };
    chances.outer_iter().map(draw).collect()
}

fn with_permuted_residuals(cells: &[f64], fitted: &[f64], rng: &mut Random) -> Vec<f64> {
    let mut residuals: Vec<f64> = cells.iter().zip(fitted).map(|(cell, fitted)| cell - fitted).collect();
    residuals.shuffle(rng);
    residuals.into_iter().zip(fitted).map(|(residual, fitted)| fitted + residual).collect()
}

/// Shuffles the cells among rows with nearly the same fit, so the knockoff keeps the column's values and changing spread.
fn matched(cells: &[f64], fitted: &[f64], rng: &mut Random) -> Vec<f64> {
    let mut order = Vec::from_iter(0..cells.len());
    let mut drawn = cells.to_vec();
    order.shuffle(rng);
    order.sort_by(|&a, &b| fitted[a].total_cmp(&fitted[b]));
    for block in order.chunks((cells.len() / 50).clamp(5, 20)) {
        let mut donors = block.to_vec();
        donors.shuffle(rng);
        block.iter().zip(donors).for_each(|(&row, donor)| drawn[row] = cells[donor]);
    }
    drawn
}

/// One class against the rest at a time.
fn logistic_chances(given: &[Column], target: &Target, run: &Run) -> Result<Array2<f64>> {
    let data = Dataset::from_columns(given.iter().cloned().chain([(vec![0.0; target.values.len()], 0)]));
    let rows = target.values.len();
    let columns = Design::new(&data).encode(&data).t().as_standard_layout().into_owned();
    let mut chances = Array2::zeros((rows, target.levels()));
    for (class, mut chances) in chances.columns_mut().into_iter().enumerate() {
        let lasso = Lasso {
            columns: &columns,
            target: &target.values.iter().map(|&value| f64::from(value == class as f64)).collect::<Vec<_>>(),
            logistic: true,
        };
        let mut fit = lasso.start(&[]);
        run.alone(1, |meter| lasso.solve(&mut fit, 0.3 / (rows as f64).sqrt(), meter))?;
        chances.assign(&fit.margins.mapv(|margin| 1.0 / (1.0 + (-margin).exp())));
    }
    Ok(chances)
}

pub(super) fn scip(
    kind: GeneratorKind,
    data: &Dataset,
    rng: &mut Random,
    run: &Run,
) -> Result<Vec<Vec<f64>>> {
    let width = data.width();
    let mut all =
        (0..data.width()).map(|at| (data.column(at).to_vec(), data.levels(at))).collect::<Vec<Column>>();
    for at in 0..width {
        let run =
            &run.stage(at as f64 / width as f64, (at + 1) as f64 / width as f64).with_seed(rng.random());
        let (cells, levels) = all.remove(at);
        let target = Target::coded(cells.clone(), levels);
        let first = |fitted: Array2<f64>| fitted.column(0).to_vec();
        let drawn = match (kind, levels) {
            (GeneratorKind::ForestScip, 0) => {
                with_permuted_residuals(&cells, &first(out_of_bag(&all, &target, 1, run)?), rng)
            }
            (GeneratorKind::ForestScip, _) => draw_classes(&out_of_bag(&all, &target, 1, run)?, rng),
            (GeneratorKind::LinearScip, 0) => {
                let fitted = first(left_out_ridge(&all, &target)?);
                let spread = apportion_core::mean_and_spread(
                    &cells.iter().zip(&fitted).map(|(cell, fitted)| cell - fitted).collect::<Vec<_>>(),
                )
                .1;
                fitted.into_iter().map(|fitted| fitted + spread * normal(rng)).collect()
            }
            (GeneratorKind::LinearScip, _) => draw_classes(&logistic_chances(&all, &target, run)?, rng),
            (_, 0) => {
                let linear = first(left_out_ridge(&all, &target)?);
                let rest =
                    Target::numbers(cells.iter().zip(&linear).map(|(cell, fitted)| cell - fitted).collect());
                let extra = out_of_bag(&all, &rest, 10, run)?.remove_axis(Axis(1));
                // The forest counts for as much as it predicts of rows that it did not see.
                let trust = (extra.dot(&ndarray::aview1(&rest.values)) / (extra.dot(&extra) + 1e-300))
                    .clamp(0.0, 1.5);
                matched(
                    &cells,
                    &linear
                        .iter()
                        .zip(&extra)
                        .map(|(linear, extra)| linear + trust * extra)
                        .collect::<Vec<_>>(),
                    rng,
                )
            }
            _ => {
                let linear = logistic_chances(&all, &target, run)?;
                let forest = out_of_bag(&all, &target, 5, run)?;
                let fit = |chances: &Array2<f64>| {
                    chances
                        .outer_iter()
                        .zip(&cells)
                        .map(|(chances, &class)| (chances[class as usize] / chances.sum() + 1e-3).ln())
                        .sum::<f64>()
                };
                draw_classes(if fit(&forest) > fit(&linear) { &forest } else { &linear }, rng)
            }
        };
        all.insert(at, (cells, levels));
        all.push((drawn, levels));
    }
    Ok(all.split_off(width).into_iter().map(|column| column.0).collect())
}

/// KOBT's knockoffs: each column's fit on the leading components of the others and of the knockoffs so far.
pub(super) fn by_components(
    data: &Dataset,
    components: usize,
    rng: &mut Random,
    run: &Run,
) -> Result<Vec<Vec<f64>>> {
    let mut known = standardised(data).0.reversed_axes().as_standard_layout().into_owned();
    let mut drawn = Vec::new();
    for at in 0..data.width() {
        let others =
            known.select(Axis(0), &(0..known.nrows()).filter(|&other| other != at).collect::<Vec<_>>());
        let cells = ndarray::aview1(data.column(at));
        let is_tall = others.nrows() < others.ncols();
        let mut fitted = ndarray::Array1::zeros(cells.len());
        if others.nrows() > 0 {
            let (values, vectors) = eigen(
                (if is_tall {
                    product(others.view(), others.t())
                } else {
                    product(others.t(), others.view())
                })
                .view(),
            )?;
            for (value, vector) in values
                .iter()
                .zip(vectors.columns())
                .rev()
                .take(components.min(cells.len() - 1))
                .filter(|eigenpair| *eigenpair.0 > 1e-8)
            {
                let direction = if is_tall { vector.dot(&others) / value.sqrt() } else { vector.to_owned() };
                fitted.scaled_add(direction.dot(&cells), &direction);
            }
        }
        drawn.push(with_permuted_residuals(data.column(at), &fitted.to_vec(), rng));
        known
            .push_row(standardised(&Dataset::from_columns([(drawn[at].clone(), 0)])).0.column(0))
            .expect("equally long");
        run.stage(at as f64 / data.width() as f64, 1.0).checkpoint()?;
    }
    Ok(drawn)
}
