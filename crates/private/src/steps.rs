//! The steps that each protocol fills in.

use apportion_core::{Result, Run};

use crate::engine::{Engine, Masked};
use crate::outline::Outline;
use crate::padded::Padded;
use crate::ring::{Ring, Words};

/// What differs between the protocols.
pub(crate) trait ProtocolSteps: Sized {
    type Ring: Ring;

    /// What one step of the result is worth.
    fn unit(outline: &Outline) -> f64;

    fn secret_words(outline: &Outline) -> usize;

    /// What the model's owner shares, beside the nodes' tests.
    fn secrets(padded: &Padded<'_>, run: &Run) -> Result<Words<Self::Ring>>;

    /// The work that needs no row.
    fn prepare(engine: &mut Engine<'_, '_>, outline: &Outline, secrets: &[Self::Ring]) -> Result<Self>;

    /// Each node's feature, and shares of each output's base value.
    fn parts(&self) -> (&Masked<Self::Ring>, &[Self::Ring]);

    /// Places by channels by rows: the credit for each node's feature.
    fn credit(
        &self,
        engine: &mut Engine<'_, '_>,
        outline: &Outline,
        goes_left: &[Self::Ring],
    ) -> Result<Words<Self::Ring>>;
}
