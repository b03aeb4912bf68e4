//! pip's `requirements.txt`, with the files that it includes.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use regex::Regex;

use super::{Dependency, FROM_GIT, FROM_PATH, FROM_URL};
use crate::{
    Error, Result, files,
    lists::{
        List, ReadOptions, decode,
        list::Place,
        names::{self, pattern, quoted, trimmed},
    },
};

/// Where Python ends a line, and with it a comment.
const LINE_ENDS: [char; 9] = ['\n', '\x0b', '\x0c', '\x1c', '\x1d', '\x1e', '\u{85}', '\u{2028}', '\u{2029}'];
const INCLUDED_FILES_MAX: usize = 100;
const INCLUDED_FILE_BYTES_MAX: usize = 16 << 20;

/// A name, any extras, then nothing, version specifiers or `@ URL`.
static REQUIREMENT: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"^(?<name>[A-Za-z0-9][A-Za-z0-9._-]*)\s*(?:\[[^\]]*\])?\s*\(?\s*(?<wanted>(?:==|[<>]|[!~]=|@).*?)?\s*\)?$",
    )
});
static OPTION: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"^(?:(?<long>--[a-z-]+)(?:[=\s]|$)|(?<short>-[a-z]))"));
static WINDOWS_SEPARATOR: LazyLock<Regex> = LazyLock::new(|| pattern(r"\\([\w.])"));
static HASH: LazyLock<Regex> = LazyLock::new(|| pattern(r"--hash[=\s]+([^\s:]*):?(\S*)"));

/// Whether a line would be found in no other kind of list.
pub(in crate::lists) fn is_typical(line: &str) -> bool {
    let wanted = REQUIREMENT.captures(line).and_then(|parts| parts.name("wanted"));
    wanted.is_some_and(|wanted| !wanted.as_str().starts_with('@'))
        || ["-r ", "-e ", "--index-url", "--requirement"].iter().any(|option| line.starts_with(option))
}

pub(in crate::lists) fn read(path: &Path, text: &str, options: &ReadOptions, list: &mut List) -> Result<()> {
    Reader { options, list, seen: HashSet::from_iter(path.canonicalize()) }.read(path, None, text)
}

struct Reader<'a> {
    options: &'a ReadOptions,
    list: &'a mut List,
    seen: HashSet<PathBuf>,
}

