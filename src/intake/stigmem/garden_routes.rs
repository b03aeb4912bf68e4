//! The routes that create, show and change gardens.

use axum::{
    http::StatusCode,
    response::{IntoResponse, Response},
};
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
    http::App,
    intake::{
        actors,
        call::{Call, free_text, require},
        failure::{Answer, Cause, Failure},
        item::{INSPECT, Status},
        record::{self, Change, new_id},
        state::State,
    },
    tokens::{Holder, Role},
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

fn render(app: &App, garden: &Garden, members: &[Member]) -> Result<Value> {
    let mut shown = json!(garden.charter);
    shown["id"] = garden.id.as_str().into();
    shown["garden_id"] = format!("stigmem://{}/garden/{}", authority(app)?, garden.charter.slug).into();
    shown["created_by"] = garden.created_by.as_str().into();
    shown["created_at"] = time_text(garden.created).into();
    shown["members"] = members.iter().map(render_member).collect();
    Ok(shown)
}

fn render_member(member: &Member) -> Value {
    json!({ "entity_uri": member.entity, "role": member.role, "added_by": member.added_by, "added_at": time_text(member.added) })
}

fn require_manager(app: &App, holder: &Holder) -> Answer<()> {
    require(holder, &MANAGERS)?;
    actors::authorize_caller(app, holder, INSPECT)
}

fn check_sees(holder: &Holder, garden: &Garden) -> Answer<()> {
    require(holder, &MANAGERS).or_else(|_| garden.check_member(&holder.name))
}

pub(in crate::intake) fn create_garden(app: &App, holder: &Holder, charter: Charter) -> Answer<Value> {
    require_manager(app, holder)?;
    let name = free_text(app, "name", Some(&charter.name), TEXT_CHARACTERS_MAX)?;
    let charter = Charter {
        slug: slug(&charter.slug)?,
        name: name.ok_or_else(|| Failure::invalid("name", "give the garden a name"))?,
        description: free_text(app, "description", charter.description.as_deref(), TEXT_CHARACTERS_MAX)?,
        ..charter
    };
    let _turn = app.intake.structure.write();
    // Its creator will decide on everyone's held facts, so this slug is not for the first comer.
    if charter.slug == app.config.gardens.hold_in
        || State::current(app)?.unclaimed.contains_key(&charter.slug)
    {
        require(holder, &[Role::Moderate])?;
        if !charter.quarantine {
            return Err(Failure::invalid(
                "quarantine",
                "the garden with this slug receives held facts; set it to true",
            ));
        }
    }
    let id = new_id();
    record::commit(
        app,
        &holder.name,
        Vec::new(),
        Change::Garden { id: id.clone(), change: GardenChange::Created(charter) },
    )?;
    let state = State::current(app)?;
    let garden = state.gardens.find(&id)?;
    Ok(render(app, garden, &garden.members)?)
}

pub(super) fn create(app: &App, call: &Call) -> Answer<Response> {
    answer(StatusCode::CREATED, create_garden(app, &call.holder, call.body()?)?)
}

pub(super) fn list(app: &App, call: &Call) -> Answer<Response> {
    require_reader(app, &call.holder)?;
    let state = State::current(app)?;
    let seen = state.gardens.living().filter(|garden| check_sees(&call.holder, garden).is_ok());
    answer(StatusCode::OK, seen.map(|garden| render(app, garden, &[])).collect::<Result<_>>()?)
}

pub(super) fn show(app: &App, call: &Call) -> Answer<Response> {
    require_reader(app, &call.holder)?;
    let state = State::current(app)?;
    let garden = state.gardens.find(call.segment("garden"))?;
    check_sees(&call.holder, garden)?;
    answer(StatusCode::OK, render(app, garden, &garden.members)?)
}

pub(super) fn members(app: &App, call: &Call) -> Answer<Response> {
    require_reader(app, &call.holder)?;
    let state = State::current(app)?;
    let garden = state.gardens.find(call.segment("garden"))?;
    garden.check_member(&call.holder.name)?;
    answer(StatusCode::OK, garden.members.iter().map(render_member).collect())
}

pub(super) fn delete(app: &App, call: &Call) -> Answer<Response> {
    require_manager(app, &call.holder)?;
    let _turn = app.intake.structure.write();
    let (id, pending) = {
        let state = State::current(app)?;
        let garden = state.gardens.find(call.segment("garden"))?;
        garden.check_admin(&call.holder.name)?;
        let is_pending = state
            .held_in(&garden.id)
            .map(|item| Ok(item.standing(app, state.size)?.status == Status::Pending));
        let pending =
            is_pending.map(|is_pending: Result<bool>| is_pending.map(usize::from)).sum::<Result<usize>>()?;
        (garden.id.clone(), pending)
    };
    if pending > 0 {
        record::commit(app, &call.holder.name, Vec::new(), Change::DeletionBlocked { garden: id, pending })?;
        return Err(has_pending_facts());
    }
    record::commit(app, &call.holder.name, Vec::new(), Change::Garden { id, change: GardenChange::Deleted })?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

/// Makes a change to one member, and returns that member if it still is one.
fn change(
    app: &App,
    call: &Call,
    entity: &str,
    change: impl FnOnce(String) -> GardenChange,
) -> Answer<Value> {
    require_manager(app, &call.holder)?;
    let entity = fold_actor(entity).map_err(|error| Failure::invalid("entity_uri", error))?;
    let _turn = app.intake.structure.write();
    let id = State::current(app)?.gardens.find(call.segment("garden"))?.id.clone();
    record::commit(
        app,
        &call.holder.name,
        Vec::new(),
        Change::Garden { id: id.clone(), change: change(entity.clone()) },
    )?;
    Ok(State::current(app)?.gardens.find(&id)?.member(&entity).map_or(Value::Null, render_member))
}

pub(super) fn add_member(app: &App, call: &Call) -> Answer<Response> {
    let NewMember { entity_uri, role } = call.body()?;
    answer(
        StatusCode::CREATED,
        change(app, call, &entity_uri, |entity| GardenChange::MemberAdded { entity, role })?,
    )
}

pub(super) fn change_member(app: &App, call: &Call) -> Answer<Response> {
    let NewRole { role } = call.body()?;
    answer(
        StatusCode::OK,
        change(app, call, call.segment("entity"), |entity| GardenChange::MemberChanged { entity, role })?,
    )
}

pub(super) fn remove_member(app: &App, call: &Call) -> Answer<Response> {
    change(app, call, call.segment("entity"), |entity| GardenChange::MemberRemoved { entity })?;
    Ok(StatusCode::NO_CONTENT.into_response())
}
