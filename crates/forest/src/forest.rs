use std::fmt;
use std::sync::Arc;

use apportion_core::{Label, Result, Table, listing, refuse};

use crate::steps::LazySteps;
use crate::{
    Arithmetic, Binding, Block, ClassRule, Counter, Cut, Decision, Guard, Layout, Link, Node, Outputs,
    Schema, Split, Tree,
};

/// A tree ensemble whose raw output is a base value plus the sum of its trees.
#[derive(Clone, Debug, PartialEq)]
pub struct Forest {
    origin: String,
    schema: Schema,
    outputs: Outputs,
    trees: Vec<Tree>,
    counters: Vec<Counter>,
    layout: Arc<Layout>,
    arithmetic: Arithmetic,
    class_rule: ClassRule,
    /// By feature, ascending.
    guards: Vec<Guard>,
    /// Whether its features, though unnamed, go by the numbers `0`, `1` and so on in a table that has such columns.
    pub(crate) has_numbered_columns: bool,
    pub(crate) steps: LazySteps,
}

impl Forest {
    /// Puts a forest together. `origin` says, for people, where it came from.
    ///
    /// # Errors
    /// A tree uses a feature or an output that does not exist.
    pub fn new(
        origin: impl Into<String>,
        schema: Schema,
        outputs: Outputs,
        trees: Vec<Tree>,
    ) -> Result<Self> {
        Self::with_counters(origin, schema, outputs, trees, Vec::new())
    }

    /// The same, for trees that also split on `counters`, whose signals follow the features'.
    ///
    /// # Errors
    /// A tree or a counter uses something that does not exist.
    pub fn with_counters(
        origin: impl Into<String>,
        schema: Schema,
        outputs: Outputs,
        trees: Vec<Tree>,
        counters: Vec<Counter>,
    ) -> Result<Self> {
        schema.check()?;
        outputs.check()?;
        let signals = schema.width + counters.len();
        for (index, tree) in trees.iter().enumerate() {
            let limit = if tree.is_linear() { schema.width } else { signals };
            if let Some(signal) = tree.signals().find(|&signal| signal as usize >= limit) {
                refuse!(
                    Model,
                    "tree {index} uses feature {signal}, which is out of range: there are {}",
                    schema.width
                );
            }
            if tree.outputs().end > outputs.base.len() {
                refuse!(
                    Model,
                    "tree {index} adds to an output out of range: there are {}",
                    outputs.base.len()
                );
            }
        }
        counters.iter().try_for_each(|counter| counter.check(schema.width))?;
        let counted = counters.iter().flat_map(Counter::features).chain(schema.width as u32..signals as u32);
        let layout = Arc::new(Layout::new(trees.iter().flat_map(Tree::signals).chain(counted), signals));
        Ok(Self {
            origin: origin.into(),
            schema,
            outputs,
            trees,
            counters,
            layout,
            arithmetic: Arithmetic::Double,
            class_rule: ClassRule::default(),
            guards: Vec::new(),
            has_numbered_columns: false,
            steps: LazySteps::default(),
        })
    }

    /// The same forest, adding and deciding as its library does. By default that is in double precision, and for the
    /// first of the largest scores.
    #[must_use]
    pub fn with_rules(self, arithmetic: Arithmetic, decision: Decision) -> Self {
        Self { arithmetic, class_rule: ClassRule { decision, ..self.class_rule }, ..self }
    }

    /// The same classifier, choosing the class whose probability is the largest multiple of its threshold. With none, it
    /// follows its [`Decision`].
    ///
    /// # Errors
    /// There is not one threshold per class, or one is negative.
    pub fn with_thresholds(self, thresholds: Vec<f64>) -> Result<Self> {
        let is_sound = thresholds.iter().all(|threshold| threshold.is_finite() && *threshold >= 0.0);
        if !(thresholds.is_empty() || (is_sound && thresholds.len() == self.outputs.class_labels()?.len())) {
            refuse!(
                Model,
                "the model needs a threshold of zero or more per class, but has {}",
                listing(&thresholds)
            );
        }
        Ok(Self { class_rule: ClassRule { thresholds, ..self.class_rule }, ..self })
    }

