//! Checking a bundle as [`Bundle::verify`] does, but each statement's signature only once.

use std::{cell::RefCell, collections::HashMap};

use lazaret_format::*;

use crate::support::World;

thread_local! {
    /// By the hash of all of a statement's bytes, its signature included.
    static CHECKED: RefCell<HashMap<Hash, Option<Authentic<Statement>>>> = RefCell::default();
}

pub fn read(world: &World, bundle: &Bundle) -> Result<Proven, String> {
    let checked = bundle.check(world.chain.ledger(), authenticate);
    checked.and_then(Proven::check_threshold).map_err(|error| error.to_string())
}

fn authenticate(statements: Vec<Statement>) -> Vec<Option<Authentic<Statement>>> {
    CHECKED.with_borrow_mut(|checked| {
        let check = |statement: Statement| {
            let known = checked.entry(Hash::of_content(statement.bytes()));
            known.or_insert_with(|| Statement::authenticate(vec![statement]).remove(0)).clone()
        };
        statements.into_iter().map(check).collect()
    })
}
