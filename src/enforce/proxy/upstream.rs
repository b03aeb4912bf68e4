//! Fetching from the registry behind a proxy, and from nowhere that the configuration does not name.

use std::{
    path::PathBuf,
    sync::OnceLock,
    time::{Duration, Instant},
};

use axum::{
    body::Bytes,
    http::{HeaderMap, HeaderValue, Method, StatusCode, header},
};
use percent_encoding::percent_decode_str;
use reqwest::{Client, Response, Url};

use super::{
    failure::{DENIED, Failure, Outcome},
    spool::Spool,
};
use crate::{
    Error, Result,
    base::text::to_base64,
    client::{async_builder, unreachable},
    env::files,
};

const REDIRECTS_MAX: usize = 5;
/// An answer that comes more slowly than this, once the timeout has passed, would never end.
const BYTES_PER_SECOND_MIN: u64 = 10_000;
const TOKEN_BYTES_MAX: usize = 16 << 10;

pub(super) struct Upstream {
    /// Without a login, and without a slash at its end.
    pub base: String,
    /// The upstream's own comes first.
    origins: Vec<String>,
    login: Login,
    patience: Duration,
    /// Made at the first request, since commands read the configuration too.
    client: OnceLock<Result<Client>>,
}

enum Login {
    None,
    InAddress(String),
    /// Read for each request, so that it can be replaced at any time.
    File(PathBuf),
}

/// A request to the upstream. None of a client's headers is in it unless the caller puts it there.
#[derive(Clone, Default)]
pub(super) struct Order {
    pub method: Method,
    pub url: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

pub(super) struct Fetched {
    /// After any redirects.
    pub url: Url,
    pub headers: HeaderMap,
    pub body: Spool,
}

impl Order {
    pub fn get(url: impl Into<String>) -> Self {
        Self { url: url.into(), ..Self::default() }
    }

    pub fn with(mut self, name: header::HeaderName, value: &'static str) -> Self {
        self.headers.insert(name, HeaderValue::from_static(value));
        self
    }
}

fn origin_of(url: &Url) -> String {
    url.origin().ascii_serialization()
}

impl Upstream {
    pub fn new(base: Url, hosts: &[Url], token_file: Option<PathBuf>, patience: Duration) -> Result<Self> {
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy();
        let login = match (token_file, base.username(), base.password()) {
            (None, "", None) => Login::None,
            (None, user, password) => {
                Login::InAddress(format!("{}:{}", decoded(user), decoded(password.unwrap_or_default())))
            }
            (Some(path), "", None) => Login::File(path),
            (Some(_), ..) => {
                return Err(Error::input("there is a login in upstream, and a token_file too; keep one"));
            }
        };
        let upstream = Self {
            base: format!("{}{}", origin_of(&base), base.path().trim_end_matches('/')),
            origins: [&base].into_iter().chain(hosts).map(origin_of).collect(),
            login,
            patience,
            client: OnceLock::new(),
        };
        upstream.credential().map(|_| upstream)
    }

    pub fn may_fetch(&self, url: &str) -> bool {
        Url::parse(url).is_ok_and(|url| self.origins.contains(&origin_of(&url)))
    }

    fn credential(&self) -> Result<Option<HeaderValue>> {
        let text = match &self.login {
            Login::None => return Ok(None),
            Login::InAddress(login) => login.clone(),
            Login::File(path) => files::read_text(path, TOKEN_BYTES_MAX)?.trim().into(),
        };
        let header =
            if text.contains(':') { format!("Basic {}", to_base64(&text)) } else { format!("Bearer {text}") };
        let mut value = HeaderValue::try_from(header)
            .ok()
            .filter(|_| !text.is_empty() && !text.contains('\n'))
            .ok_or_else(|| Error::input("token_file must hold one line: a token, or USER:PASSWORD"))?;
        value.set_sensitive(true);
        Ok(Some(value))
    }

