//! The verifier, its answers and the report, for a page in a browser.
//!
//! The checks are `lazaret-format`'s. The words and the report are the command's own source files, compiled here under
//! the paths that they have there, so that the two cannot disagree. Such a file must need no operating system.

#![cfg(target_family = "wasm")]
// The shared files also hold what only the command uses.
#![allow(dead_code, unused_imports)]

mod audited;
mod host;
mod requests;

use audited::Audited as View;
use base::error::{Error, ErrorKind, Result};

#[path = "../../../src/base"]
mod base {
    pub(crate) mod digests;
    pub(crate) mod encoding;
    pub(crate) mod error;
    pub(crate) mod json;
    pub(crate) mod text;
}

#[path = "../../../src/env"]
mod env {
    pub(crate) use crate::host as clock;
    pub(crate) mod dates;
}

#[path = "../../../src/names/mod.rs"]
mod names;

#[path = "../../../src/ledger"]
mod ledger {
    pub(crate) mod audit {
        mod opening;
        pub(crate) use opening::{Reader, open};

        pub(crate) use crate::audited::Audited;
    }
    pub(crate) mod log;
    pub(crate) mod permits {
        pub(crate) mod batch;
    }
    pub(crate) mod policy_file {
        mod render;
        mod whole;
        pub(crate) use whole::WholePolicy;
    }
    pub(crate) mod redaction {
        mod rules;
        pub(crate) use rules::Redactor;
    }
}

#[path = "../../../src/inspect/mod.rs"]
mod inspect;

#[path = "../../../src/protocol"]
mod protocol {
    pub(crate) mod saved;
}

#[path = "../../../src/node"]
mod node {
    pub(crate) mod catalogue {
        mod holds;
        mod stages;
        mod tally;
        pub(crate) use holds::Holds;
        pub(crate) use stages::stages_after;
        pub(crate) use tally::Tally;
    }
}

#[path = "../../../src/console"]
mod console {
    mod amendments;
    mod cases;
    mod chart;
    mod narrator;
    pub(crate) mod report;
    mod timeline;
    pub(crate) mod words;
}

#[path = "../../../src/cli"]
mod cli {
    mod brief;
    pub(crate) mod verify {
        pub(crate) mod findings;
        mod holding;
    }
}
