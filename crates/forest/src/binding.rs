//! Reading a user's table as a model's library would.

use std::ops::Range;
use std::sync::Arc;

use apportion_core::{Cells, Column, Error, Label, LabelIndex, Numbers, Result, Table, quoted, refuse};
use ndarray::Ix1;
use rustc_hash::FxHashMap;

use crate::category_encoder::{CategoryEncoder, Rule, is_remnant_of};
use crate::category_places::only_places;
use crate::{Block, Encoding, Forest, Layout, Schema};

/// A table whose columns have been matched to a forest's features.
pub struct Binding<'a> {
    forest: &'a Forest,
    table: &'a Table<'a>,
    layout: Arc<Layout>,
    columns: Vec<usize>,
    /// For loaded features that are not plain numbers.
    encoders: FxHashMap<usize, CategoryEncoder<'a>>,
}

impl<'a> Binding<'a> {
    pub(crate) fn new(forest: &'a Forest, table: &'a Table<'a>, layout: Arc<Layout>) -> Result<Self> {
        let columns = forest.locate(table.names(), table.width())?;
        let mut binding = Self { forest, table, layout, columns, encoders: FxHashMap::default() };
        let placed = binding.place_labels()?;
        binding.encoders = binding
            .loaded_features()
            .filter_map(|feature| Some((feature, binding.encoder(feature, &placed)?)))
            .collect();
        Ok(binding)
    }

    /// For each feature, its column in the table.
    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// The table's names for the features if it has any, else the model's.
    pub fn feature_names(&self) -> Vec<String> {
        match self.table.names() {
            Some(names) => self.columns.iter().map(|&column| names[column].clone()).collect(),
            None => self.schema().feature_names(),
        }
    }

    /// The number of rows in the table.
    pub fn rows(&self) -> usize {
        self.table.rows()
    }

    /// Encodes `rows` of the table.
    ///
    /// # Errors
    /// A cell holds something that the model's library would refuse.
    pub fn read(&self, rows: Range<usize>) -> Result<Block> {
        let mut block = Block::zeros(self.layout.clone(), rows.len());
        let integers = match self.table.cells() {
            Cells::Matrix(matrix) => matrix.is_integer(),
            Cells::Sparse(sparse) => {
                if self.schema().absent_is_missing {
                    self.loaded_features()
                        .for_each(|feature| block.column_mut(feature as u32).fill(f64::NAN));
                }
                let named: Option<FxHashMap<usize, usize>> = (self.table.names().is_some()).then(|| {
                    self.loaded_features().map(|feature| (self.columns[feature], feature)).collect()
                });
                for (offset, row) in rows.clone().enumerate() {
                    for (column, value) in sparse.row(row) {
                        let feature =
                            named.as_ref().map_or(Some(column), |named| named.get(&column).copied());
                        if let Some(feature) = feature.filter(|&feature| self.layout.holds(feature)) {
                            block.column_mut(feature as u32)[offset] = value;
                        }
                    }
                }
                sparse.is_integer()
            }
            Cells::Columns(_) => false,
        };
        for feature in self.loaded_features() {
            let out = block.column_mut(feature as u32);
            self.read_feature(feature, rows.start, out)?;
            self.apply_library_rules(feature, rows.start, integers, out)?;
        }
        self.forest.count_into(&mut block);
        Ok(block)
    }

