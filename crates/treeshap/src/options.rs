use apportion_core::{Column, Players, Semivalue, Table, named_choice};

use crate::SimdLevel;

named_choice! {
    /// The floating-point type of the values.
    Precision as "dtype" {
        /// About 15 digits.
        #[default]
        F64 = "float64",
        /// About 6 digits, in half the memory. Rows are routed exactly all the same.
        F32 = "float32",
    }
}

named_choice! {
    /// What stands in for a feature that is left out.
    Removal as "removal" {
        /// Interventional if there is a background, else path-dependent.
        #[default]
        Auto = "auto",
        /// Both branches of its splits, weighed by their covers.
        PathDependent = "path_dependent",
        /// Its value in each background row.
        Interventional = "interventional",
        /// Each leaf counts by its share of the background rows that fit the leaf on the known features.
        Leaf = "leaf",
        /// The same shares, scaled to sum to one in each tree.
        LeafNormalized = "leaf_normalized",
        /// The mean output of the background rows that share the row's bins on the known features.
        Discrete = "discrete",
    }
}

named_choice! {
    /// Which output is explained.
    Output as "output" {
        /// The sum of the trees.
        #[default]
        Raw = "raw",
        /// A classifier's probabilities.
        Probability = "probability",
        /// Minus the logarithm of the probability of each row's label.
        LogLoss = "log_loss",
        /// The score before the link. For trees that is the raw output, and it is the same by every route.
        Margin = "margin",
    }
}

named_choice! {
    /// How the Ranker moves.
    Optimizer as "optimizer" {
        /// Adam, which scales each feature's step by its own gradients.
        #[default]
        Adam = "adam",
        /// Plain gradient ascent.
        Ascent = "ascent",
    }
}

/// What a [`TreeExplainer`](crate::TreeExplainer) computes.
#[derive(Clone, Debug)]
pub struct TreeOptions {
    /// What stands in for a feature that is left out.
    pub removal: Removal,
    /// How coalitions are weighed.
    pub value: Semivalue,
    /// Who gets credit; by default each feature.
    pub players: Option<Players>,
    /// Which output is explained.
    pub output: Output,
    /// The type of the values.
    pub precision: Precision,
    /// For [`Removal::Discrete`]: numeric columns with more distinct values are cut into this many bins.
    pub bins: usize,
    /// The vector instructions; by default [`SimdLevel::detect`].
    pub simd: Option<SimdLevel>,
}

impl Default for TreeOptions {
    fn default() -> Self {
        Self {
            removal: Removal::Auto,
            value: Semivalue::Shapley,
            players: None,
            output: Output::Raw,
            precision: Precision::F64,
            bins: 10,
            simd: None,
        }
    }
}

/// Rows to explain. A plain `&Table` converts to it.
#[derive(Clone, Copy, Debug)]
pub struct Rows<'a> {
    /// The features.
    pub table: &'a Table<'a>,
    /// Each row's true class, for [`Output::LogLoss`].
    pub labels: Option<&'a Column<'a>>,
}

impl<'a> From<&'a Table<'a>> for Rows<'a> {
    fn from(table: &'a Table<'a>) -> Self {
        Self { table, labels: None }
    }
}
