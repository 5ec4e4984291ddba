//! Random programs: the interpreter against a plain evaluator of their trees, and derivatives
//! against differences.

use std::collections::HashMap;

use smc_core::{Series, Step, Stream};

use crate::{model, target};

type Values = HashMap<String, f64>;

enum Tree {
    Number(f64),
    Name(String),
    /// A template whose `$0`, `$1`, … are the branches, and what it means.
    Apply(&'static str, fn(&[f64]) -> f64, Vec<Tree>),
    /// Over `j` from 1 to 3.
    Sum(Box<Tree>),
}

type Function = (&'static str, fn(&[f64]) -> f64);

const SMOOTH: [Function; 22] = [
    ("($0 + $1)", |x| x[0] + x[1]),
    ("($0 - $1 - $2)", |x| x[0] - x[1] - x[2]),
    ("($0 * $1)", |x| x[0] * x[1]),
    ("($0 + $1 * $2)", |x| x[0] + x[1] * x[2]),
    ("($0 * $1 - $2)", |x| x[0] * x[1] - x[2]),
    ("($0 / (1 + $1^2) * $2)", |x| x[0] / (1.0 + x[1] * x[1]) * x[2]),
    ("(-$0^2)", |x| -(x[0] * x[0])),
    ("($0^3)", |x| x[0].powi(3)),
    ("((1.5 + sin($0))^tanh($1))", |x| (1.5 + x[0].sin()).powf(x[1].tanh())),
    ("exp(cos($0))", |x| x[0].cos().exp()),
    ("log(0.5 + $0^2)", |x| (0.5 + x[0] * x[0]).ln()),
    ("log1p($0^2)", |x| (x[0] * x[0]).ln_1p()),
    ("expm1(tanh($0))", |x| x[0].tanh().exp_m1()),
    ("sqrt(1 + $0^2)", |x| x[0].hypot(1.0)),
    ("logistic($0)", |x| 1.0 / (1.0 + (-x[0]).exp())),
    ("logit(0.5 + 0.4 * sin($0))", |x| ((0.5 + 0.4 * x[0].sin()) / (0.5 - 0.4 * x[0].sin())).ln()),
    ("atan2($0, 1 + $1^2)", |x| x[0].atan2(1.0 + x[1] * x[1])),
    ("lgamma(1.5 + sin($0))", |x| smc_core::math::ln_gamma(1.5 + x[0].sin())),
    ("normal_cdf($0)", |x| smc_core::math::normal_cdf(x[0])),
    ("normal_pdf($0)", |x| (-0.5 * x[0] * x[0]).exp() / std::f64::consts::TAU.sqrt()),
    ("(if $0 > 0.137 then log($0) else $1)", |x| if x[0] > 0.137 { x[0].ln() } else { x[1] }),
    ("max($0, min($1, abs($2 - 0.21)))", |x| x[0].max(x[1].min((x[2] - 0.21).abs()))),
];

const STEPPED: [Function; 5] = [
    ("floor($0 + 0.123)", |x| (x[0] + 0.123).floor()),
    ("round($0 + 0.123)", |x| (x[0] + 0.123).round()),
    ("mod($0 + 0.123, 1.7)", |x| (x[0] + 0.123).rem_euclid(1.7)),
    ("($0 < $1 + 0.123 and not $2 >= 0.321)", |x| f64::from(x[0] < x[1] + 0.123 && x[2] < 0.321)),
    ("($0 <= 0.123 or floor($1 + 0.123) == 0)", |x| {
        f64::from(x[0] <= 0.123 || (x[1] + 0.123).floor() == 0.0)
    }),
];

fn below(count: usize, rng: &mut Stream) -> usize {
    (rng.uniform() * count as f64) as usize
}

/// A name as it is stored, with any index filled in.
fn resolved(name: &str, values: &Values) -> String {
    ["i", "j"].iter().fold(name.into(), |name: String, index| {
        let value = values.get(*index).unwrap_or(&0.0);
        name.replace(&format!("[{index}]"), &format!("[{value}]"))
    })
}

impl Tree {
    fn random(depth: usize, names: &[String], functions: &[Function], rng: &mut Stream) -> Self {
        match below(if depth == 0 { 4 } else { 20 }, rng) {
            0 => Self::Number([0.0, 1.0, 2.0, 0.37, -1.9][below(5, rng)]),
            1..4 => Self::Name(names[below(names.len(), rng)].clone()),
            4 if !names.contains(&"j".into()) => {
                let names = [names, &["j".into(), "w[j]".into()]].concat();
                Self::Sum(Self::random(depth - 1, &names, functions, rng).into())
            }
            _ => {
                let (template, meaning) = functions[below(functions.len(), rng)];
                let count = (0..3).filter(|at| template.contains(&format!("${at}"))).count();
                let branch = |_| Self::random(depth - 1, names, functions, rng);
                Self::Apply(template, meaning, (0..count).map(branch).collect())
            }
        }
    }

    fn text(&self) -> String {
        match self {
            Self::Number(value) => format!("({value})"),
            Self::Name(name) => name.clone(),
            Self::Sum(term) => format!("sum({} for j in 1..3)", term.text()),
            Self::Apply(template, _, branches) => {
                let fill = |text: String, (at, branch): (usize, &Self)| {
                    text.replace(&format!("${at}"), &branch.text())
                };
                branches.iter().enumerate().fold((*template).into(), fill)
            }
        }
    }

    fn value(&self, values: &mut Values) -> f64 {
        match self {
            Self::Number(value) => *value,
            Self::Name(name) => values[&resolved(name, values)],
            Self::Apply(_, meaning, branches) => {
                meaning(&branches.iter().map(|branch| branch.value(values)).collect::<Vec<_>>())
            }
            Self::Sum(term) => (1..=3)
                .map(|j| {
                    values.insert("j".into(), f64::from(j));
                    term.value(values)
                })
                .sum(),
        }
    }
}

enum Statement {
    /// The target, the operator with any `let`, and a value that is kept small.
    Set(String, &'static str, Tree),
    If(Tree, [Vec<Statement>; 2]),
    For(Vec<Statement>),
}

fn block(depth: usize, mut names: Vec<String>, rng: &mut Stream) -> Vec<Statement> {
    let functions = [&SMOOTH[..], &STEPPED].concat();
    let statement = |_| {
        let value = Tree::random(below(4, rng), &names, &functions, rng);
        let is_in_loop = names.contains(&"i".into());
        match below(if depth == 0 { 5 } else { 8 }, rng) {
            0 => {
                names.push(format!("z{}", names.len()));
                Statement::Set(names[names.len() - 1].clone(), "let", value)
            }
            5 if !is_in_loop => {
                let names = [&names[..], &["i".into(), "v[i]".into(), "w[i]".into()]].concat();
                Statement::For(block(depth - 1, names, rng))
            }
            5..8 => Statement::If(value, [(); 2].map(|()| block(depth - 1, names.clone(), rng))),
            _ => {
                let target = ["a", "b", "v[2]", "v[i]"][below(3 + usize::from(is_in_loop), rng)];
                Statement::Set(target.into(), ["=", "+=", "-="][below(3, rng)], value)
            }
        }
    };
    (0..2 + depth).map(statement).collect()
}

fn text(statements: &[Statement]) -> String {
    let line = |statement: &Statement| match statement {
        Statement::Set(name, "let", value) => format!("let {name} = tanh({})\n", value.text()),
        Statement::Set(name, operator, value) if matches!(value, Tree::Name(_)) => {
            format!("{name} {operator} {}\n", value.text())
        }
        Statement::Set(name, operator, value) => {
            format!("{name} {operator} tanh({})\n", value.text())
        }
        Statement::For(body) => format!("for i in 1..3 {{\n{}}}\n", text(body)),
        Statement::If(test, [then, otherwise]) => {
            format!(
                "if {} > 0.123 {{\n{}}} else {{\n{}}}\n",
                test.text(),
                text(then),
                text(otherwise)
            )
        }
    };
    statements.iter().map(line).collect()
}

fn run(statements: &[Statement], values: &mut Values) {
    for statement in statements {
        match statement {
            Statement::Set(name, operator, tree) => {
                let is_copy = matches!(tree, Tree::Name(_)) && *operator != "let";
                let value = if is_copy { tree.value(values) } else { tree.value(values).tanh() };
                let own = values.entry(resolved(name, values)).or_default();
                match *operator {
                    "+=" => *own += value,
                    "-=" => *own -= value,
                    _ => *own = value,
                }
            }
            Statement::If(test, branches) => {
                let holds = test.value(values) > 0.123;
                run(&branches[usize::from(!holds)], values);
            }
            Statement::For(body) => (1..=3).for_each(|i| {
                values.insert("i".into(), f64::from(i));
                run(body, values);
            }),
        }
    }
}

#[test]
fn the_interpreter_agrees_with_a_plain_evaluator() {
    let rng = &mut Stream::new(1);
    for case in 0..200 {
        let names = ["a", "b", "v[1]", "v[3]", "p", "t", "dt"].map(String::from);
        let program = block(2, names.into(), rng);
        // Half of the programs take two sub-steps, which reuse their registers.
        let substeps = 1 + case % 2;
        let source = format!(
            "parameter p = 0.6\nparameter w[3] = [0.3, -1.1, 0.8]
             initial {{\n a ~ normal(0, 1)\n b ~ normal(0, 1)\n for i in 1..3 {{ v[i] ~ normal(0, 1) }}\n}}
             transition {} {{\n{}}}\nobservation {{ y ~ normal(a, 1) }}",
            if substeps == 2 { "every 0.5" } else { "" },
            text(&program)
        );
        let model = model(&source);
        let data = crate::blank(&[1.0, 2.0]);
        let steps: Vec<Step> = data.rows().map(|(step, _)| step).collect();
        let mut parents = model.no_states();
        let mut states = model.no_states();
        model.sample(&steps[0], None, 261, rng, &mut parents).unwrap();
        model.sample(&steps[1], Some(&parents), 261, rng, &mut states).unwrap();
        let names = &model.shape().state_names;
        for lane in [0, 1, 2, 3, 100, 255, 256, 260] {
            let fixed = [("p", 0.6), ("w[1]", 0.3), ("w[2]", -1.1), ("w[3]", 0.8)];
            let mut values: Values = fixed.map(|(name, value)| (name.into(), value)).into();
            for (column, name) in names.iter().enumerate() {
                values.insert(name.clone(), parents.columns().unwrap().get(column)[lane]);
            }
            for &time in if substeps == 2 { &[1.0, 1.5][..] } else { &[2.0] } {
                values.extend([("t".into(), time), ("dt".into(), 1.0 / f64::from(substeps))]);
                run(&program, &mut values);
            }
            for (column, name) in names.iter().enumerate() {
                let found = states.columns().unwrap().get(column)[lane];
                assert!(
                    (found - values[name]).abs() < 1e-7,
                    "{name} is {found}, not {}\n{source}",
                    values[name]
                );
            }
        }
    }
}

#[track_caller]
fn assert_slopes(source: &str, data: &Series, point: &[f64]) {
    let posterior = target(source, data).unwrap_or_else(|error| panic!("{error}\n{source}"));
    let mut gradient = vec![0.0; point.len()];
    assert!(posterior.gradient(point, 0..data.len(), &mut gradient), "{source}");
    for (index, slope) in gradient.into_iter().enumerate() {
        let at = |shift: f64| {
            let mut point = point.to_vec();
            point[index] += shift;
            posterior.log_likelihood(&point, 0..data.len())
        };
        let difference = (at(1e-6) - at(-1e-6)) / 2e-6;
        let room = 1e-5 * (1.0 + slope.abs());
        assert!((slope - difference).abs() < room, "{slope} against {difference}\n{source}");
    }
}

#[test]
fn derivatives_agree_with_differences() {
    let rng = &mut Stream::new(2);
    let data = Series::new([0.4, f64::NAN, -1.0]).with_covariates([0.2, 1.0, -0.7]).unwrap();
    for _ in 0..300 {
        let names = ["p", "w[1]", "w[2]", "x"].map(String::from);
        let [mean, spread] = [(); 2].map(|()| Tree::random(3, &names, &SMOOTH, rng).text());
        let source = format!(
            "covariate x\nparameter p ~ normal(0, 1)\nparameter w[3] ~ normal(0, 1)
             observation {{ y ~ normal(tanh({mean}), 1 + logistic({spread})) }}"
        );
        assert_slopes(&source, &data, &[(); 4].map(|()| 2.0 * rng.uniform() - 1.0));
    }
}

#[test]
fn every_law_has_the_derivatives_of_its_density() {
    let laws = [
        ("log_normal(p, q)", 0.8),
        ("student_t(4 * p, p, q)", 0.8),
        ("cauchy(p, q)", 0.8),
        ("uniform(-p, 3 * q)", 0.8),
        ("exponential(p * q)", 0.8),
        ("gamma(p, q)", 0.8),
        ("inverse_gamma(p, q)", 0.8),
        ("beta(p, q)", 0.8),
        ("half_normal(p + q)", 0.8),
        ("half_cauchy(p + q)", 0.8),
        ("poisson(p + q)", 3.0),
        ("poisson(p + q)", 0.0),
        ("binomial(9, p * q)", 3.0),
        ("bernoulli(p * q)", 1.0),
        ("negative_binomial(p, q)", 3.0),
        ("beta_binomial(9, p, q)", 3.0),
        ("categorical([p * q, 1 - p * q])", 2.0),
        ("rounded_normal(p, q)", 2.0),
        ("gamma_noise(p, q)", 0.8),
        ("wrapped_normal(p, q)", 3.0),
        ("normal(p, q) truncated (0, 2)", 0.8),
        ("normal(p, q) censored below 1", 0.8),
        ("mixture([p, 1 - p], normal(0, q), cauchy(q, 1))", 0.8),
    ];
    for (law, seen) in laws {
        let source = format!(
            "parameter p ~ normal(0, 1)\nparameter q ~ normal(0, 1)\nobservation {{ y ~ {law} }}"
        );
        assert_slopes(&source, &Series::new([seen]), &[0.7, 0.6]);
    }
}
