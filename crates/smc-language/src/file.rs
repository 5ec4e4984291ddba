//! A model file, as a registry takes it.

use std::sync::{Arc, Mutex, PoisonError};

use smc_core::plugin::{
    Assignment, Family, Given, Layout, ModelFactory, Named, Origin, Parameter, Schema, Setting,
    Target, TargetData, TargetFactory,
};
use smc_core::{Error, Result, Series, Warning};
use smc_laws::posterior::{Posterior, StatedPriors};

use crate::compiled::Compiled;
use crate::graph::Input;
use crate::lower::{GivenPrior, Group, Lowering};
use crate::model::{Instance, Shared};
use crate::posterior::FilePosterior;
use crate::source::{Source, Span};
use crate::syntax::{self, Declared, File};

/// Room for a contact matrix of a few hundred groups.
const MOST_BYTES: usize = 2 << 20;

/// The values that a user gave to constants.
type Constants = Vec<(String, Setting)>;

/// What a file is for one choice of its constants.
struct Prepared {
    constants: Constants,
    parameters: Vec<Parameter>,
    groups: Vec<Group>,
    schema: Schema,
    warnings: Vec<Warning>,
    /// `None` if it has no states.
    compiled: Option<Arc<Compiled>>,
}

/// A parsed model file. One with states is a [`ModelFactory`], and one without a [`TargetFactory`].
/// Cloning shares it.
#[derive(Clone)]
pub struct ModelFile {
    source: Arc<Source>,
    file: Arc<File>,
    /// A job asks for a family several times over, with the same constants.
    latest: Arc<Mutex<Option<Arc<Prepared>>>>,
}

fn borrowed(constants: &Constants) -> Vec<(&str, &Setting)> {
    constants.iter().map(|(name, value)| (name.as_str(), value)).collect()
}

