//! Multilinear stand-ins for a game. Each gives its value and all its slopes at any point of the unit cube in one
//! sweep; every index is an integral of those along the diagonal.

mod kernel;
mod regions;
mod shape;
mod tensor;
mod training;

use std::array::from_fn;

use apportion_games::Coalitions;
use serde::{Deserialize, Serialize};

pub(crate) use self::kernel::Kernel;
pub(crate) use self::shape::Shape;
pub(crate) use self::tensor::Tensor;

pub(crate) const LANES: usize = 8;

/// Eight numbers: the same quantity at eight points, or the first eight terms of its power series.
pub(crate) type Lanes = [f64; LANES];

/// `sum + a * b`.
#[inline(always)]
fn add_product<const SERIES: bool>(sum: Lanes, a: &Lanes, b: &Lanes) -> Lanes {
    from_fn(|at| {
        sum[at] + if SERIES { (0..=at).map(|power| a[power] * b[at - power]).sum() } else { a[at] * b[at] }
    })
}

#[inline(always)]
fn add_scaled(sum: Lanes, factor: f64, a: &Lanes) -> Lanes {
    from_fn(|at| sum[at] + factor * a[at])
}

fn one<const SERIES: bool>() -> Lanes {
    from_fn(|at| f64::from(!SERIES || at == 0))
}

/// A player's place: its share `z`, or `None` to differentiate by it.
pub(crate) type Gate = Option<Lanes>;

/// The weights of the player's absence and presence.
fn sides<const SERIES: bool>(gate: &Gate) -> [Lanes; 2] {
    let present = gate.unwrap_or(one::<SERIES>());
    [add_scaled(gate.map_or([0.0; LANES], |_| one::<SERIES>()), -1.0, &present), present]
}

/// The gates of up to eight coalitions.
pub(crate) fn corners(coalitions: &Coalitions, which: &[usize]) -> Vec<Gate> {
    let gate = |player| {
        Some(from_fn(|lane| which.get(lane).map_or(0.0, |&at| f64::from(coalitions.has(at, player)))))
    };
    (0..coalitions.players()).map(gate).collect()
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Surrogate {
    /// Every worth, at the position that its coalition's bits spell.
    Table(Vec<f64>),
    Kernel(Kernel),
    Tensor(Tensor),
}

impl Surrogate {
    /// The value, and its slope by each player that is not differentiated by already.
    pub fn sweep<const SERIES: bool>(&self, gates: &[Gate]) -> (Lanes, Vec<Lanes>) {
        match self {
            Self::Table(worths) => {
                let mut slopes = vec![[0.0; LANES]; gates.len()];
                (fold::<SERIES>(worths, gates, one::<SERIES>(), &mut slopes), slopes)
            }
            Self::Kernel(kernel) => kernel.sweep::<SERIES>(gates),
            Self::Tensor(tensor) => tensor.sweep::<SERIES>(gates),
        }
    }

    /// Whether one that was read from a file is a surrogate of so many players, with every index in range.
    pub fn is_sound(&self, players: usize) -> bool {
        match self {
            Self::Table(worths) => worths.len().is_power_of_two() && worths.len().ilog2() as usize == players,
            Self::Kernel(kernel) => kernel.is_sound(players),
            Self::Tensor(tensor) => tensor.is_sound(players),
        }
    }

    /// Very roughly the nanoseconds of one sweep.
    pub fn cost(&self) -> u64 {
        10 * match self {
            Self::Table(worths) => worths.len(),
            Self::Kernel(kernel) => kernel.size(),
            Self::Tensor(tensor) => tensor.size(),
        } as u64
    }
}

/// The table's value at `gates`. Adds its slopes, times `weight`, to `slopes`.
fn fold<const SERIES: bool>(worths: &[f64], gates: &[Gate], weight: Lanes, slopes: &mut [Lanes]) -> Lanes {
    let Some((last, rest)) = gates.split_last() else {
        return add_scaled([0.0; LANES], worths[0], &one::<SERIES>());
    };
    let sides = sides::<SERIES>(last);
    let half = worths.len() / 2;
    let [absent, present] = [0, 1].map(|side| {
        fold::<SERIES>(
            &worths[side * half..][..half],
            rest,
            add_product::<SERIES>([0.0; LANES], &weight, &sides[side]),
            slopes,
        )
    });
    slopes[rest.len()] =
        add_product::<SERIES>(slopes[rest.len()], &weight, &add_scaled(present, -1.0, &absent));
    add_product::<SERIES>(add_product::<SERIES>([0.0; LANES], &absent, &sides[0]), &present, &sides[1])
}
