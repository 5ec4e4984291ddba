//! The README and docs/, against the product.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::Desk;

/// The lines of shell that this test cannot run: how each starts, then the file that runs the
/// same thing and the words with which it does so.
const RUN_ELSEWHERE: &[(&str, &str, &str)] = &[
    ("cargo run --release -p spikes ", "examples/plugin/tests/spikes.rs", "\"nudged\""),
    ("cargo install --path crates/smc-runner --features mpi", ".ci/run", "smc-runner/mpi"),
    ("sudo apt-get install ", ".ci/run", "libopenmpi-dev openmpi-bin libclang-dev"),
    ("pip install ", ".ci/python", "wheel --no-deps"),
    ("mpirun ", "crates/smc-runner/tests/command/ranks.rs", "\"mpirun\""),
];

/// The benchmarks, which nothing runs by itself: no test is timed. `.ci/run` compiles them.
const RUN_BY_HAND: &[&str] =
    &["cargo xtask bench", "cargo bench -p smc-benches", "cargo run --release -p smc-benches "];

/// The files that compile a page's Rust; one of them includes each page that has any.
const COMPILERS: [&str; 2] = ["xtask/manual/src/lib.rs", "xtask/repro/src/manual/mod.rs"];

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(root().join(path)).unwrap()
}

struct Page {
    /// Its path from the repository's root.
    name: String,
    /// What is outside the code blocks.
    prose: String,
    /// Each code block's language and text.
    blocks: Vec<(String, String)>,
}

impl Page {
    fn read(name: &str) -> Self {
        let mut page = Self { name: name.into(), prose: String::new(), blocks: Vec::new() };
        for (index, part) in read(name).split("\n```").enumerate() {
            if index % 2 == 0 {
                page.prose += part;
            } else {
                let (language, code) = part.split_once('\n').unwrap();
                page.blocks.push((language.into(), code.into()));
            }
        }
        page
    }

    fn all() -> Vec<Self> {
        let within = |folder: &'static str| {
            let files = root().join(folder).read_dir().unwrap();
            files.map(move |file| format!("{folder}/{}", file.unwrap().file_name().display()))
        };
        let names = ["docs", "docs/guides", "docs/reference"].into_iter().flat_map(within);
        let names = names.chain(["README.md".into()]).filter(|name| name.ends_with(".md"));
        names.map(|name| Self::read(&name)).collect()
    }

    fn links(&self) -> impl Iterator<Item = &str> {
        let targets = self.prose.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        targets.filter(|target| !target.contains("://"))
    }

    /// The anchors that GitHub gives the headings.
    fn anchors(&self) -> impl Iterator<Item = String> {
        self.prose.lines().filter(|line| line.starts_with('#')).map(|line| {
            let title = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
            title.chars().filter(|&sign| sign.is_alphanumeric() || "-_".contains(sign)).collect()
        })
    }
}

/// A folder that stands for the repository's root, with `smc` installed.
struct Checkout(Desk);

impl Checkout {
    fn new() -> Self {
        let desk = Desk(tempfile::tempdir().unwrap());
        for folder in ["bin", "examples", "target"] {
            std::fs::create_dir(desk.path(folder)).unwrap();
        }
        for folder in ["examples/data", "examples/models"] {
            std::os::unix::fs::symlink(root().join(folder), desk.path(folder)).unwrap();
        }
        std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_smc"), desk.path("bin/smc")).unwrap();
        Self(desk)
    }

