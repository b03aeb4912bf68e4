//! Who is signed in. The cookie holds a random id, never the token, so signing out really ends it.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::http::{HeaderMap, header};
use lazaret_format::Hash;
use parking_lot::Mutex;

use super::Console;
use crate::{Result, env::keys, node::tokens::Holder};

const LIFE: Duration = Duration::from_secs(12 * 60 * 60);
/// Signing in once more ends the token's oldest session.
const SESSIONS_PER_TOKEN_MAX: usize = 32;

/// A sentence, after the class that colours it.
pub(super) type Notice = (&'static str, String);
type Answered = (Hash, Vec<Notice>);

#[derive(Clone)]
pub(super) struct Session {
    /// The hash of the cookie's value.
    id: Hash,
    pub holder: Arc<Holder>,
    /// What its forms must send back.
    pub csrf: String,
    /// What its last form did, until a page has said so.
    pub notices: Arc<Mutex<Vec<Notice>>>,
    /// Its latest forms of decisions, newest first, and what each did.
    pub answered: Arc<Mutex<VecDeque<Answered>>>,
    started: Instant,
}

/// Oldest first.
#[derive(Default)]
pub(super) struct Sessions(Mutex<VecDeque<Session>>);

impl Session {
    pub fn accepts(&self, csrf: &str) -> bool {
        // `blake3::Hash` compares in constant time.
        blake3::hash(csrf.as_bytes()) == blake3::hash(self.csrf.as_bytes())
    }
}

impl Sessions {
    /// Returns the value for the cookie.
    pub fn open(&self, holder: Arc<Holder>) -> Result<String> {
        let secret = hex::encode(keys::random_bytes()?);
        let csrf = hex::encode(keys::random_bytes()?);
        let mut sessions = self.0.lock();
        sessions.retain(|session| session.started.elapsed() < LIFE);
        let own = sessions.iter().enumerate().rev().filter(|(_, session)| session.holder == holder);
        if let Some(oldest) = own.map(|(position, _)| position).nth(SESSIONS_PER_TOKEN_MAX - 1) {
            sessions.remove(oldest);
        }
        sessions.push_back(Session {
            id: Hash::of_content(secret.as_bytes()),
            holder,
            csrf,
            notices: Arc::default(),
            answered: Arc::default(),
            started: Instant::now(),
        });
        Ok(secret)
    }

    /// The session in the request's cookie, unless it has ended or its token has been revoked.
    pub fn find(&self, console: &Console, headers: &HeaderMap) -> Option<Session> {
        let name = cookie_name(headers);
        let lines =
            headers.get_all(header::COOKIE).iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
        let id = lines.into_iter().find_map(|line| {
            let secret =
                line.split(';').find_map(|pair| pair.trim().strip_prefix(&name)?.strip_prefix('='))?;
            Some(Hash::of_content(secret.as_bytes()))
        })?;
        let session = self.0.lock().iter().find(|session| session.id == id).cloned();
        session.filter(|session| {
            session.started.elapsed() < LIFE && console.node.tokens().still_accepts(&session.holder)
        })
    }

    pub fn close(&self, ended: &Session) {
        self.0.lock().retain(|session| session.id != ended.id);
    }
}

fn host(headers: &HeaderMap) -> &str {
    headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or("localhost")
}

/// Browsers share cookies between ports, so two consoles on one host need different names.
fn cookie_name(headers: &HeaderMap) -> String {
    match host(headers).rsplit_once(':').and_then(|(_, port)| port.parse::<u16>().ok()) {
        Some(port) => format!("lazaret_session_{port}"),
        None => "lazaret_session".into(),
    }
}

/// The server's address as its users know it.
pub(super) fn own_url(console: &Console, headers: &HeaderMap) -> String {
    console.site.base_url(headers).unwrap_or_else(|_| "http://localhost".into())
}

/// A `Set-Cookie` value that stores `secret`, or with none removes the cookie.
pub(super) fn cookie(console: &Console, headers: &HeaderMap, secret: Option<&str>) -> String {
    format!(
        "{}={}; Path=/; Max-Age={}; HttpOnly; SameSite=Lax{}",
        cookie_name(headers),
        secret.unwrap_or_default(),
        if secret.is_some() { LIFE.as_secs() } else { 0 },
        if console.site.is_tls || own_url(console, headers).starts_with("https:") { "; Secure" } else { "" },
    )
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
