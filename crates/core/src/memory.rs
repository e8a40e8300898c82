//! Refusing work that cannot fit, before it starts.

use crate::{Result, refuse};

/// Smaller requests are not worth a look at the operating system.
const ALWAYS_FITS: u128 = 1 << 28;

/// Checks that an array of `shape`, with `item_bytes` per item, fits in the memory that is free now.
///
/// # Errors
/// [`Error::Limit`](crate::Error::Limit), naming `what` and ending in `cure`.
pub fn ensure_fits(shape: &[usize], item_bytes: usize, what: &str, cure: &str) -> Result<()> {
    let bytes = shape.iter().fold(item_bytes as u128, |bytes, &side| bytes.saturating_mul(side as u128));
    if bytes <= ALWAYS_FITS {
        return Ok(());
    }
    let gigabytes = |bytes: u128| bytes as f64 / 1e9;
    let needed = gigabytes(bytes);
    match available() {
        Some(free) if bytes > free => {
            refuse!(
                Limit,
                "{what} would take {needed:.1} GB of memory, but {:.1} GB is free; {cure}",
                gigabytes(free)
            )
        }
        None if !usize::try_from(bytes).is_ok_and(|bytes| Vec::<u8>::new().try_reserve(bytes).is_ok()) => {
            refuse!(Limit, "{what} would take {needed:.1} GB of memory, more than there is; {cure}")
        }
        _ => Ok(()),
    }
}

/// Free bytes, where the system says so. Linux grants any allocation and kills the process later.
fn available() -> Option<u128> {
    let report = std::fs::read_to_string("/proc/meminfo").ok()?;
    let kibibytes = |name: &str| -> Option<u128> {
        report.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
    };
    let machine = 1024 * (kibibytes("MemAvailable:")? + kibibytes("SwapFree:").unwrap_or(0));
    let container = std::fs::read_to_string("/sys/fs/cgroup/memory.max").ok();
    let container = container.and_then(|limit| limit.trim().parse().ok());
    [Some(machine), container, address_space()].into_iter().flatten().min()
}

/// What is left under `ulimit -v`, as on shared clusters. There a failed allocation aborts the process.
fn address_space() -> Option<u128> {
    let figure = |file: &str, name: &str| -> Option<u128> {
        let report = std::fs::read_to_string(file).ok()?;
        report.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
    };
    let limit = figure("/proc/self/limits", "Max address space")?;
    Some(limit.saturating_sub(1024 * figure("/proc/self/status", "VmSize:")?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn absurd_sizes_are_refused_without_overflow() {
        assert!(ensure_fits(&[1000, 50], 8, "values", "").is_ok());
        let error = ensure_fits(&[usize::MAX; 3], 8, "values", "use batches").unwrap_err();
        assert!(error.to_string().ends_with("use batches"));
    }
}
