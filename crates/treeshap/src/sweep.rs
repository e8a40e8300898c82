//! Dividing a table and a forest into tasks. How it is divided never changes a bit of the result.

use apportion_core::{Meter, Result, Run, memory, refuse};
use apportion_forest::{Binding, Block, WORD_ROWS};
use ndarray::Array2;

use crate::columns::Columns;
use crate::credits::Credits;
use crate::explainer::Kernel;
use crate::flat::FlatTree;
use crate::path::{CACHED_ROWS, FEW_ROWS, TABLE_ROWS, Tables};
use crate::runs::runs;
use crate::{Output, Removal, Rows, TreeExplainer};

/// With too few rows to share out, trees are shared out in groups of about this much work per row.
const GROUP_WORK: u64 = 1 << 14;

/// What a kernel is to do, besides its rows.
pub(crate) struct Task<'a> {
    pub explainer: &'a TreeExplainer,
    pub trees: &'a [FlatTree],
    pub columns: &'a Columns,
    /// If set, the task is for all trees.
    pub tables: Option<&'a Tables>,
    /// The rows that a task would have on one thread. Kernels choose their method by this: the task's own rows
    /// would make the choice depend on the threads.
    pub nominal_rows: usize,
    /// For the log loss, the class of each of the task's rows.
    pub classes: &'a [usize],
    pub meter: &'a Meter<'a>,
    cost: u64,
}

impl Task<'_> {
    /// Reports that `rows` rows have been through `forks` forks.
    #[inline]
    pub fn advance(&self, forks: usize, rows: usize) -> Result<()> {
        self.meter.advance((forks * rows) as u64 * self.cost)
    }
}

/// One pass of an explainer over a table.
pub(crate) struct Sweep<'a> {
    explainer: &'a TreeExplainer,
    pub binding: Binding<'a>,
    pub columns: &'a Columns,
    /// Whether the table has column names.
    pub named: bool,
    classes: Vec<usize>,
    tables: Option<&'a Tables>,
}

impl<'a> Sweep<'a> {
    pub fn new(
        explainer: &'a TreeExplainer,
        rows: Rows<'a>,
        columns: &'a Columns,
        run: &Run,
    ) -> Result<Self> {
        let forest = explainer.forest();
        let classes = match (explainer.output, rows.labels) {
            (Output::LogLoss, Some(labels)) => forest
                .outputs()
                .truths(labels, rows.table.rows())?
                .into_iter()
                .map(|class| class as usize)
                .collect(),
            (Output::LogLoss, None) => {
                refuse!(Input, "output \"log_loss\" needs the true labels of the rows")
            }
            (_, Some(_)) => refuse!(Input, "labels are used only with output \"log_loss\""),
            (_, None) => Vec::new(),
        };
        let binding = if explainer.removal == Removal::Discrete {
            forest.bind_all(rows.table)?
        } else {
            forest.bind(rows.table)?
        };
        let tables = match &explainer.kernel {
            Kernel::Path(kernel) => kernel.tables(explainer, columns, binding.rows(), run)?,
            _ => None,
        };
        Ok(Self { explainer, binding, columns, named: rows.table.names().is_some(), classes, tables })
    }

    /// Rows by outputs.
    pub fn base_values(&self) -> Array2<f64> {
        let base = self.explainer.expected_value();
        let shape = (self.binding.rows(), self.explainer.outputs());
        Array2::from_shape_fn(shape, |(row, output)| base[self.classes.get(row).copied().unwrap_or(output)])
    }

    /// The most rows that suit the kernel.
    fn most_rows(&self) -> usize {
        let explainer = self.explainer;
        let row_bytes = row_bytes(explainer, self.columns);
        // Path kernels want their rows in the cache, but enough of them to share the work of preparing a tree.
        // The others want many, to share the background's work.
        let most = match explainer.kernel.background() {
            None if self.tables.is_some() => TABLE_ROWS.min(fitting_rows(explainer, self.columns)),
            None => {
                ((1 << 18) / row_bytes).clamp(256, CACHED_ROWS).min(fitting_rows(explainer, self.columns))
            }
            Some(kernel) => kernel.chunk_rows().min((1 << 26) / row_bytes),
        };
        most.max(WORD_ROWS) / WORD_ROWS * WORD_ROWS
    }

