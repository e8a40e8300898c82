//! The common question, whether one rival can beat one class, on bit sets of leaves.
//!
//! Each tree's leaves are ranked by what they give the rival, so a tree's bound is its lowest set bit, and narrowing
//! a feature is one `and` with a prepared set. Near-ties, and models whose sets would be too large, go to `search`.

use std::ops::Range;
use std::sync::OnceLock;

use crate::budget::{Attempt, Budget, MOST_DEPTH, Stop};
use crate::ensemble::{Ensemble, Fork, LEAF};
use crate::search;
use crate::space::{Region, Space};

/// The most words in the sets of all pairs of classes: 128 MB.
const MOST_WORDS: usize = 1 << 24;
/// Leaves are tried one by one only once losing so many trees would end the search; earlier, halving the box prunes more.
const CLOSE: f64 = 6.0;

/// For each rival and class, made when first needed. Empty if they would be too large.
pub(crate) struct OneRivalCache(Vec<OnceLock<OneRival>>);

impl OneRivalCache {
    pub fn new(space: &Space, model: &Ensemble) -> Self {
        let pairs = model.base.len().pow(2);
        let sets = space.axes.iter().map(|axis| 2 * axis.missing() + 2).sum::<usize>();
        let words = sets.saturating_mul(pairs).saturating_mul(model.roots.len() + model.forks.len() / 128);
        Self((0..if words <= MOST_WORDS { pairs } else { 0 }).map(|_| OnceLock::new()).collect())
    }

    /// A part of `region` in which every point has a class that is not `allowed`.
    pub fn find_other(
        &self,
        space: &Space,
        model: &Ensemble,
        region: &[u64],
        allowed: &[bool],
        budget: &mut Budget<'_>,
    ) -> Attempt<Option<Region>> {
        let mut classes = (0..allowed.len()).filter(|&class| allowed[class]);
        let first = classes.next();
        let is_alone = classes.next().is_none();
        let Some(class) = first.filter(|_| is_alone && !self.0.is_empty()) else {
            return search::find_other(space, model, region, allowed, budget);
        };
        for rival in (0..allowed.len()).filter(|&rival| rival != class) {
            budget.check_time()?;
            let one_rival = self.0[rival * allowed.len() + class]
                .get_or_init(|| OneRival::new(space, model, rival, class));
            let mut alive = one_rival.all.clone();
            (0..space.axes.len()).for_each(|feature| one_rival.restrict(space, region, feature, &mut alive));
            let mut walk = Walk {
                space,
                model,
                one_rival,
                allowed,
                region: region.to_vec(),
                trail: Vec::new(),
                alive,
                budget,
            };
            let standing = one_rival.standing(&walk.alive);
            if let witness @ Some(_) = walk.below(0, standing, 0)? {
                return Ok(witness);
            }
        }
        Ok(None)
    }
}

struct OneRival {
    /// The root and the words of each tree that matters.
    trees: Vec<(u32, Range<usize>)>,
    /// Per bit: what its leaf adds to the rival's lead, its place among the forks, and the bits of its word that add more.
    gains: Vec<f64>,
    places: Vec<u32>,
    better: Vec<u64>,
    all: Vec<u64>,
    /// Per feature and cell, the leaves that take it. For a number, there follow those that take it or one above,
    /// and the first ones take it or one below. Empty if no leaf cares.
    sets: Vec<Vec<u64>>,
    base: f64,
    /// Below the first lead the rival loses, and above the second it wins.
    band: (f64, f64),
}

/// The least and the most that the lead can be, and the tree to split next.
#[derive(Clone, Copy)]
struct Standing {
    least: f64,
    most: f64,
    open: Option<usize>,
    /// How far that tree's leaves differ, and about how many of them beat its worst.
    stake: f64,
    hopes: f64,
}

