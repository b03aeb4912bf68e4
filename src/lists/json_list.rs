//! Lists that people write as JSON: packages' names with their versions, objects that are rows, or plain names.

use super::{
    List, Place, ReadOptions,
    document::{self, Node, Shape},
    indicators::{self, Meaning},
    names::{self, quoted},
    plain,
    table::{self, Cell, Found, Line},
};
use crate::{Error, Result, base::text::joined, names::file_name::starts_version};

const COLUMNS_MAX: usize = 64;
const CELLS_MAX: usize = 4_000_000;

pub(super) fn read(text: &str, options: &ReadOptions, list: &mut List) -> Result<()> {
    let root = document::json(text)?;
    if root.is_list() {
        return read_member("list", &root, &ReadOptions { sheet: None, ..options.clone() }, list);
    }
    if is_manifest(&root) {
        return read_manifest(&root, options, list);
    }
    // ThreatFox keeps each indicator in a list of its own, under its number.
    if root.members().all(|(id, node)| id.parse::<u64>().is_ok() && node.is_list())
        && root.members().next().is_some()
    {
        let items = root.members().flat_map(|(_, node)| node.items()).cloned().collect();
        return read_member("list", &Node { line: root.line, shape: Shape::List(items) }, options, list);
    }
    let own = root["ecosystem"].text().or(root["registry"].text()).map(String::from);
    let options = &ReadOptions { ecosystem: own.or(options.ecosystem.clone()), ..options.clone() };
    let is_list = |node: &Node| node.is_list() && !node.items().is_empty() || is_manifest(node);
    let lists = Vec::from_iter(
        root.members().filter(|(title, node)| is_list(node) && options.is_sheet_wanted(title)),
    );
    let (known, unknown): (Vec<_>, Vec<_>) =
        lists.iter().partition(|(title, _)| indicators::meaning(title).is_some());
    let (chosen, others) = match (&known[..], &unknown[..]) {
        ([], [(_, only)]) if options.sheet.is_some() || only.items()[0].is_map() && only.is_list() => {
            (unknown, Vec::new())
        }
        ([], []) => {
            return Err(Error::input(
                "this JSON is no list that is read here; see `--format` for the kinds that are",
            ));
        }
        ([], _) => {
            let titles = joined(lists.iter().take(10).map(|(title, _)| quoted(title)));
            return Err(Error::input(format!(
                "it is not plain which of its members lists what is harmful; choose among {titles} with --sheet"
            )));
        }
        _ => (known, unknown),
    };
    // Lists may also lie deeper down.
    let hides_names = |node: &Node| {
        let names = |inner: &Node| inner.is_list() || inner.text().is_some_and(names::is_artifact);
        !is_list(node)
            && (node.text().is_some_and(names::is_artifact)
                || node.visit(&mut |_, inner| if names(inner) { Err(()) } else { Ok(()) }).is_err())
    };
    let nested = root.members().filter(|(_, node)| options.sheet.is_none() && hides_names(node));
    for (title, node) in others.into_iter().chain(nested) {
        list.pass_over(
            node.place(title),
            "it is not plain what this member lists, so it is not read; choose it with --sheet, or save it by itself",
        )?;
    }
    chosen.into_iter().try_for_each(|(title, node)| read_member(title, node, options, list))
}

/// Whether each member is a package's name, with its versions or null.
fn is_manifest(node: &Node) -> bool {
    let is_version = |item: &Node| {
        item.text().is_some_and(|text| {
            starts_version(text.trim_start_matches(['=', '<', '>', '^', '~', ' ']))
                && text.len() < 32
                && text.parse::<std::net::IpAddr>().is_err()
                || text == "*"
        })
    };
    let fitting = node.members().filter(|(_, versions)| {
        !versions.exists() || versions.is_list() && versions.items().iter().any(is_version)
    });
    // A few members that do not fit are bad rows.
    2 * fitting.count() > node.members().count()
}

