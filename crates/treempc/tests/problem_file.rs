//! Reading problem files and overrides through the public API.

use treempc::Problem;

fn example(name: &str) -> String {
    format!("{}/../../examples/{name}.toml", env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn the_examples_are_read_without_warnings() {
    for (name, states, inputs) in [("cstr", 4, 2), ("polymerization", 9, 3), ("quad_tank", 4, 2), ("spring", 2, 1)] {
        let problem = Problem::from_file(example(name)).unwrap();
        assert_eq!((problem.state_names().len(), problem.input_names().len()), (states, inputs));
        assert_eq!(problem.warnings(), [""; 0]);
    }
}

#[test]
fn accessors_keep_the_order_of_the_file_under_overrides() {
    let overrides = ["states.c_A.initial=2", "simulation.steps=7", "integrator.method=euler"];
    let problem = Problem::from_file_with(example("cstr"), &overrides).unwrap();
    assert_eq!((problem.name(), problem.sample_time(), problem.time_unit()), ("Cooled CSTR", 0.005, "h"));
    assert_eq!(problem.state_names(), ["c_A", "c_B", "T_R", "T_J"]);
    assert_eq!(problem.state_units(), ["mol/l", "mol/l", "°C", "°C"]);
    assert_eq!((problem.input_names(), problem.input_units()), (vec!["F", "Q_J"], vec!["1/h", "kJ/h"]));
    assert_eq!(problem.uncertain_names(), ["E_3"]);
    assert_eq!(problem.initial_state(), [2.0, 0.5, 134.14, 134.0]);
    assert_eq!(problem.initial_input(), [18.83, -4495.7]);
    assert_eq!(problem.simulation_steps(), 7);
}
