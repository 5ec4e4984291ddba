//! The libraries mark the settings that they name, and only a front end spells them.

use std::path::{Path, PathBuf};

use smc_job::Spelling;

use crate::Desk;

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// The string literals of some Rust.
fn literals(code: &str) -> Vec<String> {
    let code = code.replace("\\\\", "").replace("'\"'", "").replace("\\\"", "");
    let mut rest = code.as_str();
    let mut found = Vec::new();
    while let Some((before, after)) = rest.split_once('"') {
        let is_comment = before.rsplit('\n').next().unwrap().contains("//");
        let end = if is_comment {
            "\n"
        } else if before.ends_with("r#") {
            "\"#"
        } else {
            "\""
        };
        let (text, after) = after.split_once(end).unwrap();
        found.extend((!is_comment).then(|| text.to_owned()));
        rest = after;
    }
    found
}

fn names_a_flag(text: &str) -> bool {
    text.split([' ', '\n', '`', '(', ',', ';', '=']).any(|word| {
        let is_name =
            |rest: &str| rest.starts_with(|sign: char| sign.is_lowercase() || sign == '{');
        ["-o", "-p"].contains(&word) || word.strip_prefix("--").is_some_and(is_name)
    })
}

#[test]
fn no_library_names_a_flag_or_marks_an_unknown_setting() {
    assert!(names_a_flag(&literals("// \"\nfail(\"raise -o lag\")")[0]));
    let crates = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().read_dir().unwrap();
    let libraries =
        crates.map(|entry| entry.unwrap().path()).filter(|path| !path.ends_with("smc-runner"));
    let files = libraries.flat_map(|library| sources(&library.join("src")));
    let mut marked = 0;
    for file in files.filter(|file| file.extension().is_some_and(|ending| ending == "rs")) {
        if file.ends_with("smc-job/src/spelling.rs") {
            continue;
        }
        for text in literals(&std::fs::read_to_string(&file).unwrap()) {
            // A name in braces is filled in at run time.
            let is_spelt = !Spelling::Flags.spell(&text).replace("‹{", "").contains('‹');
            assert!(is_spelt && !names_a_flag(&text), "{}: {text}", file.display());
            marked += usize::from(text.contains('‹'));
        }
    }
    assert!(marked > 100, "{marked}");
}

#[test]
fn descriptions_name_flags_only_for_the_command() {
    let desk = Desk::new();
    let registry = smc_core::plugin::Registry::linked();
    let context = smc_job::Context::new(&registry);
    let list = context.list_json();
    for card in list.as_object().unwrap().values().flat_map(|cards| cards.as_array().unwrap()) {
        let text = context.describe(card["name"].as_str().unwrap()).unwrap();
        assert!(!names_a_flag(&text) && !text.contains('‹'), "{text}");
    }
    assert!(desk.ok("describe auxiliary").contains("--proposal optimal --ess-threshold 1"));
}
