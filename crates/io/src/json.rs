//! A result's table as JSON: `{"apportion": header, "columns": {name: [cells]}}`.

use std::fmt;
use std::io::{self, Write};

use apportion_core::result_table::{CellType, Header, damaged};
use apportion_core::{Column, Key, Label, Result, ResultTable};
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

pub(crate) fn write(table: &ResultTable<'_>, out: &mut dyn Write) -> io::Result<()> {
    write!(out, "{{\"apportion\": {},\n\"columns\": {{", table.header)?;
    for (at, (name, _, field)) in table.columns(true).iter().enumerate() {
        write!(out, "{}\n{}: [", if at == 0 { "" } else { "," }, Value::from(name.as_str()))?;
        let cell_type = field.cell_type();
        for line in table.lines(0..table.rows()) {
            let cell = match cell_type {
                // JSON has no infinity.
                CellType::Double | CellType::Single if field.number(line).is_infinite() => {
                    field.number(line).to_string().into()
                }
                CellType::Double | CellType::Single => field.number(line).into(),
                _ => match field.label(line) {
                    Some(Label::Integer(number)) => number.into(),
                    Some(Label::Flag(flag)) => flag.into(),
                    label => Value::from(label.map(|label| label.to_string())),
                },
            };
            write!(out, "{}{cell}", if line == (0, 0) { "" } else { "," })?;
        }
        out.write_all(b"]")?;
    }
    out.write_all(b"\n}}\n")
}

pub(crate) fn read_saved(bytes: &[u8]) -> Result<ResultTable<'static>> {
    #[derive(Deserialize)]
    struct Front {
        apportion: Option<Value>,
    }
    #[derive(Deserialize)]
    struct Body {
        #[serde(deserialize_with = "in_order")]
        columns: Vec<Key<'static>>,
    }
    let header =
        Header::parse(serde_json::from_slice::<Front>(bytes).map_err(|error| damaged(&error))?.apportion)?;
    let columns = match serde_json::from_slice::<Body>(bytes) {
        Ok(body) => body.columns,
        // A later version may have any shape. Restoring it says whether it is too new, or else that it lacks its columns.
        Err(_) if header.version() > 1 => Vec::new(),
        Err(error) => return Err(damaged(&error)),
    };
    ResultTable::of_file(header, columns)
}

fn in_order<'de, D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Vec<Key<'static>>, D::Error> {
    struct Columns;

    impl<'de> Visitor<'de> for Columns {
        type Value = Vec<Key<'static>>;

        fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
            out.write_str("named columns")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> std::result::Result<Self::Value, A::Error> {
            let entries = std::iter::from_fn(|| map.next_entry::<String, Vec<Value>>().transpose());
            entries.map(|entry| entry.map(|(name, cells)| (name, column(cells)))).collect()
        }
    }
    deserializer.deserialize_map(Columns)
}

fn column(cells: Vec<Value>) -> Column<'static> {
    if cells.iter().all(|cell| cell.is_f64() || cell.is_null()) {
        return cells.iter().map(|cell| cell.as_f64().unwrap_or(f64::NAN)).collect::<Vec<_>>().into();
    }
    let label = |cell| match cell {
        Value::String(text) => Some(Label::Text(text)),
        Value::Bool(flag) => Some(Label::Flag(flag)),
        other => other.as_i64().map(Label::Integer).or(other.as_f64().map(Label::Real)),
    };
    cells.into_iter().map(label).collect()
}
