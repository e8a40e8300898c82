use apportion_core::{Displayed, Explanation, Label, Passage, Record, Result, Summary};

use crate::excerpt::{Excerpt, Source};
use crate::quality::Quality;
use crate::review::Review;
use crate::text::{counted, escaped, number, shortened};

/// How many bars are written out; the script offers the rest.
const STATIC_BARS: usize = 15;
const SCRIPT: &str = concat!(
    include_str!("../assets/labels.js"),
    include_str!("../assets/charts.js"),
    include_str!("../assets/data.js"),
    include_str!("../assets/features.js"),
    include_str!("../assets/cohorts.js"),
    include_str!("../assets/search.js"),
    include_str!("../assets/rows.js"),
    include_str!("../assets/report.js"),
);

/// One HTML file that needs no network. Without scripts, it still shows the method and the importance.
pub fn page(record: &Record<'_>, title: &str) -> String {
    filled(&Excerpt::new(whole(record, &Review::default())), None, title)
}

/// The same, with the cells and the text that people should see, and with the `review`.
///
/// # Errors
/// The review does not fit the rows, or its target does not fit the outputs.
pub fn displayed_page(mut displayed: Displayed<'_>, review: &Review<'_>, title: &str) -> Result<String> {
    let passage = displayed.passage.take();
    let mut record = displayed.into_shown();
    let explanation = &mut record.explanation;
    review.check(explanation.rows(), explanation.outputs())?;
    let stated = review.classes.as_deref();
    let quality =
        review.target.as_ref().map(|target| Quality::new(explanation, target, stated)).transpose()?;
    let mut names = match quality.as_ref().and_then(|quality| quality.classes.as_ref()) {
        Some(classes) => Some(classes.names.clone()),
        None => stated.map(|classes| classes.iter().map(Label::to_string).collect()),
    };
    if let Some(names) = names.take_if(|_| explanation.outputs() > 1) {
        explanation.output_names = Some(names);
    }
    let class = names.as_ref().map(|sides| sides[1].as_str());
    let excerpt = Excerpt::new(Source { quality: quality.as_ref(), class, ..whole(&record, review) });
    Ok(filled(&excerpt, passage.as_ref(), title))
}

/// The same for rows that are known only by their summary.
pub fn summary_page(summary: &Summary, title: &str) -> String {
    let source = Source {
        record: &summary.sample(),
        review: &Review::default(),
        quality: None,
        class: None,
        importance: summary.means().slice_move(ndarray::s![..-2, ..]),
        all_rows: summary.rows() as usize,
    };
    filled(&Excerpt::new(source), None, title)
}

fn whole<'a>(record: &'a Record<'a>, review: &'a Review<'a>) -> Source<'a> {
    let explanation = &record.explanation;
    Source {
        record,
        review,
        quality: None,
        class: None,
        importance: explanation.importance(),
        all_rows: explanation.rows(),
    }
}

/// What the values are, and how to read them.
fn statement(excerpt: &Excerpt<'_>) -> Vec<String> {
    let explanation = excerpt.explanation();
    let method = &explanation.method;
    let rows = counted(excerpt.source.all_rows, "row");
    let features = counted(explanation.feature_names.len(), "feature");
    let meaning = match (method.additive, excerpt.is_slice) {
        (true, false) => {
            "A value is how far a feature moved one row's output from the base value, which is the output when no feature \
             is known. Together they add up to the prediction."
        }
        (true, true) => {
            "These are only some of the model's features. A value is how far one of them moved a row's output from the base \
             value, and the features that were not selected make up the rest of the prediction."
        }
        (false, _) => {
            "A value is how much a feature moves one row's output. These values do not add up to the prediction."
        }
    };
    let mut sentences = vec![format!("This page explains {rows} and {features}."), meaning.into()];
    if let Some(class) = excerpt.source.class {
        sentences.push(format!("A higher output speaks for the class “{}”.", shortened(class)));
    }
    if method.unit == "log-odds" {
        sentences.push(
            "Log-odds of 0 are a probability of one half, and each step of 0.7 doubles the odds.".into(),
        );
    }
    sentences.push("The values describe the model, not causes in the world.".into());
    sentences
}

