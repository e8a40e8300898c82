//! Shapley values and interactions of any order, read from one surrogate.

use std::array::from_fn;

use apportion_core::{Error, Quadrature, Result, Run, mean_and_spread, memory, named_choice, refuse, saved};
use apportion_games::{Coalitions, Game};
use ndarray::Array2;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use crate::graph::Neighbours;
use crate::receptive_field::Narrowed;
use crate::sampling::sample;
use crate::surrogate::{Gate, Kernel, LANES, Shape, Surrogate, Tensor, corners};
use crate::{GraphGame, Removal, Sampling};

const FORMAT: saved::Format = saved::Format { name: "graph surrogate", version: 2 };
const LEAST_BUDGET: usize = 12;
const MOST_ENUMERATED: usize = 22;
/// Past this many operations, the kernel is slower than a tensor network.
const KERNEL_WORK: f64 = 4e8;

named_choice! {
    /// What stands in for the game.
    #[derive(Serialize, Deserialize)]
    SurrogateKind as "surrogate" {
        /// The game itself if the budget allows, the kernel while it is quick, and else the tensor network.
        #[default]
        Auto = "auto",
        /// Every coalition.
        Exact = "exact",
        /// Regression with a kernel shaped like the graph.
        Kernel = "kernel",
        /// A tensor network shaped like the graph.
        Tensor = "tensor",
        /// A tensor train in the given order.
        Chain = "chain",
        /// The same in breadth-first order.
        BreadthChain = "chain_bfs",
        /// The same in random order.
        RandomChain = "chain_random",
        /// A tensor network on regions of the graph.
        Coarse = "coarse",
    }
}

/// How values are found.
#[derive(Clone, Copy, Debug)]
pub struct ShapleyOptions {
    /// The most calls of the model.
    pub budget: usize,
    /// What stands in for the game.
    pub surrogate: SurrogateKind,
    /// Which coalitions are asked.
    pub sampling: Sampling,
    /// The size of a tensor network's bonds, from 2 to 8.
    pub bond: usize,
    /// For the coarse network: its regions, and each one's channels.
    pub regions: (usize, usize),
    /// Whether a coalition is worth the sum of its connected pieces.
    pub myerson: bool,
}

impl Default for ShapleyOptions {
    fn default() -> Self {
        Self {
            budget: 500,
            surrogate: SurrogateKind::Auto,
            sampling: Sampling::Uniform,
            bond: 4,
            regions: (16, 6),
            myerson: false,
        }
    }
}

/// A fitted surrogate. Its indices are exact for it, and cost no call of the model.
#[derive(Serialize, Deserialize)]
pub struct GraphShapley {
    surrogate: Surrogate,
    /// How many players the surrogate has: those that are reached.
    players: usize,
    /// The game is `unit` times the surrogate, plus `offset`, plus `tilt` per player. The last two pin both ends.
    unit: f64,
    offset: f64,
    tilt: f64,
    /// The surrogate that ran.
    pub kind: SurrogateKind,
    /// The worth of no player, and of all.
    pub ends: [f64; 2],
    /// The share of the variance of held-out worths that it explains. For Myerson values, the worse of two fits.
    pub r2: f64,
    /// How often the model was called.
    pub evaluations: usize,
    /// If edges play: each one's two nodes.
    pub links: Option<Vec<[usize; 2]>>,
    /// It is saved after the rest, which is all that version 1 held.
    #[serde(skip)]
    setting: Setting,
}

#[derive(Default, Serialize, Deserialize)]
struct Setting {
    all_players: usize,
    /// The positions of the surrogate's players among them, ascending. The others change nothing.
    reached: Vec<usize>,
    removal: Option<Removal>,
}

impl Setting {
    fn of_everyone(players: usize) -> Self {
        Self { all_players: players, reached: (0..players).collect(), removal: None }
    }
}

