//! A control loop around a plant of your own: a heated tank whose heat loss is known only roughly.

use treempc::{Controller, Problem, Status};

const SAMPLE_TIME: f64 = 0.5;

fn problem() -> Result<Problem, treempc::ProblemError> {
    let model = Problem::builder(SAMPLE_TIME);
    let heater = model.state("heater", 20.0).max(90.0).unit("°C").symbol();
    let water = model.state("water", 20.0).max(61.0).penalty(100.0).unit("°C").symbol();
    let power = model.input("power", 0.0).bounds(0.0, 40.0).move_penalty(0.01).unit("kW").symbol();
    let loss = model.uncertain("loss", &[0.02, 0.015, 0.025]).symbol();

    let transfer = 0.6 * (heater - water);
    model.derivative(heater, power - transfer);
    model.derivative(water, 0.25 * transfer - loss * (water - 20.0));
    model.stage_cost((water - 60.0).powi(2));
    model.rk4(1).horizon(40).robust_horizon(1).terminal();
    model.build()
}

/// Stands in for your sensors and actuators.
fn advance_plant([heater, water]: [f64; 2], power: f64) -> [f64; 2] {
    let transfer = 0.6 * (heater - water);
    [heater + SAMPLE_TIME * (power - transfer), water + SAMPLE_TIME * (0.25 * transfer - 0.022 * (water - 20.0))]
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut controller = Controller::new(&problem()?)?;
    let mut state = [20.0, 20.0];
    for sample in 0..60 {
        let step = controller.step(&state)?;
        if step.status != Status::Optimal {
            eprintln!("sample {sample} fell back: {}", step.diagnosis.unwrap_or_default());
        }
        println!("water {:5.2} °C, power {:5.2} kW, horizon {}", state[1], step.input[0], step.horizon);
        state = advance_plant(state, step.input[0]);
    }
    assert!((state[1] - 60.0).abs() < 0.5);
    Ok(())
}
