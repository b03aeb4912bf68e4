//! Gradle's lock files: one for the project, or in older releases one for each configuration.

use super::{Dependency, reject_line};
use crate::{
    Result,
    lists::{List, Place},
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    for (number, line) in (1..).zip(text.lines().map(str::trim)) {
        // The configurations that use it follow an equals sign.
        let module = line.split('=').next().unwrap_or(line).trim();
        match module.rsplit_once(':').filter(|(name, _)| name.split(':').count() == 2) {
            _ if line.is_empty() || line.starts_with('#') || module == "empty" => {}
            Some((name, version)) => {
                Dependency::named(Place::line(number), "maven", name, Some(version)).add_to(list)?
            }
            None => reject_line(number, line, list)?,
        }
    }
    Ok(())
}
