use apportion_core::{Displayed, Explanation, Passage, Record, Summary};

use crate::excerpt::Excerpt;
use crate::text::{counted, escaped, number, shortened};

/// How many bars are written out; the script offers the rest.
const STATIC_BARS: usize = 15;

/// One HTML file that needs no network. Without scripts, it still shows the method and the importance.
pub fn page(record: &Record<'_>, title: &str) -> String {
    record_page(record, None, title)
}

/// The same, with the cells and the text that people should see.
pub fn displayed_page(mut displayed: Displayed<'_>, title: &str) -> String {
    let passage = displayed.passage.take();
    record_page(&displayed.into_shown(), passage.as_ref(), title)
}

fn record_page(record: &Record<'_>, passage: Option<&Passage>, title: &str) -> String {
    let explanation = &record.explanation;
    filled(&Excerpt::new(record, explanation.importance(), explanation.rows()), explanation, passage, title)
}

/// The same for rows that are known only by their summary.
pub fn summary_page(summary: &Summary, title: &str) -> String {
    let sample = summary.sample();
    let importance = summary.means().slice_move(ndarray::s![..-2, ..]);
    filled(&Excerpt::new(&sample, importance, summary.rows() as usize), &sample.explanation, None, title)
}

fn filled(
    excerpt: &Excerpt<'_>,
    explanation: &Explanation,
    passage: Option<&Passage>,
    title: &str,
) -> String {
    let method = &explanation.method;
    let output = excerpt.first_output();
    let mut statement = vec![format!(
        "{} and {}: {method}.",
        counted(excerpt.all_rows, "row"),
        counted(explanation.feature_names.len(), "feature")
    )];
    statement.push(match method.additive {
        true => "A value is how far a feature moved one row's output from the base value; together they add up to the prediction.".into(),
        false => "A value is how much a feature moves one row's output. These values do not add up to the prediction.".into(),
    });
    statement.push("They describe the model, not causes in the world.".into());
    let paragraphs = [statement, excerpt.omissions()].into_iter().filter(|sentences| !sentences.is_empty());
    let entry = |&feature: &usize| {
        (explanation.feature_names[feature].clone(), excerpt.importance[(feature, output)])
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
        "data" => excerpt.json.clone(),
        "style" => include_str!("../assets/report.css").into(),
        _ => concat!(include_str!("../assets/charts.js"), include_str!("../assets/report.js")).into(),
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
