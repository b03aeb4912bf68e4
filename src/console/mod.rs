//! The web console, and the regulator's report.

mod amendments;
mod cases;
mod chart;
mod cookies;
mod fields;
mod narrator;
mod pages;
pub(crate) mod report;
mod session;
mod timeline;
mod visit;
mod words;

use std::sync::Arc;

use axum::{
    Router,
    http::{HeaderName, HeaderValue, StatusCode, header},
    response::Response,
    routing::{get, post},
};

use crate::{enforce::hosts::Roster, intake::Intake, node::Node, web::Site};
use pages::{
    case, decision, downloads, hosts, item, overview, policy, quarantine, quarantines, refusals, review,
    search, sign_in, single_sign_on,
};

const STYLE: &str = concat!(include_str!("assets/shared.css"), include_str!("assets/console.css"));
const SAFEGUARDS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; \
         form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

struct Console {
    node: Arc<Node>,
    intake: Arc<Intake>,
    hosts: Arc<Roster>,
    site: Arc<Site>,
    untold: pages::outcome::Untold,
}

/// The state that the sign-in pages take. Others take a [`Visit`](visit::Visit).
type State = axum::extract::State<Arc<Console>>;

pub(crate) fn routes<S>(
    node: Arc<Node>,
    intake: Arc<Intake>,
    hosts: Arc<Roster>,
    site: Arc<Site>,
) -> Router<S> {
    let asset = |media_type: &'static str, text: &'static str| {
        get(async move || ([(header::CONTENT_TYPE, media_type)], text))
    };
    Router::new()
        .route("/", get(overview::show))
        .route("/search", get(search::show))
        .route("/quarantines", get(quarantines::show))
        .route("/quarantines/{id}", get(quarantine::show))
        .route("/quarantines/{id}/bundle", get(downloads::bundle))
        .route("/quarantines/{id}/evidence", get(downloads::evidence))
        .route("/cases", get(case::list))
        .route("/cases/{case}", get(case::show))
        .route("/refusals", get(refusals::show))
        .route("/refusals.csv", get(downloads::refusals))
        .route("/hosts", get(hosts::show))
        .route("/review", get(review::show).post(decision::decide))
        .route("/review/confirm", get(decision::confirm))
        .route("/review/{id}", get(item::show))
        .route("/policy", get(policy::show))
        .route("/sign-in", get(sign_in::show).post(sign_in::enter))
        .route("/sign-in/start", get(single_sign_on::start))
        .route("/sign-in/callback", get(single_sign_on::callback))
        .route("/sign-out", post(sign_in::leave))
        .route("/assets/console.css", asset("text/css; charset=utf-8", STYLE))
        .route(
            "/assets/console.js",
            asset("text/javascript; charset=utf-8", include_str!("assets/console.js")),
        )
        .route("/assets/icon.svg", asset("image/svg+xml", include_str!("assets/icon.svg")))
        .route_layer(axum::middleware::map_response(safeguard))
        .with_state(Arc::new(Console { node, intake, hosts, site, untold: Default::default() }))
}

/// For a browser that asks for a path which does not exist.
pub(crate) async fn no_such_page() -> Response {
    let body = r#"<h1>Not found</h1><p>There is no such page. Check the address, or go to the <a href="/">overview</a>.</p>"#;
    safeguard(visit::Frame { title: "Not found", body, visitor: None }.respond(StatusCode::NOT_FOUND)).await
}

async fn safeguard(mut response: Response) -> Response {
    response.headers_mut().extend(SAFEGUARDS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
