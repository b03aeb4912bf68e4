//! Serving a listing: fetch it, ask about each version, and rewrite it.

use std::{
    io::{self, Write},
    sync::Arc,
};

use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use flate2::read::MultiGzDecoder;
use sha2::Digest;
use tokio::sync::Semaphore;

use super::{
    Answer, Visit, blocking,
    failure::{Failure, Outcome},
    listing::{Judge, Listed, Rewrite, Shape, go, pypi},
    memo::Facts,
    sieve::Sieve,
    spool::Spool,
    upstream::Order,
    with_body,
};
use crate::enforce::layout::{Layout, Target, escaped_for_go, index_folder};

const LISTING_BYTES_MAX: u64 = 256 << 20;
/// A listing is in memory while it is rewritten. Those that do not fit together take turns, a KiB for each permit.
static MEMORY: Semaphore = Semaphore::const_new((LISTING_BYTES_MAX >> 10) as usize);
const NAMED_IN_NOTICE_MAX: usize = 3;

const JSON: &str = "application/json";
const NPM_SHORT: &str = "application/vnd.npm.install-v1+json";
const PYTHON_JSON: &str = "application/vnd.pypi.simple.v1+json";
pub(super) const TEXT: &str = "text/plain; charset=utf-8";

/// An upstream's listing, unpacked and not yet read.
pub(super) struct Page {
    rewrite: Rewrite,
    body: Spool,
    is_short: bool,
}

/// What became of a listing's files.
#[derive(Default)]
struct Tally {
    shown: usize,
    /// Each version, and why.
    held: Vec<(String, String)>,
}

impl Page {
    /// Reads it through, away from the async threads if it is large.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&dyn Fn(&mut dyn Write, Judge) -> Outcome<()>) -> Outcome<T> + Send + 'static,
    ) -> Outcome<T> {
        let page = self.clone();
        let turn = MEMORY.acquire_many((self.body.len() >> 10) as u32).await;
        let read = move || {
            let (_turn, listing) = (turn, page.body.whole()?);
            work(&|out, judge| page.rewrite.apply(&listing, out, judge))
        };
        if self.body.is_on_disk() { blocking(read).await } else { read() }
    }
}

impl Visit {
    pub(super) fn small_spool(&self) -> Spool {
        self.proxy.shelf.spool(LISTING_BYTES_MAX, "a listing may be")
    }

    /// The address that the registry's own paths follow.
    pub(super) fn root(&self) -> &str {
        let base = &self.proxy.upstream.base;
        let is_python = self.proxy.layout == Layout::Pypi;
        ["/simple", "/+simple"]
            .iter()
            .find_map(|index| base.strip_suffix(index))
            .filter(|_| is_python)
            .unwrap_or(base)
    }

