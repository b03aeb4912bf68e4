//! The file `version`, which keeps an earlier release away from what it would take for damage.
//!
//! It says the same line twice. A newer release changes both, and damage leaves one, or only a start of the file.

use lazaret_format::Format;

use super::Folder;
use crate::{Error, Result, base::at_path::AtPath, env::files};

const NAME: &str = "version";

impl Folder {
    /// What a newer release stored would read as damage, and a repair would drop it.
    pub(super) fn require_known_layout(&self) -> Result<()> {
        self.noted_format().map(drop)
    }

    /// The latest format that may be stored here.
    pub(crate) fn noted_format(&self) -> Result<Format> {
        Ok(self.noted()?.0)
    }

    /// This must come before a store or any entry of `format` is in place, so that an earlier release leaves the folder alone.
    pub(crate) fn note_format(&self, format: Format) -> Result<()> {
        match self.noted()? {
            (noted, true) if noted >= format => Ok(()),
            (noted, _) => {
                files::write(&self.join(NAME), files::SECRET, line(noted.max(format)).repeat(2).as_bytes())
            }
        }
    }

    /// The noted format, and whether the file is as this release writes it.
    fn noted(&self) -> Result<(Format, bool)> {
        let path = self.join(NAME);
        if !path.try_exists().storing(&self.path)? {
            return Ok((Format::One, false));
        }
        let bytes = match files::read(&path, 64 << 10) {
            Err(error) if error.is_shortage() => return Err(error),
            read => read.ok(),
        };
        bytes.as_deref().and_then(understand).ok_or_else(|| {
            let writer = match bytes.as_deref().is_some_and(names_a_draft) {
                true => "a release with an unstable draft of format 2",
                false => "a newer release of Lazaret",
            };
            Error::newer_release(format!(
                "the file `version` in {} says that {writer} wrote it; open it with that release",
                self.path.display()
            ))
        })
    }
}

fn line(format: Format) -> String {
    format!("format {}, layout 2\n", format.version())
}

fn names_a_draft(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    let version = text.trim_start_matches("format ").split([',', '\n']).next();
    version.and_then(|version| version.parse().ok()).is_some_and(Format::is_draft)
}

fn understand(bytes: &[u8]) -> Option<(Format, bool)> {
    let unzeroed = &bytes[..bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)];
    [Format::One, Format::Two].into_iter().find_map(|format| {
        let line = line(format).into_bytes();
        let is_ours = bytes.starts_with(&line) || bytes.ends_with(&line) || line.starts_with(unzeroed);
        is_ours.then(|| (format, bytes == line.repeat(2)))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_or_a_flipped_bit_is_damage_and_other_words_are_a_newer_release() {
        for format in [Format::One, Format::Two] {
            let whole = line(format).repeat(2).into_bytes();
            assert_eq!(understand(&whole), Some((format, true)));
            for length in 0..whole.len() {
                assert!(matches!(understand(&whole[..length]), Some((_, false))), "{length}");
            }
            for bit in 0..whole.len() * 8 {
                let mut flipped = whole.clone();
                flipped[bit / 8] ^= 1 << (bit % 8);
                assert_eq!(understand(&flipped), Some((format, false)), "{bit}");
            }
        }
        for newer in
            ["2\n", "format 1, layout 3\nformat 1, layout 3\n", "format 3, layout 2\nformat 3, layout 2\n"]
        {
            assert!(understand(newer.as_bytes()).is_none() && !names_a_draft(newer.as_bytes()), "{newer}");
        }
        for draft in ["32770\n", "format 32771, layout 2\nformat 32771, layout 2\n"] {
            assert!(understand(draft.as_bytes()).is_none() && names_a_draft(draft.as_bytes()), "{draft}");
        }
    }
}
