//! Numbers in the spellings of different countries.

/// What a field says about a file's decimal mark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Evidence {
    /// It is a number only with a decimal point.
    Point,
    /// It is a number only with a decimal comma.
    Comma,
    /// It is a different number each way, like `1,234`.
    Either,
    /// It holds no mark, or is no number.
    Nothing,
}

/// What a trimmed field says.
pub fn evidence(field: &str) -> Evidence {
    if !field.contains(['.', ',']) {
        return Evidence::Nothing;
    }
    match (parse(field, false), parse(field, true)) {
        (Some(_), Some(_)) => Evidence::Either,
        (Some(_), None) => Evidence::Point,
        (None, Some(_)) => Evidence::Comma,
        (None, None) => Evidence::Nothing,
    }
}

/// Reads a trimmed field. Thousands marks are accepted only where they stand every three digits.
pub fn parse(field: &str, decimal_comma: bool) -> Option<f64> {
    if !(decimal_comma && field.contains('.'))
        && let Ok(number) = field.parse()
    {
        return Some(number);
    }
    let (decimal, grouping) = if decimal_comma { (',', '.') } else { ('.', ',') };
    let (sign, digits) = match field.strip_prefix(['-', '\u{2212}']) {
        Some(digits) => ("-", digits),
        None => ("", field.strip_prefix('+').unwrap_or(field)),
    };
    let (whole, fraction) =
        digits.split_once(decimal).map_or((digits, None), |(whole, rest)| (whole, Some(rest)));
    let groups: Vec<&str> = whole.split([grouping, ' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}']).collect();
    let leads = groups.len() == 1 || ((1..=3).contains(&groups[0].len()) && !groups[0].starts_with('0'));
    let is_group = |group: &&str| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit());
    if !leads || !groups[1..].iter().all(is_group) || whole.starts_with(['+', '-']) {
        return None;
    }
    format!("{sign}{}{}", groups.concat(), fraction.map_or(String::new(), |rest| format!(".{rest}")))
        .parse()
        .ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_read_only_where_the_marks_fit() {
        assert_eq!(parse("1,234,567.5", false), Some(1_234_567.5));
        assert_eq!(parse("\u{2212}1.234,5", true), Some(-1234.5));
        assert_eq!(parse("1,5E-3", true), Some(0.0015));
        for (field, decimal_comma) in
            [("1,5", false), ("1.5", true), ("12,34,5", false), ("+-1", false), ("5%", false)]
        {
            assert_eq!(parse(field, decimal_comma), None, "{field}");
        }
        assert_eq!(evidence("1,234"), Evidence::Either);
        assert_eq!(evidence("0,234"), Evidence::Comma);
        assert_eq!(evidence("1234.567"), Evidence::Point);
    }
}
