//! The images that a Dockerfile builds from, copies from or mounts.

use std::{
    collections::{HashMap, HashSet},
    sync::LazyLock,
};

use regex::Regex;

use super::{
    containers::{add_filled, add_image, filled},
    misshapen,
};
use crate::{
    Result,
    lists::{List, Place, names::pattern},
};

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let mut escape = '\\';
    let directives = text.lines().map_while(|line| line.trim().strip_prefix('#')?.split_once('='));
    for (number, (name, value)) in (1..).zip(directives) {
        match (name.trim().to_ascii_lowercase().as_str(), value.trim()) {
            ("escape", "`") => escape = '`',
            ("syntax", image) => add_image(number, image, list)?,
            _ => {}
        }
    }
    let (mut arguments, mut stages) =
        (HashMap::<String, String>::new(), HashSet::from(["scratch".to_owned()]));
    let mut has_begun = false;
    for (number, instruction) in instructions(text, escape, list)? {
        let mut words =
            instruction.split_whitespace().skip_while(|word| word.eq_ignore_ascii_case("onbuild"));
        let verb = words.next().unwrap_or_default().to_ascii_uppercase();
        let (options, operands): (Vec<_>, Vec<_>) = (
            words.clone().take_while(|word| word.starts_with("--")).collect(),
            words.skip_while(|word| word.starts_with("--")).collect(),
        );
        let fill = |text: &str| {
            filled(text, |name| arguments.get(name).map(String::as_str)).replace(['"', '\''], "")
        };
        let mounted = options
            .iter()
            .filter_map(|option| option.strip_prefix("--mount="))
            .flat_map(|mount| mount.split(','));
        let copied = options.iter().filter_map(|option| option.strip_prefix("--"));
        let sources = mounted.chain(copied).filter_map(|setting| setting.strip_prefix("from="));
        for written in sources.chain(operands.first().copied().filter(|_| verb == "FROM")) {
            let image = fill(written);
            if !stages.contains(&image.to_lowercase()) && image.parse::<u32>().is_err() {
                add_filled(number, &written.replace(['"', '\''], ""), &image, list)?;
            }
        }
        // Only the arguments before the first stage can stand in an image's name.
        if verb == "ARG" && !has_begun {
            let set = operands.iter().filter_map(|argument| argument.split_once('='));
            arguments.extend(Vec::from_iter(set.map(|(name, value)| (name.into(), fill(value)))));
        } else if verb == "FROM" {
            has_begun = true;
            stages.extend(operands.get(2).map(|name| name.to_lowercase()));
        }
    }
    if has_begun { Ok(()) } else { Err(misshapen("a Dockerfile")) }
}

/// Each instruction on one line, with the number of its first. A here-document's text is left out.
fn instructions(text: &str, escape: char, list: &mut List) -> Result<Vec<(usize, String)>> {
    static HERE: LazyLock<Regex> = LazyLock::new(|| pattern(r#"(?:^|\s)\d*<<-?["']?([A-Za-z_][\w.-]*)"#));
    let is_content =
        |(_, line): &(usize, &str)| !line.trim().is_empty() && !line.trim_start().starts_with('#');
    let mut lines = (1..).zip(text.lines().map(str::trim_end)).filter(is_content);
    let mut instructions = Vec::new();
    while let Some((number, line)) = lines.next() {
        let mut whole = line.to_owned();
        while whole.ends_with(escape) {
            whole.pop();
            whole += lines.next().map_or(" ", |(_, next)| next);
        }
        for end in HERE.captures_iter(&whole) {
            if !lines.any(|(_, line)| line.trim() == &end[1]) {
                list.pass_over(
                    Place::line(number),
                    "a here-document seems to begin and never end, so the rest is not read",
                )?;
            }
        }
        instructions.push((number, whole));
    }
    Ok(instructions)
}
