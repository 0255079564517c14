//! The designs of large plants against those of small ones, on plants that both can take.

use super::design;
use super::linear::{Matrix, Vector};
use super::measure::{Limit, Measure, Ratio};
use super::sampler::Sampler;
use super::terrain::Terrain;
use crate::algebra::tests::on_both_paths;
use crate::kernel::Backend;
use crate::solver::Equilibrium;
use crate::{ClosedLoop, Problem};

const REACTOR: &str = include_str!("../../../../examples/cstr.toml");
const SPRING: &str = include_str!("../../../../examples/spring.toml");
const DISCRETE: &str = include_str!("../../../../benches/plants/henon.toml");
const VALVES: &str = r#"
sample_time = 0.5
states = { upper = { initial = 1.6, min = 0.2, max = 2 }, lower = { initial = 0.4, min = 0.2, max = 2 } }
inputs.inflow = { initial = 0.5, min = 0, max = 2, move_penalty = 0.1, max_move = 0.5 }
uncertain.valve = { values = [1, 0.95, 1.05] }
algebraic.flow = { initial = 0.7, max = 1.2, residual = "flow + 0.3*flow^3 - valve*upper" }
algebraic.drain = { initial = 0.4, residual = "drain + 0.2*drain*flow - lower" }
constraints.load = { expr = "flow*lower + 0.1*inflow", max = 1.3 }
dynamics = { upper = "inflow - flow", lower = "flow - drain" }
cost.stage = "(lower - 0.9)^2 + 0.1*(flow - 0.8)^2"
horizon = { max = 20, robust = 1 }
"#;
const AUTOMATIC: &str = "terminal={}";

fn problem(text: &str, changes: &[&str]) -> Problem {
    Problem::from_toml_with(text, changes).unwrap()
}

#[test]
fn relayed_tails_cut_the_plans_as_traced_ones_do() {
    for text in [REACTOR, VALVES, DISCRETE] {
        let problem = problem(text, &[AUTOMATIC, "simulation.steps=8"]);
        let [small, large] = on_both_paths(|| ClosedLoop::new(&problem).unwrap().run().steps);
        assert!(small.iter().any(|sample| sample.control.cut_error.is_some_and(|error| error > 1e-7)));
        for (small, large) in small.iter().zip(&large).map(|(small, large)| (&small.control, &large.control)) {
            assert_eq!((small.horizon, small.ends_inside), (large.horizon, large.ends_inside));
            let [small, large] = [small, large].map(|step| step.cut_error.unwrap_or(1.0));
            assert!((small - large).abs() <= 1e-5 * small + 1e-12, "{small} {large}");
        }
    }
}

#[test]
fn a_guided_search_finds_the_regions_and_the_faults_that_random_points_do() {
    let own_cost = "cost.terminal=3*(lower - 0.9)^2";
    let cases: [(&str, &[&str]); 8] = [
        (REACTOR, &[AUTOMATIC]),
        (REACTOR, &[]),
        (SPRING, &[]),
        (VALVES, &[AUTOMATIC]),
        (VALVES, &["terminal.constraint=hard", "horizon={ max = 3, robust = 'full' }"]),
        (VALVES, &["terminal.constraint=soft", own_cost]),
        (VALVES, &["terminal={ Q = [1, 4], R = [1] }", own_cost]),
        (VALVES, &["terminal={ Q = [1, 4], R = [1], level = 3 }"]),
    ];
    for (text, changes) in cases {
        let [small, large] = on_both_paths(|| design(&problem(text, changes)).unwrap());
        for (small, large) in small.conditions.iter().zip(&large.conditions) {
            assert_eq!(small.holds, large.holds, "{changes:?}\n{small:?}\n{large:?}");
        }
        for (small, large) in small.realizations.iter().zip(&large.realizations) {
            assert!((small.cost[0][0] / large.cost[0][0] - 1.0).abs() < 1e-7, "{changes:?}");
            // The levels that are tried are a fifth apart.
            assert!((small.shape[0][0] / large.shape[0][0]).ln().abs() < 0.23, "{changes:?}\n{small:?}\n{large:?}");
        }
    }
}

#[test]
fn the_slopes_of_a_measure_are_those_of_its_values() {
    let form = |shift: f64| Some(Matrix::from_fn(3, 3, |i, j| shift / (1 + i + j) as f64 + f64::from(i == j)));
    let ratio = || Ratio {
        start: form(1.0),
        end: form(2.0),
        unit: form(0.5),
        slope: Some(Vector::from_vec(vec![0.3, -0.2, 0.1])),
        stage_cost: 2.0,
        terminal_cost: 0.7,
        ..Ratio::default()
    };
    let explicit = [
        "algebraic={}",
        "expressions={ flow = 'sqrt(upper)', drain = 'lower^2' }",
        "integrator={ method = 'rk4', steps = 2 }",
    ];
    for changes in [&[][..], &explicit] {
        let problem = problem(VALVES, &[changes, &["cost.terminal=lower^3*upper"]].concat());
        let algebraic = vec![0.7; problem.algebraics.len()];
        let limits = (0..3 + algebraic.len())
            .map(|row| Measure::Limits(vec![Limit { row, bound: 2.0, is_upper: true, size: 1.0 }]));
        let terrain = Terrain {
            centre: Equilibrium { state: vec![0.9, 0.8], algebraic: algebraic.clone(), input: vec![0.8] },
            acting: 1,
            basis: form(-0.3).unwrap(),
            gain: Matrix::from_row_slice(1, 3, &[0.4, 0.2, -0.5]),
            remembered: vec![0],
            measures: limits.chain([ratio().into()]).collect(),
        };
        let [_, mut sampler] = on_both_paths(|| Sampler::new(&problem, Backend::detect()));
        let rest = terrain.at_rest(&mut sampler);
        for measure in &terrain.measures {
            let mut survey = |points: &Matrix| terrain.survey(&mut sampler, measure, &rest, 0.5, points);
            let points = Matrix::from_fn(3, 3, |i, j| 0.4 * ((1 + i + 4 * j) as f64).sin());
            let slopes = survey(&points).1;
            for row in 0..3 {
                let [up, down] = [1e-5, -1e-5]
                    .map(|by| survey(&points.map_with_location(|i, _, at| at + f64::from(i == row) * by)).0);
                (0..3).for_each(|k| assert!(((up[k] - down[k]) / 2e-5 - slopes[(row, k)]).abs() < 1e-6, "{slopes}"));
            }
        }
    }
}
