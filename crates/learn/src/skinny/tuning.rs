//! Reaching a budget of features without tuning by the user.

use apportion_core::{Meter, Random, Result, Run, mean_and_spread, refuse};

use super::descent::{Fit, Rows};
use super::soft::SoftTrees;
use super::{Activation, Penalty, Recipe, ramps};
use crate::{Dataset, Design, Target};

/// Each stage keeps this share of the features.
const KEPT_PER_STAGE: f64 = 0.75;
/// A model with fewer features is taken if its loss is within a standard error of the best, and within this share of it.
const MOST_LOSS_FOR_FEWER: f64 = 0.02;
const MOST_HELD_OUT: usize = 4000;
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

/// A model within the budget.
struct Candidate {
    fit: Fit,
    /// Of the held-out rows.
    losses: Vec<f64>,
    /// `None` for the start from ramps.
    recipe: Option<Recipe>,
}

impl Candidate {
    fn loss(&self) -> f64 {
        self.losses.iter().sum::<f64>() / self.losses.len() as f64
    }
}

/// The fit that does best on held-out rows, and the design that its columns are of. `truths` is the target as it is fitted.
pub(super) fn best_fit(
    data: &Dataset,
    target: &Target,
    truths: Vec<f64>,
    budget: usize,
    recipes: &[Recipe],
    run: &Run,
) -> Result<(Fit, Design)> {
    let has_ramps = recipes.is_empty() && data.rows() >= ramps::FEWEST_ROWS && !target.is_constant();
    let recipes = if recipes.is_empty() {
        default_recipes(data.rows(), target.classes.is_none())
    } else {
        recipes.to_vec()
    };
    let design = if target.is_constant() { Design::new(data).select(&[]) } else { Design::new(data) };
    let features = design.features();
    let outputs = target.levels().max(1);
    let share = if data.rows() < FEWEST_TO_HOLD_OUT {
        0.0
    } else {
        f64::min(0.2, MOST_HELD_OUT as f64 / data.rows() as f64)
    };
    let [kept, held] = target.split(share, &mut run.rng("skinny", 0));
    let encoded = |design: &Design| {
        let all = Rows { inputs: design.encode(data), truths: truths.clone() };
        [all.take(&kept), all.take(if held.is_empty() { &kept } else { &held }), all]
    };
    let [training, held_out, all] = encoded(&design);
    let trial = |(index, recipe): (usize, &Recipe), meter: &Meter<'_>| {
        let rng = &mut run.rng("skinny", index + 1);
        let trees =
            SoftTrees::new(features.len(), outputs, (recipe.trees, recipe.depth), recipe.activation, rng);
        let fit = Fit { trees, columns: (0..features.len()).collect(), features: features.clone(), steps: 0 };
        let fits = candidates(fit, [&training, &held_out], recipe, budget, rng, meter)?;
        Ok(Vec::from_iter(fits.into_iter().map(|(fit, losses)| Candidate {
            fit,
            losses,
            recipe: Some(*recipe),
        })))
    };
    let trials = run.stage(0.0, 0.7).map(recipes.iter().enumerate(), 1 << 30, trial)?;
    let mut candidates = Vec::from_iter(trials.into_iter().flatten());
    let is_usable = |candidate: &Candidate| {
        candidate.loss().is_finite() && (features.is_empty() || !candidate.fit.columns.is_empty())
    };
    candidates.retain(is_usable);

    let mut ramped = None;
    if has_ramps && !features.is_empty() {
        let stage = run.stage(0.7, 0.95);
        let favoured = chosen(&candidates).map_or(Vec::new(), |best| best.fit.norms());
        let favoured = Vec::from_iter(favoured.into_iter().map(|(feature, _)| feature));
        if let Some(design) =
            ramps::design(data, target, [&kept, &held], &favoured, budget, &stage.stage(0.0, 0.0))?
        {
            let [training, held_out, all] = encoded(&design);
            let rng = &mut run.rng("skinny ramps", 1);
            let fits = stage.alone(1, |meter| {
                ramps::candidates(design.features(), outputs, [&training, &held_out], budget, rng, meter)
            })?;
            candidates.extend(
                fits.into_iter()
                    .map(|(fit, losses)| Candidate { fit, losses, recipe: None })
                    .filter(is_usable),
            );
            ramped = Some((design, all));
        }
    }
    let Some(Candidate { fit, recipe, .. }) = chosen(&candidates) else {
        refuse!(
            Input,
            "training diverged or dropped every feature; lower the rate or the penalty, or leave both to the defaults"
        );
    };
    let (design, all) = ramped.filter(|_| recipe.is_none()).unwrap_or((design, all));
    let mut polished = fit.clone();
    let rng = &mut run.rng("skinny polish", 0);
    run.stage(0.95, 1.0).alone(1, |meter| match recipe {
        Some(recipe) if recipe.penalty == Penalty::Budget => settle(&mut polished, &all, recipe, rng, meter),
        Some(_) => Ok(()),
        None => ramps::settle(&mut polished, &all, rng, meter),
    })?;
    Ok((if polished.mean_loss(&all).is_finite() { polished } else { fit.clone() }, design))
}

/// The one with the fewest features among those that are as good as the best.
fn chosen(candidates: &[Candidate]) -> Option<&Candidate> {
    let best = candidates.iter().min_by(|a, b| a.loss().total_cmp(&b.loss()))?;
    let is_close = |candidate: &&Candidate| {
        let gaps =
            Vec::from_iter(candidate.losses.iter().zip(&best.losses).map(|(loss, least)| loss - least));
        let (mean, spread) = mean_and_spread(&gaps);
        mean <= f64::min(spread / (gaps.len() as f64).sqrt(), MOST_LOSS_FOR_FEWER * best.loss())
    };
    let size = |candidate: &Candidate| candidate.fit.norms().len();
    let close = candidates.iter().filter(is_close);
    close.min_by(|a, b| size(a).cmp(&size(b)).then(a.loss().total_cmp(&b.loss()))).or(Some(best))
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
        fit.keep_largest(budget, [training, held]);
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
        fit.keep_largest(if count > budget { fewer.max(budget) } else { fewer }, [training, held]);
        fit.descend(training, recipe, recipe.steps / 16, rng, meter)?;
    }
}
