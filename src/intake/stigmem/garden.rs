//! Gardens, their members, and who may change them.

use std::collections::HashMap;

use lazaret_format::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::intake::{
    cohort::HoldingGarden,
    failure::{Answer, Failure},
};

const SLUG_BYTES_MAX: usize = 63;

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(in crate::intake) enum FactScope {
    Local,
    Team,
    Company,
    Public,
}

impl FactScope {
    pub fn name(self) -> &'static str {
        ["local", "team", "company", "public"][self as usize]
    }

    /// Where a read names a scope, a wrong one is a 400.
    pub fn requested(name: &str) -> Answer<Self> {
        serde_json::from_value(name.into())
            .map_err(|_| Failure::malformed("scope: give local, team, company or public"))
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(in crate::intake) enum MemberRole {
    Admin,
    #[serde(rename = "quarantine:moderator")]
    Moderator,
    Writer,
    #[default]
    Reader,
}

/// What a garden is created with. None of it changes.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::intake) struct Charter {
    pub slug: String,
    pub name: String,
    #[serde(default = "company")]
    pub scope: FactScope,
    pub description: Option<String>,
    #[serde(default)]
    pub quarantine: bool,
}

fn company() -> FactScope {
    FactScope::Company
}

#[derive(Clone)]
pub(in crate::intake) struct Garden {
    pub id: String,
    pub charter: Charter,
    pub created_by: String,
    pub created: Timestamp,
    pub members: Vec<Member>,
    /// A deleted garden keeps its members, so that its facts stay theirs alone.
    pub is_deleted: bool,
}

#[derive(Clone)]
pub(in crate::intake) struct Member {
    pub entity: String,
    pub role: MemberRole,
    pub added_by: String,
    pub added: Timestamp,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::intake) enum GardenChange {
    Created(Charter),
    Deleted,
    MemberAdded { entity: String, role: MemberRole },
    MemberChanged { entity: String, role: MemberRole },
    MemberRemoved { entity: String },
}

impl GardenChange {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Created(_) => "created",
            Self::Deleted => "deleted",
            Self::MemberAdded { .. } => "member-added",
            Self::MemberChanged { .. } => "member-changed",
            Self::MemberRemoved { .. } => "member-removed",
        }
    }

    /// Its type and its detail in the audit trail.
    pub fn audited(&self, garden: &str) -> (&'static str, Value) {
        let member = |entity, role: Option<&MemberRole>| json!({ "garden_id": garden, "entity_uri": entity, "role": role });
        match self {
            Self::Created(charter) => ("garden_create", json!({ "garden_id": garden, "slug": charter.slug })),
            Self::Deleted => ("garden_delete", json!({ "garden_id": garden })),
            Self::MemberAdded { entity, role } => ("garden_member_add", member(entity, Some(role))),
            Self::MemberChanged { entity, role } => ("garden_member_change", member(entity, Some(role))),
            Self::MemberRemoved { entity } => ("garden_member_remove", member(entity, None)),
        }
    }
}

pub(in crate::intake) fn slug(text: &str) -> Answer<String> {
    let slug = text.trim().to_lowercase();
    let is_valid = (1..=SLUG_BYTES_MAX).contains(&slug.len())
        && !slug.starts_with('-')
        && slug.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-');
    if is_valid {
        Ok(slug)
    } else {
        Err(Failure::invalid(
            "slug",
            format!("give 1 to {SLUG_BYTES_MAX} of a-z, 0-9 and -, not starting with -"),
        ))
    }
}

impl Garden {
    pub fn member(&self, entity: &str) -> Answer<&Member> {
        let unknown = || Failure::not_found(format!("that is no member of the garden {}", self.charter.slug));
        self.members.iter().find(|member| member.entity == entity).ok_or_else(unknown)
    }

    pub fn role_of(&self, entity: &str) -> Option<MemberRole> {
        self.members.iter().find(|member| member.entity == entity).map(|member| member.role)
    }

    pub fn is_moderated_by(&self, entity: &str) -> bool {
        matches!(self.role_of(entity), Some(MemberRole::Admin | MemberRole::Moderator))
    }

    /// Turns a caller away who is not `what` here.
    pub fn needs(&self, what: &str) -> Failure {
        Failure::forbidden(format!(
            "only {what} of the garden {} may do that; ask one of its admins",
            self.charter.slug
        ))
    }

    pub fn check_member(&self, entity: &str) -> Answer<()> {
        self.role_of(entity).map(drop).ok_or_else(|| self.needs("a member"))
    }

    pub fn check_admin(&self, entity: &str) -> Answer<()> {
        if self.role_of(entity) == Some(MemberRole::Admin) { Ok(()) } else { Err(self.needs("an admin")) }
    }

    /// Whether one of `writers` may put a fact of `scope` here.
    pub fn check_write(&self, writers: &[&str], scope: FactScope) -> Answer<()> {
        if scope != self.charter.scope {
            return Err(Failure::unprocessable(format!(
                "the fact's scope is {} and that of the garden {} is {}; they must be the same",
                scope.name(),
                self.charter.slug,
                self.charter.scope.name()
            )));
        }
        let writes =
            |entity: &&str| matches!(self.role_of(entity), Some(MemberRole::Admin | MemberRole::Writer));
        if writers.iter().any(writes) { Ok(()) } else { Err(self.needs("an admin or a writer")) }
    }

