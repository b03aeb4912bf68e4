//! A Python project's page, read as HTML or JSON and written as either. Held files are marked as yanked, so a range
//! passes over them, and whoever pins one is told why.

use std::{collections::HashMap, io::Write, mem};

use html5gum::{
    Span, Tokenizer,
    emitters::callback::{CallbackEmitter, CallbackEvent},
};
use percent_encoding::percent_decode_str;
use reqwest::Url;
use serde_json::{Map, Value, json};

use super::{
    Facts, Failure, Judge, Listed, Outcome, Rewrite, Shape, check_count,
    json::{Items, Members, quoted},
    time_of,
};
use crate::enforce::layout::{Reading, python_file_readings};

/// The proxy serves a project's files below this, wherever the index keeps them.
pub(in crate::enforce::proxy) const FILES: &str = "/-/";
const FILE_BYTES_MAX: usize = 64 << 10;
/// The members that HTML gives as `data-` attributes, and whether each holds digests.
const ATTRIBUTES: [(&str, bool); 5] = [
    ("requires-python", false),
    ("yanked", false),
    ("upload-time", false),
    ("core-metadata", true),
    ("dist-info-metadata", true),
];

/// One file, as the JSON form has it.
type File = Map<String, Value>;

pub(in crate::enforce::proxy) fn normal(project: &str) -> String {
    Vec::from_iter(project.to_ascii_lowercase().split(['-', '_', '.']).filter(|part| !part.is_empty()))
        .join("-")
}

/// What a file on a project's page is. That page settles where its name ends, unless it has another project's name.
pub(in crate::enforce::proxy) fn readings_on_page(project: &str, file: &str) -> Option<Vec<Reading>> {
    let (own, others): (Vec<_>, Vec<_>) =
        python_file_readings(file)?.into_iter().partition(|(name, _)| normal(name) == normal(project));
    let as_project = others.iter().map(|(_, version)| (project.to_owned(), version.clone()));
    Some(if own.is_empty() { as_project.chain(others.iter().cloned()).collect() } else { own })
}

