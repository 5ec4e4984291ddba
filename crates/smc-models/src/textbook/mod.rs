//! Small models on which the literature compares its methods.

mod cubic;
mod growth;
mod non_markov;

pub use cubic::Cubic;
pub use growth::NonlinearGrowth;
pub use non_markov::NonMarkovGaussian;
