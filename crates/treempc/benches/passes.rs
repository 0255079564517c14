//! Prints, as JSON, the CPU's peak and the passes of an iteration for each argument `FILE[,KEY=VALUE]…`.

use treempc::{Controller, Problem};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut profiles = Vec::new();
    for argument in std::env::args().skip(1).filter(|argument| argument != "--bench") {
        let words: Vec<_> = argument.split(',').collect();
        let problem = Problem::from_file_with(words[0], &words[1..])?;
        let mut controller = Controller::new(&problem)?;
        controller.step(&problem.initial_state())?;
        profiles.push(treempc::profile_passes(&mut controller));
    }
    println!("{}", serde_json::json!({ "peak": treempc::peak_operations(), "profiles": profiles }));
    Ok(())
}
