//! From one draw of knockoffs to each player's statistic.

use apportion_core::{Result, Run};
use apportion_numeric::{Cholesky, product};
use ndarray::{Array1, Array2, Axis, s};

use super::basis::{Basis, Block, Columns};
use super::copies::correlation;
use super::pairs::Factors;
use super::posterior::{Effect, Kind, Posterior, Regression, log_sum};
use super::remainder::remainder;
use super::weighting::mean_product;

const CHAINS: usize = 2;
/// Pairs are searched again in what the earlier ones leave, so many times at most.
const MOST_SEARCHES: usize = 3;
/// So many of the strongest players get so many curves, if the target shows curves.
const MOST_DETAILED: usize = 40;
const DETAILED_CURVES: usize = 13;

/// So many outputs get a remainder, at most.
const MOST_REMAINDERS: usize = 3;

/// For each player.
pub(super) struct Evidence {
    pub statistics: Vec<f64>,
    /// The chance that neither it nor its knockoff matters.
    pub idle_chances: Vec<f64>,
    /// Of all players: the share of what their effects leave that boosted trees explain.
    pub unexplained: f64,
}

impl Evidence {
    /// The players from the likeliest to matter, whether by themselves or by their knockoffs.
    fn order(&self) -> Vec<usize> {
        let Self { statistics, idle_chances, .. } = self;
        let mut order = Vec::from_iter(0..statistics.len());
        order.sort_by(|&a, &b| {
            idle_chances[a]
                .total_cmp(&idle_chances[b])
                .then(statistics[b].abs().total_cmp(&statistics[a].abs()))
        });
        order
    }

    /// The first of those, as far as they are likely to.
    fn strongest(&self) -> Vec<usize> {
        self.order()
            .into_iter()
            .take(MOST_DETAILED)
            .filter(|&player| self.idle_chances[player] < 0.5)
            .collect()
    }
}

/// The effects that the target may follow.
struct Model {
    /// Terms by rows: the players', their knockoffs', and those of the effects that were added.
    terms: Array2<f64>,
    /// The correlation of the terms, as far as it is known.
    correlation: Array2<f64>,
    effects: Vec<Effect>,
    /// The players that each effect is evidence of. The last one's side changes with each version, and the one before with
    /// every other.
    owners: Vec<Vec<usize>>,
}

impl Model {
    fn add(&mut self, kind: Kind, versions: usize, terms: &[Array1<f64>], owners: Vec<usize>) {
        let width = terms.len() / versions;
        let versions = (0..versions).map(|version| self.terms.nrows() + version * width).collect();
        self.effects.push(Effect { kind, versions, width, shapes: Vec::new() });
        self.owners.push(owners);
        terms.iter().for_each(|term| self.terms.push_row(term.view()).expect("a cell per row"));
    }

    /// Outputs by rows.
    fn residuals(&self, outputs: &Array2<f64>, posterior: &Posterior) -> Array2<f64> {
        let fitted = self.terms.slice(s![..posterior.coefficients.ncols(), ..]);
        outputs - &product(posterior.coefficients.view(), fitted)
    }

    /// What is new in `term` beyond the effects of `players` themselves, which so keep what they are known for.
    fn beyond(&self, mut term: Array1<f64>, players: &[usize]) -> Result<Option<Array1<f64>>> {
        let effects = self.effects.iter().zip(&self.owners);
        let theirs = effects
            .filter(|(_, owners)| !owners.is_empty() && owners.iter().all(|owner| players.contains(owner)));
        let known = Vec::from_iter(
            theirs.flat_map(|(effect, _)| effect.versions[0]..effect.versions[0] + effect.width),
        );
        let terms = self.terms.select(Axis(0), &known);
        let factors =
            Cholesky::tolerant(self.correlation.select(Axis(0), &known).select(Axis(1), &known), 1e-8)?;
        let slopes = terms.dot(&term).insert_axis(Axis(1)) / term.len() as f64;
        term -= &factors.solve(slopes.view()).column(0).dot(&terms);
        let variance = mean_product(term.view(), term.view());
        Ok((variance > 1e-6).then(|| term / variance.sqrt()))
    }

    fn correlate_added(&mut self) {
        let known = self.correlation.nrows();
        let added = product(self.terms.slice(s![known.., ..]), self.terms.t()) / self.terms.ncols() as f64;
        let mut all = Array2::zeros((added.ncols(), added.ncols()));
        all.slice_mut(s![..known, ..known]).assign(&self.correlation);
        all.slice_mut(s![known.., ..]).assign(&added);
        all.slice_mut(s![.., known..]).assign(&added.t());
        self.correlation = all;
    }
}

