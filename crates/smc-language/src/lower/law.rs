//! Laws, with their arguments.

use super::Lowering;
use super::function::arrange;
use super::table::{Value, described};
use crate::graph::Id;
use crate::law::{Distribution, Joint, KINDS, shares};
use crate::source::{Checked, suggest};
use crate::syntax::{Expression, Law};

const COMPOUND: [&str; 4] = ["categorical", "mixture", "multi_normal", "dirichlet"];

impl<'a> Lowering<'a> {
    /// A law, and the sizes of what it draws.
    pub(super) fn law(&mut self, law: &'a Law) -> Checked<(Joint, Vec<usize>)> {
        let (joint, sizes) = self.plain(law)?;
        let is_bounded = law.truncated.is_some() || law.censored.iter().any(Option::is_some);
        let Joint::Independent(mut parts) = joint else {
            if is_bounded {
                return Err(law.span.fault(
                    "only a law of one number can be truncated or censored",
                    "take the bounds out",
                ));
            }
            return Ok((joint, sizes));
        };
        if is_bounded && parts.iter().any(Distribution::is_angle) {
            return Err(law.span.fault("an angle has no tails", "take the bounds out"));
        }
        if let Some([low, high]) = &law.truncated {
            let bounds = self.bounds([Some(low), Some(high)], law)?;
            if bounds[0] == Id::ZERO && parts.iter().all(Distribution::is_count) {
                let message = "the bounds of `truncated` are within the range, so 0 is still possible; write (1, …) to rule it out";
                self.warn(law.span, message.into());
            }
            parts = parts
                .into_iter()
                .map(|part| Distribution::Truncated(part.into(), bounds))
                .collect();
        }
        if law.censored.iter().any(Option::is_some) {
            let bounds = self.bounds(law.censored.each_ref().map(Option::as_ref), law)?;
            parts =
                parts.into_iter().map(|part| Distribution::Censored(part.into(), bounds)).collect();
        }
        Ok((Joint::Independent(parts), sizes))
    }

    fn bounds(&mut self, given: [Option<&'a Expression>; 2], law: &Law) -> Checked<[Id; 2]> {
        let mut bounds = [f64::NEG_INFINITY, f64::INFINITY].map(|end| self.graph.constant(end));
        for (bound, expression) in bounds.iter_mut().zip(given) {
            *bound = expression.map_or(Ok(*bound), |expression| self.scalar(expression))?;
        }
        if self.graph.less(bounds[1], bounds[0]) == Id::ONE {
            return Err(law.span.fault("the lower bound is above the upper one", "swap them"));
        }
        Ok(bounds)
    }

    fn values_of(&mut self, law: &'a Law, names: &[&str]) -> Checked<Vec<Value>> {
        let arranged = arrange(&law.name, law.span, &law.arguments, names, names.len())?;
        arranged.into_iter().flatten().map(|argument| self.value(argument)).collect()
    }

    /// The one argument of a law, which is a list.
    fn list_of(&mut self, law: &'a Law, name: &str) -> Checked<Vec<Id>> {
        let Value { sizes, items } = self.values_of(law, &[name])?.remove(0);
        if sizes.len() != 1 {
            let cause = format!("the {name} must be a list, and this is {}", described(&sizes));
            return Err(law.arguments[0]
                .value
                .span
                .fault(cause, "write a list as [a, b], or one row as P[k]"));
        }
        self.spend(4 * items.len(), law.span)?;
        Ok(items)
    }

    fn plain(&mut self, law: &'a Law) -> Checked<(Joint, Vec<usize>)> {
        let name = &*law.name.text;
        if let Some(&(kind, _, arguments)) = KINDS.iter().find(|(_, known, _)| *known == name) {
            let names: Vec<&str> = arguments.iter().map(|(name, _)| *name).collect();
            let values = self.values_of(law, &names)?;
            let parts = self
                .each(law.span, &values, |own, x| Distribution::basic(&mut own.graph, kind, x))?;
            return Ok((Joint::Independent(parts.items), parts.sizes));
        }
        let single = |law: Distribution| (Joint::Independent(vec![law]), Vec::new());
        match name {
            "categorical" => {
                let weights = self.list_of(law, "probabilities")?;
                Ok(single(Distribution::Categorical(shares(&mut self.graph, &weights))))
            }
            "mixture" => self.mixture(law).map(single),
            "dirichlet" => {
                let alphas = self.list_of(law, "alphas")?;
                Ok((Joint::dirichlet(&mut self.graph, &alphas), vec![alphas.len()]))
            }
            "multi_normal" => {
                let mut values = self.values_of(law, &["means", "covariance"])?;
                let covariance = values.remove(1);
                let means = values.remove(0);
                let size = means.items.len();
                if means.sizes.len() != 1 || covariance.sizes != [size, size] {
                    let [means, covariance] =
                        [&means, &covariance].map(|value| described(&value.sizes));
                    let cause =
                        format!("the means are {means}, and the covariance is {covariance}");
                    return Err(law
                        .span
                        .fault(cause, "give a list of n means and an n × n covariance"));
                }
                self.spend(size.saturating_pow(3) / 2, law.span)?;
                Ok((Joint::normal(&mut self.graph, means.items, covariance.items), means.sizes))
            }
            _ => {
                let known = KINDS.iter().map(|(_, name, _)| *name).chain(COMPOUND);
                let usual =
                    format!("the laws are {}", known.clone().collect::<Vec<_>>().join(", "));
                Err(law
                    .name
                    .span
                    .fault(format!("unknown law `{name}`"), suggest(name, known, &usual)))
            }
        }
    }

    fn mixture(&mut self, law: &'a Law) -> Checked<Distribution> {
        let weights = self.list_of(law, "weights")?;
        if weights.len() != law.components.len() {
            let cause =
                format!("there are {} weights for {} laws", weights.len(), law.components.len());
            return Err(law.span.fault(cause, "write mixture([w, 1 - w], LAW, LAW)"));
        }
        let mut parts = Vec::new();
        for component in &law.components {
            match self.law(component)? {
                (Joint::Independent(own), sizes)
                    if sizes.is_empty() && component.censored.iter().all(Option::is_none) =>
                {
                    parts.extend(own);
                }
                _ => {
                    let fix =
                        "give it laws of one number, and put `censored` after the whole mixture";
                    return Err(component.span.fault("a mixture cannot hold this law", fix));
                }
            }
        }
        Ok(Distribution::Mixture(shares(&mut self.graph, &weights), parts))
    }
}
