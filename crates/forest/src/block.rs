use std::sync::Arc;

/// Kernels route this many rows at a time, one per bit of a word.
pub const WORD_ROWS: usize = 64;

const ABSENT: u32 = u32::MAX;

/// Which signals a [`Block`] holds, and where. Features that no tree reads are never loaded.
#[derive(Debug, PartialEq, Eq)]
pub struct Layout {
    signals: Vec<u32>,
    slot_of: Vec<u32>,
}

impl Layout {
    pub(crate) fn new(wanted: impl Iterator<Item = u32>, signal_count: usize) -> Self {
        let mut slot_of = vec![ABSENT; signal_count];
        wanted.for_each(|signal| slot_of[signal as usize] = 0);
        let signals: Vec<u32> =
            (0..signal_count as u32).filter(|&signal| slot_of[signal as usize] == 0).collect();
        for (slot, &signal) in signals.iter().enumerate() {
            slot_of[signal as usize] = slot as u32;
        }
        Self { signals, slot_of }
    }

    /// The loaded signals, ascending.
    pub fn signals(&self) -> &[u32] {
        &self.signals
    }

    /// The position of a loaded signal among [`signals`](Self::signals).
    pub fn position(&self, signal: u32) -> usize {
        self.slot_of[signal as usize] as usize
    }

    pub(crate) fn holds(&self, signal: usize) -> bool {
        self.slot_of[signal] != ABSENT
    }
}

/// A run of rows as the splits see them: encoded, in double precision, one contiguous column per signal.
#[derive(Clone, Debug)]
pub struct Block {
    layout: Arc<Layout>,
    cells: Vec<f64>,
    rows: usize,
    stride: usize,
}

impl Block {
    pub(crate) fn zeros(layout: Arc<Layout>, rows: usize) -> Self {
        // The extra cache line keeps the columns from all falling into the same cache sets.
        let stride = if rows < 8 { rows } else { rows + 8 };
        Self { cells: vec![0.0; layout.signals.len() * stride], layout, rows, stride }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Every row's value of `signal`, which must be in the layout.
    #[inline]
    pub fn column(&self, signal: u32) -> &[f64] {
        &self.cells[self.start(signal)..][..self.rows]
    }

    /// One row's value of `signal`, which must be in the layout.
    #[inline]
    pub fn get(&self, signal: u32, row: usize) -> f64 {
        self.cells[self.start(signal) + row]
    }

    pub(crate) fn column_mut(&mut self, signal: u32) -> &mut [f64] {
        let start = self.start(signal);
        &mut self.cells[start..][..self.rows]
    }

    #[inline]
    fn start(&self, signal: u32) -> usize {
        self.layout.slot_of[signal as usize] as usize * self.stride
    }
}
