//! Asks a running server whether some things may be installed.
//!
//! ```sh
//! cargo run --example ask -- .lazaret pkg:npm/left-pad@1.3.0
//! LAZARET_TRUST=ID LAZARET_TOKEN=TOKEN cargo run --example ask -- https://lazaret.example.org pkg:npm/left-pad@1.3.0
//! ```

use std::{env, process::ExitCode, time::Duration};

use lazaret::{Client, Request};

fn main() -> Result<ExitCode, Box<dyn std::error::Error>> {
    let mut arguments = env::args().skip(1);
    let place = arguments.next().ok_or("give a ledger's folder or its server's URL, and then subjects")?;
    let client = if place.contains("://") {
        Client::at_url(&place, env::var("LAZARET_TRUST")?.parse()?, env::var("LAZARET_TOKEN")?)?
    } else {
        Client::at_folder(&place)?
    };
    let mut requests = Vec::new();
    for name in arguments {
        requests.push(Request::to("install", name.parse()?).actor("example").build()?);
    }
    let mut exit = ExitCode::SUCCESS;
    let decisions = client.with_deadline(Duration::from_secs(30)).authorize_all(&requests);
    for (request, decision) in requests.iter().zip(decisions) {
        match decision {
            Ok(_) => println!("allowed {}", request.subjects()[0]),
            Err(refusal) => {
                println!("{} {}", refusal.reason.code(), request.subjects()[0]);
                eprintln!("{refusal}");
                exit = ExitCode::FAILURE;
            }
        }
    }
    Ok(exit)
}
