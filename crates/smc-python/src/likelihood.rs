//! A static target whose likelihood is a Python function.

use std::ops::Range;
use std::sync::Arc;

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use smc_core::Result;
use smc_core::plugin::{Assignment, Given, Named, Target, TargetData, TargetFactory};
use smc_laws::Prior;
use smc_laws::posterior::Posterior;

use crate::session::Session;

#[derive(Clone)]
pub struct Likelihood {
    pub name: String,
    /// In the order of a point's coordinates.
    pub priors: Vec<(String, String)>,
    /// From points laid end to end to a value for each. It checks what the user's function returns.
    pub function: Arc<Py<PyAny>>,
    pub session: Session,
}

impl Named for Likelihood {
    fn name(&self) -> &str {
        &self.name
    }

    fn about(&self) -> String {
        "A likelihood in Python.".into()
    }
}

impl TargetFactory for Likelihood {
    fn assign(&self, given: &Given) -> Result<Assignment> {
        Assignment::new(Vec::new(), given.iter().copied(), None)
    }

    fn target(&self, _: &Assignment, _: &(dyn TargetData + 'static)) -> Result<Target> {
        self.priors().map(|_| self.clone().into_target())
    }
}

impl Posterior for Likelihood {
    fn priors(&self) -> Result<Vec<(String, Prior)>> {
        self.priors.iter().map(|(name, text)| Ok((name.clone(), text.parse()?))).collect()
    }

    fn log_likelihood(&self, point: &[f64], rows: Range<usize>) -> f64 {
        let mut value = [f64::NAN];
        self.log_likelihoods(point, rows, &mut value);
        value[0]
    }

    fn log_likelihoods(&self, points: &[f64], _: Range<usize>, values: &mut [f64]) {
        let function = Arc::clone(&self.function);
        let points = points.to_vec();
        let found = self.session.call(move |py| {
            let found = function.bind(py).call1((points.into_pyarray(py),))?;
            Ok(found.extract::<PyReadonlyArray1<f64>>()?.as_slice()?.to_vec())
        });
        match found {
            Ok(found) if found.len() == values.len() => values.copy_from_slice(&found),
            _ => values.fill(f64::NAN),
        }
    }

    fn is_costly(&self) -> bool {
        true
    }

    fn has_given_priors(&self) -> bool {
        true
    }
}
