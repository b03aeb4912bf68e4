//! One request from someone who has signed in, and the frame around the page that answers it.

use std::sync::Arc;

use askama::Template;
use axum::{
    body::Body,
    extract::FromRequestParts,
    http::{HeaderMap, StatusCode, request::Parts},
    response::{Html, IntoResponse, Response},
};

use super::{
    Console, cookies,
    fields::Fields,
    narrator::Narrator,
    pages::sign_in,
    session::Session,
    words::{Count, render},
};
use crate::{
    Error, Result, View,
    base::text::{joined, shell_word},
    node::{catalogue::Catalogue, tokens::Holder},
    protocol::status::{BadRequest, status_of},
    web::{
        auth::{self, AUDIT, AUDIT_OR_DECIDE, MODERATE},
        extract::read_body,
    },
};

const FORM_BYTES_MAX: usize = 1 << 20;
/// A page reads this many new entries itself, so that people see their own writes at once.
const PAGE_LAG_MAX: u64 = 512;

/// A part of the console: its place in the navigation, and the roles of which a visitor needs one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Section {
    name: &'static str,
    pub path: &'static str,
    roles: u8,
}

pub(super) const OVERVIEW: Section = Section { name: "Overview", path: "/", roles: AUDIT };
pub(super) const QUARANTINES: Section = Section { name: "Quarantines", path: "/quarantines", roles: AUDIT };
pub(super) const REFUSALS: Section = Section { name: "Refusals", path: "/refusals", roles: AUDIT };
pub(super) const HOSTS: Section = Section { name: "Hosts", path: "/hosts", roles: AUDIT };
pub(super) const REVIEW: Section = Section { name: "Review", path: "/review", roles: MODERATE };
pub(super) const POLICY: Section = Section { name: "Policy", path: "/policy", roles: AUDIT };
pub(super) const SEARCH: Section = Section { name: "Search", path: "/search", roles: AUDIT_OR_DECIDE };

#[derive(Clone)]
pub(super) struct Visit {
    pub console: Arc<Console>,
    pub holder: Arc<Holder>,
    /// `None` for a script that sent a bearer token, which may read pages and submit no form.
    pub session: Option<Session>,
    pub query: Fields,
    pub headers: HeaderMap,
}

impl FromRequestParts<Arc<Console>> for Visit {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, console: &Arc<Console>) -> Result<Self, Response> {
        let session = Session::find(console, &parts.headers);
        let holder = session.as_ref().map(|session| session.holder.clone());
        let holder =
            holder.or_else(|| auth::identify(&console.node, parts, auth::bearer(&parts.headers)).ok());
        Ok(Self {
            console: console.clone(),
            holder: holder.ok_or_else(|| sign_in::demand(console, parts))?,
            session,
            query: Fields::parse(parts.uri.query().unwrap_or_default()),
            headers: parts.headers.clone(),
        })
    }
}

/// What goes inside the frame.
pub(super) struct Page {
    title: String,
    body: String,
    status: StatusCode,
}

impl Page {
    pub fn new(title: impl Into<String>, body: &impl Template) -> Result<Self> {
        Ok(Self { title: title.into(), body: render(body)?, status: StatusCode::OK })
    }

    /// For a page that reports `problem` itself, the status that goes with it.
    pub fn despite(self, problem: Option<&Error>) -> Self {
        Self { status: problem.map_or(self.status, status_of), ..self }
    }
}

#[derive(Default, Template)]
#[template(config = "src/console/askama.toml", path = "frame.html")]
pub(super) struct Frame<'a> {
    pub title: &'a str,
    pub body: &'a str,
    pub visitor: Option<Visitor<'a>>,
}

pub(super) struct Visitor<'a> {
    name: &'a str,
    /// What a person's provider calls them.
    label: Option<&'a str>,
    roles: String,
    csrf: String,
    /// The sections that they may see, and whether each is the current one.
    sections: Vec<(Section, bool)>,
    has_search_box: bool,
    /// Entries that the catalogue has yet to read.
    lag: Count,
    /// What the page may leave out, if this node has lost touch with the ledger.
    stale: Option<String>,
}

impl Frame<'_> {
    pub fn respond(&self, status: StatusCode) -> Response {
        render(self).map(|page| (status, Html(page))).into_response()
    }
}

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "problem.html")]
struct Problem<'a> {
    title: &'a str,
    error: &'a Error,
}

