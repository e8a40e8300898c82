//! Groups of columns, as they cross to and from Python.

use apportion::Players;
use pyo3::prelude::*;

use crate::errors::OrRaise;

/// The players' names, and each column's player.
#[derive(FromPyObject)]
pub(crate) struct PyPlayers(Vec<Option<String>>, Vec<usize>);

impl PyPlayers {
    pub fn parse(self) -> PyResult<Players> {
        Players::owning(self.0, self.1).or_raise()
    }
}
