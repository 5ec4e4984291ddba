//! Small models on which the literature compares its methods.

mod cubic;
mod growth;
mod non_markov;
mod range_only;
mod tobit;

pub use cubic::Cubic;
pub use growth::NonlinearGrowth;
pub use non_markov::NonMarkovGaussian;
pub use range_only::RangeOnly;
pub use tobit::Tobit;