    /// The same classifier, choosing between its two classes by `cut`.
    ///
    /// # Errors
    /// It has more than two scores, or the cut names no class or no finite number.
    pub fn with_cut(self, cut: Option<Cut>) -> Result<Self> {
        let scores = self.outputs.base.len();
        let has_two_classes = scores == 2 || (scores == 1 && self.outputs.link != Link::Probability);
        if cut.is_some_and(|cut| !has_two_classes || cut.class > 1 || !cut.at_least.is_finite()) {
            refuse!(Model, "a cut must be a finite number, between two classes");
        }
        let rounded = |cut: Cut| Cut::where_first(cut.class, |score| f64::from(score as f32) >= cut.at_least);
        let cut = if self.arithmetic.is_single() { cut.map(rounded) } else { cut };
        Ok(Self { class_rule: ClassRule { cut, ..self.class_rule }, ..self })
    }

    /// The same forest, adding in `arithmetic` and choosing its class by `rule`.
    pub(crate) fn deciding(self, arithmetic: Arithmetic, rule: ClassRule) -> Result<Self> {
        self.with_rules(arithmetic, rule.decision).with_thresholds(rule.thresholds)?.with_cut(rule.cut)
    }

    /// How a classifier's raw output gives its class.
    pub fn class_rule(&self) -> &ClassRule {
        &self.class_rule
    }

    /// The same forest, refusing the cells that `guards` refuse.
    ///
    /// # Errors
    /// A guard's feature does not exist.
    pub fn with_guards(self, mut guards: Vec<Guard>) -> Result<Self> {
        if guards.iter().any(|guard| guard.split.signal as usize >= self.schema.width) {
            refuse!(Model, "a rule for cells names a feature that is out of range");
        }
        guards.sort_by_key(|guard| guard.split.signal);
        Ok(Self { guards, ..self })
    }

    /// See [`with_thresholds`](Self::with_thresholds).
    pub fn thresholds(&self) -> &[f64] {
        &self.class_rule.thresholds
    }

    /// The rules by which cells are refused, in the order of their features.
    pub fn guards(&self) -> &[Guard] {
        &self.guards
    }

    /// The splits of all trees.
    pub fn splits(&self) -> impl Iterator<Item = &Split> {
        self.trees.iter().flat_map(Tree::nodes).filter_map(|node| match node {
            Node::Split { split, .. } => Some(split),
            Node::Leaf(_) => None,
        })
    }

    pub(crate) fn with_numbered_columns(self, has_numbered_columns: bool) -> Self {
        Self { has_numbered_columns, ..self }
    }

    /// How its library adds the trees.
    pub fn arithmetic(&self) -> Arithmetic {
        self.arithmetic
    }

    /// How its library picks a class.
    pub fn decision(&self) -> Decision {
        self.class_rule.decision
    }

    /// For each feature, its column in a table. See [`Schema::locate`].
    ///
    /// # Errors
    /// A column is missing or ambiguous, or the widths differ.
    pub fn locate(&self, columns: Option<&[String]>, width: usize) -> Result<Vec<usize>> {
        let by_number = || {
            let names = (0..self.schema.width).map(|feature| feature.to_string()).collect();
            Schema { names: Some(names), ..Schema::numeric(self.schema.width) }
                .locate(Some(columns?), width)
                .ok()
        };
        match self.has_numbered_columns.then(by_number).flatten() {
            Some(positions) => Ok(positions),
            None => self.schema.locate(columns, width),
        }
    }

    /// The same forest, with its classes named.
    #[must_use]
    pub fn with_classes(self, classes: Vec<Label>) -> Self {
        Self { outputs: self.outputs.with_classes(classes), ..self }
    }

    /// The library and the kind of model, such as `XGBoost 3.4.1, binary:logistic`.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// The columns that the forest expects.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// What the trees add to.
    pub fn outputs(&self) -> &Outputs {
        &self.outputs
    }

    /// The trees.
    pub fn trees(&self) -> &[Tree] {
        &self.trees
    }

    /// The statistics of category combinations that splits may test.
    pub fn counters(&self) -> &[Counter] {
        &self.counters
    }

    /// The counter behind `signal`, or `None` if it is a plain feature.
    pub fn counter(&self, signal: u32) -> Option<&Counter> {
        self.counters.get((signal as usize).checked_sub(self.schema.width)?)
    }

    /// The signals that the trees need.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Whether the model recorded how much training data reached its nodes.
    pub fn has_covers(&self) -> bool {
        let mut splitting = self.trees.iter().filter(|tree| tree.depth() > 0).peekable();
        splitting.peek().is_none() || splitting.any(|tree| tree.covers()[0] > 0.0)
    }

