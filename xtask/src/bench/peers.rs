//! The Python environments in which the peers run.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use super::program::Program;
use crate::Result;
use crate::shell::{output, root};

const NUMPY_1: &str = "target/peers/numpy1";

/// A script of `benches/peers/`. The peers are installed first if they are missing or stale.
pub(super) fn script(name: &str) -> Result<Program> {
    script_in(NUMPY_1, "benches/peers/requirements.txt", name)
}

/// The same for one that imports our own package, which is built and installed afresh.
pub(super) fn package_script(name: &str) -> Result<Program> {
    let script = script(name)?;
    let install = ["-m", "pip", "install", "--quiet", "--no-deps", "--force-reinstall", "."];
    output(Command::new(interpreter(NUMPY_1)).args(install)).map(|_| script)
}

fn interpreter(folder: &str) -> PathBuf {
    root().join(folder).join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" })
}

/// The same for one that uses JAX, which needs NumPy 2 where `particles` needs NumPy 1.
pub(super) fn jax_script(name: &str) -> Result<Program> {
    script_in("target/peers/numpy2", "benches/peers/requirements-numpy2.txt", name)
}

fn script_in(folder: &str, requirements: &str, name: &str) -> Result<Program> {
    let environment = root().join(folder);
    let python = interpreter(folder);
    // The copy is written last, so an interrupted installation counts as stale.
    let installed = environment.join("requirements.txt");
    let wanted = fs::read(root().join(requirements))?;
    if !python.exists() || !fs::read(&installed).is_ok_and(|installed| installed == wanted) {
        eprintln!("Installing the peers in {folder}");
        let advise = |error| {
            format!(
                "{error}\nThe peers need Python 3.11: name its interpreter in the variable PYTHON, \
                 delete {folder} and run again."
            )
        };
        if !python.exists() {
            let base = std::env::var_os("PYTHON").unwrap_or_else(|| "python3".into());
            output(Command::new(base).args(["-m", "venv", folder])).map_err(advise)?;
        }
        output(Command::new(&python).args(["-m", "pip", "install", "--quiet", "-r", requirements]))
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
    command.env("NUMBA_CACHE_DIR", root().join(NUMPY_1).join("numba-cache"));
}
