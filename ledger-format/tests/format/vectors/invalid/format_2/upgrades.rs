//! Section 17: "Moving to it", "Versions" and "The way to a later format".

use lazaret_format::{internal::Unsigned, *};

use crate::{
    support::*,
    vectors::invalid::{cases::*, founding::alone},
};

pub fn add(cases: &mut Cases) {
    for add in [upgrades, versions, foundings, later_formats] {
        add(cases);
    }
}

fn upgrades(cases: &mut Cases) {
    let asking = || World::committed_to(policy(), &Settings::default());
    cases.said("upgrade-by-a-governor", "node-only", &asking(), "legal", Body::Upgraded);
    let after = |mut world: World, step: fn(&mut World)| {
        step(&mut world);
        world
    };
    let draft = |world: &mut World| {
        world.amend(|policy| policy.evidence.extend([("lazaret-format-2-draft-2".into(), words([]))]))
    };
    let proposed = |world: &mut World| {
        world.propose(&GOVERNORS, world.changed_policy(ask_for_format_2));
    };
    for (name, world) in [
        ("that-nobody-enacted", World::new()),
        ("that-was-only-proposed", after(World::new(), proposed)),
        ("on-the-marker-of-a-draft", after(World::new(), draft)),
        ("an-entry-late", after(asking(), |world| _ = world.say("node", noted("audit")))),
        ("for-the-second-time", after(World::upgraded(), |world| world.amend(add_an_action))),
    ] {
        cases.said(&format!("upgrade-{name}"), "upgrade", &world, "node", Body::Upgraded);
    }
}

fn versions(cases: &mut Cases) {
    let in_format = |format, world: &World, body| {
        let (last, statement) = (world.chain.last(), world.statement("node", body));
        Forgery::on(world).joining(Event::in_format(
            format,
            world.size(),
            last.hash(),
            world.now,
            statement,
            None,
        ))
    };
    let head_in = |format, world: &World| {
        Head::sign_in(format, &key("node"), &policy().origin, world.chain.position(), world.now)
    };
    for (format, world, when) in
        [(Format::Two, World::new(), "before"), (Format::One, World::upgraded(), "after")]
    {
        let name = |what| format!("{what}-of-format-{format}-{when}-the-upgrade");
        cases.forged(&name("entry"), "format", in_format(format, &world, noted("audit")));
        cases.head(&name("head"), "format", &world, &head_in(format, &world));
    }

    let world = World::new();
    let note = world.unsigned(public("node"), noted("audit"), None).sign(&key("node"));
    cases.stated("statement-of-format-2-before-the-upgrade", "format", &world, note.into_inner());
    let range = Body::Issued(world.issuance(&[RANGE], "two-person"));
    cases.said("range-before-the-upgrade", "format", &world, "security", range);
    let asking = World::committed_to(policy(), &Settings::default());
    cases.forged(
        "upgrade-in-an-entry-of-format-1",
        "format",
        in_format(Format::One, &asking, Body::Upgraded),
    );
    cases.head("head-of-format-2-with-the-upgrade-due", "format", &asking, &head_in(Format::Two, &asking));
}

fn foundings(cases: &mut Cases) {
    for (name, entry, statement) in
        [("statement", Format::One, Format::Two), ("entry", Format::Two, Format::One)]
    {
        let said = Body::Founded { policy: policy().into() }.into();
        let unsigned = Unsigned::new(statement, public("node"), Hash::ZERO, uuid(FOUNDED, 0), FOUNDED, said);
        let event =
            Event::in_format(entry, 0, Hash::ZERO, FOUNDED, unsigned.sign(&key("node")).into_inner(), None);
        alone(cases, &format!("founding-{name}-of-format-2"), "format", event);
    }
}

fn later_formats(cases: &mut Cases) {
    let mut world = World::upgraded();
    let format = |version| Change::Format { version, terms: Bytes::default() };
    for version in [0, 2] {
        cases.proposed(
            &format!("later-format-with-the-version-{version}"),
            "later-format",
            &world,
            format(version),
        );
    }
    let enactment = ripen(&mut world, format(3));
    cases.said("later-format-enacted-in-format-2", "later-format", &world, "legal", enactment);
}
