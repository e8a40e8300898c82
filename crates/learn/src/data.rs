use apportion_core::{Column, Label, Result, Table, memory, quoted, refuse};
use apportion_forest::{Encoding, Forest, Link, Outputs, Schema};

/// Rows to learn from: a column of numbers per feature, with categories as codes and NaN for missing.
#[derive(Clone, Debug)]
pub struct Dataset {
    schema: Schema,
    columns: Vec<Vec<f64>>,
    rows: usize,
    /// With a mean of one; empty if the rows count alike.
    weights: Vec<f64>,
}

impl Dataset {
    /// Copies a table. A column of labels becomes a categorical feature, with its labels sorted.
    ///
    /// # Errors
    /// The table is empty, holds infinity, or is too large.
    pub fn new(table: &Table<'_>) -> Result<Self> {
        if table.rows() == 0 || table.width() == 0 || table.rows() > i32::MAX as usize {
            refuse!(
                Input,
                "the table has {} rows and {} columns; it needs at least one of each, and under two billion rows",
                table.rows(),
                table.width()
            );
        }
        memory::ensure_fits(
            &[table.rows(), table.width()],
            24,
            "a copy of the table",
            "pass fewer rows or columns",
        )?;
        let listed = |at| {
            let column = table.column(at);
            column.labels().is_some().then(|| (at, categories(distinct_labels(&column))))
        };
        let encodings = if matches!(table.cells(), apportion_core::Cells::Columns(_)) {
            (0..table.width()).filter_map(listed).collect()
        } else {
            Vec::new()
        };
        Self::like(
            &Schema {
                names: table.names().map(<[String]>::to_vec),
                encodings,
                ..Schema::numeric(table.width())
            },
            table,
        )
    }

    /// Encodes a table as an earlier one was. A category that was not seen there counts as missing.
    ///
    /// # Errors
    /// The table does not fit the schema, or holds infinity.
    pub fn like(schema: &Schema, table: &Table<'_>) -> Result<Self> {
        let bare = Forest::new("", schema.clone(), Outputs::numbered(vec![0.0], Link::Identity), Vec::new())?;
        let block = bare.bind_all(table)?.read(0..table.rows())?;
        let columns: Vec<Vec<f64>> =
            (0..schema.width as u32).map(|feature| block.column(feature).to_vec()).collect();
        if let Some(feature) = columns.iter().position(|column| column.iter().any(|cell| cell.is_infinite()))
        {
            refuse!(
                Input,
                "column {} holds infinity; replace it with a number, or NaN for missing",
                quoted(&schema.feature_names()[feature])
            );
        }
        Ok(Self { schema: schema.clone(), columns, rows: table.rows(), weights: Vec::new() })
    }

    /// Unnamed columns of equal length, each with its number of categories, or zero if it is numeric.
    pub fn from_columns(columns: impl IntoIterator<Item = (Vec<f64>, usize)>) -> Self {
        let (columns, levels): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let coded = |(at, &levels): (usize, &usize)| {
            (levels > 0).then(|| (at, categories((0..levels as i64).map(Label::Integer).collect())))
        };
        let schema = Schema {
            encodings: levels.iter().enumerate().filter_map(coded).collect(),
            ..Schema::numeric(columns.len())
        };
        Self { schema, rows: columns.first().map_or(0, Vec::len), columns, weights: Vec::new() }
    }

    /// The same rows, each counting in proportion to its weight. Boosting, forests and knockoffs heed that.
    ///
    /// # Errors
    /// There is not a weight per row, one is negative or not finite, or all are zero.
    pub fn with_weights(self, weights: &[f64]) -> Result<Self> {
        if weights.len() != self.rows {
            refuse!(Input, "there are {} rows but {} weights", self.rows, weights.len());
        }
        if let Some(row) = weights.iter().position(|weight| !(0.0..f64::INFINITY).contains(weight)) {
            refuse!(
                Input,
                "the weight of row {row} is {}; weights must be finite and not negative",
                weights[row]
            );
        }
        if weights.iter().all(|&weight| weight == 0.0) {
            refuse!(Input, "all weights are zero; at least one must be positive");
        }
        Ok(Self { weights: with_mean_one(weights.to_vec()), ..self })
    }

    /// The same, with the weights of `other`, which has the same rows.
    #[must_use]
    pub fn weighted_like(self, other: &Self) -> Self {
        Self { weights: other.weights.clone(), ..self }
    }

    /// What each row counts, with a mean of one; empty if they count alike.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// How many rows of equal weight these are worth, by Kish's formula.
    pub fn effective_rows(&self) -> f64 {
        (self.rows as f64).powi(2) / (0..self.rows).map(|row| self.weight(row).powi(2)).sum::<f64>()
    }

    /// What one row counts.
    pub fn weight(&self, row: usize) -> f64 {
        self.weights.get(row).copied().unwrap_or(1.0)
    }

    /// The names and the categories.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of features.
    pub fn width(&self) -> usize {
        self.columns.len()
    }

    /// One feature's cells.
    pub fn column(&self, feature: usize) -> &[f64] {
        &self.columns[feature]
    }

    /// One feature's number of categories; zero if it is numeric.
    pub fn levels(&self, feature: usize) -> usize {
        if let Encoding::Categories { labels, .. } = self.schema.encoding(feature) { labels.len() } else { 0 }
    }

    /// Some of the rows.
    #[must_use]
    pub fn take(&self, rows: &[u32]) -> Self {
        let columns = self
            .columns
            .iter()
            .map(|column| rows.iter().map(|&row| column[row as usize]).collect())
            .collect();
        let weights = Vec::from_iter(rows.iter().filter_map(|&row| self.weights.get(row as usize).copied()));
        Self { schema: self.schema.clone(), columns, rows: rows.len(), weights: with_mean_one(weights) }
    }

    /// The rows as a table that models of this schema read.
    pub fn table(&self) -> Table<'_> {
        let column = |(feature, cells): (usize, &Vec<f64>)| match self.schema.encoding(feature) {
            Encoding::Categories { labels, .. } => {
                let codes = cells.iter().map(|&code| if code.is_nan() { -1 } else { code as i32 }).collect();
                Column::Labels { codes, labels: labels.clone(), coded: false }
            }
            _ => Column::from(cells.clone()),
        };
        Table::columns(self.columns.iter().enumerate().map(column).collect())
            .expect("the columns are equally long")
    }
}

fn with_mean_one(weights: Vec<f64>) -> Vec<f64> {
    if weights.iter().all(|&weight| weight == weights[0]) {
        return Vec::new();
    }
    let mean = weights.iter().map(|weight| weight / weights.len() as f64).sum::<f64>();
    weights.iter().map(|weight| weight / mean).collect()
}

fn categories(labels: Vec<Label>) -> Encoding {
    Encoding::Categories { labels, matrix_holds_codes: false, unseen_is_missing: true }
}

/// The labels that occur: numbers by size, then text by spelling.
pub(crate) fn distinct_labels(column: &Column<'_>) -> Vec<Label> {
    let coded: Column<'_> = (0..column.rows()).map(|row| column.label(row)).collect();
    let mut labels = coded.labels().unwrap_or_default().to_vec();
    let size = |label: &Label| {
        if matches!(label, Label::Text(_)) { f64::INFINITY } else { label.as_number().unwrap_or(0.0) }
    };
    labels.sort_by(|a, b| size(a).total_cmp(&size(b)).then_with(|| a.to_string().cmp(&b.to_string())));
    labels
}
