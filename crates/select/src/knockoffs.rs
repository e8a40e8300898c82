//! A generator, a statistic and a filter together, and what their result is worth.

use apportion_core::{Guarantee, Players, Result, Run, Selection, memory, named_choice, refuse};
use apportion_learn::{Dataset, Target};

use crate::cleaning::{filled, representatives, select, with_gaps_apart, with_rare_merged};
use crate::filter::{e_threshold, e_values, threshold};
use crate::scores::Scored;
use crate::{
    Diagnostics, Generator, GeneratorKind, GeneratorOptions, Statistic, StatisticOptions, diagnose,
    statistics,
};

/// The most columns that get knockoffs. A wider table is screened first.
pub const MOST_TESTED: usize = 10_000;

named_choice! {
    /// How several draws are combined.
    Aggregate as "aggregate" {
        /// Through e-values, which keeps the guarantee.
        #[default]
        EValues = "e_values",
        /// By the mean statistic, as KOBT does, which does not.
        Mean = "mean",
    }
}

/// What [`knockoffs`] does.
#[derive(Clone, Debug)]
pub struct KnockoffOptions {
    /// The false discovery rate to stay under.
    pub fdr: f64,
    /// How knockoffs are made.
    pub generator: GeneratorOptions,
    /// A generator that was fitted with those options already.
    pub fitted: Option<Generator>,
    /// How they are compared.
    pub statistic: StatisticOptions,
    /// How many are drawn.
    pub draws: usize,
    /// How those are combined.
    pub aggregate: Aggregate,
    /// Columns that are adjusted for, but not tested.
    pub covariates: Vec<usize>,
    /// If set, a lasso on a third of the rows keeps this many columns, and the other rows test them.
    pub screen: Option<usize>,
}

impl Default for KnockoffOptions {
    fn default() -> Self {
        Self {
            fdr: 0.1,
            generator: GeneratorOptions::default(),
            fitted: None,
            statistic: StatisticOptions::default(),
            draws: 1,
            aggregate: Aggregate::EValues,
            covariates: Vec::new(),
            screen: None,
        }
    }
}

