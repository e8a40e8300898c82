//! Which cores a tensor network has, and which bonds join them.
//!
//! The bonds are a spanning tree, with links between a graph's pieces, and as many of the other edges as keep the
//! contraction small. So no tensor ever has more than six legs, whatever the graph.

use apportion_core::{Result, Run};

use crate::graph::Neighbours;

const MOST_LEGS: usize = 4;
/// The most loops that pass along one bond of the tree.
const MOST_PASSING: usize = 2;

/// Parents come before their children, and the first core is the root.
pub(crate) struct Shape {
    /// Each core's players; none for a core that only splits a high degree.
    pub members: Vec<Vec<usize>>,
    pub parents: Vec<usize>,
    pub loops: Vec<[usize; 2]>,
}

impl Shape {
    pub fn chain(order: Vec<usize>) -> Self {
        Self {
            parents: (0..order.len()).map(|at| at.saturating_sub(1)).collect(),
            members: order.into_iter().map(|player| vec![player]).collect(),
            loops: Vec::new(),
        }
    }

    pub fn coarse(neighbours: &Neighbours, count: usize, run: &Run) -> Result<Self> {
        let regions = super::regions::regions(neighbours, count, run)?;
        let count = regions.iter().max().map_or(0, |last| last + 1);
        let mut shape = Self::of(&Neighbours::new(
            count,
            neighbours.pairs().map(|pair| pair.map(|player| regions[player])),
        ));
        shape.members.iter_mut().for_each(|own| {
            *own = (0..regions.len()).filter(|&player| own.contains(&regions[player])).collect()
        });
        Ok(shape)
    }

    pub fn of(neighbours: &Neighbours) -> Self {
        let mut shape = Self { members: Vec::new(), parents: Vec::new(), loops: Vec::new() };
        let mut legs = Vec::new();
        // For each player, its core, and the core that takes its next child.
        let mut cores: Vec<Option<[usize; 2]>> = vec![None; neighbours.0.len()];
        let mut stack = Vec::from_iter((0..cores.len()).rev().map(|player| (player, 0)));
        let mut tree = Vec::new();
        // Depth first, so that each loop joins a core to one of its ancestors.
        while let Some((player, from)) = stack.pop() {
            if cores[player].is_some() {
                continue;
            }
            let mut add = |members: Vec<usize>, parent: usize, legs: &mut Vec<usize>| {
                shape.members.push(members);
                shape.parents.push(parent);
                legs.get_mut(parent).into_iter().for_each(|legs| *legs += 1);
                legs.push(1);
                legs.len() - 1
            };
            let parent = cores[from].as_mut().map_or(0, |[_, open]| {
                *open = if legs[*open] == MOST_LEGS - 1 { add(Vec::new(), *open, &mut legs) } else { *open };
                *open
            });
            cores[player] = Some([add(vec![player], parent, &mut legs); 2]);
            tree.push([from.min(player), from.max(player)]);
            stack.extend(neighbours.0[player].iter().rev().map(|&next| (next, player)));
        }
        tree.sort_unstable();
        let path = |pair: [usize; 2]| {
            let [a, b] = pair.map(|player| cores[player].map_or(0, |own| own[0]));
            let path: Vec<usize> = std::iter::successors(Some(a.max(b)), |&core| Some(shape.parents[core]))
                .take_while(|&core| core > a.min(b))
                .take(33)
                .collect();
            (path.len() <= 32).then_some(([a, b], path))
        };
        let mut candidates: Vec<_> =
            neighbours.pairs().filter(|pair| tree.binary_search(pair).is_err()).filter_map(path).collect();
        candidates.sort_by_key(|candidate| candidate.1.len());
        let mut passing = vec![0; legs.len()];
        for (ends, path) in candidates {
            if ends.iter().all(|&core| legs[core] < MOST_LEGS)
                && path.iter().all(|&core| passing[core] < MOST_PASSING)
            {
                ends.iter().for_each(|&core| legs[core] += 1);
                path.iter().for_each(|&core| passing[core] += 1);
                shape.loops.push(ends);
            }
        }
        shape
    }
}
