//! Reaching a budget of features without tuning by the user.

use apportion_core::{Meter, Random, Result, Run, mean_and_spread, refuse};

use super::descent::{Fit, Rows};
use super::soft::SoftTrees;
use super::{Activation, Penalty, Recipe};
use crate::Target;

/// Each stage keeps this share of the features.
const KEPT_PER_STAGE: f64 = 0.75;
/// With fewer rows, none are held out.
const FEWEST_TO_HOLD_OUT: usize = 25;

impl Default for Recipe {
    fn default() -> Self {
        Self {
            trees: 20,
            depth: 2,
            rate: 0.03,
            ridge: 1.0,
            batch: 32,
            steps: 4000,
            activation: Activation::Logistic,
            penalty: Penalty::Budget,
        }
    }
}

/// Shallow and strongly held back for smooth targets, and deeper for interactions.
fn default_recipes(rows: usize, is_regression: bool) -> Vec<Recipe> {
    let steps = (6 * rows).clamp(600, 8000);
    let pace = if is_regression { 1.0 } else { 6.0 };
    let recipe = |(trees, depth, rate, ridge): (usize, usize, f64, f64)| Recipe {
        trees,
        depth,
        rate: rate * pace,
        ridge,
        steps,
        ..Recipe::default()
    };
    [(20, 2, 0.05, 0.6), (20, 2, 0.1, 0.05), (10, 4, 0.15, 0.3), (10, 4, 0.2, 0.03)].map(recipe).to_vec()
}

pub(super) fn best_fit(
    rows: &Rows,
    target: &Target,
    features: Vec<usize>,
    budget: usize,
    recipes: &[Recipe],
    run: &Run,
) -> Result<Fit> {
    let recipes = if recipes.is_empty() {
        default_recipes(rows.truths.len(), target.classes.is_none())
    } else {
        recipes.to_vec()
    };
    let [kept, held] = target
        .split(if rows.truths.len() < FEWEST_TO_HOLD_OUT { 0.0 } else { 0.2 }, &mut run.rng("skinny", 0));
    let training = rows.take(&kept);
    let held = rows.take(if held.is_empty() { &kept } else { &held });
    let trial = |(index, recipe): (usize, &Recipe), meter: &Meter<'_>| {
        let rng = &mut run.rng("skinny", index + 1);
        let trees = SoftTrees::new(
            features.len(),
            target.levels().max(1),
            (recipe.trees, recipe.depth),
            recipe.activation,
            rng,
        );
        let fit = Fit { trees, columns: (0..features.len()).collect(), features: features.clone(), steps: 0 };
        Ok(candidates(fit, [&training, &held], recipe, budget, rng, meter)?
            .into_iter()
            .map(move |(fit, losses)| (fit, losses, index)))
    };
    let found = run.stage(0.0, 0.9).map(recipes.iter().enumerate(), 1 << 30, trial)?.into_iter().flatten();
    let found: Vec<_> = found
        .filter(|(fit, losses, _)| {
            losses.iter().all(|loss| loss.is_finite()) && (features.is_empty() || !fit.columns.is_empty())
        })
        .collect();
    let total = |losses: &[f64]| losses.iter().sum::<f64>();
    let Some(best) = found.iter().min_by(|a, b| total(&a.1).total_cmp(&total(&b.1))) else {
        refuse!(
            Input,
            "training diverged or dropped every feature; lower the rate or the penalty, or leave both to the defaults"
        );
    };
    // The fewest features whose loss is within a standard error of the best.
    let is_close = |losses: &[f64]| {
        let (mean, spread) =
            mean_and_spread(&losses.iter().zip(&best.1).map(|(own, best)| own - best).collect::<Vec<_>>());
        mean <= spread / (losses.len() as f64).sqrt()
    };
    let close = found.iter().filter(|candidate| is_close(&candidate.1));
    let (fit, _, index) = close
        .min_by(|a, b| a.0.norms().len().cmp(&b.0.norms().len()).then(total(&a.1).total_cmp(&total(&b.1))))
        .unwrap_or(best);
    let mut polished = fit.clone();
    let recipe = recipes[*index];
    if recipe.penalty == Penalty::Budget {
        run.stage(0.9, 1.0).alone(1, |meter| {
            settle(&mut polished, rows, &recipe, &mut run.rng("skinny polish", 0), meter)
        })?;
    }
    Ok(if polished.losses(rows).iter().all(|loss| loss.is_finite()) { polished } else { fit.clone() })
}

/// With the features fixed, the ridge has done its work, and small steps take the noise out.
fn settle(fit: &mut Fit, rows: &Rows, recipe: &Recipe, rng: &mut Random, meter: &Meter<'_>) -> Result<()> {
    for slower in [0.5, 0.2, 0.05] {
        fit.descend(
            rows,
            &Recipe { rate: recipe.rate * slower, ridge: recipe.ridge * 0.2, ..*recipe },
            recipe.steps / 16,
            rng,
            meter,
        )?;
    }
    Ok(())
}

/// Models within the budget, each with its held-out losses.
fn candidates(
    mut fit: Fit,
    [training, held]: [&Rows; 2],
    recipe: &Recipe,
    budget: usize,
    rng: &mut Random,
    meter: &Meter<'_>,
) -> Result<Vec<(Fit, Vec<f64>)>> {
    let is_staged = recipe.penalty == Penalty::Budget;
    fit.descend(training, recipe, if is_staged { recipe.steps / 4 } else { recipe.steps }, rng, meter)?;
    if !is_staged {
        fit.keep_largest(budget);
        return Ok(vec![(fit.clone(), fit.losses(held))]);
    }
    let mut found = Vec::new();
    let mut least = f64::INFINITY;
    let mut strikes = 0;
    loop {
        let count = fit.norms().len();
        if count <= budget {
            let mut settled = fit.clone();
            settle(&mut settled, training, recipe, rng, meter)?;
            let losses = settled.losses(held);
            let loss = losses.iter().sum::<f64>();
            (least, strikes) = (least.min(loss), if loss > 1.1 * least { strikes + 1 } else { 0 });
            found.push((settled, losses));
        }
        if count <= 1 || strikes == 2 {
            return Ok(found);
        }
        let fewer =
            if count <= budget.min(12) { count - 1 } else { (count as f64 * KEPT_PER_STAGE) as usize };
        fit.keep_largest(if count > budget { fewer.max(budget) } else { fewer });
        fit.descend(training, recipe, recipe.steps / 16, rng, meter)?;
    }
}