/// Fits a surrogate to `game`.
///
/// # Errors
/// An option is out of range, or the model fails.
pub fn shapley(game: &mut GraphGame<'_>, options: ShapleyOptions, run: &Run) -> Result<GraphShapley> {
    if !(2..=8).contains(&options.bond) || options.regions.0.min(options.regions.1) == 0 {
        refuse!(Input, "the bond must be from 2 to 8, and there must be a region and a channel");
    }
    let neighbours = game.neighbours.clone();
    let links = game.links.clone();
    let end = if options.myerson { 0.5 } else { 1.0 };
    let all_players = game.players();
    let removal = Some(if links.is_some() { Removal::Delete } else { game.removal });
    let allowance = (options.budget / 4).min(options.budget.saturating_sub(LEAST_BUDGET));
    let Narrowed { mut game, reached, calls } = game.narrowed(allowance, &run.stage(0.0, 0.0))?;
    // If nobody was left out, the calls so far are among those of a full enumeration.
    let spent =
        if reached.len() == all_players && is_listed(all_players, options.budget) { 0 } else { calls };
    if spent > 0 {
        game.known.clear();
    }
    let left = ShapleyOptions { budget: options.budget - spent, ..options };
    let fit = GraphShapley::fit(&game.neighbours.clone(), left, &run.stage(0.0, end), |asked, run| {
        Ok(game.evaluate(asked, run)?.into_iter().collect())
    })?;
    let setting = Setting { all_players, reached, removal };
    let plain = GraphShapley { evaluations: fit.evaluations + spent, setting, ..fit };
    if !options.myerson {
        return Ok(GraphShapley { links, ..plain });
    }
    let (surrogate, budget) = match plain.kind {
        _ if all_players <= 16 => (SurrogateKind::Exact, 1 << 16),
        // Players outside the field can join its pieces, so here they all play.
        _ if plain.players < all_players => (SurrogateKind::Auto, options.budget.max(LEAST_BUDGET)),
        kind => (kind, options.budget),
    };
    let myerson = GraphShapley::fit(
        &neighbours,
        ShapleyOptions { surrogate, budget, ..options },
        &run.stage(end, 1.0),
        |asked, run| plain.by_pieces(&neighbours, asked, run),
    )?;
    Ok(GraphShapley {
        links,
        r2: myerson.r2.min(plain.r2),
        kind: if plain.kind == SurrogateKind::Exact { myerson.kind } else { plain.kind },
        setting: Setting { removal, ..Setting::of_everyone(all_players) },
        evaluations: plain.evaluations,
        ..myerson
    })
}

fn is_listed(players: usize, budget: usize) -> bool {
    players <= MOST_ENUMERATED && budget >> players > 0
}

