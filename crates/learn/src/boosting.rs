use apportion_core::{Meter, Random, Result, refuse};
use apportion_forest::{Forest, Link, Outputs};
use rand::RngExt;
use rand::seq::index;

use crate::binned_tree::BinnedTree;
use crate::grow::Grower;
use crate::histogram::Cells;
use crate::{Bins, Growth, Target};

/// Gradient boosting on squared error, or on the log loss for classes.
#[derive(Clone, Debug)]
pub struct Booster {
    /// The most rounds.
    pub rounds: usize,
    /// The learning rate.
    pub rate: f64,
    /// How each tree grows.
    pub growth: Growth,
    /// The share of the rows that each round draws.
    pub row_share: f64,
    /// The share of the features that each tree draws.
    pub feature_share: f64,
    /// The chance that an earlier round is dropped while a new one is fitted (DART).
    pub dropout: f64,
    /// With held-out rows: stop after this many rounds without gain.
    pub patience: usize,
}

impl Default for Booster {
    fn default() -> Self {
        let growth = Growth { max_leaves: 31, min_rows: 20, category_smoothing: 10.0, ..Growth::default() };
        Self {
            rounds: 100,
            rate: 0.1,
            growth,
            row_share: 1.0,
            feature_share: 1.0,
            dropout: 0.0,
            patience: 10,
        }
    }
}

/// A fitted booster.
#[derive(Clone, Debug)]
pub struct Boosted {
    base: Vec<f64>,
    /// Round by round, one per output.
    trees: Vec<BinnedTree>,
    /// Per round.
    scales: Vec<f64>,
}

/// A fit in progress, for callers that step several in lockstep.
pub struct Boosting<'a> {
    booster: &'a Booster,
    bins: &'a Bins,
    target: &'a Target,
    parts: [&'a [u32]; 2],
    grower: Grower<'a>,
    rng: Random,
    /// Rows by outputs.
    margins: Vec<f64>,
    cells: Vec<f64>,
    model: Boosted,
}

impl Booster {
    /// Roughly the nanoseconds of one round on `rows` rows.
    pub fn round_cost(&self, bins: &Bins, rows: usize) -> u64 {
        ((rows + 500) * (bins.width() + 10) * 3) as u64
    }

    /// Starts a fit on the first of `parts`; the second is held out, and may be empty.
    ///
    /// # Errors
    /// A setting is out of range.
    pub fn start<'a>(
        &'a self,
        bins: &'a Bins,
        target: &'a Target,
        parts: [&'a [u32]; 2],
        rng: Random,
    ) -> Result<Boosting<'a>> {
        let Growth { l1, l2, min_gain, .. } = self.growth;
        let is_share = |share: f64| share > 0.0 && share <= 1.0;
        if ![self.rate, self.row_share, self.feature_share, 1.0 - self.dropout].into_iter().all(is_share) {
            refuse!(
                Input,
                "the learning rate and the shares of rows and features must be above 0 and at most 1, and dropout below 1"
            );
        }
        if ![l1, l2, min_gain].iter().all(|penalty| (0.0..f64::INFINITY).contains(penalty)) {
            refuse!(Input, "penalties must be finite and not negative");
        }
        let total = |part: &dyn Fn(f64) -> f64| {
            parts[0]
                .iter()
                .map(|&row| bins.weight(row as usize) * part(target.values[row as usize]))
                .sum::<f64>()
        };
        let count = total(&|_| 1.0).max(1e-6);
        let log_count = |class: usize| total(&|value| f64::from(value == class as f64)).max(1e-6).ln();
        let base = match target.levels() {
            0 => vec![total(&|value| value) / count],
            2 => vec![log_count(1) - log_count(0)],
            levels => (0..levels).map(|class| log_count(class) - count.ln()).collect(),
        };
        let margins = base.repeat(bins.rows());
        let cells = vec![0.0; 3 * bins.rows() * base.len()];
        let model = Boosted { base, trees: Vec::new(), scales: Vec::new() };
        Ok(Boosting {
            booster: self,
            bins,
            target,
            parts,
            grower: Grower::new(bins, &self.growth),
            rng,
            margins,
            cells,
            model,
        })
    }

    /// Fits on the first of `parts`. If the second has rows, the model ends at its best round on them.
    /// Each round advances `meter` by `cost`.
    ///
    /// # Errors
    /// A setting is out of range, or the run was cancelled.
    pub fn fit(
        &self,
        bins: &Bins,
        target: &Target,
        parts: [&[u32]; 2],
        rng: Random,
        meter: &Meter<'_>,
        cost: u64,
    ) -> Result<Boosted> {
        let mut fit = self.start(bins, target, parts, rng)?;
        let mut least = fit.held_out_loss();
        let mut best_scales = Vec::new();
        for round in 0..self.rounds {
            fit.step(meter)?;
            meter.advance(cost)?;
            let loss = fit.held_out_loss();
            if parts[1].is_empty() || loss < least {
                least = loss;
                best_scales.clone_from(&fit.model.scales);
            } else if round + 1 - best_scales.len() >= self.patience {
                break;
            }
        }
        let mut model = fit.model;
        model.trees.truncate(best_scales.len() * model.base.len());
        Ok(Boosted { scales: best_scales, ..model })
    }
}

