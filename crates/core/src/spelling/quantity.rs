//! Prices, percentages and dates that are written as text.

use super::number::{self, Evidence};

const CURRENCY_SIGNS: [&str; 20] = [
    "US$", "CA$", "AU$", "NZ$", "HK$", "R$", "A$", "C$", "$", "€", "£", "¥", "₹", "₩", "₽", "₺", "₪", "₫",
    "zł", "kr",
];
const CURRENCY_CODES: [&str; 16] = [
    "USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "CNY", "INR", "BRL", "SEK", "NOK", "DKK", "PLN", "MXN",
    "NZD",
];
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// A field that is no plain number, but stands for one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    /// An amount of this currency.
    Money(f64, &'static str),
    /// So many per cent.
    Percent(f64),
    /// A date or a time whose year comes first, in days since 1970 began.
    Date(f64),
    /// A span of time, in days.
    Span(f64),
    /// A date whose day and month could be taken for each other, or whose month is a word.
    LocalDate,
}

impl Quantity {
    /// Reads a trimmed field.
    pub fn parse(field: &str, decimal_comma: bool) -> Option<Self> {
        if let Some((sign, digits, unit)) = Self::split(field) {
            let amount = sign * number::parse(digits, decimal_comma).filter(|amount| amount.is_finite())?;
            return Some(if unit == "%" { Self::Percent(amount) } else { Self::Money(amount, unit) });
        }
        let time = iso_days(field).map(Self::Date).or_else(|| span_days(field).map(Self::Span));
        time.or_else(|| is_local_date(field).then_some(Self::LocalDate))
    }

    /// The number in a price or a percentage, as it is written. Any other field is given whole.
    pub fn digits(field: &str) -> &str {
        Self::split(field).map_or(field, |(_, digits, _)| digits)
    }

    /// What a trimmed field says about the decimal mark. Where these currencies are used, `1,200` is over a thousand.
    pub fn evidence(field: &str) -> Evidence {
        let Some((_, digits, unit)) = field.contains(['.', ',']).then(|| Self::split(field)).flatten() else {
            return number::evidence(field);
        };
        match number::evidence(digits) {
            Evidence::Either if ["$", "US$", "USD", "£", "GBP", "¥", "JPY", "₹", "INR"].contains(&unit) => {
                Evidence::Point
            }
            evidence => evidence,
        }
    }

    /// The sign, the digits and the unit. Accountants put a negative amount in brackets.
    fn split(field: &str) -> Option<(f64, &str, &'static str)> {
        let bracketed = field.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let negated = bracketed.or_else(|| field.strip_prefix(['-', '\u{2212}']));
        let rest = negated.unwrap_or(field);
        let beside = |unit: &'static str| {
            let digits =
                rest.strip_suffix(unit).or_else(|| rest.strip_prefix(unit).filter(|_| unit != "%"))?;
            Some((if negated.is_some() { -1.0 } else { 1.0 }, digits.trim(), unit))
        };
        ["%"].into_iter().chain(CURRENCY_SIGNS).chain(CURRENCY_CODES).find_map(beside)
    }

    /// What it is, for a message.
    pub fn noun(self) -> &'static str {
        match self {
            Self::Money(..) => "a price",
            Self::Percent(_) => "a percentage",
            Self::Span(_) => "a span of time",
            Self::Date(_) | Self::LocalDate => "a date",
        }
    }
}

fn whole(text: &str, most_digits: usize) -> Option<i64> {
    let is_plain = text.len() <= most_digits && text.bytes().all(|byte| byte.is_ascii_digit());
    is_plain.then(|| text.parse().ok())?
}

/// `2024-03-01` or `2024/03/01`, perhaps with a time and a zone.
fn iso_days(field: &str) -> Option<f64> {
    let (date, time) = field.split_once([' ', 'T']).map_or((field, None), |(date, time)| (date, Some(time)));
    let [year, month, day] = date.split(['-', '/']).collect::<Vec<_>>()[..] else { return None };
    let year = whole(year, 4).filter(|_| year.len() == 4)?;
    let month = whole(month, 2).filter(|month| (1..=12).contains(month))?;
    let day = whole(day, 2).filter(|day| (1..=31).contains(day))?;
    // With years that start in March, the leap day comes last, and months have 153 days in each five.
    let years = year - i64::from(month < 3);
    let leap_days = years.div_euclid(4) - years.div_euclid(100) + years.div_euclid(400);
    let days = 365 * years + leap_days + (153 * ((month + 9) % 12) + 2) / 5 + day - 719_469;
    Some(days as f64 + time.map_or(Some(0.0), utc_seconds)? / 86_400.0)
}

