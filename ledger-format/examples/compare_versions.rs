//! Compares versions, so that the format's orders can be checked against a registry's own code.
//!
//! Each line of input is a package type and two versions, with spaces between. Each line of output is `<`, `=` or
//! `>`, or `?` if either has no place in that type's order.

use std::io::{self, BufWriter, Write};

use lazaret_format::internal::VersionOrder;

fn compare(line: &str) -> Option<&'static str> {
    let [ecosystem, left, right] = line.split(' ').collect::<Vec<_>>()[..] else { return None };
    let order = VersionOrder::of(ecosystem)?;
    let found = order.parse(left)?.compare(&order.parse(right)?);
    Some(["<", "=", ">"][(found as i8 + 1) as usize])
}

fn main() -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    for line in io::stdin().lines() {
        writeln!(out, "{}", compare(&line?).unwrap_or("?"))?;
    }
    out.flush()
}
