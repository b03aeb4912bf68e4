//! An honest ledger with something of each kind that one key could spoil.

use lazaret_format::*;

use crate::{era::*, scene::CLASS, steps::halves, support::*};

pub const CLEAN: &str = "pkg:npm/clean@1.0.0";
pub const TOOL: &str = "pkg:npm/tool@1.0.0";
/// In format 2 an exception frees it.
pub const FIXED_TOOL: &str = "pkg:npm/tool@2.0.0";
pub const COOLING: &str = "id:build/cooling";
pub const SUBMITTED: &str = "id:fact/submitted";
pub const ANOTHER_ITEM: &str = "id:fact/another";

pub struct Estate {
    pub world: World,
    /// On [`PACKAGE`], from `install`, until it is remediated.
    pub version: Citation,
    /// On every version of [`TOOL`], from `install`, until two approve.
    pub package: Citation,
    /// On [`COOLING`] and [`SUBMITTED`]. Their procedures need no second key.
    pub cooling: Citation,
    pub intake: Citation,
}

impl Estate {
    /// The file `second` also replaces `first`, and one digest of `third` is in a held class.
    pub fn found(era: Era) -> Self {
        let mut world = era.found(wider_policy());
        let mut hold_install = |name, template| {
            let issuance = Issuance { scope: actions(["install"]), ..world.issuance(&[name], template) };
            world.say("platform", Body::Issued(issuance))
        };
        let version = hold_install(PACKAGE, "remediated");
        let package = hold_install("pkg:npm/tool", "two-person");
        if era == Era::Two {
            world.except(package, &freeing(&[FIXED_TOOL]));
        }
        world.issue_all("platform", &[CLASS], "two-person");
        world.say("platform", classified(&halves(&subject(&file("third")))[0].to_string(), "malware"));
        world.supersede("platform", &file("first"), &file("second"));
        let cooling = world.issue_all("platform", &[COOLING], "cool-off");
        let intake = world.say("node", world.intake_hold(SUBMITTED, "moderated"));
        Self { world, version, package, cooling, intake }
    }
}
