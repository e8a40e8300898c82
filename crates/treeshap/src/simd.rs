//! The two precisions that the kernels come in, and what differs between sets of vector instructions.

pub(crate) use apportion_forest::dispatch;
use fearless_simd::{Simd, SimdBase, SimdFloat, SimdFloatElement};

/// A precision that kernels can work in.
pub(crate) trait Real: SimdFloatElement + Send + Sync + 'static {
    /// The processor's widest vector of this type.
    type Lanes<S: Simd>: SimdFloat<S, Element = Self>;
    /// Added to products along a path. It is far below the rounding error of the result, and keeps the
    /// products from becoming subnormal, which some processors handle a hundred times more slowly.
    const FLOOR: Self;

    /// Entry `byte` has a one where that byte has a set bit, and zeros elsewhere. Without mask registers, a look
    /// at this table is far cheaper than spreading bits over lanes.
    const ONES: &[[Self; 8]; 256];

    fn narrow(value: f64) -> Self;
    fn widen(self) -> f64;
}

macro_rules! ones {
    () => {{
        let mut table = [[0.0; 8]; 256];
        let mut cell = 0;
        while cell < 256 * 8 {
            if (cell / 8) >> (cell % 8) & 1 == 1 {
                table[cell / 8][cell % 8] = 1.0;
            }
            cell += 1;
        }
        table
    }};
}

/// Whether bits can select lanes at no cost, as with AVX-512.
pub(crate) const fn has_mask_registers<S: Simd>() -> bool {
    S::f64s::LEN == 8
}

impl Real for f64 {
    type Lanes<S: Simd> = S::f64s;
    const FLOOR: Self = 1e-200;
    const ONES: &[[Self; 8]; 256] = &ones!();

    fn narrow(value: f64) -> Self {
        value
    }

    fn widen(self) -> f64 {
        self
    }
}

impl Real for f32 {
    type Lanes<S: Simd> = S::f32s;
    const FLOOR: Self = 1e-22;
    const ONES: &[[Self; 8]; 256] = &ones!();

    fn narrow(value: f64) -> Self {
        value as f32
    }

    fn widen(self) -> f64 {
        self.into()
    }
}
