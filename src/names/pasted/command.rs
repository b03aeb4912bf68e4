//! A row of words: names, a name and its version, or a whole install command.

use super::{Form, Piece, word};

/// The programs that install packages, by the package type that they install.
const INSTALLERS: [(&str, &[&str]); 8] = [
    ("pypi", &["pip", "pip3", "pipx", "pipenv", "poetry", "pdm", "uv", "uvx"]),
    ("npm", &["npm", "npx", "pnpm", "yarn", "bun", "bunx"]),
    ("cargo", &["cargo"]),
    ("golang", &["go"]),
    ("gem", &["gem", "bundle"]),
    ("nuget", &["dotnet", "nuget"]),
    ("composer", &["composer"]),
    ("docker", &["docker", "podman"]),
];
const LEAD_INS: [&str; 9] = ["$", ">", "%", "RUN", "sudo", "python", "python3", "py", "-m"];
const VERBS: [&str; 12] =
    ["install", "i", "add", "get", "require", "pull", "download", "dlx", "pip", "tool", "global", "package"];
/// These need no verb.
const RUNNERS: [&str; 3] = ["npx", "uvx", "bunx"];
/// Options after which more is installed than the command shows.
const OPTIONS_WITH_MORE: [&str; 4] = ["-r", "--requirement", "-e", "--editable"];
/// Options whose value is no package.
const OPTIONS_WITH_VALUE: [&str; 9] = [
    "-i",
    "--index-url",
    "--extra-index-url",
    "--registry",
    "--features",
    "--source",
    "--platform",
    "--target",
    "--prefix",
];
const VERSION_OPTIONS: [&str; 3] = ["--version", "--vers", "-v"];
const SEPARATORS: [&str; 5] = ["&&", "||", "&", "|", "\\"];

pub(super) fn read(words: &[&str]) -> Vec<Piece> {
    let mut pieces = Vec::new();
    let mut ecosystem = None;
    let mut rest = words;
    while let [first, after @ ..] = rest {
        if let Some((kind, arguments)) = installer(rest) {
            ecosystem = Some(kind);
            rest = arguments;
            continue;
        }
        let option = first.split('=').next().unwrap_or(first);
        let value_count = usize::from(!first.contains('=')).min(after.len());
        let (piece, taken) = match version_after(after) {
            _ if SEPARATORS.contains(first) || *first == "-" => (None, 0),
            _ if OPTIONS_WITH_MORE.contains(&option) => {
                (Some(Piece::unread(&rest[..=value_count].join(" "))), value_count)
            }
            _ if OPTIONS_WITH_VALUE.contains(&option) => (None, value_count),
            _ if first.starts_with('-') => (unless_a_switch(word::read(first, None), ecosystem), 0),
            Some((version, taken)) if word::is_unversioned(first) => {
                (Some(word::read(&format!("{first}@{version}"), ecosystem)), taken)
            }
            _ => (Some(word::read(first, ecosystem)), 0),
        };
        // Among other words, a plain one is more likely prose than a name.
        let is_prose =
            |piece: &Piece| piece.form == Form::Word && !piece.readings.is_empty() && words.len() > 1;
        pieces.extend(piece.map(|piece| if is_prose(&piece) { Piece::unread(first) } else { piece }));
        rest = &after[taken..];
    }
    joined_prose(pieces)
}

/// An installer's own switch says nothing of what is installed, unless it carries a digest.
fn unless_a_switch(piece: Piece, ecosystem: Option<&str>) -> Option<Piece> {
    let is_switch = ecosystem.is_some() && !piece.text.contains('=');
    (!is_switch || !piece.readings.is_empty()).then_some(piece)
}

/// If the words start an install command: its package type, and its arguments.
fn installer<'a, 'b>(words: &'a [&'b str]) -> Option<(&'static str, &'a [&'b str])> {
    let start = words.iter().position(|word| !LEAD_INS.contains(word))?;
    let (program, rest) = words[start..].split_first()?;
    let program = program.trim_start_matches(['!', '%']);
    let (kind, _) = INSTALLERS.iter().find(|(_, programs)| programs.contains(&program))?;
    let verbs = rest.iter().take_while(|word| VERBS.contains(word)).count();
    // `pip` is also a package, as in `pip install pip`.
    let verbs = rest[..verbs]
        .iter()
        .position(|verb| !["pip", "tool", "global"].contains(verb))
        .map_or(0, |at| at + 1 + usize::from(*kind == "nuget" && rest.get(at + 1) == Some(&"package")));
    (verbs > 0 || RUNNERS.contains(&program) && !rest.is_empty()).then(|| (*kind, &rest[verbs..]))
}

/// The version that follows a name as words of its own, and how many words that takes.
fn version_after<'a>(words: &[&'a str]) -> Option<(&'a str, usize)> {
    let is_option = |word: &str| VERSION_OPTIONS.contains(&word.to_ascii_lowercase().as_str());
    match *words {
        [joint, version, ..]
            if (is_option(joint) || ["=", "@"].contains(&joint)) && word::is_version(version) =>
        {
            Some((version, 2))
        }
        [version, ..] if word::is_version(version) => Some((version, 1)),
        [option, ..] => {
            option.split_once('=').filter(|(name, _)| is_option(name)).map(|(_, version)| (version, 1))
        }
        [] => None,
    }
}

/// Neighbouring words that could not be read make one piece.
fn joined_prose(pieces: Vec<Piece>) -> Vec<Piece> {
    let mut joined: Vec<Piece> = Vec::new();
    for piece in pieces {
        match joined.last_mut().filter(|last| last.readings.is_empty() && piece.readings.is_empty()) {
            Some(last) => last.text = format!("{} {}", last.text, piece.text),
            None => joined.push(piece),
        }
    }
    joined
}