/// `copies` are the knockoffs of the terms of `basis`, and `outputs` the target's terms.
pub(super) fn evidence(
    columns: &Columns<'_>,
    basis: &Basis,
    copies: Array2<f64>,
    outputs: &Array2<f64>,
    is_bent: bool,
    run: &Run,
) -> Result<Evidence> {
    let Basis { blocks, .. } = basis;
    let weighting = &columns.weighting;
    let (count, rows) = copies.dim();
    let terms = ndarray::concatenate![Axis(0), basis.terms, copies];
    drop(copies);
    let correlation = run.stage(0.0, 0.3).alone(1, |meter| correlation(&terms, meter))?;
    let mut model = Model { terms, correlation, effects: Vec::new(), owners: Vec::new() };
    for (player, Block { terms, shapes }) in
        blocks.iter().enumerate().filter(|(_, block)| !block.terms.is_empty())
    {
        let versions = vec![terms.start, terms.start + count];
        model.effects.push(Effect {
            kind: Kind::Single,
            versions,
            width: terms.len(),
            shapes: shapes.clone(),
        });
        model.owners.push(vec![player]);
    }
    let fit = |model: &Model, searched_pairs: f64, run: &Run| -> Result<Posterior> {
        let problem = Regression {
            effects: &model.effects,
            correlation: &model.correlation,
            slopes: &(product(outputs.view(), model.terms.t()) / rows as f64),
            rows: columns.table.effective_rows(),
            searched_pairs,
        };
        let cost = 50_000 * problem.slopes.len() as u64;
        let chains =
            run.map(0..CHAINS, cost, |chain, meter| problem.sample(run.rng("posterior", chain), meter))?;
        Ok(Posterior::mean(&chains))
    };
    let mut posterior = fit(&model, 0.0, &run.stage(0.3, 0.6))?;
    let first = summed(&posterior, &model.owners, blocks.len());
    // What a player's few terms miss of its curve would otherwise go to the columns that resemble it.
    for player in first.strongest().into_iter().filter(|_| is_bent) {
        let details = columns.curves_beyond(player, basis.of(&blocks[player]), DETAILED_CURVES);
        if !details.is_empty() {
            model.add(Kind::Detail, 1, &details, Vec::new());
        }
    }
    let mut factors = Factors::new(model.terms.slice(s![..2 * count, ..]), blocks, &first.order(), weighting);
    for search in 0..MOST_SEARCHES {
        let stage = run.stage(1.0 - 0.4 / (1 + search) as f64, 1.0 - 0.4 / (2 + search) as f64);
        let residuals = model.residuals(outputs, &posterior);
        for pair in stage.stage(0.0, 0.0).alone(1, |meter| factors.search(&residuals, weighting, meter))? {
            model.add(Kind::Pair, pair.terms.len(), &pair.terms, pair.players.to_vec());
        }
        if model.terms.nrows() == model.correlation.nrows() {
            break;
        }
        model.correlate_added();
        posterior = fit(&model, factors.pairs(), &stage)?;
    }
    let mut evidence = summed(&posterior, &model.owners, blocks.len());
    let strongest = evidence.strongest();
    let residuals = model.residuals(outputs, &posterior);
    let last = run.stage(0.9, 0.9);
    for (output, residuals) in outputs.outer_iter().zip(residuals.outer_iter()).take(MOST_REMAINDERS) {
        let Some(remainder) = remainder(columns, &strongest, output, residuals, &last)? else { continue };
        evidence.unexplained = evidence.unexplained.max(remainder.share);
        let Some(term) = weighting.term(remainder.fitted) else { continue };
        if let Some(term) = model.beyond(term, &remainder.players)? {
            model.add(Kind::Detail, 1, &[term], Vec::new());
        }
    }
    if model.terms.nrows() == model.correlation.nrows() {
        return Ok(evidence);
    }
    model.correlate_added();
    let posterior = fit(&model, factors.pairs(), &run.stage(0.9, 1.0))?;
    Ok(Evidence { unexplained: evidence.unexplained, ..summed(&posterior, &model.owners, blocks.len()) })
}

/// Each effect is evidence of its own on which of a player and its knockoff is real. The statistic is their log odds, on the
/// scale of a z-score.
fn summed(posterior: &Posterior, owners: &[Vec<usize>], players: usize) -> Evidence {
    let mut log_odds = vec![0.0; players];
    let mut idle_chances = vec![1.0; players];
    for (logs, owners) in posterior.log_chances.iter().zip(owners) {
        let (absent, versions) = logs.split_last().expect("there is the chance of none");
        for (bit, &player) in owners.iter().rev().enumerate() {
            let side = |side: usize| {
                let sided = versions.iter().enumerate().filter(|(version, _)| version >> bit & 1 == side);
                log_sum(&Vec::from_iter(sided.map(|(_, log)| *log).chain([absent - 2_f64.ln()])))
            };
            log_odds[player] += side(0) - side(1);
            idle_chances[player] *= absent.exp();
        }
    }
    let statistics = log_odds.into_iter().map(|odds| (2.0 * odds.abs()).sqrt().copysign(odds)).collect();
    Evidence { statistics, idle_chances, unexplained: 0.0 }
}
