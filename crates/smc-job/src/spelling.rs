//! How a front end writes the name of a setting.
//!
//! A library's message marks such a name with single guillemets, as in `use ‹method› kalman`.

/// The settings that a message may name, each by its keyword.
const SETTINGS: &str = "checkpoint checkpoint_every column covariate covariate_file data \
    dates decimal encoding ess_threshold horizon inputs iterations likelihood method missing option \
    out parameter particles posterior prior proposal repeats replicate resample response seed \
    separator sheet sort start steps stream target_se time transform \
    parameters per_unit scenario unit weeks bad_rows from from_prior paths quantiles";

/// A front end's way to name settings in errors, warnings, notes and descriptions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spelling {
    /// As keywords in backticks, such as `` `target_se` ``.
    #[default]
    Keywords,
    /// As the flags of the `smc` command.
    Flags,
}

/// Whether this place is in a line that a message quotes from a model file, such as `12 | x = 1`.
fn is_quoted(text: &str, place: usize) -> bool {
    let line = text[..place].rsplit('\n').next().unwrap_or_default();
    line.split_once(" |").is_some_and(|(margin, _)| margin.trim_start().parse::<u32>().is_ok())
}

/// The known settings that a text marks, each with the place of its mark.
pub(crate) fn marks(text: &str) -> impl Iterator<Item = (std::ops::Range<usize>, &str)> {
    text.match_indices('‹').filter_map(|(start, open)| {
        let (name, _) = text[start + open.len()..].split_once('›')?;
        let end = start + open.len() + name.len() + '›'.len_utf8();
        (SETTINGS.split(' ').any(|known| known == name) && !is_quoted(text, start))
            .then_some((start..end, name))
    })
}

impl Spelling {
    /// The text with each marked setting spelt this way. Other words in guillemets are left alone,
    /// since they may come from a user's file.
    pub fn spell(self, text: &str) -> String {
        let mut spelt = String::new();
        let mut done = 0;
        for (place, name) in marks(text) {
            spelt += &text[done..place.start];
            spelt += &match (self, name) {
                (Self::Keywords, _) => format!("`{name}`"),
                (Self::Flags, "option" | "parameter") => format!("-{}", &name[..1]),
                (Self::Flags, _) => format!("--{}", name.replace('_', "-")),
            };
            done = place.end;
        }
        spelt + &text[done..]
    }
}