/// The fields of a form that one of the console's own pages sent.
pub(super) async fn read_form(
    console: &Console,
    headers: &HeaderMap,
    body: Body,
) -> Result<Fields, BadRequest> {
    if cookies::is_cross_origin(console, headers) {
        return Err(forbidden("this form was sent from another site; open the console and use its own"));
    }
    Ok(Fields::parse(&String::from_utf8_lossy(&read_body(body, FORM_BYTES_MAX).await?)))
}

pub(super) fn check_secret(session: Option<&Session>, form: &Fields) -> Result<(), BadRequest> {
    if session.is_some_and(|session| session.accepts(form.text("csrf"))) {
        return Ok(());
    }
    Err(forbidden(
        "this form is not from your present session, so nothing was done; reload its page and try again",
    ))
}

fn forbidden(message: impl std::fmt::Display) -> BadRequest {
    BadRequest(StatusCode::FORBIDDEN, Error::rejected(message))
}

impl Visit {
    pub fn may_see(&self, section: Section) -> bool {
        auth::require(&self.holder, section.roles).is_ok()
    }

    pub fn require(&self, section: Section) -> Result<(), BadRequest> {
        if self.may_see(section) {
            return Ok(());
        }
        let roles = auth::role_names(section.roles);
        Err(forbidden(format!("this page needs the role {roles}; ask the ledger's operator for it")))
    }

    pub fn csrf(&self) -> String {
        self.session.as_ref().map(|session| session.csrf.to_string()).unwrap_or_default()
    }

    /// A submitted form, which must carry this session's secret.
    pub async fn form(&self, body: Body) -> Result<Fields, BadRequest> {
        let form = read_form(&self.console, &self.headers, body).await?;
        check_secret(self.session.as_ref(), &form).map(|()| form)
    }

    pub fn catalogue(&self) -> &Catalogue {
        self.console.node.catalogue()
    }

    pub fn narrator<'a>(&'a self, view: &'a View) -> Narrator<'a> {
        Narrator {
            history: view,
            redactor: self.console.node.redactor(),
            now: self.console.node.ledger().clock().now(),
        }
    }

    /// A command line that reaches this ledger from another machine.
    pub fn command(&self, view: &View, arguments: &str) -> String {
        let url = shell_word(&cookies::own_url(&self.console, &self.headers));
        format!("lazaret {arguments} --ledger {url} --trust {}", view.ledger())
    }

    /// Answers with the page that `build` makes from the newest state, if the visitor may see `section`.
    pub async fn show(
        self,
        section: Section,
        build: impl Fn(&Self, &View) -> Result<Page> + Send + 'static,
    ) -> Response {
        if let Err(denial) = self.require(section) {
            return self.refuse(denial);
        }
        let visit = self.clone();
        let built = self.console.node.read(move |view| {
            let lag = visit.catalogue().approach(view, PAGE_LAG_MAX)?;
            Ok(visit.frame(Some(section), &build(&visit, view)?, lag))
        });
        built.await.unwrap_or_else(|error| self.refuse(error.into()))
    }

    /// Says what went wrong, inside the frame.
    pub fn refuse(&self, BadRequest(status, error): BadRequest) -> Response {
        let title = match status {
            StatusCode::FORBIDDEN | StatusCode::UNPROCESSABLE_ENTITY => "Not permitted",
            StatusCode::NOT_FOUND => "Not found",
            StatusCode::SERVICE_UNAVAILABLE => "The ledger is unavailable",
            _ => "That did not work",
        };
        Page::new(title, &Problem { title, error: &error })
            .map(|page| self.frame(None, &Page { status, ..page }, 0))
            .into_response()
    }

    fn frame(&self, current: Option<Section>, page: &Page, lag: u64) -> Response {
        let sections = [OVERVIEW, QUARANTINES, REFUSALS, HOSTS, REVIEW, POLICY]
            .into_iter()
            .filter(|section| self.may_see(*section));
        let visitor = Visitor {
            name: &self.holder.name,
            label: self.holder.label.as_deref(),
            roles: joined(self.holder.roles.iter().map(|role| role.name())),
            csrf: self.csrf(),
            sections: sections.map(|section| (section, Some(section) == current)).collect(),
            has_search_box: self.may_see(SEARCH) && current != Some(SEARCH),
            stale: self.console.node.ledger().staleness(),
            lag: Count(lag),
        };
        Frame { title: &page.title, body: &page.body, visitor: Some(visitor) }.respond(page.status)
    }
}