impl GraphShapley {
    fn fit(
        neighbours: &Neighbours,
        options: ShapleyOptions,
        run: &Run,
        mut ask: impl FnMut(&Coalitions, &Run) -> Result<Vec<f64>>,
    ) -> Result<Self> {
        use SurrogateKind as Kind;
        let players = neighbours.0.len();
        let ShapleyOptions { budget, .. } = options;
        let is_listed = is_listed(players, budget);
        let kind = match options.surrogate {
            Kind::Auto if is_listed => Kind::Exact,
            _ if is_listed && 1 << players < LEAST_BUDGET => Kind::Exact,
            Kind::Auto
                if budget <= 2500
                    && (budget * players) as f64 * (budget + 40 * players) as f64 <= KERNEL_WORK =>
            {
                Kind::Kernel
            }
            Kind::Auto => Kind::Tensor,
            named => named,
        };
        if if kind == Kind::Exact { !is_listed } else { budget < LEAST_BUDGET } {
            refuse!(
                Input,
                "a budget of {budget} is too small: a surrogate needs {LEAST_BUDGET}, and enumeration 2^{players}, for at most {MOST_ENUMERATED} players"
            );
        }
        let budget = if is_listed { 1 << players } else { budget };
        memory::ensure_fits(&[budget, players], 8, "the coalitions", "lower the budget")?;
        let coalitions = if kind == Kind::Exact {
            Coalitions::all(players)
        } else {
            sample(neighbours, options.sampling, budget, run)
        };
        let worths = ask(&coalitions, &run.stage(0.0, 0.5))?;
        let ends = [worths[0], worths[if kind == Kind::Exact { worths.len() - 1 } else { 1 }]];
        let evaluations = worths.len();
        let (mean, spread) = mean_and_spread(&worths);
        let unit = if spread > 1e-14 * mean.abs() { spread } else { 0.0 };
        let (scaled, run): (Vec<f64>, _) = (
            worths.iter().map(|worth| if unit > 0.0 { (worth - mean) / unit } else { 0.0 }).collect(),
            &run.stage(0.5, 1.0),
        );
        let tensor = |shape: Shape| {
            Tensor::fit(&shape, (options.bond, options.regions.1), &coalitions, &scaled, run)
                .map(|(fit, errors)| (Surrogate::Tensor(fit), errors))
        };
        let mut order = Vec::from_iter(0..players);
        let (surrogate, errors) = match kind {
            Kind::Exact => (Surrogate::Table(scaled.clone()), Vec::new()),
            Kind::Kernel if unit > 0.0 => {
                Kernel::fit(neighbours, &coalitions, &scaled, run).map(|(fit, errors)| {
                    (Surrogate::Kernel(fit), errors.into_iter().enumerate().skip(2).collect())
                })?
            }
            Kind::Chain => tensor(Shape::chain(order))?,
            Kind::BreadthChain => tensor(Shape::chain(neighbours.pieces(vec![true; players]).concat()))?,
            Kind::RandomChain => {
                order.shuffle(&mut run.rng("chain", 0));
                tensor(Shape::chain(order))?
            }
            Kind::Coarse => tensor(Shape::coarse(neighbours, options.regions.0, run)?)?,
            _ => tensor(Shape::of(neighbours))?,
        };
        let missed = errors.iter().map(|error| error.1.powi(2)).sum::<f64>() / errors.len() as f64;
        let variance = mean_and_spread(&Vec::from_iter(errors.iter().map(|error| scaled[error.0]))).1.powi(2);
        let r2 = if errors.is_empty() || unit == 0.0 {
            1.0
        } else {
            1.0 - missed / if variance > 0.0 { variance } else { 1.0 }
        };
        let [none, all, ..] = surrogate
            .sweep::<false>(&corners(&Coalitions::ends(players), &[0, 1]))
            .0
            .map(|value| unit * value);
        Ok(Self {
            surrogate,
            players,
            unit,
            offset: ends[0] - none,
            tilt: (ends[1] - ends[0] - all + none) / players as f64,
            kind,
            ends,
            r2,
            evaluations,
            links: None,
            setting: Setting::of_everyone(players),
        })
    }

    /// The surrogate in a versioned format.
    pub fn to_bytes(&self) -> Vec<u8> {
        FORMAT.write(&(self, &self.setting))
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    /// It is something else, or damaged.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let damaged =
            || Error::Input("the saved graph surrogate is damaged: its parts differ in size".into());
        let (fit, setting): (Self, Setting) = FORMAT.read_with(bytes, |_, data| {
            let fit: Self = FORMAT.decode(data)?;
            let setting = fit.surrogate.is_sound(fit.players).then(|| Setting::of_everyone(fit.players));
            Ok((fit, setting.ok_or_else(damaged)?))
        })?;
        let Setting { all_players, reached, .. } = &setting;
        let is_sound = fit.surrogate.is_sound(fit.players)
            && reached.len() == fit.players
            && reached.iter().chain([all_players]).is_sorted_by(|a, b| a < b)
            && fit.links.as_ref().is_none_or(|links| links.len() == *all_players);
        if is_sound { Ok(Self { setting, ..fit }) } else { Err(damaged()) }
    }

    /// The number of players.
    pub fn players(&self) -> usize {
        self.setting.all_players
    }

    /// The players that can move the output, ascending. Any index that names another is exactly zero.
    pub fn reached(&self) -> &[usize] {
        &self.setting.reached
    }

    /// What became of an absent player. A fit that was saved in version 1 does not know.
    pub fn removal(&self) -> Option<Removal> {
        self.setting.removal
    }

    /// Whether the model gave the same output for every coalition that was tried.
    pub fn is_flat(&self) -> bool {
        self.unit == 0.0
    }

