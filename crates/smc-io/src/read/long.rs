//! Turning a long table of time, row, column and value into a column for each site.

use smc_core::sites::Grid;
use smc_core::{Error, Result, memory};

use super::split::Texts;
use super::time::Times;
use super::{MOST_COLUMNS, at_line};

/// Where a long table's sites lie.
pub(super) struct Places {
    pub grid: Grid,
    /// The file's own numbers for the first row and column.
    pub origin: [f64; 2],
}

impl Places {
    pub fn names(&self, stem: &str) -> Vec<String> {
        let name = |site: usize| {
            let row = site / self.grid.columns;
            let column = site % self.grid.columns;
            format!("{stem}[{},{}]", self.origin[0] + row as f64, self.origin[1] + column as f64)
        };
        (0..self.grid.sites()).map(name).collect()
    }
}

/// The least value of a column of positions, and how many positions it spans.
fn extent(positions: &[f64], lines: &[u32]) -> Result<(f64, f64)> {
    if let Some((position, &line)) = positions.iter().zip(lines).find(|(x, _)| x.fract() != 0.0) {
        let message = format!(
            "`row` and `col` number the cells of a grid, and {position} is not whole; number them 0, 1, 2, …"
        );
        return Err(at_line(line as usize, message));
    }
    let least = positions.iter().copied().fold(f64::INFINITY, f64::min);
    Ok((least, smc_core::math::max(positions) - least + 1.0))
}

/// Rewrites the table with one row for each time, earliest first. `columns` holds the values, any
/// covariates, the rows and the columns; it becomes the sites and the covariates.
pub(super) fn widen(
    times: &mut Times,
    lines: &mut Vec<u32>,
    columns: &mut Vec<Vec<f64>>,
) -> Result<Places> {
    let positions = columns.split_off(columns.len() - 2);
    if times.values.is_empty() {
        return Err(Error::input("a long table needs a time column; name it with ‹time›"));
    }
    let (top, rows) = extent(&positions[0], lines)?;
    let (left, width) = extent(&positions[1], lines)?;
    if rows * width > MOST_COLUMNS as f64 {
        return Err(Error::input(format!(
            "`row` and `col` span {rows} × {width} cells, above the limit of {MOST_COLUMNS}; number the cells 0, 1, 2, …"
        )));
    }
    let grid = Grid { rows: rows as usize, columns: width as usize };
    let mut order: Vec<usize> = (0..lines.len()).collect();
    order.sort_by(|&a, &b| times.values[a].total_cmp(&times.values[b]));
    let steps: Vec<&[usize]> =
        order.chunk_by(|&a, &b| times.values[a] == times.values[b]).collect();
    memory::ensure(
        24.0 * rows * width * steps.len() as f64,
        "the grid at every time",
        "use a smaller grid",
    )?;

    let mut sites = vec![vec![f64::NAN; steps.len()]; grid.sites()];
    let mut latest = vec![None; grid.sites()];
    for (step, members) in steps.iter().enumerate() {
        for &index in *members {
            let site =
                ((positions[0][index] - top) * width + (positions[1][index] - left)) as usize;
            if let Some((_, line)) =
                latest[site].replace((step, lines[index])).filter(|seen| seen.0 == step)
            {
                return Err(at_line(
                    lines[index] as usize,
                    format!("it has the time, row and column of line {line}; keep one of the two"),
                ));
            }
            sites[site][step] = columns[0][index];
        }
    }
    let firsts = || steps.iter().map(|members| members[0]);
    sites.extend(columns[1..].iter().map(|column| firsts().map(|index| column[index]).collect()));
    let mut labels = Texts::default();
    firsts().for_each(|index| labels.push(times.labels.get(index)));
    let values = firsts().map(|index| times.values[index]).collect();
    *lines = firsts().map(|index| lines[index]).collect();
    (times.values, times.labels, *columns) = (values, labels, sites);
    Ok(Places { grid, origin: [top, left] })
}
