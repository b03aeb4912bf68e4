//! Serving a file: it is spooled whole, and no byte of it is sent without permits for its name, its age and its digests.

use std::sync::Arc;

use axum::http::{HeaderValue, header};
use lazaret_format::{Request, Subject};

use super::{
    Answer, NEW_RELEASE, Visit,
    failure::{Failure, Outcome, if_found},
    listing::{Shape, cargo, maven, npm, pypi},
    memo::Facts,
    sieve::Sieve,
    spool::Spool,
    upstream::Order,
    with_body,
};
use crate::{
    enforce::layout::{Kind, Layout, Reading, Target},
    subject_of,
};

/// A file that a client asks for.
struct Wanted {
    readings: Vec<Reading>,
    /// The names by which a listing knows its package and it.
    package: String,
    file: String,
    /// What follows that file's name, such as `.metadata`.
    suffix: String,
    /// Set if only its listing says where it is.
    is_only_listed: bool,
}

impl Visit {
    fn wanted(&self, target: &Target) -> Outcome<Wanted> {
        let (name, version) = &target.readings[0];
        let mut wanted = Wanted {
            readings: target.readings.clone(),
            package: self.listed_name(name),
            file: version.clone().unwrap_or_default(),
            suffix: String::new(),
            is_only_listed: false,
        };
        if self.proxy.layout == Layout::Pypi {
            let (folder, whole) = target.path.trim_end_matches('/').rsplit_once('/').unwrap_or_default();
            let (file, suffix) = whole
                .split_at(whole.rfind('.').filter(|_| target.kind == Kind::Detail).unwrap_or(whole.len()));
            (wanted.file, wanted.suffix) = (file.into(), suffix.into());
            if let Some(project) = folder.strip_prefix(pypi::FILES).filter(|project| !project.contains('/')) {
                wanted.readings = pypi::readings_on_page(project, file)
                    .ok_or_else(|| Failure::not_found("that is no package's file"))?;
                (wanted.package, wanted.is_only_listed) = (self.listed_name(project), true);
            }
        }
        Ok(wanted)
    }

    pub(super) async fn download(self: &Arc<Self>, target: &Target) -> Outcome<Answer> {
        let wanted = self.wanted(target)?;
        let by_name = self.by_name(&wanted.readings)?;
        let name = || by_name.subjects()[0].to_string();
        let is_download = target.kind == Kind::Download;
        let mut is_exempt = self.proxy.layout == Layout::Maven && maven::describes_version(&target.path);
        // What is held by its name is not even fetched.
        if !is_exempt {
            self.permit(&by_name, name).await.map(drop)?;
        }
        let mut facts = self
            .proxy
            .memo
            .get(&wanted.package, &wanted.file)
            .filter(|_| is_download || wanted.is_only_listed);
        if is_download && !is_exempt {
            self.check_age(&wanted, &mut facts, &name).await?;
        }
        let body = self.fetch_file(target, &wanted, facts.clone()).await?;
        // Maven reads the POM of every version in the graph, even of one that another version replaces.
        is_exempt &= !is_download || (!body.is_on_disk() && maven::only_describes(&body.whole()?));
        let (body, digests) =
            with_body(body, |body| Ok(subject_of(body.reader_from(0)).map(|digests| (body, digests))?))
                .await?;
        let Subject::File { blake3: tag, .. } = digests else {
            return Err(Failure::of_upstream("the file has no digests"));
        };
        // A quarantine may have come while the file did.
        if !is_exempt {
            self.permit(&by_name, name).await.map(drop)?;
        }
        if is_download && !is_exempt {
            self.check_age(&wanted, &mut facts, &name).await?;
        }
        self.permit(&self.by_digest(digests)?, || format!("the file of {}", name())).await.map(drop)?;
        Ok(Answer {
            body,
            media_type: HeaderValue::from_static("application/octet-stream"),
            tag,
            notice: None,
        })
    }

