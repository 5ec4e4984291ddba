//! The `smc` command, with the plugins that ship with it.

fn main() -> std::process::ExitCode {
    smc_runner::main()
}
