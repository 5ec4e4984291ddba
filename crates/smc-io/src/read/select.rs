//! Choosing the observed, time and covariate columns.

use smc_core::plugin::unknown;
use smc_core::{Error, Result, Warning};

use super::cell::{Kind, is_one_of};
use super::clock::Candidates;

use super::layout::{Layout, Record, is_time_name};
use super::{Needs, ReadOptions, date, factor, named, quoted};

/// Positions of columns, from 0.
pub(super) struct Selection {
    pub observed: Vec<usize>,
    pub covariates: Vec<usize>,
    /// The model's name for each covariate, and the texts that stand for 1, 2, …
    pub levels: Vec<(String, Vec<String>)>,
    /// Whether the model has a schema, and so takes blank covariates.
    pub is_named: bool,
    pub takes_bounds: bool,
    /// Whether it is a long table, whose `row` and `col` are then the last two `covariates`.
    pub long: bool,
    /// None, one, or the parts of a date.
    pub time: Vec<usize>,
    /// Whether the model has a unit of time of its own, so that weeks and months must become dates.
    pub wants_dates: bool,
    /// For a table with a row for each year, its columns of months or of quarters. The first is observed.
    pub seasons: Vec<usize>,
    pub notes: Vec<String>,
    pub warnings: Vec<Warning>,
    /// The columns that a regression was not told about, and cannot take as predictors.
    pub left_out: Vec<usize>,
    /// The one that names a panel's units.
    pub unit: Option<usize>,
}

fn find(layout: &Layout, wanted: &str) -> Result<usize> {
    let wanted = wanted.trim();
    let width = layout.names.len();
    let lower = wanted.to_lowercase();
    let matching = |same: &dyn Fn(usize) -> bool| {
        (0..width).filter(|&column| same(column)).collect::<Vec<_>>()
    };
    let attempts = [
        matching(&|column| layout.label(column) == wanted),
        matching(&|column| layout.label(column).to_lowercase() == lower),
        matching(&|column| wanted.parse() == Ok(column + 1)),
        matching(&|column| {
            layout
                .aliases
                .iter()
                .any(|names| !lower.is_empty() && names.get(column).to_lowercase() == lower)
        }),
    ];
    match attempts.iter().find(|found| !found.is_empty()).map(Vec::as_slice) {
        Some(&[column]) => Ok(column),
        Some(several) => Err(Error::input(format!(
            "columns {} and {} are both called {}; give the position in place of the name",
            several[0] + 1,
            several[1] + 1,
            quoted(wanted)
        ))),
        None => {
            let labels: Vec<String> = (0..width).map(|column| layout.label(column)).collect();
            Err(unknown("column", wanted, labels.iter().map(String::as_str)))
        }
    }
}

/// A list with commas between its names, unless the whole of it is one name.
fn find_all(layout: &Layout, list: &str) -> Result<Vec<usize>> {
    find(layout, list)
        .map(|column| vec![column])
        .or_else(|_| list.split(',').map(|name| find(layout, name)).collect())
}

