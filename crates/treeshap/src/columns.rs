//! Whom the kernels credit. Only players that some tree reads get a column, so wide tables cost nothing.

use apportion_core::Players;
use apportion_forest::Forest;
use rustc_hash::FxHashMap;

use crate::flat::{FlatTree, NONE};

/// The distinct `items`, ascending.
pub(crate) fn ascending<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.collect();
    items.sort_unstable();
    items.dedup();
    items
}

/// A *used player* is a player that the forest reads (single), or several players that one split reads together
/// (joint). Used players have their own numbering, which is not that of [`Players`].
#[derive(Debug)]
pub(crate) struct UsedPlayers {
    of_signal: Vec<u32>,
    /// The player of each single used player. Joint ones are numbered after these.
    players: Vec<usize>,
    /// The single used players that make up each joint one.
    joint: Vec<Vec<u32>>,
}

impl UsedPlayers {
    /// With `everyone`, players that the forest never reads count as used too.
    pub fn new(forest: &Forest, players: &Players, everyone: bool) -> Self {
        let width = forest.schema().width;
        let used_features =
            forest.layout().signals().iter().map(|&signal| signal as usize).filter(|&signal| signal < width);
        let used_players = if everyone {
            (0..players.count()).collect()
        } else {
            ascending(used_features.map(|feature| players.of(feature)))
        };
        let of_feature =
            |feature| used_players.binary_search(&players.of(feature)).map_or(NONE, |at| at as u32);
        let mut of_signal: Vec<u32> = (0..width).map(of_feature).collect();

        let mut joint = Vec::new();
        let mut known = FxHashMap::default();
        for counter in forest.counters() {
            let members = ascending(counter.features().map(|feature| of_signal[feature as usize]));
            of_signal.push(match members[..] {
                [single] => single,
                _ => *known.entry(members).or_insert_with_key(|members| {
                    joint.push(members.clone());
                    (used_players.len() + joint.len() - 1) as u32
                }),
            });
        }
        Self { of_signal, players: used_players, joint }
    }

    pub fn count(&self) -> usize {
        self.players.len() + self.joint.len()
    }

    pub fn of_signal(&self, signal: u32) -> u32 {
        self.of_signal[signal as usize]
    }

    /// The player of each single used player.
    pub fn players(&self) -> &[usize] {
        &self.players
    }

    /// The number of `player` among the used players, unless no tree reads it.
    pub fn of_player(&self, player: usize) -> Option<usize> {
        self.players.binary_search(&player).ok()
    }

    /// The single used players behind `signals`, ascending.
    pub fn behind(&self, signals: impl Iterator<Item = u32>) -> Vec<u32> {
        ascending(signals.flat_map(|signal| self.members(&self.of_signal[signal as usize])).copied())
    }

    /// The most members that a joint used player has.
    pub fn largest_joint(&self) -> usize {
        self.joint.iter().map(Vec::len).max().unwrap_or(0)
    }

    pub fn has_joint(&self) -> bool {
        !self.joint.is_empty()
    }

    pub fn is_joint(&self, used_player: u32) -> bool {
        used_player as usize >= self.players.len()
    }

    /// The single used players behind `used_player`.
    pub fn members<'a>(&'a self, used_player: &'a u32) -> &'a [u32] {
        match (*used_player as usize).checked_sub(self.players.len()) {
            Some(joint) => &self.joint[joint],
            None => std::slice::from_ref(used_player),
        }
    }
}

/// The columns of [`Credits`](crate::credits::Credits): the used players, then, if asked for, the pairs that
/// can interact.
#[derive(Debug)]
pub(crate) struct Columns {
    used_count: usize,
    pairs: Vec<(u32, u32)>,
    of_pair: FxHashMap<(u32, u32), u32>,
    /// From, to and share: how the credit of joint used players is divided among their members.
    transfers: Vec<(usize, usize, f64)>,
}

impl Columns {
    pub fn singles(used_players: &UsedPlayers) -> Self {
        let mut transfers = Vec::new();
        for joint in used_players.players.len() as u32..used_players.count() as u32 {
            let members = used_players.members(&joint);
            transfers
                .extend(members.iter().map(|&to| (joint as usize, to as usize, 1.0 / members.len() as f64)));
        }
        Self { used_count: used_players.count(), pairs: Vec::new(), of_pair: FxHashMap::default(), transfers }
    }

    /// Adds a column for each pair of used players that share a path of `trees`, or one of the `cliques`.
    pub fn with_pairs(used_players: &UsedPlayers, trees: &[FlatTree], cliques: &[Vec<u32>]) -> Self {
        let mut columns = Self::singles(used_players);
        for tree in trees {
            tree.each_fork(&mut |index, edges| {
                if tree.forks[index].earlier == NONE {
                    edges.iter().for_each(|&edge| {
                        columns.add(tree.forks[index].used_player, tree.fork_of(edge).used_player)
                    });
                }
            });
        }
        for clique in cliques {
            clique.iter().for_each(|&first| clique.iter().for_each(|&second| columns.add(first, second)));
        }
        for (from, (first, second)) in (columns.used_count..).zip(columns.pairs.clone()) {
            if used_players.is_joint(second) {
                let firsts = used_players.members(&first);
                let seconds = used_players.members(&second);
                let share = 1.0 / (firsts.len() * seconds.len()) as f64;
                for (a, b) in
                    firsts.iter().flat_map(|&a| seconds.iter().map(move |&b| (a, b))).filter(|(a, b)| a != b)
                {
                    columns.add(a, b);
                    columns.transfers.push((from, columns.of_pair(a, b), share));
                }
            }
        }
        columns
    }

    fn add(&mut self, a: u32, b: u32) {
        if a != b {
            self.of_pair.entry((a.min(b), a.max(b))).or_insert_with_key(|&pair| {
                self.pairs.push(pair);
                (self.used_count + self.pairs.len() - 1) as u32
            });
        }
    }

    pub fn count(&self) -> usize {
        self.used_count + self.pairs.len()
    }

    pub fn has_pairs(&self) -> bool {
        !self.pairs.is_empty()
    }

    pub fn of_pair(&self, a: u32, b: u32) -> usize {
        self.of_pair[&(a.min(b), a.max(b))] as usize
    }

    /// The columns that a path-dependent game on `tree` credits, ascending.
    pub fn credited_by(&self, tree: &FlatTree) -> Vec<u32> {
        let mut columns = Vec::from_iter(tree.forks.iter().map(|fork| fork.used_player));
        if self.has_pairs() {
            tree.each_fork(&mut |index, edges| {
                let fork = &tree.forks[index];
                let partners = edges
                    .iter()
                    .filter(|&&edge| edge != fork.earlier)
                    .map(|&edge| tree.fork_of(edge).used_player);
                columns.extend(partners.map(|partner| self.of_pair(fork.used_player, partner) as u32));
            });
        }
        ascending(columns.into_iter())
    }

    /// The column and the two players of each pair of single used players.
    pub fn player_pairs<'a>(
        &'a self,
        used_players: &'a UsedPlayers,
    ) -> impl Iterator<Item = (usize, usize, usize)> {
        let player = |used_player: u32| used_players.players.get(used_player as usize).copied();
        (self.used_count..)
            .zip(&self.pairs)
            .filter_map(move |(column, &(a, b))| Some((column, player(a)?, player(b)?)))
    }

    pub fn transfers(&self) -> &[(usize, usize, f64)] {
        &self.transfers
    }
}
