/// `text` as HTML or SVG content, or as a quoted attribute.
pub fn escaped(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// A number in about four digits, for people.
pub fn number(value: f64) -> String {
    match value.abs() {
        size if size.fract() == 0.0 && size < 1e9 => (value + 0.0).to_string(),
        1e-3..1e2 => format!("{value:.4}"),
        1e2..1e7 => format!("{value:.1}"),
        _ => format!("{value:.2e}"),
    }
}

/// A count with its noun, such as `1,200 rows`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    let digits = count.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    format!("{} {noun}{}", groups.join(","), if count == 1 { "" } else { "s" })
}

/// Long text must not swell the page. It is cut in the middle, since long names often differ only at their ends.
pub(crate) fn shortened(text: &str) -> String {
    const KEPT: usize = 80;
    let letters = text.chars().count();
    match letters > 2 * KEPT + 1 {
        true => text.chars().take(KEPT).chain(['…']).chain(text.chars().skip(letters - KEPT)).collect(),
        false => text.into(),
    }
}
