//! Every operation against central differences.

use smc_core::Stream;

use super::{Diagonal, Tape, Tensor, Var};

type Function = for<'t> fn(&[Var<'t>]) -> Var<'t>;

fn check(name: &str, shapes: &[(usize, usize)], function: Function) {
    let rng = &mut Stream::new(1);
    let mut random = |count: usize| (0..count).map(|_| 0.3 + rng.uniform()).collect::<Vec<_>>();
    let inputs: Vec<Tensor> =
        shapes.iter().map(|&(rows, columns)| Tensor::of(columns, random(rows * columns))).collect();
    let coefficients = random(1 << 16);
    let evaluate = |inputs: &[Tensor]| {
        let tape = Tape::default();
        let vars: Vec<Var> = inputs.iter().map(|input| tape.parameter(input.clone())).collect();
        let output = function(&vars);
        tape.status().unwrap();
        let values = output.value().values;
        (
            smc_core::math::dot(&values, &coefficients),
            tape.gradients([(output, coefficients[..values.len()].into())], &vars),
        )
    };
    for (which, gradient) in evaluate(&inputs).1.iter().enumerate() {
        for (entry, slope) in
            gradient.values.iter().enumerate().step_by(gradient.values.len().div_ceil(12))
        {
            let at = |step: f64| {
                let mut moved = inputs.clone();
                moved[which].values[entry] += step;
                evaluate(&moved).0
            };
            let numeric = (at(1e-4) - at(-1e-4)) / 2e-4;
            assert!(
                (slope - numeric).abs() < 1e-5 * (1.0 + slope.abs()),
                "{name}, input {which}[{entry}]: {slope}, not {numeric}"
            );
        }
    }
}

#[test]
fn functions_of_one_matrix() {
    let cases: [(&str, Function); 13] = [
        ("exp", |x| x[0].exp()),
        ("ln", |x| x[0].ln()),
        ("square", |x| x[0].square()),
        ("sigmoid", |x| x[0].sigmoid()),
        ("tanh", |x| x[0].tanh()),
        ("softplus", |x| x[0].softplus()),
        ("numbers", |x| -(x[0] * 3.0 + 1.0).square() - 2.0),
        ("data", |x| x[0].map_with(&[1.0, 2.0, 3.0, 4.0], |x, y| (x * x * y, 2.0 * x * y))),
        ("row sums", |x| x[0].row_sums()),
        ("sum", |x| x[0].sum()),
        ("rows", |x| x[0].rows(&[2, 0, 2])),
        ("columns", |x| x[0].columns(1..3)),
        ("reuse", |x| x[0] * x[0] + x[0].exp() - x[0]),
    ];
    cases.into_iter().for_each(|(name, function)| check(name, &[(3, 4)], function));
}

#[test]
fn functions_of_two_with_every_kind_of_repeating() {
    let shapes = [(3, 3), (1, 3), (3, 1), (1, 1)];
    for pair in shapes.iter().flat_map(|&a| shapes.map(|b| [a, b])) {
        check("add", &pair, |x| x[0] + x[1]);
        check("subtract", &pair, |x| x[0] - x[1]);
        check("multiply", &pair, |x| x[0] * x[1]);
    }
    for pair in [[(3, 4), (4, 2)], [(1, 4), (4, 1)], [(3, 1), (1, 2)], [(170, 160), (160, 160)]] {
        check("product", &pair, |x| x[0].dot(x[1]));
    }
}

#[test]
fn networks_normal_laws_and_differences() {
    check("network", &[(3, 2), (2, 5), (1, 5), (5, 4), (1, 4)], |x| x[0].through(&x[1..]));
    check("normal", &[(3, 4), (1, 4), (3, 2)], |x| {
        let first = Diagonal::from_halves(x[0]);
        let second = Diagonal::from_halves(x[1]);
        first.log_density(first.times(second).draw(x[2]))
    });
    check("differences", &[(3, 2), (3, 1), (1, 2)], |x| {
        let shared = x[2].value().values;
        let function = |variant: usize, inputs: &[Tensor]| {
            let [p, q] =
                [1, 2].map(|index| shared[index - 1] + if variant == index { 1e-7 } else { 0.0 });
            let rows = inputs[0].values.chunks(2).zip(&inputs[1].values);
            Ok(Tensor::of(
                2,
                rows.flat_map(|(a, b)| [a[0] * b * p, a[1].exp() + q * q * b]).collect(),
            ))
        };
        Var::by_differences(&[(x[0], &[1e-7; 2]), (x[1], &[1e-7])], (Some(x[2]), 1e-7), function)
            .unwrap()
    });
}

#[test]
fn shapes_that_do_not_fit_are_an_error() {
    let tape = Tape::default();
    let [a, b] =
        [(2, 3), (2, 2)].map(|(rows, columns)| tape.parameter(Tensor::filled(rows, columns, 1.0)));
    assert!((a + b).dot(a).rows(&[5]).value().values[0].is_nan());
    assert!(tape.status().unwrap_err().to_string().contains("2 × 3"));
}