    fn client(&self) -> Result<&Client> {
        let build = || {
            // The system's certificates are loaded only if some host needs them.
            let origin =
                self.origins.iter().find(|origin| origin.starts_with("https")).unwrap_or(&self.origins[0]);
            let builder =
                async_builder(origin, None)?.user_agent(concat!("lazaret/", env!("CARGO_PKG_VERSION")));
            builder.build().map_err(|error| unreachable("the upstream", &error))
        };
        self.client.get_or_init(build).as_ref().map_err(Error::clone)
    }

    /// The whole of a successful answer.
    pub async fn fetch(&self, order: Order, mut body: Spool) -> Outcome<Fetched> {
        let began = Instant::now();
        let is_head = order.method == Method::HEAD;
        let mut response = self.within(self.patience, self.follow(order)).await??;
        body.check_room(response.content_length().filter(|_| !is_head).unwrap_or(0))?;
        let (url, headers) = (response.url().clone(), std::mem::take(response.headers_mut()));
        loop {
            let earned = self.patience
                + Duration::from_millis(body.len().saturating_mul(1_000) / BYTES_PER_SECOND_MIN);
            let next = self
                .within(earned.saturating_sub(began.elapsed()).min(self.patience), response.chunk())
                .await?;
            let Some(chunk) = next.map_err(|error| lost(&url, error))? else {
                return Ok(Fetched { url, headers, body });
            };
            if body.add(&chunk)? {
                body = super::blocking(move || Ok(body.spill().map(|()| body)?)).await?;
            }
        }
    }

    async fn within<T>(&self, patience: Duration, work: impl Future<Output = T>) -> Outcome<T> {
        tokio::time::timeout(patience, work).await.map_err(|_| {
            let message = format!(
                "the upstream is silent or too slow; check it, or raise `timeout` from {:?}",
                self.patience
            );
            Failure::new(StatusCode::GATEWAY_TIMEOUT, "upstream", message)
        })
    }

    async fn follow(&self, mut order: Order) -> Outcome<Response> {
        let bad_address = |_| Failure::of_upstream("the upstream points to something that is no address");
        let mut url = Url::parse(&order.url).map_err(bad_address)?;
        for _ in 0..=REDIRECTS_MAX {
            let origin = origin_of(&url);
            if !self.origins.contains(&origin) {
                return Err(Failure::of_upstream(format!(
                    "the upstream points to {origin}, which this proxy may not fetch from; if it should, add that to `hosts`"
                )));
            }
            if let Some(credential) = self.credential()?.filter(|_| origin == self.origins[0]) {
                order.headers.insert(header::AUTHORIZATION, credential);
            }
            let mut request =
                self.client()?.request(order.method.clone(), url.clone()).headers(order.headers.clone());
            if order.method == Method::POST {
                request = request.body(order.body.clone());
            }
            let response = request.send().await.map_err(|error| lost(&url, error))?;
            order.headers.remove(header::AUTHORIZATION);
            let location =
                response.headers().get(header::LOCATION).and_then(|location| location.to_str().ok());
            match (response.status().as_u16(), location) {
                (200, _) => return Ok(response),
                (301..=303 | 307 | 308, Some(location)) => url = url.join(location).map_err(bad_address)?,
                _ => return Err(declined(&origin, response.status())),
            }
        }
        Err(Failure::of_upstream(format!("the upstream redirects more than {REDIRECTS_MAX} times; check it")))
    }
}

/// An address may be signed, so only its origin is told.
fn lost(url: &Url, error: reqwest::Error) -> Failure {
    Failure::of_upstream(unreachable(&format!("the upstream {}", origin_of(url)), &error.without_url()))
}

/// The upstream's own words are not passed on, since they may repeat the proxy's credential or ask for a client's.
fn declined(origin: &str, status: StatusCode) -> Failure {
    match status.as_u16() {
        404 | 410 => Failure::not_found("the upstream does not have that"),
        401 | 403 => Failure::new(
            StatusCode::BAD_GATEWAY,
            DENIED,
            format!("the upstream {origin} answered {status}; check the proxy's `token_file`"),
        ),
        429 | 503 => Failure::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "upstream",
            format!("the upstream {origin} answered {status}; try again"),
        ),
        _ => Failure::of_upstream(format!("the upstream {origin} answered {status}; check it")),
    }
}
