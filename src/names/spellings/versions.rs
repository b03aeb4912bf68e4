//! Each registry's ways to write one version.
//!
//! A rule that returns a list gives the canonical spelling first, and nothing for a version that it cannot read.
//! A rule that returns an option gives a broader version.

/// Trailing zeros are written out, or left off, up to this many numbers.
const NUMBERS_MAX: usize = 4;
/// The lengths to which people cut a commit's id.
const SHORT_COMMIT_DIGITS: std::ops::RangeInclusive<usize> = 7..=12;
/// How the platform of a gem can start.
const GEM_PLATFORMS: [&str; 20] = [
    "aarch64",
    "amd64",
    "arm",
    "dalvik",
    "darwin",
    "dotnet",
    "i386",
    "i486",
    "i586",
    "i686",
    "java",
    "jruby",
    "mingw",
    "mswin",
    "powerpc",
    "riscv",
    "s390",
    "universal",
    "x64",
    "x86",
];
/// Composer's stabilities: the canonical word, then the other ways to write it.
const STABILITIES: [&[&str]; 4] = [&["alpha", "a"], &["beta", "b"], &["rc", "RC"], &["patch", "p", "pl"]];

pub(super) fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

pub(super) fn without_leading_zeros(number: &str) -> &str {
    match number.trim_start_matches('0') {
        "" => "0",
        digits => digits,
    }
}

fn without_v(version: &str) -> &str {
    let rest = version.strip_prefix(['v', 'V']);
    rest.filter(|rest| rest.starts_with(|first: char| first.is_ascii_digit())).unwrap_or(version)
}

/// The numbers that a version starts with, and what follows them.
fn split_release(version: &str) -> Option<(Vec<&str>, &str)> {
    let end = version.find(|next: char| !next.is_ascii_digit() && next != '.').unwrap_or(version.len());
    let release = version[..end].strip_suffix('.').filter(|_| end < version.len()).unwrap_or(&version[..end]);
    let numbers = release.split('.').map(|number| is_number(number).then(|| without_leading_zeros(number)));
    Some((numbers.collect::<Option<_>>()?, &version[release.len()..]))
}

/// A release with each count of trailing zeros. Three numbers are canonical, as most registries write them.
fn paddings(mut numbers: Vec<&str>) -> Vec<String> {
    while numbers.len() > 1 && numbers.last() == Some(&"0") {
        numbers.pop();
    }
    let padded = |count: usize| numbers.join(".") + &".0".repeat(count.saturating_sub(numbers.len()));
    [3].into_iter().chain((numbers.len()..=NUMBERS_MAX).filter(|count| *count != 3)).map(padded).collect()
}

/// Each start with each ending. The first of both make the first.
fn combined(starts: &[String], endings: &[String]) -> Vec<String> {
    starts.iter().flat_map(|start| endings.iter().map(move |ending| format!("{start}{ending}"))).collect()
}

fn prefixed(versions: &[String]) -> Vec<String> {
    combined(&[String::new(), "v".into()], versions)
}

/// For a registry in which `1.2` is `1.2.0`.
pub(super) fn padded(version: &str) -> Vec<String> {
    split_release(version)
        .map_or_else(Vec::new, |(numbers, rest)| combined(&paddings(numbers), &[rest.into()]))
}

pub(super) fn with_or_without_v(version: &str) -> Vec<String> {
    split_release(without_v(version)).map_or_else(Vec::new, |_| prefixed(&[without_v(version).into()]))
}

pub(super) fn before(version: &str, mark: &str) -> Option<String> {
    version.rsplit_once(mark).map(|(start, _)| start.into())
}

/// A local version or a build is a build of the version before its `+`.
pub(super) fn without_build(version: &str) -> Option<String> {
    version.split_once('+').map(|(public, _)| public.into())
}

/// A packager's revision follows the last hyphen.
pub(super) fn without_revision(version: &str) -> Option<String> {
    before(version, "-")
}

