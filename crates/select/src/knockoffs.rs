//! A generator, a statistic and a filter together, and what their result is worth.

use apportion_core::{Players, Result, Run, Selection, listing, memory, named_choice, refuse};
use apportion_learn::{Dataset, Target};

use crate::cleaning::filled;
use crate::dependence::Dependence;
use crate::filter::{Draw, e_threshold, e_values, threshold};
use crate::generators::ensure_enough_rows;
use crate::guarantee::{Doubt, Source, guarantee};
use crate::scores::Scored;
use crate::terms::Terms;
use crate::tested::Tested;
use crate::{
    Diagnostics, Generator, GeneratorKind, GeneratorOptions, Statistic, StatisticOptions, diagnose,
    statistics,
};

/// The most columns that get knockoffs. A wider table is screened first.
pub const MOST_TESTED: usize = 10_000;

/// If boosted trees explain more than this share of what the default's effects leave, those do not describe the target.
const MOST_UNEXPLAINED: f64 = 0.08;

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

impl KnockoffOptions {
    /// Whether the knockoffs are those of the table just as it is.
    fn has_own_generator(&self, given: &[Dataset]) -> bool {
        self.generator.known.is_some() || self.fitted.is_some() || !given.is_empty()
    }
}

/// The draws of one selection.
struct Draws {
    each: Vec<Draw>,
    /// The player of each tested column.
    player_of: Vec<usize>,
    source: Source,
    /// Of the first draw.
    diagnostics: Diagnostics,
    divergence: Option<f64>,
    /// For knockoffs of terms: the share of what their effects leave of the target that boosted trees explain.
    unexplained: f64,
}

/// Selects features with a bound on the false discovery rate. `given` holds the caller's own draws, if any. The statistic
/// heeds the weights of `data`'s rows.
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
    if (0..data.rows()).any(|row| data.weight(row) == 0.0) {
        let rows = Vec::from_iter((0..data.rows() as u32).filter(|&row| data.weight(row as usize) > 0.0));
        let fitting =
            |copies: &Dataset| if copies.rows() == data.rows() { copies.take(&rows) } else { copies.clone() };
        let given = Vec::from_iter(given.iter().map(fitting));
        return knockoffs(&data.take(&rows), &target.take(&rows), &given, options, run);
    }
    check(data, target, given, options)?;
    let names = data.schema().feature_names();
    let is_grouped = options.generator.groups.is_some();
    // A named generator is its paper's method, and fitted ones know only the table as it is.
    let is_default = !options.has_own_generator(given) && options.generator.kind == GeneratorKind::Auto;
    let is_by_terms = is_default && options.statistic.kind == Statistic::Auto;
    let gaps_count = is_by_terms || (is_default && !is_grouped);
    let has_gaps = (0..data.width()).any(|at| data.column(at).iter().any(|cell| cell.is_nan()));
    let mut notes = Vec::new();
    notes.extend(has_gaps.then(|| {
        let number = if gaps_count {
            "counts as part of what its column tells"
        } else {
            "is read as the column's median"
        };
        format!("a missing number {number}, and a missing category is one of its own")
    }));
    let before = run.stage(0.0, 0.0);
    let tested = match is_grouped || options.has_own_generator(given) {
        true => Tested::whole(data, target),
        false => Tested::distinct(data, target, gaps_count, &mut notes, &before)?,
    };
    let tested =
        tested.screened(options.screen.unwrap_or(usize::MAX), &options.covariates, &mut notes, &before)?;
    if (given.is_empty() && options.fitted.is_none()) || !data.weights().is_empty() {
        ensure_enough_rows(&tested.filled)?;
    }
    let tested_names = Vec::from_iter(tested.columns.iter().map(|&at| &names[at]));
    let of_cells = |notes: &mut Vec<String>, is_optional: bool, run: &Run| {
        let scored = match is_default && !is_grouped {
            true => Scored::new(&tested.with_gaps, &tested_names, notes)?,
            false => Scored::plain(tested.filled.clone(), options.generator.groups.as_ref()),
        };
        draws_of_cells(&tested, &scored, given, options, is_optional, run)
    };
    let mut cell_notes = notes.clone();
    let mut draws = match is_by_terms {
        true => draws_of_terms(&tested, &tested_names, options, &mut notes, run)?,
        false => of_cells(&mut notes, false, run)?,
    };
    // Knockoffs of cells hold the rate for any target, if they are good. Those of numbers are quick enough to try.
    // With groups they would not see gaps.
    let is_numeric = (0..tested.filled.width()).all(|at| tested.filled.levels(at) == 0);
    if draws.unexplained > MOST_UNEXPLAINED && is_numeric && !(is_grouped && has_gaps) {
        let second = of_cells(&mut cell_notes, true, &run.stage(1.0, 1.0))?;
        if !second.diagnostics.is_told_apart {
            draws = second;
            notes = cell_notes;
            notes.push(
                "the target follows more than curves and pairs, so boosted trees judged the features".into(),
            );
        }
    }
    leave_untested(&mut draws, &tested, &options.covariates, &names, &mut notes);
    notes.extend(is_grouped.then(|| "whole groups are selected, and the rate is over groups".into()));
    let is_known_normal = options.generator.known.is_some() && !has_gaps;
    Ok(selection(&draws, &tested, names, options, is_known_normal).with_first_notes(notes))
}

