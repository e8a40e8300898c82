//! Which vector instructions the kernels use.

use apportion_core::{Result, quoted, refuse};
use fearless_simd::Level;

/// A set of vector instructions that this processor has.
#[derive(Clone, Copy, Debug)]
pub struct SimdLevel {
    level: Level,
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

    /// For [`dispatch`](crate::dispatch).
    #[doc(hidden)]
    pub fn token(self) -> Level {
        self.level
    }

    /// `avx512`, `avx2` or `portable`.
    pub fn name(self) -> &'static str {
        self.name
    }
}

/// Runs `$body` with `$simd` bound to the token of a [`SimdLevel`]. The library's own macro would also compile
/// every kernel for SSE4.2, which gains nothing here.
#[doc(hidden)]
#[macro_export]
macro_rules! dispatch {
    ($level:expr, $simd:ident => $body:expr) => {{
        #[cfg(target_arch = "x86_64")]
        {
            use fearless_simd::{Level, Simd};
            match $level.token() {
                Level::Avx512($simd) => $simd.vectorize(#[inline(always)] || $body),
                Level::Avx2($simd) => $simd.vectorize(#[inline(always)] || $body),
                other => {
                    let $simd = other.as_sse2().expect("every x86-64 processor has SSE2");
                    $simd.vectorize(#[inline(always)] || $body)
                }
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        fearless_simd::dispatch!($level.token(), $simd => $body)
    }};
}
