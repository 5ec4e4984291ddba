//! Telling the series of a panel apart.

use std::collections::{BTreeMap, HashMap, HashSet};

use smc_core::{Error, Result};

use super::body::Body;
use super::cell::Kind;
use super::split::Texts;

/// The cells of some columns, and the line of each row.
pub(super) type Rows = (Vec<Texts>, Vec<u32>);

/// Each unit's rows, in order of name. Names that are numbers come first, by their value.
pub(super) fn split(names: &Texts, cells: &[Texts], lines: &[u32]) -> Result<Vec<(String, Rows)>> {
    let mut units: BTreeMap<&str, Rows> = BTreeMap::new();
    for (row, (name, &line)) in names.iter().zip(lines).enumerate() {
        if name.trim().is_empty() {
            return Err(Error::input(format!("line {line} names no unit; fill that cell in")));
        }
        let own = units
            .entry(name.trim())
            .or_insert_with(|| (vec![Texts::default(); cells.len()], Vec::new()));
        own.0.iter_mut().zip(cells).for_each(|(own, all)| own.push(all.get(row)));
        own.1.push(line);
    }
    if units.is_empty() {
        return Err(Error::input("the table has no rows; check the file"));
    }
    let mut units: Vec<_> = units.into_iter().map(|(name, rows)| (name.to_owned(), rows)).collect();
    let number = |name: &str| name.parse().unwrap_or(f64::INFINITY);
    units.sort_by(|a, b| number(&a.0).total_cmp(&number(&b.0)));
    Ok(units)
}

/// A column that the job does not read, and that may tell several series apart.
pub(super) struct Suspect {
    pub column: usize,
    /// A hash of its cell in each row.
    hashes: Vec<u32>,
}

impl Suspect {
    /// The first few unused columns in which the first rows repeat texts or whole numbers.
    pub fn all(body: &Body, used: &[usize]) -> Vec<Self> {
        let is_suspect = |&column: &usize| {
            let cells = || body.head().map(|row| row.cells.get(column));
            let is_whole = || cells().all(|cell| cell.parse::<u32>().is_ok());
            let kind = body.layout.kinds[column];
            (kind == Kind::Text || kind == Kind::Number && is_whole())
                && !body.layout.names[column].is_empty()
                && cells().all(|cell| !cell.is_empty())
                && (kind == Kind::Text
                    || 2 * cells().collect::<HashSet<_>>().len() <= cells().count())
        };
        let is_wanted = body.selection.unit.is_none()
            && !body.selection.time.is_empty()
            && !body.selection.long;
        let columns = (0..body.layout.kinds.len().min(200))
            .filter(|column| is_wanted && !used.contains(column));
        let mut columns: Vec<usize> = columns.filter(is_suspect).collect();
        columns.sort_by_key(|&column| body.layout.kinds[column] != Kind::Text);
        columns.into_iter().take(3).map(|column| Self { column, hashes: Vec::new() }).collect()
    }

    pub fn push(&mut self, cell: &str) {
        let mix = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        self.hashes.push(cell.bytes().fold(0x811c_9dc5, mix));
    }

    /// The number of series into which it splits the rows, if there are several, each in strict order,
    /// and they cover the same times.
    pub fn series(&self, times: &[f64]) -> Option<usize> {
        let mut groups: HashMap<u32, Vec<f64>> = HashMap::new();
        for (&hash, &time) in self.hashes.iter().zip(times) {
            groups.entry(hash).or_default().push(time);
        }
        let is_series =
            |own: &Vec<f64>| own.is_sorted_by(|a, b| a < b) || own.is_sorted_by(|a, b| a > b);
        let distinct = times.iter().map(|time| time.to_bits()).collect::<HashSet<_>>().len();
        let is_split =
            groups.len() > 1 && 2 * groups.len() <= times.len() && 4 * distinct <= 3 * times.len();
        (is_split && groups.values().all(is_series)).then_some(groups.len())
    }
}
