//! What the compiler found out about a model, in words.

use smc_core::Result;

use crate::compiled::Compiled;
use crate::graph::Input;
use crate::lower::{Lowering, Mode};
use crate::source::{Source, Span};
use crate::structure::Found;
use crate::syntax::File;

fn names(all: impl Iterator<Item = String>) -> String {
    const SHOWN: usize = 12;
    let all: Vec<String> = all.collect();
    match all.len() {
        0 => "none".into(),
        count if count > SHOWN => {
            format!("{}, and {} more", all[..SHOWN].join(", "), count - SHOWN)
        }
        _ => all.join(", "),
    }
}

/// A label and a text for each finding. `compiled` is given if the model has states.
pub fn list(
    source: &Source,
    file: &File,
    compiled: Option<&Compiled>,
    mut lowering: Lowering,
) -> Result<Vec<(String, String)>> {
    let derived = lowering.derived().map_err(|fault| source.error(fault))?;
    let mut findings = vec![
        ("states".into(), names(lowering.states.iter().map(|state| state.name.clone()))),
        ("observed".into(), names(lowering.columns.iter().map(|(name, _)| name.clone()))),
        ("covariates".into(), names(lowering.covariates.iter().map(|own| own.name.clone()))),
        ("derived".into(), names(derived.into_iter().map(|(name, ..)| name))),
    ];
    let noted = file.declarations.iter().filter(|own| {
        !own.about.is_empty() && lowering.parameters.iter().all(|known| known.about != own.about)
    });
    findings.extend(noted.map(|own| (format!("`{}`", own.name.text), own.about.clone())));
    let mut add = |label: &str, found: Found, methods: &str| {
        let ruled_out = |span: Span| {
            let is_substep =
                compiled.and_then(|own| own.longest_substep).is_some_and(|(_, own)| own == span);
            let every = if is_substep { "every " } else { "" };
            format!(
                "no: line {}, `{every}{}`, rules out {methods}",
                source.line(span),
                source.quote(span)
            )
        };
        findings.push((label.into(), found.map_or_else(ruled_out, |()| "yes".into())));
    };
    let Some(compiled) = compiled else {
        let score =
            lowering.observation(Mode::Density).map_err(|fault| source.error(fault))?.results[0];
        let graph = &mut lowering.graph;
        let parameters: Vec<_> = (0..lowering.parameters.len())
            .map(|index| graph.input(Input::Parameter(index)))
            .collect();
        add(
            "derivatives",
            graph.gradient(score, &parameters).map(drop).map_err(|id| graph.site(id).span),
            "Hamiltonian moves",
        );
        return Ok(findings);
    };
    let [start, transition, observation] = &compiled.facts;
    let states = [transition, start];
    let has_moments =
        |facts: &crate::structure::Facts| facts.moments.as_ref().map(drop).map_err(|span| *span);
    let density = states.iter().try_for_each(|facts| facts.density.map(drop));
    let smooth = states.iter().try_for_each(|facts| facts.continuous.and(has_moments(facts)));
    let gaussian = states.iter().try_for_each(|facts| facts.gaussian);
    add("states have a density", density, "backward, pgas and fits by particle-gibbs");
    add(
        "states are real, with moments",
        smooth,
        "auxiliary, and the proposals laplace, ekf, ukf, experts and variational",
    );
    add("states are Gaussian", gaussian, "the proposals twisted and inclusive-kl");
    add("observation has moments", has_moments(observation), "the proposals ekf and ukf");
    add("observation is linear and Gaussian", observation.linear, "the proposal optimal");
    add(
        "linear and Gaussian throughout",
        gaussian.and(transition.linear).and(observation.linear),
        "kalman",
    );
    add(
        "observation can be simulated",
        compiled.observations.as_ref().map(drop).map_err(|span| *span),
        "simulations, forecasts and predictions",
    );
    let regimes = match compiled.regimes {
        Some(_) => format!("yes, given `{}`", compiled.states[0]),
        None => "no, which rules out rao-blackwellised".into(),
    };
    findings.push(("linear given one discrete state".into(), regimes));
    Ok(findings)
}
