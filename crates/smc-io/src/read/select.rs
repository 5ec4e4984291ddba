//! Choosing the observed, time and covariate columns.

use smc_core::plugin::unknown;
use smc_core::{Error, Result};

use super::cell::{self, Kind, is_one_of};
use super::layout::{Layout, Record, is_time_name};
use super::{Decimal, Needs, ReadOptions, date, factor, quoted};

/// Positions of columns, from 0.
pub(super) struct Selection {
    pub observed: Vec<usize>,
    pub covariates: Vec<usize>,
    /// Whether it is a long table, whose `row` and `col` are then the last two `covariates`.
    pub long: bool,
    /// None; one; year and month; month and day; or year, month and day.
    pub time: Vec<usize>,
    /// The columns that a regression was not told about, and cannot take as predictors.
    pub left_out: Vec<usize>,
}

fn find(layout: &Layout, wanted: &str) -> Result<usize> {
    let (wanted, width) = (wanted.trim(), layout.names.len());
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
        let mut covariates = covariates(layout, options, needs)?;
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
        let free = |column: &usize| {
            !observed.contains(column) && !covariates.contains(column) && response != Some(*column)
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
        let time = match options.time.as_deref() {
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
                match calendar {
                    [_, Some(_), _] if dated.is_none() && calendar.iter().flatten().count() > 1 => {
                        calendar.into_iter().flatten().collect()
                    }
                    _ => dated.or(by_name).or_else(by_order).into_iter().collect(),
                }
            }
        };
        if time.len() > 3 {
            return Err(Error::input(
                "‹time› takes one column, or the year, month and day columns",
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
            observed = choice.ok_or_else(|| undecided(layout, &numeric, &takes))?;
        } else if needs.takes.is_some() && !takes(observed.len()) {
            return Err(Error::input(format!(
                "‹column› names {}, and the model {}",
                count_of(observed.len()),
                wanted(&takes)
            )));
        }
        observed.extend(response);
        let time = if needs.untimed { Vec::new() } else { time };
        Ok(Self { observed, covariates, long, time, left_out })
    }
}

fn covariates(layout: &Layout, options: &ReadOptions, needs: &Needs) -> Result<Vec<usize>> {
    let mut columns: Vec<&str> = needs.covariates.iter().map(String::as_str).collect();
    for pair in &options.covariates {
        let (name, column) = pair.split_once('=').ok_or_else(|| {
            Error::input(format!("write ‹covariate› as NAME=COLUMN, not {}", quoted(pair)))
        })?;
        let known = || needs.covariates.iter().map(String::as_str);
        columns[known()
            .position(|known| known == name)
            .ok_or_else(|| unknown("covariate", name, known()))?] = column;
    }
    let locate = |(name, column): (&String, &&str)| {
        find(layout, column).map_err(|error| Error::input(format!("the model reads the covariate `{name}`; say where with ‹covariate› {name}=COLUMN ({error})")))
    };
    needs.covariates.iter().zip(&columns).map(locate).collect()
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
