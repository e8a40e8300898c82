//! How good the explained predictions are, given each row's true outcome.

use apportion_core::{Column, Explanation, Label, LabelIndex, Result, first_largest, quoted, refuse};

use crate::text::{counted, escaped, number, shortened};

const MOST_WORST: usize = 20;
/// A certain mistake counts as one at this probability, so that the log loss stays finite.
const LEAST_PROBABILITY: f64 = 1e-15;

#[derive(Default)]
pub(crate) struct Quality {
    /// A name, its figure, and how to read that.
    measures: Vec<(&'static str, String, String)>,
    remarks: Vec<String>,
    /// From the worst on: a row, and what was predicted for it.
    pub worst: Vec<(usize, String)>,
}

/// A row that has a target.
type Outcome = (usize, Label);

impl Quality {
    pub fn new(explanation: &Explanation, target: &Column<'_>) -> Result<Self> {
        let rows = explanation.rows();
        let outcomes = Vec::from_iter((0..rows).filter_map(|row| Some((row, target.label(row)?))));
        if outcomes.is_empty() {
            refuse!(Input, "the target is missing in every row; give each row's true outcome, or no target");
        }
        let Some(mut quality) = judged(explanation, &outcomes)? else {
            let unit = &explanation.method.unit;
            let remark = format!(
                "The explained output ({unit}) is no prediction of one target, so the model is not judged here. \
                 The target still serves in the search and as cohorts."
            );
            return Ok(Self { remarks: vec![remark], ..Self::default() });
        };
        let lacking = match rows - outcomes.len() {
            0 => String::new(),
            lacking => format!(", without the {} whose target is missing", counted(lacking, "row")),
        };
        quality.remarks.push(format!(
            "These figures cover {}{lacking}. If the model was trained on them, it will do worse on new rows.",
            counted(outcomes.len(), "row")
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

    fn with_worst(mut self, mut errors: Vec<(usize, f64)>, predicted: impl Fn(usize) -> String) -> Self {
        errors.sort_by(|a, b| b.1.total_cmp(&a.1));
        self.worst = errors.into_iter().take(MOST_WORST).map(|(row, _)| (row, predicted(row))).collect();
        self
    }
}

/// `None` if the output says nothing of a target, as a loss does not.
fn judged(explanation: &Explanation, outcomes: &[Outcome]) -> Result<Option<Quality>> {
    let predictions = &explanation.predictions;
    let unit = explanation.method.unit.as_str();
    let are_shares = predictions.iter().all(|output| (0.0..=1.0).contains(output));
    if explanation.method.output == "log_loss" || unit == "mean path length" {
        return Ok(None);
    }
    if explanation.outputs() > 1 {
        let are_probabilities =
            are_shares && predictions.rows().into_iter().all(|row| (row.sum() - 1.0).abs() < 1e-4);
        let are_scores = unit.contains("class") || ["log-odds", "decision function"].contains(&unit);
        let names = explanation.output_names.as_deref().unwrap_or_default();
        // A machine that votes has a decision function for each pair of classes.
        let is_judged =
            are_probabilities || (are_scores && !names.iter().all(|name| name.contains(" against ")));
        return is_judged.then(|| of_classes(explanation, outcomes, are_probabilities)).transpose();
    }
    let output = |row: usize| predictions[(row, 0)];
    let labels = distinct(outcomes);
    let is_named = unit.contains("class") || unit == "log-odds";
    let class = explanation.output_names.as_ref().filter(|_| is_named).map(|names| names[0].as_str());
    let sides = || Sides::new(outcomes, &labels, class);
    let are_two = labels.len() == 2 && labels.iter().all(|label| label.as_number().is_none_or(is_flag));
    Ok(Some(match unit {
        "log-odds" => sides()?.of_probabilities(|row| 1.0 / (1.0 + (-output(row)).exp())),
        "probability" | "class probabilities" | "label probabilities" => sides()?.of_probabilities(output),
        "log of the prediction" => of_numbers(outcomes, |row| output(row).exp())?,
        "scaled log-odds" | "class margins" => sides()?.of_scores(output),
        "raw score" | "decision function" | "margin" if labels.len() == 2 => sides()?.of_scores(output),
        "raw score" | "decision function" | "margin" => return Ok(None),
        _ if are_two && are_shares => sides()?.of_probabilities(output),
        _ if are_two && unit != "prediction" => sides()?.of_scores(output),
        _ => of_numbers(outcomes, output)?,
    }))
}

fn is_flag(number: f64) -> bool {
    number == 0.0 || number == 1.0
}

/// Up to three of the labels, in the order in which classifiers number them.
fn distinct(outcomes: &[Outcome]) -> Vec<Label> {
    let mut labels = Vec::<Label>::new();
    for (_, label) in outcomes {
        if labels.len() < 3 && !labels.contains(label) {
            labels.push(label.clone());
        }
    }
    match labels.iter().all(|label| label.as_number().is_some()) {
        true => labels.sort_by(|a, b| a.as_number().unwrap_or(0.0).total_cmp(&b.as_number().unwrap_or(0.0))),
        false => labels.sort_by_key(Label::to_string),
    }
    labels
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
    Ok(Quality { measures, ..Quality::default() }.with_worst(errors, |row| number(prediction(row))))
}

/// The accuracy, from whether each row is right and from how many rows each class has.
fn accuracy(share: f64, sizes: &[usize]) -> (&'static str, String, String) {
    let commonest = sizes.iter().copied().max().unwrap_or(0) as f64 / sizes.iter().sum::<usize>() as f64;
    let reading = format!(
        "How often the likeliest class is right. Always naming the commonest would give {}.",
        percent(commonest)
    );
    ("Accuracy", percent(share), reading)
}

fn log_loss(
    of_truths: impl ExactSizeIterator<Item = f64>,
    sizes: &[usize],
) -> (&'static str, String, String) {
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

fn of_classes(explanation: &Explanation, outcomes: &[Outcome], are_probabilities: bool) -> Result<Quality> {
    let names = explanation.output_names.as_deref().unwrap_or_default();
    let index = LabelIndex::new(&Vec::from_iter(names.iter().map(|name| Label::from(name.as_str()))));
    let truths = Vec::from_iter(outcomes.iter().map(|(row, label)| (*row, index.find(label))));
    // The last entry is for the classes that the model does not know.
    let mut sizes = vec![0; names.len() + 1];
    truths.iter().for_each(|(_, class)| sizes[class.unwrap_or(names.len())] += 1);
    if sizes[names.len()] == truths.len() {
        let known = Vec::from_iter(names.iter().take(8).map(|name| quoted(name))).join(", ");
        let cell = quoted(&outcomes[0].1.to_string());
        refuse!(Input, "the target holds {cell}, but the model's classes are {known}; name them as it does");
    }
    let scores = &explanation.predictions;
    let likeliest = |row: usize| first_largest(&scores.row(row).to_vec());
    let of_truth = |&(row, class): &(usize, Option<usize>)| class.map(|class| scores[(row, class)]);
    let right = mean(truths.iter().map(|&(row, class)| f64::from(class == Some(likeliest(row)))));
    let mut quality = Quality { measures: vec![accuracy(right, &sizes)], ..Quality::default() };
    if names.len() == 2 {
        let lead = |row: usize| scores[(row, 1)] - scores[(row, 0)];
        quality.measures.extend(auc(truths.iter().map(|&(row, class)| (lead(row), class == Some(1)))));
    }
    if are_probabilities {
        quality.measures.push(log_loss(truths.iter().map(|truth| of_truth(truth).unwrap_or(0.0)), &sizes));
    }
    if let unknown @ 1.. = sizes[names.len()] {
        let rows = counted(unknown, "row");
        quality
            .remarks
            .push(format!("The target of {rows} is none of the explained classes, and counts as missed."));
    }
    let error = |truth: &(usize, Option<usize>)| {
        let rivals = (0..names.len()).filter(|&class| Some(class) != truth.1);
        let rival = rivals.map(|class| scores[(truth.0, class)]).fold(f64::MIN, f64::max);
        (truth.0, of_truth(truth).map_or(f64::INFINITY, |score| rival - score))
    };
    Ok(quality.with_worst(truths.iter().map(error).collect(), |row| {
        let class = likeliest(row);
        let chance = are_probabilities.then(|| format!(" at {}", percent(scores[(row, class)])));
        shortened(&names[class]) + &chance.unwrap_or_default()
    }))
}

/// The chance that a positive row scores above a negative one, where a tie counts half. `None` if one side has no row.
fn auc(rows: impl Iterator<Item = (f64, bool)>) -> Option<(&'static str, String, String)> {
    let mut rows = Vec::from_iter(rows);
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
    let reading = "How often a row of the class scores above a row outside it. Guessing would give 0.5.";
    (pairs > 0.0).then(|| ("AUC", format!("{:.3}", wins / pairs), reading.into()))
}

/// For one output that speaks for one class: whether each row is of that class.
struct Sides {
    class: String,
    rows: Vec<(usize, bool)>,
}

impl Sides {
    /// An output without a name speaks for the later of two `labels`.
    fn new(outcomes: &[Outcome], labels: &[Label], class: Option<&str>) -> Result<Self> {
        let positive = match (class, labels) {
            (Some(class), _) => Label::from(class),
            (None, [_, later]) => later.clone(),
            (None, [only]) if only.as_number().is_some_and(is_flag) => Label::Integer(1),
            _ => {
                let count = if labels.len() == 1 { "one label" } else { "more than two labels" };
                refuse!(
                    Input,
                    "the model tells two classes apart, but the target has {count}; give it as 0 and 1"
                )
            }
        };
        let index = LabelIndex::new(std::slice::from_ref(&positive));
        let rows = Vec::from_iter(outcomes.iter().map(|(row, label)| (*row, index.find(label).is_some())));
        if let Some(class) = class.filter(|_| !rows.iter().any(|row| row.1)) {
            refuse!(
                Input,
                "no row's target is the explained class {}; name it as the model does",
                quoted(class)
            );
        }
        Ok(Self { class: shortened(&positive.to_string()), rows })
    }

    fn of_scores(&self, score: impl Fn(usize) -> f64) -> Quality {
        let measures = Vec::from_iter(auc(self.rows.iter().map(|&(row, is_in)| (score(row), is_in))));
        let remarks = vec![format!("A higher output is taken to speak for the class “{}”.", self.class)];
        let errors =
            self.rows.iter().map(|&(row, is_in)| (row, if is_in { -score(row) } else { score(row) }));
        Quality { measures, remarks, worst: Vec::new() }
            .with_worst(errors.collect(), |row| format!("a score of {}", number(score(row))))
    }

    fn of_probabilities(&self, probability: impl Fn(usize) -> f64) -> Quality {
        let of_truth =
            |&(row, is_in): &(usize, bool)| if is_in { probability(row) } else { 1.0 - probability(row) };
        let members = self.rows.iter().filter(|row| row.1).count();
        let sizes = [self.rows.len() - members, members];
        let right = mean(self.rows.iter().map(|&(row, is_in)| f64::from((probability(row) > 0.5) == is_in)));
        let mut quality = self.of_scores(&probability);
        quality.measures.insert(0, accuracy(right, &sizes));
        quality.measures.push(log_loss(self.rows.iter().map(of_truth), &sizes));
        quality.measures.push((
            "Mean probability",
            percent(mean(self.rows.iter().map(|&(row, _)| probability(row)))),
            format!(
                "In truth, {} of the rows are of the class.",
                percent(members as f64 / self.rows.len() as f64)
            ),
        ));
        quality.with_worst(self.rows.iter().map(|row| (row.0, -of_truth(row))).collect(), |row| {
            format!("{} for {}", percent(probability(row)), self.class)
        })
    }
}
