//! How good the explained predictions are, given each row's true outcome.

use apportion_core::{Column, Explanation, Label, Result, first_largest, quoted, refuse};

use crate::classes::{CURE, Classes, Outcome, distinct, listed};
use crate::text::{counted, escaped, number, shortened};

const MOST_WORST: usize = 20;
/// A certain mistake counts as one at this probability, so that the log loss stays finite.
const LEAST_PROBABILITY: f64 = 1e-15;

/// A name, its figure, and how to read that.
type Measure = (&'static str, String, String);

#[derive(Default)]
pub(crate) struct Quality {
    measures: Vec<Measure>,
    remarks: Vec<String>,
    /// From the worst on.
    pub worst: Vec<Miss>,
    /// A classifier's. A single output speaks for the second.
    pub classes: Option<Classes>,
}

pub(crate) struct Miss {
    pub row: usize,
    /// What the model gives for it.
    pub predicted: String,
    /// The output that explains this.
    pub output: usize,
}

impl Quality {
    /// `stated` are the target's labels in the order of the model's classes.
    pub fn new(explanation: &Explanation, target: &Column<'_>, stated: Option<&[Label]>) -> Result<Self> {
        let rows = explanation.rows();
        let outcomes = Vec::from_iter((0..rows).filter_map(|row| Some((row, target.label(row)?))));
        if outcomes.is_empty() {
            refuse!(Input, "the target is missing in every row; give each row's true outcome, or no target");
        }
        let Some(mut quality) = judged(explanation, &outcomes, stated)? else {
            let unit = &explanation.method.unit;
            let remark = format!(
                "The explained output ({unit}) is no prediction of one target, so the model is not judged here. \
                 The target still serves in the search and as cohorts."
            );
            return Ok(Self { remarks: vec![remark], ..Self::default() });
        };
        let covered = quality.classes.as_ref().map_or(outcomes.len(), |classes| classes.truths.len());
        let without = |count: usize, kind: &str| match count {
            0 => String::new(),
            _ => format!(", without the {} whose target is {kind}", counted(count, "row")),
        };
        quality.remarks.push(format!(
            "These figures cover {}{}{}. If the model was trained on them, it will do worse on new rows.",
            counted(covered, "row"),
            without(rows - outcomes.len(), "missing"),
            without(outcomes.len() - covered, "none of the explained classes"),
        ));
        Ok(quality)
    }

    /// The page's section. The script fills in the worst rows.
    pub fn section(&self) -> String {
        let line = |(name, figure, reading): &(&str, String, String)| {
            format!("<tr><th scope=\"row\">{name}</th><td>{figure}</td><td>{}</td></tr>", escaped(reading))
        };
        format!(
            "<section id=\"quality\"><h2>How good the model is</h2><table class=\"measures\">{}</table>\
             <p class=\"hint\">{}</p></section>",
            self.measures.iter().map(line).collect::<String>(),
            escaped(&self.remarks.join(" "))
        )
    }

    /// Records the `classes`. A model that does worse than chance more likely has them in another order.
    fn of(mut self, classes: Classes, is_below_chance: bool) -> Result<Self> {
        let order = listed(&classes.names);
        match (classes.is_guessed, is_below_chance) {
            (true, true) => refuse!(
                Input,
                "the model does not name its classes, and as {order} it would do no better than guessing; {CURE}"
            ),
            (true, false) => self
                .remarks
                .push(format!("The model does not name its classes, so they are taken to be {order}.")),
            (false, true) => {
                self.remarks.push("This is no better than guessing. Are these the model's own labels?".into())
            }
            (false, false) => {}
        }
        Ok(Self { classes: Some(classes), ..self })
    }
}

/// The rows with the largest errors. An error of zero or less is no miss.
fn worst(
    errors: impl Iterator<Item = (usize, f64)>,
    predicted: impl Fn(usize) -> (String, usize),
) -> Vec<Miss> {
    let mut errors = Vec::from_iter(errors.filter(|&(_, error)| error > 0.0));
    errors.sort_by(|a, b| b.1.total_cmp(&a.1));
    let miss = |(row, _)| {
        let (predicted, output) = predicted(row);
        Miss { row, predicted, output }
    };
    errors.into_iter().take(MOST_WORST).map(miss).collect()
}

/// `None` if the output says nothing of a target, as a loss does not.
fn judged(
    explanation: &Explanation,
    outcomes: &[Outcome],
    stated: Option<&[Label]>,
) -> Result<Option<Quality>> {
    let predictions = &explanation.predictions;
    let unit = explanation.method.unit.as_str();
    let names = explanation.output_names.as_deref().unwrap_or_default();
    let are_shares = predictions.iter().all(|output| (0.0..=1.0).contains(output));
    let is_of_classes =
        unit.contains("class") || ["log-odds", "decision function", "probability"].contains(&unit);
    if explanation.method.output == "log_loss" || unit == "mean path length" {
        return Ok(None);
    }
    if explanation.outputs() > 1 {
        let are_probabilities =
            are_shares && predictions.rows().into_iter().all(|row| (row.sum() - 1.0).abs() < 1e-4);
        // A machine that votes has a decision function for each pair of classes.
        if !(are_probabilities || is_of_classes) || names.iter().all(|name| name.contains(" against ")) {
            return Ok(None);
        }
        return of_classes(explanation, Classes::new(outcomes, stated, names)?, are_probabilities).map(Some);
    }
    let output = |row: usize| predictions[(row, 0)];
    let chance = |row: usize| 1.0 / (1.0 + (-output(row)).exp());
    let labels = distinct(outcomes, 3);
    let sides = || match names {
        [class] if is_of_classes && stated.is_none() => Classes::against_the_rest(outcomes, class),
        _ => Classes::new(outcomes, stated, &["0".into(), "1".into()]),
    };
    let is_flag = |number: f64| number == 0.0 || number == 1.0;
    let are_two = stated.is_some()
        || (labels.len() == 2 && labels.iter().all(|label| label.as_number().is_none_or(is_flag)));
    let are_fractions = labels.len() > 2
        && outcomes
            .iter()
            .all(|(_, label)| label.as_number().is_some_and(|share| (0.0..=1.0).contains(&share)));
    let is_one_class = is_of_classes && names.len() == 1;
    let quality = match unit {
        "log-odds" if are_fractions => of_numbers(outcomes, chance),
        "probability" if are_fractions => of_numbers(outcomes, output),
        "log-odds" => of_probabilities(sides()?, chance),
        "probability" | "class probabilities" | "label probabilities" => of_probabilities(sides()?, output),
        "log of the prediction" => of_numbers(outcomes, |row| output(row).exp()),
        "scaled log-odds" | "class margins" => of_scores(sides()?, output),
        "raw score" | "decision function" | "margin" if are_two || labels.len() == 2 || is_one_class => {
            of_scores(sides()?, output)
        }
        "raw score" | "decision function" | "margin" => return Ok(None),
        _ if are_two && are_shares => of_probabilities(sides()?, output),
        _ if are_two && unit != "prediction" => of_scores(sides()?, output),
        _ => of_numbers(outcomes, output),
    };
    quality.map(Some)
}

fn mean(numbers: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = numbers.len() as f64;
    numbers.sum::<f64>() / count
}

fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

fn of_numbers(outcomes: &[Outcome], prediction: impl Fn(usize) -> f64) -> Result<Quality> {
    let mut targets = Vec::new();
    for (row, label) in outcomes {
        let Some(target) = label.as_number().filter(|target| target.is_finite()) else {
            let cell = quoted(&label.to_string());
            refuse!(
                Input,
                "the model predicts a number, but the target of row {row} is {cell}; give numbers"
            );
        };
        targets.push((*row, target));
    }
    let errors = Vec::from_iter(targets.iter().map(|&(row, target)| (row, (prediction(row) - target).abs())));
    let centre = mean(targets.iter().map(|(_, target)| *target));
    let variance = mean(targets.iter().map(|(_, target)| (target - centre).powi(2)));
    let squared = mean(errors.iter().map(|(_, error)| error * error));
    let by_mean = |error: f64| format!("Always predicting the mean target would give {}.", number(error));
    let mut measures = vec![
        (
            "Mean absolute error",
            number(mean(errors.iter().map(|(_, error)| *error))),
            by_mean(mean(targets.iter().map(|(_, target)| (target - centre).abs()))),
        ),
        ("Root mean squared error", number(squared.sqrt()), by_mean(variance.sqrt())),
    ];
    if variance > 0.0 {
        let reading = "The share of the target's variance that is predicted; 1 is perfect.";
        measures.push(("R²", format!("{:.3}", 1.0 - squared / variance), reading.into()));
    }
    let doubt = "This is worse than always predicting the mean. If the model predicts something other than the target itself, \
        such as a risk or the target's logarithm, these figures do not judge it.";
    Ok(Quality {
        measures,
        remarks: Vec::from_iter((squared > variance && variance > 0.0).then(|| doubt.into())),
        worst: worst(errors.into_iter(), |row| (number(prediction(row)), 0)),
        classes: None,
    })
}

/// The accuracy, from whether each row is right and from how many rows each class has.
fn accuracy(share: f64, sizes: &[usize]) -> Measure {
    let commonest = sizes.iter().copied().max().unwrap_or(0) as f64 / sizes.iter().sum::<usize>() as f64;
    let reading = format!(
        "How often the likeliest class is right. Always naming the commonest would give {}.",
        percent(commonest)
    );
    ("Accuracy", percent(share), reading)
}

fn log_loss(of_truths: impl ExactSizeIterator<Item = f64>, sizes: &[usize]) -> Measure {
    let rows = of_truths.len() as f64;
    let loss = mean(of_truths.map(|probability| -probability.max(LEAST_PROBABILITY).ln()));
    let shares = sizes.iter().filter(|&&size| size > 0).map(|&size| size as f64 / rows);
    let entropy: f64 = shares.map(|share| share * share.recip().ln()).sum();
    (
        "Log loss",
        format!("{loss:.3}"),
        format!("Lower is better. Knowing no feature would give {entropy:.3}."),
    )
}

fn of_classes(explanation: &Explanation, classes: Classes, are_probabilities: bool) -> Result<Quality> {
    let Classes { names, truths, .. } = &classes;
    let sizes = classes.sizes();
    let scores = &explanation.predictions;
    let likeliest = |row: usize| first_largest(&scores.row(row).to_vec());
    let right = mean(truths.iter().map(|&(row, class)| f64::from(class == likeliest(row))));
    let mut measures = vec![accuracy(right, &sizes)];
    let area = auc(&classes, |row| scores[(row, 1)] - scores[(row, 0)]).filter(|_| names.len() == 2);
    measures.extend(area.map(auc_measure));
    if are_probabilities {
        measures.push(log_loss(truths.iter().map(|&cell| scores[cell]), &sizes));
    }
    let errors =
        truths.iter().map(|&(row, class)| (row, scores[(row, likeliest(row))] - scores[(row, class)]));
    let worst = worst(errors, |row| {
        let class = likeliest(row);
        let chance = are_probabilities.then(|| format!(" at {}", percent(scores[(row, class)])));
        (shortened(&names[class]) + &chance.unwrap_or_default(), class)
    });
    // A wrong order can still have the commonest class right, so a guessed one must beat that class.
    let blind = match classes.is_guessed {
        true => sizes.iter().copied().max().unwrap_or(0) as f64 / truths.len() as f64,
        false => (names.len() as f64).recip(),
    };
    let is_below_chance = area.map_or(right <= blind, |area| area <= 0.5);
    Quality { measures, worst, ..Quality::default() }.of(classes, is_below_chance)
}

/// The chance that a row of the second class scores above another row, where a tie counts half. `None` if one side has no row.
fn auc(classes: &Classes, score: impl Fn(usize) -> f64) -> Option<f64> {
    let mut rows = Vec::from_iter(classes.truths.iter().map(|&(row, class)| (score(row), class == 1)));
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut negatives = 0.0;
    let mut wins = 0.0;
    for tie in rows.chunk_by(|a, b| a.0 == b.0) {
        let tied_positives = tie.iter().filter(|row| row.1).count() as f64;
        let tied_negatives = tie.len() as f64 - tied_positives;
        wins += tied_positives * (negatives + tied_negatives / 2.0);
        negatives += tied_negatives;
    }
    let pairs = negatives * (rows.len() as f64 - negatives);
    (pairs > 0.0).then(|| wins / pairs)
}

fn auc_measure(area: f64) -> Measure {
    let reading = "How often a row of the class scores above a row outside it. Guessing would give 0.5.";
    ("AUC", format!("{area:.3}"), reading.into())
}

/// For one output that speaks for the second of two `sides`.
fn of_scores(sides: Classes, score: impl Fn(usize) -> f64) -> Result<Quality> {
    let area = auc(&sides, &score);
    let errors =
        sides.truths.iter().map(|&(row, side)| (row, if side == 1 { -score(row) } else { score(row) }));
    let worst = worst(errors, |row| (format!("a score of {}", number(score(row))), 0));
    Quality { measures: Vec::from_iter(area.map(auc_measure)), worst, ..Quality::default() }
        .of(sides, area.is_some_and(|area| area <= 0.5))
}

/// The same, where that output is a probability.
fn of_probabilities(sides: Classes, probability: impl Fn(usize) -> f64) -> Result<Quality> {
    let Classes { names, truths, .. } = &sides;
    let sizes = sides.sizes();
    let of_truth =
        |&(row, side): &(usize, usize)| if side == 1 { probability(row) } else { 1.0 - probability(row) };
    let right =
        mean(truths.iter().map(|&(row, side)| f64::from(usize::from(probability(row) > 0.5) == side)));
    let area = auc(&sides, &probability);
    let mut measures = vec![accuracy(right, &sizes)];
    measures.extend(area.map(auc_measure));
    measures.push(log_loss(truths.iter().map(of_truth), &sizes));
    measures.push((
        "Mean probability",
        percent(mean(truths.iter().map(|&(row, _)| probability(row)))),
        format!("In truth, {} of the rows are of the class.", percent(sizes[1] as f64 / truths.len() as f64)),
    ));
    let errors = truths.iter().map(|truth| (truth.0, 0.5 - of_truth(truth)));
    let worst =
        worst(errors, |row| (format!("{} for {}", percent(probability(row)), shortened(&names[1])), 0));
    Quality { measures, worst, ..Quality::default() }.of(sides, area.is_some_and(|area| area <= 0.5))
}
