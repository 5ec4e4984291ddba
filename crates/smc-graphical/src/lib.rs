//! SMC for factor graphs (Naesseth, Lindsten and Schön, 2014): partition functions and marginals,
//! the capacity of constrained channels, and the likelihood of documents under a topic model.
//!
//! ```
//! use smc_core::plugin::Options;
//! use smc_graphical::{Decomposition, Factor, FactorGraph, Variable};
//!
//! // Three bits in a ring, no two neighbours both one: four ways.
//! let mut graph = FactorGraph::new(vec![Variable::Discrete(2); 3])?;
//! for pair in [[0, 1], [1, 2], [2, 0]] {
//!     graph.add(Factor::Table(pair.into(), vec![1.0, 1.0, 1.0, 0.0]))?;
//! }
//! let outcome = Decomposition::default().of_graph(&graph, &Options::new(1))?;
//! assert!((outcome.log_evidence.unwrap() - 4f64.ln()).abs() < 1e-9);
//! # Ok::<(), smc_core::Error>(())
//! ```

mod annealing;
mod buckets;
mod channel;
mod decomposition;
mod gibbs;
mod graph;
mod lattices;
mod lineages;
mod marginals;
mod order;
mod plan;
mod sequential;
mod spin_waves;
mod table;
mod tokens;
mod topics;
mod uai;
mod von_mises;

pub use channel::Channel;
pub use decomposition::Decomposition;
pub use gibbs::{BlockedGibbs, GraphGibbs};
pub use graph::{Factor, FactorGraph, Variable};
pub use order::Ordering;
pub use smc_laws::Chain;
pub use topics::{TopicModel, read_documents};
pub use uai::read_uai;
pub use von_mises::VonMises;
