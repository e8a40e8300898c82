//! Spectral clustering of players.

use apportion_core::{Result, Run, first_largest, refuse};
use apportion_numeric::eigen;
use ndarray::{Array2, Axis, s};

use crate::graph::{Neighbours, marked};

/// The eigenvectors take time cubic in the players.
const MOST_PLAYERS: usize = 2500;

/// Each player's region, among at most `count`, numbered without gaps.
pub(super) fn regions(neighbours: &Neighbours, count: usize, run: &Run) -> Result<Vec<usize>> {
    let players = neighbours.0.len();
    let count = count.min(neighbours.0.len());
    if players > MOST_PLAYERS {
        refuse!(
            Limit,
            "surrogate \"coarse\" takes at most {MOST_PLAYERS} players, not {players}; use \"tensor\""
        );
    }
    let mut laplacian = Array2::eye(players);
    for [a, b] in neighbours.pairs() {
        laplacian[(a, b)] = -1.0 / ((neighbours.0[a].len() * neighbours.0[b].len()) as f64).sqrt();
        laplacian[(b, a)] = laplacian[(a, b)];
    }
    let mut places = eigen(laplacian.view())?.1.slice(s![.., ..count]).to_owned();
    places.outer_iter_mut().for_each(|mut place| place /= place.dot(&place).sqrt().max(1e-12));
    // k-means on the sphere, starting from players that are as unlike as can be.
    let mut seeds = vec![0];
    while seeds.len() < count {
        let likeness = places.dot(&places.select(Axis(0), &seeds).t());
        seeds.push(first_largest(&Vec::from_iter(
            likeness.outer_iter().map(|row| -row.fold(f64::MIN, |a, &b| a.max(b))),
        )));
    }
    let mut centres = places.select(Axis(0), &seeds);
    let mut regions = Vec::new();
    for _ in 0..20 {
        regions = places.dot(&centres.t()).outer_iter().map(|row| first_largest(&row.to_vec())).collect();
        centres.fill(0.0);
        regions
            .iter()
            .zip(places.outer_iter())
            .for_each(|(&region, place)| centres.row_mut(region).scaled_add(1.0, &place));
        centres.outer_iter_mut().for_each(|mut centre| centre /= centre.dot(&centre).sqrt().max(1e-12));
        run.checkpoint()?;
    }
    let used = marked(&Vec::from_iter((0..count).map(|region| regions.contains(&region))));
    Ok(regions.iter().map(|region| used.partition_point(|other| other < region)).collect())
}
