//! Folding steps that change one column at a time, such as scalers and encoders, into the splits behind them.

use std::collections::HashMap;
use std::sync::Arc;

use apportion_core::{Result, refuse};

use crate::{Encoding, Forest, Guard, Node, Schema, Source, SourceNode, Split, Test, Tree};

/// A function of one number. NaN is a missing value.
#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    /// Changes nothing.
    Same,
    /// Adds this.
    Add(f64),
    /// Multiplies by this.
    Times(f64),
    /// Refuses a missing value.
    Present,
    /// Puts `value` in the place of a missing value and of `marker`.
    Fill {
        /// NaN if there is none.
        marker: f64,
        /// The filling.
        value: f64,
        /// Whether the library cuts the fraction off for a column of integers, without recording if this is one.
        may_truncate: bool,
    },
    /// Looks the number up. `None` refuses it.
    Pieces {
        /// Ascending, disjoint, closed intervals, each with its answer.
        pieces: Vec<(f64, f64, f64)>,
        /// The answer for any other number.
        other: Option<f64>,
        /// The answer for a missing value.
        missing: Option<f64>,
    },
}

/// One link in the chain from a table's column to a model's feature.
#[derive(Clone, Debug, PartialEq)]
pub enum Derived {
    /// A column of the table; of categories, its code.
    Column(usize),
    /// A step applied to an earlier link, and what to say of a cell that it refuses.
    After(usize, Step, String),
}

impl Step {
    fn apply(&self, value: f64) -> Option<f64> {
        match self {
            Self::Same => Some(value),
            Self::Add(term) => Some(value + term),
            Self::Times(factor) => Some(value * factor),
            Self::Present => (!value.is_nan()).then_some(value),
            Self::Fill { marker, value: filling, .. } => {
                Some(if value.is_nan() || value == *marker { *filling } else { value })
            }
            Self::Pieces { missing, .. } if value.is_nan() => *missing,
            Self::Pieces { pieces, other, .. } => {
                let next = pieces.partition_point(|piece| piece.1 < value);
                pieces.get(next).filter(|piece| piece.0 <= value).map(|piece| piece.2).or(*other)
            }
        }
    }

    /// Turns bounds on its output into bounds on its input, as [`Test::push_bounds`] gives them.
    fn pull_back(&self, bounds: &mut Vec<f64>) {
        match self {
            Self::Add(_) | Self::Times(_) => {
                let is_below = |value, bound| self.apply(value).is_some_and(|output| output <= bound);
                bounds.iter_mut().for_each(|bound| *bound = last_alike(|value| is_below(value, *bound)));
            }
            Self::Same | Self::Present => {}
            Self::Fill { marker, .. } => bounds.extend([marker.next_down(), *marker]),
            Self::Pieces { pieces, .. } => {
                *bounds = pieces.iter().flat_map(|piece| [piece.0.next_down(), piece.1]).collect();
            }
        }
    }
}

/// The largest double for which a test that changes at most once answers as it does for the least.
fn last_alike(test: impl Fn(f64) -> bool) -> f64 {
    // Flipping the lower bits of negative doubles orders them all as integers, and undoes itself.
    let flipped = |bits: i64| bits ^ ((bits >> 63).cast_unsigned() >> 1).cast_signed();
    let double = |rank: i64| f64::from_bits(flipped(rank).cast_unsigned());
    let mut low = flipped(f64::MIN.to_bits().cast_signed());
    let mut high = flipped(f64::INFINITY.to_bits().cast_signed());
    let first = test(f64::MIN);
    while low + 1 < high {
        let middle = low.midpoint(high);
        if test(double(middle)) == first { low = middle } else { high = middle }
    }
    double(low)
}

struct Chains<'a> {
    links: &'a [Derived],
    schema: &'a Schema,
}