    /// The surrogate's worths.
    ///
    /// # Errors
    /// The coalitions are of another game.
    pub fn worths(&self, coalitions: &Coalitions, run: &Run) -> Result<Vec<f64>> {
        if coalitions.players() != self.players() {
            refuse!(Input, "a coalition needs an entry for each of the {} players", self.players());
        }
        let mut narrowed = Coalitions::new(self.players);
        for at in 0..coalitions.count() {
            narrowed.push((0..self.players).filter(|&player| coalitions.has(at, self.reached()[player])));
        }
        let coalitions = &narrowed;
        let all = Vec::from_iter(0..coalitions.count());
        let per_chunk = run.map(all.chunks(LANES), self.surrogate.cost(), |chunk, _| {
            Ok(match &self.surrogate {
                Surrogate::Table(worths) => {
                    from_fn(|lane| chunk.get(lane).map_or(0.0, |&at| worths[coalitions.bits(at)[0] as usize]))
                }
                other => other.sweep::<false>(&corners(coalitions, chunk)).0,
            })
        })?;
        Ok(per_chunk
            .as_flattened()
            .iter()
            .zip(all)
            .map(|(value, at)| self.unit * value + self.offset + self.tilt * coalitions.size(at) as f64)
            .collect())
    }

    /// For each coalition, what its connected pieces add to the empty one.
    fn by_pieces(&self, neighbours: &Neighbours, asked: &Coalitions, run: &Run) -> Result<Vec<f64>> {
        let mut distinct = Coalitions::new(self.players());
        let mut known = rustc_hash::FxHashMap::default();
        let mut place = |mut piece: Vec<usize>| {
            piece.sort_unstable();
            *known.entry(piece).or_insert_with_key(|piece| {
                distinct.push(piece.iter().copied());
                distinct.count() - 1
            })
        };
        let pieces =
            |at| neighbours.pieces((0..self.players()).map(|player| asked.has(at, player)).collect());
        let places: Vec<Vec<usize>> =
            (0..asked.count()).map(|at| pieces(at).into_iter().map(&mut place).collect()).collect();
        let worths = self.worths(&distinct, run)?;
        Ok(places
            .iter()
            .map(|positions| positions.iter().map(|&at| worths[at] - self.ends[0]).sum())
            .collect())
    }

    /// For each set and each player outside it, the Shapley interaction index of the two together. The empty set
    /// gives the Shapley values.
    ///
    /// # Errors
    /// A player is out of range or named twice.
    pub fn indices(&self, sets: &[Vec<usize>], run: &Run) -> Result<Array2<f64>> {
        memory::ensure_fits(&[sets.len(), self.players()], 16, "the interactions", "ask for a lower order")?;
        let is_sound = |set: &Vec<usize>| {
            set.iter().enumerate().all(|(at, player)| *player < self.players() && !set[..at].contains(player))
        };
        if !sets.iter().all(is_sound) {
            refuse!(Input, "a set must name each player at most once, from 0 to {}", self.players() - 1);
        }
        let narrowed = |(at, set): (usize, &Vec<usize>)| {
            let places = set.iter().map(|player| self.reached().binary_search(player).ok());
            Some((at, places.collect::<Option<Vec<usize>>>()?))
        };
        let (lines, reached_sets): (Vec<usize>, Vec<_>) =
            sets.iter().enumerate().filter_map(narrowed).unzip();
        let mut indices = Array2::zeros((sets.len(), self.players()));
        for ((set, player), &index) in self.reached_indices(&reached_sets, run)?.indexed_iter() {
            indices[(lines[set], self.reached()[player])] = index;
        }
        Ok(indices)
    }

