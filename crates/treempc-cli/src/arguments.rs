//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

const EPILOGUE: &str = "\
To start:
  treempc example cstr > plant.toml
  treempc simulate plant.toml

Exit codes: 0 done, 1 a solve or a check failed, 2 bad input.";

/// Robust nonlinear model predictive control on scenario trees
#[derive(Parser)]
#[command(name = "treempc", version, after_help = EPILOGUE, arg_required_else_help = false)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Print one JSON document in place of the tables
    #[arg(long, global = true, display_order = 100)]
    pub json: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Print a problem file to start from, or list them
    Example {
        /// The example's name
        name: Option<String>,
    },
    /// Validate a problem file, and compare its integrator with a much finer one
    Check(Options),
    /// Compute each realization's equilibrium, gain, terminal cost and region
    Design(Options),
    /// Solve the first step, from a cold start
    Solve {
        #[command(flatten)]
        options: Options,
        /// Also print every node of the predicted tree
        #[arg(long)]
        plan: bool,
    },
    /// Run the controller in closed loop with the simulated plant
    Simulate(Options),
}

#[derive(Args)]
pub struct Options {
    /// The problem file
    pub file: PathBuf,
    /// Override a key of the file, as in --set horizon.max=20; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE")]
    pub overrides: Vec<String>,
    /// The most threads that a large tree may use [default: all cores]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Log the solver's iterations to standard error
    #[arg(long, short)]
    pub verbose: bool,
}

impl Options {
    /// Threads beyond the cores would only wait for each other.
    pub fn threads(&self) -> usize {
        let cores = std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
        self.threads.map_or(cores, |threads| threads.min(cores)).get()
    }
}
