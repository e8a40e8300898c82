use std::io::{self, Write};

use apportion_core::result_table::Field;
use apportion_core::{Column, Numbers, ResultTable};

/// Writes `table` as CSV, with every number in the fewest digits that read back exactly.
pub(crate) fn write_csv(table: &ResultTable<'_>, with_names: bool, out: &mut dyn Write) -> io::Result<()> {
    let columns = table.columns(false);
    let mut line = String::new();
    let mut end = |line: &mut String| {
        line.pop();
        line.push('\n');
        out.write_all(line.as_bytes()).map(|()| line.clear())
    };
    if with_names {
        columns.iter().for_each(|(name, ..)| push_text(&mut line, name));
        end(&mut line)?;
    }
    let mut digits = zmij::Buffer::new();
    for at in table.lines(0..table.rows()) {
        for (.., field) in &columns {
            match field {
                Field::PerLine(Numbers::F32(values)) => line.extend([digits.format(values[at]), ","]),
                Field::PerLine(values) => line.extend([digits.format(values.get_at(at)), ","]),
                Field::PerRow(Column::Numbers(numbers))
                    if !numbers.is_integer() && numbers.get(at.0).abs().fract() > 0.0 =>
                {
                    line.extend([digits.format(numbers.get(at.0)), ","])
                }
                _ => {
                    push_text(&mut line, &field.label(at).map(|label| label.to_string()).unwrap_or_default())
                }
            }
        }
        end(&mut line)?;
    }
    Ok(())
}

/// Appends a field and its comma. Text that a spreadsheet would run as a formula gains an apostrophe.
pub(crate) fn push_text(line: &mut String, text: &str) {
    let is_formula = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    let guard = if is_formula && !text.parse().is_ok_and(f64::is_finite) { "'" } else { "" };
    // Spreadsheets in some countries split at semicolons, which could start a formula in mid-field.
    if text.contains([',', ';', '\t', '"', '\n', '\r']) {
        line.extend(["\"", guard, &text.replace('"', "\"\""), "\","]);
    } else {
        line.extend([guard, text, ","]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_become_a_formula() {
        let mut line = String::new();
        for text in ["=1+1", " @x", "-5", "-inf", "a;=b", "say \"hi\""] {
            push_text(&mut line, text);
        }
        assert_eq!(line, "'=1+1,' @x,-5,'-inf,\"a;=b\",\"say \"\"hi\"\"\",");
    }
}
