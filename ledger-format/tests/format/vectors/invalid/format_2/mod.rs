//! Section 17: the faults that only format 2 can have.

mod annexes;
mod corrections;
mod exceptions;
mod grants;
mod lineages;
mod mandates;
mod seals;
mod settings;
mod snapshots;
mod stricter;
mod upgrades;

use super::cases::Cases;

pub fn add(cases: &mut Cases) {
    for add in [
        upgrades::add,
        seals::add,
        settings::add,
        annexes::add,
        mandates::add,
        exceptions::add,
        grants::add,
        corrections::add,
        snapshots::add,
        lineages::add,
        stricter::add,
    ] {
        add(cases);
    }
}
