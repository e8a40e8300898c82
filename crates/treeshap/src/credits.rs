use crate::columns::Columns;

/// What a kernel adds to: for each output and column, one number per row.
#[derive(Debug)]
pub(crate) struct Credits {
    cells: Vec<f64>,
    /// Where the first column starts: on a cache line, if columns are long.
    first: usize,
    outputs: usize,
    columns: usize,
    rows: usize,
    stride: usize,
}

impl Credits {
    pub fn zeros(outputs: usize, columns: usize, rows: usize) -> Self {
        // The extra cache line keeps the columns from all falling into the same cache sets.
        let stride = rows.next_multiple_of(4) + if rows < 64 { 0 } else { 8 };
        let slack = if rows < 64 { 0 } else { 8 };
        let cells = vec![0.0; outputs * columns * stride + slack];
        Self { first: cells.as_ptr().align_offset(64).min(slack), cells, outputs, columns, rows, stride }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// All columns, in fours of rows. A column starts at a quarter of its [`start`](Self::start), rounded down.
    #[inline]
    pub fn quads_mut(&mut self) -> &mut [[f64; 4]] {
        self.cells[self.first % 4..].as_chunks_mut().0
    }

    /// Where a column starts among the cells.
    #[inline]
    pub fn start(&self, output: usize, column: usize) -> usize {
        self.first + (output * self.columns + column) * self.stride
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
        self.cells[self.first..]
            .iter_mut()
            .zip(&other.cells[other.first..])
            .for_each(|(cell, other)| *cell += other);
    }

    /// Hands the credit of joint used players to their members, and fills in a mirrored first output.
    pub fn settle(&mut self, columns: &Columns, mirrored: bool) {
        let stride = self.stride;
        let per_output = (self.columns * self.stride).max(1);
        let cells = &mut self.cells[self.first..][..self.outputs * self.columns * stride];
        for cells in cells.chunks_mut(per_output) {
            for &(from, to, share) in columns.transfers() {
                (0..self.rows).for_each(|row| cells[to * stride + row] += share * cells[from * stride + row]);
            }
        }
        if mirrored && let Some((first, second)) = cells.split_at_mut_checked(per_output) {
            first.iter_mut().zip(second).for_each(|(first, second)| *first = 0.0 - *second);
        }
    }
}