impl OneRival {
    fn new(space: &Space, model: &Ensemble, rival: usize, class: usize) -> Self {
        let gain = |leaf: u32| model.leaf(leaf)[rival] - model.leaf(leaf)[class];
        // Whole votes tie often, and the earlier class wins those ties.
        let tie = if rival < class { -0.5 } else { 0.5 };
        let band = if model.is_voting { (tie, tie) } else { (-model.margin, model.margin) };
        let mut one_rival = Self {
            trees: Vec::new(),
            gains: Vec::new(),
            places: Vec::new(),
            better: Vec::new(),
            all: Vec::new(),
            sets: Vec::new(),
            base: model.base[rival] - model.base[class],
            band,
        };
        let mut region = space.region(|_, _| true);
        let mut bits = vec![0; model.values.len() / model.base.len()];
        for &root in &model.roots {
            let mut leaves = Vec::new();
            // A symmetric tree can ask about one feature twice, and so has leaves that no row reaches.
            each_leaf_box(space, model, root, &mut region, &mut Vec::new(), &mut |place, _, _| {
                leaves.push(model.forks[place as usize].other)
            });
            if leaves.iter().any(|&leaf| gain(leaf) != 0.0) {
                leaves.sort_by(|&a, &b| gain(b).total_cmp(&gain(a)));
                leaves
                    .iter()
                    .enumerate()
                    .for_each(|(rank, &leaf)| bits[leaf as usize] = one_rival.gains.len() + rank);
                one_rival
                    .trees
                    .push((root, one_rival.all.len()..one_rival.all.len() + leaves.len().div_ceil(64)));
                one_rival.all.extend(leaves.chunks(64).map(|word| u64::MAX >> (64 - word.len())));
                one_rival.gains.extend(leaves.into_iter().map(gain));
                one_rival.gains.resize(64 * one_rival.all.len(), f64::NEG_INFINITY);
            }
        }
        let words = one_rival.all.len();
        for word in one_rival.gains.chunks(64) {
            let above = |leaf_gain: &f64| {
                !u64::MAX.unbounded_shl(word.partition_point(|other| other > leaf_gain) as u32)
            };
            one_rival.better.extend(word.iter().map(above));
        }
        one_rival.places = vec![0; 64 * words];
        one_rival.sets = space.axes.iter().map(|axis| vec![0; 2 * (axis.missing() + 1) * words]).collect();
        let mut heedless = vec![one_rival.all.clone(); space.axes.len()];
        for &(root, _) in &one_rival.trees {
            each_leaf_box(
                space,
                model,
                root,
                &mut region,
                &mut Vec::new(),
                &mut |place, region, features| {
                    let leaf_bit = bits[model.forks[place as usize].other as usize];
                    let word = leaf_bit / 64;
                    let bit = 1 << (leaf_bit % 64);
                    one_rival.places[leaf_bit] = place;
                    for &feature in features {
                        heedless[feature][word] &= !bit;
                        let axis = &space.axes[feature];
                        let sets = &mut one_rival.sets[feature];
                        if axis.is_category {
                            space.cells(region, feature).for_each(|cell| sets[cell * words + word] |= bit);
                            continue;
                        }
                        let (ends, takes_missing) = space.extent(region, feature);
                        let marks =
                            ends.into_iter().flat_map(|(first, last)| [first, axis.missing() + 1 + last]);
                        marks
                            .chain(takes_missing.then(|| axis.missing()))
                            .for_each(|set| sets[set * words + word] |= bit);
                    }
                },
            );
        }
        for ((sets, heedless), axis) in one_rival.sets.iter_mut().zip(heedless).zip(&space.axes) {
            let numbers = if axis.is_category { 0 } else { axis.missing() * words };
            let above = (axis.missing() + 1) * words;
            (words..numbers).for_each(|at| sets[at] |= sets[at - words]);
            (words..numbers).rev().for_each(|at| sets[above + at - words] |= sets[above + at]);
            sets.iter_mut().zip(heedless.iter().cycle()).for_each(|(set, heedless)| *set |= heedless);
            if heedless == one_rival.all {
                sets.clear();
            }
        }
        one_rival
    }

