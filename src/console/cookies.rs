//! Cookies that any node can check and nobody can alter, and what else a browser's headers say.

use axum::http::{HeaderMap, header};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use lazaret_format::Timestamp;
use serde::{Serialize, de::DeserializeOwned};

use super::Console;
use crate::{Error, Result};

/// A kind of cookie. Its seal fits no other kind.
pub(super) struct Jar {
    /// How the names of its cookies start.
    pub name: &'static str,
    pub path: &'static str,
    pub life_ms: u64,
}

/// A keyed hash of `text`, for one `purpose`. These compare in constant time.
pub(super) fn seal(console: &Console, purpose: &str, text: &str) -> Result<blake3::Hash> {
    Ok(blake3::keyed_hash(&console.node.tokens().session_key()?, format!("{purpose}\n{text}").as_bytes()))
}

impl Jar {
    /// A `Set-Cookie` value that keeps `content`, under a name that ends in `suffix`.
    pub fn store(
        &self,
        console: &Console,
        headers: &HeaderMap,
        suffix: &str,
        content: &impl Serialize,
    ) -> Result<String> {
        let dated = (console.node.ledger().clock().now(), content);
        let text = URL_SAFE_NO_PAD.encode(serde_json::to_vec(&dated).map_err(Error::unavailable)?);
        let value = format!("{text}.{}", seal(console, self.name, &text)?);
        Ok(self.line(console, headers, suffix, &value, self.life_ms))
    }

    /// A `Set-Cookie` value that removes one.
    pub fn remove(&self, console: &Console, headers: &HeaderMap, suffix: &str) -> String {
        self.line(console, headers, suffix, "", 0)
    }

    fn line(
        &self,
        console: &Console,
        headers: &HeaderMap,
        suffix: &str,
        value: &str,
        life_ms: u64,
    ) -> String {
        let is_secure = console.site.is_tls || own_url(console, headers).starts_with("https:");
        format!(
            "{}{suffix}={value}; Path={}; Max-Age={}; HttpOnly; SameSite=Lax{}",
            self.name,
            self.path,
            life_ms / 1_000,
            if is_secure { "; Secure" } else { "" },
        )
    }

    /// Those in the request that are intact and not too old, each with the time that it was made. The newest is first.
    pub fn open<T: DeserializeOwned>(&self, console: &Console, headers: &HeaderMap) -> Vec<(Timestamp, T)> {
        let now = console.node.ledger().clock().now();
        let open = |pair: &str| {
            let (text, sealed) = pair.trim().strip_prefix(self.name)?.split_once('=')?.1.split_once('.')?;
            if seal(console, self.name, text).ok()? != blake3::Hash::from_hex(sealed).ok()? {
                return None;
            }
            let (made, content): (Timestamp, T) =
                serde_json::from_slice(&URL_SAFE_NO_PAD.decode(text).ok()?).ok()?;
            (now.since(made).max(made.since(now)) < self.life_ms).then_some((made, content))
        };
        let mut found = Vec::new();
        for line in headers.get_all(header::COOKIE) {
            found.extend(String::from_utf8_lossy(line.as_bytes()).split(';').filter_map(open));
        }
        found.sort_by_key(|(made, _)| std::cmp::Reverse(*made));
        found
    }
}

fn host(headers: &HeaderMap) -> &str {
    headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or("localhost")
}

/// Browsers share cookies between ports, so two consoles on one host need different names.
pub(super) fn port_suffix(headers: &HeaderMap) -> String {
    let port = host(headers).rsplit_once(':').and_then(|(_, port)| port.parse::<u16>().ok());
    port.map(|port| format!("_{port}")).unwrap_or_default()
}

/// The server's address as its users know it.
pub(super) fn own_url(console: &Console, headers: &HeaderMap) -> String {
    console.site.base_url(headers).unwrap_or_else(|_| "http://localhost".into())
}

/// Whether a browser says that another site, or another port of this one, sent the request.
pub(super) fn is_cross_origin(console: &Console, headers: &HeaderMap) -> bool {
    match (headers.get("sec-fetch-site"), headers.get(header::ORIGIN)) {
        (Some(site), _) => site != "same-origin" && site != "none",
        (None, Some(origin)) => {
            let origin = origin.to_str().unwrap_or_default();
            origin != own_url(console, headers)
                && origin.split_once("://").is_none_or(|(_, named)| named != host(headers))
        }
        (None, None) => false,
    }
}
