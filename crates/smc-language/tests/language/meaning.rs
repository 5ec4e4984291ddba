//! Times, covariates, counters and lags, in models with no randomness.

use smc_core::plugin::{Layout, ModelFactory, Setting};
use smc_core::{Model, Series, StateColumns, Step, Stream, Varying};
use smc_language::ModelFile;

use crate::{blank, build, model};

/// One state's value at each row.
#[track_caller]
fn course(model: &Model, data: &Series, name: &str) -> Vec<f64> {
    let column = model.shape().state_names.iter().position(|own| own == name).unwrap();
    let mut parents = None;
    let value = |(step, _)| {
        let mut states = model.no_states();
        model.sample(&step, parents.as_ref(), 3, &mut Stream::new(0), &mut states).unwrap();
        parents.insert(states).columns().unwrap().get(column)[2]
    };
    data.rows().map(value).collect()
}

const SEEN: &str = "\nobservation { y ~ normal(x, 1) }";

#[test]
fn substeps_are_the_fewest_and_start_at_their_time() {
    let model = model(&format!(
        "counter steps\ninitial at first - 1 {{ x = t }}\ntransition every 1/3 {{\n steps += 1\n x = t + dt\n}}{SEEN}"
    ));
    let data = blank(&[5.0, 5.333_334, 5.333_334, 6.5]);
    assert_eq!(course(&model, &data, "steps"), [3.0, 1.0, 0.0, 4.0]);
    let ends = course(&model, &data, "x");
    assert!(
        ends.iter().zip(data.times()).all(|(end, time)| (end - time).abs() < 1e-12),
        "{ends:?}"
    );
}

#[test]
fn covariates_are_read_between_rows_as_declared() {
    let data = blank(&[0.0, 1.0, 2.0]).with_covariates([1.0, 3.0, 7.0]).unwrap();
    let table = Series::new([0.0; 3]).with_times([0.0, 1.0, 2.0]).unwrap();
    let mut apart = Layout::default();
    apart.covariates = Some((vec!["c".into()], table.with_covariates([1.0, 3.0, 7.0]).unwrap()));
    for (reading, sums) in
        [("held", [0.0, 2.0, 6.0]), ("linear", [0.0, 3.0, 8.0]), ("backward", [0.0, 6.0, 14.0])]
    {
        let text = format!(
            "covariate c {reading}\ncounter sum\ninitial {{ x = 0 }}\ntransition every 0.5 {{ sum += c }}{SEEN}"
        )
        .replace("sum", "total");
        assert_eq!(course(&model(&text), &data, "total"), sums, "{reading}");
        assert_eq!(course(&build(&text, &apart).unwrap(), &blank(data.times()), "total"), sums);
    }
}

#[test]
fn a_counter_may_wait_to_be_observed() {
    let data = Series::new([0.0, f64::NAN, f64::NAN, 0.0, 0.0]);
    for (words, counts) in
        [("", [0.0, 1.0, 1.0, 1.0, 1.0]), ("until observed", [0.0, 1.0, 2.0, 3.0, 1.0])]
    {
        for every in ["", "every 0.25"] {
            let text = format!(
                "counter x {words}\ninitial {{ z = 0 }}\ntransition {every} {{ x += dt }}{SEEN}"
            );
            assert_eq!(course(&model(&text), &data, "x"), counts, "{words} {every}");
        }
    }
}

#[test]
fn previous_reads_observations_covariates_and_states() {
    let model = model(&format!(
        "covariate c\ninitial {{\n x = 1\n a = 0\n b = 0\n d = 0\n}}
         transition {{\n x = 2 * x\n a = previous(y, otherwise = -1)\n b = previous(c, 2, otherwise = -1)\n d = previous(x, 2, otherwise = -1)\n}}{SEEN}"
    ));
    let data =
        Series::new([10.0, f64::NAN, 30.0, 40.0]).with_covariates([5.0, 6.0, 7.0, 8.0]).unwrap();
    assert_eq!(course(&model, &data, "a"), [0.0, 10.0, -1.0, 30.0]);
    assert_eq!(course(&model, &data, "b"), [0.0, -1.0, 5.0, 6.0]);
    assert_eq!(course(&model, &data, "d"), [0.0, -1.0, 1.0, 2.0]);
}