    /// Drops leaves that the box's cells of one feature rule out.
    #[inline]
    fn restrict(&self, space: &Space, region: &[u64], feature: usize, alive: &mut [u64]) {
        let sets = &self.sets[feature];
        let axis = &space.axes[feature];
        let words = self.all.len();
        if sets.is_empty() {
            return;
        }
        let set = |at: usize| &sets[at * words..][..words];
        if axis.is_category {
            let mut taken = vec![0; words];
            space.cells(region, feature).for_each(|cell| {
                taken.iter_mut().zip(set(cell)).for_each(|(taken, leaves)| *taken |= leaves)
            });
            return alive.iter_mut().zip(taken).for_each(|(alive, taken)| *alive &= taken);
        }
        let (ends, takes_missing) = space.extent(region, feature);
        let [numbers, gaps] = [ends.is_some(), takes_missing].map(|is_in| if is_in { u64::MAX } else { 0 });
        let (first, last) = ends.unwrap_or_default();
        for (((alive, below), above), missing) in
            alive.iter_mut().zip(set(last)).zip(set(axis.missing() + 1 + first)).zip(set(axis.missing()))
        {
            *alive &= (below & above & numbers) | (missing & gaps);
        }
    }

    /// The tree to split is the one with the most at stake per leaf that beats its worst.
    #[inline]
    fn standing(&self, alive: &[u64]) -> Standing {
        let mut standing = Standing { least: self.base, most: self.base, open: None, stake: 0.0, hopes: 1.0 };
        for (tree, (_, words)) in self.trees.iter().enumerate() {
            let mut first = words.start;
            let mut last = words.end - 1;
            while first < last && alive[first] == 0 {
                first += 1;
            }
            while first < last && alive[last] == 0 {
                last -= 1;
            }
            if alive[first] == 0 {
                // Every leaf that the box reaches here has been searched.
                return Standing { least: f64::NEG_INFINITY, most: f64::NEG_INFINITY, ..standing };
            }
            let worst = 64 * last + alive[last].ilog2() as usize;
            let most = self.gains[64 * first + alive[first].trailing_zeros() as usize];
            let least = self.gains[worst];
            (standing.least, standing.most) = (standing.least + least, standing.most + most);
            let hopes =
                f64::from((alive[last] & self.better[worst]).count_ones() + 32 * (last - first) as u32);
            if (most - least) * standing.hopes > standing.stake * hopes {
                (standing.open, standing.stake, standing.hopes) = (Some(tree), most - least, hopes);
            }
        }
        standing
    }
}

/// Shows `visit` the place of each leaf that can be reached from `at`, with its box and the features on its path.
fn each_leaf_box(
    space: &Space,
    model: &Ensemble,
    at: u32,
    region: &mut Region,
    features: &mut Vec<usize>,
    visit: &mut impl FnMut(u32, &[u64], &[usize]),
) {
    let at = model.descend(space, region, at);
    let Fork { question, other } = model.forks[at as usize];
    let trail = &mut Vec::new();
    if question == LEAF {
        return visit(at, region, features);
    }
    features.push(space.questions[question as usize].feature);
    for (side, child) in [at + 1, other].into_iter().enumerate() {
        space.narrow(question, side, region, trail);
        each_leaf_box(space, model, child, region, features, visit);
        space.widen(question, region, trail);
    }
    features.pop();
}

struct Walk<'a, 'm> {
    space: &'a Space,
    model: &'a Ensemble,
    one_rival: &'a OneRival,
    allowed: &'a [bool],
    region: Region,
    trail: Vec<u64>,
    /// A stack of sets, each holding the leaves that a box may reach.
    alive: Vec<u64>,
    budget: &'a mut Budget<'m>,
}

