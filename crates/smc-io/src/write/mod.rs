//! Writing tables, figures and the report.

mod axis;
mod chart;
mod checks;
mod folder;
mod maps;
mod report;
mod standard;
mod svg;
mod table;
mod tables;
mod timeline;

pub use checks::{coverage, worst_rows};
pub use folder::Folder;
pub use report::Report;
pub use standard::standard_figures;
pub use svg::svg;
pub use table::CsvWriter;
pub use tables::{standard_parts, standard_tables};
pub use timeline::Timeline;

/// A number for people to read, with about this many significant digits.
pub fn rounded(value: f64, digits: usize) -> String {
    if value == 0.0 || !value.is_finite() {
        return format!("{}", value + 0.0);
    }
    match value.abs().log10().floor() as i32 {
        magnitude @ -4..=8 => {
            format!("{value:.*}", (digits as i32 - 1 - magnitude).max(0) as usize)
        }
        _ => format!("{value:.*e}", digits.saturating_sub(1)),
    }
}

/// `value ± error`, to two digits of the error.
pub fn with_error(value: f64, error: f64) -> String {
    if !(error > 1e-9 && error < 1e9 && value.abs() < 1e12) {
        return format!("{} ± {}", rounded(value, 9), rounded(error, 2));
    }
    let decimals = (1.0 - error.log10().floor()).max(0.0) as usize;
    format!("{value:.decimals$} ± {error:.decimals$}")
}
