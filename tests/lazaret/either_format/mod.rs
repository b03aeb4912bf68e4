//! What was written for the first release gives the same results on a ledger of either format.

mod program;
mod script;

use crate::support::Site;

/// A ledger in format 1 and one in format 2, each of two entries, so that later entries have the same indexes.
fn both() -> [Site; 2] {
    let [first, second] = [" --format 1", ""].map(|option| {
        let site = Site::empty();
        site.run(0, &format!("init --authority ana=ana.pub ben=ben.pub cy=cy.pub{option}"));
        site
    });
    first.write("dns.log", "2026-03-01T12:00:00Z gate dnsmasq[81]: query[A] invoice.zip from 192.0.2.7\n");
    first.run(0, "dns dns.log");
    for (site, format) in [(&first, 1), (&second, 2)] {
        assert!(site.size() == 2 && site.json(0, "head")["format"] == format);
    }
    [first, second]
}