impl Walk<'_, '_> {
    /// Searches the current box, whose set starts at `start`.
    fn below(&mut self, start: usize, standing: Standing, depth: usize) -> Attempt<Option<Region>> {
        let Self { space, model, one_rival, .. } = *self;
        if standing.most < one_rival.band.0 || standing.least > one_rival.band.1 {
            return Ok((standing.least > one_rival.band.1).then(|| self.region.clone()));
        }
        self.budget.spend(1 + one_rival.all.len() / 8)?;
        if depth == MOST_DEPTH || self.alive.len() > 6 * self.budget.limits.nodes {
            return Err(Stop::OutOfBudget);
        }
        let Some((root, words)) = standing.open.map(|tree| one_rival.trees[tree].clone()) else {
            return search::find_other(space, model, &self.region, self.allowed, self.budget);
        };
        let word = words.clone().find(|word| self.alive[start + word] != 0).expect("an open tree has leaves");
        let best = 64 * word + self.alive[start + word].trailing_zeros() as usize;
        let fork = model.descend(space, &self.region, root);
        let question = model.forks[fork as usize].question;
        // Where a tree's few good leaves lie deep, taking each whole is shorter than asking the way to it.
        let is_close = standing.most - one_rival.band.0 < CLOSE * standing.stake;
        let undecided = || {
            model
                .turns(fork, one_rival.places[best])
                .filter(|&(question, side)| space.sides(question, &self.region)[1 - side])
                .count()
        };
        if question != LEAF && !(is_close && undecided() as f64 > standing.hopes) {
            return self.each_side(start, question, depth + 1);
        }
        if let witness @ Some(_) = self.in_leaf(start, (root, words), best, depth + 1)? {
            return Ok(witness);
        }
        // The box stays whole, but the leaf no longer counts toward its bound.
        self.alive[start + word] &= self.alive[start + word] - 1;
        self.below(start, one_rival.standing(&self.alive[start..][..one_rival.all.len()]), depth + 1)
    }

    /// Searches the part of the box that reaches a tree's leaf, which is given by its bit.
    fn in_leaf(
        &mut self,
        start: usize,
        (root, words): (u32, Range<usize>),
        bit: usize,
        depth: usize,
    ) -> Attempt<Option<Region>> {
        let Self { space, model, one_rival, .. } = *self;
        let top = self.alive.len();
        let mut asked = Vec::new();
        let mut is_reached = true;
        self.alive.extend_from_within(start..start + one_rival.all.len());
        self.alive[top..][words].fill(0);
        self.alive[top + bit / 64] = 1 << (bit % 64);
        for (question, side) in model.turns(root, one_rival.places[bit]) {
            let sides = space.sides(question, &self.region);
            // Sets of cells with gaps can leave leaves alive that the box does not reach.
            is_reached &= sides[side];
            if is_reached && sides[1 - side] {
                space.narrow(question, side, &mut self.region, &mut self.trail);
                one_rival.restrict(
                    space,
                    &self.region,
                    space.questions[question as usize].feature,
                    &mut self.alive[top..],
                );
                asked.push(question);
            }
        }
        let witness =
            if is_reached { self.below(top, one_rival.standing(&self.alive[top..]), depth)? } else { None };
        if witness.is_none() {
            asked
                .into_iter()
                .rev()
                .for_each(|question| space.widen(question, &mut self.region, &mut self.trail));
            self.alive.truncate(top);
        }
        Ok(witness)
    }

    /// Searches both answers to a question, the more promising first.
    fn each_side(&mut self, start: usize, question: u32, depth: usize) -> Attempt<Option<Region>> {
        let Self { space, one_rival, .. } = *self;
        let words = one_rival.all.len();
        let top = self.alive.len();
        let standings = [0, 1].map(|side| {
            self.alive.extend_from_within(start..start + words);
            let alive = &mut self.alive[top + side * words..];
            space.narrow(question, side, &mut self.region, &mut self.trail);
            one_rival.restrict(space, &self.region, space.questions[question as usize].feature, alive);
            space.widen(question, &mut self.region, &mut self.trail);
            one_rival.standing(alive)
        });
        let [yes, no] = standings.map(|standing| standing.most + 0.3 * standing.least);
        for side in if yes >= no { [0, 1] } else { [1, 0] } {
            space.narrow(question, side, &mut self.region, &mut self.trail);
            if let witness @ Some(_) = self.below(top + side * words, standings[side], depth)? {
                return Ok(witness);
            }
            space.widen(question, &mut self.region, &mut self.trail);
        }
        self.alive.truncate(top);
        Ok(None)
    }
}
