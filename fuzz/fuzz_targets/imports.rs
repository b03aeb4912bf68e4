//! A list gives only names in normal form, and the same ones however its lines end.

#![no_main]

use lazaret::fuzzing::list_rows;
use lazaret_fuzz::lists::{FILE_NAMES, zipped};

thread_local!(static FOLDER: tempfile::TempDir = tempfile::tempdir().unwrap());

// The first byte chooses the file's name and the options. The rest is the file, or the members of its zip.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, content)) = input.split_first() else { return };
    let name = FILE_NAMES[usize::from(choice >> 2) % FILE_NAMES.len()];
    let read = |bytes: &[u8]| {
        let path = FOLDER.with(|folder| folder.path().join(name));
        std::fs::write(&path, bytes).unwrap();
        let rows = list_rows(&path, choice & 1 != 0, choice & 2 != 0);
        std::fs::remove_file(&path).unwrap();
        rows
    };
    let archive = zipped(name, content);
    let Ok(rows) = read(archive.as_deref().unwrap_or(content)) else { return };
    for names in &rows {
        assert!(!names.is_empty() && names.iter().all(|name| name.check_normal().is_ok()), "{names:?}");
    }
    if let Ok(text) = str::from_utf8(content)
        && archive.is_none()
        && !text.contains(|character: char| character.is_control() && !"\t\n".contains(character))
    {
        assert_eq!(read(text.replace('\n', "\r\n").as_bytes()), Ok(rows));
    }
});