/// Selects features with a bound on the false discovery rate. `given` holds the caller's own draws, if any.
///
/// # Errors
/// The options do not suit the data, or the run was cancelled.
pub fn knockoffs(
    data: &Dataset,
    target: &Target,
    given: &[Dataset],
    options: &KnockoffOptions,
    run: &Run,
) -> Result<Selection> {
    let names = data.schema().feature_names();
    let fdr = options.fdr;
    let groups = &options.generator.groups;
    let draws = if given.is_empty() { options.draws } else { given.len() };
    if !(fdr > 0.0 && fdr < 1.0)
        || draws == 0
        || options.covariates.iter().any(|&column| column >= data.width())
    {
        refuse!(
            Input,
            "fdr must lie between 0 and 1, draws must be at least 1, and covariates must be columns"
        );
    }
    if target.is_constant() {
        refuse!(
            Input,
            "the target is constant over these {} sample(s), so no feature can matter",
            data.rows()
        );
    }
    let is_whole = groups.is_some()
        || options.generator.known.is_some()
        || !given.is_empty()
        || options.fitted.is_some();
    if options.screen.is_some() && is_whole {
        refuse!(Input, "screening cannot be combined with groups, a known covariance or given knockoffs");
    }
    if given.is_empty() && options.screen.unwrap_or(usize::MAX).min(data.width()) > MOST_TESTED {
        refuse!(
            Limit,
            "the table has {} columns, but knockoffs are made for up to {MOST_TESTED}; screen it down to fewer first",
            data.width()
        );
    }
    // The rows, their knockoffs and the statistic's copies of both, with a column for each category.
    let coded_width: usize = (0..data.width()).map(|at| data.levels(at).clamp(1, 50)).sum();
    let copies = if options.screen.is_some() { 4 } else { 10 };
    memory::ensure_fits(
        &[data.rows(), coded_width, copies],
        8,
        "these knockoffs",
        "pass fewer rows or columns",
    )?;
    let has_gaps = (0..data.width()).any(|at| data.column(at).iter().any(|cell| cell.is_nan()));
    let mut notes = Vec::new();
    // A named generator is its paper's method, and fitted ones know only the table as it is.
    let is_scored = !is_whole && options.generator.kind == GeneratorKind::Auto;
    notes.extend(has_gaps.then(|| {
        let number = if is_scored {
            "counts as part of what its column tells"
        } else {
            "is read as the column's median"
        };
        format!("a missing number {number}, and a missing category is one of its own")
    }));
    let mut with_gaps = data.clone();
    let mut data = if is_scored { with_gaps_apart(data) } else { filled(data) };
    let mut target = target.clone();
    let stands_for = if is_whole {
        (0..data.width()).map(Some).collect()
    } else {
        data = with_rare_merged(data, &names, &mut notes);
        representatives(&data, &names, &mut notes, &run.stage(0.0, 0.0))?
    };
    let mut tested: Vec<usize> = (0..data.width()).filter(|&at| stands_for[at] == Some(at)).collect();
    if let Some(most) = options.screen.filter(|&most| most < tested.len()) {
        let [kept, spent] = target.split(1.0 / 3.0, &mut run.rng("screen", 0));
        let part = select(&data.take(&spent), tested.clone());
        let blank = Dataset::from_columns(tested.iter().map(|_| (vec![0.0; spent.len()], 0)));
        let entries = statistics(
            &part,
            &blank,
            &target.take(&spent),
            &Players::singles(tested.len()),
            StatisticOptions { kind: Statistic::LassoMax, ..options.statistic },
            &run.stage(0.0, 0.0),
        )?;
        let mut order: Vec<usize> = (0..tested.len()).collect();
        order.sort_by(|&a, &b| entries[b].total_cmp(&entries[a]));
        tested = order
            .into_iter()
            .enumerate()
            .filter(|&(rank, at)| rank < most || options.covariates.contains(&tested[at]))
            .map(|(_, at)| tested[at])
            .collect();
        (data, with_gaps, target) = (data.take(&kept), with_gaps.take(&kept), target.take(&kept));
        notes.push(format!(
            "a third of the rows went to screening down to {} columns; claims are relative to those",
            tested.len()
        ));
    }
    if tested.is_empty() {
        refuse!(Input, "every column is constant, so there is nothing to select");
    }
    let scored = if is_scored {
        let column = |&at: &usize| {
            (if data.levels(at) > 0 { &data } else { &with_gaps }.column(at).to_vec(), data.levels(at))
        };
        let tested_names = Vec::from_iter(tested.iter().map(|&at| &names[at]));
        Scored::new(&Dataset::from_columns(tested.iter().map(column)), &tested_names, &mut notes)?
    } else {
        Scored::plain(select(&data, tested.iter().copied()), groups.as_ref())
    };
    let Scored { data: scores, players, player_of, .. } = &scored;
    let data = scored.restored(scores);
    let mut is_tested = vec![false; players.count()];
    player_of.iter().for_each(|&player| is_tested[player] = true);
    for (column, &player) in tested.iter().zip(player_of) {
        is_tested[player] &= !options.covariates.contains(column);
    }
    // Knockoffs of single columns serve groups too, but the Gaussian ones differ more if they need only do that.
    let is_grouped = (0..players.count()).any(|player| players.members(player).len() > 1)
        && (0..data.width()).all(|at| data.levels(at) == 0);
    let generating = GeneratorOptions {
        groups: groups.clone().or_else(|| is_grouped.then(|| players.clone())),
        ..options.generator.clone()
    };
    let generator = given
        .is_empty()
        .then(|| {
            options
                .fitted
                .clone()
                .map_or_else(|| Generator::fit(scores, &generating, &run.stage(0.0, 0.3)), Ok)
        })
        .transpose()?;
    let mut per_draw = Vec::new();
    let mut diagnostics = None;
    for draw in 0..draws {
        let stage = run
            .stage(0.3 + 0.7 * draw as f64 / draws as f64, 0.3 + 0.7 * (draw + 1) as f64 / draws as f64)
            .with_seed(run.seed().wrapping_add((draw as u64) << 32));
        let copies = match &generator {
            Some(generator) => scored.restored(&generator.sample(
                scores,
                &mut run.rng("knockoffs", draw),
                &stage.stage(0.0, 0.4),
            )?),
            None => filled(given.get(draw).expect("a draw per given table")),
        };
        if draw == 0 {
            diagnostics = Some(diagnose(&data, &copies, &stage.stage(0.4, 0.4))?);
        }
        let mut drawn =
            statistics(&data, &copies, &target, players, options.statistic, &stage.stage(0.4, 1.0))?;
        drawn
            .iter_mut()
            .zip(&is_tested)
            .filter(|(_, is_tested)| !**is_tested)
            .for_each(|(statistic, _)| *statistic = 0.0);
        per_draw.push(drawn);
    }

    let means: Vec<f64> = (0..players.count())
        .map(|player| per_draw.iter().map(|drawn| drawn[player]).sum::<f64>() / draws as f64)
        .collect();
    let by_e_values = draws > 1 && options.aggregate == Aggregate::EValues;
    let filter = |fdr: f64| {
        let evidence = if by_e_values { e_values(&per_draw, fdr / 2.0) } else { means.clone() };
        let cut = if by_e_values { e_threshold(&evidence, fdr) } else { threshold(&evidence, fdr) };
        (evidence, cut)
    };
    let (evidence, cut) = filter(fdr);
    let player_of = |column: usize| {
        stands_for[column]
            .and_then(|stand_in| tested.iter().position(|&other| other == stand_in))
            .map(|at| player_of[at])
    };
    let spread = |numbers: &[f64]| {
        (0..names.len())
            .map(|column| player_of(column).map_or(0.0, |player| numbers[player]))
            .collect::<Vec<_>>()
    };
    let kind = generator.as_ref().map(Generator::kind);
    let evidence = spread(&evidence);
    let method = format!(
        "knockoffs ({} generator, {} statistic) at a false discovery rate of {fdr}",
        kind.map_or("your own".into(), |kind| kind.to_string()),
        options.statistic.kind
    );
    let selected = (0..names.len()).filter(|&column| evidence[column] >= cut).collect();
    let mut selection = Selection::new(
        &method,
        names.clone(),
        selected,
        spread(&means),
        guarantee(kind, options, draws, has_gaps),
    );
    selection.facts.push((if by_e_values { "e_threshold" } else { "threshold" }.into(), cut));
    selection.columns.extend(by_e_values.then(|| ("e_values".into(), evidence)));
    selection.facts.extend(
        generator
            .and_then(|generator| generator.divergence())
            .map(|divergence| ("swap_divergence".into(), divergence)),
    );
    if let Some(Diagnostics { swap_auc, is_told_apart, maac, kmmd_p_value }) = diagnostics {
        let facts = [("swap_auc", swap_auc), ("maac", maac), ("kmmd_p_value", kmmd_p_value)];
        selection.facts.extend(facts.map(|(name, fact)| (name.into(), fact)));
        let advice = "so the rate may not hold; try generator \"sequential\" or \"ddlk\", or the lasso statistic, which is least sensitive";
        selection.warnings.extend(
            is_told_apart
                .then(|| format!("the knockoffs can be told from the data (AUC {swap_auc:.2}), {advice}")),
        );
    }
    notes.extend(groups.is_some().then(|| "whole groups are selected, and the rate is over groups".into()));
    if selection.selected.is_empty() {
        let mut levels = (1..=50).map(|percent| f64::from(percent) / 100.0).filter(|&level| level > fdr);
        let cure = match levels.find(|&level| filter(level).1.is_finite()) {
            Some(level) => format!(
                "some would pass at fdr {level}, though a level that is chosen after looking has no guarantee"
            ),
            None => "none would pass at any fdr up to 0.5".into(),
        };
        notes.push(format!(
            "nothing is selected: knockoffs pick either none or at least {:.0} features (1/fdr); {cure}. With few strong features, use a significance test",
            (1.0 / fdr).ceil()
        ));
    }
    Ok(Selection { notes, ..selection })
}