    /// The same trees, with covers counted from weighted rows.
    #[must_use]
    pub fn recounted(&self, rows: &Block, weights: &[f64]) -> Self {
        let mut forest = self.clone();
        for tree in &mut forest.trees {
            let mut covers = vec![0.0; tree.nodes().len()];
            for (row, weight) in weights.iter().enumerate() {
                covers[tree.reach(|signal| rows.get(signal, row)).0] += weight;
            }
            tree.recount(covers);
        }
        forest
    }

    /// The same trees, with covers that count the rows of `table`.
    ///
    /// # Errors
    /// The table does not fit the model, or is empty.
    pub fn counted_from(&self, table: &Table<'_>) -> Result<Self> {
        if table.rows() == 0 {
            refuse!(Input, "there are no rows to count");
        }
        Ok(self.recounted(&self.bind(table)?.read(0..table.rows())?, &vec![1.0; table.rows()]))
    }

    /// A forest of other trees, on the same features and outputs, and by the same rules.
    ///
    /// # Errors
    /// A tree uses something that does not exist.
    pub fn with_trees(&self, origin: String, trees: Vec<Tree>) -> Result<Self> {
        let forest = Self::with_counters(
            origin,
            self.schema.clone(),
            self.outputs.clone(),
            trees,
            self.counters.clone(),
        )?;
        Ok(Self {
            arithmetic: self.arithmetic,
            class_rule: self.class_rule.clone(),
            guards: self.guards.clone(),
            has_numbered_columns: self.has_numbered_columns,
            ..forest
        })
    }

    /// Matches the table's columns to the features, to read those that the trees need.
    ///
    /// # Errors
    /// A column is missing or ambiguous.
    pub fn bind<'a>(&'a self, table: &'a Table<'a>) -> Result<Binding<'a>> {
        Binding::new(self, table, self.layout.clone())
    }

    /// Like [`bind`](Self::bind), but reads every feature.
    ///
    /// # Errors
    /// A column is missing or ambiguous.
    pub fn bind_all<'a>(&'a self, table: &'a Table<'a>) -> Result<Binding<'a>> {
        let signals = self.schema.width + self.counters.len();
        Binding::new(self, table, Arc::new(Layout::new(0..signals as u32, signals)))
    }

    /// Rows that are encoded already, as a block.
    pub(crate) fn block_of(&self, rows: ndarray::ArrayView2<'_, f64>) -> Block {
        let mut block = Block::zeros(self.layout.clone(), rows.nrows());
        for &feature in
            self.layout.signals().iter().take_while(|&&signal| (signal as usize) < self.schema.width)
        {
            block
                .column_mut(feature)
                .iter_mut()
                .zip(rows.column(feature as usize))
                .for_each(|(out, cell)| *out = *cell);
        }
        self.count_into(&mut block);
        block
    }

    /// Fills in the counters' signals from the features in `block`.
    pub(crate) fn count_into(&self, block: &mut Block) {
        if !self.counters.is_empty() {
            crate::counter::count_into(&self.counters, self.schema.width as u32, block);
        }
    }

    /// The facts that a person wants to know first.
    pub fn overview(&self) -> Overview<'_> {
        Overview(self)
    }
}

/// A forest described in a few lines.
pub struct Overview<'a>(&'a Forest);

impl fmt::Display for Overview<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Forest { origin, schema, outputs, trees, layout, .. } = self.0;
        let leaves: usize = trees.iter().map(Tree::leaves).sum();
        let depth = trees.iter().map(Tree::depth).max().unwrap_or(0);
        let used = layout.signals().iter().filter(|&&signal| (signal as usize) < schema.width).count();
        writeln!(out, "model     {}", origin.escape_debug())?;
        writeln!(out, "trees     {}, with {leaves} leaves, up to depth {depth}", trees.len())?;
        writeln!(out, "features  {}, {used} used, {} categorical", schema.width, schema.encodings.len())?;
        match &schema.names {
            Some(names) => writeln!(out, "          {}", listing(names))?,
            None => writeln!(out, "          unnamed, so columns match by position")?,
        }
        write!(out, "output    {}", outputs.link.unit())?;
        if let Some(names) = &outputs.names {
            write!(out, ", {} values: {}", names.len(), listing(names))?;
        }
        if let Some(cut) = self.0.describe_cut() {
            write!(out, "\n          {}", cut.escape_debug())?;
        }
        if trees.iter().any(Tree::is_linear) || !self.0.has_covers() {
            let reason = if self.0.has_covers() { "has linear leaves" } else { "holds no covers" };
            write!(out, "\nnote      the model {reason}, so explaining it needs background rows")?;
        }
        Ok(())
    }
}
