//! Finding the columns that LightGBM's category lists belong to. Its files keep the lists in order, but not their columns.

use apportion_core::{Column, Label, LabelIndex};

use crate::{Encoding, Forest, Test};

/// Features, each with its list's position, if only one choice suits both the trees and the `columns`, which are in the
/// features' order. A column of gaps reads alike with any list, so it is left out, and makes no choice differ.
pub(crate) fn only_places(forest: &Forest, columns: &[&Column<'_>]) -> Option<Vec<(usize, usize)>> {
    let lists = &forest.schema().unplaced_labels;
    let indices: Vec<_> = lists.iter().map(|list| LabelIndex::new(list)).collect();
    let longest_cuts = longest_cuts(forest);
    // By the number of lists placed so far: no way, one way, or several.
    let mut ways = vec![Ways::None; lists.len() + 1];
    ways[0] = Ways::One(Vec::new());
    for (feature, column) in columns.iter().enumerate() {
        let holds_words =
            column.labels().is_some_and(|labels| labels.iter().any(|label| label.as_number().is_none()));
        let needs_list = holds_words || matches!(column, Column::Labels { coded: true, .. });
        let is_category = *forest.schema().encoding(feature) != Encoding::Number;
        let is_empty = (0..column.rows()).all(|row| column.number(row).is_nan());
        for placed in (0..=lists.len()).rev() {
            let suits = |list: usize| {
                let has_its_cuts = is_category || longest_cuts[feature] < lists[list].len() as f64 - 1.0;
                has_its_cuts && (needs_list || mostly_in(column, &lists[list], &indices[list]))
            };
            let taking = placed.checked_sub(1).filter(|&list| ways[list] != Ways::None && suits(list));
            let taking =
                taking.map_or(Ways::None, |list| ways[list].and((!is_empty).then_some((feature, list))));
            ways[placed] = if needs_list { taking } else { ways[placed].or(taking) };
        }
    }
    if let Some(Ways::One(places)) = ways.pop() { Some(places) } else { None }
}

#[derive(Clone, PartialEq)]
enum Ways {
    None,
    One(Vec<(usize, usize)>),
    Several,
}

impl Ways {
    fn and(&self, place: Option<(usize, usize)>) -> Self {
        match self {
            Self::One(places) => Self::One(places.iter().copied().chain(place).collect()),
            _ => self.clone(),
        }
    }

    fn or(&self, other: Self) -> Self {
        match (self, other) {
            (Self::None, other) => other,
            (_, other) if other == Self::None || other == *self => self.clone(),
            _ => Self::Several,
        }
    }
}

/// Each feature's highest threshold; infinite if one does not lie halfway between two codes.
fn longest_cuts(forest: &Forest) -> Vec<f64> {
    let mut cuts = vec![f64::NEG_INFINITY; forest.schema().width];
    for split in forest.splits() {
        // LightGBM parts missing values from all others by a huge threshold.
        if let Test::AtMost(cut) | Test::NonzeroAtMost(cut) = split.test
            && cut < 1e30
            && let Some(highest) = cuts.get_mut(split.signal as usize)
        {
            let is_halfway = cut > -1e-6 && (2.0 * cut - (2.0 * cut).round()).abs() < 1e-6;
            *highest = highest.max(if is_halfway { cut } else { f64::INFINITY });
        }
    }
    cuts
}

/// A few of its values may be categories that the model never saw.
fn mostly_in(column: &Column<'_>, list: &[Label], index: &LabelIndex) -> bool {
    const SAMPLE_ROWS: usize = 1000;
    let rows = (0..column.rows()).step_by(column.rows() / SAMPLE_ROWS + 1);
    let sample: Column<'_> = rows.map(|row| column.label(row)).collect();
    let cells = sample.labels().unwrap_or_default();
    // The number 1 finds the word "true", but is no sign of that list.
    let is_listed = |cell: &&Label| {
        index
            .find(cell)
            .is_some_and(|at| !matches!(&list[at], Label::Text(text) if *text != cell.to_string()))
    };
    cells.is_empty() || 2 * cells.iter().filter(is_listed).count() > cells.len()
}
