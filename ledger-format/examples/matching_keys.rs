//! Prints the normal form and the keys of names, so that another implementation can be compared with this one.
//!
//! Each line of input is a name as a JSON string. Each line of output has the fields of `vectors/matching.json`,
//! or is `null` for a name that is refused.

use std::io::{self, BufWriter, Write};

use lazaret_format::Subject;
use serde_json::json;

fn main() -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    for line in io::stdin().lines() {
        let name: String = serde_json::from_str(&line?)?;
        let described = name.parse::<Subject>().ok().map(|subject| {
            json!({ "normal": subject, "keys": Vec::from_iter(subject.keys()), "package_key": subject.package_key() })
        });
        writeln!(out, "{}", json!(described))?;
    }
    out.flush()
}
