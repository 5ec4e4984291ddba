//! A zip archive: a workbook, or one table.

use std::io::{Cursor, Read};

use smc_core::{Error, Result};
use zip::ZipArchive;

use super::containers::Member;
use super::source::read_all;
use super::{quoted, workbook};

type Archive<'a> = ZipArchive<Cursor<&'a [u8]>>;

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::input(format!(
        "it is not a readable workbook or zip archive ({cause}); unpack it, or save it again as .xlsx or CSV"
    ))
}

/// The room for a worksheet that is left by the parts that a workbook's reader holds whole, such as
/// its shared strings. Their stated sizes may be false, so they are counted.
fn room(archive: &mut Archive, names: &[String]) -> Result<usize> {
    let mut room = workbook::MOST_TEXT as u64;
    let is_held = |name: &&String| {
        name.ends_with(".xml") && !name.contains("worksheets/") && !name.contains("pivotCache")
    };
    for name in names.iter().filter(is_held) {
        let part = archive.by_name(name).map_err(damaged)?;
        let size =
            std::io::copy(&mut part.take(room + 1), &mut std::io::sink()).map_err(damaged)?;
        room = room.checked_sub(size).ok_or_else(workbook::too_large)?;
    }
    Ok(room as usize)
}

pub(super) fn member(
    bytes: Vec<u8>,
    sheet: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<Member> {
    let mut archive = ZipArchive::new(Cursor::new(&bytes[..])).map_err(damaged)?;
    let names: Vec<String> = (0..archive.len())
        .filter_map(|index| Some(archive.by_index_raw(index).ok()?.name().ok()?.into()))
        .collect();
    let find = |wanted: &str| names.iter().find(|name| name.eq_ignore_ascii_case(wanted));
    if let Some(index) = find("xl/workbook.xml") {
        let room = room(&mut archive, &names)?;
        let index = read_all(archive.by_name(index).map_err(damaged)?, false)?;
        let index = String::from_utf8_lossy(&index);
        let is_stale =
            ["1", "true"].iter().any(|yes| index.contains(&format!("fullCalcOnLoad=\"{yes}\"")));
        return workbook::excel(&bytes, sheet, is_stale, room, notes).map(Member::Cells);
    }
    if let Some(content) = find("content.xml").filter(|_| find("mimetype").is_some()) {
        let room = room(&mut archive, &names)?;
        let content = read_all(archive.by_name(content).map_err(damaged)?, false)?;
        let has_shares = String::from_utf8_lossy(&content).contains("value-type=\"percentage\"");
        notes.extend(has_shares.then(|| workbook::PERCENT.into()));
        return workbook::open_document(&bytes, sheet, room, notes).map(Member::Cells);
    }
    if find("xl/workbook.bin").is_some() {
        return Err(Error::input("it is a binary workbook; save it as .xlsx or CSV"));
    }
    let is_content = |name: &&String| {
        let base = name.rsplit('/').next().unwrap_or_default().to_lowercase();
        !base.is_empty()
            && !name.starts_with("__MACOSX")
            && ![".", "readme", "licen"].iter().any(|start| base.starts_with(start))
    };
    let files: Vec<&String> = names.iter().filter(is_content).collect();
    let name = match (&files[..], sheet.and_then(find)) {
        (&[name], _) | (_, Some(name)) => name,
        ([], _) => return Err(Error::input("the archive holds no table; give one that does")),
        (several, _) => {
            let shown: Vec<String> = several.iter().take(10).map(|name| quoted(name)).collect();
            return Err(Error::input(format!(
                "the archive holds {} files, such as {}; name one with ‹sheet›, or unpack it",
                several.len(),
                shown.join(", ")
            )));
        }
    };
    notes.push(format!("read {} from the archive", quoted(name)));
    read_all(archive.by_name(name).map_err(damaged)?, false).map(Member::File)
}
