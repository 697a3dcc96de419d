//! The `gridwave` program.

fn main() -> std::process::ExitCode {
    gridwave::run_command(std::env::args_os()).into()
}