impl Boosting<'_> {
    /// Adds one round.
    ///
    /// # Errors
    /// The run was cancelled.
    pub fn step(&mut self, meter: &Meter<'_>) -> Result<()> {
        let Booster { rate, dropout, row_share, feature_share, .. } = *self.booster;
        let outputs = self.model.base.len();
        let width = self.bins.width();
        let dropped: Vec<usize> =
            (0..self.model.scales.len()).filter(|_| dropout > 0.0 && self.rng.random_bool(dropout)).collect();
        dropped.iter().for_each(|&round| self.add_round(round, -self.model.scales[round]));
        let (mut inside, mut outside): (Vec<u32>, Vec<u32>) = match row_share {
            1.0 => (self.parts[0].to_vec(), Vec::new()),
            _ => self.parts[0].iter().partition(|_| self.rng.random_bool(row_share)),
        };
        outside.extend(self.parts[1]);
        self.fill_cells(&inside);
        // The new round and the dropped ones together weigh what the dropped ones did.
        let (scale, kept) = match dropped.len() as f64 {
            0.0 => (rate, 1.0),
            count => (rate / (count + rate), count / (count + rate)),
        };
        for (output, numbers) in self.cells.chunks(3 * self.bins.rows()).enumerate() {
            let mut features =
                index::sample(&mut self.rng, width, (feature_share * width as f64).ceil() as usize)
                    .into_vec();
            let mut rows = if output + 1 == outputs { std::mem::take(&mut inside) } else { inside.clone() };
            let tree = self.grower.grow(
                &mut rows,
                Cells { numbers, stride: 3 },
                &mut features,
                &mut self.rng,
                meter,
            )?;
            let mut add = |row: u32, node| {
                self.margins[row as usize * outputs + output] += scale * tree.values(node)[0]
            };
            for (index, leaf) in tree.nodes.iter().enumerate().filter(|(_, node)| node.fork.is_none()) {
                rows[leaf.rows.clone()].iter().for_each(|&row| add(row, index));
            }
            outside.iter().for_each(|&row| add(row, tree.reach(self.bins, row, usize::MAX)));
            self.model.trees.push(tree);
        }
        self.model.scales.push(scale);
        for round in dropped {
            self.model.scales[round] *= kept;
            self.add_round(round, self.model.scales[round]);
        }
        Ok(())
    }

    fn add_round(&mut self, round: usize, scale: f64) {
        let outputs = self.model.base.len();
        for (output, tree) in self.model.trees[round * outputs..][..outputs].iter().enumerate() {
            for &row in self.parts.into_iter().flatten() {
                self.margins[row as usize * outputs + output] +=
                    scale * tree.values(tree.reach(self.bins, row, usize::MAX))[0];
            }
        }
    }

    fn fill_cells(&mut self, rows: &[u32]) {
        let outputs = self.model.base.len();
        let all_rows = self.bins.rows();
        let cells = self.cells.as_chunks_mut::<3>().0;
        let mut chances = Vec::new();
        for row in rows.iter().map(|&row| row as usize) {
            let margins = &self.margins[row * outputs..][..outputs];
            let truth = self.target.values[row];
            match self.target.levels() {
                0 => cells[row] = [1.0, 1.0, truth - margins[0]],
                2 => {
                    let chance = 1.0 / (1.0 + (-margins[0]).exp());
                    cells[row] = [1.0, (chance * (1.0 - chance)).max(1e-16), truth - chance];
                }
                levels => {
                    Link::Softmax(1.0).probabilities(margins, &mut chances);
                    // Moving all classes at once overshoots by this factor.
                    let overshoot = levels as f64 / (levels - 1).max(1) as f64;
                    for (class, chance) in chances.iter().enumerate() {
                        cells[class * all_rows + row] = [
                            1.0,
                            (overshoot * chance * (1.0 - chance)).max(1e-16),
                            f64::from(class as f64 == truth) - chance,
                        ];
                    }
                }
            }
        }
        for cells in self.cells.chunks_mut(3 * all_rows) {
            self.bins.weigh(cells, 3, rows.iter().map(|&row| row as usize));
        }
    }

    /// Adds a fixed amount to each row's first margin, which the model then leaves out.
    #[must_use]
    pub fn with_offset(mut self, amounts: &[f64]) -> Self {
        self.margins
            .iter_mut()
            .step_by(self.model.base.len())
            .zip(amounts)
            .for_each(|(margin, amount)| *margin += amount);
        self
    }

    /// The summed squared error or log loss of the held-out rows.
    pub fn held_out_loss(&self) -> f64 {
        let outputs = self.model.base.len();
        let link = link(self.target);
        self.parts[1]
            .iter()
            .map(|&row| {
                link.loss(
                    &self.margins[row as usize * outputs..][..outputs],
                    self.target.values[row as usize],
                ) * self.bins.weight(row as usize)
            })
            .sum()
    }

    /// The model so far.
    pub fn finish(self) -> Boosted {
        self.model
    }
}

