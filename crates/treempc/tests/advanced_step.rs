//! `prepare` and `feedback` against whole steps.

mod common;

use common::*;
use treempc::{InputError, Plant};

#[test]
fn the_correction_is_right_to_second_order() {
    let expected = problem(CSTR, &[]).initial_state();
    let error_at = |size: f64| {
        let measured: Vec<_> = expected.iter().zip([0.1, -0.05, 1.0, 1.0]).map(|(at, by)| at + size * by).collect();
        let mut split = controller(CSTR, &[]);
        let prepared = split.prepare().input[0];
        let (corrected, exact) = (split.feedback(&measured).unwrap(), controller(CSTR, &[]).step(&measured).unwrap());
        assert!(
            corrected.is_corrected
                && (corrected.input[0] - exact.input[0]).abs() < 0.05 * (prepared - exact.input[0]).abs()
        );
        (corrected.input[0] - exact.input[0]).abs()
    };
    assert_near(error_at(0.04) / error_at(0.02), 4.0, 0.3);
}

#[test]
fn on_the_nominal_plant_the_split_loop_is_the_whole_one() {
    let overrides = ["simulation.realizations=[0]"];
    let (mut split, mut whole) = (controller(CSTR, &overrides), controller(CSTR, &overrides));
    let mut plant = Plant::new(whole.problem());
    for sample in 0..70 {
        // Preparing twice must not move the clock.
        (0..1 + sample % 2).for_each(|_| _ = split.prepare());
        let (feedback, step) = (split.feedback(plant.state()).unwrap(), whole.step(plant.state()).unwrap());
        assert_near(feedback.input[0], step.input[0], 1e-4);
        assert_eq!(feedback.prepared.horizon, step.horizon);
        plant.step(&feedback.input).unwrap();
    }
}

#[test]
fn feedback_keeps_the_bounds_and_needs_a_prepared_step() {
    let mut controller = controller(CSTR, &[]);
    let far = [4.0, 3.0, 60.0, 60.0];
    assert_eq!(controller.feedback(&far), Err(InputError::NotPrepared));
    controller.prepare();
    assert!(controller.feedback(&[f64::NAN; 4]).is_err());
    let input = controller.feedback(&far).unwrap().input;
    assert!((0.0..=35.0).contains(&input[0]) && input[1] == 0.0, "{input:?}");
    assert_eq!(controller.feedback(&far), Err(InputError::NotPrepared));

    assert!(controller.prepare_at(&[0.8, 0.5, 170.0, 134.0]).unwrap().fallback.is_some());
    assert!(!controller.feedback(&far).unwrap().is_corrected);
}
