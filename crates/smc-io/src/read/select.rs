//! Choosing the observed, time and covariate columns.

use smc_core::plugin::unknown;
use smc_core::{Error, Result};

use super::cell::{self, Kind, is_one_of};
use super::layout::{Layout, Record, is_time_name};
use super::{Decimal, Needs, ReadOptions, date, factor, named, quoted};

/// Positions of columns, from 0.
pub(super) struct Selection {
    pub observed: Vec<usize>,
    pub covariates: Vec<usize>,
    /// The model's name for each covariate, and the texts that stand for 1, 2, …
    pub levels: Vec<(String, Vec<String>)>,
    /// Whether the model has a schema, and so takes bounds and blank covariates.
    pub is_named: bool,
    /// Whether it is a long table, whose `row` and `col` are then the last two `covariates`.
    pub long: bool,
    /// None; one; year and month; month and day; or year, month and day.
    pub time: Vec<usize>,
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
        let values = |column: usize| {
            let read = |cell| {
                cell::number(cell, Decimal::Point)
                    .or_else(|| cell::number(cell, Decimal::Comma))
                    .unwrap_or(f64::NAN)
            };
            rows.iter().map(|row| read(row.cells.get(column))).collect::<Vec<_>>()
        };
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
        // A covariate table shares the data's options, but may have its own name for the time.
        let is_own = |list: &&str| !needs.is_covariate_table || find_all(layout, list).is_ok();
        let time = match options.time.as_deref().filter(is_own) {
            Some(name) if name.eq_ignore_ascii_case("none") => Vec::new(),
            Some(list) => find_all(layout, list)?,
            None if needs.untimed && response.is_some() => Vec::new(),
            None if needs.untimed && numeric.len() == 1 && stands_alone(numeric[0]) => Vec::new(),
            None => {
                let named = |names: &[&str]| {
                    numeric.iter().copied().find(|&column| is_one_of(&layout.names[column], names))
                };
                let calendar = [
                    named(&["year", "yr", "jahr"]),
                    named(&["month", "mo", "monat"]),
                    named(&["day", "tag"]),
                ];
                let dated = columns().find(|&column| layout.kinds[column] == Kind::Date);
                let by_name =
                    numeric.iter().copied().find(|&column| is_time_name(&layout.names[column]));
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
                match calendar {
                    [_, Some(_), _] if dated.is_none() && calendar.iter().flatten().count() > 1 => {
                        calendar.into_iter().flatten().collect()
                    }
                    _ => dated.or(by_name).or_else(by_order).or_else(shared).into_iter().collect(),
                }
            }
        };
        if time.len() > 3 {
            return Err(Error::input(
                "‹time› takes one column, or the year, month and day columns",
            ));
        }

        if needs.is_covariate_table && time.is_empty() {
            return Err(Error::input(
                "a covariate file needs a column with its own times; call it `time` or `date`",
            ));
        }

        let mut left_out = Vec::new();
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
            // A named column may have no value in the first rows.
            let late = columns().filter(|&column| {
                layout.kinds[column] == Kind::Missing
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
        let time = if needs.untimed { Vec::new() } else { time };
        Ok(Self {
            observed,
            covariates,
            levels,
            is_named: needs.schema.is_some(),
            long,
            time,
            left_out,
            unit,
        })
    }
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
