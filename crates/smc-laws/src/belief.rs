//! A normal law, and a linear map with normal noise.

/// The law of y = `offset` + `matrix` × x + noise with covariance `noise`. Matrices are row by row.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Affine {
    /// A row for each coordinate of y, a column for each of x.
    pub matrix: Vec<f64>,
    /// The mean of y when x is zero.
    pub offset: Vec<f64>,
    /// The covariance of y given x.
    pub noise: Vec<f64>,
}

/// A normal law that is updated in place. Its methods panic if the sizes do not fit.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Belief {
    /// The mean.
    pub mean: Vec<f64>,
    /// The covariance, row by row.
    pub covariance: Vec<f64>,
}