impl Selection {
    pub fn choose(
        layout: &Layout,
        rows: &[Record],
        options: &ReadOptions,
        needs: &Needs,
    ) -> Result<Self> {
        let mut observed = options
            .columns
            .iter()
            .map(|list| find_all(layout, list))
            .collect::<Result<Vec<_>>>()?
            .concat();
        let (mut covariates, levels): (Vec<_>, Vec<_>) =
            covariates(layout, options, needs)?.into_iter().unzip();
        let schema = needs.schema.filter(|_| needs.takes.is_some());
        if let Some(schema) = schema.filter(|_| observed.is_empty()) {
            observed = named::observed(layout, schema)?;
        }
        let place = |names: &[&str]| layout.names.iter().position(|name| is_one_of(name, names));
        let places = place(&["row"]).zip(place(&["col", "column"])).filter(|_| needs.sites);
        covariates.extend(places.into_iter().flat_map(<[usize; 2]>::from));
        let long = places.is_some();
        let response = needs.response.map(|name| find(layout, name)).transpose()?;
        if response.is_some_and(|response| observed.contains(&response)) {
            return Err(Error::input(
                "the response is among the predictors; leave it out of ‹column›",
            ));
        }
        let unit = match options.unit.as_ref().map(|name| find(layout, name)) {
            // Without the column, a table of covariates serves every unit.
            Some(Err(_)) if needs.takes.is_none() => None,
            unit => unit.transpose()?,
        };
        let free = |column: &usize| {
            !observed.contains(column)
                && !covariates.contains(column)
                && ![response, unit].contains(&Some(*column))
        };
        let rows: Vec<&Record> =
            rows.iter().filter(|row| !row.comment && layout.is_data(&row.cells)).collect();
        let all = Candidates { layout, rows: &rows, free: Vec::new(), numeric: &[] };
        let values = |column: usize| all.values(column);
        let labels_rows = |&column: &usize| {
            let name = &layout.names[column];
            let unnamed = name.is_empty() && layout.names.iter().any(|other| !other.is_empty());
            let named_so = name.starts_with("Unnamed:")
                || is_one_of(name, &["id", "index", "row", "rownames", "no", "#"]);
            column == 0 && unnamed || named_so && values(column).is_sorted_by(|a, b| a < b)
        };
        let columns = || (0..layout.kinds.len()).filter(free);
        let mut numeric: Vec<usize> = columns()
            .filter(|&column| layout.kinds[column] == Kind::Number && !labels_rows(&column))
            .collect();
        let takes = |count: usize| {
            if long {
                count == 1
            } else if let Some(schema) = schema {
                count == schema.observed.len()
            } else {
                needs.takes.is_some_and(|takes| count > 0 && takes(count))
            }
        };

        // A lone column of times may be the data, such as those of events. It is not if it only
        // counts the rows of another column, or if that other is empty.
        let stands_alone = |column: usize| {
            let others =
                || columns().filter(|&other| other != column && !layout.names[other].is_empty());
            let times = values(column);
            let counts = times.len() > 2 && times.windows(2).all(|pair| pair[1] - pair[0] == 1.0);
            !others().any(|other| counts || layout.kinds[other] == Kind::Missing)
        };
        let numbers = numeric.clone();
        let candidates =
            Candidates { free: columns().collect(), numeric: &numbers, layout, rows: &rows };
        // A covariate table shares the data's options, but may have its own name for the time.
        let is_own = |list: &&str| !needs.is_covariate_table || find_all(layout, list).is_ok();
        let time = match options.time.as_deref().filter(is_own) {
            Some(name) if name.eq_ignore_ascii_case("none") => Vec::new(),
            Some(list) => find_all(layout, list)?,
            None if needs.untimed && response.is_some() => Vec::new(),
            None if needs.untimed && numeric.len() == 1 && stands_alone(numeric[0]) => Vec::new(),
            None => {
                // A column in strict order, unnamed or like 20240131, is the time, unless the model needs it.
                let needed = observed.is_empty()
                    && takes(numeric.len())
                    && !takes(numeric.len().saturating_sub(1));
                let in_order = |&column: &usize| {
                    values(column).is_sorted_by(|a, b| a < b)
                        || column == 0 && values(0).is_sorted_by(|a, b| a > b)
                };
                let early =
                    |&column: &usize| column == 0 || observed.iter().any(|&other| column < other);
                let by_order = || {
                    numeric
                        .iter()
                        .copied()
                        .filter(|&column| {
                            !needed
                                && (layout.names[column].is_empty()
                                    || rows
                                        .iter()
                                        .all(|row| date::is_compact(row.cells.get(column))))
                        })
                        .filter(early)
                        .find(in_order)
                };
                // A model file may read the time column as a covariate too.
                let shared = || {
                    let mut own = covariates.iter().copied().filter(|_| needs.schema.is_some());
                    own.find(|&column| {
                        is_time_name(&layout.names[column])
                            && layout.names[column] != "T"
                            && values(column).is_sorted_by(|a, b| a < b)
                    })
                };
                let time = candidates
                    .evident()
                    .unwrap_or_else(|| by_order().or_else(shared).into_iter().collect());
                if options.repeats.is_some() || needs.untimed {
                    time
                } else {
                    candidates.refined(time)
                }
            }
        };
        if needs.is_covariate_table && time.is_empty() {
            return Err(Error::input(
                "a covariate file needs a column with its own times; call it `time` or `date`",
            ));
        }

        let mut left_out = Vec::new();
        let mut notes = Vec::new();
        let mut seasons = Vec::new();
        if needs.takes.is_some() && observed.is_empty() && response.is_some() {
            let is_predictor = |&column: &usize| match layout.kinds[column] {
                Kind::Number | Kind::Flag => true,
                Kind::Text => {
                    factor::levels(rows.iter().map(|row| row.cells.get(column)), options).is_some()
                }
                Kind::Missing => !layout.names[column].is_empty(),
                Kind::Date => false,
            };
            let is_blank = |&column: &usize| {
                layout.kinds[column] == Kind::Missing && layout.names[column].is_empty()
            };
            let candidates = columns().filter(|column| {
                !time.contains(column) && !labels_rows(column) && !is_blank(column)
            });
            let (predictors, others): (Vec<_>, Vec<_>) = candidates.partition(is_predictor);
            if !takes(predictors.len()) {
                return Err(undecided(layout, &predictors, &takes));
            }
            observed = predictors;
            left_out = others;
        } else if needs.takes.is_some() && observed.is_empty() {
            // A second measure of time, such as the year beside a date, is not an observation.
            let spare = |column: usize| {
                time.contains(&column)
                    || !(needs.untimed && time.is_empty())
                        && is_time_name(&layout.names[column])
                        && layout.names[column].len() > 1
            };
            numeric.retain(|&column| !spare(column));
            if let [year] = time[..]
                && takes(1)
                && !needs.untimed
                && values(year)
                    .iter()
                    .all(|year| year.fract() == 0.0 && (1000.0..3000.0).contains(year))
                && (!takes(numeric.len()) || numeric.len() == 1)
                && let Some(found) = seasons_of(layout)
            {
                let [first, last] =
                    [found[0], found[found.len() - 1]].map(|own| quoted(&layout.names[own]));
                notes.push(format!(
                    "each row is a year, and its columns {first} to {last} were read as steps"
                ));
                numeric = vec![found[0]];
                seasons = found;
            }
            // A named column may have no value in the first rows.
            let late = columns().filter(|&column| {
                layout.kinds[column] == Kind::Missing
                    && seasons.is_empty()
                    && !layout.names[column].is_empty()
                    && !spare(column)
            });
            let mut with_late: Vec<usize> = numeric.iter().copied().chain(late).collect();
            with_late.sort_unstable();
            let flags: Vec<usize> = columns()
                .filter(|&column| layout.kinds[column] == Kind::Flag && numeric.is_empty())
                .collect();
            let others: Vec<usize> = columns()
                .filter(|&column| {
                    layout.kinds[column] == Kind::Text && numeric.is_empty() && !spare(column)
                })
                .collect();
            // A lone column of text is taken, so that the error names its first faulty cell.
            let lone = if others.len() == 1 { others } else { Vec::new() };
            let choice = [with_late, numeric.clone(), flags, lone]
                .into_iter()
                .find(|choice| takes(choice.len()));
            let is_text = |columns: &[usize]| {
                columns.iter().any(|&column| layout.kinds[column] == Kind::Text)
            };
            observed = match (choice, schema.and_then(|schema| schema.observed.first())) {
                (Some(choice), name) if name.is_none() || !is_text(&choice) => choice,
                (_, Some(name)) => return Err(named::unobserved(layout, name)),
                (None, None) if schema.is_none() => {
                    return Err(undecided(layout, &numeric, &takes));
                }
                _ => Vec::new(),
            };
        } else if needs.takes.is_some() && !takes(observed.len()) {
            return Err(Error::input(format!(
                "‹column› names {}, and the model {}",
                count_of(observed.len()),
                wanted(&takes)
            )));
        }
        observed.extend(response);
        let is_percent =
            |&column: &usize| rows.iter().any(|row| row.cells.get(column).ends_with('%'));
        if let Some(column) = observed.iter().chain(&covariates).copied().find(is_percent) {
            notes.push(format!(
                "the sign % in column {} was dropped, so 3.5% was read as 3.5",
                quoted(&layout.label(column))
            ));
        }
        let is_doubtful = time.is_empty() && !needs.untimed && options.time.is_none();
        let warnings =
            is_doubtful.then(|| candidates.unread(&observed)).flatten().into_iter().collect();
        let time = if needs.untimed { Vec::new() } else { time };
        Ok(Self {
            observed,
            covariates,
            levels,
            is_named: needs.schema.is_some(),
            takes_bounds: needs.takes_bounds(),
            long,
            time,
            wants_dates: needs.schema.is_some_and(|schema| schema.time_unit.is_some()),
            seasons,
            notes,
            warnings,
            left_out,
            unit,
        })
    }
}