    /// The same among the surrogate's own players.
    fn reached_indices(&self, sets: &[Vec<usize>], run: &Run) -> Result<Array2<f64>> {
        let rule = Quadrature::beta(1.0, 1.0, self.players.div_ceil(2).next_multiple_of(LANES));
        let sweeps = rule.points.len() / LANES;
        let mut indices = Array2::zeros((sets.len(), self.players));
        let sweep = |task: usize, meter: &apportion_core::Meter<'_>| {
            let set = &sets[task / sweeps];
            let first = task % sweeps * LANES;
            let mut gates: Vec<Gate> = vec![Some(from_fn(|lane| rule.points[first + lane])); self.players];
            set.iter().for_each(|&player| gates[player] = None);
            let integral = |(slope, gate): (&[f64; LANES], &Gate)| {
                gate.map_or(0.0, |_| {
                    slope
                        .iter()
                        .zip(&rule.weights[first..])
                        .map(|(slope, weight)| self.unit * slope * weight)
                        .sum()
                })
            };
            let per_player: ndarray::Array1<f64> =
                self.surrogate.sweep::<false>(&gates).1.iter().zip(&gates).map(integral).collect();
            meter.advance(self.surrogate.cost()).map(|()| (task / sweeps, per_player))
        };
        run.fold(
            0..sets.len() * sweeps,
            self.surrogate.cost().saturating_mul((sets.len() * sweeps) as u64),
            sweep,
            |(at, per_player)| indices.row_mut(at).scaled_add(1.0, &per_player),
        )?;
        indices
            .outer_iter_mut()
            .zip(sets)
            .filter(|pair| pair.1.is_empty())
            .for_each(|(mut row, _)| row += self.tilt);
        Ok(indices)
    }

    /// Every set of up to `order` players, with its index. With `efficient` those are k-SII, which add up to the
    /// difference between the two ends.
    ///
    /// # Errors
    /// There are too many sets.
    pub fn up_to(
        &self,
        order: usize,
        efficient: bool,
        run: &Run,
    ) -> Result<std::collections::BTreeMap<Vec<usize>, f64>> {
        let players = self.players();
        let order = order.min(players);
        if (1..=order).fold(1.0, |sets, size| {
            sets * (players + 1 - size.min(players.div_ceil(2))) as f64 / size as f64 + sets
        }) * f64::powi(2.0, order as i32)
            > 1e9
        {
            refuse!(
                Limit,
                "{} players have too many sets of up to {order}; ask for a lower order, or for single sets",
                players
            );
        }
        let mut effects = std::collections::BTreeMap::new();
        let mut stems = vec![Vec::new()];
        let mut bernoulli = vec![1.0];
        for size in 1..=order {
            let indices = self.indices(
                &stems,
                &run.stage(if size == order { 0.1 } else { 0.0 }, if size == order { 1.0 } else { 0.1 }),
            )?;
            let grown = |(at, stem): (usize, Vec<usize>)| {
                (stem.last().map_or(0, |last| last + 1)..players)
                    .map(move |player| ([&stem[..], &[player]].concat(), (at, player)))
            };
            let sets: Vec<_> = stems.into_iter().enumerate().flat_map(grown).collect();
            for (set, index) in sets.iter().map(|(set, place)| (set, indices[*place])) {
                for part in if efficient { 1 } else { (1_usize << size) - 1 }..1 << size {
                    let members =
                        Vec::from_iter((0..size).filter(|at| part >> at & 1 == 1).map(|at| set[at]));
                    *effects.entry(members).or_default() +=
                        bernoulli[size - part.count_ones() as usize] * index;
                }
            }
            let choose =
                |lower: usize| (0..lower).map(|at| (size + 1 - at) as f64 / (at + 1) as f64).product::<f64>();
            bernoulli.push(
                -(0..size).map(|lower| choose(lower) * bernoulli[lower]).sum::<f64>() / (size + 1) as f64,
            );
            stems = sets.into_iter().map(|set| set.0).collect();
        }
        Ok(effects)
    }

    /// Players by sizes from one to eight: the sum of the Möbius terms of that size that hold the player.
    pub fn profile(&self) -> Array2<f64> {
        let slopes =
            self.surrogate.sweep::<true>(&vec![Some(from_fn(|power| f64::from(power == 1))); self.players]).1;
        let mut profile = Array2::zeros((self.players(), LANES));
        for (&player, slopes) in self.reached().iter().zip(slopes) {
            profile.row_mut(player).assign(&(self.unit * &ndarray::aview1(&slopes)));
            profile[(player, 0)] += self.tilt;
        }
        profile
    }
}
