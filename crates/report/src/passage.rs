//! A text with each word coloured by its value.

use apportion_core::{Explanation, Passage};

use crate::text::{escaped, number, shortened};

/// The strongest word's colour is so opaque. Text stays readable on it, in light and dark pages.
const DEEPEST: f64 = 0.7;
/// A page holds the text of so many outputs as fit in this, and always that of the first one shown.
const MOST_BYTES: usize = 800_000;

/// One output's values, on the text. It needs no style sheet or script, and `passage` must have passed its check.
pub fn coloured_text(passage: &Passage, explanation: &Explanation, output: usize) -> String {
    let value = |feature: usize| explanation.values.get((0, feature, output));
    let largest = (0..passage.spans.len()).map(|feature| value(feature).abs()).fold(0.0, f64::max);
    let stretch = |(text, feature): (&str, Option<usize>)| {
        let Some(feature) = feature else { return escaped(text) };
        let margin = explanation
            .stderr
            .as_ref()
            .map_or_else(String::new, |errors| format!(" ± {}", number(1.96 * errors[(0, feature, output)])));
        let look = tint(value(feature), largest);
        format!(
            "<span style=\"{look}\" title=\"{}{margin}\">{}</span>",
            signed(value(feature)),
            escaped(text)
        )
    };
    let words: String = passage.stretches().into_iter().map(stretch).collect();
    let name = explanation.output_names.as_ref().map(|names| format!(" ({})", shortened(&names[output])));
    let caption = format!(
        "{}{}: {} with every word left out, and {} for the whole text.",
        explanation.method.unit,
        name.unwrap_or_default(),
        number(explanation.base_values[(0, output)]),
        number(explanation.predictions[(0, output)]),
    );
    format!(
        "<p dir=\"auto\" style=\"white-space:pre-wrap;overflow-wrap:anywhere;line-height:1.9;font-size:1.1em\">{words}</p>\
         <p style=\"font-size:.85em\">{} A word <span style=\"{}\">raises</span> or <span style=\"{}\">lowers</span> it, \
         by up to {}. Point at one for its value.</p>",
        escaped(&caption),
        tint(1.0, 1.0),
        tint(-1.0, 1.0),
        number(largest),
    )
}

/// The report's section, with a block per output, of which the script shows one.
pub(crate) fn section(passage: &Passage, explanation: &Explanation, outputs: usize, first: usize) -> String {
    let mut blocks = String::new();
    for output in [first].into_iter().chain((0..outputs).filter(|&output| output != first)) {
        let text = match blocks.len() < MOST_BYTES {
            true => coloured_text(passage, explanation, output),
            false => "<p>The page has no room for this output's text; report that output alone.</p>".into(),
        };
        let hidden = if output == first { "" } else { " hidden" };
        blocks += &format!("<div data-output=\"{output}\"{hidden}>{text}</div>");
    }
    format!("<section id=\"passage\" class=\"wide\"><h2>The text</h2>{blocks}</section>")
}

fn tint(value: f64, largest: f64) -> String {
    let colour = if value < 0.0 { "0,114,178" } else { "213,94,0" };
    let depth = if largest > 0.0 && value.is_finite() { DEEPEST * value.abs() / largest } else { 0.0 };
    format!("background:rgba({colour},{depth:.3});border-radius:.2em;padding:.15em 0")
}

fn signed(value: f64) -> String {
    format!("{}{}", if value > 0.0 { "+" } else { "" }, number(value))
}
