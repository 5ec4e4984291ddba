//! Tables for a model that finds its columns by name.

use smc_core::Result;
use smc_core::plugin::Schema;
use smc_io::{Dataset, Needs, ReadOptions, RowStream, Transform};

use crate::{assert_noted, assert_refused, assert_values, column, options, read, source};

/// A covariate called `sensor` is text.
fn schema(observed: &[&str], covariates: &[&str]) -> Schema {
    let levels = |name| if name == "sensor" { vec!["probe".into(), "none".into()] } else { vec![] };
    let mut schema = Schema::default();
    schema.observed = observed.iter().map(|&name| name.into()).collect();
    schema.covariates = covariates.iter().map(|&name| (name.into(), levels(name))).collect();
    schema
}

fn with_needs<T>(schema: &Schema, read: impl FnOnce(Needs) -> T) -> T {
    let names: Vec<String> = schema.covariates.iter().map(|(name, _)| name.clone()).collect();
    let mut needs = Needs::columns(&|_| true).with_covariates(&names);
    needs.schema = Some(schema);
    read(needs)
}

fn named(text: &str, schema: &Schema, set: impl FnOnce(&mut ReadOptions)) -> Result<Dataset> {
    with_needs(schema, |needs| smc_io::read(&source(text), &options(set), &needs))
}

/// Each row's observations, sides and covariates.
fn rows(data: &Dataset) -> Vec<String> {
    let rows = data.series.rows();
    rows.map(|(step, row)| format!("{row:?} {:?} {:?}", step.sides, step.covariates)).collect()
}

#[test]
fn columns_are_found_by_any_spelling_and_others_are_ignored() {
    let model = schema(&["y[1]", "y[2]", "y[3]", "m[1,2]", "m[2,1]"], &["w[1]"]);
    let text = "t,Y3,other,\"m[2,1]\",y_2,m_1_2,y[1],w1\n1,3,9,5,2,4,1,6\n";
    assert_eq!(rows(&named(text, &model, |_| {}).unwrap()), ["[1.0, 2.0, 3.0, 4.0, 5.0] [] [6.0]"]);
    let pair = schema(&["a", "b"], &[]);
    assert_values(named("t,u,v\n1,5,6\n", &pair, column("v,u")), &[6.0]);
    assert_refused(named("t,u,v\n1,5,6\n", &pair, column("u")), &["observes 2 columns"]);
}

#[test]
fn only_a_lone_column_needs_no_name() {
    let model = schema(&["cases"], &["rain"]);
    assert_values(named("day,rain,n,note\n1,0,7,a\n2,1,8,b\n", &model, |_| {}), &[7.0, 8.0]);
    assert_refused(
        named("day,rain,case,deaths\n1,0,7,1\n", &model, |_| {}),
        &["observes `cases`", "did you mean `case`?", "day, rain, case, deaths"],
    );
    assert_refused(named("day,rian,cases\n1,0,7\n", &model, |_| {}), &["did you mean `rian`?"]);
}

#[test]
fn a_name_that_could_be_two_things_is_refused() {
    let twice = named("t,y1,y_1\n1,2,3\n", &schema(&["y[1]"], &[]), |_| {});
    assert_refused(twice, &["columns 2 and 3"]);
    let shared = named("t,y111\n1,2\n", &schema(&["y[1,11]", "y[11,1]"], &[]), |_| {});
    assert_refused(shared, &["`y[1,11]` or `y[11,1]`"]);
    assert_refused(named("t,y\n1,2\n", &schema(&["y"], &["T"]), |_| {}), &["covariate `T`"]);
}

#[test]
fn levels_blanks_bounds_and_repeats_are_read_whole_and_as_a_stream() {
    let model = schema(&["y"], &["sensor", "dose"]);
    let text = "t;y;sensor;dose\n1;<1,5;probe;2\n1;> 80;none;\n2;3;;4\n";
    let expected = ["[1.5] [-1] [1.0, 2.0]", "[80.0] [1] [2.0, NaN]", "[3.0] [0] [NaN, 4.0]"];
    let data = named(text, &model, |_| {}).unwrap();
    assert_eq!(rows(&data), expected);
    assert_noted(&data, "at the time of the row before: 1");

    let source = source(text);
    let options = ReadOptions::default();
    let mut stream =
        with_needs(&model, |needs| RowStream::open(&source, &options, &needs)).unwrap();
    for expected in expected {
        let row = stream.next_row().unwrap().unwrap();
        let found = format!("{:?} {:?} {:?}", row.values, row.step.sides, row.step.covariates);
        assert_eq!(found, expected);
    }
    let stranger = named("t,y,sensor,dose\n1,2,probe,1\n2,2,lab,1\n", &model, |_| {});
    assert_refused(stranger, &["line 3", "`lab`", "`probe`, `none`"]);
}

#[test]
fn a_bound_may_come_first_and_alone() {
    let model = schema(&["y"], &[]);
    for text in ["y\n<1\n<1\n4\n", "<1\n<1\n4\n"] {
        let expected = ["[1.0] [-1] []", "[1.0] [-1] []", "[4.0] [0] []"];
        assert_eq!(rows(&named(text, &model, |_| {}).unwrap()), expected);
    }
}

#[test]
fn a_bound_is_refused_where_it_has_no_meaning() {
    let text = "t,y\n1,2\n2,<1\n3,4\n";
    assert_refused(read(text), &["line 3", "bound", "as a file"]);
    let differences = |options: &mut ReadOptions| options.transform = Some(Transform::Diff);
    assert_refused(named(text, &schema(&["y"], &[]), differences), &["line 3", "bound"]);
    assert_refused(named("t,y,x\n1,2,<1\n", &schema(&["y"], &["x"]), |_| {}), &["line 2", "bound"]);
}

#[test]
fn a_covariate_table_holds_any_of_them_and_needs_its_times() {
    let table = |text| {
        with_needs(&schema(&["y"], &["rain", "heat"]), |mut needs| {
            needs.takes = None;
            needs.is_covariate_table = true;
            smc_io::read(&source(text), &options(|own| own.time = Some("when".into())), &needs)
        })
    };
    let data = table("date,heat\n2024-01-01,3\n2024-01-03,\n").unwrap();
    assert!(data.dates);
    assert_eq!(data.covariates, ["heat"]);
    assert_eq!(rows(&data), ["[NaN] [] [3.0]", "[NaN] [] [NaN]"]);
    assert_refused(table("heat\n3\n4\n"), &["its own times"]);
    assert_refused(table("t,wind\n1,3\n"), &["none of the model's covariates"]);
    assert_refused(table("t,heat\n1,3\n1,4\n"), &["line 3", "repeated"]);
}