impl Chains<'_> {
    /// The column behind a link, and the links from there to it, each with its step.
    fn chain(&self, mut link: usize) -> (usize, Vec<(usize, &Step)>) {
        let mut steps = Vec::new();
        loop {
            match &self.links[link] {
                Derived::Column(column) => return (*column, steps.into_iter().rev().collect()),
                Derived::After(source, step, _) => steps.push((std::mem::replace(&mut link, *source), step)),
            }
        }
    }

    /// A split on the link's column that sends the rows which `passes` one way, and whether that way is right.
    /// `passes` is constant between the `bounds`, and gets `None` for a cell that a step refuses.
    fn split(
        &self,
        link: usize,
        mut bounds: Vec<f64>,
        passes: impl Fn(Option<f64>) -> bool,
    ) -> (Split, bool) {
        let (column, steps) = self.chain(link);
        let answer = |cell: f64| passes(steps.iter().try_fold(cell, |value, (_, step)| step.apply(value)));
        let split = |test, is_swapped: bool| {
            (Split { signal: column as u32, test, missing_left: answer(f64::NAN) != is_swapped }, is_swapped)
        };
        if let Encoding::Categories { labels, .. } = self.schema.encoding(column) {
            let (passing, failing): (Vec<u32>, Vec<u32>) =
                (0..labels.len() as u32).partition(|&code| answer(code.into()));
            let is_swapped = failing.len() < passing.len();
            return split(Test::codes(if is_swapped { failing } else { passing }), is_swapped);
        }
        steps.iter().rev().for_each(|(_, step)| step.pull_back(&mut bounds));
        bounds.retain(|bound| bound.abs() < f64::MAX);
        bounds.push(f64::INFINITY);
        bounds.sort_by(f64::total_cmp);
        bounds.dedup();
        // The least numbers go left, so that a plain threshold stays one.
        let is_swapped = !answer(bounds[0].min(f64::MAX));
        let mut intervals = Vec::<(f64, f64)>::new();
        let mut low = f64::NEG_INFINITY;
        for high in bounds {
            match intervals.last_mut() {
                _ if answer(high.min(f64::MAX)) == is_swapped => {}
                Some(last) if last.1.next_up() == low => last.1 = high,
                _ => intervals.push((low, high)),
            }
            low = high.next_up();
        }
        let test = match intervals[..] {
            [(_, high)] => Test::AtMost(high),
            _ => Test::Within(Arc::new(intervals)),
        };
        split(test, is_swapped)
    }

    /// The guard for the cells that a link's last step refuses, if there are any.
    fn guard(&self, link: usize) -> Option<Guard> {
        let Derived::After(source, step, objection) = &self.links[link] else { return None };
        let mut bounds = Vec::new();
        match step {
            Step::Present => {}
            Step::Pieces { other, missing, .. } if other.and(*missing).is_none() => {
                step.pull_back(&mut bounds)
            }
            _ => return None,
        }
        let is_refused = |value: Option<f64>| value.is_some_and(|value| step.apply(value).is_none());
        let (split, is_swapped) = self.split(*source, bounds, is_refused);
        Some(Guard { split, refuses_left: !is_swapped, objection: objection.clone() })
    }

    /// For each link that fills gaps, where the `splits` cut its output.
    fn cuts_after_fills<'s>(
        &self,
        splits: impl Iterator<Item = (usize, &'s Split)>,
    ) -> HashMap<usize, Vec<f64>> {
        let mut cuts = HashMap::<usize, Vec<f64>>::new();
        for (link, split) in splits {
            let mut bounds = Vec::new();
            split.test.push_bounds(&mut bounds);
            let steps = self.chain(link).1;
            let Some(fill) = steps.iter().position(|(_, step)| matches!(step, Step::Fill { .. })) else {
                continue;
            };
            steps[fill + 1..].iter().rev().for_each(|(_, step)| step.pull_back(&mut bounds));
            cuts.entry(steps[fill].0).or_default().extend(bounds);
        }
        cuts
    }

    /// A filling that may have lost its fraction is unknown if that matters, and no cut shows a column of fractions.
    fn guard_of_fill(&self, link: usize, cuts: &[f64]) -> Option<Guard> {
        let Derived::After(source, Step::Fill { marker, value, may_truncate: true }, objection) =
            &self.links[link]
        else {
            return None;
        };
        let suits_integers =
            |cut: &f64| cut.abs() >= f64::MAX || (2.0 * cut - (2.0 * cut).round()).abs() < 1e-4;
        let matters = |cut: &f64| (value <= cut) != (value.trunc() <= *cut);
        let is_gap = |cell: Option<f64>| cell.is_some_and(|cell| cell.is_nan() || cell == *marker);
        (cuts.iter().all(suits_integers) && cuts.iter().any(matters)).then(|| {
            let (split, is_swapped) = self.split(*source, vec![marker.next_down(), *marker], is_gap);
            Guard { split, refuses_left: !is_swapped, objection: objection.clone() }
        })
    }
}