    fn check_leaves_an_admin(&self, entity: &str) -> Answer<()> {
        self.member(entity)?;
        if self.members.iter().any(|member| member.role == MemberRole::Admin && member.entity != entity) {
            Ok(())
        } else {
            Err(Failure::forbidden("a garden keeps its last admin; add another admin first"))
        }
    }
}

#[derive(Clone, Default)]
pub(in crate::intake) struct Gardens {
    /// Oldest first.
    all: Vec<Garden>,
    by_id: HashMap<String, usize>,
    by_slug: HashMap<String, usize>,
    /// Every quarantine garden that has had a slug, oldest first.
    holding: HashMap<String, Vec<usize>>,
}

impl Gardens {
    pub fn living(&self) -> impl Iterator<Item = &Garden> {
        self.all.iter().filter(|garden| !garden.is_deleted)
    }

    /// Deleted or not.
    pub fn with_member<'a>(&'a self, entity: &'a str) -> impl Iterator<Item = &'a Garden> {
        self.all.iter().filter(move |garden| garden.role_of(entity).is_some())
    }

    /// Deleted or not.
    pub fn with_id(&self, id: &str) -> Option<&Garden> {
        self.by_id.get(id).map(|position| &self.all[*position])
    }

    /// A living garden, by its id, its slug or its URI. An id wins, so that no slug can pose as one.
    pub fn find(&self, name: &str) -> Answer<&Garden> {
        let name = name.trim().to_lowercase();
        let name = name.rsplit_once("/garden/").map_or(name.as_str(), |(_, slug)| slug);
        let found = self.by_id.get(name).or(self.by_slug.get(name)).map(|position| &self.all[*position]);
        found
            .filter(|garden| !garden.is_deleted)
            .ok_or_else(|| Failure::not_found("there is no such garden; GET /v1/gardens lists them"))
    }

    pub fn quarantine_named(&self, slug: &str) -> Option<&Garden> {
        self.by_slug.get(slug).map(|position| &self.all[*position]).filter(|garden| garden.charter.quarantine)
    }

    /// The quarantine garden that has this slug, or else the next that will.
    pub fn holding_named(&self, slug: &str) -> HoldingGarden {
        let created = self.holding.get(slug).map_or(0, Vec::len);
        HoldingGarden(slug.into(), created - usize::from(self.quarantine_named(slug).is_some()))
    }

    /// Deleted or not.
    pub fn holding(&self, HoldingGarden(slug, number): &HoldingGarden) -> Option<&Garden> {
        self.holding.get(slug)?.get(*number).map(|position| &self.all[*position])
    }

    pub fn check(&self, id: &str, by: &str, change: &GardenChange) -> Answer<()> {
        let run_by_caller = || self.find(id).and_then(|garden| garden.check_admin(by).map(|()| garden));
        match change {
            GardenChange::Created(Charter { slug, .. }) if self.by_slug.contains_key(slug) => {
                Err(Failure::conflict(format!("there is already a garden {slug}; choose another slug")))
            }
            GardenChange::Created(_) => Ok(()),
            GardenChange::Deleted => run_by_caller().map(drop),
            GardenChange::MemberAdded { entity, .. } => match run_by_caller()?.role_of(entity) {
                Some(_) => Err(Failure::conflict("that is already a member; change its role with PATCH")),
                None => Ok(()),
            },
            GardenChange::MemberChanged { entity, role: MemberRole::Admin } => {
                run_by_caller()?.member(entity).map(drop)
            }
            GardenChange::MemberChanged { entity, .. } | GardenChange::MemberRemoved { entity } => {
                run_by_caller()?.check_leaves_an_admin(entity)
            }
        }
    }

    /// Takes a change that has passed [`check`](Self::check).
    pub fn apply(&mut self, id: &str, by: &str, time: Timestamp, change: GardenChange) {
        let member = |entity, role| Member { entity, role, added_by: by.into(), added: time };
        match (change, self.by_id.get(id).map(|position| &mut self.all[*position])) {
            (GardenChange::Created(charter), _) => {
                self.by_id.insert(id.into(), self.all.len());
                self.by_slug.insert(charter.slug.clone(), self.all.len());
                if charter.quarantine {
                    self.holding.entry(charter.slug.clone()).or_default().push(self.all.len());
                }
                let members = vec![member(by.into(), MemberRole::Admin)];
                self.all.push(Garden {
                    id: id.into(),
                    charter,
                    created_by: by.into(),
                    created: time,
                    members,
                    is_deleted: false,
                });
            }
            (GardenChange::Deleted, Some(garden)) => {
                garden.is_deleted = true;
                self.by_slug.remove(&garden.charter.slug);
            }
            (GardenChange::MemberAdded { entity, role }, Some(garden)) => {
                garden.members.push(member(entity, role))
            }
            (GardenChange::MemberChanged { entity, role }, Some(garden)) => {
                garden
                    .members
                    .iter_mut()
                    .filter(|member| member.entity == entity)
                    .for_each(|member| member.role = role);
            }
            (GardenChange::MemberRemoved { entity }, Some(garden)) => {
                garden.members.retain(|member| member.entity != entity)
            }
            (_, None) => {}
        }
    }
}