    /// The standard output of a script, every command of which must succeed.
    fn bash(&self, flags: &str, script: &str) -> String {
        let path = format!("{}:{}", self.0.path("bin").display(), std::env::var("PATH").unwrap());
        let mut bash = Command::new("bash");
        bash.args([flags, "-o", "pipefail", "-c", script]).env("PATH", path);
        let output = bash.current_dir(self.0.path("")).output().unwrap();
        assert!(output.status.success(), "{script}\n{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// Runs a block but for the listed lines. A SLURM job array runs as its first two tasks.
    fn shell(&self, block: &str) -> String {
        self.bash("-n", block);
        let block = block.replace("\\\n", "").replace("cargo run --release -- ", "smc ");
        let listed = || RUN_ELSEWHERE.iter().map(|entry| &entry.0).chain(RUN_BY_HAND);
        let lines = block.lines().filter(|line| !listed().any(|start| line.starts_with(start)));
        let script = lines.collect::<Vec<_>>().join("\n");
        for program in ["cargo ", "sudo ", "apt-get ", "mpirun ", "sbatch ", "srun "] {
            assert!(!script.contains(program), "list this line, with what runs it:\n{script}");
        }
        let tasks = if script.contains("#SBATCH --array") { 2 } else { 1 };
        let task = |id| format!("SLURM_ARRAY_TASK_ID={id} SLURM_CPUS_PER_TASK=2\n{script}");
        (1..=tasks).map(|id| self.bash("-eu", &task(id))).collect()
    }
}

fn is_in_an_example(code: &str) -> bool {
    let mut files = root().join("examples/models").read_dir().unwrap();
    files.any(|file| read(file.unwrap().path()).contains(code))
}

#[test]
fn every_command_and_job_runs_as_written() {
    for page in Page::all() {
        let checkout = Checkout::new();
        for (language, code) in &page.blocks {
            match language.as_str() {
                "sh" => drop(checkout.shell(code)),
                "toml" => {
                    checkout.0.write("job.toml", code);
                    checkout.0.ok("run job.toml");
                }
                // A model is quoted from an example, or else is whole.
                "smc" if is_in_an_example(code) => {}
                "smc" => {
                    checkout.0.write("model.smc", code);
                    checkout.0.ok("describe model.smc");
                }
                "rust" | "rust,no_run" => {
                    let included = format!("../{}\")", page.name);
                    let compiled = COMPILERS.iter().any(|file| read(file).contains(&included));
                    assert!(compiled, "nothing compiles the Rust of {}", page.name);
                }
                "python" if read("python/tests/test_manual.py").contains(&page.name) => {}
                // These need ArviZ and R, so only the files that they read are checked.
                "python" | "r" => {
                    let pattern = code.split('"').nth(1).unwrap();
                    checkout.bash("-eu", &format!("grep -q lp__ {pattern}"));
                }
                "text" => {}
                other => panic!("{} has a block of `{other}`, which nothing runs", page.name),
            }
        }
    }
}

#[test]
fn the_lines_that_run_elsewhere_still_do() {
    let blocks = Page::all().into_iter().flat_map(|page| page.blocks);
    let code: String = blocks.map(|(_, code)| format!("\n{code}")).collect();
    for start in RUN_ELSEWHERE.iter().map(|entry| &entry.0).chain(RUN_BY_HAND) {
        assert!(code.contains(&format!("\n{start}")), "no page has `{start}` any more");
    }
    for (start, file, words) in RUN_ELSEWHERE {
        assert!(read(file).contains(words), "{file} no longer runs `{start}`");
    }
}

#[test]
fn the_readmes_sample_has_the_form_of_the_real_output() {
    // Digits and the bars of a chart differ between processors.
    let form = |text: &str| -> Vec<String> {
        let mask = |sign: char| match sign {
            '0'..='9' => '0',
            '▁'..='█' => '▁',
            other => other,
        };
        let line = |line: &str| {
            let mut signs: Vec<char> = line.chars().map(mask).collect();
            signs.dedup_by(|next, last| next == last && "0▁ ".contains(*last));
            String::from_iter(signs)
        };
        text.trim_end().lines().map(line).collect()
    };
    let blocks = Page::read("README.md").blocks;
    let sample = blocks.iter().position(|(language, _)| language == "text").unwrap();
    assert_eq!(form(&Checkout::new().shell(&blocks[sample - 1].1)), form(&blocks[sample].1));
}

#[test]
fn links_and_anchors_resolve() {
    for page in Page::all() {
        for link in page.links() {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let here = Path::new(&page.name);
            let target = if file.is_empty() { here.into() } else { here.with_file_name(file) };
            assert!(root().join(&target).exists(), "{} links to {link}", page.name);
            if !anchor.is_empty() {
                let found = Page::read(target.to_str().unwrap()).anchors().any(|id| id == anchor);
                assert!(found, "{} links to {link}, which is no heading", page.name);
            }
        }
    }
}

#[test]
fn every_page_crate_and_command_is_listed() {
    let readme = read("README.md");
    for page in Page::all().iter().filter(|page| page.name != "README.md") {
        assert!(readme.contains(&format!("]({}) |", page.name)), "the README lacks {}", page.name);
    }
    let architecture = read("docs/architecture.md");
    for folder in root().join("crates").read_dir().unwrap() {
        let name = format!("`{}`", folder.unwrap().file_name().display());
        assert!(architecture.contains(&name), "docs/architecture.md lacks {name}");
    }
    let page = read("docs/reference/command.md");
    for name in commands(&Desk::new()) {
        assert!(page.contains(&format!("`smc {name}")), "docs/reference/command.md lacks {name}");
    }
}

fn commands(desk: &Desk) -> Vec<String> {
    let help = desk.ok("--help");
    let list = help.split("Commands:\n").nth(1).unwrap().split("\n\n").next().unwrap();
    // A wrapped description is indented further.
    let names = list.lines().filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    names.filter(|name| !["", "help"].contains(name)).map(String::from).collect()
}

#[test]
fn the_flags_and_plugins_that_the_text_names_exist() {
    /// The flags of cargo and of the test harness.
    const FOREIGN: [&str; 3] = ["--", "--nocapture", "--release"];
    let desk = Desk::new();
    let help: String =
        commands(&desk).iter().map(|name| desk.ok(&format!("{name} --help"))).collect();
    let plugins = desk.ok("list");
    let has = |text: &str, word: &str| text.split([' ', ',', '\n']).any(|each| each == word);
    // These pages are about `cargo xtask`, which has flags of its own.
    let own = ["docs/benchmarks.md", "docs/experiments.md", "docs/ledger.md"];
    for page in Page::all().iter().filter(|page| !own.contains(&page.name.as_str())) {
        let spans = page.prose.split('`').skip(1).step_by(2);
        for span in spans.filter(|span| !span.starts_with("cargo ")) {
            let mut words = span.split([' ', '=', '\n']).peekable();
            while let Some(word) = words.next() {
                let known = !word.starts_with("--") || FOREIGN.contains(&word) || has(&help, word);
                assert!(known, "{} names the flag {word}", page.name);
                if let ("--method" | "--proposal" | "--resample", Some(name)) = (word, words.peek())
                {
                    assert!(has(&plugins, name), "{} names the plugin {name}", page.name);
                }
            }
        }
    }
}