impl ModelFile {
    /// Reads the text of a model. Messages call it by `name`.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        if text.len() > MOST_BYTES {
            return Err(Error::input(format!(
                "{name} is over 2 MB, which is too long for a model; is it the data?"
            )));
        }
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        let source = Arc::new(Source { name: name.into(), text });
        let file = syntax::parse(&source.text).map_err(|fault| source.error(fault))?;
        Ok(Self { source, file: Arc::new(file), latest: Arc::default() })
    }

    /// Whether it has no states, and so is a target for a sampler.
    pub fn is_static(&self) -> bool {
        self.file.initial.is_none() && self.file.transition.is_none()
    }

    fn lower<'a>(&'a self, constants: &'a Given<'a>) -> Result<Lowering<'a>> {
        Lowering::new(&self.source, &self.file, constants).map_err(|fault| self.source.error(fault))
    }

    fn prepare(&self, given: &Given) -> Result<Arc<Prepared>> {
        let constants: Constants = given
            .iter()
            .filter(|(name, _)| self.is_constant(name))
            .map(|&(name, value)| (name.into(), value.clone()))
            .collect();
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(prepared) = latest.as_ref().filter(|prepared| prepared.constants == constants) {
            return Ok(prepared.clone());
        }
        let given = borrowed(&constants);
        let lowering = self.lower(&given)?;
        let warning = |(span, message): &(Span, String)| {
            Warning::new(
                "doubtful-model",
                format!("{} line {}: {message}", self.source.name, self.source.line(*span)),
            )
        };
        let mut schema = Schema::default();
        schema.time_unit = self.file.unit.and_then(|unit| unit.name()).map(String::from);
        schema.observed = lowering.columns.iter().map(|(name, _)| name.clone()).collect();
        schema.covariates =
            lowering.covariates.iter().map(|own| (own.name.clone(), own.levels.clone())).collect();
        let mut prepared = Prepared {
            constants: constants.clone(),
            parameters: lowering.parameters.clone(),
            groups: lowering.groups.clone(),
            warnings: lowering.warnings.iter().map(warning).collect(),
            schema,
            compiled: None,
        };
        if !lowering.is_static() {
            let compiled = Compiled::new(&self.source, &self.file, lowering)
                .map_err(|fault| self.source.error(fault))?;
            prepared.compiled = Some(Arc::new(compiled));
        }
        Ok(latest.insert(Arc::new(prepared)).clone())
    }

    /// The given values, with entries such as `N[2]` put into their constant arrays.
    fn with_whole_constants(&self, given: &Given) -> Result<Constants> {
        let mut whole = Constants::new();
        let mut entries = Vec::new();
        for &(name, value) in given {
            let entry = name.strip_suffix(']').and_then(|name| name.split_once('['));
            match entry.filter(|(stem, _)| self.is_constant(stem)) {
                Some((stem, indices)) => entries.push((name, stem, indices, value)),
                None => whole.push((name.into(), value.clone())),
            }
        }
        for (name, stem, indices, value) in entries {
            let prepared = self.prepare(&borrowed(&whole))?;
            let mut array = prepared
                .parameters
                .iter()
                .find(|own| own.name == stem)
                .map(|own| own.default.clone());
            let index = |text: &str| text.trim().parse::<usize>().ok()?.checked_sub(1);
            let indices: Option<Vec<usize>> = indices.split(',').map(index).collect();
            let place = match (&mut array, indices.as_deref()) {
                (Some(Setting::List(list)), Some(&[at])) => list.get_mut(at),
                (Some(Setting::Rows(rows)), Some(&[row, at])) => {
                    rows.get_mut(row).and_then(|row| row.get_mut(at))
                }
                _ => None,
            };
            let (place, number) = place.zip(value.number()).ok_or_else(|| {
                Error::input(format!("cannot set `{name}`; give one number to an entry that `{stem}` has, or give the whole array"))
            })?;
            *place = number;
            whole.retain(|(known, _)| known != stem);
            whole.extend(array.map(|array| (stem.into(), array)));
        }
        Ok(whole)
    }

    fn is_constant(&self, name: &str) -> bool {
        let mut declarations = self.file.declarations.iter();
        declarations.any(|own| own.name.text == name && matches!(own.kind, Declared::Constant(_)))
    }

    /// Fails unless shares add up to one, and ordered entries rise.
    fn validate(&self, prepared: &Prepared, values: &[f64]) -> Result<()> {
        for Group { declaration, places, row } in &prepared.groups {
            let declaration = &self.file.declarations[*declaration];
            let Declared::Parameter(unknown) = &declaration.kind else { continue };
            for row in values[places.clone()].chunks(*row) {
                // Published shares are rounded, and the model scales them.
                let fault = match row.iter().sum::<f64>() {
                    total if unknown.is_simplex && (total - 1.0).abs() > 0.02 => {
                        "must add up to one"
                    }
                    _ if unknown.is_ordered && !row.is_sorted() => "must rise",
                    _ => continue,
                };
                return Err(Error::input(format!(
                    "the entries of `{}` {fault}, and they are {row:?}",
                    declaration.name.text
                )));
            }
        }
        Ok(())
    }

    fn posterior(
        &self,
        assignment: &Assignment,
        priors: &[(String, String)],
        data: Option<&Series>,
    ) -> Result<(FilePosterior, Vec<usize>)> {
        let given = given_in(assignment);
        let priors = priors
            .iter()
            .map(|(name, text)| given_prior(name, text))
            .collect::<Result<Vec<_>>>()?;
        let mut lowering = self.lower(&given)?;
        let found = lowering.priors(assignment, &priors)?;
        let places = found.places.clone();
        let names: Vec<String> =
            places.iter().map(|&place| assignment.parameters[place].name.into()).collect();
        let mut posterior = FilePosterior::new(&self.source, lowering, found, names.clone(), data)
            .map_err(|fault| self.source.error(fault))?;
        if let Some(data) = data {
            let rows = crate::rows::Rowwise::new(
                &self.source,
                self.lower(&given)?,
                (assignment, &names),
                data,
            );
            posterior.rowwise = Some(rows.map_err(|fault| self.source.error(fault))?);
        }
        Ok((posterior, places))
    }

    /// What is doubtful in the text, though it runs.
    pub fn warnings(&self, given: &Given) -> Result<Vec<Warning>> {
        Ok(self.prepare(given)?.warnings.clone())
    }

    /// The derived quantities that rest on the parameters alone, at these values of them.
    pub fn derived(&self, assignment: &Assignment) -> Result<Vec<(String, f64)>> {
        let given: Vec<_> = assignment
            .parameters
            .iter()
            .map(|parameter| parameter.name)
            .zip(&assignment.values)
            .collect();
        let mut lowering = self.lower(&given)?;
        let derived = lowering.derived().map_err(|fault| self.source.error(fault))?;
        let value = |input| match input {
            Input::Parameter(index) => {
                given.iter().find(|(name, _)| *name == lowering.parameters[index].name)?.1.number()
            }
            _ => None,
        };
        let evaluate =
            |id| lowering.graph.evaluate(&[id], |node| node.input().and_then(value))[&id];
        let fixed = derived
            .into_iter()
            .filter(|(_, _, is_fixed)| *is_fixed)
            .map(|(name, id, _)| (name, evaluate(id)));
        Ok(fixed.filter(|(_, value)| !value.is_nan()).collect())
    }

    /// What the compiler found out about the model: a label and a text for each finding.
    pub fn findings(&self) -> Result<Vec<(String, String)>> {
        crate::findings::list(
            &self.source,
            &self.file,
            self.prepare(&[])?.compiled.as_deref(),
            self.lower(&[])?,
        )
    }
}

/// A prior in the spelling of a model file or of the command, which has hyphens.
fn given_prior(name: &str, text: &str) -> Result<GivenPrior> {
    let (law, rest) = text.split_at(text.find('(').unwrap_or(text.len()));
    let plain = |law: &str| law.trim().to_lowercase().replace(['-', '_'], "");
    let known = crate::law::KINDS
        .iter()
        .map(|(_, known, _)| *known)
        .find(|known| plain(known) == plain(law));
    let law = (plain(law) != "flat")
        .then(|| syntax::parse_law(&format!("{}{rest}", known.unwrap_or(law))));
    let unreadable = |fault: crate::source::Fault| {
        Error::input(format!("cannot read the prior `{text}`: {}; {}", fault.cause, fault.fix))
    };
    Ok((name.into(), text.into(), law.transpose().map_err(unreadable)?))
}