fn guarantee(
    kind: Option<GeneratorKind>,
    options: &KnockoffOptions,
    draws: usize,
    has_gaps: bool,
) -> (Guarantee, String) {
    let (guarantee, reason) = match (kind, options.statistic.kind) {
        _ if draws > 1 && options.aggregate == Aggregate::Mean => (
            Guarantee::None,
            "averaging statistics over draws lets chance correlations through, at rates of 0.6 and more",
        ),
        (Some(GeneratorKind::Components | GeneratorKind::Sparse), _) => (
            Guarantee::None,
            "this generator is a heuristic, which does not reproduce the features' dependence",
        ),
        (_, Statistic::Holdout | Statistic::Mixture) => {
            (Guarantee::None, "this statistic lacks the sign-flip property that the proof needs")
        }
        (Some(GeneratorKind::Residual | GeneratorKind::ResidualGan), _) => (
            Guarantee::Approximate,
            "residual knockoffs are not exchangeable even with true fits; only the lasso statistic has been seen to hold the rate",
        ),
        (Some(_), _) if options.generator.known.is_some() && !has_gaps => (
            Guarantee::Exact,
            "the rate holds if the rows are independent, and normal with the given mean and covariance",
        ),
        (None, _) => (
            Guarantee::Approximate,
            "the rate holds as far as the given knockoffs are exchangeable with the data, and blind to the target",
        ),
        _ => (
            Guarantee::Approximate,
            "the rate holds as far as the fitted generator matches the features' distribution, and the rows are independent",
        ),
    };
    (guarantee, reason.into())
}
