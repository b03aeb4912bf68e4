//! Decides in its own process: `embed LEDGER_FOLDER FILE` prints the file only under a permit.

use std::{error::Error, io::Write, process::ExitCode};

use lazaret::{Authorizer, Ledger, Permit, Request};

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let [_, folder, path] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: embed LEDGER_FOLDER FILE".into());
    };
    let authorizer = Authorizer::new(Ledger::open(folder)?);

    // The bytes that are judged are the bytes that are used.
    let content = std::fs::read(path)?;
    let request =
        Request::to("read", lazaret::subject_of(content.as_slice())?).actor("embed-example").build()?;
    match authorizer.authorize(&request) {
        Ok(permit) => print(&content, &request, &permit).map(|()| ExitCode::SUCCESS),
        Err(refusal) => {
            eprintln!("refused: {refusal}");
            Ok(ExitCode::FAILURE)
        }
    }
}

/// It takes a `Permit`, so no caller can forget to ask.
fn print(content: &[u8], request: &Request, permit: &Permit) -> Result<(), Box<dyn Error>> {
    if !permit.allows(request) {
        return Err("the permit has expired; ask again".into());
    }
    Ok(std::io::stdout().write_all(content)?)
}
