//! `go.mod`, `go.work` and `go.sum`.

use std::collections::HashSet;

use super::{Dependency, FROM_PATH, reject_line};
use crate::{
    Result,
    lists::{List, Place},
};

/// These name nothing that is built in.
const OTHER_DIRECTIVES: [&str; 7] = ["module", "exclude", "retract", "godebug", "tool", "use", "ignore"];

fn add(number: usize, module: &str, version: &str, list: &mut List) -> Result<()> {
    Dependency::named(Place::line(number), "golang", module, Some(version)).add_to(list)
}

pub(in crate::lists) fn read_module(text: &str, list: &mut List) -> Result<()> {
    let (mut block, mut required, mut replaced) = (None, Vec::new(), HashSet::new());
    let (mut language, mut toolchain) = (None, None);
    for (number, line) in (1..).zip(text.lines()) {
        let content = line.split("//").next().unwrap_or_default().trim();
        if let Some(directive) =
            content.strip_suffix('(').or(content.strip_suffix("()")).filter(|_| block.is_none())
        {
            block = content.ends_with('(').then_some(directive.trim());
            continue;
        }
        let own = content.split_whitespace().map(|word| word.trim_matches(['"', '`']));
        match Vec::from_iter(block.into_iter().chain(own).take(8))[..] {
            _ if content.is_empty() => {}
            [_, ")"] => block = None,
            ["require", module, version] => required.push((number, module, version)),
            ["replace", old, "=>", ref new @ ..] | ["replace", old, _, "=>", ref new @ ..]
                if !new.is_empty() =>
            {
                let before = content.split("=>").next().unwrap_or_default().split_whitespace().next_back();
                replaced.insert((
                    old,
                    before.map(|word| word.trim_matches(['"', '`'])).filter(|word| *word != old),
                ));
                match new {
                    [module, version] if !module.starts_with(['.', '/']) => {
                        add(number, module, version, list)?
                    }
                    _ => list.pass_over(Place::line(number), format!("{old}: {FROM_PATH}"))?,
                }
            }
            ["go", version] => language = Some((number, version)),
            ["toolchain", name] => toolchain = name.strip_prefix("go").map(|version| (number, version)),
            [directive, ..] if OTHER_DIRECTIVES.contains(&directive) => {}
            _ => reject_line(number, line, list)?,
        }
    }
    required.retain(|&(_, module, version)| {
        !replaced.contains(&(module, None)) && !replaced.contains(&(module, Some(version)))
    });
    required.into_iter().try_for_each(|(number, module, version)| add(number, module, version, list))?;
    // Go downloads this release if its own is older, and advisories call it `stdlib`.
    toolchain.or(language).map_or(Ok(()), |(number, version)| {
        let version = version.split('-').next().unwrap_or(version);
        let is_short = version.split('.').count() == 2 && !version.contains(char::is_alphabetic);
        add(number, "stdlib", &format!("v{version}{}", if is_short { ".0" } else { "" }), list)
    })
}

pub(in crate::lists) fn read_sums(text: &str, list: &mut List) -> Result<()> {
    for (number, line) in (1..).zip(text.lines()) {
        match Vec::from_iter(line.split_whitespace().take(4))[..] {
            [] => {}
            // Go reads only the requirements of such a version, and never its code.
            [_, version, _] if version.ends_with("/go.mod") => {}
            [module, version, sum] if version.starts_with('v') && sum.contains(':') => {
                add(number, module, version, list)?
            }
            _ => reject_line(number, line, list)?,
        }
    }
    Ok(())
}
