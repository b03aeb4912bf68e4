//! When versions were published, where their listing does not say: in Go and in Maven.

use std::{collections::HashMap, sync::Arc, time::UNIX_EPOCH};

use axum::http::{Method, header};
use futures_util::{StreamExt, TryStreamExt, stream};
use lazaret_format::Timestamp;

use super::{
    Visit,
    failure::{Outcome, if_found},
    listing::go,
    listings::{Page, maven_folder},
    memo::Facts,
    upstream::Order,
};
use crate::enforce::layout::{Layout, escaped_for_go};

pub(super) const INFO_BYTES_MAX: u64 = 64 << 10;
/// Each takes a request. Those that a listing has before these are of unknown age.
const VERSIONS_DATED_MAX: usize = 2_000;
const REQUESTS_AT_ONCE: usize = 8;

impl Visit {
    /// It is empty for a registry whose listing has the dates itself.
    pub(super) async fn dates_beside(
        self: &Arc<Self>,
        page: &Arc<Page>,
        package: &str,
    ) -> Outcome<HashMap<String, Timestamp>> {
        if ![Layout::Go, Layout::Maven].contains(&self.proxy.layout) {
            return Ok(HashMap::new());
        }
        let versions = page.read(|rewrite| {
            let mut versions = Vec::new();
            rewrite(&mut std::io::sink(), &mut |file| {
                versions.push(file.file);
                Ok(None)
            })?;
            Ok(versions.split_off(versions.len().saturating_sub(VERSIONS_DATED_MAX)))
        });
        let dated = stream::iter(versions.await?).map(|version| {
            let (visit, package) = (self.clone(), package.to_owned());
            async move { Outcome::Ok(visit.date_of(&package, &version).await?.map(|date| (version, date))) }
        });
        let dates: Vec<_> = dated.buffer_unordered(REQUESTS_AT_ONCE).try_collect().await?;
        Ok(dates.into_iter().flatten().collect())
    }

    /// In Go it is the time that the module's details give. In Maven it is when the version's POM was last changed.
    pub(super) async fn date_of(&self, package: &str, version: &str) -> Outcome<Option<Timestamp>> {
        if let Some(facts) = self.proxy.memo.get(package, version) {
            return Ok(facts.published);
        }
        // The version is the upstream's text, and becomes part of a path.
        if version.starts_with('.')
            || !version.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.+~".contains(&byte))
        {
            return Ok(None);
        }
        let (upstream, spool) =
            (&self.proxy.upstream, self.proxy.shelf.spool(INFO_BYTES_MAX, "a version's details may be"));
        let published = if self.proxy.layout == Layout::Go {
            let url =
                format!("{}/{}/@v/{}.info", upstream.base, escaped_for_go(package), escaped_for_go(version));
            let info = if_found(upstream.fetch(Order::get(url), spool).await)?;
            info.map(|info| go::read_info(&info.body.whole()?)).transpose()?.and_then(|(_, time)| time)
        } else {
            let artifact = package.rsplit('/').next().unwrap_or(package);
            let url =
                format!("{}/{}/{version}/{artifact}-{version}.pom", upstream.base, maven_folder(package));
            let pom =
                if_found(upstream.fetch(Order { method: Method::HEAD, ..Order::get(url) }, spool).await)?;
            let changed = pom.and_then(|pom| {
                httpdate::parse_http_date(pom.headers.get(header::LAST_MODIFIED)?.to_str().ok()?).ok()
            });
            changed
                .and_then(|time| time.duration_since(UNIX_EPOCH).ok())
                .filter(|since| !since.is_zero())
                .map(|since| Timestamp(0).plus(since.as_millis() as u64))
        };
        self.proxy.memo.put(package, version, Facts { published, ..Facts::default() });
        Ok(published)
    }
}
