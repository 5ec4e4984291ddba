//! The grammar of a whole file.

use super::lexer::Kind;
use super::parser::Parser;
use super::{Block, Declaration, Declared, File, Reading, TimeUnit, Unknown};
use crate::source::{Checked, Span, suggest};

const OPENINGS: [&str; 10] = [
    "parameter",
    "constant",
    "covariate",
    "counter",
    "derived",
    "observed",
    "time",
    "initial",
    "transition",
    "observation",
];

const UNITS: [(&str, TimeUnit); 6] = [
    ("seconds", TimeUnit::PerDay(86_400.0)),
    ("minutes", TimeUnit::PerDay(1_440.0)),
    ("hours", TimeUnit::PerDay(24.0)),
    ("days", TimeUnit::Days(1.0)),
    ("weeks", TimeUnit::Days(7.0)),
    ("years", TimeUnit::Years),
];

impl TimeUnit {
    pub fn name(self) -> Option<&'static str> {
        UNITS.iter().find(|(_, unit)| *unit == self).map(|(name, _)| *name)
    }
}

const READINGS: [(&str, Reading); 3] =
    [("linear", Reading::Linear), ("held", Reading::Held), ("backward", Reading::Backward)];

/// The comments among these lines, up to the first line that is none.
fn comments<'a>(lines: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    lines.map_while(|line| Some(line.trim().strip_prefix('#')?.trim())).collect()
}

impl Parser<'_> {
    pub fn file(&mut self) -> Checked<File> {
        let top = comments(self.text.trim_start().lines());
        let mut file = File { about: top.join("\n"), ..File::default() };
        loop {
            self.skip_breaks();
            let opening = self.take();
            match opening.text {
                "" => return Ok(file),
                "time" => self.unit(opening.span, &mut file.unit)?,
                "initial" => self.block(opening.span, Some("at"), &mut file.initial)?,
                "transition" => self.block(opening.span, Some("every"), &mut file.transition)?,
                "observation" => self.block(opening.span, None, &mut file.observation)?,
                word if OPENINGS.contains(&word) => {
                    file.declarations.push(self.declaration(word, opening.span)?);
                }
                word => {
                    let usual =
                        format!("a line outside the blocks starts with {}", OPENINGS.join(", "));
                    let cause = "this starts no declaration and no block";
                    return Err(opening.span.fault(cause, suggest(word, OPENINGS, &usual)));
                }
            }
            self.end_of_line()?;
        }
    }

    fn unit(&mut self, span: Span, unit: &mut Option<TimeUnit>) -> Checked<()> {
        let usage = "write time in seconds, minutes, hours, days, weeks or years";
        self.expect("in", usage)?;
        let found = UNITS.iter().find(|(word, _)| self.accept(word));
        let found = found.ok_or_else(|| self.unexpected("a unit", usage))?;
        let earlier = unit.replace(found.1);
        earlier.map_or(Ok(()), |_| Err(span.fault("the unit of time is given twice", "keep one")))
    }

    fn block(&mut self, span: Span, word: Option<&str>, block: &mut Option<Block>) -> Checked<()> {
        if block.is_some() {
            return Err(span.fault("there is already such a block", "put the statements in one"));
        }
        let is_timed = word.is_some_and(|word| self.accept(word));
        let time = is_timed.then(|| self.expression()).transpose()?;
        *block = Some(Block { span, time, statements: self.body()? });
        Ok(())
    }

    /// The comment above a declaration, unless it is the file's own; or else the one beside it.
    fn about(&self, start: Span) -> String {
        let line = self.text[..start.start].rfind('\n').map_or(0, |at| at + 1);
        let mut above = comments(self.text[..line].lines().rev());
        if above.len() == self.text[..line].trim_start().lines().take(above.len() + 1).count() {
            above.clear();
        }
        above.reverse();
        let rest = self.text[self.since(start).end..].lines().take(1);
        if above.is_empty() { comments(rest) } else { above }.join(" ")
    }

    fn declaration(&mut self, word: &str, start: Span) -> Checked<Declaration> {
        let place = self.place()?;
        let kind = match word {
            "parameter" => Declared::Parameter(self.unknown()?.into()),
            "constant" | "derived" => {
                self.expect("=", &format!("write {word} NAME = VALUE"))?;
                let value = self.expression()?;
                if word == "constant" {
                    Declared::Constant(value)
                } else {
                    Declared::Derived(value)
                }
            }
            "covariate" => self.covariate()?,
            "counter" => {
                let until_observed = self.accept("until");
                if until_observed {
                    self.expect("observed", "write counter NAME until observed")?;
                }
                Declared::Counter { until_observed }
            }
            _ => Declared::Observed,
        };
        Ok(Declaration { name: place.name, sizes: place.indices, about: self.about(start), kind })
    }

    fn unknown(&mut self) -> Checked<Unknown> {
        let default = self.accept("=").then(|| self.expression()).transpose()?;
        let mut unknown = Unknown { default, ..Unknown::default() };
        loop {
            let has_domain = unknown.domain.is_some() || unknown.is_simplex;
            if !has_domain && self.accept("in") {
                unknown.is_simplex = self.accept("simplex");
                unknown.domain = (!unknown.is_simplex).then(|| self.bounds()).transpose()?;
            } else if unknown.prior.is_none() && self.accept("~") {
                unknown.prior = Some(self.law()?);
            } else if self.accept("fixed") {
                unknown.is_fixed = true;
            } else if self.accept("ordered") {
                unknown.is_ordered = true;
            } else if matches!(self.peek().kind, Kind::Break | Kind::End) {
                return Ok(unknown);
            } else {
                let usage =
                    "write parameter NAME = DEFAULT in (LOW, HIGH) ~ PRIOR fixed, or some of that";
                return Err(self.unexpected("`in`, `~`, `fixed` or `ordered`", usage));
            }
        }
    }

    fn covariate(&mut self) -> Checked<Declared> {
        let usage = r#"write covariate NAME in ["a", "b"]"#;
        let mut reading = None;
        let mut levels = Vec::new();
        loop {
            if reading.is_none()
                && let Some(found) = READINGS.iter().find(|(word, _)| self.accept(word))
            {
                reading = Some(found.1);
            } else if levels.is_empty() && self.accept("in") {
                self.expect("[", usage)?;
                levels = self.list("]", |parser| match parser.peek().kind {
                    Kind::Text => Ok(parser.take().text.trim_matches('"').to_owned()),
                    _ => Err(parser.unexpected("text in double quotes", usage)),
                })?;
            } else if self.peek().kind == Kind::Word {
                let usage = "these say how it is read between its rows";
                return Err(self.unexpected("`linear`, `held` or `backward`", usage));
            } else if reading == Some(Reading::Linear) && !levels.is_empty() {
                return Err(self
                    .peek()
                    .span
                    .fault("text cannot be interpolated", "declare it `held` or `backward`"));
            } else {
                return Ok(Declared::Covariate { reading, levels });
            }
        }
    }
}
