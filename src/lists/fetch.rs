//! Reading a list from a URL.

use std::{path::Path, time::Duration};

use reqwest::{Url, redirect::Policy};

use super::{FILE_BYTES_MAX, List, ReadOptions, read_bytes};
use crate::{
    Error, Result,
    client::{http_builder, is_loopback, unreachable},
    env::files,
};

const REDIRECTS_MAX: usize = 5;
const PATIENCE: Duration = Duration::from_secs(600);

/// A login or a query may be a secret, so messages leave them out.
pub(crate) fn label_of(address: &str) -> String {
    Url::parse(address).map_or("the URL".into(), |url| url.origin().ascii_serialization() + url.path())
}

/// Whoever could change a list on its way would choose what is quarantined.
fn is_protected(url: &Url) -> bool {
    url.scheme() == "https" || is_loopback(url)
}

pub(crate) fn fetch(address: &str, options: &ReadOptions) -> Result<List> {
    let read = || {
        let url =
            Url::parse(address).map_err(|_| Error::input("it is malformed; write https://HOST/PATH"))?;
        let mut list = List::new(options.skip_invalid);
        let options = ReadOptions { is_fetched: true, ..options.clone() };
        read_bytes(Path::new(url.path()), super::Bytes::InMemory(download(&url)?), &options, &mut list)?;
        list.require_valid().map(|()| list)
    };
    read().map_err(|error| error.within(label_of(address)))
}

fn download(url: &Url) -> Result<Vec<u8>> {
    if !is_protected(url) {
        return Err(Error::input(
            "plain HTTP can be changed on its way; use https, or download the file and look it over",
        ));
    }
    let is_local = is_loopback(url);
    let redirects = Policy::custom(move |next| match next.previous().len() {
        count if count > REDIRECTS_MAX => next.error(format!("it redirects more than {REDIRECTS_MAX} times")),
        _ if next.url().scheme() == "https" || is_local && is_loopback(next.url()) => next.follow(),
        _ => next.error("it redirects to plain HTTP"),
    });
    let lost = |error: reqwest::Error| unreachable("the list", &error.without_url());
    let builder = http_builder(url.as_str(), None)?.redirect(redirects);
    let client = builder.user_agent(concat!("lazaret/", env!("CARGO_PKG_VERSION"))).build().map_err(lost)?;
    let response = client.get(url.clone()).timeout(PATIENCE).send().map_err(lost)?;
    if response.status() != reqwest::StatusCode::OK {
        return Err(Error::unavailable(format!(
            "the server answered {}; check the address, or try again",
            response.status()
        )));
    }
    let too_large = || {
        Error::input(format!("it is larger than {FILE_BYTES_MAX} bytes; download it, and import it in parts"))
    };
    if response.content_length().is_some_and(|length| length > FILE_BYTES_MAX as u64) {
        return Err(too_large());
    }
    let cut = |error: std::io::Error| {
        Error::unavailable(format!("the download broke off ({}); try again", error.kind()))
    };
    files::read_bounded(response, 0, FILE_BYTES_MAX).map_err(cut)?.ok_or_else(too_large)
}
