//! The `gridwave` program.

fn main() -> std::process::ExitCode {
    gridwave::cli_main()
}