    fn schema(&self) -> &'a Schema {
        self.forest.schema()
    }

    fn loaded_features(&self) -> impl Iterator<Item = usize> {
        let width = self.schema().width;
        self.layout.signals().iter().map(|&signal| signal as usize).take_while(move |&signal| signal < width)
    }

    fn column(&self, feature: usize) -> Option<&'a Column<'a>> {
        match self.table.cells() {
            Cells::Columns(columns) => Some(&columns[self.columns[feature]]),
            _ => None,
        }
    }

    /// LightGBM's rule: its lists belong, in order, to the columns that hold categories.
    fn place_labels(&self) -> Result<FxHashMap<usize, &'a [Label]>> {
        let schema = self.schema();
        let lists = &schema.unplaced_labels;
        if !matches!(self.table.cells(), Cells::Columns(_)) {
            return Ok(FxHashMap::default());
        }
        if lists.is_empty() {
            return self.check_bare_codes().map(|()| FxHashMap::default());
        }
        // A column of true and false is numeric to LightGBM, unless it was made a category.
        let holds_labels = |&feature: &usize| matches!(self.column(feature), Some(Column::Labels { labels, coded, .. }) if *coded || !matches!(labels.first(), Some(Label::Flag(_))));
        let labelled: Vec<usize> = (0..schema.width).filter(holds_labels).collect();
        // Where the file suggests places, only columns of the category type may overrule it.
        let is_typed =
            |&feature: &usize| matches!(self.column(feature), Some(Column::Labels { coded: true, .. }));
        let placed = |places: Vec<(usize, usize)>| {
            places.into_iter().map(|(feature, list)| (feature, &lists[list][..])).collect()
        };
        let by_count =
            || (labelled.len() == lists.len()).then(|| labelled.iter().copied().zip(0..).collect());
        if let Some(places) = by_count().filter(|_| labelled.iter().all(is_typed)) {
            return Ok(placed(places));
        }
        let all_codes = labelled.is_empty() && lists.iter().all(|list| !LabelIndex::new(list).has_numbers());
        if !all_codes && schema.has_unplaced_labels() {
            let columns: Vec<_> = (0..schema.width).filter_map(|feature| self.column(feature)).collect();
            if let Some(places) = only_places(self.forest, &columns).or_else(by_count) {
                return Ok(placed(places));
            }
            refuse!(
                Input,
                "the model was trained on {} category columns and LightGBM does not record which, but this \
                 table has {}; give exactly those columns the category type, or pass an array of codes",
                lists.len(),
                labelled.len()
            );
        }
        Ok(FxHashMap::default())
    }

    /// A LightGBM model without lists was trained on numbers, which may be a category column's values or its codes.
    fn check_bare_codes(&self) -> Result<()> {
        // Only LightGBM rounds integers.
        for (feature, _) in self.schema().encodings.iter().filter(|_| self.schema().rounds_integers) {
            if let Some(Column::Labels { labels, coded: true, .. }) = self.column(*feature)
                && (0..)
                    .zip(labels)
                    .any(|(code, label)| matches!(label, Label::Integer(value) if *value != code))
            {
                refuse!(
                    Input,
                    "column {} has the category type, but the model was trained on plain numbers; pass those numbers",
                    quoted(&self.feature_names()[*feature])
                );
            }
        }
        Ok(())
    }

    /// `None` if the column's numbers can be used as they are.
    fn encoder(&self, feature: usize, placed: &FxHashMap<usize, &'a [Label]>) -> Option<CategoryEncoder<'a>> {
        let column = self.column(feature);
        let rule = match (placed.get(&feature), self.schema().encoding(feature), column) {
            (Some(labels), ..) => Rule::listed(labels, true),
            (_, _, Some(Column::Numbers(_))) if !placed.is_empty() => return None,
            (_, Encoding::Hashed, _) => Rule::hashed(self.forest, feature, column),
            (_, Encoding::Categories { matrix_holds_codes: true, .. }, None) => return None,
            (
                _,
                Encoding::Categories { labels: list, .. },
                Some(Column::Labels { labels, coded: true, .. }),
            ) if is_remnant_of(list, labels) => Rule::OwnCode,
            (_, Encoding::Categories { labels, unseen_is_missing, matrix_holds_codes }, _) => {
                let rule = Rule::listed(labels, *unseen_is_missing);
                // Numbers cannot be categories that are all words, so they must be codes.
                let all_words = matches!(&rule, Rule::Listed { index, .. } if !index.has_numbers());
                if *matrix_holds_codes && all_words && matches!(column, Some(Column::Numbers(_))) {
                    return None;
                }
                rule
            }
            (_, Encoding::Codes, Some(Column::Labels { coded: true, .. })) => Rule::OwnCode,
            (_, _, Some(Column::Labels { .. })) => Rule::Numeric,
            _ => return None,
        };
        let by_code = match (column, &rule) {
            (Some(Column::Labels { labels, .. }), Rule::OwnCode) => {
                (0..labels.len()).map(|code| Some(code as f64)).collect()
            }
            (Some(Column::Labels { labels, .. }), _) => {
                labels.iter().map(|label| rule.encode(Some(label))).collect()
            }
            _ => Vec::new(),
        };
        Some(CategoryEncoder { rule, by_code })
    }

    fn read_feature(&self, feature: usize, start: usize, out: &mut [f64]) -> Result<()> {
        match self.table.cells() {
            Cells::Matrix(matrix) => {
                self.read_numbers(feature, &matrix.column(self.columns[feature]), start, start, out)
            }
            Cells::Sparse(_) if self.encoders.contains_key(&feature) => {
                self.read_numbers(feature, &ndarray::arr1(out).into(), 0, start, out)
            }
            Cells::Sparse(_) => Ok(()),
            Cells::Columns(columns) => match &columns[self.columns[feature]] {
                Column::Numbers(numbers) => self.read_numbers(feature, numbers, start, start, out),
                column @ Column::Labels { codes, .. } => {
                    let CategoryEncoder { rule, by_code } = &self.encoders[&feature];
                    for (row, out) in (start..).zip(out) {
                        let number = usize::try_from(codes[row])
                            .map_or_else(|_| rule.encode(None), |code| by_code[code]);
                        *out = number.ok_or_else(|| {
                            self.bad_cell(feature, row, column.label(row), &rule.objection())
                        })?;
                    }
                    Ok(())
                }
            },
        }
    }

    /// Reads `numbers` from `start` on; they are the table's rows from `first_row` on.
    fn read_numbers(
        &self,
        feature: usize,
        numbers: &Numbers<'_, Ix1>,
        start: usize,
        first_row: usize,
        out: &mut [f64],
    ) -> Result<()> {
        let Some(CategoryEncoder { rule, .. }) = self.encoders.get(&feature) else {
            numbers.read(start, out);
            return Ok(());
        };
        for (offset, out) in out.iter_mut().enumerate() {
            let label = numbers.label(start + offset);
            let number = rule.encode(label.as_ref());
            *out =
                number.ok_or_else(|| self.bad_cell(feature, first_row + offset, label, &rule.objection()))?;
        }
        Ok(())
    }

    fn apply_library_rules(
        &self,
        feature: usize,
        start: usize,
        integers: bool,
        out: &mut [f64],
    ) -> Result<()> {
        let schema = self.schema();
        if integers && schema.rounds_integers {
            out.iter_mut().for_each(|value| *value = f64::from(*value as f32));
        }
        if let Some(marker) = schema.missing_marker {
            out.iter_mut().filter(|value| **value as f32 == marker).for_each(|value| *value = f64::NAN);
        }
        if schema.strict_codes && *schema.encoding(feature) != Encoding::Number {
            for value in out.iter_mut() {
                *value = if (*value as f32) < 0.0 { -1.0 } else { f64::from(*value as f32) };
            }
        }
        if schema.refuses_missing
            && let Some(offset) = out.iter().position(|value| value.is_nan())
        {
            let objection = "this model's library refuses NaN; fill it in as in training";
            return Err(self.bad_cell(feature, start + offset, None, objection));
        }
        let guards = self.forest.guards();
        let guards = &guards[guards.partition_point(|guard| (guard.split.signal as usize) < feature)..];
        for guard in guards.iter().take_while(|guard| guard.split.signal as usize == feature) {
            if let Some(offset) = guard.first_refused(out) {
                let label = self.table.column(self.columns[feature]).label(start + offset);
                return Err(self.bad_cell(feature, start + offset, label, &guard.objection));
            }
        }
        Ok(())
    }

    fn bad_cell(&self, feature: usize, row: usize, label: Option<Label>, objection: &str) -> Error {
        let content = label.map_or("a missing value".into(), |label| quoted(&label.to_string()));
        let name = quoted(&self.feature_names()[feature]);
        Error::Input(format!("column {name} holds {content} in row {row} (counting from 0), but {objection}"))
    }
}