pub(super) fn rewrite(rewrite: &Rewrite, text: &str, out: &mut dyn Write, judge: Judge) -> Outcome<()> {
    let page = match text.trim_start().chars().next() {
        Some('{') => Some(Members::of(text)?),
        Some('<') => None,
        _ => return Err(Failure::malformed("it is neither HTML nor JSON")),
    };
    let is_json = rewrite.shape == Shape::Json;
    if is_json {
        let made = [("meta", r#"{"api-version":"1.0"}"#), ("name", &quoted(&rewrite.package))];
        let added: &[_] = if page.is_some() { &[] } else { &made };
        page.as_ref()
            .unwrap_or(&Members::default())
            .begin(out, &["files"], added)?
            .member("files")?
            .write_all(b"[")?;
    } else {
        writeln!(
            out,
            "<!DOCTYPE html>\n<html><head><title>Links for {}</title></head><body>",
            escaped(&rewrite.package)
        )?;
    }
    let mut is_first = true;
    let mut take = |file: File, source: &Url| {
        let Some(mut file) = judged(rewrite, file, source, judge)? else { return Ok(()) };
        if !is_json {
            return write_link(&file, out);
        }
        // pip 22.3 to 23.1 fails on this name in JSON.
        if let Some(digests) = file.remove("dist-info-metadata") {
            file.entry("core-metadata").or_insert(digests);
        }
        out.write_all(if mem::take(&mut is_first) { b"" } else { b"," })?;
        Ok(serde_json::to_writer(&mut *out, &file)?)
    };
    match &page {
        None => each_link(text, &rewrite.source, &mut take)?,
        Some(page) => {
            for file in serde_json::from_str::<Items>(page.get("files").unwrap_or("null"))?.0 {
                if file.get().len() > FILE_BYTES_MAX {
                    return Err(Failure::malformed(format!("a file's entry is over {FILE_BYTES_MAX} bytes")));
                }
                take(serde_json::from_str(file.get())?, &rewrite.source)?;
            }
        }
    }
    Ok(out.write_all(if is_json { b"]}" } else { b"</body></html>\n" })?)
}

/// `None` for a file that no installer takes, such as a program for Windows. The proxy could not name it.
fn judged(rewrite: &Rewrite, mut file: File, source: &Url, judge: Judge) -> Outcome<Option<File>> {
    let text = |name| file.get(name).and_then(Value::as_str);
    let (Some(name), Some(url)) = (text("filename").map(String::from), text("url")) else {
        return Err(Failure::malformed("a file has no name or no address"));
    };
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.+!~".contains(&byte));
    let Some(readings) = readings_on_page(&rewrite.package, &name).filter(|_| is_plain) else {
        return Ok(None);
    };
    let mut url = source.join(url).map_err(Failure::malformed)?;
    url.set_fragment(None);
    let facts = Facts {
        url: Some(url.into()),
        sha256: file.get("hashes").and_then(|hashes| hashes["sha256"].as_str()?.parse().ok()),
        published: text("upload-time").and_then(time_of),
    };
    if let Some(why) = judge(Listed { file: name.clone(), readings, facts })? {
        file.insert("yanked".into(), format!("Refused by Lazaret: {why}").into());
    }
    file.insert(
        "url".into(),
        format!("{}{FILES}{}/{}", rewrite.base, rewrite.package, name.replace('+', "%2B")).into(),
    );
    Ok(Some(file))
}

/// `NAME=DIGEST`, as JSON writes it.
fn digests_in(text: &str) -> Option<Value> {
    text.split_once('=').map(|(name, digest)| json!({ name: digest }))
}

/// Each has its name and the attributes that matter. A page could fill memory with the others.
fn start_tags(html: &str) -> impl Iterator<Item = (Vec<u8>, HashMap<String, String>)> {
    let (mut tag, mut attributes, mut current) = (Vec::new(), HashMap::new(), None);
    let emitter = CallbackEmitter::new(move |event: CallbackEvent<'_>, _: Span<()>| {
        match event {
            CallbackEvent::OpenStartTag { name } => (tag, attributes) = (name.into(), HashMap::new()),
            CallbackEvent::AttributeName { name } => {
                let name = String::from_utf8_lossy(name);
                let is_data = |data| ATTRIBUTES.iter().any(|(known, _)| *known == data);
                let matters = name == "href" || name.strip_prefix("data-").is_some_and(is_data);
                current = (matters && !attributes.contains_key(&*name)).then(|| name.into_owned());
                attributes.extend(current.clone().map(|name| (name, String::new())));
            }
            CallbackEvent::AttributeValue { value } => {
                attributes.extend(current.take().map(|name| (name, String::from_utf8_lossy(value).into())));
            }
            CallbackEvent::CloseStartTag { .. } => {
                return Some((mem::take(&mut tag), mem::take(&mut attributes)));
            }
            _ => {}
        }
        None
    });
    Tokenizer::new_with_emitter(html, emitter).flatten()
}

fn each_link(html: &str, source: &Url, take: &mut dyn FnMut(File, &Url) -> Outcome<()>) -> Outcome<()> {
    let (mut base, mut count) = (None, 0);
    for (tag, attributes) in start_tags(html) {
        if attributes.values().map(String::len).sum::<usize>() > FILE_BYTES_MAX {
            return Err(Failure::malformed(format!("a link is over {FILE_BYTES_MAX} bytes")));
        }
        let attribute = |name: &str| attributes.get(name).cloned();
        let Some(address) = attribute("href") else { continue };
        match tag.as_slice() {
            b"base" => base = base.or(source.join(&address).ok()),
            b"a" => {
                count += 1;
                check_count(count)?;
                let (address, fragment) = address.split_once('#').unwrap_or((&address, ""));
                let name =
                    address.split('?').next().and_then(|path| path.rsplit('/').next()).unwrap_or_default();
                let mut file = File::from_iter([
                    ("filename".into(), percent_decode_str(name).decode_utf8_lossy().into()),
                    ("url".into(), address.into()),
                    ("hashes".into(), digests_in(fragment).unwrap_or(json!({}))),
                ]);
                for (name, has_digests) in ATTRIBUTES {
                    file.extend(attribute(&format!("data-{name}")).map(|value| match name {
                        _ if has_digests => {
                            (name.into(), digests_in(&value).unwrap_or((value != "false").into()))
                        }
                        "yanked" if value.is_empty() => (name.into(), true.into()),
                        _ => (name.into(), value.into()),
                    }));
                }
                take(file, base.as_ref().unwrap_or(source))?;
            }
            _ => {}
        }
    }
    Ok(())
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn write_link(file: &File, out: &mut dyn Write) -> Outcome<()> {
    let digest = |digests: &Value| {
        let (name, digest) =
            digests.as_object().and_then(|all| all.get_key_value("sha256").or(all.iter().next()))?;
        Some(format!("{name}={}", digest.as_str()?))
    };
    let text = |name| escaped(file.get(name).and_then(Value::as_str).unwrap_or_default());
    let fragment = file.get("hashes").and_then(digest).map(|digest| format!("#{}", escaped(&digest)));
    write!(out, "<a href=\"{}{}\"", text("url"), fragment.unwrap_or_default())?;
    for (name, has_digests) in ATTRIBUTES {
        let value = match file.get(name) {
            Some(Value::String(value)) => value.clone(),
            Some(Value::Bool(true)) if !has_digests => String::new(),
            Some(value @ (Value::Bool(true) | Value::Object(_))) => digest(value).unwrap_or("true".into()),
            _ => continue,
        };
        write!(out, " data-{name}=\"{}\"", escaped(&value))?;
    }
    Ok(writeln!(out, ">{}</a><br>", text("filename"))?)
}
