//! GitHub's workflows and actions: the actions, workflows and images that they use.

use std::sync::LazyLock;

use lazaret_format::PackageUrl;
use regex::Regex;

use super::{Dependency, Origin, containers::add_image};
use crate::{
    Result,
    lists::{
        List, Place,
        document::{self, Node},
        names::{pattern, quoted},
    },
};

/// Beyond these, no comment is looked at.
const LINES_MAX: usize = 100_000;

pub(in crate::lists) fn read(text: &str, list: &mut List) -> Result<()> {
    let documents = document::yaml(text)?;
    let lines = Vec::from_iter(text.lines().take(LINES_MAX));
    for workflow in &documents {
        for job in workflow["jobs"].members().map(|(_, job)| job).chain([&workflow["runs"]]) {
            let services = job["services"].members().map(|(_, service)| service);
            for image in services.chain([&job["container"]]).flat_map(|holder| [holder, &holder["image"]]) {
                image.text().map_or(Ok(()), |name| {
                    add_image(image.line, name.trim_start_matches("docker://"), list)
                })?;
            }
            let own_image = Some(&job["image"])
                .filter(|image| image.text().is_some_and(|name| name.starts_with("docker://")));
            for used in job.all("steps").chain([job]).map(|step| &step["uses"]).chain(own_image) {
                add_used(
                    used,
                    used.line.checked_sub(1).and_then(|index| lines.get(index)).unwrap_or(&""),
                    list,
                )?;
            }
        }
    }
    Ok(())
}

fn add_used(used: &Node, line: &str, list: &mut List) -> Result<()> {
    static ACTION: LazyLock<Regex> = LazyLock::new(|| pattern(r"^([\w.-]+/[\w.-]+)(/[^@]*|)@(\S+)$"));
    static RELEASE: LazyLock<Regex> = LazyLock::new(|| pattern(r"^v?\d+\.\d+\.\d+\S*$"));
    let Some(text) = used.text().filter(|text| !text.starts_with("./")) else { return Ok(()) };
    if let Some(image) = text.strip_prefix("docker://") {
        return add_image(used.line, image, list);
    }
    let place = Place::line(used.line);
    let Some((_, [repository, folder, reference])) = ACTION.captures(text).map(|found| found.extract())
    else {
        return list.pass_over(place, format!("{} is no action's name", quoted(text)));
    };
    let is_commit = reference.len() == 40 && reference.bytes().all(|byte| byte.is_ascii_hexdigit());
    // Advisories name releases, and whoever pins a commit usually notes its release beside it.
    let noted = line
        .split_once('#')
        .and_then(|(_, note)| note.split([' ', '=', '@']).find(|word| RELEASE.is_match(word)));
    if !is_commit && !RELEASE.is_match(reference) {
        list.pass_over(
            place.clone(),
            format!("{text} can move, so a quarantine on one release or commit is not seen"),
        )?;
    }
    if is_commit && noted.is_none() {
        list.pass_over(
            place.clone(),
            format!("{text} has no comment such as `# v1.2.3`, so a quarantine on its release is not seen"),
        )?;
    }
    [reference].into_iter().chain(noted.filter(|_| is_commit)).try_for_each(|version| {
        let url = PackageUrl {
            subpath: folder.trim_matches('/').into(),
            ..PackageUrl::new("github", repository, None)
        };
        Dependency {
            place: place.clone(),
            origin: Origin::Registry(url),
            version: Some(version),
            digests: Vec::new(),
        }
        .add_to(list)
    })
}