impl Reader<'_> {
    fn read(&mut self, path: &Path, part: Option<&str>, text: &str) -> Result<()> {
        for (number, line) in logical_lines(text) {
            let place = Place { part: part.map(Into::into), line: Some(number) };
            if OPTION.is_match(&line) {
                self.obey_all(place, path, &line)?;
            } else {
                self.add(place, &line)?;
            }
        }
        Ok(())
    }

    /// pip splits a line of options as a shell does.
    fn obey_all(&mut self, place: Place, file: &Path, line: &str) -> Result<()> {
        let Some(words) = shlex::split(&WINDOWS_SEPARATOR.replace_all(line, "/$1")) else {
            return self.list.reject(place, &Error::input("a quotation is left open; close it"));
        };
        for (position, word) in words.iter().enumerate().filter(|(_, word)| word.starts_with('-')) {
            let Some(parts) = OPTION.captures(word) else {
                return self.list.reject(
                    place,
                    &Error::input(format!("{} is not an option of pip; correct it", quoted(word))),
                );
            };
            let option = parts.name("long").or(parts.name("short")).map_or("", |option| option.as_str());
            let attached =
                Some(word[option.len()..].trim_start_matches('=')).filter(|value| !value.is_empty());
            let value = attached.or(words.get(position + 1).map(String::as_str));
            self.obey(place.clone(), file, option, value.unwrap_or_default())?;
        }
        Ok(())
    }

    fn obey(&mut self, place: Place, file: &Path, option: &str, value: &str) -> Result<()> {
        // pip takes any beginning of a long option that no other shares.
        let means = |long: &str, shortest: &str| option.starts_with(shortest) && long.starts_with(option);
        if option == "-r" || means("--requirement", "--requirem") {
            self.include(place, files::parent_of(file), value)
        } else if option == "-e" || means("--editable", "--ed") {
            self.list.pass_over(place, format!("{}: {}", quoted(value), origin(value)))
        } else if option == "-c" || means("--constraint", "--cons") {
            let why = format!("{} only constrains versions; check it by itself", quoted(value));
            self.list.pass_over(place, why)
        } else if option == "--hash" {
            let problem =
                Error::input("this hash belongs to no package; end the line above with a backslash");
            self.list.reject(place, &problem)
        } else {
            // The others say where and how to download, and name no package.
            Ok(())
        }
    }

    fn include(&mut self, place: Place, folder: &Path, name: &str) -> Result<()> {
        if name.contains("://") {
            return self
                .list
                .pass_over(place, "it includes a URL, which is not fetched; check that file by itself");
        }
        let path = folder.join(name.replace('\\', "/"));
        let Some(real) = path.canonicalize().ok().filter(|real| real.is_file()) else {
            let problem =
                Error::input(format!("it includes {}, which is not a file; check the path", quoted(name)));
            return self.list.reject(place, &problem);
        };
        if !self.seen.insert(real) {
            return Ok(());
        }
        if self.seen.len() > INCLUDED_FILES_MAX {
            return Err(Error::input(format!(
                "it and what it includes are more than {INCLUDED_FILES_MAX} files; check them in parts"
            )));
        }
        let text = files::read(&path, INCLUDED_FILE_BYTES_MAX)
            .and_then(|bytes| decode::text(bytes, self.options.encoding, self.list));
        self.read(&path, Some(name), &text.map_err(|error| error.within(name))?)
    }

    fn add(&mut self, place: Place, line: &str) -> Result<()> {
        let requirement = trimmed(line.split(" --").next().unwrap_or(line).split(';').next().unwrap_or(line));
        let digests = HASH.captures_iter(line).map(|hash| hash.extract().1.into()).collect();
        let is_archive = [".whl", ".tar.gz", ".zip"].iter().any(|ending| requirement.ends_with(ending));
        let parts = REQUIREMENT.captures(requirement);
        let wanted =
            parts.as_ref().and_then(|parts| parts.name("wanted")).map_or("", |wanted| wanted.as_str());
        let is_location = is_archive || requirement.starts_with('.') || requirement.contains(['/', '\\']);
        let (package, version) = match &parts {
            _ if is_location && (wanted.is_empty() || wanted.starts_with('@')) => {
                let shown = parts.as_ref().map_or(requirement, |parts| &parts["name"]);
                (Err(format!("{}: {}", quoted(shown), origin(requirement))), None)
            }
            Some(parts) if !wanted.starts_with('@') => {
                let pin = wanted.split(',').find_map(|specifier| specifier.trim().strip_prefix("=="));
                (Ok(names::package_url("pypi", &parts["name"])), pin.map(|pin| pin.trim_start_matches('=')))
            }
            _ => {
                let problem = format!("{} is not a requirement; write NAME==VERSION", quoted(requirement));
                return self.list.reject(place, &Error::input(problem));
            }
        };
        Dependency { place, package, version, digests }.add_to(self.list)
    }
}

fn origin(location: &str) -> &'static str {
    match location {
        _ if location.contains("git+") => FROM_GIT,
        _ if location.contains("://") && !location.contains("file://") => FROM_URL,
        _ => FROM_PATH,
    }
}

/// Lines without their comments, joined where they end in a backslash, each with its first number.
fn logical_lines(text: &str) -> impl Iterator<Item = (usize, String)> {
    let mut lines = (1..).zip(text.split(LINE_ENDS));
    std::iter::from_fn(move || {
        let mut joined: Option<(usize, String)> = None;
        for (number, line) in lines.by_ref() {
            let words = trimmed(line).split_whitespace().take_while(|word| !word.starts_with('#'));
            let line = words.collect::<Vec<_>>().join(" ");
            let content = line.strip_suffix('\\').unwrap_or(&line).trim_end();
            match &mut joined {
                _ if content.is_empty() => {}
                Some((_, earlier)) => earlier.extend([" ", content]),
                None => joined = Some((number, content.into())),
            }
            if joined.is_some() && !line.ends_with('\\') {
                break;
            }
        }
        joined
    })
}
