use apportion_core::{Result, Run};
use apportion_learn::{Dataset, Design, Target};
use apportion_numeric::Lasso;
use ndarray::Array2;

/// Columns by rows, each column's feature, and one target per regression: a class against the rest, if there are classes.
fn problems(data: &Dataset, target: &Target) -> (Array2<f64>, Vec<usize>, Vec<Vec<f64>>) {
    let design = Design::new(data);
    let indicator =
        |class: usize| target.values.iter().map(|&value| f64::from(value == class as f64)).collect();
    let targets = if target.levels() > 2 {
        (0..target.levels()).map(indicator).collect()
    } else {
        vec![target.values.clone()]
    };
    (design.encode(data).t().as_standard_layout().into_owned(), design.features(), targets)
}

/// Each feature's coefficients' size, and each row's margin if there is one regression.
pub(super) fn coefficients(
    data: &Dataset,
    target: &Target,
    run: &Run,
) -> Result<(Vec<f64>, Option<Vec<f64>>)> {
    let (columns, features, targets) = problems(data, target);
    let folds = target.folds(5, &mut run.rng("lasso", 0));
    let (held, mut squares, mut margins): (Vec<&[u32]>, _, _) =
        (folds.iter().map(|fold| &fold[1][..]).collect(), vec![0.0; data.width()], None);
    for own in &targets {
        let fit = Lasso { columns: &columns, target: own, logistic: target.classes.is_some() }
            .cross_validated_weighted(&held, data.weights(), run)?;
        features
            .iter()
            .zip(&fit.coefficients)
            .for_each(|(&feature, coefficient)| squares[feature] += coefficient * coefficient);
        margins = (targets.len() == 1).then(|| fit.margins.to_vec());
    }
    Ok((squares.into_iter().map(f64::sqrt).collect(), margins))
}

/// The largest penalty at which each feature has a coefficient. Its size there breaks ties on the grid.
pub(super) fn entries(data: &Dataset, target: &Target, run: &Run) -> Result<Vec<f64>> {
    let (columns, features, targets) = problems(data, target);
    let mut entries = vec![0.0_f64; data.width()];
    for own in &targets {
        let lasso = Lasso { columns: &columns, target: own, logistic: target.classes.is_some() };
        let mut fit = lasso.start_weighted(&[], data.weights());
        for penalty in lasso.penalties_weighted(150, data.weights()).into_iter().take(110) {
            run.alone(1, |meter| lasso.solve(&mut fit, penalty, meter))?;
            for (&feature, coefficient) in
                features.iter().zip(&fit.coefficients).filter(|found| *found.1 != 0.0)
            {
                entries[feature] =
                    entries[feature].max(penalty * (1.0 + 0.03 * (coefficient.abs() / penalty).tanh()));
            }
        }
    }
    Ok(entries)
}