/// The values that the user gave.
fn given_in(assignment: &Assignment) -> Vec<(&str, &Setting)> {
    let all = assignment.parameters.iter().zip(&assignment.values).zip(&assignment.origins);
    all.filter(|(_, origin)| **origin == Origin::Given)
        .map(|((own, value), _)| (own.name, value))
        .collect()
}

fn numbers(values: &[Setting]) -> Vec<f64> {
    values.iter().map(|value| value.number().unwrap_or(f64::NAN)).collect()
}

impl Named for ModelFile {
    fn name(&self) -> &str {
        &self.source.name
    }

    fn about(&self) -> String {
        self.file.about.clone()
    }

    fn schema(&self, given: &Given) -> Result<Option<Schema>> {
        Ok(Some(self.prepare(given)?.schema.clone()))
    }
}

impl ModelFactory for ModelFile {
    fn family(&self, given: &Given, layout: &Layout) -> Result<Family> {
        let prepared = self.prepare(&borrowed(&self.with_whole_constants(given)?))?;
        let compiled = prepared.compiled.clone().ok_or_else(|| {
            Error::input(format!(
                "{} has no states, so it is a static target; sample it",
                self.source.name
            ))
        })?;
        let assignment = self.assign(given)?;
        let shared = Arc::new(Shared::new(compiled, layout)?);
        let file = Arc::new(self.clone());
        let start = assignment.values.clone();
        Ok(Family::from_fn(assignment, move |values| {
            let parameters = numbers(values);
            file.validate(&prepared, &parameters)?;
            for group in &prepared.groups {
                let declaration = &file.file.declarations[group.declaration];
                if matches!(declaration.kind, Declared::Constant(_))
                    && values[group.places.clone()] != start[group.places.clone()]
                {
                    return Err(Error::input(format!(
                        "`{}` is a constant, so it cannot vary within a job; declare it as a `parameter` that is `fixed`",
                        declaration.name.text
                    )));
                }
            }
            Ok(Instance { shared: shared.clone(), parameters, priors: file.clone() }.into())
        }))
    }
}

impl StatedPriors for ModelFile {
    fn tidy(&self, assignment: &Assignment, places: &[usize], values: &mut [f64]) -> usize {
        let Ok(prepared) = self.prepare(&given_in(assignment)) else { return 0 };
        let mut lost = 0;
        for group in &prepared.groups {
            let Declared::Parameter(unknown) = &self.file.declarations[group.declaration].kind
            else {
                continue;
            };
            for first in group
                .places
                .clone()
                .step_by(group.row)
                .filter(|_| unknown.is_simplex || unknown.is_ordered)
            {
                let own = (first..first + group.row)
                    .map(|place| places.iter().position(|&at| at == place));
                let Some(own) = own.collect::<Option<Vec<_>>>() else { continue };
                let mut row: Vec<f64> = own.iter().map(|&at| values[at]).collect();
                let total = if unknown.is_simplex { row.iter().sum() } else { 1.0 };
                if unknown.is_ordered {
                    row.sort_by(f64::total_cmp);
                }
                own.into_iter().zip(row).for_each(|(at, value)| values[at] = value / total);
                lost += usize::from(unknown.is_simplex);
            }
        }
        lost
    }

    fn unknowns(
        &self,
        assignment: &Assignment,
        priors: &[(String, String)],
    ) -> Result<(Arc<dyn Posterior>, Vec<usize>)> {
        self.posterior(assignment, priors, None)
            .map(|(posterior, places)| (Arc::new(posterior) as _, places))
    }
}

impl TargetFactory for ModelFile {
    fn assign(&self, given: &Given) -> Result<Assignment> {
        let whole = self.with_whole_constants(given)?;
        let given = borrowed(&whole);
        let prepared = self.prepare(&given)?;
        let assignment = Assignment::new(prepared.parameters.clone(), given.iter().copied(), None)?;
        for (parameter, value) in assignment.parameters.iter().zip(&assignment.values) {
            if value.number().is_none() && parameter.default.number().is_some() {
                return Err(Error::input(format!("`{}` takes one number", parameter.name)));
            }
        }
        Ok(assignment)
    }

    fn target(&self, assignment: &Assignment, data: &(dyn TargetData + 'static)) -> Result<Target> {
        let prepared = self.prepare(&given_in(assignment))?;
        if prepared.compiled.is_some() {
            return Err(Error::input(format!(
                "{} has states, so it is no static target; filter it or fit it",
                self.source.name
            )));
        }
        let reads_data =
            !(prepared.schema.observed.is_empty() && prepared.schema.covariates.is_empty());
        let (series, lines) = if reads_data {
            data.rows(&prepared.schema)?
        } else {
            (Series::new([0.0]), Vec::new())
        };
        let (posterior, _) = self.posterior(assignment, data.priors(), Some(&series))?;
        posterior.check(|row| lines.get(row).copied().unwrap_or(row + 1))?;
        Ok(posterior.into_target().with_warnings(prepared.warnings.clone()))
    }
}
