//! The routes that create, show and change gardens.

use axum::http::StatusCode;
use lazaret_format::fold_actor;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    MANAGERS, answer, authority,
    garden::{Charter, Garden, GardenChange, Member, MemberRole, slug},
    require_reader, time_text,
};
use crate::{
    Result,
    intake::{
        Intake, actors,
        call::{Call, Reply, free_text, require},
        failure::{Answer, Cause, Failure},
        item::{INSPECT, Status},
        record::{self, Change},
        roll::Roll,
        state::State,
    },
    node::tokens::{Holder, Role},
};

const TEXT_CHARACTERS_MAX: usize = 2_048;

#[derive(Deserialize)]
struct NewMember {
    entity_uri: String,
    #[serde(default)]
    role: MemberRole,
}

#[derive(Deserialize)]
struct NewRole {
    role: MemberRole,
}

pub(in crate::intake) fn has_pending_facts() -> Failure {
    Failure::conflict("the garden still holds pending facts; promote or reject them first")
        .because(Cause::HasPendingFacts)
}

fn render(intake: &Intake, garden: &Garden, members: &[Member]) -> Result<Value> {
    let mut shown = json!(garden.charter);
    shown["id"] = garden.id.as_str().into();
    shown["garden_id"] = format!("stigmem://{}/garden/{}", authority(intake)?, garden.charter.slug).into();
    shown["created_by"] = garden.created_by.as_str().into();
    shown["created_at"] = time_text(garden.created).into();
    shown["members"] = members.iter().map(render_member).collect();
    Ok(shown)
}

fn render_member(member: &Member) -> Value {
    json!({ "entity_uri": member.entity, "role": member.role, "added_by": member.added_by, "added_at": time_text(member.added) })
}

fn require_manager(intake: &Intake, holder: &Holder) -> Answer<()> {
    require(holder, &MANAGERS)?;
    actors::authorize_caller(intake, holder, INSPECT)
}

fn check_sees(holder: &Holder, garden: &Garden) -> Answer<()> {
    require(holder, &MANAGERS).or_else(|_| garden.check_member(&holder.name))
}

pub(in crate::intake) fn create_garden(intake: &Intake, holder: &Holder, charter: Charter) -> Answer<Value> {
    require_manager(intake, holder)?;
    let name = free_text(intake, "name", Some(&charter.name), TEXT_CHARACTERS_MAX)?;
    let charter = Charter {
        slug: slug(&charter.slug)?,
        name: name.ok_or_else(|| Failure::invalid("name", "give the garden a name"))?,
        description: free_text(intake, "description", charter.description.as_deref(), TEXT_CHARACTERS_MAX)?,
        ..charter
    };
    let _turn = intake.structure.write();
    // Its creator will decide on everyone's held facts, so this slug is not for the first comer.
    if charter.slug == intake.garden_settings.hold_in || State::current(intake)?.is_awaited(&charter.slug)? {
        require(holder, &[Role::Moderate])?;
        if !charter.quarantine {
            return Err(Failure::invalid(
                "quarantine",
                "the garden with this slug receives held facts; set it to true",
            ));
        }
    }
    let id = intake.new_id();
    record::commit(
        intake,
        &holder.name,
        Vec::new(),
        Change::Garden { id: id.clone(), change: GardenChange::Created(charter) },
    )?;
    let state = State::current(intake)?;
    let garden = state.gardens.find(&id)?;
    Ok(render(intake, garden, &garden.members)?)
}

pub(crate) fn create(intake: &Intake, call: &Call) -> Answer<Reply> {
    answer(StatusCode::CREATED, create_garden(intake, &call.holder, call.body()?)?)
}

pub(crate) fn list(intake: &Intake, call: &Call) -> Answer<Reply> {
    require_reader(intake, &call.holder)?;
    let state = State::current(intake)?;
    let seen = state.gardens.living().filter(|garden| check_sees(&call.holder, garden).is_ok());
    answer(StatusCode::OK, seen.map(|garden| render(intake, garden, &[])).collect::<Result<_>>()?)
}

pub(crate) fn show(intake: &Intake, call: &Call) -> Answer<Reply> {
    require_reader(intake, &call.holder)?;
    let state = State::current(intake)?;
    let garden = state.gardens.find(call.segment("garden"))?;
    check_sees(&call.holder, garden)?;
    answer(StatusCode::OK, render(intake, garden, &garden.members)?)
}

pub(crate) fn members(intake: &Intake, call: &Call) -> Answer<Reply> {
    require_reader(intake, &call.holder)?;
    let state = State::current(intake)?;
    let garden = state.gardens.find(call.segment("garden"))?;
    garden.check_member(&call.holder.name)?;
    answer(StatusCode::OK, garden.members.iter().map(render_member).collect())
}

pub(crate) fn delete(intake: &Intake, call: &Call) -> Answer<Reply> {
    require_manager(intake, &call.holder)?;
    let _turn = intake.structure.write();
    let (id, pending) = {
        let state = State::to_list(intake)?;
        let garden = state.gardens.find(call.segment("garden"))?;
        garden.check_admin(&call.holder.name)?;
        let (mut roll, mut pending) = (Roll::of(intake, &state)?, 0);
        for listed in state.cohorts()? {
            let (number, cohort) = listed?;
            if state.is_held_in(&cohort, &garden.id) {
                pending +=
                    roll.tally(number, &cohort)?.count(|stage| stage.status() == Status::Pending) as usize;
            }
        }
        (garden.id.clone(), pending)
    };
    if pending > 0 {
        record::commit(
            intake,
            &call.holder.name,
            Vec::new(),
            Change::DeletionBlocked { garden: id, pending },
        )?;
        return Err(has_pending_facts());
    }
    record::commit(
        intake,
        &call.holder.name,
        Vec::new(),
        Change::Garden { id, change: GardenChange::Deleted },
    )?;
    Ok(Reply::NO_CONTENT)
}

/// Makes a change to one member, and returns that member if it still is one.
fn change(
    intake: &Intake,
    call: &Call,
    entity: &str,
    change: impl FnOnce(String) -> GardenChange,
) -> Answer<Value> {
    require_manager(intake, &call.holder)?;
    let entity = fold_actor(entity).map_err(|error| Failure::invalid("entity_uri", error))?;
    let _turn = intake.structure.write();
    let id = State::current(intake)?.gardens.find(call.segment("garden"))?.id.clone();
    record::commit(
        intake,
        &call.holder.name,
        Vec::new(),
        Change::Garden { id: id.clone(), change: change(entity.clone()) },
    )?;
    Ok(State::current(intake)?.gardens.find(&id)?.member(&entity).map_or(Value::Null, render_member))
}

pub(crate) fn add_member(intake: &Intake, call: &Call) -> Answer<Reply> {
    let NewMember { entity_uri, role } = call.body()?;
    answer(
        StatusCode::CREATED,
        change(intake, call, &entity_uri, |entity| GardenChange::MemberAdded { entity, role })?,
    )
}

pub(crate) fn change_member(intake: &Intake, call: &Call) -> Answer<Reply> {
    let NewRole { role } = call.body()?;
    answer(
        StatusCode::OK,
        change(intake, call, call.segment("entity"), |entity| GardenChange::MemberChanged { entity, role })?,
    )
}

pub(crate) fn remove_member(intake: &Intake, call: &Call) -> Answer<Reply> {
    change(intake, call, call.segment("entity"), |entity| GardenChange::MemberRemoved { entity })?;
    Ok(Reply::NO_CONTENT)
}
