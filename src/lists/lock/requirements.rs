//! pip's `requirements.txt`: its lines and options, and the files that it includes.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use encoding_rs::Encoding;
use regex::Regex;

use super::{Dependency, requirement};
use crate::{
    Error, Result,
    env::files,
    lists::{
        List, NoticeKind, ReadOptions, decode, dependency_files,
        detect::Members,
        list::Place,
        names::{pattern, quoted, trimmed},
    },
};

/// Where Python ends a line, and with it a comment.
const LINE_ENDS: [char; 9] = ['\n', '\x0b', '\x0c', '\x1c', '\x1d', '\x1e', '\u{85}', '\u{2028}', '\u{2029}'];
const INCLUDED_FILES_MAX: usize = 100;
const INCLUDED_FILE_BYTES_MAX: usize = 16 << 20;

/// What an option that takes a value means here.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Meaning {
    Include,
    Editable,
    Constraint,
    Hash,
    /// It says where or how to download or build, and names no package.
    Setting,
}

/// pip's options that take a value: the long form, its shortest beginning that pip accepts, and the short form.
const OPTIONS: [(&str, &str, &str, Meaning); 17] = [
    ("--requirement", "--requirem", "-r", Meaning::Include),
    ("--editable", "--ed", "-e", Meaning::Editable),
    ("--constraint", "--cons", "-c", Meaning::Constraint),
    ("--hash", "--h", "", Meaning::Hash),
    ("--index-url", "--ind", "-i", Meaning::Setting),
    ("--pypi-url", "--py", "", Meaning::Setting),
    ("--extra-index-url", "--ex", "", Meaning::Setting),
    ("--find-links", "--f", "-f", Meaning::Setting),
    ("--no-binary", "--no-b", "", Meaning::Setting),
    ("--only-binary", "--o", "", Meaning::Setting),
    ("--only-final", "--only-f", "", Meaning::Setting),
    ("--all-releases", "--al", "", Meaning::Setting),
    ("--trusted-host", "--t", "", Meaning::Setting),
    ("--use-feature", "--u", "", Meaning::Setting),
    ("--config-settings", "--conf", "-C", Meaning::Setting),
    ("--global-option", "--g", "", Meaning::Setting),
    ("--install-option", "--ins", "", Meaning::Setting),
];

/// Whether a line would be found in no other kind of list.
pub(in crate::lists) fn is_typical(line: &str) -> bool {
    let is_option = |(long, _, short, _): &(&str, &str, &str, _)| {
        line.starts_with(long) || line.split(' ').next() == Some(short)
    };
    requirement::is_specific(line) || !line.is_empty() && OPTIONS.iter().any(is_option)
}

/// Whether the file or its folder is called as such files are.
pub(in crate::lists) fn is_usual_path(path: &Path) -> bool {
    let name_of = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name_of(path).contains("requirements")
        || path.parent().is_some_and(|folder| name_of(folder) == "requirements")
}

pub(in crate::lists) fn read(path: &Path, text: &str, options: &ReadOptions, list: &mut List) -> Result<()> {
    Reader { options, list, seen: HashSet::from_iter(path.canonicalize()) }.read(path, None, text)?;
    if list.len() == 0 && !list.notices.is_empty() && list.gaps().next().is_none() {
        list.pass_over(Place::line(1), "it installs the project, and lists none of its dependencies")?;
    }
    Ok(())
}

struct Reader<'a> {
    options: &'a ReadOptions,
    list: &'a mut List,
    seen: HashSet<PathBuf>,
}

impl Reader<'_> {
    fn read(&mut self, path: &Path, part: Option<&str>, text: &str) -> Result<()> {
        refuse_strange_coding(text)?;
        for (number, line) in logical_lines(text) {
            let place = Place { part: part.map(Into::into), line: Some(number) };
            // As in pip, the options begin at the first word that starts with a dash.
            let start = if line.starts_with('-') { Some(0) } else { line.find(" -") };
            let (wanted, options) = line.split_at(start.unwrap_or(line.len()));
            match parse_options(options) {
                Err(problem) => self.list.reject(place, &problem)?,
                Ok(options) if wanted.is_empty() => self.obey(&place, path, &options)?,
                Ok(options) => self.add(place, wanted, &options)?,
            }
        }
        Ok(())
    }

    fn add(&mut self, place: Place, wanted: &str, options: &Options) -> Result<()> {
        self.report_strays(&place, options)?;
        if requirement::is_own_project(wanted) {
            return self.list.note(NoticeKind::Own, place, "it is the project itself", Vec::new());
        }
        let hashes = options.values.iter().filter(|(meaning, _)| *meaning == Meaning::Hash);
        let hashes = hashes.map(|(_, hash)| hash.split_once(':').unwrap_or(("sha256", hash)));
        match requirement::parse(place.clone(), wanted) {
            Ok(parsed) => {
                Dependency { digests: parsed.digests.into_iter().chain(hashes).collect(), ..parsed }
                    .add_to(self.list)
            }
            Err(problem) => self.list.reject(place, &problem),
        }
    }

    fn obey(&mut self, place: &Place, file: &Path, options: &Options) -> Result<()> {
        self.report_strays(place, options)?;
        options.values.iter().try_for_each(|(meaning, value)| {
            let place = place.clone();
            match meaning {
                Meaning::Include => self.include(place, files::parent_of(file), value),
                Meaning::Editable if requirement::is_own_project(value) => {
                    self.add(place, value, &Options::default())
                }
                Meaning::Editable => requirement::located(place, None, value).add_to(self.list),
                Meaning::Constraint => {
                    let why = format!("{} only constrains versions; check it by itself", quoted(value));
                    self.list.pass_over(place, why)
                }
                Meaning::Hash => self.list.reject(
                    place,
                    &Error::input("this hash belongs to no package; end the line above with a backslash"),
                ),
                Meaning::Setting => Ok(()),
            }
        })
    }

    /// pip ignores these, but whoever wrote them meant something.
    fn report_strays(&mut self, place: &Place, options: &Options) -> Result<()> {
        options.strays.iter().try_for_each(|word| {
            let why = format!("{} stands among options; give it a line of its own", quoted(word));
            self.list.pass_over(place.clone(), why)
        })
    }

    fn include(&mut self, place: Place, folder: &Path, name: &str) -> Result<()> {
        // What a server sent must not have this machine's files read.
        if name.contains("://") || self.options.is_fetched {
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
        let text = self.text_of(&path).map_err(|error| error.within(name))?;
        self.read(&path, Some(name), &text)
    }

    fn text_of(&mut self, path: &Path) -> Result<String> {
        let text =
            decode::text(files::read(path, INCLUDED_FILE_BYTES_MAX)?, self.options.encoding, self.list)?;
        let members = text.trim_start().starts_with('{').then(|| Members::of(&text).ok()).flatten();
        match dependency_files::recognise(path, &text, members.as_ref()) {
            Some(other) => Err(Error::input(format!(
                "it is {}, and pip takes only requirements; check it by itself",
                other.title
            ))),
            None => Ok(text),
        }
    }
}