fn read_manifest(manifest: &Node, options: &ReadOptions, list: &mut List) -> Result<()> {
    let ecosystem = options
        .ecosystem
        .as_deref()
        .ok_or_else(|| Error::input("it has names and no ecosystem; pass one, as in --ecosystem npm"))?;
    let kind = names::package_type(ecosystem)?;
    // A server that has failed may answer `{"data": null}`.
    if options.format.is_none()
        && manifest.members().count() < 5
        && !manifest.members().any(|(_, versions)| versions.is_list())
    {
        return Err(Error::input(
            "it has only nulls, and may be no list at all; if each member is a package, pass --format json",
        ));
    }
    for (name, versions) in manifest.members() {
        let (place, package) = (versions.place(name), names::package_url(kind, name.trim()));
        let unclear =
            || Error::input("its versions are no list of text; list them, or write null for all of them");
        match &versions.shape {
            Shape::Null => list.add(place, names::published(&package, None).map(|name| vec![name]))?,
            Shape::List(items) if !items.is_empty() => items.iter().try_for_each(|item| {
                let version =
                    item.text().filter(|_| matches!(item.shape, Shape::Text(_))).ok_or_else(unclear);
                let name = version.and_then(|version| {
                    let version = Some(version).filter(|version| *version != "*");
                    let name = names::published(&package, version)?;
                    version
                        .map_or(Ok(()), |version| super::versions::refuse_unlikely(kind, version))
                        .map(|()| name)
                });
                list.add(place.clone(), name.map(|name| vec![name]))
            })?,
            _ => list.reject(place, &unclear())?,
        }
    }
    Ok(())
}

fn read_member(title: &str, node: &Node, options: &ReadOptions, list: &mut List) -> Result<()> {
    let meaning = indicators::meaning(title);
    if node.is_map() {
        let own = if let Some(Meaning::Package(kind)) = meaning { Some(kind.into()) } else { None };
        return read_manifest(
            node,
            &ReadOptions { ecosystem: own.or(options.ecosystem.clone()), ..options.clone() },
            list,
        );
    }
    if !node.items().iter().all(Node::is_map) {
        return node.items().iter().try_for_each(|item| match item.text() {
            Some(text) => plain::read_line(Place::line(item.line), text, meaning, options, list),
            None => list.reject(
                item.place(title),
                &Error::input("it is no text, as the others in its list are; correct it"),
            ),
        });
    }
    let has_name = |item: &Node| {
        item.members()
            .filter_map(|(_, value)| value.text())
            .any(|text| names::is_artifact(text) || indicators::has_version(text))
    };
    if let Some(Meaning::Other { what, may_pass_for_digest }) = meaning
        && (may_pass_for_digest || !node.items().iter().any(has_name))
    {
        return node.items().iter().try_for_each(|_| list.leave_aside(what));
    }
    let mut headers = Vec::new();
    for (name, _) in node.items().iter().flat_map(Node::members) {
        headers.extend((!headers.contains(&name)).then_some(name));
        if headers.len() > COLUMNS_MAX || headers.len() * node.items().len() > CELLS_MAX {
            return Err(Error::input(format!(
                "its objects may have {COLUMNS_MAX} kinds of member, and {CELLS_MAX} places in all; save it as CSV"
            )));
        }
    }
    let header =
        Line { number: node.line, cells: headers.iter().map(|name| Cell::Text((*name).into())).collect() };
    let rows = node.items().iter().map(|item| Line {
        number: item.line,
        cells: headers.iter().map(|name| cell(&item[name])).collect(),
    });
    match table::read_titled(&[title], [header].into_iter().chain(rows).collect(), options, list)? {
        Found::Prose => Err(table::no_header().within(title)),
        Found::List | Found::Nothing => Ok(()),
    }
}

/// What is neither text nor a list of it must not pass for an empty cell, which means every version.
/// It keeps the values inside it, so that the table's reader asks about any that looks like a version.
fn cell<'n>(node: &'n Node) -> Cell<'n> {
    let is_text = |item: &Node| matches!(item.shape, Shape::Text(_)) && item.text().is_some();
    match &node.shape {
        Shape::Null => Cell::Text("".into()),
        Shape::Text(text) => Cell::Text(text.as_ref().into()),
        Shape::Literal(text) => Cell::Converted(text.to_string()),
        Shape::List(items) if !items.is_empty() && items.iter().all(is_text) => {
            Cell::Text(Vec::from_iter(items.iter().filter_map(Node::text)).join("; ").into())
        }
        Shape::List(_) | Shape::Map(_) => {
            Cell::Text(format!("({})", node.to_json()).replace(['"', '[', ','], " = ").into())
        }
    }
}
