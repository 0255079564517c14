//! The panels against the traced sweep, on problems that have every kind of term between them.

use super::*;

/// Masses in a row, with hardening springs. Twenty-five of them need two panels.
fn chain(masses: usize, extra: &str) -> String {
    let mut text = format!(
        "sample_time = 0.3\n\
         inputs.near = {{ initial = 0, min = -0.6, max = 0.6, move_penalty = 0.05 }}\n\
         inputs.held = {{ initial = 0.1, min = 0.1, max = 0.1, move_penalty = 1 }}\n\
         inputs.far = {{ initial = 0, min = -1, max = 1 }}\n\
         inputs.slow = {{ initial = 0, max_move = 0.05 }}\n\
         uncertain.k = {{ values = [1.0, 0.8], probabilities = [0.7, 0.3] }}\n\
         constraints.power = {{ expr = 'far*v{last} + slow*v0', max = 0.02, penalty = 5 }}\n\
         constraints.gap = {{ expr = '(p0 - p1)^2', max = 1.0 }}\n\
         horizon = {{ max = 5, robust = 2 }}\n{extra}\n",
        last = masses - 1
    );
    for i in 0..masses {
        let position = |j: Option<usize>| j.filter(|&j| j < masses).map_or("0".to_owned(), |j| format!("p{j}"));
        let pull = |j| format!("k*({0} - p{i}) + 0.3*({0} - p{i})^3", position(j));
        let force = ["near + held*slow", "slow", "far*cos(p0)"].get(if i + 1 == masses { 2 } else { 2 * i - i % 2 });
        text += &format!(
            "states.p{i} = {{ initial = {}, min = -1, max = 1 }}\nstates.v{i} = {{ initial = 0, min = -0.5, penalty = 9 }}\n\
             dynamics.p{i} = 'v{i}'\ndynamics.v{i} = '{} + {} - 0.2*v{i} + {}'\n",
            0.4 * (i as f64).cos(),
            pull(i.checked_sub(1)),
            pull(Some(i + 1)),
            force.unwrap_or(&"0"),
        );
    }
    let squares: Vec<_> = (0..masses).map(|i| format!("p{i}^2 + 0.2*v{i}^2")).collect();
    text + &format!("cost.stage = '{} + 0.1*(near + far)^2 + 0.1*slow^2'\n", squares.join(" + "))
}

/// The equations are declared with each other's variables, and `q`'s leaves it out while `x` is 0.
const SWAPPED_ALGEBRAICS: &str = r#"
sample_time = 0.2
states = { x = { initial = 0.0 }, y = { initial = 1.0, min = 0.2 } }
inputs = { u = { initial = 0.0, min = -2, max = 2, move_penalty = 0.1 } }
algebraic.a = { initial = 1.0, residual = "b^3 + b - y - u" }
algebraic.b = { initial = 0.7, residual = "a - 1 - x*b", max = 0.9 }
algebraic.q = { initial = 0.0, residual = "x*q + r - y" }
algebraic.r = { initial = 1.0, residual = "q + x*r - u" }
dynamics = { x = "0.1*(a - x) + 0.05*q", y = "b - r" }
cost = { stage = "(y - 0.5)^2 + 0.1*a*u^2 + 0.01*q^2" }
horizon = { max = 6 }
"#;

fn problems() -> Vec<Problem> {
    let texts = [
        chain(3, "integrator = { method = 'rk4', steps = 2 }\ncost.terminal = '5*(p0 + v1)^2'"),
        chain(4, "integrator = { method = 'euler', steps = 3 }")
            .replace("robust = 2", "robust = 1, blocks = [1, 2, 2]"),
        chain(3, "integrator = { method = 'radau', degree = 2, steps = 2, bound_points = true }"),
        chain(3, "").replace("dynamics.", "update.").replace("= 'v", "= '0.3*v").replace("max = 5", "max = 3"),
        chain(25, "integrator = { method = 'euler', steps = 2 }").replace("max = 5, robust = 2", "max = 2, robust = 0"),
        SWAPPED_ALGEBRAICS.to_owned(),
        SWAPPED_ALGEBRAICS.replace("dynamics", "update").replace("b - r", "0.3 + 0.4*b"),
    ];
    texts.iter().map(|text| Problem::from_toml(text).unwrap()).collect()
}

/// The iterations, and the numbers that callers read from a solution.
fn solution(problem: &Problem, method: Method) -> (usize, Vec<f64>) {
    let (solver, mut budget) = (&mut cold_solver(problem, Backend::detect(), method), Budget::new(&problem.solver));
    let outcome = solver.solve(Start::COLD, &mut budget);
    assert_eq!(outcome.status, Status::Optimal, "{method:?}");
    let mut numbers = vec![outcome.objective, solver.slope_by_state(1, 0), solver.slope_by_root_input(0, 0.0)];
    numbers.extend((0..solver.nodes()).flat_map(|node| solver.state(node).chain(solver.input(node))));
    numbers.extend(solver.root_gain(1));
    (budget.used, numbers)
}

#[test]
fn every_method_takes_the_same_way_to_the_same_optimum() {
    for (case, problem) in problems().iter().enumerate() {
        let [(iterations, expected), others @ ..] = METHODS.map(|method| solution(problem, method));
        for (used, found) in others {
            assert_eq!(used, iterations, "case {case}");
            for (k, (found, expected)) in found.iter().zip(&expected).enumerate() {
                assert!(
                    (found - expected).abs() < 1e-6 * (1.0 + expected.abs()),
                    "case {case}, {k}: {found} is not {expected}"
                );
            }
        }
    }
}