#[test]
fn a_simulation_feeds_back_its_own_observations() {
    let model = model(
        "initial { x = 0 }\ntransition { x = previous(y) }\nobservation { y ~ normal(x, 1) }",
    );
    let (path, data) = model.simulate(20, 1).unwrap();
    let seen: Vec<f64> = data.column(0).collect();
    assert_eq!(path.columns().unwrap().get(0)[1..], seen[..19]);
}

#[test]
fn dates_become_the_declared_unit() {
    let mut layout = Layout::default();
    layout.dates = true;
    // 1 January 1972 and 2 July 1972, the middle of a leap year.
    let data = blank(&[730.0, 913.0]);
    for (unit, gap) in [("days", 183.0), ("weeks", 183.0 / 7.0), ("hours", 4392.0), ("years", 0.5)]
    {
        let text = format!("time in {unit}\ninitial {{ x = t }}\ntransition {{ x = dt }}{SEEN}");
        let values = course(&build(&text, &layout).unwrap(), &data, "x");
        assert!(
            (values[1] - gap).abs() < 1e-9 && (unit != "years" || values[0] == 1972.0),
            "{values:?}"
        );
        assert_eq!(course(&model(&text), &data, "x"), [730.0, 183.0]);
    }
}

#[test]
fn dated_rows_meet_covariates_in_decimal_years() {
    let table = Series::new([0.0; 2]).with_times([1972.0, 1973.0]).unwrap();
    let mut layout = Layout::default();
    layout.dates = true;
    layout.covariates = Some((vec!["c".into()], table.with_covariates([0.0, 8.0]).unwrap()));
    let text = format!(
        "time in years\ncovariate c linear\ninitial {{ x = c }}\ntransition {{ x = c }}{SEEN}"
    );
    assert_eq!(course(&build(&text, &layout).unwrap(), &blank(&[730.0, 913.0]), "x"), [0.0, 4.0]);
    assert!(build(&text.replace("years", "weeks"), &layout).is_err());
}

#[test]
fn the_side_not_taken_raises_nothing() {
    let model = model(&format!(
        "covariate c\ninitial {{\n x = 0\n n = 5\n}}\ntransition {{
         if t > 2.5 {{\n x = c\n n -> at 0 * c\n}} else {{ x = if x > 0 then log(x - 1) else 4 }}\n}}{SEEN}"
    ));
    let data = blank(&[1.0, 2.0, 3.0]).with_partial_covariates([f64::NAN, f64::NAN, 9.0]).unwrap();
    assert_eq!(course(&model, &data, "x"), [0.0, 4.0, 9.0]);
    assert_eq!(course(&model, &data, "n"), [5.0; 3]);
}

#[test]
fn a_hundred_groups_keep_their_people() {
    let model = model(
        "constant n = 100
         constant C[n, n] = [[1 / (1 + abs(a - b)) for b in 1..n] for a in 1..n]
         initial { for a in 1..n {\n S[a] = 990\n I[a] = 10\n R[a] = 0\n} }
         transition every 0.5 { for a in 1..n {
             S[a] -> I[a] at sum(C[a, b] * I[b] for b in 1..n) / 5000\n I[a] -> R[a] at 0.5\n} }
         observation { y ~ poisson(sum(I[a] for a in 1..n)) }",
    );
    let (path, data) = model.simulate(4, 1).unwrap();
    let total: f64 = (0..300).map(|column| path.columns().unwrap().get(column)[3]).sum();
    assert_eq!(total, 1e5);
    assert!(data.column(0).last() > Some(3000.0));
}

