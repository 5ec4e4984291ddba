//! The Python environment in which the peers run.

use std::fs;
use std::process::Command;

use super::program::Program;
use crate::Result;
use crate::shell::{output, root};

const ENVIRONMENT: &str = "target/peers/numpy1";
const REQUIREMENTS: &str = "benches/peers/requirements.txt";

/// A script of `benches/peers/`. The peers are installed first if they are missing or stale.
pub(super) fn script(name: &str) -> Result<Program> {
    let environment = root().join(ENVIRONMENT);
    let python = environment.join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" });
    // The copy is written last, so an interrupted installation counts as stale.
    let installed = environment.join("requirements.txt");
    let wanted = fs::read(root().join(REQUIREMENTS))?;
    if !python.exists() || !fs::read(&installed).is_ok_and(|installed| installed == wanted) {
        eprintln!("Installing the peers in {ENVIRONMENT}");
        let advise = |error| {
            format!(
                "{error}\nThe peers need Python 3.11: name its interpreter in the variable PYTHON, \
                 delete {ENVIRONMENT} and run again."
            )
        };
        if !python.exists() {
            let base = std::env::var_os("PYTHON").unwrap_or_else(|| "python3".into());
            output(Command::new(base).args(["-m", "venv", ENVIRONMENT])).map_err(advise)?;
        }
        output(Command::new(&python).args(["-m", "pip", "install", "--quiet", "-r", REQUIREMENTS]))
            .map_err(advise)?;
        fs::write(installed, wanted)?;
    }
    Ok(Program::new(python).with(&format!("benches/peers/{name}")))
}

/// Gives a peer one thread, and lets OpenBLAS choose its best kernels for this processor.
pub(super) fn set_environment(command: &mut Command) {
    command.env_remove("OPENBLAS_CORETYPE").env_remove("OPENBLAS_L2_SIZE");
    for library in ["OMP", "OPENBLAS", "MKL", "NUMBA"] {
        command.env(format!("{library}_NUM_THREADS"), "1");
    }
    command.env("NUMBA_CACHE_DIR", root().join(ENVIRONMENT).join("numba-cache"));
}
