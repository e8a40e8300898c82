use std::sync::Arc;

use apportion_core::{Result, Run, quoted, refuse};
use apportion_forest::{Encoding, Forest};

use crate::budget::{Attempt, Budget, settled};
use crate::compile::build;
use crate::ensemble::Ensemble;
use crate::search::{Finding, Lead, Search, corner};
use crate::space::{Region, Space};
use crate::verdict::{coverage, verdict};
use crate::{CompileOptions, ProverOptions, Route, Verdict};

/// With the automatic route, the search gets this many steps first: it finds most differences at once.
const TRIAL_STEPS: u64 = 20_000_000;

/// Whether two classifiers give the same class for every row.
///
/// # Errors
/// They differ in their features or classes, or proofs do not cover them.
pub fn equivalent(forests: [&Arc<Forest>; 2], options: ProverOptions, run: &Run) -> Result<Verdict> {
    let [first, second] = forests.map(|forest| forest.schema());
    let labels = |schema: &apportion_forest::Schema, feature| {
        if let Encoding::Categories { labels, .. } = schema.encoding(feature) {
            labels.clone()
        } else {
            Vec::new()
        }
    };
    let rule = "the two models must have the same features, in the same order and with the same categories";
    if first.width != second.width {
        refuse!(Input, "{rule}; they have {} and {}", first.width, second.width);
    }
    let names = [first, second].map(|own| own.feature_names());
    let kinds = [first, second].map(|own| own.categorical());
    for feature in 0..first.width {
        let [a, b] = [0, 1].map(|model| &names[model][feature]);
        if first.names.is_some() && second.names.is_some() && a.replace(' ', "_") != b.replace(' ', "_") {
            refuse!(Input, "{rule}; one has {} where the other has {}", quoted(a), quoted(b));
        }
        if kinds[0][feature] != kinds[1][feature] || labels(first, feature) != labels(second, feature) {
            refuse!(Input, "{rule}; their categories of {} differ", quoted(a));
        }
    }
    let classes = forests[0].outputs().class_labels()?;
    let others = forests[1].outputs().class_labels()?;
    let index = apportion_core::LabelIndex::new(&others);
    if classes.len() != others.len()
        || classes.iter().enumerate().any(|(at, class)| index.find(class) != Some(at))
    {
        refuse!(
            Input,
            "the two models must have the same classes, but have {} and {}",
            apportion_core::listing(&classes),
            apportion_core::listing(&others)
        );
    }
    let mut space = Space::new(&[forests[0], forests[1]])?;
    let models = [
        Ensemble::new(forests[0], &mut space, options.vote)?,
        Ensemble::new(forests[1], &mut space, options.vote)?,
    ];
    let space = Arc::new(space);
    let missing = options.missing && !first.refuses_missing && !second.refuses_missing;
    let domain = space.domain(missing);
    let found = run.alone(1, |meter| {
        if models[0] == models[1] {
            return Ok(Some(None));
        }
        let mut budget = Budget::new(options.limits, meter);
        budget.most_steps = if options.route == Route::Auto { TRIAL_STEPS } else { u64::MAX };
        let searched = if options.route == Route::Graph {
            None
        } else {
            settled(search(&space, [&models[0], &models[1]], &domain, &mut budget))?
        };
        if searched.is_some() || options.route == Route::Search {
            return Ok(searched);
        }
        budget.most_steps = u64::MAX;
        let mut compiled = |at: usize| {
            build(
                forests[at],
                &space,
                &models[at],
                CompileOptions { missing, ..CompileOptions::default() },
                None,
                &mut budget,
            )
        };
        let (Some(first), Some(second), mut found) = (compiled(0)?, compiled(1)?, None) else {
            return Ok(None);
        };
        let walked = first.explore(
            first.root,
            (&mut domain.clone(), &mut Vec::new()),
            &mut budget,
            &mut |class, part, budget| {
                found = second.find_other(
                    part,
                    &(0..classes.len()).map(|other| other == class).collect::<Vec<_>>(),
                    budget,
                )?;
                Ok(found.is_some())
            },
        );
        Ok(settled(walked)?.map(|_| found))
    })?;
    Ok(verdict(
        found,
        format!("the models agree wherever each feature is {}", coverage(missing)),
        &space,
        |part| space.witness(part, &vec![0.0; first.width], &[]),
        |row| {
            let [own, other] = [0, 1].map(|at| models[at].classify(&space, &space.point(row)));
            (own, format!("the first model gives {} and the second {}", classes[own], classes[other]))
        },
    ))
}

/// A box in which one class wins in the first model, and a rival beats it in the second.
fn search(
    space: &Space,
    models: [&Ensemble; 2],
    domain: &[u64],
    budget: &mut Budget<'_>,
) -> Attempt<Option<Region>> {
    let classes = models[0].base.len();
    let margin = models[0].margin.max(models[1].margin);
    for (class, rival) in (0..classes)
        .flat_map(|class| (0..classes).map(move |rival| (class, rival)))
        .filter(|pair| pair.0 != pair.1)
    {
        budget.check_time()?;
        let wins = (0..classes).filter(|&other| other != class).map(|other| Lead {
            model: 0,
            plus: Some(class),
            minus: Some(other),
        });
        let leads: Vec<Lead> =
            wins.chain([Lead { model: 1, plus: Some(rival), minus: Some(class) }]).collect();
        let judge = |part: &[u64]| {
            let [own, other] = models.map(|model| model.classify(space, &corner(space, part)));
            if own == other { Finding::Floor(-margin) } else { Finding::Done }
        };
        if let found @ Some(_) =
            Search::new(space, &models, &leads, domain.to_vec()).run((-margin, margin), budget, judge)?
        {
            return Ok(found);
        }
    }
    Ok(None)
}