/// npm reads `01.2.3beta` as `1.2.3-beta`.
pub(super) fn npm(version: &str) -> Vec<String> {
    let Some((numbers, rest)) = split_release(without_v(version)).filter(|(numbers, _)| numbers.len() == 3)
    else {
        return Vec::new();
    };
    let release = numbers.join(".");
    let label = rest.strip_prefix('-').unwrap_or(rest);
    match label.starts_with(|first: char| first.is_ascii_alphabetic()) {
        true => vec![format!("{release}-{label}"), format!("{release}{label}")],
        false => vec![format!("{release}{rest}")],
    }
}

/// A build for one platform is a spelling of its own, and the version without it is broader.
pub(super) fn gem(version: &str, stated_platform: Option<&str>) -> Vec<String> {
    let is_platform =
        |text: &str| text == "ruby" || GEM_PLATFORMS.iter().any(|start| text.starts_with(start));
    let platform_at = version.match_indices('-').map(|(at, _)| at).find(|at| is_platform(&version[at + 1..]));
    let (plain, platform) =
        platform_at.map_or((version, None), |at| (&version[..at], Some(&version[at + 1..])));
    let mut spelt = gem_release(plain);
    let built_for = |platform: &str| combined(&spelt, &[format!("-{platform}")]);
    match (platform.filter(|platform| *platform != "ruby"), stated_platform) {
        (Some(platform), _) => spelt = [built_for(platform), spelt].concat(),
        (None, Some(platform)) => spelt.extend(built_for(platform)),
        // Two more words, as in `cpu-linux`, may be a platform that is not listed here.
        (None, None) => {
            let parts = plain.split_once('-').filter(|(_, rest)| rest.contains('-'));
            spelt.extend(parts.into_iter().flat_map(|(start, _)| gem_release(start)));
        }
    }
    spelt
}

/// RubyGems compares runs of digits and of letters, reads `-` as `.pre.`, and drops trailing zeros.
fn gem_release(version: &str) -> Vec<String> {
    let Some((numbers, rest)) = split_release(without_v(version)) else { return Vec::new() };
    let rest = rest.replace('-', ".pre.");
    let mut runs: Vec<&str> = Vec::new();
    for part in rest.split('.') {
        let chunks = part.as_bytes().chunk_by(|left, right| left.is_ascii_digit() == right.is_ascii_digit());
        runs.extend(chunks.filter_map(|run| str::from_utf8(run).ok()));
    }
    runs.iter_mut().filter(|run| is_number(run)).for_each(|run| *run = without_leading_zeros(run));
    while runs.last() == Some(&"0") {
        runs.pop();
    }
    let dotted: String = runs.iter().map(|run| format!(".{run}")).collect();
    let follows_a_word = |at: usize| at > 0 && is_number(runs[at]) && !is_number(runs[at - 1]);
    let joined: String = (0..runs.len())
        .map(|at| format!("{}{}", if follows_a_word(at) { "" } else { "." }, runs[at]))
        .collect();
    let hyphenated = [&joined, &dotted].map(|ending| ending.replacen(".pre.", "-", 1));
    let mut endings = [[joined, dotted], hyphenated].concat();
    endings.dedup();
    combined(&paddings(numbers), &endings)
}

/// Composer ignores a leading `v`, trailing zeros, case, a build, and how a stability is written.
pub(super) fn composer(version: &str) -> Vec<String> {
    let lower = version.split('+').next().unwrap_or(version).to_ascii_lowercase();
    let Some((numbers, rest)) = split_release(without_v(&lower)) else { return Vec::new() };
    let rest = rest.trim_start_matches(['.', '-', '_']);
    let word_end = rest.find(|next: char| !next.is_ascii_alphabetic()).unwrap_or(rest.len());
    let word = &rest[..word_end];
    let number = rest[word_end..].trim_start_matches(['.', '-']);
    let mut endings = match STABILITIES.iter().find(|words| words.contains(&word)) {
        _ if rest.is_empty() || rest == "stable" => vec![String::new()],
        Some(words) if number.is_empty() => words.iter().map(|word| format!("-{word}")).collect(),
        Some(words) if is_number(number) => {
            words.iter().flat_map(|word| [format!("-{word}{number}"), format!("-{word}.{number}")]).collect()
        }
        _ => return prefixed(&[without_v(&lower).into()]),
    };
    endings.dedup();
    prefixed(&combined(&paddings(numbers), &endings))
}

