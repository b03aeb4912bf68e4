//! Writes each target's starting inputs under `corpus/`.

use std::{fs, io, path::Path};

use lazaret_format::{Hash, export::Form};
use lazaret_fuzz::{
    BUNDLE_HEADER_BYTES, PACKAGE, World,
    names::{REFUSED, SAME},
    quarantined,
    story::{bundle_subjects, story},
};

fn main() -> io::Result<()> {
    let (story, (short, _)) = (story(), quarantined("strict"));
    let (entries, worlds) = (&story.kept.0, [&story, &short]);
    write("entries", entries.iter().flat_map(|entry| [&entry.bytes()[..], entry.statement().bytes()]))?;
    write("heads", worlds.map(|world| world.head().to_bytes()))?;
    let exports = |world: &World| {
        [(Form::Binary, 0), (Form::Jsonl, 0), (Form::Binary, 1)]
            .map(|(form, first)| world.export(form, first))
    };
    write("exports", worlds.into_iter().flat_map(exports).chain([short.bundle(&[PACKAGE]).to_file()]))?;
    let bundles = bundle_subjects().map(|name| story.bundle(&[&name]).to_file());
    write("bundles", bundles.iter().map(|file| &file[BUNDLE_HEADER_BYTES..]))?;
    write("subjects", SAME.iter().copied().flatten().chain(REFUSED.iter().map(|(name, _)| name)))?;
    let history = |seed: u8| (0..8).flat_map(|block| Hash::of_content(&[seed, block]).0).collect::<Vec<_>>();
    write("rules", (0..32).map(history))
}

fn write(target: &str, inputs: impl IntoIterator<Item = impl AsRef<[u8]>>) -> io::Result<()> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&folder)?;
    inputs
        .into_iter()
        .try_for_each(|input| fs::write(folder.join(Hash::of_content(input.as_ref()).to_string()), input))
}