    /// How many rows go into a task: as many as suit the kernel, while giving each of `threads` a task.
    pub fn chunk_rows(&self, threads: usize) -> usize {
        let tasks =
            self.binding.rows().div_ceil(self.most_rows()).next_multiple_of(threads.min(1 << 16)).max(1);
        self.binding.rows().div_ceil(tasks).max(1).next_multiple_of(WORD_ROWS)
    }

    /// Computes the credits of each run of `chunk_rows` rows, hands them to `deliver` with that run's entry of
    /// `parts`, and passes what it returns to `fold`, in order.
    pub fn run<P: Send, R: Send>(
        &self,
        run: &Run,
        chunk_rows: usize,
        mut parts: impl ExactSizeIterator<Item = P> + Send,
        deliver: impl Fn(P, &Credits) -> R + Sync,
        mut fold: impl FnMut(R) + Send,
    ) -> Result<()> {
        let Self { explainer, ref binding, columns, ref classes, tables, .. } = *self;
        let rows = binding.rows();
        let outputs = explainer.outputs();
        let trees = &explainer.flat.trees;
        let working = [run.threads().min(parts.len()), chunk_rows, outputs, columns.count()];
        memory::ensure_fits(&working, 16, "the working space", "use fewer threads, or group the features")?;
        let cost = explainer.kernel.background().map_or(1, |kernel| kernel.cost())
            * if columns.has_pairs() { 4 } else { 1 };
        let total = (explainer.flat.forks().max(1) * rows) as u64 * cost;
        let nominal_rows = rows.min(self.most_rows());
        let compute = |trees: &[FlatTree], first: usize, block: &Block, meter: &Meter<'_>| {
            let classes = classes.get(first..first + block.rows()).unwrap_or(&[]);
            let task = Task { explainer, trees, columns, tables, nominal_rows, classes, meter, cost };
            let mut credits = Credits::zeros(outputs, columns.count(), block.rows());
            explainer.kernel.credit(&task, block, &mut credits).map(|()| credits)
        };
        let finish = |part, mut credits: Credits| {
            credits.settle(columns, explainer.flat.mirrored);
            deliver(part, &credits)
        };
        // The discrete game is not a sum over trees.
        if rows > WORD_ROWS || explainer.removal == Removal::Discrete {
            let work = |(index, part): (usize, P), meter: &Meter<'_>| {
                let first = index * chunk_rows;
                Ok(finish(
                    part,
                    compute(trees, first, &binding.read(first..rows.min(first + chunk_rows))?, meter)?,
                ))
            };
            return run.fold(parts.enumerate(), total, work, fold);
        }
        let Some(part) = parts.next() else { return Ok(()) };
        let block = binding.read(0..rows)?;
        if let Kernel::Path(kernel) = &explainer.kernel
            && rows < FEW_ROWS
            && !columns.has_pairs()
        {
            fold(finish(part, kernel.credit_few(explainer, &block, run)?));
            return Ok(());
        }
        let mut sum = Credits::zeros(outputs, columns.count(), rows);
        let groups = groups(explainer, columns, cost, trees, |tree| tree.forks.len());
        run.fold(
            groups.into_iter(),
            total,
            |trees, meter| compute(trees, 0, &block, meter),
            |part| sum.add(&part),
        )?;
        fold(finish(part, sum));
        Ok(())
    }
}

fn row_bytes(explainer: &TreeExplainer, columns: &Columns) -> usize {
    8 * (explainer.forest.layout().signals().len() + columns.count() * explainer.outputs()).max(1)
}

/// The most rows whose cells and credits a path kernel may hold at once.
pub(crate) fn fitting_rows(explainer: &TreeExplainer, columns: &Columns) -> usize {
    (1 << 24) / row_bytes(explainer, columns)
}

/// Runs of `items`, such as trees, for threads to share when rows are few. A row takes `cost` at each of an item's `forks`.
pub(crate) fn groups<'a, T>(
    explainer: &TreeExplainer,
    columns: &Columns,
    cost: u64,
    items: &'a [T],
    forks: impl Fn(&T) -> usize,
) -> Vec<&'a [T]> {
    // A group must be worth the credits that it fills and hands back.
    let least_forks = ((GROUP_WORK / cost) as usize).max(16 * explainer.outputs() * columns.count());
    runs(items, least_forks, forks).collect()
}
