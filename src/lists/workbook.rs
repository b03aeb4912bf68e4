//! Excel workbooks. Cells are streamed, and a number or a date stays known as one.

use std::io::{self, Cursor, Read};

use calamine::{DataRef, Reader, Xlsx};
use zip::ZipArchive;

use super::{
    FILE_BYTES_MAX, List, ReadOptions, damaged_zip,
    list::Place,
    names::quoted,
    table::{self, Cell, Found, Line},
};
use crate::{Error, Result, base::text::joined};

const COLUMNS_MAX: u32 = 16_384;
/// Any number of cells can cite one long string.
const ROW_BYTES_MAX: usize = 1 << 20;

pub(super) fn read(
    mut archive: ZipArchive<Cursor<&[u8]>>,
    options: &ReadOptions,
    list: &mut List,
) -> Result<()> {
    check_expanded_size(&mut archive)?;
    let unreadable = |error| {
        Error::input(format!("it cannot be read as a workbook ({error}); save it again as .xlsx, or as CSV"))
    };
    let mut workbook = Xlsx::new(archive.into_inner()).map_err(unreadable)?;
    let all = workbook.sheet_names();
    let is_wanted = |name: &&String| {
        options.sheet.as_ref().is_none_or(|wanted| wanted.to_lowercase() == name.to_lowercase())
    };
    if !all.iter().any(|name| is_wanted(&name)) {
        return Err(Error::input(format!("it has no such sheet; choose from {}", joined(&all))));
    }
    let mut has_list = false;
    for name in all.iter().filter(is_wanted) {
        let mut reader = match workbook.worksheet_cells_reader(name) {
            Err(calamine::XlsxError::NotAWorksheet(_)) => continue,
            reader => reader.map_err(unreadable)?,
        };
        let cells = std::iter::from_fn(|| reader.next_cell().map_err(unreadable).transpose());
        let cells = cells.map(|cell| cell.map(|cell| (cell.get_position(), convert(cell.get_value()))));
        let sheet = format!("sheet {}", quoted(name));
        match table::read(Some(&sheet), lines(cells), options, list)? {
            Found::Nothing => {}
            Found::List => has_list = true,
            Found::Prose => {
                list.pass_over(Place::part(sheet), "it has no header that is known here, and was not read")?;
            }
        }
    }
    if has_list || list.notices.is_empty() { Ok(()) } else { Err(table::no_header()) }
}

/// The sizes that a zip declares may be false, so this measures them.
fn check_expanded_size(archive: &mut ZipArchive<Cursor<&[u8]>>) -> Result<()> {
    let mut room = FILE_BYTES_MAX as u64;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged_zip)?;
        let size = match part.size() {
            declared if declared > room => declared,
            _ => io::copy(&mut part.take(room + 1), &mut io::sink()).map_err(damaged_zip)?,
        };
        room = room.checked_sub(size).ok_or_else(|| {
            Error::input(format!("the workbook expands to more than {FILE_BYTES_MAX} bytes; save it as CSV"))
        })?;
    }
    Ok(())
}

fn convert(value: &DataRef) -> Cell<'static> {
    match value {
        DataRef::String(text) => Cell::Text(text.clone().into()),
        DataRef::SharedString(text) => Cell::Text(text.to_string().into()),
        DataRef::Empty => Cell::Text("".into()),
        DataRef::Bool(truth) => Cell::Text(truth.to_string().into()),
        DataRef::Int(number) => Cell::Converted(number.to_string()),
        DataRef::Float(number) if number.abs() >= 1e15 => Cell::Converted(format!("{number:E}")),
        DataRef::Float(number) => Cell::Converted(number.to_string()),
        DataRef::Error(error) => Cell::Converted(error.to_string()),
        _ => Cell::Converted("a date".into()),
    }
}

/// Gathers cells into the rows that have anything in them.
fn lines(
    cells: impl Iterator<Item = Result<((u32, u32), Cell<'static>)>>,
) -> impl Iterator<Item = Result<Line<'static>>> {
    let mut cells =
        cells.filter(|cell| !cell.as_ref().is_ok_and(|(_, cell)| cell.text().is_empty())).peekable();
    std::iter::from_fn(move || {
        let row = match cells.peek()? {
            Ok(((row, _), _)) => *row,
            Err(error) => return Some(Err(error.clone())),
        };
        let mut line = Line { number: row as usize + 1, cells: Vec::new() };
        let mut bytes = 0;
        while let Some(Ok(((_, column), cell))) =
            cells.next_if(|cell| cell.as_ref().is_ok_and(|((next, _), _)| *next == row))
        {
            if column >= COLUMNS_MAX {
                return Some(Err(damaged_zip("a cell lies beyond the last column")));
            }
            bytes += cell.text().len();
            if bytes > ROW_BYTES_MAX {
                let problem =
                    format!("row {} has over {ROW_BYTES_MAX} bytes of text; shorten it", line.number);
                return Some(Err(Error::input(problem)));
            }
            line.cells.resize(line.cells.len().max(column as usize + 1), Cell::Text("".into()));
            line.cells[column as usize] = cell;
        }
        Some(Ok(line))
    })
}
