//! One representation of every tree ensemble. Readers produce a [`Forest`]; nothing after them knows which
//! library trained it.

mod binding;
mod bins;
mod block;
mod category_encoder;
mod category_places;
mod city_hash;
mod counter;
mod decision;
mod derived;
mod forest;
mod guard;
mod hashed_categories;
mod link;
mod outputs;
mod predict;
pub mod read;
mod saved;
mod schema;
mod simd;
mod split;
mod steps;
mod sum;
mod tree;

pub use binding::Binding;
pub use bins::{BinTest, BinnedRows, Bins, TILE_ROWS, Tile};
pub use block::{Block, Layout, WORD_ROWS};
pub use category_encoder::NULL_CATEGORY;
pub use counter::{Counter, CounterPart, CounterTable};
pub use decision::{Arithmetic, ClassRule, Cut, Decision};
pub use derived::{Derived, Step};
pub use forest::{Forest, Overview};
pub use guard::Guard;
pub use hashed_categories::HashedCategories;
pub use link::Link;
pub use outputs::Outputs;
pub use schema::{Encoding, MAX_FEATURES, Schema, check_same_order};
pub use simd::SimdLevel;
pub use split::{CodeSet, NEAR_ZERO, Split, Test};
pub use tree::{LinearLeaf, MAX_DEPTH, Node, Source, SourceNode, Tree};
