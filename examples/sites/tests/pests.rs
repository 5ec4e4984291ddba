//! A user's model of sites gets the nested filter, and every other method too.

use std::process::Command;

use serde_json::Value;
use smc_testkit::assert_log_evidence;

#[test]
fn the_default_filter_is_nested_and_agrees_with_the_bootstrap_filter() {
    let folder = tempfile::tempdir().unwrap();
    let table = "week,row,col,caught\n1,0,0,3\n1,0,1,8\n1,1,0,5\n1,1,1,9\n2,0,0,2\n2,1,1,12\n";
    std::fs::write(folder.path().join("traps.csv"), table).unwrap();
    let run = |flags: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pests"));
        let line = format!("filter pests traps.csv --time week --seed 1 --json {flags}");
        let output = command.args(line.split_whitespace()).current_dir(&folder).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice::<Value>(&output.stdout).unwrap()
    };
    let nested = run("");
    let plain = run("--method particle --particles 100000");
    assert!(nested.to_string().contains("\"nested\""), "{nested}");
    let both = |name: &str| [&nested, &plain].map(|answer| answer[name].as_f64().unwrap());
    let [ours, reference] = both("log_evidence");
    let [a, b] = both("log_evidence_se");
    assert_log_evidence("log Z", ours, a.hypot(b), reference);
}
