//! Seeded property tests of the formula parser and the file reader. `FUZZ_ROUNDS` makes them run longer.

mod common;

use common::*;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use treempc::{Controller, Plant, Problem};

const SHELL: &str = r#"
sample_time = 1
states.x.initial = 0.7
inputs.u = { initial = 0.3, min = -1, max = 1 }
cost.stage = "x^2"
horizon.max = 2
"#;

const PIECES: [&str; 44] = [
    "x",
    "u",
    "pi",
    "exp",
    "min",
    "atan2",
    "sqrt",
    "log",
    "(",
    ")",
    "(",
    ")",
    ",",
    "+",
    "-",
    "*",
    "/",
    "^",
    "**",
    "0",
    "1",
    "2.5",
    ".",
    "1e",
    "1e999",
    "1e-320",
    " ",
    "\n",
    "\"",
    "'",
    "[",
    "]",
    "{",
    "}",
    "=",
    "#",
    "é",
    "\u{202e}",
    "\0",
    "nan",
    "inf",
    "true",
    "99999999999999999999",
    "[[a]]",
];

fn seeds(rounds: u64) -> impl Iterator<Item = (u64, ChaCha8Rng)> {
    let factor = std::env::var("FUZZ_ROUNDS").map_or(1, |factor| factor.parse().unwrap());
    (0..rounds * factor).map(|seed| (seed, ChaCha8Rng::seed_from_u64(seed)))
}

/// A formula with only the parentheses that it needs, how tightly it binds, and its value.
fn formula(random: &mut ChaCha8Rng, depth: usize) -> (String, u8, f64) {
    let (choice, number) = (random.random_range(0..if depth == 0 { 3 } else { 11 }), random.random_range(1..40));
    let mut operand = |binding: u8| {
        let (text, own, value) = formula(random, depth - 1);
        (if own < binding { format!("({text})") } else { text }, value)
    };
    let mut infix = |sign: &str, [own, left, right]: [u8; 3], apply: fn(f64, f64) -> f64| {
        let (a, b) = (operand(left), operand(right));
        (format!("{}{sign}{}", a.0, b.0), own, apply(a.1, b.1))
    };
    let (text, binding, value) = match choice {
        0 => ("x".to_owned(), 5, 0.7),
        1 => ("u".to_owned(), 5, 0.3),
        2 => (format!("{number}e-1"), 5, f64::from(number) / 10.0),
        3 => infix(" + ", [1, 1, 2], |a, b| a + b),
        4 => infix("-", [1, 1, 2], |a, b| a - b),
        5 => infix("*", [2, 2, 3], |a, b| a * b),
        6 => infix(" / ", [2, 2, 3], |a, b| a / b),
        7 | 8 => infix(if choice == 7 { "^" } else { "**" }, [4, 5, 3], f64::powf),
        9 => Some(operand(3)).map(|(text, value)| (format!("-{text}"), 3, -value)).unwrap(),
        _ => Some(operand(0)).map(|(text, value)| (format!("atan({text})"), 5, value.atan())).unwrap(),
    };
    if (1e-3..1e3).contains(&value.abs()) { (text, binding, value) } else { ("x".to_owned(), 5, 0.7) }
}

#[test]
fn formulas_mean_what_their_precedence_says() {
    for (_, mut random) in seeds(1500) {
        let (text, _, value) = formula(&mut random, 4);
        let mut plant = Plant::new(&problem(SHELL, &[&format!("update.x='{text}'")]));
        let found = plant.step(&[0.3]).unwrap()[0];
        assert!((found - value).abs() <= 1e-9 * value.abs(), "{text} is {value}, not {found}");
    }
}

#[test]
fn any_formula_is_refused_or_gives_a_safe_input() {
    let mut accepted = 0;
    for (_, mut random) in seeds(30_000) {
        let text: String = (0..random.random_range(0..9)).map(|_| *PIECES[..28].choose(&mut random).unwrap()).collect();
        match Problem::from_toml(&format!("{SHELL}update.x = \'\'\'{text} \'\'\'")) {
            Err(error) => assert!(error.line().is_some() && error.message().contains("update.x"), "{text}: {error}"),
            Ok(problem) if text.len() > 3 => {
                assert!(Controller::new(&problem).unwrap().step(&[0.7]).unwrap().input[0].abs() <= 1.0, "{text}");
                accepted += 1;
            }
            Ok(_) => {}
        }
    }
    assert!(accepted > 100, "{accepted}");
}

#[test]
fn a_damaged_file_is_read_or_refused_with_a_place_inside_it() {
    let mut refused = 0;
    for (seed, mut random) in seeds(6000) {
        let mut text: Vec<char> = [CSTR, QUAD_TANK, SPRING, POLYMERIZATION][seed as usize % 4].chars().collect();
        for _ in 0..random.random_range(1..4) {
            let start = random.random_range(0..text.len());
            let end = text.len().min(start + [0, 1, 3, 40].choose(&mut random).unwrap());
            text.splice(start..end, PIECES.choose(&mut random).unwrap().chars());
        }
        let text: String = text.into_iter().collect();
        if let Err(error) = Problem::from_toml(&text) {
            assert!(error.line().is_none_or(|line| line <= text.lines().count() + 1), "seed {seed}: {error}");
            assert!(!error.message().is_empty() && error.to_string().len() < 2000, "seed {seed}: {error}");
            refused += 1;
        }
    }
    assert!(refused > 3000, "{refused}");
}

#[test]
fn what_is_past_a_limit_is_refused() {
    let many: String = (0..1001).map(|k| format!("states.s{k}.initial = 0\n")).collect();
    let cases = [
        format!("update.x = '{}x{}'", "(".repeat(100_000), ")".repeat(100_000)),
        format!("update.x = '{}x'", "-".repeat(100_000)),
        format!("update.x = '{}x'", "x^".repeat(100_000)),
        format!("update.x = '{}x'", "x+".repeat(600_000)),
        format!("update.x = 'x'\n{many}"),
        "# padding\n".repeat(500_000),
    ];
    for case in cases {
        let error = Problem::from_toml(&format!("{SHELL}{case}")).unwrap_err();
        assert!(error.message().contains("limit"), "{error}");
    }
    optimum(SHELL, &[&format!("update.x={}x + u", "0.00001*x + ".repeat(50_000))]);
}

#[test]
fn an_error_points_at_its_place_and_suggests_the_nearest_name() {
    for (wrong, right, hint) in
        [("k_3*c_A^2\"", "k_3*c_a^2\"", "`c_A`"), ("move_penalty = 1e-7", "move_penalt = 1e-7", "`move_penalty`")]
    {
        let text = CSTR.replacen(wrong, right, 1);
        let error = Problem::from_toml(&text).unwrap_err();
        let line = text.lines().nth(error.line().unwrap() - 1).unwrap();
        let pointed: String = line.chars().skip(error.column().unwrap() - 1).collect();
        assert!(pointed.starts_with(right.trim_start_matches("k_3*")) && error.message().contains(hint), "{error}");
    }
}
