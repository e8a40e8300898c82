//! Companion rules: rows are grouped by the features that the model leans on, and each group gets a small tree.

mod cocluster;
mod small_tree;
mod stated;

use std::fmt;

use apportion_core::{Explanation, Label, Meter, Result, Run, Table, first_largest, refuse, saved};
use apportion_forest::{Schema, Split};
use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};

use self::cocluster::{Coclusters, affinities, nearest};
pub use self::small_tree::SmallTree;
pub use self::stated::{Fallback, Rules, StatedRule};
use crate::{Dataset, Target};

const FORMAT: saved::Format = saved::Format { name: "companions", version: 1 };
const RESTARTS: usize = 30;
/// Smaller clusters are dissolved.
const FEWEST_ROWS: usize = 3;

/// Rows that lean on the same features.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cluster {
    /// The features that its tree may use.
    pub features: Vec<usize>,
    /// Each feature's mean relative importance in it, from 0 to 1.
    pub profile: Vec<f64>,
    /// The standard deviation of the same.
    pub spread: Vec<f64>,
    /// Its tree.
    pub tree: SmallTree,
}

/// A few small trees that mimic a classifier.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Companions {
    schema: Schema,
    classes: Vec<Label>,
    has_gaps: Vec<bool>,
    /// Clusters by features: a row's relative importances times this are its similarities.
    routing: Array2<f64>,
    clusters: Vec<Cluster>,
}

/// What a companion says of one row.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    /// The row's cluster.
    pub cluster: usize,
    /// The tests on its path, in words.
    pub conditions: Vec<String>,
    /// The position of the class that they lead to.
    pub class: usize,
    /// The share of the training rows on that path that had it.
    pub purity: f64,
}

/// Each value's size over the row's largest; across outputs, the largest counts.
fn relative_importance(explanation: &Explanation) -> Array2<f64> {
    let size = |(row, feature)| {
        (0..explanation.outputs())
            .map(|output| explanation.values.get((row, feature, output)).abs())
            .fold(0.0, f64::max)
    };
    let mut sizes = Array2::from_shape_fn((explanation.rows(), explanation.feature_names.len()), size);
    for mut row in sizes.rows_mut() {
        row /= row.fold(f64::MIN_POSITIVE, |largest, &size| largest.max(size));
    }
    sizes
}

impl Companions {
    /// `explanation` explains `data`, and `target` holds the classes to mimic: as a rule, the model's own.
    ///
    /// # Errors
    /// The three do not agree in size, or the run was cancelled.
    pub fn fit(explanation: &Explanation, data: &Dataset, target: &Target, run: &Run) -> Result<Self> {
        let sizes = relative_importance(explanation);
        let Some(classes) = target
            .classes
            .clone()
            .filter(|_| sizes.dim() == (data.rows(), data.width()) && target.values.len() == data.rows())
        else {
            refuse!(Input, "companion rules need a class and a value per column for each row, so no groups");
        };
        let mass = &sizes / sizes.sum().max(f64::MIN_POSITIVE);
        let restart = |index, meter: &Meter<'_>| {
            Coclusters::find(mass.view(), &mut run.rng("coclusters", index), meter)
        };
        let mut tried = run.stage(0.0, 0.7).map(0..RESTARTS, 500 * mass.len() as u64, restart)?;
        let best = tried.swap_remove(first_largest(
            &tried.iter().map(|clustering| clustering.tau(mass.view())).collect::<Vec<_>>(),
        ));
        let table = best.table(mass.view());
        let routing = affinities(&table, &table.sum_axis(Axis(0)).to_vec()).select(Axis(1), &best.columns);
        let (routing, members) = without_small_clusters(routing, &sizes);

