//! A chain in the layout of CmdStan 2.36, which cmdstanpy insists on. It is a copy, because its comment
//! lines would break the programs that read `chain_K.csv` as plain CSV.

use serde_json::json;

/// What comes before the table, and after it.
pub const MARGINS: [&str; 2] = ["# algorithm = fixed_param\n", "#\n#  Elapsed Time: not kept\n#\n"];

/// The names of the table and of its settings.
pub fn names(chain: u32) -> [String; 2] {
    [format!("stan_{chain}.csv"), format!("stan_{chain}_config.json")]
}

pub fn is_name(name: &str) -> bool {
    let number = name.strip_prefix("stan_").and_then(|rest| rest.split(['.', '_']).next());
    number.and_then(|own| own.parse().ok()).is_some_and(|own| names(own).contains(&name.into()))
}

pub fn settings(model: &str, chain: u32, draws: usize) -> String {
    let sample =
        json!({"algorithm": {"value": "fixed_param"}, "num_samples": draws, "num_warmup": 0});
    let settings = json!({
        "model_name": model, "id": chain, "output": {"file": names(chain)[0]},
        "stan_major_version": "2", "stan_minor_version": "36", "stan_patch_version": "0",
        "method": {"value": "sample", "sample": sample},
    });
    format!("{settings}\n")
}
