//! The page and the Markdown tables of all stored results.

use smc_io::{Folder, Report};
use smc_testkit::TOLERANCE;

use crate::record::{Record, Size};
use crate::{Claim, Experiment, Result};

/// Writes `index.html` and `table.md` for those of the experiments that have a result.
pub(crate) fn write(folder: &Folder, experiments: &[&Experiment]) -> Result<()> {
    let mut stored = Vec::new();
    for experiment in experiments {
        stored.extend(Record::load(&folder.path().join(experiment.name))?);
    }
    let subtitle = format!(
        "{} of {} experiments have a result. ± is one standard error; a test's margin is {TOLERANCE} of them.",
        stored.len(),
        experiments.len()
    );
    let mut page = Report::new("The papers' experiments", &subtitle);
    let mut markdown = String::new();
    for section in stored.chunk_by(|a, b| a.0.paper == b.0.paper) {
        markdown += &format!("## {}\n\n", section[0].0.paper);
        for (record, _) in section {
            page.heading(&record.title);
            page.paragraph(&format!("{}. {}", record.paper, method(record).replace('`', "")));
            let rows: Vec<_> = record.claims.iter().map(|claim| claim.cells().to_vec()).collect();
            page.table(&Claim::HEADER.map(String::from), &rows);
            page.code(&record.name);
            markdown += &table(record);
        }
    }
    // A report draws only live figures, so stored ones take the place of each experiment's name.
    let html = stored.iter().fold(page.html(), |html, (record, gallery)| {
        let span = gallery.find("<div class=\"figures\">").zip(gallery.rfind("</body>"));
        let figures = span.map_or("", |(start, end)| &gallery[start..end]);
        html.replace(&format!("<pre>{}</pre>\n", record.name), figures)
    });
    folder.write_bytes("index.html", html)?;
    folder.write_bytes("table.md", markdown.trim_end().to_owned() + "\n")
}

fn method(record: &Record) -> String {
    let flag = match record.size {
        Size::Quick => " --quick",
        Size::Default => "",
        Size::Full => " --full",
    };
    format!("`cargo xtask repro {}{flag}`. {}", record.name, record.notes.join(" "))
}

fn table(record: &Record) -> String {
    let row = |cells: [String; 5]| {
        format!("| {} |\n", cells.map(|cell| cell.replace('|', "\\|")).join(" | "))
    };
    format!(
        "### {}\n\n{}\n\n{}|---|---|---|---|---|\n{}\n",
        record.title,
        method(record),
        row(Claim::HEADER.map(String::from)),
        record.claims.iter().map(|claim| row(claim.cells())).collect::<String>()
    )
}
