//! The line of configuration that points each package client at a proxy.

use serde::Serialize;

use crate::{base::text::shell_word, enforce::layout::Layout};

/// In a line, this stands for a token with the role `fetch`.
pub(crate) const TOKEN: &str = "FETCH_TOKEN";

#[derive(Serialize)]
pub(crate) struct ClientLine {
    pub client: &'static str,
    /// The file that the text goes in, or `shell` for a command.
    pub place: &'static str,
    /// One line, or a few where the proxy needs a token.
    pub text: String,
}

/// `url` is the proxy's own, without a slash at its end.
pub(crate) fn lines(layout: Layout, url: &str, needs_token: bool) -> Vec<ClientLine> {
    let (scheme, rest) = url.split_once("://").unwrap_or(("https", url));
    let with_login = if needs_token { format!("{scheme}://fetch:{TOKEN}@{rest}") } else { url.into() };
    let if_token = |text: String| if needs_token { text } else { String::new() };
    let export = |name: &str, value: String| format!("export {name}={}", shell_word(&value));
    let lines = match layout {
        Layout::Npm => {
            let npmrc = format!("registry={url}/{}", if_token(format!("\n//{rest}/:_authToken={TOKEN}")));
            let host = rest.split(['/', ':']).next().unwrap_or(rest);
            let plain =
                if scheme == "http" { format!("\nunsafeHttpWhitelist: [\"{host}\"]") } else { String::new() };
            let login = if_token(format!("\nnpmAuthToken: {TOKEN}\nnpmAlwaysAuth: true"));
            vec![
                ("npm", ".npmrc", npmrc.clone()),
                ("pnpm", ".npmrc", npmrc.clone()),
                ("yarn-1", ".npmrc", npmrc + &if_token("\nalways-auth=true".into())),
                ("yarn", ".yarnrc.yml", format!("npmRegistryServer: \"{url}\"{plain}{login}")),
            ]
        }
        Layout::Pypi => vec![
            ("pip", "shell", export("PIP_INDEX_URL", format!("{with_login}/simple/"))),
            ("uv", "shell", export("UV_DEFAULT_INDEX", format!("{with_login}/simple/"))),
        ],
        Layout::Cargo => {
            let index = format!("\"sparse+{url}/\"");
            let text = match needs_token {
                false => {
                    format!("source = {{ crates-io.replace-with = \"lazaret\", lazaret.registry = {index} }}")
                }
                true => format!(
                    "source.crates-io.replace-with = \"lazaret\"\n\
                     registries.lazaret = {{ index = {index}, token = \"{TOKEN}\", credential-provider = \"cargo:token\" }}"
                ),
            };
            vec![("cargo", ".cargo/config.toml", text)]
        }
        Layout::Go => vec![("go", "shell", export("GOPROXY", with_login))],
        Layout::Maven => {
            let login = format!(
                "<servers><server><id>lazaret</id><username>fetch</username><password>{TOKEN}</password></server></servers>"
            );
            let mirror = format!(
                "<mirrors><mirror><id>lazaret</id><mirrorOf>*</mirrorOf><url>{}</url></mirror></mirrors>",
                url.replace('&', "&amp;")
            );
            vec![("mvn", ".m2/settings.xml", format!("<settings>{mirror}{}</settings>", if_token(login)))]
        }
    };
    lines.into_iter().map(|(client, place, text)| ClientLine { client, place, text }).collect()
}
