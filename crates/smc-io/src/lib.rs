//! Users' tables in; tables, figures and reports out. This crate knows no method.
//!
//! ```
//! use smc_io::{Needs, ReadOptions, Source};
//!
//! let text = "Flow at Aswan\nyear;flow\n1873;963,5\n1872;NA\n1871;1120\n";
//! let source = Source::Bytes("example".into(), text.into());
//! let data = smc_io::read(&source, &ReadOptions::default(), &Needs::columns(&|count| count == 1))?;
//! assert_eq!(data.series.times(), [1871.0, 1872.0, 1873.0]);
//! assert_eq!((data.rows, data.missing), (3, 1));
//! # Ok::<(), smc_core::Error>(())
//! ```

mod read;
mod write;

pub use read::{
    Dataset, DateOrder, Decimal, Needs, ReadOptions, Repeats, Row, RowStream, Source, Transform,
    Weeks, read, read_units,
};
pub use write::{CsvWriter, Report, Timeline, svg};
#[doc(hidden)]
pub use {
    read::{Bookmark, unguarded},
    write::{
        Folder, coverage, rounded, standard_figures, standard_parts, standard_tables, with_error,
        worst_rows,
    },
};

/// The text of a file in a format of its own: UTF-8, unless a byte-order mark says UTF-16. What is
/// not valid becomes U+FFFD, for the format's reader to report with its line.
pub fn decoded(bytes: &[u8]) -> String {
    encoding_rs::UTF_8.decode(bytes).0.into_owned()
}