    /// Cargo's index may lie in a folder of this name.
    pub(super) fn index_prefix(&self) -> &'static str {
        if self.target.starts_with("/index/") { "/index" } else { "" }
    }

    /// The name by which the upstream lists the package.
    pub(super) fn listed_name(&self, name: &str) -> String {
        match self.proxy.layout {
            Layout::Pypi => pypi::normal(name),
            Layout::Cargo => name.to_ascii_lowercase(),
            _ => name.into(),
        }
    }

    /// `wants_dates` asks for the form of the listing that has them.
    pub(super) async fn fetch_page(
        &self,
        package: &str,
        shape: Shape,
        wants_dates: bool,
    ) -> Outcome<Arc<Page>> {
        let (base, layout) = (&self.proxy.upstream.base, self.proxy.layout);
        let is_short = shape == Shape::Whole && !wants_dates && self.accepts(NPM_SHORT) > 0.0;
        let (url, accept) = match layout {
            Layout::Npm if is_short => (
                format!("{base}/{}", package.replace('/', "%2f")),
                "application/vnd.npm.install-v1+json, application/json; q=0.8",
            ),
            Layout::Npm => (format!("{base}/{}", package.replace('/', "%2f")), JSON),
            Layout::Pypi => {
                let index = if self.root() == base { format!("{base}/simple") } else { base.clone() };
                (
                    format!("{index}/{package}/"),
                    "application/vnd.pypi.simple.v1+json, application/vnd.pypi.simple.v1+html; q=0.2, text/html; q=0.1",
                )
            }
            Layout::Cargo => {
                (format!("{base}{}/{}/{package}", self.index_prefix(), index_folder(package)), "*/*")
            }
            Layout::Go => (format!("{base}/{}/@v/list", escaped_for_go(package)), "*/*"),
            Layout::Maven => (format!("{base}/{}/maven-metadata.xml", maven_folder(package)), "*/*"),
        };
        let order = Order::get(url).with(header::ACCEPT, accept).with(header::ACCEPT_ENCODING, "gzip");
        let fetched = self.proxy.upstream.fetch(order, self.small_spool()).await?;
        let body = self.unpacked(fetched.body, &fetched.headers).await?;
        let is_short = fetched
            .headers
            .get(header::CONTENT_TYPE)
            .is_some_and(|kind| kind.as_bytes().starts_with(NPM_SHORT.as_bytes()));
        let rewrite =
            Rewrite { layout, package: package.into(), source: fetched.url, base: self.base.clone(), shape };
        Ok(Arc::new(Page { rewrite, body, is_short }))
    }

    /// Some registries compress an answer without being asked.
    pub(super) async fn unpacked(&self, body: Spool, headers: &HeaderMap) -> Outcome<Spool> {
        use io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
        if headers.get(header::CONTENT_ENCODING).is_none_or(|coding| coding != "gzip") {
            return Ok(body);
        }
        let mut plain = self.small_spool();
        blocking(move || match io::copy(&mut MultiGzDecoder::new(body.reader_from(0)), &mut plain) {
            Err(error) if matches!(error.kind(), InvalidInput | InvalidData | UnexpectedEof) => {
                Err(Failure::malformed(error))
            }
            copied => Ok(copied.map(|_| plain)?),
        })
        .await
    }

    /// How much the client wants a media type that it names, from 0 to 1.
    fn accepts(&self, media_type: &str) -> f32 {
        let wishes = self
            .headers
            .get_all(header::ACCEPT)
            .iter()
            .filter_map(|value| value.to_str().ok())
            .flat_map(|value| value.split(','));
        let weight = |wish: &str| {
            let mut parts = wish.split(';').map(str::trim);
            let is_named = parts.next().is_some_and(|named| named.eq_ignore_ascii_case(media_type));
            is_named.then(|| parts.find_map(|part| part.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0))
        };
        wishes.filter_map(weight).fold(0.0, f32::max)
    }

    fn shape_of(&self, target: &Target) -> Outcome<Shape> {
        Ok(match (self.proxy.layout, &target.readings[0].1) {
            (Layout::Npm, Some(wanted)) => Shape::One(wanted.clone()),
            (Layout::Npm, None) if target.path.starts_with("/-/") => Shape::Tags,
            (Layout::Pypi, _) if target.path.starts_with("/pypi/") => {
                return Err(Failure::not_found(
                    "this proxy offers the simple index, as HTML and JSON, and not the older JSON API",
                ));
            }
            (Layout::Pypi, _) => {
                let json =
                    self.accepts(PYTHON_JSON).max(self.accepts("application/vnd.pypi.simple.latest+json"));
                let html = self.accepts("text/html").max(self.accepts("application/vnd.pypi.simple.v1+html"));
                if json > 0.0 && json >= html { Shape::Json } else { Shape::Whole }
            }
            _ => Shape::Whole,
        })
    }

    pub(super) async fn listing(self: &Arc<Self>, target: &Target) -> Outcome<Answer> {
        let package = self.listed_name(&target.readings[0].0);
        let shape = self.shape_of(target)?;
        let minds_age = Sieve::of(self).await?.minds_age(&package)?;
        let served = if target.path.ends_with("/@latest") && self.proxy.layout == Layout::Go {
            self.latest_module(&package, minds_age).await
        } else {
            self.filtered(&package, shape, minds_age).await
        };
        // A listing with nothing left in it is a refusal if the whole package is held, or the actor is.
        let is_empty = match &served {
            Ok((_, shown)) => *shown == 0,
            Err(failure) => failure.status == StatusCode::FORBIDDEN,
        };
        if is_empty {
            let is_one_version = served.is_err()
                && target.readings[0].1.as_deref().is_some_and(crate::names::file_name::starts_version);
            let request =
                self.by_name(&[(package, target.readings[0].1.clone().filter(|_| is_one_version))])?;
            self.permit(&request, || request.subjects()[0].to_string()).await.map(drop)?;
        }
        let (answer, _) = served?;
        match target.path.rsplit_once("/maven-metadata.xml.").filter(|_| self.proxy.layout == Layout::Maven) {
            Some((_, algorithm)) => self.checksum_of(answer.body, algorithm.into()).await,
            None => Ok(answer),
        }
    }

    /// Also says how many files it shows.
    async fn filtered(
        self: &Arc<Self>,
        package: &str,
        shape: Shape,
        minds_age: bool,
    ) -> Outcome<(Answer, usize)> {
        let page = self.fetch_page(package, shape, minds_age).await?;
        let dates = if minds_age { self.dates_beside(&page, package).await? } else { Default::default() };
        let media_type = match (self.proxy.layout, &page.rewrite.shape) {
            (Layout::Npm, _) if page.is_short => NPM_SHORT,
            (Layout::Npm, _) => JSON,
            (Layout::Pypi, Shape::Json) => PYTHON_JSON,
            (Layout::Pypi, _) => "text/html; charset=utf-8",
            (Layout::Cargo | Layout::Go, _) => TEXT,
            (Layout::Maven, _) => "application/xml",
        };
        // The upstream may have taken long, so the heads are taken only now.
        let (mut sieve, visit, package) = (Sieve::of(self).await?, self.clone(), package.to_owned());
        page.read(move |rewrite| {
            let (mut out, mut tally) =
                (visit.proxy.shelf.spool(4 * LISTING_BYTES_MAX, "a listing may grow"), Tally::default());
            rewrite(&mut out, &mut |mut file: Listed| {
                file.facts.published = file.facts.published.or(dates.get(&file.file).copied());
                let why = sieve.why_held(&file)?;
                tally.add(&file, why.as_deref());
                visit.remember(&package, file, minds_age);
                Ok(why)
            })?;
            let answer = Answer::of(out, HeaderValue::from_static(media_type))?;
            Ok((Answer { notice: tally.notice(&package), ..answer }, tally.shown))
        })
        .await
    }

    /// Only what a download could not work out by itself is kept.
    pub(super) fn remember(&self, package: &str, file: Listed, minds_age: bool) {
        let is_needed = match self.proxy.layout {
            Layout::Npm => minds_age || file.facts.url != Some(self.usual_tarball(package, &file.file)),
            Layout::Pypi | Layout::Cargo => true,
            Layout::Go | Layout::Maven => false,
        };
        if is_needed {
            self.proxy.memo.put(package, &file.file, file.facts);
        }
    }

    /// Go asks this only where a list gives it nothing, and the answer may be a commit that is in no list.
    async fn latest_module(self: &Arc<Self>, module: &str, minds_age: bool) -> Outcome<(Answer, usize)> {
        let info = async |path: String| {
            let order = Order::get(format!("{}/{}/{path}", self.proxy.upstream.base, escaped_for_go(module)));
            let body = self
                .proxy
                .upstream
                .fetch(
                    order,
                    self.proxy.shelf.spool(super::dates::INFO_BYTES_MAX, "a version's details may be"),
                )
                .await?
                .body;
            let (version, published) = go::read_info(&body.whole()?)?;
            let facts = Facts { published, ..Facts::default() };
            let file =
                Listed { file: version.clone(), readings: vec![(module.into(), Some(version))], facts };
            Outcome::Ok((Sieve::of(self).await?.why_held(&file)?, file.file, body))
        };
        let (mut why, mut version, mut body) = info("@latest".into()).await?;
        if why.is_some() {
            let (list, _) = self.filtered(module, Shape::Whole, minds_age).await?;
            let list =
                with_body(list.body, |body| Ok(String::from_utf8_lossy(&body.whole()?).into_owned())).await?;
            if let Some(other) =
                super::listing::successor(Layout::Go, &version, &Vec::from_iter(list.lines()))
            {
                (why, version, body) = info(format!("@v/{}.info", escaped_for_go(other))).await?;
            }
        }
        match why {
            Some(why) => Err(Failure::new(
                StatusCode::FORBIDDEN,
                "quarantined",
                format!("{module}@{version} is {why}"),
            )),
            None => Ok((Answer::of(body, HeaderValue::from_static(JSON))?, 1)),
        }
    }

    /// The upstream's checksum is of the listing before it was filtered.
    async fn checksum_of(&self, listing: Spool, algorithm: String) -> Outcome<Answer> {
        let mut out = self.small_spool();
        let turn = MEMORY.acquire_many((listing.len().min(LISTING_BYTES_MAX) >> 10) as u32).await;
        with_body(listing, move |listing| {
            let _turn = turn;
            let digest = match algorithm.as_str() {
                "sha1" => hex::encode(sha1::Sha1::digest(listing.whole()?)),
                "sha256" => hex::encode(sha2::Sha256::digest(listing.whole()?)),
                "sha512" => hex::encode(sha2::Sha512::digest(listing.whole()?)),
                _ => return Err(Failure::not_found("a listing has the checksums sha1, sha256 and sha512")),
            };
            out.write_all(digest.as_bytes())?;
            Answer::of(out, HeaderValue::from_static(TEXT))
        })
        .await
    }
}

/// The folder of `GROUP/ARTIFACT`.
pub(super) fn maven_folder(package: &str) -> String {
    package
        .split_once('/')
        .map_or(package.into(), |(group, artifact)| format!("{}/{artifact}", group.replace('.', "/")))
}

impl Tally {
    fn add(&mut self, file: &Listed, why: Option<&str>) {
        match (why, &file.readings[0].1) {
            (Some(why), Some(version)) if self.held.last().is_none_or(|(last, _)| last != version) => {
                self.held.push((version.clone(), why.into()));
            }
            (Some(_), _) => {}
            (None, _) => self.shown += 1,
        }
    }

    /// Listings end with their newest versions, and those are what a person will miss.
    fn notice(&self, package: &str) -> Option<String> {
        let (_, why) = self.held.last()?;
        let named = Vec::from_iter(
            self.held.iter().rev().take_while(|(_, other)| other == why).take(NAMED_IN_NOTICE_MAX),
        );
        let versions = Vec::from_iter(named.iter().map(|(version, _)| version.as_str())).join(", ");
        let others = self.held.len() - named.len();
        let more = if others > 0 { format!(", and {others} more") } else { String::new() };
        Some(format!("Lazaret hides {package}@{versions}: {why}{more}"))
    }
}