/// The columns of the twelve months or the four quarters, if the table has them side by side.
fn seasons_of(layout: &Layout) -> Option<Vec<usize>> {
    let run = |count: usize, is_nth: &dyn Fn(&str, u32) -> bool| {
        let first = layout
            .names
            .windows(count)
            .position(|names| names.iter().zip(1..).all(|(name, nth)| is_nth(name, nth)))?;
        Some((first..first + count).collect())
    };
    run(12, &|name, nth| date::month_named(name) == Some(nth)).or_else(|| {
        run(4, &|name, nth| is_one_of(name, &[&format!("q{nth}"), &format!("qtr{nth}")]))
    })
}

/// A covariate's column, with its name and its levels.
type Located = (usize, (String, Vec<String>));

fn covariates(layout: &Layout, options: &ReadOptions, needs: &Needs) -> Result<Vec<Located>> {
    let all = match needs.schema {
        Some(schema) => schema.covariates.clone(),
        None => needs.covariates.iter().map(|name| (name.clone(), Vec::new())).collect(),
    };
    let mut given = vec![None; all.len()];
    for pair in &options.covariates {
        let (name, column) = pair.split_once('=').ok_or_else(|| {
            Error::input(format!("write ‹covariate› as NAME=COLUMN, not {}", quoted(pair)))
        })?;
        let known = || all.iter().map(|(name, _)| name.as_str());
        given[known()
            .position(|known| known == name)
            .ok_or_else(|| unknown("covariate", name, known()))?] = Some(column);
    }
    let mut located = Vec::new();
    for ((name, levels), given) in all.iter().zip(given) {
        let column = match (given, needs.schema) {
            (None, Some(schema)) => {
                named::find(layout, schema, name)?.ok_or_else(|| named::absent(layout, name))
            }
            _ => find(layout, given.unwrap_or(name)),
        };
        let is_wanted = needs.covariates.contains(name);
        match column {
            Ok(column) if is_wanted => located.push((column, (name.clone(), levels.clone()))),
            Ok(_) => {
                return Err(Error::input(format!(
                    "the covariate `{name}` is both here and in ‹covariate_file›; remove or rename one of the two columns"
                )));
            }
            Err(error) if is_wanted && !needs.is_covariate_table => {
                let can_be_apart = needs.schema.is_some() && !needs.untimed;
                let other =
                    if can_be_apart { ", or give it a column in ‹covariate_file›" } else { "" };
                return Err(Error::input(format!(
                    "the model reads the covariate `{name}`; say where with ‹covariate› {name}=COLUMN{other} ({error})"
                )));
            }
            Err(_) => {}
        }
    }
    match all.first() {
        Some((name, _)) if needs.is_covariate_table && located.is_empty() => {
            Err(Error::input(format!(
                "it has none of the model's covariates, such as `{name}`; say where with ‹covariate› {name}=COLUMN ({})",
                named::absent(layout, name)
            )))
        }
        _ => Ok(located),
    }
}

fn count_of(columns: usize) -> String {
    format!("{columns} column{}", if columns == 1 { "" } else { "s" })
}

fn wanted(takes: &dyn Fn(usize) -> bool) -> String {
    (1..=1024)
        .find(|&count| takes(count))
        .map_or("takes another number of columns".into(), |count| {
            format!("observes {}", count_of(count))
        })
}

fn undecided(layout: &Layout, numeric: &[usize], takes: &dyn Fn(usize) -> bool) -> Error {
    let list = |columns: &mut dyn Iterator<Item = usize>| {
        columns.take(30).map(|column| quoted(&layout.label(column))).collect::<Vec<_>>().join(", ")
    };
    let found = match numeric.len() {
        0 => format!(
            "no column of numbers besides the time (its columns are {})",
            list(&mut (0..layout.kinds.len()))
        ),
        count => format!("{} of numbers: {}", count_of(count), list(&mut numeric.iter().copied())),
    };
    Error::input(format!(
        "the model {}, and the table has {found}; choose with ‹column›, by name or position",
        wanted(takes)
    ))
}
