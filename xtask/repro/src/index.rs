//! The page and the Markdown tables of stored results.

use smc_core::Error;
use smc_io::{Folder, Report};

use crate::Result;
use crate::claim::{Claim, Verdict};
use crate::misses::Misses;
use crate::record::{Record, Size};

const HEADER: [&str; 7] = ["Claim", "Paper", "Ours", "Test", "Size", "Data", "Verdict"];
const COUNTS: &str = "| Paper | Reproduced | Contradicted | Undecided | Our extensions, in that order |\n\
                      |---|---|---|---|---|\n";

/// Each experiment's record, with the page of its figures.
pub(crate) type Stored = [(Record, String)];

/// The cells under [`HEADER`].
pub(crate) fn cells(record: &Record, claim: &Claim, misses: &Misses) -> [String; 7] {
    let verdict = match misses.finding(record, claim) {
        _ if record.size == Size::Token => "not judged".into(),
        Some(finding) => format!("{}: {finding}", claim.verdict()),
        None => claim.verdict().to_string(),
    };
    [
        claim.statement.clone(),
        claim.paper.clone().unwrap_or_else(|| "our extension".into()),
        claim.ours.to_string(),
        claim.test.to_string(),
        record.size.to_string(),
        record.data.clone(),
        verdict,
    ]
}

fn method(record: &Record) -> String {
    format!("`cargo xtask repro {}`. {}", record.name, record.notes.join(" "))
}

/// Writes `index.html`, which has the figures too.
pub(crate) fn write_page(folder: &Folder, stored: &Stored, misses: &Misses) -> Result<()> {
    let subtitle = format!("{} have a result. ± is one standard error.", stored.len());
    let mut page = Report::new("The papers' experiments", &subtitle);
    for (record, _) in stored {
        page.heading(&record.title);
        page.paragraph(&format!("{}. {}", record.paper, method(record).replace('`', "")));
        let rows = record.claims.iter().map(|claim| cells(record, claim, misses).to_vec());
        page.table(&HEADER.map(String::from), &rows.collect::<Vec<_>>());
        page.code(&record.name);
    }
    // A report draws only live figures, so stored ones take the place of each experiment's name.
    let html = stored.iter().fold(page.html(), |html, (record, gallery)| {
        let span = gallery.find("<div class=\"figures\">").zip(gallery.rfind("</body>"));
        let figures = span.map_or("", |(start, end)| &gallery[start..end]);
        html.replace(&format!("<pre>{}</pre>\n", record.name), figures)
    });
    folder.write_bytes("index.html", html)
}

/// Writes `docs/ledger.md`, and the table of counts in `docs/experiments.md`.
pub(crate) fn write_ledger(stored: &Stored, misses: &Misses) -> Result<()> {
    let mut ledger = String::from(
        "# Every claim and its verdict\n\n`cargo xtask repro --ledger` writes this page, and \
         [experiments.md](experiments.md) says how to read it.\n",
    );
    let mut counts = String::from(COUNTS);
    for section in stored.chunk_by(|a, b| a.0.paper == b.0.paper) {
        ledger += &format!("\n## {}\n", section[0].0.paper);
        ledger.extend(section.iter().map(|(record, _)| table(record, misses)));
        counts += &count(&section[0].0.paper, section);
    }
    counts += &count("All", stored);

    let docs = crate::root().join("docs");
    let fault = |error: std::io::Error| Error::Failed(format!("cannot update the docs: {error}"));
    let page = std::fs::read_to_string(docs.join("experiments.md")).map_err(fault)?;
    let parts =
        page.split_once(COUNTS).and_then(|(head, rest)| Some((head, rest.split_once("\n\n")?.1)));
    let (head, tail) = parts.ok_or_else(|| {
        Error::Failed(format!("docs/experiments.md has lost its table; it starts with\n{COUNTS}"))
    })?;
    std::fs::write(docs.join("experiments.md"), format!("{head}{counts}\n{tail}"))
        .map_err(fault)?;
    std::fs::write(docs.join("ledger.md"), ledger).map_err(fault)
}

fn count(name: &str, stored: &Stored) -> String {
    let of_kind = |is_papers: bool| {
        Verdict::ALL.map(|verdict| {
            let claims = stored.iter().flat_map(|(record, _)| &record.claims);
            let own = claims.filter(|claim| claim.paper.is_some() == is_papers);
            own.filter(|claim| claim.verdict() == verdict).count().to_string()
        })
    };
    format!("| {name} | {} | {} |\n", of_kind(true).join(" | "), of_kind(false).join(", "))
}

fn table(record: &Record, misses: &Misses) -> String {
    let row = |cells: [String; 7]| {
        format!("| {} |\n", cells.map(|cell| cell.replace('|', "\\|")).join(" | "))
    };
    format!(
        "\n### {}\n\n{}\n\n{}{}|\n{}",
        record.title,
        method(record),
        row(HEADER.map(String::from)),
        "|---".repeat(HEADER.len()),
        record.claims.iter().map(|claim| row(cells(record, claim, misses))).collect::<String>()
    )
}
