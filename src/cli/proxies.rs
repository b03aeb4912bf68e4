//! Prints what points each package client at a server's proxies.

use std::path::PathBuf;

use serde_json::json;

use super::{Context, Exit};
use crate::{
    Error, Result,
    base::text::{joined, visible_lines},
    client::is_url,
    enforce::proxy::clients::{self, TOKEN},
    http::config::Config,
};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The server's configuration
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Where clients reach the server [default: its public_url, or else http://127.0.0.1:8470]
    #[arg(long)]
    url: Option<String>,
    /// Print only this client's text: npm, pnpm, yarn, yarn-1, pip, uv, cargo, go or mvn
    #[arg(long)]
    client: Option<String>,
    /// Only the proxy of this name
    name: Option<String>,
}

pub(super) fn run(arguments: Arguments, context: &Context) -> Result<Exit> {
    let config = Config::read(&arguments.config)?;
    let server = arguments.url.or(config.public_url.clone()).unwrap_or("http://127.0.0.1:8470".into());
    let url = reqwest::Url::parse(&server)
        .ok()
        .filter(|url| is_url(&server) && url.query().is_none() && url.fragment().is_none());
    let server = url.ok_or_else(|| {
        Error::input(format!("{server:?} is not a server's address; write https://HOST[:PORT]"))
    })?;
    let named = config
        .proxies
        .iter()
        .filter(|(name, _)| arguments.name.as_ref().is_none_or(|wanted| wanted == *name));
    let all = Vec::from_iter(named.flat_map(|(name, proxy)| {
        let url = format!("{}/proxy/{name}", server.as_str().trim_end_matches('/'));
        clients::lines(proxy.layout, &url, !proxy.anonymous).into_iter().map(move |line| (name, line))
    }));
    let lines = Vec::from_iter(
        all.iter().filter(|(_, line)| arguments.client.as_ref().is_none_or(|wanted| wanted == line.client)),
    );
    match (&lines[..], &arguments.client) {
        ([], _) if all.is_empty() => {
            Err(Error::input(format!("{} has no such proxy; add [proxies.NAME]", arguments.config.display())))
        }
        ([], _) => Err(Error::input(format!(
            "no proxy is for that client; choose one of {}",
            joined(all.iter().map(|(_, line)| line.client))
        ))),
        ([_, _, ..], Some(_)) => Err(Error::input(format!(
            "several proxies are for that client; name one of {}",
            joined(lines.iter().map(|(name, _)| name))
        ))),
        _ => Ok(()),
    }?;
    let values = lines.iter().map(|(name, line)| json!({ "proxy": name, "client": line.client, "place": line.place, "text": line.text }));
    context.print(&json!({ "clients": Vec::from_iter(values) }), || {
        if arguments.client.is_some() {
            return visible_lines(&lines[0].1.text);
        }
        let blocks = lines.iter().map(|(name, line)| {
            let place = if line.place == "shell" { "a shell" } else { line.place };
            format!(
                "{} through the proxy {name}, in {place}:\n  {}\n",
                line.client,
                visible_lines(&line.text).replace('\n', "\n  ")
            )
        });
        let needs_token = lines.iter().any(|(_, line)| line.text.contains(TOKEN));
        let remark =
            format!("In place of {TOKEN}, put a token made with `lazaret token new NAME --role fetch`.");
        let warning = "Yarn 1 and uv download from the addresses in their lock files, so write those again.";
        let has_addresses = lines.iter().any(|(_, line)| ["yarn-1", "uv"].contains(&line.client));
        let remarks = needs_token.then_some(remark).into_iter().chain(has_addresses.then(|| warning.into()));
        Vec::from_iter(blocks.chain(remarks)).join("\n")
    })
}