fn link(target: &Target) -> Link {
    match target.levels() {
        0 => Link::Identity,
        2 => Link::Logistic(1.0),
        _ => Link::Softmax(1.0),
    }
}

impl Boosted {
    /// How many rounds it has.
    pub fn rounds(&self) -> usize {
        self.scales.len()
    }

    /// Each split's feature, gain and cover.
    pub fn splits(&self) -> impl Iterator<Item = (usize, f64, f64)> {
        self.trees
            .iter()
            .flat_map(|tree| &tree.nodes)
            .filter_map(|node| node.fork.map(|(cut, _)| (cut.feature, cut.gain, node.total[1])))
    }

    /// The model, for the bins and the target that it was fitted on.
    ///
    /// # Errors
    /// Training diverged.
    pub fn forest(&self, bins: &Bins, target: &Target) -> Result<Forest> {
        let count = self.base.len();
        let trees = self
            .trees
            .iter()
            .enumerate()
            .map(|(at, tree)| tree.to_tree(bins, at % count, self.scales[at / count]));
        let outputs = Outputs::numbered(self.base.clone(), link(target));
        let outputs = target.classes.clone().map_or(outputs.clone(), |classes| outputs.with_classes(classes));
        Forest::new("Apportion, boosted trees", bins.schema.clone(), outputs, trees.collect::<Result<_>>()?)
    }
}
