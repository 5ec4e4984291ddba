//! Where the sites of a spatial model lie.

/// A rectangle of sites, numbered row by row. A chain is one row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Grid {
    /// The number of rows.
    pub rows: usize,
    /// The number of sites in a row.
    pub columns: usize,
}

impl Grid {
    /// The number of sites.
    #[inline]
    pub fn sites(self) -> usize {
        self.rows * self.columns
    }

    /// The sites to the left of, above, to the right of and below this one, where there are any.
    #[inline]
    pub fn neighbours(self, site: usize) -> [Option<usize>; 4] {
        let column = site % self.columns;
        [
            (column > 0).then(|| site - 1),
            site.checked_sub(self.columns),
            (column + 1 < self.columns).then_some(site + 1),
            Some(site + self.columns).filter(|&below| below < self.sites()),
        ]
    }
}
