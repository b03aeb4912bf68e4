//! The histories that bundles are made from. An act here is a whole amendment or release.

use lazaret_format::*;

use crate::{act::Act, era::*, scene::*, steps::*, support::*, wish::Wish};

const OTHER: &str = "id:build/other";
const APART: &str = "id:build/apart";

#[derive(Clone, Copy, Debug)]
pub enum Plot {
    Classes,
    Ranges,
    Replacements,
    /// Across the upgrade, that is one of its acts.
    Procedures,
}

impl Plot {
    /// Gives the start, the acts and the requests to ask about.
    pub fn set(self, era: Era) -> (World, Vec<Act>, Vec<Request>) {
        // Every bundle's reader checks the policy, so it has only what is used.
        let mut policy = policy();
        policy.authorities.retain(|name, _| GOVERNORS.contains(&name.as_str()));
        policy.templates.retain(|name, _| ["two-person", "cool-off", "remediated"].contains(&name.as_str()));
        policy.feedback.clear();
        let mut world = era.found(policy);
        let (acts, names) = match self {
            Self::Classes => classes(&mut world, era),
            Self::Ranges => ranges(&mut world),
            Self::Replacements => replacements(&mut world, era),
            Self::Procedures => procedures(&mut world, era),
        };
        (world, acts, names.iter().map(|name| request("install", name).build().unwrap()).collect())
    }
}

fn classes(world: &mut World, era: Era) -> (Vec<Act>, Vec<String>) {
    let quarantine = world.issue_all("platform", &[CLASS], "two-person");
    world.say("platform", classified(PACKAGE, "malware"));
    era.cross(world);
    let exception = Wish::Exception(Terms { until: Some(world.now.plus(30 * DAY)), ..freeing(&[PACKAGE]) });
    let declassify = Correction::Declassify { subject: subject(PACKAGE), class: "malware".into() };
    let acts = vec![
        lifts("the class", quarantine),
        Act::saying("legal", "reports the version", violation(PACKAGE)),
        Act::saying("legal", "classifies the whole package", classified(WHOLE, "malware")),
        Act::new("two except the version", move |world| agree(world, quarantine, &exception)),
        corrects("declassify the version", move |_| Some(declassify.clone())),
        snapshots("the class", vec![subject(CLASS)]),
        snapshots("the version", vec![subject(PACKAGE)]),
        snapshots_listing(ListingKind::Exceptions, PACKAGE),
        corrects("sign the state that the class had before its quarantine", |world| {
            let earlier = Snapshot::of(world, subject(CLASS), 1, world.now).unwrap();
            Some(Correction::Snapshot(Snapshot { size: world.size(), ..earlier }))
        })
        .hopeless(),
    ];
    (acts, vec![PACKAGE.into()])
}

fn ranges(world: &mut World) -> (Vec<Act>, Vec<String>) {
    let quarantine = world.issue_all("platform", &[RANGE], "cool-off");
    let again = Body::Issued(world.issuance(&[RANGE, NEXT], "two-person"));
    let lift_early = move |world: &mut World| {
        let end = world.ledger_time().plus(QUIET_PERIOD);
        at(world, end, |world| obtain(world, quarantine, &Wish::LIFT))
    };
    let acts = vec![
        Act::new("node lifts the range early, so that it lingers", lift_early),
        Act::saying("legal", "holds the range again, and a version", again),
        Act::saying("legal", "reports a version", violation(PACKAGE)),
        corrects("end the lingering", move |_| Some(Correction::EndLingering { quarantine, scopes: 1 })),
        corrects("sweep the range", |world| {
            Some(Correction::Sweep(world.sweep_of("platform", "two-person")))
        }),
        snapshots("the range", vec![subject(RANGE)]),
        snapshots_listing(ListingKind::Ranges, WHOLE),
    ];
    (acts, vec![PACKAGE.into()])
}

fn replacements(world: &mut World, era: Era) -> (Vec<Act>, Vec<String>) {
    let [old, new, paired] = ["old", "new", "paired"].map(file);
    let pair = false_pair("old", "paired");
    let paired_by = world.issue_all("legal", &[&pair], "two-person");
    world.release(paired_by);
    let quarantine = world.issue_all("platform", &[&old], "remediated");
    world.supersede("platform", &old, &new);
    era.cross(world);
    let replaces = |words, old: String, new: String| {
        Act::by("platform", words, move |world| Some(Body::Superseded(world.supersession(&old, &new))))
    };
    let remedy = move |world: &mut World| {
        say(world, "legal", world.verification(quarantine))?;
        obtain(world, quarantine, &Wish::LIFT)
    };
    let acts = vec![
        replaces("replaces the file by one that it was paired with", old.clone(), paired),
        replaces("records the replacement again", old.clone(), new),
        Act::new("legal verifies the replacement, and the file is held anew", remedy),
        corrects("annul the pair", move |_| Some(annul_pair(&pair))),
        corrects("annul the latest supersession", |world| {
            let supersession = latest(world, |body| matches!(body, Body::Superseded(_)))?.citation();
            Some(Correction::AnnulSupersession { supersession })
        }),
        snapshots("both digests", halves(&subject(&old))),
    ];
    (acts, vec![old])
}

fn procedures(world: &mut World, era: Era) -> (Vec<Act>, Vec<String>) {
    let quarantine = world.issue_all("platform", &[OTHER, PACKAGE], "cool-off");
    world.issue_all("platform", &[APART], "two-person");
    let two_person = world.template("two-person");
    let mut acts = vec![
        Act::new("the governors change the procedure", move |world| {
            change_procedure(world, quarantine, two_person)
        }),
        lifts("the quarantine on two subjects", quarantine),
        snapshots("the second subject", vec![subject(PACKAGE)]),
        snapshots("both subjects", vec![subject(OTHER), subject(PACKAGE)]),
        corrects("take a snapshot from just before the change of procedure", |world| {
            let size =
                latest(world, |body| matches!(body, Body::Enacted { procedure: Some(_), .. }))?.index();
            Some(Correction::Snapshot(Snapshot::of(world, subject(PACKAGE), size, world.now).unwrap()))
        }),
    ];
    if era == Era::Across {
        acts.push(Act::new("the governors upgrade the ledger", upgrade));
    }
    (acts, vec![PACKAGE.into(), APART.into()])
}

fn lifts(words: &str, quarantine: Citation) -> Act {
    Act::new(format!("two lift {words}"), move |world| agree(world, quarantine, &Wish::LIFT))
}

fn corrects(words: &str, correction: impl Fn(&World) -> Option<Correction> + 'static) -> Act {
    Act::new(format!("the governors {words}"), move |world| correct(world, correction(world)?))
}

/// All of them are of one size, so that a quarantine which names several ties none to its past.
fn snapshots(words: &str, subjects: Vec<Subject>) -> Act {
    Act::new(format!("the governors take a snapshot of {words}"), move |world| {
        let (size, time) = (world.size(), world.now);
        subjects.iter().try_for_each(|subject| {
            correct(world, Correction::Snapshot(Snapshot::of(world, subject.clone(), size, time).unwrap()))
        })
    })
}

fn snapshots_listing(listing: ListingKind, name: &'static str) -> Act {
    corrects(&format!("take a snapshot of the listing of {listing:?}"), move |world| {
        Some(world.listing_snapshot(listing, name))
    })
}