/// The options of one line.
#[derive(Default)]
struct Options {
    values: Vec<(Meaning, String)>,
    /// Words that are neither an option nor the value of one.
    strays: Vec<String>,
}

/// pip splits options as a shell does.
fn parse_options(text: &str) -> Result<Options> {
    static WINDOWS_SEPARATOR: LazyLock<Regex> = LazyLock::new(|| pattern(r"\\([A-Za-z0-9_.])"));
    let words = shlex::split(&WINDOWS_SEPARATOR.replace_all(text, "/$1"));
    let mut words = words.ok_or_else(|| Error::input("a quotation is left open; close it"))?.into_iter();
    let mut options = Options::default();
    while let Some(word) = words.next() {
        if !word.starts_with('-') {
            options.strays.push(word);
            continue;
        }
        let end = if word.starts_with("--") { word.find('=').unwrap_or(word.len()) } else { 2 };
        let (option, attached) = word.split_at_checked(end).unwrap_or((&word, ""));
        let known = OPTIONS.iter().find(|(long, shortest, short, _)| {
            option == *short || option.starts_with(shortest) && long.starts_with(option)
        });
        let is_flag =
            option.len() > 1 && option.bytes().all(|byte| byte == b'-' || byte.is_ascii_alphabetic());
        match known {
            Some((.., meaning)) => {
                let value = match attached {
                    "" => words
                        .next()
                        .ok_or_else(|| Error::input(format!("{option} has no value; give one")))?,
                    attached => attached.strip_prefix('=').unwrap_or(attached).into(),
                };
                options.values.push((*meaning, value));
            }
            // Each release of pip has flags of its own, and none of them names a package.
            None if is_flag && (option.starts_with("--") || attached.is_empty()) => {}
            None => {
                return Err(Error::input(format!("{} is not an option of pip; correct it", quoted(&word))));
            }
        }
    }
    Ok(options)
}

/// pip obeys a comment such as `# coding: utf-7`, under which other comments can hold requirements.
fn refuse_strange_coding(text: &str) -> Result<()> {
    static CODING: LazyLock<Regex> = LazyLock::new(|| pattern(r"^#.*?coding[:=] *([-A-Za-z0-9_.]+)"));
    let is_like_ascii = |label: &str| {
        let label = label.to_ascii_lowercase().replace('_', "-");
        let spellings = [label.replace("-sig", ""), label.replace('-', "")];
        spellings
            .iter()
            .filter_map(|label| Encoding::for_label(label.as_bytes()))
            .any(Encoding::is_ascii_compatible)
    };
    let mut declared = text.lines().take(2).filter_map(|line| Some(CODING.captures(line)?.get(1)?.as_str()));
    declared.find(|label| !is_like_ascii(label)).map_or(Ok(()), |label| {
        Err(Error::input(format!(
            "it tells pip to read it as {}; save it as UTF-8, without that comment",
            quoted(label)
        )))
    })
}

/// Lines without their comments, each with its first number. A backslash at a line's end joins the
/// next to it with nothing between them, even in the middle of a word.
///
/// After a comment, pip joins too and uv does not. Not joining finds all that either would install.
fn logical_lines(text: &str) -> impl Iterator<Item = (usize, String)> {
    let mut lines = (1..).zip(text.split(LINE_ENDS));
    let joined = std::iter::from_fn(move || {
        let (first, mut line) = lines.next()?;
        let mut whole = String::new();
        loop {
            let content = without_comment(line);
            let is_continued = content.len() == line.len() && content.trim_end().ends_with('\\');
            whole += if is_continued { content.trim_end().trim_matches('\\') } else { content };
            match is_continued.then(|| lines.next()).flatten() {
                Some((_, next)) => line = next,
                None => {
                    return Some((first, trimmed(&whole).split_whitespace().collect::<Vec<_>>().join(" ")));
                }
            }
        }
    });
    joined.filter(|(_, line)| !line.is_empty())
}

/// A comment starts with a `#` at the start of a line, or after a space.
fn without_comment(line: &str) -> &str {
    let starts_word =
        |at: &usize| line[..*at].ends_with(char::is_whitespace) || trimmed(&line[..*at]).is_empty();
    &line[..line.match_indices('#').map(|(at, _)| at).find(starts_word).unwrap_or(line.len())]
}
