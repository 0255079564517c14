//! The `treempc` command.

fn main() -> std::process::ExitCode {
    treempc_cli::main(std::env::args_os().collect()).into()
}