#[test]
fn particles_carry_their_own_parameters_as_columns() {
    let text =
        format!("parameter a = 1 in (0, 2)\ninitial {{ x = 2 * a }}\ntransition {{ x = x }}{SEEN}");
    let family =
        ModelFile::parse("test.smc", &text).unwrap().family(&[], &Layout::default()).unwrap();
    let mut values = StateColumns::new(1);
    values.resize(2);
    // A model that was built for each particle would refuse the second.
    values.get_mut(0).copy_from_slice(&[0.5, 7.0]);
    let mut states = family.with([]).unwrap().no_states();
    let varying = Varying { indices: &[0], values: &values };
    let model = family.per_particle().unwrap();
    model.sample(&Step::new(0), varying, None, &mut Stream::new(0), &mut states).unwrap();
    assert_eq!(states.columns().unwrap().get(0), [1.0, 14.0]);
}

#[test]
fn sub_steps_hand_on_states_that_are_swapped_copied_or_set_by_a_particle_s_parameters() {
    let text = format!(
        "parameter w[3] = [1, 1, 1]
        initial {{ a = 1; b = 2; c = 3; twin = 0; steady = 0; own = 0; still = 9; x = 0 }}
        transition every 0.25 {{
            let first = a
            a = b; b = c; c = first; twin = first
            x += w[1] * (t - 1) + w[2] * (t - 1.25) + w[3] * (t - 1.5) + steady + own
            steady = 2 * w[1]; own = w[2]
        }}{SEEN}"
    );
    let family =
        ModelFile::parse("test.smc", &text).unwrap().family(&[], &Layout::default()).unwrap();
    // A whole register, and then a tile, eight lanes and three.
    let count = 256 + 32 + 8 + 3;
    let w = |lane: usize| [lane as f64, 0.5 - lane as f64, 3.0 * lane as f64];
    let mut values = StateColumns::new(3);
    values.resize(count);
    for lane in 0..count {
        (0..3).for_each(|column| values.get_mut(column)[lane] = w(lane)[column]);
    }
    let varying = Varying { indices: &[0, 1, 2], values: &values };
    let plain = family.with([]).unwrap();
    let model = family.per_particle().unwrap();
    let mut parents = None;
    for (step, _) in blank(&[1.0, 2.0]).rows() {
        let mut states = plain.no_states();
        model.sample(&step, varying, parents.as_ref(), &mut Stream::new(0), &mut states).unwrap();
        parents = Some(states);
    }
    let states = parents.unwrap();
    for lane in 0..count {
        let [u, v, z] = w(lane);
        let x = 1.5 * u + 0.5 * v - 0.5 * z + 3.0 * (2.0 * u + v);
        let found: Vec<f64> = (0..8).map(|at| states.columns().unwrap().get(at)[lane]).collect();
        assert_eq!(found, [2.0, 3.0, 1.0, 1.0, 2.0 * u, v, 9.0, x]);
    }
}

#[test]
fn a_factor_counts_at_a_blank_row_but_not_in_a_forecast() {
    let model = model(
        "initial { x = 0 }\ntransition { x = x }\nobservation { y ~ uniform(0, 1)\n factor -10 }",
    );
    let data = Series::new([0.5, f64::NAN]).followed_by(&blank(&[3.0]));
    let mut filter = smc_filter::ParticleFilter::new(model, smc_filter::settings(2)).unwrap();
    smc_testkit::assert_close(filter.run(&data).unwrap(), -20.0, 1e-12);
}

#[test]
fn a_law_with_no_spread_gives_its_centre() {
    for law in ["normal(x, dt)", "student_t(3, x, dt)", "cauchy(x, dt)"] {
        let text = format!(
            "initial {{ x = 4 }}\ntransition {{\n let jump ~ gamma(dt, 1)\n x ~ {law}\n x += jump\n}}{SEEN}"
        );
        assert_eq!(course(&model(&text), &blank(&[1.0, 1.0]), "x"), [4.0, 4.0]);
    }
}

#[test]
fn one_entry_of_a_constant_can_be_given() {
    let text = format!(
        "constant N[2] = [1, 2]\ninitial {{ x = N[1] + N[2] }}\ntransition {{ x = x }}{SEEN}"
    );
    let file = ModelFile::parse("test.smc", &text).unwrap();
    let with = |name| file.family(&[(name, &Setting::Number(10.0))], &Layout::default())?.with([]);
    assert_eq!(course(&with("N[2]").unwrap(), &blank(&[1.0]), "x"), [11.0]);
    assert!(with("N[3]").is_err());
}
