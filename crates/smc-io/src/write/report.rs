//! One HTML page that needs no other file and no network.

use smc_core::Result;
use smc_core::outcome::Figure;

use super::{Timeline, svg};

/// A page, built from the top down. Every piece of text is escaped.
#[derive(Debug, Clone)]
pub struct Report {
    title: String,
    body: String,
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

impl Report {
    /// A page with this title, and a line under it.
    pub fn new(title: &str, subtitle: &str) -> Self {
        Self {
            title: escaped(title),
            body: format!(
                "<h1>{}</h1>\n<p class=\"subtitle\">{}</p>\n",
                escaped(title),
                escaped(subtitle)
            ),
        }
    }

    fn add(&mut self, open: &str, text: &str, close: &str) {
        self.body.extend([open, &escaped(text), close]);
    }

    /// Adds a warning that cannot be missed.
    pub fn warning(&mut self, text: &str) {
        self.add("<p class=\"warning\" role=\"alert\"><strong>Warning:</strong> ", text, "</p>\n");
    }

    /// Adds a row of headline numbers, each with its label.
    pub fn headlines(&mut self, numbers: &[(String, String)]) {
        self.body += "<dl>\n";
        for (label, value) in numbers {
            self.add("<div><dt>", label, "</dt>");
            self.add("<dd>", value, "</dd></div>\n");
        }
        self.body += "</dl>\n";
    }

    /// Starts a section.
    pub fn heading(&mut self, text: &str) {
        self.add("<h2>", text, "</h2>\n");
    }

    /// Adds a paragraph.
    pub fn paragraph(&mut self, text: &str) {
        self.add("<p>", text, "</p>\n");
    }

    /// Adds a table; the header may be empty.
    pub fn table(&mut self, header: &[String], rows: &[Vec<String>]) {
        self.body += "<table>\n";
        for (cells, open, close) in std::iter::once((header, "<th>", "</th>"))
            .chain(rows.iter().map(|row| (row.as_slice(), "<td>", "</td>")))
        {
            self.body += "<tr>";
            cells.iter().for_each(|cell| self.add(open, cell, close));
            self.body += "</tr>\n";
        }
        self.body += "</table>\n";
    }

    /// Adds text whose layout matters.
    pub fn code(&mut self, text: &str) {
        self.add("<pre>", text, "</pre>\n");
    }

    /// Adds figures; small ones share a row.
    pub fn figures<'a>(
        &mut self,
        figures: impl IntoIterator<Item = &'a Figure>,
        timeline: &Timeline,
    ) -> Result<()> {
        self.body += "<div class=\"figures\">\n";
        for figure in figures {
            self.add(
                if figure.small {
                    "<figure class=\"small\" aria-label=\""
                } else {
                    "<figure aria-label=\""
                },
                &figure.title,
                "\">\n",
            );
            self.body += &svg(figure, timeline)?;
            self.add("<figcaption>", &figure.caption, "</figcaption></figure>\n");
        }
        self.body += "</div>\n";
        Ok(())
    }

    /// The finished page.
    pub fn html(&self) -> String {
        format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{}</title>\n<style>\n{}</style>\n</head>\n<body>\n{}</body>\n</html>\n",
            self.title,
            include_str!("report.css"),
            self.body
        )
    }
}
