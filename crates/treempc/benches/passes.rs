//! Prints, as JSON, the CPU's peak and the passes of an iteration for each argument `FILE[,KEY=VALUE]…`.

use std::time::Instant;

use treempc::{Controller, InputError, Problem};

/// The median of several steps.
fn feedback_seconds(controller: &mut Controller) -> Result<f64, InputError> {
    let (state, mut times) = (controller.problem().initial_state(), [0.0; 9]);
    for time in &mut times {
        controller.prepare_at(&state)?;
        let began = Instant::now();
        controller.feedback(&state)?;
        *time = began.elapsed().as_secs_f64();
    }
    times.sort_by(f64::total_cmp);
    Ok(times[times.len() / 2])
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (mut profiles, mut feedback) = (Vec::new(), Vec::new());
    for argument in std::env::args().skip(1).filter(|argument| argument != "--bench") {
        let words: Vec<_> = argument.split(',').collect();
        let problem = Problem::from_file_with(words[0], &words[1..])?;
        let mut controller = Controller::new(&problem)?;
        controller.step(&problem.initial_state())?;
        profiles.push(treempc::profile_passes(&mut controller));
        feedback.push(feedback_seconds(&mut controller)?);
    }
    println!(
        "{}",
        serde_json::json!({ "peak": treempc::peak_operations(), "profiles": profiles, "feedback": feedback })
    );
    Ok(())
}