/// conda ignores case, trailing zeros and an epoch of zero.
pub(super) fn conda(version: &str) -> Vec<String> {
    let lower = version.to_ascii_lowercase();
    let version = lower.strip_prefix("0!").unwrap_or(&lower);
    let (public, local) = version.split_at(version.find('+').unwrap_or(version.len()));
    let spelt = match split_release(public) {
        Some((numbers, "")) => paddings(numbers),
        _ => vec![public.into()],
    };
    combined(&spelt, &[local.into(), String::new()])
}

/// R reads `-` and `.` alike, and packages put a hyphen only before their last numbers.
pub(super) fn cran(version: &str) -> Vec<String> {
    let dotted = version.replace('-', ".");
    let Some((numbers, "")) = split_release(&dotted) else { return Vec::new() };
    let hyphenated = (1..numbers.len()).rev().take(NUMBERS_MAX);
    let hyphenated = hyphenated.map(|at| format!("{}-{}", numbers[..at].join("."), numbers[at..].join(".")));
    [numbers.join(".")].into_iter().chain(hyphenated).collect()
}

/// With one dot a Perl version is a decimal number, so `1.5` is `1.50`. With more, the `v` is optional.
pub(super) fn perl(version: &str) -> Vec<String> {
    const DECIMALS_MAX: usize = 6;
    match version.split_once('.') {
        Some((whole, decimals)) if is_number(whole) && is_number(decimals) => {
            let decimals = decimals.trim_end_matches('0');
            [2].into_iter()
                .chain(1..=DECIMALS_MAX)
                .map(|width| format!("{whole}.{decimals:0<width$}"))
                .collect()
        }
        Some((_, rest)) if rest.contains('.') => with_or_without_v(version),
        _ => Vec::new(),
    }
}

pub(super) fn swift(version: &str) -> Vec<String> {
    if is_commit(version) { commit(version) } else { prefixed(&padded(without_v(version))) }
}

/// A repository serves `1.0-SNAPSHOT` under a name with a time and a build number.
pub(super) fn maven_snapshot(version: &str) -> Option<String> {
    let [build, time, base] = version.rsplitn(3, '-').collect::<Vec<_>>()[..] else { return None };
    let is_time = time.len() == 15 && time.split('.').map(is_number).eq([true, true]);
    (is_time && is_number(build)).then(|| format!("{base}-SNAPSHOT"))
}

pub(super) fn is_commit(version: &str) -> bool {
    version.len() >= *SHORT_COMMIT_DIGITS.start() && version.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// A commit in small letters, then its short forms.
pub(super) fn commit(version: &str) -> Vec<String> {
    if !is_commit(version) {
        return vec![version.into()];
    }
    let lower = version.to_ascii_lowercase();
    let short = SHORT_COMMIT_DIGITS.filter_map(|length| lower.get(..length)).map(String::from);
    [lower.clone()].into_iter().chain(short).collect()
}

/// Advisories leave the `v` off a tag that workflows write with it, so a request meets both.
pub(super) fn git_reference(version: &str) -> Vec<String> {
    let name = ["refs/tags/", "refs/heads/"].iter().find_map(|start| version.strip_prefix(start));
    let name = name.unwrap_or(version);
    let mut spelt = commit(name);
    spelt.extend(with_or_without_v(name).into_iter().filter(|_| !is_commit(name)));
    spelt
}
