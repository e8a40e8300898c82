use serde::{Deserialize, Serialize};

/// The positions of the bits that are set, ascending.
pub(crate) fn members(set: u128) -> impl Iterator<Item = usize> {
    let rests = std::iter::successors(Some(set), |rest| Some(rest & rest.wrapping_sub(1)));
    rests.take_while(|&rest| rest != 0).map(|rest| rest.trailing_zeros() as usize)
}

/// A list of coalitions, each a bit per player.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Coalitions {
    players: usize,
    words: Vec<u64>,
}

impl Coalitions {
    /// An empty list for a game of `players`.
    pub fn new(players: usize) -> Self {
        Self { players, words: Vec::new() }
    }

    /// The empty coalition, then the full one.
    pub fn ends(players: usize) -> Self {
        let mut ends = Self::new(players);
        ends.push([]);
        ends.push_complement();
        ends
    }

    /// Every coalition, at the position that its bits spell.
    pub fn all(players: usize) -> Self {
        Self { players, words: (0..1 << players).collect() }
    }

    fn stride(&self) -> usize {
        self.players.div_ceil(64).max(1)
    }

    /// The number of players in the game.
    pub fn players(&self) -> usize {
        self.players
    }

    /// The number of coalitions.
    pub fn count(&self) -> usize {
        self.words.len() / self.stride()
    }

    /// Whether coalition `at` has `player`.
    #[inline]
    pub fn has(&self, at: usize, player: usize) -> bool {
        self.words[at * self.stride() + player / 64] >> (player % 64) & 1 == 1
    }

    /// How many players coalition `at` has.
    pub fn size(&self, at: usize) -> usize {
        self.bits(at).iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Appends the coalition of `members`.
    pub fn push(&mut self, members: impl IntoIterator<Item = usize>) {
        let start = self.words.len();
        self.words.resize(start + self.stride(), 0);
        members.into_iter().for_each(|player| self.words[start + player / 64] |= 1 << (player % 64));
    }

    /// Appends the complement of the last coalition.
    pub(crate) fn push_complement(&mut self) {
        for word in 0..self.stride() {
            let inside = (self.players - 64 * word).min(64) as u32;
            self.words
                .push(!self.words[self.words.len() - self.stride()] & u64::MAX.unbounded_shr(64 - inside));
        }
    }

    /// A bit per player of coalition `at`.
    pub fn bits(&self, at: usize) -> &[u64] {
        &self.words[at * self.stride()..][..self.stride()]
    }

    pub(crate) fn push_bits(&mut self, bits: &[u64]) {
        self.words.extend(bits);
    }

    /// Some of the coalitions.
    #[must_use]
    pub fn take(&self, positions: impl IntoIterator<Item = usize>) -> Self {
        Self {
            players: self.players,
            words: positions.into_iter().flat_map(|at| self.bits(at)).copied().collect(),
        }
    }
}