/// As pandas prints it, `3 days 04:00:00`; or as we print Arrow's, `PT273600S`.
fn span_days(field: &str) -> Option<f64> {
    let unsigned = field.strip_prefix('-').unwrap_or(field);
    if let Some(seconds) = unsigned.strip_prefix("PT").and_then(|rest| rest.strip_suffix('S')) {
        let sign = if unsigned == field { 1.0 } else { -1.0 };
        return seconds
            .parse()
            .ok()
            .filter(|seconds: &f64| seconds.is_finite())
            .map(|seconds| sign * seconds / 86_400.0);
    }
    if field == "P0D" {
        return Some(0.0);
    }
    let (days, clock) = field.split_once(" days")?;
    let clock = clock.trim_start_matches([' ', '+']);
    Some(
        f64::from(days.parse::<i32>().ok()?)
            + if clock.is_empty() { 0.0 } else { utc_seconds(clock)? / 86_400.0 },
    )
}

fn utc_seconds(time: &str) -> Option<f64> {
    let time = time.trim_end_matches('Z').trim_end_matches(" UTC");
    let seconds = |clock: &str| {
        let parts = clock.split(':').map(|part| part.parse().ok().filter(|part| (0.0..61.0).contains(part)));
        parts
            .zip([3600.0, 60.0, 1.0])
            .map(|(part, unit): (Option<f64>, f64)| Some(part? * unit))
            .sum::<Option<f64>>()
    };
    match (time.split_once('+'), time.split_once('-')) {
        (Some((clock, ahead)), _) => Some(seconds(clock)? - seconds(ahead)?),
        (_, Some((clock, behind))) => Some(seconds(clock)? + seconds(behind)?),
        _ => seconds(time),
    }
}

/// `03/01/2024`, `1.3.2024`, `1 March 2024`, `Mar 1, 2024` and the like.
fn is_local_date(field: &str) -> bool {
    let parts: Vec<&str> =
        field.split(['/', '.', '-', ' ', ',']).filter(|part| !part.is_empty()).take(3).collect();
    let [first, second, year] = parts[..] else { return false };
    let is_day = |part| whole(part, 2).is_some_and(|day| (1..=31).contains(&day));
    let is_month =
        |part: &str| part.len() >= 3 && MONTHS.iter().any(|month| month.starts_with(&part.to_lowercase()));
    let has_word = (is_day(first) && is_month(second)) || (is_month(first) && is_day(second));
    // With a short year, `1.2.10` is more likely a version.
    let is_year = year.len() == 4 || (year.len() == 2 && (has_word || field.contains('/')));
    whole(year, 4).is_some() && is_year && (has_word || (is_day(first) && is_day(second)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_are_read_as_what_they_are() {
        let cases = [
            ("$1,200", false, Some(Quantity::Money(1200.0, "$"))),
            ("($1,200.50)", false, Some(Quantity::Money(-1200.5, "$"))),
            ("$-3", false, Some(Quantity::Money(-3.0, "$"))),
            ("-1.200,50\u{a0}€", true, Some(Quantity::Money(-1200.5, "€"))),
            ("CHF 12", false, Some(Quantity::Money(12.0, "CHF"))),
            ("12.5 %", false, Some(Quantity::Percent(12.5))),
            ("1970-01-01", false, Some(Quantity::Date(0.0))),
            ("2024-02-29T18:00:00+06:00", false, Some(Quantity::Date(19_782.5))),
            ("1900/03/01", false, Some(Quantity::Date(-25_508.0))),
            ("-1 days +18:00:00", false, Some(Quantity::Span(-0.25))),
            ("-PT21600S", false, Some(Quantity::Span(-0.25))),
            ("03/01/24", false, Some(Quantity::LocalDate)),
            ("Mar 1, 2024", false, Some(Quantity::LocalDate)),
            ("1.2.10", false, None),
            ("$", false, None),
            ("$$$", false, None),
            ("2024-13-01", false, None),
            ("12", false, None),
        ];
        for (field, decimal_comma, expected) in cases {
            assert_eq!(Quantity::parse(field, decimal_comma), expected, "{field}");
        }
    }
}
