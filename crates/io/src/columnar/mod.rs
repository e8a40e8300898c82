//! Tables whose columns have types, in Parquet and in Arrow's own files.

mod cells;
mod ipc;
mod originals;
mod partitions;
mod printed;
mod read;

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, set_hook, take_hook};
use std::sync::Once;

use apportion_core::Result;
use apportion_core::result_table::damaged;
use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

pub(crate) use self::cells::{Purpose, column};
pub(crate) use self::ipc::{open_file as open_feather, open_stream as open_arrow_stream};
pub use self::originals::Originals;
pub(crate) use self::partitions::partitions;
pub(crate) use self::read::{Part, read};

pub(crate) type RecordBatches<'a> = Box<dyn Iterator<Item = Result<RecordBatch>> + 'a>;
/// Given the ascending positions of some columns, and how many rows suit a batch, it gives those columns.
pub(crate) type Start<'a> = Box<dyn FnOnce(&[usize], usize) -> Result<RecordBatches<'a>> + 'a>;

/// A file whose rows are not yet read.
pub(crate) struct Opened<'a> {
    /// The columns, as their writer had them.
    pub schema: SchemaRef,
    /// Zero if that is not known.
    pub rows: usize,
    /// Whether a dictionary's codes are those that its writer had.
    pub keeps_codes: bool,
    pub start: Start<'a>,
}

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// The libraries panic on some damaged files. That becomes an error, and is not printed.
pub(crate) fn guarded<T, E: std::fmt::Display>(
    work: impl FnOnce() -> std::result::Result<T, E>,
) -> Result<T> {
    static QUIETEN: Once = Once::new();
    QUIETEN.call_once(|| {
        let print = take_hook();
        set_hook(Box::new(move |panic| _ = (!IS_GUARDED.get()).then(|| print(panic))));
    });
    let was_guarded = IS_GUARDED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(was_guarded);
    outcome.map_err(|_| damaged(&"its pages contradict each other"))?.map_err(|error| damaged(&error))
}

/// `batches`, each read under [`guarded`].
pub(crate) fn each_guarded<'a, E: std::fmt::Display>(
    mut batches: impl Iterator<Item = std::result::Result<RecordBatch, E>> + 'a,
) -> RecordBatches<'a> {
    Box::new(std::iter::from_fn(move || guarded(|| batches.next().transpose()).transpose()))
}
