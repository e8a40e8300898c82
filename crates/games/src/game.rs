use apportion_core::{Result, Run, refuse};
use ndarray::{Array2, Axis};
use rustc_hash::FxHashMap;

use crate::Coalitions;

/// Coalitions in, their worths out. One game may give several *series* of worths, such as one per explained row
/// and output; each gets its own values.
pub trait Game {
    /// The number of players.
    fn players(&self) -> usize;

    /// Coalitions by series.
    ///
    /// # Errors
    /// Whatever stops the game.
    fn evaluate(&mut self, coalitions: &Coalitions, run: &Run) -> Result<Array2<f64>>;

    /// If worths are means of random draws: each series' typical variance of one worth so far.
    fn noise(&self) -> Option<Vec<f64>> {
        None
    }
}

/// Counts and checks a game's evaluations, and never pays twice for a coalition of a game without noise.
pub(crate) struct Ledger<'a> {
    pub game: &'a mut dyn Game,
    known: FxHashMap<Vec<u64>, usize>,
    worths: Option<Array2<f64>>,
}

impl<'a> Ledger<'a> {
    pub fn new(game: &'a mut dyn Game) -> Self {
        Self { game, known: FxHashMap::default(), worths: None }
    }

    pub fn spent(&self) -> usize {
        self.worths.as_ref().map_or(0, Array2::nrows)
    }

    /// The worths, unless they would take the count past `budget`.
    pub fn worths(
        &mut self,
        coalitions: &Coalitions,
        budget: usize,
        run: &Run,
    ) -> Result<Option<Array2<f64>>> {
        let spent = self.spent();
        let is_noisy = self.game.noise().is_some();
        let mut fresh = Coalitions::new(coalitions.players());
        let mut place = |at: usize| {
            let next = spent + fresh.count();
            let is_fixed = !is_noisy || [0, coalitions.players()].contains(&coalitions.size(at));
            let place =
                if is_fixed { *self.known.entry(coalitions.bits(at).to_vec()).or_insert(next) } else { next };
            if place == next {
                fresh.push_bits(coalitions.bits(at));
            }
            place
        };
        let places: Vec<usize> = (0..coalitions.count()).map(&mut place).collect();
        if spent + fresh.count() > budget {
            self.known.retain(|_, place| *place < spent);
            return Ok(None);
        }
        if fresh.count() > 0 {
            let found = self.game.evaluate(&fresh, run)?;
            let worths = self.worths.get_or_insert_with(|| Array2::zeros((0, found.ncols())));
            if found.nrows() != fresh.count()
                || found.ncols() == 0
                || worths.append(Axis(0), found.view()).is_err()
            {
                refuse!(
                    Input,
                    "the game gave shape {:?} for {} coalitions; it must give one worth, or a fixed number, for each",
                    found.dim(),
                    fresh.count()
                );
            }
            if let Some(bad) = found.iter().find(|worth| !worth.is_finite()) {
                refuse!(
                    Input,
                    "the game gave {bad} as a coalition's worth; worths must be finite, not NaN or infinite"
                );
            }
        }
        Ok(self.worths.as_ref().map(|worths| worths.select(Axis(0), &places)))
    }
}