/// Sets to zero the statistics of the covariates' players, and of those that are only adjusted for.
fn leave_untested(
    draws: &mut Draws,
    tested: &Tested,
    covariates: &[usize],
    names: &[String],
    notes: &mut Vec<String>,
) {
    let mut is_tested = vec![false; draws.each[0].statistics.len()];
    draws.player_of.iter().for_each(|&player| is_tested[player] = true);
    for (column, &player) in tested.columns.iter().zip(&draws.player_of) {
        is_tested[player] &= !covariates.contains(column);
    }
    let silenced = tested.columns.iter().zip(&draws.player_of);
    let silenced = silenced.filter(|&(column, &player)| !is_tested[player] && !covariates.contains(column));
    let silenced = Vec::from_iter(silenced.map(|(&column, _)| &names[column]));
    notes.extend((!silenced.is_empty()).then(|| {
        format!("these columns are bound up with a covariate, so they are not tested: {}", listing(&silenced))
    }));
    for draw in &mut draws.each {
        let untested = draw.statistics.iter_mut().zip(&is_tested).filter(|(_, is_tested)| !**is_tested);
        untested.for_each(|(statistic, _)| *statistic = 0.0);
    }
}

fn check(data: &Dataset, target: &Target, given: &[Dataset], options: &KnockoffOptions) -> Result<()> {
    let fdr = options.fdr;
    if !(fdr > 0.0 && fdr < 1.0)
        || (given.is_empty() && options.draws == 0)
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
    if options.screen.is_some() && (options.generator.groups.is_some() || options.has_own_generator(given)) {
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
    )
}

/// The part of the run for one of `count` draws.
fn stage_of(draw: usize, count: usize, run: &Run) -> Run {
    let share = |draw: usize| 0.3 + 0.7 * draw as f64 / count as f64;
    run.stage(share(draw), share(draw + 1)).with_seed(run.seed().wrapping_add((draw as u64) << 32))
}

fn draws_of_terms(
    tested: &Tested,
    names: &[&String],
    options: &KnockoffOptions,
    notes: &mut Vec<String>,
    run: &Run,
) -> Result<Draws> {
    let table = &tested.with_gaps;
    let players = match &options.generator.groups {
        Some(groups) if groups.columns() == table.width() => groups.clone(),
        Some(groups) => {
            refuse!(Input, "the groups are of {} columns, but there are {}", groups.columns(), table.width())
        }
        None => {
            let is_covariate = |&at: &usize| options.covariates.contains(&tested.columns[at]);
            let covariates = Vec::from_iter((0..table.width()).filter(is_covariate));
            let player_of =
                Dependence::among_all(table, &covariates, &run.stage(0.0, 0.0))?.player_of(names, notes);
            let count = player_of.iter().max().map_or(0, |last| last + 1);
            Players::owning((0..count).map(|player| Some(player.to_string())).collect(), player_of)?
        }
    };
    let terms = Terms::fit(table, &tested.target, &players, options.generator.spacing, &run.stage(0.0, 0.3))?;
    let drawn = (0..options.draws).map(|draw| terms.draw(draw, &stage_of(draw, options.draws, run)));
    let (each, diagnostics): (Vec<_>, Vec<_>) = drawn.collect::<Result<_>>()?;
    let (diagnostics, unexplained) = diagnostics[0].expect("the first draw has them");
    Ok(Draws {
        each,
        player_of: (0..table.width()).map(|column| players.of(column)).collect(),
        source: Source::Terms,
        diagnostics,
        unexplained,
        divergence: None,
    })
}

/// Knockoffs with a cell for each of the table's, which any statistic can take. If they are optional and can be told from the
/// data, there are no draws.
fn draws_of_cells(
    tested: &Tested,
    scored: &Scored,
    given: &[Dataset],
    options: &KnockoffOptions,
    is_optional: bool,
    run: &Run,
) -> Result<Draws> {
    let Scored { data: scores, players, player_of, .. } = scored;
    let data = scored.restored(scores).weighted_like(&tested.filled);
    // Knockoffs of single columns serve groups too, but the Gaussian ones differ more if they need only do that.
    let is_grouped = (0..players.count()).any(|player| players.members(player).len() > 1)
        && (0..data.width()).all(|at| data.levels(at) == 0);
    let generating = GeneratorOptions {
        groups: options.generator.groups.clone().or_else(|| is_grouped.then(|| players.clone())),
        ..options.generator.clone()
    };
    let generator = match &options.fitted {
        _ if !given.is_empty() => None,
        Some(fitted) => Some(fitted.clone()),
        None => Some(Generator::fit(scores, &generating, &run.stage(0.0, 0.3))?),
    };
    let count = if given.is_empty() { options.draws } else { given.len() };
    let mut each = Vec::new();
    let mut diagnostics = None;
    for draw in 0..count {
        let stage = stage_of(draw, count, run);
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
        if is_optional && diagnostics.is_some_and(|diagnostics| diagnostics.is_told_apart) {
            break;
        }
        let statistics =
            statistics(&data, &copies, &tested.target, players, options.statistic, &stage.stage(0.4, 1.0))?;
        each.push(Draw { statistics, idle_chances: Vec::new(), looseness: Vec::new() });
    }
    Ok(Draws {
        each,
        player_of: player_of.clone(),
        source: generator.as_ref().map_or(Source::Given, |generator| Source::Generator(generator.kind())),
        diagnostics: diagnostics.expect("there is a draw"),
        divergence: generator.and_then(|generator| generator.divergence()),
        unexplained: 0.0,
    })
}

