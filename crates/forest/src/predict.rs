use std::ops::Range;

use apportion_core::{Meter, Result, Run, Table, memory};
use ndarray::{Array2, ArrayView2, s};

use crate::split::NEAR_ZERO;
use crate::{Binding, Block, Forest, LinearLeaf, SimdLevel, TILE_ROWS};

const CHUNK_ROWS: usize = 512;
/// Roughly the nanoseconds that one row takes through one tree.
const WALK_COST: u64 = 4;
/// Progress is reported after so many rows have passed a tree.
const REPORT_EVERY: u64 = 1 << 14;

impl LinearLeaf {
    /// The value for a row, or `None` if one of the leaf's features is missing.
    pub fn value(&self, feature: impl Fn(u32) -> f64) -> Option<f64> {
        self.terms.iter().try_fold(self.intercept, |sum, &(index, coefficient)| {
            let value = feature(index);
            (!value.is_nan()).then_some(if value.abs() <= NEAR_ZERO {
                sum
            } else {
                sum + coefficient * value
            })
        })
    }
}

impl Forest {
    /// The raw output, as rows by outputs.
    ///
    /// # Errors
    /// The table does not fit the model, or the run was cancelled.
    pub fn predict(&self, table: &Table<'_>, run: &Run) -> Result<Array2<f64>> {
        self.predict_bound(&self.bind(table)?, run)
    }

    /// [`predict`](Self::predict) for a table that is bound already.
    ///
    /// # Errors
    /// A cell does not fit the model, or the run was cancelled.
    pub fn predict_bound(&self, binding: &Binding<'_>, run: &Run) -> Result<Array2<f64>> {
        self.predict_chunks(binding.rows(), run, |span| binding.read(span))
    }

    fn predict_chunks(
        &self,
        rows: usize,
        run: &Run,
        read: impl Fn(Range<usize>) -> Result<Block> + Sync,
    ) -> Result<Array2<f64>> {
        let outputs = self.outputs().base.len();
        memory::ensure_fits(&[rows, outputs], 8, "the predictions", "pass fewer rows at a time")?;
        let mut predictions = vec![0.0; rows * outputs];
        let level = SimdLevel::detect()?;
        let chunks = predictions.chunks_mut(CHUNK_ROWS * outputs).enumerate();
        run.each(chunks, (rows * self.trees().len()) as u64 * WALK_COST, |(index, out), meter| {
            let start = index * CHUNK_ROWS;
            self.predict_block_at(level, &read(start..start + out.len() / outputs)?, out, meter, WALK_COST)
        })?;
        Ok(Array2::from_shape_vec((rows, outputs), predictions).expect("sized above"))
    }

    /// The table as rows by features, in the numbers that the splits test.
    ///
    /// # Errors
    /// The table does not fit the model.
    pub fn encode(&self, table: &Table<'_>) -> Result<Array2<f64>> {
        memory::ensure_fits(
            &[table.rows(), self.schema().width],
            16,
            "a dense copy of the table",
            "pass fewer rows",
        )?;
        let block = self.bind_all(table)?.read(0..table.rows())?;
        Ok(Array2::from_shape_fn((table.rows(), self.schema().width), |(row, feature)| {
            block.get(feature as u32, row)
        }))
    }

    /// The raw output for rows that are encoded already.
    ///
    /// # Errors
    /// There is not a column per feature, or the run was cancelled.
    pub fn predict_encoded(&self, rows: ArrayView2<'_, f64>, run: &Run) -> Result<Array2<f64>> {
        self.schema().locate(None, rows.ncols())?;
        self.predict_chunks(rows.nrows(), run, |span| Ok(self.block_of(rows.slice(s![span, ..]))))
    }

    /// Writes the raw output of `block` to `out`, row after row, and advances `meter` by `cost` for each row
    /// and tree.
    ///
    /// # Errors
    /// The run was cancelled.
    pub fn predict_block(&self, block: &Block, out: &mut [f64], meter: &Meter<'_>, cost: u64) -> Result<()> {
        self.predict_block_at(SimdLevel::detect()?, block, out, meter, cost)
    }

    pub(crate) fn predict_block_at(
        &self,
        level: SimdLevel,
        block: &Block,
        out: &mut [f64],
        meter: &Meter<'_>,
        cost: u64,
    ) -> Result<()> {
        let base = &self.outputs().base;
        out.chunks_mut(base.len()).for_each(|row| row.copy_from_slice(base));
        let stepped =
            self.steps.for_rows(self, block.rows()).map(|steps| (steps, steps.bins.read(level, block)));
        let mut moving = Vec::new();
        let mut leaves = vec![[0; TILE_ROWS]; stepped.as_ref().map_or(0, |(_, binned)| binned.tiles())];
        let mut unreported = 0;
        for (index, tree) in self.trees().iter().enumerate() {
            let out = &mut out[tree.outputs().start.min(block.rows() * base.len())..];
            let is_stepped = stepped
                .as_ref()
                .is_some_and(|(steps, binned)| steps.reach(level, index, binned, &mut leaves));
            let add = |out: &mut [f64], row: usize, leaf: u32| match tree
                .linear(leaf)
                .and_then(|linear| linear.value(|signal| block.get(signal, row)))
            {
                Some(value) => out[0] += value,
                None => out.iter_mut().zip(tree.values(leaf)).for_each(|(out, value)| *out += value),
            };
            match (tree.plain_values(), is_stepped) {
                (Some(values), true) if base.len() == 1 => {
                    out.iter_mut()
                        .zip(leaves.as_flattened())
                        .for_each(|(out, &leaf)| *out += values[usize::from(leaf)]);
                }
                (Some(values), true) => {
                    for (line, &leaf) in out.chunks_mut(base.len()).zip(leaves.as_flattened()) {
                        line[0] += values[usize::from(leaf)];
                    }
                }
                (None, true) => {
                    for (row, (line, &leaf)) in
                        out.chunks_mut(base.len()).zip(leaves.as_flattened()).enumerate()
                    {
                        add(line, row, leaf.into());
                    }
                }
                (Some(values), false) => {
                    tree.reach_all(block, &mut moving, |row, leaf| {
                        out[row * base.len()] += values[leaf as usize]
                    });
                }
                (None, false) => {
                    tree.reach_all(block, &mut moving, |row, leaf| {
                        add(&mut out[row * base.len()..], row, leaf)
                    });
                }
            }
            // Reporting reads the clock, which would be felt after each small tree.
            unreported += block.rows() as u64;
            if unreported >= REPORT_EVERY {
                meter.advance(std::mem::take(&mut unreported) * cost)?;
            }
        }
        meter.advance(unreported * cost)
    }
}