/// How the values were computed, with the terms in plain words.
fn method_statement(explanation: &Explanation) -> Vec<String> {
    let removal = match explanation.method.removal.as_str() {
        "path_dependent" => {
            Some("Path-dependent means that a feature that is not known is averaged over the training rows.")
        }
        "interventional" if explanation.method.background_rows.is_some() => Some(
            "Interventional means that a feature that is not known takes its cell from each background row.",
        ),
        _ => None,
    };
    let errors = explanation
        .stderr
        .as_ref()
        .map(|_| "The values are estimates, and their error bars are 95% intervals.");
    let remarks = removal.into_iter().chain(errors).map(String::from);
    [format!("Method: {}.", explanation.method)].into_iter().chain(remarks).collect()
}

fn filled(excerpt: &Excerpt<'_>, passage: Option<&Passage>, title: &str) -> String {
    let explanation = excerpt.explanation();
    let output = excerpt.first_output();
    let paragraphs = [statement(excerpt), method_statement(explanation), excerpt.omissions()]
        .into_iter()
        .filter(|sentences| !sentences.is_empty());
    let entry = |&feature: &usize| {
        (explanation.feature_names[feature].clone(), excerpt.source.importance[(feature, output)])
    };
    let caption =
        explanation.output_names.as_ref().map_or_else(String::new, |names| format!(" for {}", names[output]));
    // One pass over the template, so that nothing a user wrote is ever taken for a slot.
    let fill = |(at, part): (usize, &str)| match part {
        _ if at % 2 == 0 => part.to_owned(),
        "title" => escaped(&shortened(title)),
        "statement" => {
            paragraphs.clone().map(|sentences| format!("<p>{}</p>", escaped(&sentences.join(" ")))).collect()
        }
        "importance" => {
            bars(&format!("Mean |value|{caption}"), excerpt.features.iter().map(entry).collect(), STATIC_BARS)
        }
        "passage" => passage.map_or_else(String::new, |passage| {
            crate::passage::section(passage, explanation, excerpt.outputs, output)
        }),
        "quality" => excerpt.source.quality.map_or_else(String::new, Quality::section),
        "data" => excerpt.json.clone(),
        "style" => include_str!("../assets/report.css").into(),
        _ => SCRIPT.into(),
    };
    include_str!("../assets/report.html").split('%').enumerate().map(fill).collect()
}

/// The `shown` largest of `entries` as a table with bars. It needs no style sheet or script.
pub fn bars(caption: &str, mut entries: Vec<(String, f64)>, shown: usize) -> String {
    entries.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
    let largest = entries.first().map_or(0.0, |entry| entry.1.abs()).max(f64::MIN_POSITIVE);
    let line = |(name, value): &(String, f64)| {
        format!(
            "<tr><th scope=\"row\" style=\"font-weight:normal;text-align:right;overflow-wrap:anywhere\">{}</th>\
             <td style=\"width:45%;min-width:6em\"><div style=\"height:.9em;width:{:.1}%;background:{}\"></div></td>\
             <td style=\"text-align:right\">{}</td></tr>",
            escaped(&shortened(name)),
            100.0 * value.abs() / largest,
            if *value < 0.0 { "#0072b2" } else { "#d55e00" },
            number(*value)
        )
    };
    let mut lines: String = entries.iter().take(shown).map(line).collect();
    if entries.len() > shown {
        lines += &format!("<tr><td colspan=\"3\">and {} more</td></tr>", entries.len() - shown);
    }
    format!("<table><caption style=\"text-align:left\">{}</caption>{lines}</table>", escaped(caption))
}

/// A page in the report's style around `sections` and `script`, which must be safe already.
pub(crate) fn plain_page(title: &str, statement: &[String], sections: &str, script: &str) -> String {
    let template = include_str!("../assets/report.html");
    let fill = |(at, part): (usize, &str)| match part {
        _ if at % 2 == 0 => part.to_owned(),
        "title" => escaped(title),
        _ => include_str!("../assets/report.css").into(),
    };
    let head: String =
        template[..template.find("<header>").unwrap_or(0)].split('%').enumerate().map(fill).collect();
    let paragraphs: String =
        statement.iter().map(|sentence| format!("<p>{}</p>", escaped(sentence))).collect();
    format!(
        "{head}<header><h1>{}</h1>{paragraphs}</header>\n<main>{sections}</main>\n<script>{script}</script>\n</body>\n</html>\n",
        escaped(title)
    )
}
