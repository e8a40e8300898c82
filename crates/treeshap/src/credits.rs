use crate::columns::Columns;

/// What a kernel adds to: for each output and column, one number per row.
#[derive(Clone, Debug, Default)]
pub(crate) struct Credits {
    cells: Vec<f64>,
    columns: usize,
    rows: usize,
    stride: usize,
}

impl Credits {
    pub fn zeros(outputs: usize, columns: usize, rows: usize) -> Self {
        // The extra cache line keeps the columns from all falling into the same cache sets.
        let stride = if rows < 64 { rows } else { rows + 8 };
        Self { cells: vec![0.0; outputs * columns * stride], columns, rows, stride }
    }

    /// Where a column starts, for [`add_to_row`](Self::add_to_row).
    #[inline]
    pub fn start(&self, output: usize, column: usize) -> usize {
        (output * self.columns + column) * self.stride
    }

    #[inline]
    pub fn column(&self, output: usize, column: usize) -> &[f64] {
        &self.cells[self.start(output, column)..][..self.rows]
    }

    #[inline]
    pub fn column_mut(&mut self, output: usize, column: usize) -> &mut [f64] {
        let start = self.start(output, column);
        &mut self.cells[start..][..self.rows]
    }

    /// Adds `scale` times `amounts` to one row of the columns at `starts`.
    #[inline]
    pub fn add_to_row(&mut self, row: usize, starts: &[usize], amounts: &[f64], scale: f64) {
        starts.iter().zip(amounts).for_each(|(start, amount)| self.cells[start + row] += scale * amount);
    }

    pub fn add(&mut self, other: &Self) {
        self.cells.iter_mut().zip(&other.cells).for_each(|(cell, other)| *cell += other);
    }

    /// Hands the credit of joint used players to their members, and fills in a mirrored first output.
    pub fn settle(&mut self, columns: &Columns, mirrored: bool) {
        let stride = self.stride;
        let per_output = (self.columns * self.stride).max(1);
        for cells in self.cells.chunks_mut(per_output) {
            for &(from, to, share) in columns.transfers() {
                (0..self.rows).for_each(|row| cells[to * stride + row] += share * cells[from * stride + row]);
            }
        }
        if mirrored && let Some((first, second)) = self.cells.split_at_mut_checked(per_output) {
            first.iter_mut().zip(second).for_each(|(first, second)| *first = 0.0 - *second);
        }
    }
}