impl Forest {
    /// The same model as trees on the columns of `schema`. Its own features are the `links` at the positions `features`.
    /// Rows reach the same leaves, and all the features that come from one column play as that column.
    ///
    /// # Errors
    /// The links do not fit the schema or the forest, or the forest has counters or linear leaves.
    pub fn behind(&self, mut schema: Schema, links: &[Derived], features: &[usize]) -> Result<Self> {
        let is_sound = |(at, link): (usize, &Derived)| match link {
            Derived::Column(column) => *column < schema.width,
            Derived::After(source, ..) => *source < at,
        };
        if !links.iter().enumerate().all(is_sound) || features.iter().any(|&link| link >= links.len()) {
            refuse!(Model, "a step uses a column or an earlier step that does not exist");
        }
        if features.len() != self.schema().width {
            refuse!(
                Model,
                "the steps give {} features, but the trees take {}",
                features.len(),
                self.schema().width
            );
        }
        if !self.counters().is_empty() || self.trees().iter().any(Tree::is_linear) {
            refuse!(Model, "steps cannot be folded into category combinations or linear leaves");
        }
        let is_unchanged = |link: &Derived| {
            matches!(link, Derived::Column(_) | Derived::After(_, Step::Same | Step::Present, _))
        };
        let mut marker = self.schema().missing_marker;
        if schema.encodings.is_empty() && links.iter().all(is_unchanged) {
            schema.missing_marker = marker.take();
        }
        let chains = Chains { links, schema: &schema };
        let mut folded = HashMap::new();
        let mut fold = |split: &Split| {
            let mut bounds = Vec::new();
            split.test.push_bounds(&mut bounds);
            let key = (
                split.signal,
                split.missing_left,
                Vec::from_iter(bounds.iter().map(|bound| bound.to_bits())),
            );
            Test::one_of(marker.map(f64::from), true).push_bounds(&mut bounds);
            let unmarked = |value: f64| if marker == Some(value as f32) { f64::NAN } else { value };
            let goes_left = |value: Option<f64>| split.goes_left(value.map_or(f64::NAN, unmarked));
            let link = features[split.signal as usize];
            folded.entry(key).or_insert_with(|| chains.split(link, bounds, goes_left)).clone()
        };
        let trees = self.trees().iter().map(|tree| with_splits(tree, &mut fold)).collect::<Result<_>>()?;
        let cuts =
            chains.cuts_after_fills(self.splits().map(|split| (features[split.signal as usize], split)));
        let guard = |link| chains.guard(link).or_else(|| chains.guard_of_fill(link, cuts.get(&link)?));
        let guards = (0..links.len()).filter_map(guard).collect();
        let forest = Self::new(self.origin(), schema.clone(), self.outputs().clone(), trees)?;
        forest.deciding(self.arithmetic(), self.class_rule().clone())?.with_guards(guards)
    }
}

/// `tree` with other splits. Beside each, `replace` says whether the children change places.
fn with_splits(tree: &Tree, replace: &mut impl FnMut(&Split) -> (Split, bool)) -> Result<Tree> {
    let outputs = tree.outputs();
    let source =
        Source { nodes: tree.nodes().len(), root: 0, first_output: outputs.start, width: outputs.len() };
    Tree::build(source, |at, values| {
        let node = match &tree.nodes()[at] {
            Node::Leaf(leaf) => {
                values.extend(tree.values(*leaf));
                SourceNode::Leaf
            }
            Node::Split { split, right } => match replace(split) {
                (split, false) => SourceNode::Split(split, at as i64 + 1, i64::from(*right)),
                (split, true) => SourceNode::Split(split, i64::from(*right), at as i64 + 1),
            },
        };
        Ok((node, tree.covers()[at]))
    })
}

#[cfg(test)]
mod tests {
    use apportion_core::{Run, Table};
    use ndarray::Array2;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::{Link, Outputs};

    fn tenths() -> impl Strategy<Value = f64> {
        (-30..30).prop_map(|tenths| f64::from(tenths) / 10.0)
    }

    fn step() -> impl Strategy<Value = Step> {
        let answer = || prop::option::weighted(0.8, tenths());
        prop_oneof![
            tenths().prop_map(Step::Add),
            tenths().prop_map(Step::Times),
            Just(Step::Present),
            (tenths(), tenths()).prop_map(|(marker, value)| Step::Fill {
                marker,
                value,
                may_truncate: false
            }),
            (tenths(), tenths(), answer(), answer()).prop_map(|(low, value, other, missing)| Step::Pieces {
                pieces: vec![(low, low + 1.0, value), (low + 1.5, low + 1.5, -value)],
                other,
                missing,
            }),
        ]
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 500, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn folded_splits_route_as_the_steps_do(steps in prop::collection::vec(step(), 0..4), edge in tenths(), missing_left: bool, kind in 0..3_usize) {
            let test = [Test::AtMost(edge), Test::codes([0, 2]), Test::one_of([edge], true)][kind].clone();
            let split = Split { signal: 0, test, missing_left };
            let stump = Tree::build(Source::scalar(3, 0), |at, values| {
                values.extend((at > 0).then_some(at as f64));
                Ok((if at == 0 { SourceNode::Split(split.clone(), 1, 2) } else { SourceNode::Leaf }, 1.0))
            })?;
            let forest = Forest::new("", Schema::numeric(1), Outputs::numbered(vec![0.0], Link::Identity), vec![stump])?;
            let later = steps.iter().enumerate().map(|(at, step)| Derived::After(at, step.clone(), "it is refused".into()));
            let links: Vec<_> = [Derived::Column(0)].into_iter().chain(later).collect();
            let folded = forest.behind(Schema::numeric(1), &links, &[steps.len()])?;
            let cells = (-40..40).map(|tenths| f64::from(tenths) / 10.0).flat_map(|cell| [cell.next_down(), cell, cell.next_up()]);
            for cell in cells.chain([f64::NAN]) {
                let feature = steps.iter().try_fold(cell, |value, step| step.apply(value));
                let expected = feature.map(|feature| if split.goes_left(feature) { 1.0 } else { 2.0 });
                let answer = folded.predict(&Table::matrix(Array2::from_elem((1, 1), cell)), &Run::default());
                prop_assert_eq!(answer.ok().map(|raw| raw[(0, 0)]), expected, "{}", cell);
            }
        }
    }
}