/// Filters the draws, and says what the result is worth.
fn selection(
    draws: &Draws,
    tested: &Tested,
    names: Vec<String>,
    options: &KnockoffOptions,
    is_known_normal: bool,
) -> Selection {
    let fdr = options.fdr;
    let count = draws.each.len();
    let mean =
        |player: usize| draws.each.iter().map(|draw| draw.statistics[player]).sum::<f64>() / count as f64;
    let means = Vec::from_iter((0..draws.each[0].statistics.len()).map(mean));
    let is_averaged = count > 1 && options.aggregate == Aggregate::Mean;
    let by_e_values = count > 1 && !is_averaged;
    let filter = |fdr: f64| {
        let trusted = Vec::from_iter(draws.each.iter().map(|draw| draw.trusted(fdr)));
        if by_e_values {
            let evidence = e_values(&trusted, fdr / 2.0);
            return (e_threshold(&evidence, fdr), evidence);
        }
        (threshold(if is_averaged { &means } else { &trusted[0] }, fdr), means.clone())
    };
    let (cut, evidence) = filter(fdr);
    let positions = tested.positions();
    let spread = |numbers: &[f64]| {
        Vec::from_iter(
            positions.iter().map(|position| position.map_or(0.0, |at| numbers[draws.player_of[at]])),
        )
    };
    let evidence = spread(&evidence);
    let generator = match draws.source {
        Source::Terms => GeneratorKind::Auto.to_string(),
        Source::Generator(kind) => kind.to_string(),
        Source::Given => "your own".into(),
    };
    let statistic = options.statistic.kind;
    let Diagnostics { swap_auc, is_told_apart, maac, kmmd_p_value } = draws.diagnostics;
    let doubt = match is_told_apart {
        true => Some(Doubt::ToldApart),
        false => (draws.unexplained > MOST_UNEXPLAINED).then_some(Doubt::Unexplained),
    };
    let mut selection = Selection::new(
        &format!(
            "knockoffs ({generator} generator, {statistic} statistic) at a false discovery rate of {fdr}"
        ),
        names,
        (0..evidence.len()).filter(|&column| evidence[column] >= cut).collect(),
        spread(&means),
        guarantee(draws.source, doubt, statistic, is_averaged, is_known_normal),
    );
    selection.facts.push((if by_e_values { "e_threshold" } else { "threshold" }.into(), cut));
    selection.columns.extend(by_e_values.then(|| ("e_values".into(), evidence)));
    selection.facts.extend((draws.unexplained > 0.0).then(|| ("unexplained".into(), draws.unexplained)));
    selection.facts.extend(draws.divergence.map(|divergence| ("swap_divergence".into(), divergence)));
    let facts = [("swap_auc", swap_auc), ("maac", maac), ("kmmd_p_value", kmmd_p_value)];
    selection.facts.extend(facts.map(|(name, fact)| (name.into(), fact)));
    if is_told_apart {
        let cure = match draws.source {
            Source::Terms => "pass more rows, or group or drop columns that are much alike",
            _ => "leave the generator and the statistic at \"auto\", which suit skew, ties, gaps and text",
        };
        selection.warnings.push(format!(
            "the knockoffs can be told from the data (AUC {swap_auc:.2}), so the rate may not hold; {cure}"
        ));
    }
    selection.warnings.extend((doubt == Some(Doubt::Unexplained)).then(|| {
        format!(
            "the target follows more than curves and pairs (boosted trees explain {:.0}% of what those leave), so columns that resemble true features may pass too often; generator \"sequential\" is slower, but suits any target",
            100.0 * draws.unexplained
        )
    }));
    if selection.selected.is_empty() {
        let mut levels = (1..=50).map(|percent| f64::from(percent) / 100.0).filter(|&level| level > fdr);
        let cure = match levels.find(|&level| filter(level).0.is_finite()) {
            Some(level) => format!(
                "some would pass at fdr {level}, though a level that is chosen after looking has no guarantee"
            ),
            None => "none would pass at any fdr up to 0.5".into(),
        };
        selection.notes.push(format!(
            "nothing is selected: knockoffs pick either none or at least {:.0} features (1/fdr); {cure}. With few strong features, use a significance test",
            (1.0 / fdr).ceil()
        ));
    }
    selection
}
