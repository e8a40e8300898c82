//! Which vector instructions the kernels use, and the two precisions that they come in.

use apportion_core::{Result, quoted, refuse};
use fearless_simd::{Level, Simd, SimdBase, SimdFloat, SimdFloatElement};

/// A set of vector instructions that this processor has.
#[derive(Clone, Copy, Debug)]
pub struct SimdLevel {
    pub(crate) level: Level,
    name: &'static str,
}

impl SimdLevel {
    /// Every level that can run here, best first. The last is `portable`.
    pub fn available() -> Vec<Self> {
        let best = Level::new();
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        let levels = [
            (best.as_avx512().map(Level::Avx512), "avx512"),
            (best.as_avx2().map(Level::Avx2), "avx2"),
            (Some(Level::baseline()), "portable"),
        ];
        #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
        let levels = [(Some(best), "portable")];
        levels.into_iter().filter_map(|(level, name)| Some(Self { level: level?, name })).collect()
    }

    /// The level named by the environment variable `APPORTION_SIMD`, or else the best.
    ///
    /// # Errors
    /// The variable names a level that this processor lacks.
    pub fn detect() -> Result<Self> {
        let levels = Self::available();
        let Ok(wanted) = std::env::var("APPORTION_SIMD") else { return Ok(levels[0]) };
        match levels.iter().find(|level| level.name == wanted) {
            Some(level) => Ok(*level),
            None => {
                let names: Vec<&str> = levels.iter().map(|level| level.name).collect();
                refuse!(
                    Input,
                    "APPORTION_SIMD is {}, but this processor runs {}",
                    quoted(&wanted),
                    names.join(", ")
                )
            }
        }
    }

    /// `avx512`, `avx2` or `portable`.
    pub fn name(self) -> &'static str {
        self.name
    }
}

/// Runs `$body` with `$simd` bound to the token of a [`SimdLevel`]. The library's own macro would also compile
/// every kernel for SSE4.2, which gains nothing here.
macro_rules! dispatch {
    ($level:expr, $simd:ident => $body:expr) => {{
        #[cfg(target_arch = "x86_64")]
        {
            use fearless_simd::{Level, Simd};
            match $level.level {
                Level::Avx512($simd) => $simd.vectorize(#[inline(always)] || $body),
                Level::Avx2($simd) => $simd.vectorize(#[inline(always)] || $body),
                other => {
                    let $simd = other.as_sse2().expect("every x86-64 processor has SSE2");
                    $simd.vectorize(#[inline(always)] || $body)
                }
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        fearless_simd::dispatch!($level.level, $simd => $body)
    }};
}

pub(crate) use dispatch;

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
