//! Signing in through a provider: the way there, and the way back.

use std::sync::Arc;

use axum::{
    extract::RawQuery,
    http::{HeaderMap, StatusCode, header},
    response::{AppendHeaders, IntoResponse, Redirect, Response},
};
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use super::sign_in::{form, local_path};
use crate::{
    Error, ErrorKind, Result,
    console::{
        Console, State,
        cookies::Jar,
        fields::Fields,
        session::{Credential, Session},
    },
    env::dates::MINUTE_MS,
    protocol::status::status_of,
    web::provider::{Attempt, Provider},
};

const ATTEMPTS: Jar = Jar { name: "lazaret_attempt_", path: "/sign-in", life_ms: 15 * MINUTE_MS };
/// A longer address would not fit the cookie, so its visitor starts at the overview.
const NEXT_BYTES_MAX: usize = 1_000;
/// Anyone can start a sign-in, and a slow provider must not use up the threads that pages need.
static CALLS: Semaphore = Semaphore::const_new(16);

#[derive(Serialize, Deserialize)]
struct Away {
    attempt: Attempt,
    next: String,
}

/// A browser can have 16 attempts open, as in several tabs, and its cookies never pile up beyond that.
fn suffix_of(attempt: &Attempt) -> String {
    format!("{:.1}", attempt.state)
}

async fn ask<T: Send + 'static>(
    console: &Console,
    call: impl FnOnce(&Provider) -> Result<T> + Send + 'static,
) -> Result<T> {
    let absent = || Error::new(ErrorKind::NotFound, "this server has no sign-in provider; use a token");
    let provider = Option::<Arc<Provider>>::clone(&console.site.provider).ok_or_else(absent)?;
    let turn = CALLS.acquire().await.map_err(Error::unavailable)?;
    console.node.blocking(move |_| call(&provider).inspect(|_| drop(turn))).await
}

fn turn_away(console: &Console, next: &str, error: &Error) -> Response {
    tracing::warn!("a sign-in failed: {error}");
    let status = if error.kind() == ErrorKind::Rejected { StatusCode::FORBIDDEN } else { status_of(error) };
    form(console, status, next, &format!("You are not signed in: {error}."))
}

pub(in crate::console) async fn start(
    console: State,
    headers: HeaderMap,
    RawQuery(query): RawQuery,
) -> Response {
    let query = Fields::parse(&query.unwrap_or_default());
    let next =
        Some(local_path(query.text("next"))).filter(|next| next.len() <= NEXT_BYTES_MAX).unwrap_or("/");
    let started = async {
        let callback = format!("{}/sign-in/callback", console.site.base_url(&headers)?);
        let (url, attempt) = ask(&console, |provider| provider.begin(callback)).await?;
        let cookie =
            ATTEMPTS.store(&console, &headers, &suffix_of(&attempt), &Away { attempt, next: next.into() })?;
        Ok(([(header::SET_COOKIE, cookie)], Redirect::to(url.as_str())).into_response())
    };
    started.await.unwrap_or_else(|error| turn_away(&console, next, &error))
}

pub(in crate::console) async fn callback(
    console: State,
    headers: HeaderMap,
    RawQuery(query): RawQuery,
) -> Response {
    let query = Fields::parse(&query.unwrap_or_default());
    let mut open = ATTEMPTS.open::<Away>(&console, &headers).into_iter().map(|(_, away)| away);
    let Some(Away { attempt, next }) = open.find(|away| away.attempt.state == query.text("state")) else {
        if Session::find(&console, &headers).is_some() {
            return Redirect::to("/").into_response();
        }
        let error =
            Error::rejected("this browser did not start that sign-in, or did so too long ago; start again");
        return turn_away(&console, "/", &error);
    };
    let spent = (header::SET_COOKIE, ATTEMPTS.remove(&console, &headers, &suffix_of(&attempt)));
    let page = match session_for(&console, &headers, attempt, query).await {
        Ok(cookie) => ([(header::SET_COOKIE, cookie)], Redirect::to(&next)).into_response(),
        Err(error) => turn_away(&console, &next, &error),
    };
    (AppendHeaders([spent]), page).into_response()
}

async fn session_for(
    console: &Console,
    headers: &HeaderMap,
    attempt: Attempt,
    query: Fields,
) -> Result<String> {
    let Some(code) = query.get("code") else {
        let said = query.get("error_description").or(query.get("error")).unwrap_or("nothing".into());
        return Err(Error::rejected(format!("the provider sent no code, and said {said:.200}; start again")));
    };
    let person =
        ask(console, move |provider| provider.finish(&attempt, &code, query.get("iss").as_deref())).await?;
    // A token from before such names were kept for people.
    if console.node.tokens().live().iter().any(|token| token.name == person.name) {
        return Err(Error::rejected(format!(
            "a token has the name {}; ask the ledger's operator to revoke it",
            person.name
        )));
    }
    let label = person.label.as_deref().unwrap_or("someone");
    tracing::info!("{label} signed in as {}", person.name);
    Session::begin(console, headers, Credential::Person(person))
}
