//! What the closed forms share: tables read as plain numbers, and the shape of an exact result.

use apportion_core::{Cells, Column, Explanation, Method, Result, Semivalue, Table, quoted, refuse};
use ndarray::{Array2, Array3};

/// A table's columns, unless it is sparse.
pub(crate) fn dense_columns<'t>(table: &'t Table<'_>) -> Vec<Column<'t>> {
    let count = if matches!(table.cells(), Cells::Sparse(_)) { 0 } else { table.width() };
    (0..count).map(|column| table.column(column)).collect()
}

/// Calls `visit` with the row, the column and the number of each stored cell of `rows`. `model` says, for messages, who asks.
pub(crate) fn each_cell(
    (table, columns): (&Table<'_>, &[Column<'_>]),
    rows: std::ops::Range<usize>,
    model: &str,
    mut visit: impl FnMut(usize, usize, f64),
) -> Result<()> {
    let mut checked = |row: usize, column: usize, cell: f64| {
        if !cell.is_finite() {
            let name = table.names().map_or_else(|| column.to_string(), |names| quoted(&names[column]));
            refuse!(
                Input,
                "column {name} holds NaN, infinity or text in row {row} (counting from 0), which {model} cannot take; \
                 fill it in or encode it as in training"
            );
        }
        visit(row, column, cell);
        Ok(())
    };
    if let Cells::Sparse(sparse) = table.cells() {
        return rows
            .into_iter()
            .try_for_each(|row| sparse.row(row).try_for_each(|(column, cell)| checked(row, column, cell)));
    }
    for (position, column) in columns.iter().enumerate() {
        for row in rows.clone() {
            let cell = match column {
                Column::Numbers(numbers) => numbers.get(row),
                labels => labels.label(row).and_then(|label| label.as_number()).unwrap_or(f64::NAN),
            };
            checked(row, position, cell)?;
        }
    }
    Ok(())
}

pub(crate) fn check_width(table: &Table<'_>, width: usize) -> Result<()> {
    if table.width() != width {
        refuse!(Input, "the model has {width} features but the table has {} columns", table.width());
    }
    Ok(())
}

/// Exact interventional `values`, as rows by players by outputs.
pub(crate) fn exact_explanation(
    values: Array3<f64>,
    (base, predictions): (&[f64], Array2<f64>),
    feature_names: Vec<String>,
    (value, background_rows): (&Semivalue, usize),
) -> Explanation {
    Explanation {
        values: values.into(),
        stderr: None,
        base_values: Array2::from_shape_fn(predictions.dim(), |(_, output)| base[output]),
        predictions,
        feature_names,
        output_names: (base.len() > 1).then(|| (0..base.len()).map(|output| output.to_string()).collect()),
        method: Method {
            value: value.to_string(),
            removal: "interventional".into(),
            output: "raw".into(),
            unit: "model's output".into(),
            exact: true,
            additive: value.is_efficient(),
            background_rows: Some(background_rows),
            notes: Vec::new(),
        },
    }
}
