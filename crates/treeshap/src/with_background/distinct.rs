const EMPTY: u32 = u32::MAX;

/// Groups equal patterns.
#[derive(Default)]
pub(super) struct Distinct {
    pub patterns: Vec<u32>,
    /// For each pattern that was given, its position among the distinct ones.
    pub class_of: Vec<u32>,
    slots: Vec<u32>,
}

impl Distinct {
    pub fn group(&mut self, given: &[u32]) {
        // Sparse enough that a probe nearly always ends at once, which the processor predicts.
        let size = (4 * given.len()).next_power_of_two().max(2);
        self.slots.clear();
        self.slots.resize(size, EMPTY);
        self.patterns.clear();
        self.class_of.clear();
        for &pattern in given {
            let mut slot =
                (u64::from(pattern).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - size.ilog2())) as usize;
            while self.slots[slot] != EMPTY && self.patterns[self.slots[slot] as usize] != pattern {
                slot = (slot + 1) & (size - 1);
            }
            if self.slots[slot] == EMPTY {
                self.slots[slot] = self.patterns.len() as u32;
                self.patterns.push(pattern);
            }
            self.class_of.push(self.slots[slot]);
        }
    }

    /// The same for patterns below `bound`, which is small.
    pub fn group_small(&mut self, given: &[u32], bound: usize) {
        self.slots.clear();
        self.slots.resize(bound, EMPTY);
        given.iter().for_each(|&pattern| self.slots[pattern as usize] = 0);
        self.patterns.clear();
        for (pattern, slot) in (0..).zip(&mut self.slots).filter(|(_, slot)| **slot != EMPTY) {
            *slot = self.patterns.len() as u32;
            self.patterns.push(pattern);
        }
        self.class_of.clear();
        self.class_of.extend(given.iter().map(|&pattern| self.slots[pattern as usize]));
    }

    /// Treats every pattern as distinct, for when grouping would cost more than it saves.
    pub fn keep_all(&mut self, given: &[u32]) {
        self.patterns.clear();
        self.patterns.extend(given);
        self.class_of.clear();
        self.class_of.extend(0..given.len() as u32);
    }
}