        let fit = |(index, rows): (usize, &Vec<u32>), meter: &Meter<'_>| {
            let cluster_sizes =
                sizes.select(Axis(0), &rows.iter().map(|&row| row as usize).collect::<Vec<_>>());
            let profile = (cluster_sizes.sum_axis(Axis(0)) / rows.len() as f64).to_vec();
            let spread = cluster_sizes.std_axis(Axis(0), 0.0).to_vec();
            let is_kept = |&feature: &usize| {
                let block: Vec<f64> = (0..profile.len())
                    .filter(|&other| best.columns[other] == best.columns[feature] && profile[other] > 0.0)
                    .map(|other| profile[other])
                    .collect();
                profile[feature] > 0.0
                    && profile[feature] * block.len() as f64 >= block.iter().sum::<f64>() - 1e-12
            };
            let features: Vec<usize> = (0..profile.len()).filter(is_kept).collect();
            let tree = SmallTree::fit(
                &data.take(rows),
                &target.take(rows),
                &features,
                &mut run.rng("companion", index),
                meter,
            )?;
            Ok(Cluster { features, profile, spread, tree })
        };
        let clusters = run.stage(0.7, 1.0).map(members.iter().enumerate(), 100 * mass.len() as u64, fit)?;
        let has_gaps =
            (0..data.width()).map(|feature| data.column(feature).iter().any(|cell| cell.is_nan())).collect();
        Ok(Self { schema: data.schema().clone(), classes, has_gaps, routing, clusters })
    }

    /// The rule for each row of `table`, which `explanation` explains.
    ///
    /// # Errors
    /// The table or the explanation does not fit.
    pub fn rules(&self, explanation: &Explanation, table: &Table<'_>) -> Result<Vec<Rule>> {
        let data = Dataset::like(&self.schema, table)?;
        let sizes = relative_importance(explanation);
        let names = self.schema.feature_names();
        if sizes.dim() != (data.rows(), data.width()) {
            refuse!(Input, "the explanation does not have a value for each cell of the table");
        }
        let rule = |(row, (cluster, _)): (usize, (usize, f64))| {
            let (leaf, path) = self.clusters[cluster].tree.follow(|feature| data.column(feature)[row]);
            let words = |(split, left): (&Split, bool)| {
                let feature = split.signal as usize;
                small_tree::condition(
                    &self.schema,
                    &names[feature],
                    split,
                    left,
                    data.column(feature)[row].is_nan(),
                )
            };
            Rule {
                cluster,
                conditions: path.into_iter().map(words).collect(),
                class: leaf.class,
                purity: leaf.purity,
            }
        };
        Ok(nearest(sizes.view(), &self.routing).into_iter().enumerate().map(rule).collect())
    }

    /// The clusters.
    pub fn clusters(&self) -> &[Cluster] {
        &self.clusters
    }

    /// The classes.
    pub fn classes(&self) -> &[Label] {
        &self.classes
    }

    /// Calls `visit` for each node of a cluster's tree in pre-order, with its depth and the condition that leads to it.
    pub fn each_node(&self, cluster: usize, visit: &mut dyn FnMut(usize, &str, &SmallTree)) {
        let names = self.schema.feature_names();
        let mut pending = vec![(0, String::new(), &self.clusters[cluster].tree)];
        while let Some((depth, condition, node)) = pending.pop() {
            visit(depth, &condition, node);
            for (split, sides) in node.fork.iter() {
                let words = |left| {
                    small_tree::condition(
                        &self.schema,
                        &names[split.signal as usize],
                        split,
                        left,
                        self.has_gaps[split.signal as usize],
                    )
                };
                pending.extend([(depth + 1, words(false), &sides[1]), (depth + 1, words(true), &sides[0])]);
            }
        }
    }

    /// The model in a versioned format.
    pub fn to_bytes(&self) -> Vec<u8> {
        FORMAT.write(self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    /// The bytes are damaged, or from a newer version.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let companions: Self = FORMAT.read(bytes)?;
        companions.schema.check()?;
        let width = companions.schema.width;
        let clusters = &companions.clusters;
        let is_sound = companions.routing.dim() == (clusters.len(), width)
            && companions.has_gaps.len() == width
            && clusters.iter().all(|Cluster { features, profile, spread, tree }| {
                features.iter().all(|&feature| feature < width)
                    && [profile.len(), spread.len()] == [width; 2]
                    && tree.reads_within(width, companions.classes.len())
            });
        if !is_sound || clusters.is_empty() {
            refuse!(Model, "the saved companions are damaged");
        }
        Ok(companions)
    }
}

/// The routing, and each cluster's rows, largest cluster first.
fn without_small_clusters(mut routing: Array2<f64>, sizes: &Array2<f64>) -> (Array2<f64>, Vec<Vec<u32>>) {
    loop {
        let mut members = vec![Vec::new(); routing.nrows()];
        (0..).zip(nearest(sizes.view(), &routing)).for_each(|(row, (cluster, _))| members[cluster].push(row));
        let mut order: Vec<usize> = (0..members.len()).collect();
        order.sort_by_key(|&cluster| std::cmp::Reverse(members[cluster].len()));
        order.truncate(members.iter().filter(|rows| rows.len() >= FEWEST_ROWS).count().max(1));
        routing = routing.select(Axis(0), &order);
        if order.len() == members.len() {
            return (
                routing,
                order.into_iter().map(|cluster| std::mem::take(&mut members[cluster])).collect(),
            );
        }
    }
}

impl fmt::Display for Companions {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = self.schema.feature_names();
        let mut lines = Vec::new();
        for (index, Cluster { features, profile, tree, .. }) in self.clusters.iter().enumerate() {
            let mut leading = features.clone();
            leading.sort_by(|&a, &b| profile[b].total_cmp(&profile[a]));
            let leading: Vec<String> = leading
                .iter()
                .take(4)
                .map(|&feature| format!("{} ({:.2})", names[feature], profile[feature]))
                .collect();
            lines.push(format!(
                "cluster {index}: {} rows, leaning on {}",
                tree.rows,
                if leading.is_empty() { "nothing".into() } else { leading.join(", ") }
            ));
            self.each_node(index, &mut |depth, condition, node| {
                let verdict =
                    format!("{} ({:.0}% of {})", self.classes[node.class], 100.0 * node.purity, node.rows);
                match (depth, &node.fork) {
                    (0, None) => lines.push(format!("  always {verdict}")),
                    (0, _) => {}
                    (_, None) => lines.push(format!("{}if {condition}: {verdict}", "  ".repeat(depth))),
                    _ => lines.push(format!("{}if {condition}", "  ".repeat(depth))),
                }
            });
        }
        out.write_str(&lines.join("\n"))
    }
}