    /// It looks up the date only if that could matter.
    async fn check_age(
        self: &Arc<Self>,
        wanted: &Wanted,
        facts: &mut Option<Facts>,
        name: &(dyn Fn() -> String + Sync),
    ) -> Outcome<()> {
        if self.proxy.new_for_ms.is_none() || !Sieve::of(self).await?.minds_age(&wanted.package)? {
            return Ok(());
        }
        if facts.as_ref().is_none_or(|facts| facts.published.is_none()) {
            *facts = self.look_up(wanted).await?;
        }
        let published = facts.as_ref().and_then(|facts| facts.published);
        if !self.is_young(published, self.node.ledger().clock().now()) {
            return Ok(());
        }
        let request: Request = self.as_young(&wanted.readings[0])?;
        let label = || match published {
            Some(time) => format!("{}, a {NEW_RELEASE} of {:.16}Z,", name(), time.to_string()),
            None => format!("{}, a {NEW_RELEASE} since the upstream gives it no date,", name()),
        };
        self.permit(&request, label).await.map(drop)
    }

    /// What the upstream says of the file now. `None` if it lists no such file.
    async fn look_up(self: &Arc<Self>, wanted: &Wanted) -> Outcome<Option<Facts>> {
        if [Layout::Go, Layout::Maven].contains(&self.proxy.layout) {
            return Ok(Some(Facts {
                published: self.date_of(&wanted.package, &wanted.file).await?,
                ..Facts::default()
            }));
        }
        let Some(page) = if_found(self.fetch_page(&wanted.package, Shape::Whole, true).await)? else {
            return Ok(None);
        };
        let name = wanted.file.clone();
        let found = page.read(move |rewrite| {
            let mut found = None;
            rewrite(&mut std::io::sink(), &mut |file| {
                if file.file == name {
                    found = Some(file.facts);
                }
                Ok(None)
            })?;
            Ok(found)
        });
        Ok(found.await?.inspect(|facts| self.proxy.memo.put(&wanted.package, &wanted.file, facts.clone())))
    }

    pub(super) fn usual_tarball(&self, package: &str, version: &str) -> String {
        format!("{}{}", self.proxy.upstream.base, npm::tarball_path(package, version))
    }

    /// Tries where the file is known to be or usually is, and then where its listing says now.
    async fn fetch_file(
        self: &Arc<Self>,
        target: &Target,
        wanted: &Wanted,
        facts: Option<Facts>,
    ) -> Outcome<Spool> {
        let fetch = async |url: &str| {
            let order = Order::get(url).with(header::ACCEPT_ENCODING, "identity");
            let spool = self.proxy.shelf.spool(self.proxy.download_bytes_max, "`download_max`");
            self.proxy.upstream.fetch(order, spool).await.map(|fetched| fetched.body)
        };
        // A mirror often lists its public name, or the registry's, and serves the file itself too.
        let mut facts = facts.unwrap_or_default();
        facts.url = facts.url.filter(|url| self.proxy.upstream.may_fetch(url));
        let first = self.url_of(target, wanted, facts).await?;
        let failure = match &first {
            Some(url) => match fetch(url).await {
                Err(failure) => failure,
                fetched => return fetched,
            },
            None => Failure::not_found("the upstream does not list that file"),
        };
        // A remembered address may have been signed for a short time.
        let may_have_moved =
            first.is_none() || failure.is_not_found() || (wanted.is_only_listed && failure.is_denied());
        let is_listed = wanted.is_only_listed
            || (target.kind == Kind::Download && [Layout::Npm, Layout::Cargo].contains(&self.proxy.layout));
        if !may_have_moved || !is_listed {
            return Err(failure);
        }
        let Some(facts) = self.look_up(wanted).await? else { return Err(failure) };
        match self.url_of(target, wanted, facts).await? {
            Some(url) if first.as_ref() != Some(&url) => fetch(&url).await,
            _ => Err(failure),
        }
    }

    /// `None` if that takes facts which are not at hand.
    async fn url_of(&self, target: &Target, wanted: &Wanted, facts: Facts) -> Outcome<Option<String>> {
        let same_path = || format!("{}{}", self.root(), target.path);
        Ok(match self.proxy.layout {
            Layout::Npm if target.kind == Kind::Download => Some(facts.url.unwrap_or_else(same_path)),
            Layout::Pypi if wanted.is_only_listed => facts.url.map(|url| match url.split_once('?') {
                Some((path, query)) => format!("{path}{}?{query}", wanted.suffix),
                None => url + &wanted.suffix,
            }),
            Layout::Cargo => cargo::download_url(
                &self.cargo_config().await?.dl,
                &wanted.readings[0].0,
                &wanted.file,
                facts.sha256,
            ),
            _ => Some(same_path()),
        })
    }
}
