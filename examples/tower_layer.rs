//! A web service that follows a ledger, decides locally, and runs its handler only under a permit.
//!
//! `LAZARET_TOKEN=... tower_layer COPY_FOLDER LEDGER_URL LEDGER_ID ADDRESS`, then get `/documents/42`.

use std::error::Error;

use axum::{Router, routing::get};
use lazaret::{Authorizer, Follower, Permit, PermitLayer, Request};

fn main() -> Result<(), Box<dyn Error>> {
    let [_, folder, url, trust, address] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: tower_layer COPY_FOLDER LEDGER_URL LEDGER_ID ADDRESS".into());
    };
    // Starting and dropping a follower both block, so they happen outside the async runtime.
    let follower = Follower::start(folder, url, trust.parse()?, std::env::var("LAZARET_TOKEN").ok())?;

    let permits = PermitLayer::new(Authorizer::new(follower.ledger().clone()), |parts| {
        let number = parts.uri.path().trim_start_matches("/documents/");
        Ok(Request::to("read", format!("id:document/{number}").parse()?).consumer("production").build()?)
    });
    let router = Router::new().route("/documents/{number}", get(document)).route_layer(permits);

    tokio::runtime::Runtime::new()?.block_on(async {
        let listener = tokio::net::TcpListener::bind(address).await?;
        Ok(axum::serve(listener, router).await?)
    })
}

/// It takes the document's name from the permit. Reading the path again could yield another spelling.
async fn document(permit: Permit) -> String {
    format!("the text of {}\n", permit.request().subjects()[0])
}
